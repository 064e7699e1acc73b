//! GML, as the Topology Zoo and Shadow 2 write it: keys with values, and lists in brackets.

use super::Text;
use super::graph::{Element, Graph};
use crate::Error;
use crate::error::excerpt;

/// Words, brackets and quoted strings, each with its line. A quoted string keeps its first quote.
fn tokens(content: &str) -> impl Iterator<Item = (usize, &str)> {
    let (mut rest, mut line) = (content, 1);
    std::iter::from_fn(move || {
        loop {
            let first = rest.chars().next()?;
            let end = |stop: &dyn Fn(char) -> bool| {
                rest[first.len_utf8()..].find(stop).map_or(rest.len(), |at| at + first.len_utf8())
            };
            let length = match first {
                '#' => end(&|c| c == '\n'),
                '"' => end(&|c| c == '"'),
                '[' | ']' => 1,
                _ if first.is_whitespace() => first.len_utf8(),
                _ => end(&|c| c.is_whitespace() || "[]\"".contains(c)),
            };
            let (token, began) = (&rest[..length], line);
            rest = &rest[(length + usize::from(first == '"')).min(rest.len())..];
            line += token.matches('\n').count();
            if first != '#' && !first.is_whitespace() {
                return Some((began, token));
            }
        }
    })
}

fn opens_graph((first, second): &((usize, &str), (usize, &str))) -> bool {
    first.1.eq_ignore_ascii_case("graph") && second.1 == "["
}

pub(super) fn is_gml(content: &str) -> bool {
    tokens(content).zip(tokens(content).skip(1)).take(200).any(|pair| opens_graph(&pair))
}

pub(super) fn parse(text: &Text) -> Result<Graph, Error> {
    let content = &text.content;
    let before =
        tokens(content).zip(tokens(content).skip(1)).take_while(|pair| !opens_graph(pair)).count();
    let (mut tokens, mut graph) = (tokens(content).skip(before + 2), Graph::default());
    let (mut lists, mut element) = (Vec::<String>::new(), Element::default());
    while let Some((line, key)) = tokens.next() {
        if key == "]" {
            match (lists.pop().as_deref(), lists.is_empty()) {
                (None, _) => return Ok(graph),
                (Some("node"), true) => graph.nodes.push(std::mem::take(&mut element)),
                (Some("edge"), true) => graph.edges.push(std::mem::take(&mut element)),
                _ => {}
            }
            continue;
        }
        let key = key.to_lowercase();
        match tokens.next().map(|(_, value)| value) {
            None | Some("]") => {
                return Err(text.error_at(line, format!("`{}` has no value", excerpt(&key))));
            }
            Some("[") => {
                if lists.is_empty() {
                    element = Element { line, ..Element::default() };
                }
                lists.push(key);
            }
            Some(value) if lists.len() == 1 => {
                drop(element.attributes.insert(key, value.trim_start_matches('"').to_owned()))
            }
            Some(value) => graph.directed |= lists.is_empty() && key == "directed" && value == "1",
        }
    }
    Err(text.error_at(text.line_of(content.len()), "the file ends before the graph's `]`"))
}
