//! The one place where bytes become text.

use crate::Error;
use crate::error::clip;
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::fmt::Display;
use std::io::Read;
use std::path::Path;

/// A file's content with plain line feeds, and its name for messages.
#[derive(Clone, Debug)]
pub(crate) struct Text {
    pub name: String,
    pub content: String,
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
        if length.max(bytes.len() as u64) > most_bytes {
            return Err(Error::Input(format!(
                "{name}: larger than the limit of {} MiB",
                most_bytes >> 20
            )));
        }
        Self::decode(&name, &bytes)
    }

    /// Goes by a byte-order mark, then by UTF-16's zero bytes, then tries UTF-8, and takes what
    /// has no UTF-8 in it at all for Windows-1252.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        let not_text = || {
            Error::Input(format!(
                "{name}: not a text file; unpack it, or save it from the spreadsheet as CSV"
            ))
        };
        let utf32 = |word: fn([u8; 4]) -> u32| -> String {
            let words = bytes[4..].as_chunks().0.iter();
            words.map(|bytes| char::from_u32(word(*bytes)).unwrap_or('\0')).collect()
        };
        let content = match (bytes, Encoding::for_bom(bytes)) {
            ([b'P', b'K', 3, 4, ..] | [0x1f, 0x8b, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..], _) => {
                return Err(not_text());
            }
            ([0xff, 0xfe, 0, 0, ..], _) => utf32(u32::from_le_bytes).into(),
            ([0, 0, 0xfe, 0xff, ..], _) => utf32(u32::from_be_bytes).into(),
            (_, Some((encoding, _))) => encoding.decode(bytes).0,
            ([1..=255, 0, 1..=255, 0, ..], _) => UTF_16LE.decode(bytes).0,
            ([0, 1..=255, 0, 1..=255, ..], _) => UTF_16BE.decode(bytes).0,
            _ => match str::from_utf8(bytes) {
                Ok(text) => text.into(),
                Err(error) if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => {
                    let line = 1 + bytes[..error.valid_up_to()]
                        .iter()
                        .filter(|byte| **byte == b'\n')
                        .count();
                    let cause = "the file is UTF-8 only in part; save it again as UTF-8";
                    return Err(Error::Input(format!("{name}, line {line}: {cause}")));
                }
                Err(_) => WINDOWS_1252.decode(bytes).0,
            },
        };
        let content = content.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\u{1a}']);
        if content.contains('\0') {
            return Err(not_text());
        }
        let content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        Ok(Self { name: name.to_owned(), content })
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
