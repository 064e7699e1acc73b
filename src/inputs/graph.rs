//! Delays along the shortest paths of a graph of sites and links.

use super::Text;
use super::latency::{Latencies, Measure, Reading};
use super::paths::{Cost, Paths};
use super::table::{TWO_WAYS, reads_two_ways};
use crate::error::excerpt;
use crate::limits::{self, within};
use crate::quantity::BitRate;
use crate::words::counted;
use crate::{Error, PeerId};
use nicecube_actors::engine::{Delays, PathQuality, Rates, path_faults};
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
    pub fn latencies(
        &self,
        text: &Text,
        reading: Reading,
        warnings: &mut Vec<String>,
    ) -> Result<Latencies, Error> {
        let sites = self.nodes.len();
        within("the number of sites", sites, limits::SITES).map_err(|cause| text.error(cause))?;
        let mut links = self.links(text, reading, warnings)?;
        for ([from, to], cost) in links.clone() {
            links.entry([to, from]).or_insert(cost);
        }
        let between = links.iter().filter(|([from, to], _)| from != to);
        let mut paths = Paths::shortest(
            sites,
            between.clone().map(|(ends, cost)| (*ends, *cost)),
            links.values(),
        );
        if let apart @ 1.. = paths.delays.iter().filter(|delay| delay.is_infinite()).count() {
            let longest =
                paths.delays.iter().copied().filter(|delay| delay.is_finite()).fold(0.0, f32::max);
            paths.delays.iter_mut().for_each(|delay| *delay = delay.min(longest));
            warnings.push(format!(
                "{} of sites with no path; each gets the longest delay of the rest",
                counted(apart / 2, "pair")
            ));
        }
        let mut neighbours = vec![Vec::new(); sites];
        between.for_each(|([from, to], cost)| neighbours[*from].push((*to, cost.delay)));
        let topology = Topology { links: neighbours, paths: paths.delays.as_slice().into() };
        // A loop is the path between two peers of one site.
        (0..sites).for_each(|site| {
            paths.set([site, site], links.get(&[site, site]).copied().unwrap_or_default())
        });
        let quality = |values: Vec<f32>| PathQuality { sites, values: values.into() };
        Ok(Latencies {
            topology: Some(Arc::new(topology)),
            rates: self.nodes.iter().map(|node| rates(node, text)).collect::<Result<_, _>>()?,
            path_faults: path_faults(paths.losses.map(quality), paths.jitters.map(quality)),
            ..Delays::Matrix { sites, milliseconds: paths.delays.into() }.into()
        })
    }

    fn links(
        &self,
        text: &Text,
        reading: Reading,
        warnings: &mut Vec<String>,
    ) -> Result<BTreeMap<[usize; 2], Cost>, Error> {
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
        for (edge, (mut ends, delay)) in self.edges.iter().zip(edges.iter().copied()) {
            if !self.directed {
                ends.sort_unstable();
            }
            let cost = cost(edge, delay.unwrap_or(median).max(LEAST_LINK_MS), text)?;
            let best = links.entry(ends).or_insert(cost);
            *best = if cost < *best { cost } else { *best };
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

/// Shadow 2 writes `host_bandwidth_up "1 Mbit"`, and Shadow 1 `bandwidthup` in KiB a second.
fn rates(node: &Element, text: &Text) -> Result<Rates, Error> {
    let rate = |with_unit: [&str; 2], in_kibibytes: &str| {
        let rate = match (node.get(&with_unit), node.get(&[in_kibibytes])) {
            (Some(value), _) => BitRate::parse(value),
            (_, Some(value)) => BitRate::new((number(value, node, text)? * 8192.0) as u64),
            _ => return Ok(None),
        };
        rate.map(|rate| Some(rate.0)).map_err(|cause| text.error_at(node.line, cause))
    };
    Ok(Rates {
        up: rate(["host_bandwidth_up", "bandwidth_up"], "bandwidthup")?,
        down: rate(["host_bandwidth_down", "bandwidth_down"], "bandwidthdown")?,
    })
}

fn cost(edge: &Element, delay: f32, text: &Text) -> Result<Cost, Error> {
    let loss = edge
        .get(&["packet_loss", "packetloss"])
        .map_or(Ok(0.0), |value| number(value, edge, text))?;
    within("a packet loss", loss, limits::SHARE)
        .map_err(|cause| text.error_at(edge.line, cause))?;
    let (digits, unit) = Reading::default().split_unit(edge.get(&["jitter"]).unwrap_or("0"));
    let jitter = unit.to_milliseconds(number(digits, edge, text)?);
    within("a jitter in ms", jitter, 0.0..=1e7).map_err(|cause| text.error_at(edge.line, cause))?;
    Ok(Cost { delay, loss: loss as f32, jitter: jitter as f32 })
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
