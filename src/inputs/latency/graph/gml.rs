//! GML, as the Topology Zoo and Shadow 2 write it: keys with values, and lists in brackets.

use super::elements::{Attribute, Element, Graph};
use crate::Error;
use crate::error::excerpt;
use crate::inputs::Text;

/// Words, brackets and quoted strings, each with its line. A quoted string keeps its first quote.
fn tokens(content: &str) -> impl Iterator<Item = (usize, &str)> {
    let (mut rest, mut line) = (content, 1);
    std::iter::from_fn(move || {
        loop {
            let blanks = rest
                .bytes()
                .take_while(u8::is_ascii_whitespace)
                .inspect(|byte| line += usize::from(*byte == b'\n'));
            rest = &rest[blanks.count()..];
            let first = rest.chars().next()?;
            let end = |found: Option<usize>| found.map_or(rest.len(), |at| at + first.len_utf8());
            let after = &rest[first.len_utf8()..];
            let length = match first {
                '#' => end(after.find('\n')),
                '"' => end(after.find('"')),
                '[' | ']' => 1,
                _ if first.is_whitespace() => first.len_utf8(),
                _ => end(after.find(|c: char| c.is_whitespace() || matches!(c, '[' | ']' | '"'))),
            };
            let (token, began) = (&rest[..length], line);
            rest = &rest[(length + usize::from(first == '"')).min(rest.len())..];
            if first == '"' {
                line += token.matches('\n').count();
            }
            if first != '#' && !first.is_whitespace() {
                return Some((began, token));
            }
        }
    })
}

fn opens_graph((first, second): &((usize, &str), (usize, &str))) -> bool {
    first.1.eq_ignore_ascii_case("graph") && second.1 == "["
}

pub(in crate::inputs) fn is_gml(content: &str) -> bool {
    let content = &content[..content.floor_char_boundary(1 << 16)];
    tokens(content).zip(tokens(content).skip(1)).take(200).any(|pair| opens_graph(&pair))
}

pub(super) fn parse(text: &Text, graph: &mut Graph) -> Result<(), Error> {
    let content = &text.content;
    let before =
        tokens(content).zip(tokens(content).skip(1)).take_while(|pair| !opens_graph(pair)).count();
    let (mut tokens, mut is_directed) = (tokens(content).skip(before + 2), false);
    let (mut lists, mut element) = (Vec::<&str>::new(), Element::default());
    while let Some((line, key)) = tokens.next() {
        if key == "]" {
            match (lists.pop(), lists.is_empty()) {
                (None, _) => {
                    is_directed.then(|| graph.direct_all());
                    let more = tokens.next().zip(tokens.next()).filter(opens_graph);
                    return more.map_or(Ok(()), |((line, _), _)| {
                        Err(text.error_at(line, "a second graph begins; a file may hold only one"))
                    });
                }
                (Some(list), true) if list.eq_ignore_ascii_case("node") => {
                    graph.node(&element, element.get(&["isgroup"]) == Some("1"))?
                }
                (Some(list), true) if list.eq_ignore_ascii_case("edge") => {
                    graph.edge(&element, false)?
                }
                _ => {}
            }
            continue;
        }
        match tokens.next().map(|(_, value)| value) {
            None | Some("]") => {
                return Err(text.error_at(line, format!("`{}` has no value", excerpt(key))));
            }
            Some("[") => {
                if lists.is_empty() {
                    element.attributes.clear();
                    element.line = line;
                }
                lists.push(key);
            }
            Some(value) if lists.len() == 1 => {
                let is_quoted = value.starts_with('"');
                let value = value.trim_start_matches('"');
                // GML writes all that is not ASCII as entities, such as `&#252;`.
                #[cfg(feature = "formats")]
                let value = html_escape::decode_html_entities(value);
                #[cfg(not(feature = "formats"))]
                let value = value.into();
                element.attributes.push(Attribute { name: key.into(), value, is_quoted });
            }
            Some(value) => {
                let is_true =
                    ["1", "true"].contains(&value.trim_start_matches('"').to_lowercase().as_str());
                is_directed |= lists.is_empty() && key.eq_ignore_ascii_case("directed") && is_true;
            }
        }
    }
    Err(text.error_at(text.line_of(content.len()), "the file ends before the graph's `]`"))
}
