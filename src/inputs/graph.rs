//! Delays along the shortest paths of a graph of sites and links.

use super::Text;
use super::latency::{Measure, Reading};
use super::table::{TWO_WAYS, reads_two_ways};
use crate::error::excerpt;
use crate::limits::{self, within};
use crate::words::counted;
use crate::{Error, PeerId};
use nicecube_actors::engine::Delays;
use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::BTreeMap;
use std::sync::Arc;

pub(super) const LATITUDE: &[&str] = &["latitude", "lat"];
pub(super) const LONGITUDE: &[&str] = &["longitude", "lon", "long", "lng"];
const FIBRE_KM_PER_MS: f64 = 200.0;
const EARTH_RADIUS_KM: f64 = 6371.0;
/// Keeps every step of a path a step closer.
const LEAST_LINK_MS: f32 = 0.01;

/// A node or an edge as the file has it, with attribute names in lower case.
#[derive(Default)]
pub(super) struct Element {
    pub line: usize,
    pub attributes: BTreeMap<String, String>,
}

#[derive(Default)]
pub(super) struct Graph {
    pub directed: bool,
    pub nodes: Vec<Element>,
    pub edges: Vec<Element>,
}

/// The links under the delays, for counting how often a broadcast crosses each.
#[derive(Debug)]
pub(crate) struct Topology {
    links: Vec<Vec<(usize, f32)>>,
    paths: Arc<[f32]>,
}

impl Element {
    fn get(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|name| self.attributes.get(*name)).map(|value| value.trim())
    }
}

impl Graph {
    pub fn delays(
        &self,
        text: &Text,
        reading: Reading,
        warnings: &mut Vec<String>,
    ) -> Result<(Delays, Topology), Error> {
        let sites = self.nodes.len();
        within("the number of sites", sites, limits::SITES).map_err(|cause| text.error(cause))?;
        let mut links = self.links(text, reading, warnings)?;
        for ([from, to], delay) in links.clone() {
            let back = links.entry([to, from]).or_insert(delay);
            *back = if self.directed { *back } else { back.min(delay) };
        }
        let between = links.iter().filter(|([from, to], _)| from != to);
        let mut paths =
            shortest_paths(sites, between.clone().map(|([from, to], delay)| (*from, *to, *delay)));
        if let apart @ 1.. = paths.iter().filter(|delay| delay.is_infinite()).count() {
            let longest =
                paths.iter().copied().filter(|delay| delay.is_finite()).fold(0.0, f32::max);
            paths.iter_mut().for_each(|delay| *delay = delay.min(longest));
            warnings.push(format!(
                "{} of sites with no path; each gets the longest delay of the rest",
                counted(apart / 2, "pair")
            ));
        }
        let mut neighbours = vec![Vec::new(); sites];
        between.for_each(|([from, to], delay)| neighbours[*from].push((*to, *delay)));
        let topology = Topology { links: neighbours, paths: paths.as_slice().into() };
        // A loop gives the delay between two peers of one site.
        (0..sites).for_each(|site| {
            paths[site * sites + site] = links.get(&[site, site]).copied().unwrap_or(0.0)
        });
        Ok((Delays::Matrix { sites, milliseconds: paths.into() }, topology))
    }

    fn links(
        &self,
        text: &Text,
        reading: Reading,
        warnings: &mut Vec<String>,
    ) -> Result<BTreeMap<[usize; 2], f32>, Error> {
        let mut index = BTreeMap::new();
        for (at, node) in self.nodes.iter().enumerate() {
            let id =
                node.get(&["id"]).ok_or_else(|| text.error_at(node.line, "a node has no id"))?;
            if index.insert(id, at).is_some() {
                return Err(
                    text.error_at(node.line, format!("two nodes have the id `{}`", excerpt(id)))
                );
            }
        }
        let places =
            self.nodes.iter().map(|node| place(node, text)).collect::<Result<Vec<_>, _>>()?;
        let mut edges = Vec::new();
        for edge in &self.edges {
            let end = |name| {
                let id = edge.get(&[name]).unwrap_or_default();
                index.get(id).copied().ok_or_else(|| {
                    text.error_at(edge.line, format!("the {name} `{}` is no node", excerpt(id)))
                })
            };
            let ends = [end("source")?, end("target")?];
            let by_map = || Some(fibre_ms(places[ends[0]]?, places[ends[1]]?));
            edges.push((
                ends,
                stated_delay(edge, text, reading)?.or_else(by_map).map(|delay| delay as f32),
            ));
        }
        let mut known: Vec<f32> = edges.iter().filter_map(|(_, delay)| *delay).collect();
        known.sort_by(f32::total_cmp);
        let median = *known.get(known.len() / 2).ok_or_else(|| {
            text.error("no link has a latency, nor two ends with a latitude and a longitude")
        })?;
        if known.len() < edges.len() {
            let links = counted(edges.len() - known.len(), "link");
            warnings.push(format!("{links} with no latency, and an end without coordinates; each gets the median delay, {median:.2} ms"));
        }
        let mut links = BTreeMap::new();
        for (mut ends, delay) in edges.iter().copied() {
            if !self.directed {
                ends.sort_unstable();
            }
            let delay = delay.unwrap_or(median).max(LEAST_LINK_MS);
            links.entry(ends).and_modify(|best: &mut f32| *best = best.min(delay)).or_insert(delay);
        }
        if let parallel @ 1.. = edges.len() - links.len() {
            warnings.push(format!(
                "{} parallel to another; the fastest of each set is used",
                counted(parallel, "link")
            ));
        }
        Ok(links)
    }
}

