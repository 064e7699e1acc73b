//! Delays along the shortest paths of a graph of sites and links.

mod elements;
mod gml;
#[cfg(feature = "formats")]
mod graphml;
mod node_link;
mod rocketfuel;

pub(in crate::inputs) use gml::is_gml;

use super::Latencies;
use super::coordinates::fibre_ms;
use super::paths::{Cost, Paths};
use super::reading::Reading;
use super::topology::Routes;
use crate::Error;
use crate::inputs::format::Format;
use crate::inputs::{Account, Text};
use crate::limits::{self, within};
use crate::words::counted;
use elements::{Edge, Graph, Node};
use petgraph::algo::kosaraju_scc;
use petgraph::unionfind::UnionFind;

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
        Format::Rocketfuel => rocketfuel::parse(text, &mut graph, account)?,
        Format::NodeLink => node_link::parse(text, &mut graph)?,
        #[cfg(feature = "formats")]
        _ => graphml::parse(text, &mut graph)?,
        #[cfg(not(feature = "formats"))]
        _ => return Err(text.needs_formats("GraphML")),
    }
    let (is_of_shadow_1, prefers_direct_links) = (graph.is_of_shadow_1, graph.prefers_direct_links);
    let off_the_globe = graph.off_the_globe.take();
    let (nodes, edges) = graph.finish(account)?;
    if let Some(error) = off_the_globe
        .filter(|_| edges.is_empty() || edges.iter().any(|edge| edge.cost.delay.is_nan()))
    {
        return Err(error);
    }
    let sites = nodes.len();
    within("the number of nodes", sites, limits::GRAPH_NODES).map_err(|cause| text.error(cause))?;
    let links = links(&nodes, edges, text, account)?;
    warn_of_missing_paths(sites, &links, text, account);
    let is_complete =
        links.iter().filter(|([from, to], _)| from != to).count() == sites * (sites - 1);
    let is_direct = prefers_direct_links || is_of_shadow_1 && is_complete;
    if is_direct {
        account.note(
            "paths",
            "as in Shadow 1, a link between two sites is taken even if a path is quicker",
        );
    }
    let direct = if is_direct { links.clone() } else { Vec::new() };
    let routes = Routes::new(sites, links)
        .preferring(direct)
        .with_site_losses(nodes.iter().map(|node| node.loss).collect());
    let has_rates = nodes.iter().any(|node| node.rates != Default::default());
    let also = [("bandwidth", has_rates), ("loss", routes.has_loss), ("jitter", routes.has_jitter)];
    also.into_iter().filter(|(_, acts)| *acts).for_each(|(what, _)| account.note("also has", what));
    let rates = nodes.iter().map(|node| node.rates).collect();
    Ok(Latencies { rates, ..Latencies::of_routes(routes, nodes.into_iter().map(|node| node.name)) })
}

/// The best link in each direction between two sites, in order of their ends.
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
        return Err(text.error("no link has a latency, a length in km, or two ends with a latitude and a longitude; if another attribute is a time, `latency_columns.delay` can name it"));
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

fn warn_of_missing_paths(
    sites: usize,
    links: &[([u32; 2], Cost)],
    text: &Text,
    account: &mut Account,
) {
    let mut parts = UnionFind::new(sites);
    links.iter().for_each(|([from, to], _)| _ = parts.union(*from, *to));
    let mut sizes = vec![0; sites];
    parts.into_labeling().into_iter().for_each(|part| sizes[part as usize] += 1);
    sizes.retain(|size| *size > 0);
    let apart = (sites * sites - sizes.iter().map(|size| size * size).sum::<usize>()) / 2;
    if apart > 0 {
        let note = "of sites with no path; each gets the longest delay of the rest";
        account.warn(text, format!("{} {note}", counted(apart, "pair")));
    }
    let has_way_back = |([from, to], _): &([u32; 2], Cost)| {
        links.binary_search_by_key(&[*to, *from], |(ends, _)| *ends).is_ok()
    };
    if !links.iter().all(has_way_back)
        && kosaraju_scc(&Paths::graph(sites, links)).len() > sizes.len()
    {
        account.warn(
            text,
            "some pairs of sites have a path one way only; the other way gets the same delay",
        );
    }
}
