//! Tells what kind of latency file this is, and turns it into one-way delays.

use super::graph::{Graph, Topology};
use super::table::Table;
use super::{Text, gml, graphml, matrix};
use crate::{Error, limits};
use nicecube_actors::engine::{Coordinate, Delays};
use serde::{Deserialize, Serialize};
use std::path::Path;
use std::sync::Arc;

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
    pub unit: Unit,
    /// By default, round trips in a table and one way on a graph's links.
    pub measure: Option<Measure>,
}

impl Reading {
    /// A cell's number and its own unit, if it has one: `14 ms`.
    pub(super) fn split_unit(self, cell: &str) -> (&str, Unit) {
        let units = [
            ("ms", Unit::Ms),
            ("us", Unit::Us),
            ("µs", Unit::Us),
            ("μs", Unit::Us),
            ("s", Unit::S),
        ];
        let suffixed = units.into_iter().find_map(|(suffix, unit)| {
            let (number, rest) = cell.split_at_checked(cell.len().checked_sub(suffix.len())?)?;
            let number = number.trim_end();
            (rest.eq_ignore_ascii_case(suffix) && number.ends_with(|c: char| c.is_ascii_digit()))
                .then_some((number, unit))
        });
        suffixed.unwrap_or((cell, self.unit))
    }

    pub(super) fn one_way_ms(self, number: f64, unit: Unit, otherwise: Measure) -> f64 {
        let milliseconds = match unit {
            Unit::S => number * 1000.0,
            Unit::Ms => number,
            Unit::Us => number / 1000.0,
        };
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
    pub warnings: Vec<String>,
}

impl From<Delays> for Latencies {
    fn from(delays: Delays) -> Self {
        Self { delays, topology: None, warnings: Vec::new() }
    }
}

impl Latencies {
    pub fn read(path: &Path, reading: Reading) -> Result<Self, Error> {
        Self::parse(&Text::read(path, limits::FILE_BYTES)?, reading)
    }

    pub fn parse(text: &Text, reading: Reading) -> Result<Self, Error> {
        let mut warnings = Vec::new();
        let graph: Option<Graph> = if text.content.trim_start().starts_with('<') {
            Some(graphml::parse(text)?)
        } else if gml::is_gml(&text.content) {
            Some(gml::parse(text)?)
        } else {
            None
        };
        let (delays, topology) = match graph {
            Some(graph) => {
                let (delays, topology) = graph.delays(text, reading, &mut warnings)?;
                (delays, Some(Arc::new(topology)))
            }
            None => {
                let table = Table::read(text)?;
                match coordinates(&table, reading)? {
                    Some(delays) => (delays, None),
                    None => (matrix::parse(&table, reading, &mut warnings)?, None),
                }
            }
        };
        if let Some(median) = median_ms(&delays).filter(|median| !PLAUSIBLE_MS.contains(median)) {
            warnings.push(format!(
                "the median delay is {median:.3} ms one way; is `latency_unit` right?"
            ));
        }
        let warnings =
            warnings.into_iter().map(|warning| format!("{}: {warning}", text.name)).collect();
        Ok(Self { delays, topology, warnings })
    }
}

fn median_ms(delays: &Delays) -> Option<f64> {
    let sites = delays.sites()?.min(200) as u32;
    let pairs = (0..sites).flat_map(|a| (0..a).map(move |b| delays.between(a.into(), b.into())));
    let mut all: Vec<_> = pairs.collect();
    all.sort_unstable();
    Some(all.get(all.len() / 2)?.as_secs_f64() * 1000.0)
}

/// Rows of `id x y h height`, or under a header that names `x`, `y` and perhaps `height`.
fn coordinates(table: &Table, reading: Reading) -> Result<Option<Delays>, Error> {
    let king = table.rows.iter().position(|row| {
        row.cell(3).eq_ignore_ascii_case("h") && super::table::is_numeric(row.cell(4))
    });
    let headed = || {
        table.rows.iter().take(10).enumerate().find_map(|(at, row)| {
            let next = table.rows.get(at + 1)?;
            let (x, y) = (row.column_named(&["x"])?, row.column_named(&["y"])?);
            // Sites named x and y would head a matrix, whose rows begin with the same names.
            row.column_named(&[next.cell(0)])
                .is_none()
                .then(|| (at + 1, [Some(x), Some(y), row.column_named(&["height", "h"])]))
        })
    };
    let Some((first, columns)) = king.map(|at| (at, [1, 2, 4].map(Some))).or_else(headed) else {
        return Ok(None);
    };
    if let Some(header) =
        table.rows[..first].last().filter(|row| row.column_named(&["z"]).is_some())
    {
        return Err(table
            .text
            .error_at(header.line, "coordinates have `x`, `y` and `height`, but no `z`"));
    }
    let mut sites = Vec::new();
    for row in &table.rows[first..] {
        let read = |column: Option<usize>| match column {
            None => Ok(0.0),
            Some(column) => table.number(row, column)?.ok_or_else(|| {
                table.text.error_at(row.line, format!("column {} is empty", column + 1))
            }),
        };
        let [x, y, height] = columns
            .map(|column| read(column).map(|n| reading.one_way_ms(n, reading.unit, Measure::Rtt)));
        sites.push(Coordinate { x: x?, y: y?, height: height?.max(0.0) });
    }
    Ok(Some(Delays::Coordinates(sites.into())))
}
