//! GraphML, as the Topology Zoo, Shadow 1, networkx and yEd write it.

use super::elements::{Element, Graph};
use crate::inputs::Text;
use crate::inputs::xml::{self, Step, attribute};
use crate::{Error, Table};

/// What a `<key>` declares.
struct Key {
    name: String,
    /// `node`, `edge` or `all`.
    applies_to: String,
    default: Option<String>,
}

/// The elements that are open, as far as they matter.
enum Open {
    Graph { is_directed: bool },
    Node { element: Element<'static>, is_group: bool },
    Edge { element: Element<'static>, is_directed: bool },
    Data { key: String },
    Other,
}

struct Reader<'g, 'a> {
    text: &'a Text,
    graph: &'g mut Graph<'a>,
    keys: Table<String, Key>,
    open: Vec<Open>,
    has_graph: bool,
}

pub(super) fn parse<'a>(text: &'a Text, graph: &mut Graph<'a>) -> Result<(), Error> {
    let mut reader =
        Reader { text, graph, keys: Table::default(), open: Vec::new(), has_graph: false };
    xml::walk(text, |step| match step {
        Step::Open { name, attributes, line } => reader.enter(&name, attributes, line),
        Step::Close { name, content } => reader.leave(&name, content),
    })?;
    reader.has_graph.then_some(()).ok_or_else(|| text.error("this GraphML has no <graph>"))
}

impl Reader<'_, '_> {
    fn enter(
        &mut self,
        name: &str,
        attributes: Vec<(String, String)>,
        line: usize,
    ) -> Result<(), Error> {
        let get = |name| attribute(&attributes, name);
        let is_in_graph = self.open.iter().any(|open| matches!(open, Open::Graph { .. }));
        let opened = match (name, self.open.last_mut()) {
            ("key", _) => {
                let id = get("id").unwrap_or_default();
                let (name, applies_to) = (
                    get("attr.name").unwrap_or(id).to_owned(),
                    get("for").unwrap_or("all").to_lowercase(),
                );
                self.keys.insert(id.to_owned(), Key { name, applies_to, default: None });
                Open::Other
            }
            ("graph", _) if self.has_graph && !is_in_graph => {
                return Err(self
                    .text
                    .error_at(line, "a second graph begins; a file may hold only one"));
            }
            ("graph", outer) => {
                if let Some(Open::Node { is_group, .. }) = outer {
                    *is_group = true;
                }
                self.has_graph = true;
                Open::Graph {
                    is_directed: get("edgedefault")
                        .is_some_and(|kind| kind.eq_ignore_ascii_case("directed")),
                }
            }
            ("hyperedge", _) => {
                return Err(self.text.error_at(
                    line,
                    "a hyperedge has no delay between two sites; write it as edges",
                ));
            }
            ("node", Some(Open::Graph { .. })) => {
                Open::Node { element: self.element(name, attributes, line), is_group: false }
            }
            ("edge", Some(&mut Open::Graph { is_directed })) => {
                let own = get("directed").map(|own| own.eq_ignore_ascii_case("true") || own == "1");
                Open::Edge {
                    is_directed: own.unwrap_or(is_directed),
                    element: self.element(name, attributes, line),
                }
            }
            ("data", _) => Open::Data { key: get("key").unwrap_or_default().to_owned() },
            _ => Open::Other,
        };
        self.open.push(opened);
        Ok(())
    }

    fn element(&self, kind: &str, own: Vec<(String, String)>, line: usize) -> Element<'static> {
        let mut element = Element { line, attributes: Vec::new() };
        for key in self.keys.values().filter(|key| ["all", kind].contains(&key.applies_to.as_str()))
        {
            key.default.iter().for_each(|value| element.push(key.name.clone(), value.clone()));
        }
        own.into_iter().for_each(|(name, value)| element.push(name, value));
        element
    }

    fn leave(&mut self, name: &str, content: String) -> Result<(), Error> {
        match (self.open.pop(), self.open.last_mut()) {
            (Some(Open::Node { element, is_group }), _) => self.graph.node(&element, is_group)?,
            (Some(Open::Edge { element, is_directed }), _) => {
                self.graph.edge(&element, is_directed)?
            }
            (
                Some(Open::Data { key }),
                Some(Open::Node { element, .. } | Open::Edge { element, .. }),
            ) => {
                let name = self.keys.get(&key).map_or(key, |key| key.name.clone());
                // The Topology Zoo has data called `id` beside the attribute.
                if !["id", "source", "target"].contains(&name.to_lowercase().as_str()) {
                    element.push(name, content);
                }
            }
            (Some(Open::Data { key }), Some(Open::Graph { .. })) => {
                let name = self.keys.get(&key).map_or(&key, |key| &key.name);
                let is_true =
                    ["true", "yes", "1"].contains(&content.trim().to_lowercase().as_str());
                self.graph.prefers_direct_links |=
                    is_true && name.eq_ignore_ascii_case("preferdirectpaths");
            }
            _ if name == "default" => self
                .keys
                .last_mut()
                .into_iter()
                .for_each(|(_, key)| key.default = Some(content.clone())),
            _ => {}
        }
        Ok(())
    }
}