fn number(value: &str, element: &Element, text: &Text) -> Result<f64, Error> {
    let parsed = value.replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite());
    parsed
        .ok_or_else(|| text.error_at(element.line, format!("`{}` is not a number", excerpt(value))))
}

fn place(node: &Element, text: &Text) -> Result<Option<[f64; 2]>, Error> {
    let read = |names| {
        node.get(names)
            .filter(|value| !value.is_empty())
            .map(|value| number(value, node, text))
            .transpose()
    };
    let (latitude, longitude) = (read(LATITUDE)?, read(LONGITUDE)?);
    Ok(latitude.zip(longitude).map(|(up, round)| [up, round]))
}

fn stated_delay(edge: &Element, text: &Text, reading: Reading) -> Result<Option<f64>, Error> {
    let Some(value) = edge.get(&["latency", "delay"]).filter(|value| !value.is_empty()) else {
        return Ok(None);
    };
    let (digits, unit) = reading.split_unit(value);
    if reads_two_ways(digits) {
        let cause = format!("`{}` {TWO_WAYS}", excerpt(digits));
        return Err(text.error_at(edge.line, cause));
    }
    let delay = reading.one_way_ms(number(digits, edge, text)?, unit, Measure::OneWay);
    Ok(Some(delay.min(1e9)).filter(|delay| *delay >= 0.0))
}

/// Along the great circle between two latitudes and longitudes in degrees.
pub(super) fn fibre_ms(a: [f64; 2], b: [f64; 2]) -> f64 {
    let [[up_a, round_a], [up_b, round_b]] = [a, b].map(|place| place.map(f64::to_radians));
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let chord = haversine(up_b - up_a) + up_a.cos() * up_b.cos() * haversine(round_b - round_a);
    2.0 * EARTH_RADIUS_KM * chord.clamp(0.0, 1.0).sqrt().asin() / FIBRE_KM_PER_MS
}

/// From each site to each, infinite where there is no path.
pub(super) fn shortest_paths(
    sites: usize,
    links: impl Iterator<Item = (usize, usize, f32)>,
) -> Vec<f32> {
    let mut graph = DiGraph::<(), f32>::new();
    let nodes: Vec<NodeIndex> = (0..sites).map(|_| graph.add_node(())).collect();
    graph.extend_with_edges(links.map(|(from, to, delay)| (nodes[from], nodes[to], delay)));
    let mut paths = vec![f32::INFINITY; sites * sites];
    for from in nodes {
        for (to, delay) in petgraph::algo::dijkstra(&graph, from, None, |link| *link.weight()) {
            paths[from.index() * sites + to.index()] = delay;
        }
    }
    paths
}

/// The sites at its ends, in order.
pub(crate) type Link = [usize; 2];

impl Topology {
    /// The links between two peers' sites.
    pub fn route(&self, from: PeerId, to: PeerId) -> impl Iterator<Item = Link> + '_ {
        let sites = self.links.len();
        let (mut at, goal) = (from.0 as usize % sites, to.0 as usize % sites);
        std::iter::from_fn(move || {
            let left = |site: usize| self.paths[site * sites + goal];
            let closer = self.links[at].iter().filter(|(next, _)| left(*next) < left(at));
            let (next, _) =
                closer.min_by(|a, b| (a.1 + left(a.0)).total_cmp(&(b.1 + left(b.0))))?;
            let from = std::mem::replace(&mut at, *next);
            Some([from.min(at), from.max(at)])
        })
    }
}
