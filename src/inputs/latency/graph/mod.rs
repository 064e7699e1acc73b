//! Delays along the shortest paths of a graph of sites and links.

mod elements;
mod gml;
#[cfg(feature = "formats")]
mod graphml;
mod node_link;

pub(in crate::inputs) use gml::is_gml;

use super::coordinates::fibre_ms;
use super::paths::{Cost, Paths};
use super::reading::Reading;
use super::{Latencies, Topology};
use crate::Error;
use crate::inputs::format::Format;
use crate::inputs::{Account, Text};
use crate::limits::{self, within};
use crate::words::counted;
use elements::{Edge, Graph, Node};
use nicecube_actors::engine::{Delays, PathQuality, path_faults};
use std::sync::Arc;

/// Keeps every step of a path a step closer.
const LEAST_LINK_MS: f32 = 0.01;

pub(super) fn parse(
    format: Format,
    text: &Text,
    reading: &Reading,
    account: &mut Account,
) -> Result<Latencies, Error> {
    let mut graph = Graph::new(text, reading);
    match format {
        Format::Gml => gml::parse(text, &mut graph)?,
        Format::NodeLink => node_link::parse(text, &mut graph)?,
        #[cfg(feature = "formats")]
        _ => graphml::parse(text, &mut graph)?,
        #[cfg(not(feature = "formats"))]
        _ => return Err(text.needs_formats("GraphML")),
    }
    let (nodes, edges) = graph.finish(account)?;
    let sites = nodes.len();
    within("the number of sites", sites, limits::SITES).map_err(|cause| text.error(cause))?;
    let links = links(&nodes, edges, text, account)?;
    let mut paths = Paths::shortest(sites, &links);
    join_parts(&mut paths, sites, text, account);
    // A loop is the path between two peers of one site.
    let mut neighbours = vec![Vec::new(); sites];
    for ([from, to], cost) in links {
        match from == to {
            true => paths.set([from as usize; 2], cost),
            false => neighbours[from as usize].push((to, cost.delay)),
        }
    }
    let (milliseconds, quality) =
        (Arc::from(paths.delays), |values: Vec<f32>| PathQuality { sites, values: values.into() });
    let has_rates = nodes.iter().any(|node| node.rates != Default::default());
    let also = [
        ("bandwidth", has_rates),
        ("loss", paths.losses.is_some()),
        ("jitter", paths.jitters.is_some()),
    ];
    also.into_iter().filter(|(_, acts)| *acts).for_each(|(what, _)| account.note("also has", what));
    Ok(Latencies {
        topology: Some(Arc::new(Topology { links: neighbours, paths: Arc::clone(&milliseconds) })),
        rates: nodes.iter().map(|node| node.rates).collect(),
        path_faults: path_faults(paths.losses.map(quality), paths.jitters.map(quality)),
        ..Latencies::named(
            Delays::Matrix { sites, milliseconds },
            nodes.into_iter().map(|node| node.name),
        )
    })
}

/// The best link in each direction between two sites.
fn links(
    nodes: &[Node],
    mut edges: Vec<Edge>,
    text: &Text,
    account: &mut Account,
) -> Result<Vec<([u32; 2], Cost)>, Error> {
    let mut by_map = 0;
    for edge in edges.iter_mut().filter(|edge| edge.cost.delay.is_nan()) {
        if let [Some(from), Some(to)] = edge.ends.map(|end| nodes[end as usize].place) {
            (edge.cost.delay, by_map) = (fibre_ms(from, to) as f32, by_map + 1);
        }
    }
    let directed = edges.iter().filter(|edge| edge.is_directed).count();
    account.note(
        "links",
        format!(
            "{}, of which {directed} directed and {by_map} timed by the map at 200 km/ms",
            edges.len()
        ),
    );
    let mut known =
        Vec::from_iter(edges.iter().map(|edge| edge.cost.delay).filter(|delay| !delay.is_nan()));
    if known.is_empty() {
        return Err(text.error("no link has a latency, nor two ends with a latitude and a longitude; `latency_columns.delay` can name another attribute"));
    }
    let middle = known.len() / 2;
    let median = *known.select_nth_unstable_by(middle, f32::total_cmp).1;
    if known.len() < edges.len() {
        let links = counted(edges.len() - known.len(), "link");
        account.warn(text, format!("{links} with no latency, and an end without coordinates; each gets the median delay, {median:.2} ms"));
    }
    let mut links = Vec::with_capacity(2 * edges.len() - directed);
    for Edge { ends: [from, to], mut cost, is_directed, .. } in edges {
        cost.delay = if cost.delay.is_nan() { median } else { cost.delay }.max(LEAST_LINK_MS);
        links.push(([from, to], cost));
        links.extend((!is_directed && from != to).then_some(([to, from], cost)));
    }
    links.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.delay.total_cmp(&b.1.delay)));
    let mut parallel = 0;
    links.dedup_by(|slower, best| {
        parallel += usize::from(slower.0 == best.0 && (directed > 0 || best.0[0] <= best.0[1]));
        slower.0 == best.0
    });
    if parallel > 0 {
        account.warn(
            text,
            format!(
                "{} parallel to another; the fastest of each set is used",
                counted(parallel, "link")
            ),
        );
    }
    Ok(links)
}

/// Gives a delay to the pairs that no path joins.
fn join_parts(paths: &mut Paths, sites: usize, text: &Text, account: &mut Account) {
    let longest =
        paths.delays.iter().copied().filter(|delay| delay.is_finite()).fold(0.0, f32::max);
    let (mut one_way, mut apart) = (0, 0);
    for [from, to] in (0..sites * sites).map(|at| [at / sites, at % sites]) {
        if paths.delays[from * sites + to].is_infinite() {
            let back = Some(paths.get([to, from])).filter(|back| back.delay.is_finite());
            *(if back.is_some() { &mut one_way } else { &mut apart }) += 1;
            let cost = back.unwrap_or(Cost { delay: longest, ..Cost::default() });
            [[from, to], [to, from]].into_iter().for_each(|pair| paths.set(pair, cost));
        }
    }
    let notes = [
        (one_way, "a path one way only; the other way gets the same delay"),
        (apart, "no path; each gets the longest delay of the rest"),
    ];
    for (pairs, note) in notes.into_iter().filter(|(pairs, _)| *pairs > 0) {
        account.warn(text, format!("{} of sites with {note}", counted(pairs, "pair")));
    }
}
