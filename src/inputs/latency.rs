//! Tells what kind of latency file this is, and turns it into one-way delays.

use super::graph::{Graph, Topology};
use super::table::{Table, words};
use super::{Text, coordinates, gml, matrix};
use crate::{Error, Fault, limits};
use nicecube_actors::engine::{Delays, Rates};
use serde::{Deserialize, Serialize};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

/// One-way medians outside these milliseconds suggest the wrong unit.
const PLAUSIBLE_MS: std::ops::Range<f64> = 0.2..2000.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Unit {
    S,
    #[default]
    Ms,
    #[serde(alias = "µs")]
    Us,
    Ns,
}

impl Unit {
    /// The longer of two that end alike comes first.
    const NAMES: [(&str, Self); 6] = [
        ("ms", Self::Ms),
        ("us", Self::Us),
        ("µs", Self::Us),
        ("μs", Self::Us),
        ("ns", Self::Ns),
        ("s", Self::S),
    ];

    /// The last word of a heading such as `rtt_us` or `Start (s)`.
    pub(super) fn named_in(heading: &str) -> Option<Self> {
        let last = words(heading).skip(1).last()?.to_lowercase();
        Self::NAMES.into_iter().find(|(name, _)| *name == last).map(|(_, unit)| unit)
    }

    pub(super) fn to_milliseconds(self, number: f64) -> f64 {
        match self {
            Self::S => number * 1000.0,
            Self::Ms => number,
            Self::Us => number / 1000.0,
            Self::Ns => number / 1e6,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Measure {
    Rtt,
    OneWay,
}

/// What the user says of a file's numbers.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reading {
    /// By default, what the heading says, or else milliseconds.
    pub unit: Option<Unit>,
    /// By default, round trips in a table and one way on a graph's links.
    pub measure: Option<Measure>,
}

impl Reading {
    /// Fills in what the user left open from a column's heading, such as `One-way delay (us)`.
    pub(super) fn under(self, heading: &str) -> Self {
        let one_way = heading.to_lowercase().replace(['-', '_', ' '], "").contains("oneway");
        Self {
            unit: self.unit.or(Unit::named_in(heading)),
            measure: self.measure.or(one_way.then_some(Measure::OneWay)),
        }
    }

    /// A cell's number and its own unit, if it has one: `14 ms`.
    pub(super) fn split_unit(self, cell: &str) -> (&str, Unit) {
        let suffixed = Unit::NAMES.into_iter().find_map(|(suffix, unit)| {
            let (number, rest) = cell.split_at_checked(cell.len().checked_sub(suffix.len())?)?;
            let number = number.trim_end();
            (rest.eq_ignore_ascii_case(suffix) && number.ends_with(|c: char| c.is_ascii_digit()))
                .then_some((number, unit))
        });
        suffixed.unwrap_or((cell, self.unit.unwrap_or_default()))
    }

    pub(super) fn one_way_ms(self, number: f64, unit: Unit, otherwise: Measure) -> f64 {
        let milliseconds = unit.to_milliseconds(number);
        if self.measure.unwrap_or(otherwise) == Measure::Rtt {
            milliseconds / 2.0
        } else {
            milliseconds
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Latencies {
    pub delays: Delays,
    /// The links under the delays, if the file is a graph.
    pub topology: Option<Arc<Topology>>,
    /// Of each site, if a graph gives them.
    pub rates: Arc<[Rates]>,
    /// The loss and jitter of a graph's links.
    pub path_faults: Vec<Fault>,
    pub warnings: Vec<String>,
}

impl From<Delays> for Latencies {
    fn from(delays: Delays) -> Self {
        let (topology, rates, path_faults, warnings) = Default::default();
        Self { delays, topology, rates, path_faults, warnings }
    }
}

impl Latencies {
    pub fn read(path: &Path, reading: Reading) -> Result<Self, Error> {
        Self::parse(&Text::read(path, limits::FILE_BYTES)?, reading)
    }

    pub fn median(&self) -> Option<Duration> {
        median(&self.delays)
    }

    pub fn parse(text: &Text, reading: Reading) -> Result<Self, Error> {
        let mut warnings = Vec::new();
        let graph: Option<Graph> = if text.content.trim_start().starts_with('<') {
            #[cfg(not(feature = "formats"))]
            return Err(text.needs_formats("GraphML"));
            #[cfg(feature = "formats")]
            Some(super::graphml::parse(text)?)
        } else if gml::is_gml(&text.content) {
            Some(gml::parse(text)?)
        } else {
            None
        };
        let latencies = match graph {
            Some(graph) => graph.latencies(text, reading, &mut warnings)?,
            None => {
                let table = Table::read(text)?;
                match coordinates::parse(&table, reading)? {
                    Some(delays) => delays.into(),
                    None => matrix::parse(&table, reading, &mut warnings)?.into(),
                }
            }
        };
        let median = median(&latencies.delays).map(|median| median.as_secs_f64() * 1000.0);
        if let Some(median) = median.filter(|median| !PLAUSIBLE_MS.contains(median)) {
            warnings.push(format!(
                "the median delay is {median:.3} ms one way; is `latency_unit` right?"
            ));
        }
        let warnings =
            warnings.into_iter().map(|warning| format!("{}: {warning}", text.name)).collect();
        Ok(Self { warnings, ..latencies })
    }
}

/// One way, over the first sites.
fn median(delays: &Delays) -> Option<Duration> {
    let sites = delays.sites().unwrap_or(20).min(200) as u32;
    let pairs = (0..sites).flat_map(|a| (0..a).map(move |b| delays.between(a.into(), b.into())));
    let mut all: Vec<_> = pairs.collect();
    all.sort_unstable();
    all.get(all.len() / 2).copied()
}
