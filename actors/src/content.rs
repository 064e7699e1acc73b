//! What a message says, as JSON for a person.

use serde::Serialize;
use serde_json::Value;
use std::io::{self, Write};

/// Serde writes bytes as a list of numbers, like any other. Each `u8` is therefore written as this
/// much more than the least `i64`, by which a list of them is known afterwards.
const BYTE_BASE: i64 = i64::MIN;
/// Of the text so made, in which a byte takes 21.
const MOST_TEXT: usize = 1 << 20;
const MOST_BYTES_SHOWN: usize = 64;

struct MarkingBytes;

impl serde_json::ser::Formatter for MarkingBytes {
    fn write_u8<W: ?Sized + Write>(&mut self, writer: &mut W, byte: u8) -> io::Result<()> {
        write!(writer, "{}", BYTE_BASE + i64::from(byte))
    }
}

struct Bounded(Vec<u8>);

impl Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.0.len() > MOST_TEXT {
            Err(io::Error::other("it is too large"))
        } else {
            self.0.write(bytes)
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Bytes become the start of their text, or of their hexadecimal digits.
pub(crate) fn of(message: &impl Serialize) -> Value {
    let mut text = Bounded(Vec::new());
    let written =
        message.serialize(&mut serde_json::Serializer::with_formatter(&mut text, MarkingBytes));
    match written.and_then(|()| serde_json::from_slice(&text.0)) {
        Ok(value) => tidy(value),
        Err(error) => format!("(not shown: {error})").into(),
    }
}

fn byte(number: i64) -> Option<u8> {
    u8::try_from(number.checked_sub(BYTE_BASE)?).ok()
}

fn tidy(value: Value) -> Value {
    let as_byte = |value: &Value| byte(value.as_i64()?);
    match value {
        Value::Array(items) => match items.iter().map(as_byte).collect::<Option<Vec<u8>>>() {
            Some(bytes) if !bytes.is_empty() => shown(&bytes).into(),
            _ => items.into_iter().map(tidy).collect(),
        },
        Value::Object(fields) => {
            let name = |name: String| {
                name.parse().ok().and_then(byte).map_or(name, |byte| byte.to_string())
            };
            fields.into_iter().map(|(key, value)| (name(key), tidy(value))).collect()
        }
        other => as_byte(&other).map_or(other, Value::from),
    }
}

fn shown(bytes: &[u8]) -> String {
    // A workload pads its values with zeros.
    let text = str::from_utf8(bytes)
        .ok()
        .map(|text| text.trim_end_matches('\0'))
        .filter(|text| !text.is_empty())
        .filter(|text| !text.contains(char::is_control));
    let start = &bytes[..bytes.len().min(MOST_BYTES_SHOWN)];
    let start = match text {
        Some(text) => text[..text.floor_char_boundary(start.len())].to_owned(),
        None => start.iter().fold("0x".to_owned(), |digits, byte| format!("{digits}{byte:02x}")),
    };
    if bytes.len() > MOST_BYTES_SHOWN {
        format!("{start}… ({} bytes)", bytes.len())
    } else {
        start
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use std::collections::BTreeMap;

    #[test]
    fn bytes_become_text_and_other_numbers_stay() {
        let message = (b"hi".to_vec(), [104u32, 105], 7u8, [0u8, 255], BTreeMap::from([(3u8, -1)]));
        assert_eq!(super::of(&message), json!(["hi", [104, 105], 7, "0x00ff", { "3": -1 }]));
        assert!(super::of(&vec![0u8; 1 << 20]).as_str().unwrap().contains("too large"));
    }
}
