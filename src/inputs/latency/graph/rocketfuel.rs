//! Rocketfuel's `latencies.intra`: a line for each link between two routers, with its one-way milliseconds.

use super::elements::{Element, Graph};
use crate::error::excerpt;
use crate::inputs::{Account, Text};
use crate::{Error, Table};

pub(super) fn parse(text: &Text, graph: &mut Graph, account: &mut Account) -> Result<(), Error> {
    if text.name.contains("weights") {
        account.warn(text, "by its name it has routing weights, which are read as delays; `latencies.intra` has those");
    }
    let (mut routers, mut links) = (Table::<&str, usize>::default(), Vec::new());
    for (line, content) in (1..).zip(text.content.lines()) {
        match Vec::from_iter(content.split_whitespace())[..] {
            [] => {}
            [first, ..] if first.starts_with('#') => {}
            [from, to, delay] => {
                for router in [from, to] {
                    routers.entry(router).or_insert(line);
                }
                links.push(([from, to], line, delay));
            }
            _ => {
                return Err(text.error_at(
                    line,
                    format!("expected two routers and a delay, not `{}`", excerpt(content)),
                ));
            }
        }
    }
    for (router, line) in routers {
        graph.node(&element(line, [("id", router)]), false)?;
    }
    let listed = std::collections::BTreeSet::from_iter(links.iter().map(|(ends, ..)| *ends));
    for ([from, to], line, delay) in links {
        // A link that is listed only once goes both ways.
        let link = element(line, [("source", from), ("target", to), ("latency", delay)]);
        graph.edge(&link, listed.contains(&[to, from]))?;
    }
    Ok(())
}

fn element<'a, const N: usize>(line: usize, attributes: [(&'a str, &'a str); N]) -> Element<'a> {
    let mut element = Element { line, ..Element::default() };
    attributes.into_iter().for_each(|(name, value)| element.push(name, value));
    element
}
