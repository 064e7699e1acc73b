//! GraphML, as the Topology Zoo and Shadow 1 write it.

use super::Text;
use super::graph::{Element, Graph};
use crate::Error;
use roxmltree::{Document, Node, ParsingOptions};
use std::collections::BTreeMap;

pub(super) fn parse(text: &Text) -> Result<Graph, Error> {
    let content = text.content.trim_start();
    let skipped = text.content.len() - content.len();
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document =
        Document::parse_with_options(content, options).map_err(|error| text.error(error))?;
    let all = |tag: &'static str| {
        document.descendants().filter(move |node| node.tag_name().name().eq_ignore_ascii_case(tag))
    };
    let root = all("graph")
        .next()
        .ok_or_else(|| text.error("this XML has no <graph>, so it is not GraphML"))?;
    let keys: BTreeMap<&str, Node> =
        all("key").filter_map(|key| Some((key.attribute("id")?, key))).collect();
    let name = |id: &str| {
        keys.get(id).and_then(|key| key.attribute("attr.name")).unwrap_or(id).to_lowercase()
    };
    let breaks: Vec<usize> = text.content.match_indices('\n').map(|(at, _)| at).collect();
    let element = |node: Node| {
        let mut attributes = BTreeMap::new();
        let applies = |key: &Node| {
            key.attribute("for").is_none_or(|kind| ["all", node.tag_name().name()].contains(&kind))
        };
        for (id, key) in keys.iter().filter(|(_, key)| applies(key)) {
            let default = key
                .children()
                .find(|child| child.has_tag_name("default"))
                .and_then(|child| child.text());
            attributes.extend(default.map(|value| (name(id), value.to_owned())));
        }
        let data = node
            .children()
            .filter_map(|child| Some((name(child.attribute("key")?), child.text()?.to_owned())));
        attributes.extend(data);
        attributes.extend(
            node.attributes().map(|own| (own.name().to_lowercase(), own.value().to_owned())),
        );
        Element {
            line: breaks.partition_point(|at| *at < skipped + node.range().start) + 1,
            attributes,
        }
    };
    Ok(Graph {
        directed: root
            .attribute("edgedefault")
            .is_some_and(|kind| kind.eq_ignore_ascii_case("directed")),
        nodes: all("node").map(element).collect(),
        edges: all("edge").map(element).collect(),
    })
}
