//! XML as a stream of steps, so that a large file takes no more memory than its text.

use super::Text;
use crate::error::excerpt;
use crate::{Error, Table};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, escape};

/// The XML parser takes time by the square of a tag's attributes, and of the namespaces in force.
const MOST_ATTRIBUTES: usize = 500;
/// An entity that a file defines for itself is as a rule the start of an IRI.
const MOST_ENTITY_BYTES: usize = 2048;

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
                count_attributes(&tag).map_err(|cause| text.error_at(line, cause))?;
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

/// Returns how many of a tag's attributes declare a namespace, unless it has too many.
fn count_attributes(tag: &BytesStart) -> Result<usize, String> {
    let mut attributes = tag.attributes();
    let all = attributes.with_checks(false).take(MOST_ATTRIBUTES + 1).map_while(Result::ok);
    let (count, namespaces) = all.fold((0, 0), |(count, namespaces), one| {
        (count + 1, namespaces + usize::from(one.key.as_namespace_binding().is_some()))
    });
    (count <= MOST_ATTRIBUTES)
        .then_some(namespaces)
        .ok_or(format!("a tag has more than {MOST_ATTRIBUTES} attributes"))
}

/// Refuses XML that would cost a parser of namespaces and entities far more time or memory than its size.
/// Whatever else is wrong with it is left for that parser to say.
pub(super) fn check_cost(text: &Text) -> Result<(), Error> {
    check_entities(text)?;
    let mut reader = Reader::from_str(&text.content);
    // For each open element, the declarations that are in force within it.
    let mut in_force = Vec::new();
    loop {
        let event = reader.read_event();
        let blame = |cause| text.error_at(text.line_of(reader.buffer_position() as usize), cause);
        match &event {
            Ok(event @ (Event::Start(tag) | Event::Empty(tag))) => {
                let namespaces =
                    in_force.last().unwrap_or(&0) + count_attributes(tag).map_err(blame)?;
                if namespaces > MOST_ATTRIBUTES {
                    return Err(blame(format!(
                        "more than {MOST_ATTRIBUTES} namespaces are declared at once"
                    )));
                }
                in_force.extend(matches!(event, Event::Start(_)).then_some(namespaces));
            }
            Ok(Event::End(_)) => _ = in_force.pop(),
            Ok(Event::Eof) | Err(_) => return Ok(()),
            Ok(_) => {}
        }
    }
}

/// Entities may be made of others, so a few lines of them can stand for gigabytes.
fn check_entities(text: &Text) -> Result<(), Error> {
    let mut sizes = Table::<&str, usize>::default();
    let expanded = |raw: &str, sizes: &Table<&str, usize>| {
        let names = raw.split('&').skip(1).filter_map(|rest| Some(rest.split_once(';')?.0));
        raw.len() + names.filter_map(|name| sizes.get(name)).sum::<usize>()
    };
    for declaration in text.content.split("<!ENTITY").skip(1) {
        let Some((name, rest)) = declaration.split_once(['"', '\'']) else { continue };
        let quote = char::from(declaration.as_bytes()[name.len()]);
        let (name, value) =
            (name.trim().trim_start_matches('%').trim(), rest.split(quote).next().unwrap_or(rest));
        let size = expanded(value, &sizes);
        if size > MOST_ENTITY_BYTES {
            return Err(text.error(format!(
                "the entity `{}` stands for more than {MOST_ENTITY_BYTES} bytes",
                excerpt(name)
            )));
        }
        sizes.insert(name, size);
    }
    match expanded(&text.content, &sizes) > 16 * text.content.len().max(1 << 16) {
        true => Err(text.error("its entities would make it more than 16 times as long")),
        false => Ok(()),
    }
}
