//! networkx's node-link JSON.

use super::elements::{Element, Graph};
use crate::inputs::Text;
use crate::{Error, Table};
use serde::Deserialize;
use serde_json::value::RawValue;
use std::borrow::Cow;

#[derive(Deserialize)]
struct Document<'a> {
    #[serde(default)]
    directed: bool,
    #[serde(borrow)]
    nodes: Vec<&'a RawValue>,
    #[serde(borrow, alias = "edges")]
    links: Vec<&'a RawValue>,
}

pub(super) fn parse(text: &Text, graph: &mut Graph) -> Result<(), Error> {
    let invalid =
        |error: serde_json::Error| text.error(format!("not valid node-link JSON: {error}"));
    let Document { directed, nodes, links } =
        serde_json::from_str(&text.content).map_err(invalid)?;
    for (place, raw) in nodes.into_iter().enumerate() {
        let mut node = element(raw).map_err(invalid)?;
        // D3's links go by their nodes' places.
        if node.get(&["id"]).is_none() {
            node.push("id", place.to_string());
        }
        graph.node(&node, false)?;
    }
    links.into_iter().try_for_each(|raw| graph.edge(&element(raw).map_err(invalid)?, directed))
}

fn element(raw: &RawValue) -> Result<Element<'_>, serde_json::Error> {
    let mut element = Element::default();
    for (name, value) in serde_json::from_str::<Table<String, &RawValue>>(raw.get())? {
        let value: Cow<str> = match value.get() {
            "null" => continue,
            text if text.starts_with('"') => serde_json::from_str::<String>(text)?.into(),
            // An ID may be a list, laid out differently in each place.
            list if list.starts_with('[') => list.replace(char::is_whitespace, "").into(),
            other => other.into(),
        };
        element.push(name, value);
    }
    Ok(element)
}
