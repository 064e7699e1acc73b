//! The one place where bytes become text.

use super::packing;
use crate::Error;
use crate::error::clip;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::borrow::Cow;
use std::fmt::Display;
use std::io::Read;
use std::path::Path;

/// A file's content with plain line feeds, and its name for messages.
#[derive(Clone, Debug)]
pub(crate) struct Text {
    pub name: String,
    pub content: String,
    /// The code page that it seems to be in, if that is a guess which may be wrong.
    pub(super) guessed: Option<&'static Encoding>,
}

impl Text {
    pub fn read(path: &Path, most_bytes: u64) -> Result<Self, Error> {
        let name = path.display().to_string();
        let file = std::fs::File::open(path).map_err(Error::at(path))?;
        // A pipe or a device has no length, so the read is bounded too.
        let (mut bytes, length) = (Vec::new(), file.metadata().map_or(0, |about| about.len()));
        if length <= most_bytes {
            file.take(most_bytes + 1).read_to_end(&mut bytes).map_err(Error::at(path))?;
        }
        let too_large = |how| {
            Error::Input(format!("{name}: larger{how} than the limit of {} MiB", most_bytes >> 20))
        };
        if length.max(bytes.len() as u64) > most_bytes {
            return Err(too_large(""));
        }
        let mut unpacked = Vec::new();
        let read = packing::unpacker(&bytes)
            .map(|packed| packed.take(most_bytes + 1).read_to_end(&mut unpacked));
        match read {
            None => Self::decode(&name, bytes),
            Some(Ok(length)) if length as u64 > most_bytes => Err(too_large(", once unpacked,")),
            Some(Ok(_)) => Self::decode(&name, unpacked),
            Some(Err(error)) => {
                Err(Error::Input(format!("{name}: it cannot be unpacked: {error}")))
            }
        }
    }

    /// Goes by a byte-order mark, then by UTF-16's zero bytes, then tries UTF-8, and takes what
    /// has no UTF-8 in it at all for some code page.
    pub fn decode<'a>(name: &str, given: impl Into<Cow<'a, [u8]>>) -> Result<Self, Error> {
        let given = given.into();
        let bytes = &*given;
        let not_text = |what| Error::Input(format!("{name}: not a text file, but {what}"));
        if let Some(what) = packing::not_text(bytes) {
            return Err(not_text(what));
        }
        let utf32 = |word: fn([u8; 4]) -> u32| -> String {
            let words = bytes[4..].as_chunks().0.iter();
            words.map(|bytes| char::from_u32(word(*bytes)).unwrap_or('\0')).collect()
        };
        let mut guessed = None;
        let mut content: String = match (bytes, Encoding::for_bom(bytes)) {
            ([0xff, 0xfe, 0, 0, ..], _) => utf32(u32::from_le_bytes),
            ([0, 0, 0xfe, 0xff, ..], _) => utf32(u32::from_be_bytes),
            (_, Some((encoding, _))) => encoding.decode(bytes).0.into(),
            ([1..=255, 0, 1..=255, 0, ..], _) => UTF_16LE.decode(bytes).0.into(),
            ([0, 1..=255, 0, 1..=255, ..], _) => UTF_16BE.decode(bytes).0.into(),
            _ => match String::from_utf8(given.into_owned()) {
                Ok(text) => text,
                Err(error)
                    if error.as_bytes().utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) =>
                {
                    let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
                    let line = 1 + memchr::memchr_iter(b'\n', valid).count();
                    let cause = "the file is UTF-8 only in part; save it again as UTF-8";
                    return Err(Error::Input(format!("{name}, line {line}: {cause}")));
                }
                Err(error) => {
                    guessed = other_code_page(error.as_bytes());
                    guessed.unwrap_or(WINDOWS_1252).decode(error.as_bytes()).0.into()
                }
            },
        };
        content.truncate(content.trim_end_matches(['\0', '\u{1a}']).len());
        content.drain(..content.len() - content.trim_start_matches('\u{feff}').len());
        if content.contains('\0') {
            return Err(not_text("some other kind; save it as CSV"));
        }
        for ending in ["\r\r\n", "\r\n", "\r"] {
            if content.contains(ending) {
                content = content.replace(ending, "\n");
            }
        }
        Ok(Self { name: name.to_owned(), content, guessed })
    }

    pub fn error(&self, cause: impl Display) -> Error {
        Error::Input(format!("{}: {}", self.name, clip(&cause.to_string(), 600)))
    }

    #[cfg(not(feature = "formats"))]
    pub fn needs_formats(&self, what: &str) -> Error {
        self.error(format!("{what} needs nicecube's feature `formats`"))
    }

    /// `line` counts from 1.
    pub fn error_at(&self, line: usize, cause: impl Display) -> Error {
        Error::Input(format!("{}, line {line}: {}", self.name, clip(&cause.to_string(), 600)))
    }

    pub fn line_of(&self, offset: usize) -> usize {
        self.content.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }
}

/// `None` for Windows-1252, the usual one. A few accents are too little to tell code pages apart, so
/// another is sought only for what makes no sense in that: whole words of accents, or symbols within words.
fn other_code_page(bytes: &[u8]) -> Option<&'static Encoding> {
    let is_high = |byte: &u8| !byte.is_ascii();
    let is_symbol = |byte: u8| matches!(byte, 0x81 | 0x8d | 0x8f | 0x90 | 0x9d | 0xa2..=0xa9 | 0xac | 0xaf | 0xb1..=0xb3 | 0xb6 | 0xb9 | 0xbc..=0xbf);
    let is_letter = |byte: u8| byte.is_ascii_alphabetic() || byte >= 0xc0;
    let is_odd = bytes.windows(3).any(|three| three.iter().all(is_high))
        || bytes.windows(2).any(|two| is_symbol(two[0]) && is_letter(two[1]));
    // A unit that another code page would garble matters more than any name.
    let has_micro = bytes.windows(3).any(|three| three[0].is_ascii() && three[1..] == *b"\xb5s");
    (is_odd && !has_micro).then(|| likeliest_code_page(bytes))
}

#[cfg(feature = "formats")]
fn likeliest_code_page(bytes: &[u8]) -> &'static Encoding {
    let mut detector = chardetng::EncodingDetector::new(chardetng::Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(None, chardetng::Utf8Detection::Deny)
}

/// The warning that names it is still given.
#[cfg(not(feature = "formats"))]
fn likeliest_code_page(_: &[u8]) -> &'static Encoding {
    WINDOWS_1252
}
