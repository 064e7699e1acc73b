//! XML as a stream of steps, so that a large file takes no more memory than its text.

use super::Text;
use crate::Error;
use quick_xml::events::Event;
use quick_xml::{Reader, escape};

/// Names are in lower case, without their prefixes.
pub(super) enum Step {
    Open {
        name: String,
        attributes: Vec<(String, String)>,
        line: usize,
    },
    /// With the text directly in it, after its last child.
    Close {
        name: String,
        content: String,
    },
}

pub(super) fn walk(
    text: &Text,
    mut take: impl FnMut(Step) -> Result<(), Error>,
) -> Result<(), Error> {
    let source = text.content.trim_start();
    let (mut reader, skipped) = (Reader::from_str(source), text.content.len() - source.len());
    reader.config_mut().expand_empty_elements = true;
    let lower = |name: &[u8]| String::from_utf8_lossy(name).to_ascii_lowercase();
    // An entity that the file defines for itself stays as it is written.
    let unescaped = |raw: &[u8]| {
        let raw = String::from_utf8_lossy(raw);
        escape::unescape(&raw).map_or_else(|_| raw.to_string(), String::from)
    };
    let (mut line, mut counted, mut depth, mut content) = (1, 0, 0usize, String::new());
    loop {
        let position = (skipped + reader.buffer_position() as usize).min(text.content.len());
        line += memchr::memchr_iter(b'\n', &text.content.as_bytes()[counted..position]).count();
        counted = position;
        let invalid =
            |error: &dyn std::fmt::Display| text.error_at(line, format!("not valid XML: {error}"));
        match reader.read_event().map_err(|error| invalid(&error))? {
            Event::Start(tag) => {
                let attribute = |one: quick_xml::events::attributes::Attribute| {
                    (lower(one.key.as_ref()), unescaped(&one.value))
                };
                let attributes =
                    tag.attributes().map(|one| one.map(attribute)).collect::<Result<_, _>>();
                let attributes = attributes.map_err(|error| invalid(&error))?;
                content.clear();
                depth += 1;
                take(Step::Open { name: lower(tag.local_name().as_ref()), attributes, line })?;
            }
            Event::End(tag) => {
                depth = depth.saturating_sub(1);
                take(Step::Close {
                    name: lower(tag.local_name().as_ref()),
                    content: std::mem::take(&mut content),
                })?;
            }
            Event::Text(part) if !part.trim_ascii().is_empty() => content += &unescaped(&part),
            Event::CData(part) => content += &String::from_utf8_lossy(&part),
            Event::Eof if depth > 0 => {
                return Err(invalid(&"the file ends before its last element does"));
            }
            Event::Eof => return Ok(()),
            _ => {}
        }
    }
}

pub(super) fn attribute<'a>(attributes: &'a [(String, String)], name: &str) -> Option<&'a str> {
    attributes.iter().find(|(known, _)| known == name).map(|(_, value)| value.trim())
}
