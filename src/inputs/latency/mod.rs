//! Turns a latency file into one-way delays.

mod coordinates;
mod distances;
mod graph;
mod grid;
mod king;
mod list;
mod matrix;
mod paths;
mod reading;
mod topology;

pub(super) use graph::is_gml;
pub(super) use list::names_ends;
pub(crate) use reading::{LatencyColumns, Measure, Reading};
pub(crate) use topology::{Link, Topology};

use super::format::Format;
use super::table::{Table, fold};
use super::{Account, Text};
use crate::error::excerpt;
use crate::{Error, Fault, PeerId, limits};
use nicecube_actors::engine::{Delays, PeerPairs, Placement, Rates, SitePairs};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use topology::Routes;

/// One-way medians outside these milliseconds suggest the wrong unit.
const PLAUSIBLE_MS: std::ops::Range<f64> = 0.2..2000.0;

#[derive(Clone, Debug)]
pub(crate) struct Latencies {
    pub delays: Delays,
    /// Of the first sites, as far as the file names them.
    pub names: Arc<[String]>,
    /// The links under the delays, if the file is a graph.
    pub topology: Option<Topology>,
    /// For each peer in turn, if a graph gives its sites any.
    pub rates: Arc<[Rates]>,
    pub account: Account,
}

impl From<Delays> for Latencies {
    fn from(delays: Delays) -> Self {
        let (names, topology, rates, account) = Default::default();
        Self { delays, names, topology, rates, account }
    }
}

impl Latencies {
    pub fn read(path: &Path, reading: &Reading) -> Result<Self, Error> {
        Self::parse(&Text::read(path, limits::FILE_BYTES)?, reading)
    }

    /// The same, with the peers at sites that the seed draws.
    pub fn placed_at_random(mut self, seed: u64) -> Self {
        if let Delays::OfSites(PeerPairs { placement, .. }) = &mut self.delays {
            *placement = Placement::drawn(placement.sites(), seed);
            let peers = (0..self.rates.len() as u32).map(PeerId);
            self.rates = peers.map(|peer| self.rates[placement.site(peer)]).collect();
            if let Some(topology) = &mut self.topology {
                topology.placement = placement.clone();
            }
        }
        self
    }

    /// The loss and jitter of a graph's links.
    pub fn path_faults(&self) -> Vec<Fault> {
        self.topology.as_ref().map(Topology::faults).unwrap_or_default()
    }

    /// The sites of a name, in any letter case. Where none has it, a number counts from 0.
    pub fn sites_named(&self, name: &str) -> Result<Vec<usize>, String> {
        let sites = self.delays.sites().ok_or("only a `latency_file` has sites")?;
        let is_meant = |site: &usize| fold(&self.names[*site]) == fold(name);
        let mut found = Vec::from_iter((0..self.names.len()).filter(is_meant));
        if found.is_empty() {
            let known =
                self.names.first().map(|first| format!("`{}` and so on, or ", excerpt(first)));
            let (name, known, last) = (name.trim(), known.unwrap_or_default(), sites - 1);
            let unknown = || {
                format!("no site is called `{}`; the file has {known}0 to {last}", excerpt(name))
            };
            found.push(name.parse().ok().filter(|site| *site < sites).ok_or_else(unknown)?);
        }
        Ok(found)
    }

    /// Up to `most` sites, or fewer in a graph so large that their paths would take long to find.
    pub fn sample_size(&self, most: usize) -> usize {
        let affordable = self.topology.as_ref().map(|topology| topology.routes.sample_size());
        affordable.or(self.delays.sites()).unwrap_or(20).min(most)
    }

    /// One way, over the first peers.
    pub fn median(&self) -> Option<Duration> {
        let sites = self.sample_size(200) as u32;
        let pairs =
            (0..sites).flat_map(|a| (0..a).map(move |b| self.delays.between(a.into(), b.into())));
        let mut all: Vec<_> = pairs.collect();
        all.sort_unstable();
        all.get(all.len() / 2).copied()
    }

    pub fn parse(text: &Text, reading: &Reading) -> Result<Self, Error> {
        let format = Format::of(text)?;
        let mut account = Account::of(text, format);
        let latencies = match format {
            Format::GraphMl | Format::Gml | Format::NodeLink | Format::Rocketfuel => {
                graph::parse(format, text, reading, &mut account)?
            }
            Format::OverSim => coordinates::of_oversim(text, reading, &mut account)?,
            Format::KingPairs => king::parse(text, reading, &mut account)?,
            Format::Table => of_table(&Table::read(text, &mut account)?, reading, &mut account)?,
            Format::Obo | Format::RdfXml | Format::Turtle => {
                return Err(format.misplaced(text, "delays"));
            }
        };
        let median = latencies.median().map(|median| median.as_secs_f64() * 1000.0);
        if let Some(median) = median.filter(|median| !PLAUSIBLE_MS.contains(median)) {
            account.warn(
                text,
                format!("the median delay is {median:.3} ms one way; is `latency_unit` right?"),
            );
        }
        Ok(Self { account, ..latencies })
    }

    fn of_sites(
        sites: usize,
        delays: Arc<dyn SitePairs>,
        names: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let delays = PeerPairs { placement: Placement::in_order(sites), of_sites: delays };
        Self {
            names: names.into_iter().map(Into::into).collect(),
            ..Delays::OfSites(delays).into()
        }
    }

    fn of_routes(routes: Routes, names: impl IntoIterator<Item = String>) -> Self {
        let (sites, routes) = (routes.sites(), Arc::new(routes));
        let latencies = Self::of_sites(sites, routes.delays(), names);
        Self {
            topology: Some(Topology { routes, placement: Placement::in_order(sites) }),
            ..latencies
        }
    }
}

fn of_table(table: &Table, reading: &Reading, account: &mut Account) -> Result<Latencies, Error> {
    if reading.columns.is_empty()
        && let Some(places) = coordinates::of_table(table, reading, account)?
    {
        return Ok(places);
    }
    match list::find(table, reading)? {
        Some(list) => list.parse(reading, account),
        None => matrix::parse(table, reading, account),
    }
}
