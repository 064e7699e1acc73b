//! Turns a latency file into one-way delays.

mod coordinates;
mod graph;
mod grid;
mod king;
mod list;
mod matrix;
mod paths;
mod reading;
mod topology;

pub(super) use graph::is_gml;
pub(crate) use reading::{LatencyColumns, Measure, Reading};
pub(crate) use topology::{Link, Topology};

use super::format::Format;
use super::table::Table;
use super::{Account, Text};
use crate::{Error, Fault, limits};
use nicecube_actors::engine::{Delays, Rates};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// One-way medians outside these milliseconds suggest the wrong unit.
const PLAUSIBLE_MS: std::ops::Range<f64> = 0.2..2000.0;

#[derive(Clone, Debug)]
pub(crate) struct Latencies {
    pub delays: Delays,
    /// Of the first sites, as far as the file names them.
    pub names: Arc<[String]>,
    /// The links under the delays, if the file is a graph.
    pub topology: Option<Arc<Topology>>,
    /// Of each site, if a graph gives them.
    pub rates: Arc<[Rates]>,
    /// The loss and jitter of a graph's links.
    pub path_faults: Vec<Fault>,
    pub account: Account,
}

impl From<Delays> for Latencies {
    fn from(delays: Delays) -> Self {
        let (names, topology, rates, path_faults, account) = Default::default();
        Self { delays, names, topology, rates, path_faults, account }
    }
}

impl Latencies {
    pub fn read(path: &Path, reading: &Reading) -> Result<Self, Error> {
        Self::parse(&Text::read(path, limits::FILE_BYTES)?, reading)
    }

    /// One way, over the first sites.
    pub fn median(&self) -> Option<Duration> {
        let sites = self.delays.sites().unwrap_or(20).min(200) as u32;
        let pairs =
            (0..sites).flat_map(|a| (0..a).map(move |b| self.delays.between(a.into(), b.into())));
        let mut all: Vec<_> = pairs.collect();
        all.sort_unstable();
        all.get(all.len() / 2).copied()
    }

    pub fn parse(text: &Text, reading: &Reading) -> Result<Self, Error> {
        let format = Format::of(text)?;
        let mut account = Account { kind: format.to_string(), ..Account::default() };
        let latencies = match format {
            Format::GraphMl | Format::Gml | Format::NodeLink => {
                graph::parse(format, text, reading, &mut account)?
            }
            Format::OverSim => coordinates::of_oversim(text, reading, &mut account)?,
            Format::KingPairs => king::parse(text, reading, &mut account)?,
            Format::Rocketfuel => {
                list::of_rocketfuel(&Table::read(text, &mut account)?, reading, &mut account)?
            }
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

    fn named(delays: Delays, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { names: names.into_iter().map(Into::into).collect(), ..delays.into() }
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
