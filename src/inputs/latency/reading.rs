//! What the user and the headings say of a file's numbers.

use crate::Error;
use crate::inputs::heading::Heading;
use crate::inputs::table::{Row, Table};
use crate::inputs::{Account, Column, Unit};
use serde::{Deserialize, Serialize};

const DELAY: &[&str] =
    &["delay", "delays", "latency", "latencies", "rtt", "rtts", "ping", "owd", "roundtrip"];
const MEAN: &[&str] = &["avg", "average", "mean"];
const MEDIAN: &[&str] = &["median", "med", "p50"];
const LEAST: &[&str] = &["min", "minimum", "best", "lowest"];
const HIGH: &[&str] = &["max", "maximum", "worst", "highest", "p75", "p90", "p95", "p99"];
const BESIDE_A_DELAY: &[&str] = &["round", "trip", "one", "way", "oneway", "time", "in"];
/// A heading with one of these is about delays at most, and holds none.
const OTHER: &[&str] = &[
    "count",
    "num",
    "number",
    "n",
    "samples",
    "sent",
    "received",
    "loss",
    "lost",
    "id",
    "timestamp",
    "date",
    "jitter",
    "mdev",
    "std",
    "stddev",
    "stdev",
    "sd",
    "dev",
    "deviation",
    "var",
    "variance",
    "ttl",
    "hops",
    "size",
    "bytes",
    "rank",
    "interval",
    "type",
    "unit",
    "units",
    "km",
    "distance",
    "bandwidth",
    "timeout",
    "error",
    "status",
];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Measure {
    Rtt,
    OneWay,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LatencyColumns {
    pub source: Option<Column>,
    pub destination: Option<Column>,
    pub delay: Option<Column>,
}

/// What the user says. It wins over what the file does, but for a unit in a cell itself.
#[derive(Clone, Default)]
pub(crate) struct Reading {
    pub unit: Option<Unit>,
    pub measure: Option<Measure>,
    pub columns: LatencyColumns,
}

/// What is known so far of some numbers. The first to say a thing is believed.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Scale {
    pub unit: Option<Unit>,
    pub measure: Option<Measure>,
}

/// How well a heading suits the delay, the best last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Fit {
    /// Its words are all about delays, unlike `ping_ok`, and it is more than a unit.
    is_exact: bool,
    is_named: bool,
    statistic: Statistic,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Statistic {
    High,
    Least,
    Median,
    Mean,
    Plain,
}

impl Fit {
    pub const CHOSEN: Self = Self { is_exact: true, is_named: true, statistic: Statistic::Plain };

    pub fn of(heading: &Heading) -> Option<Self> {
        let is_named = heading.is_about(DELAY) || heading.has_phrase("round", "trip");
        let kinds = [
            (MEAN, Statistic::Mean),
            (MEDIAN, Statistic::Median),
            (LEAST, Statistic::Least),
            (HIGH, Statistic::High),
        ];
        let statistic =
            kinds.into_iter().find(|(words, _)| heading.is_about(words)).map(|(_, kind)| kind);
        let is_exact = (is_named || statistic.is_some())
            && heading.has_only(&[DELAY, MEAN, MEDIAN, LEAST, HIGH, BESIDE_A_DELAY]);
        let has_unit = heading.unit(|unit| unit != Unit::S && unit.is_short()).is_some();
        let fit = Self { is_exact, is_named, statistic: statistic.unwrap_or(Statistic::Plain) };
        ((is_exact || is_named || has_unit) && !Self::is_other(heading)).then_some(fit)
    }

    /// Whether it is the like of `avg` or `max_ms`, which no site is called.
    pub fn is_statistic(heading: &Heading) -> bool {
        let kinds = [MEAN, MEDIAN, LEAST, HIGH];
        kinds.iter().any(|words| heading.has(words))
            && heading.has_only(&[DELAY, MEAN, MEDIAN, LEAST, HIGH])
    }

    /// Whether it says that it is something else.
    pub fn is_other(heading: &Heading) -> bool {
        heading.has(OTHER)
    }

    /// Whether the heading itself says that it is a delay.
    pub fn is_named(heading: &Heading) -> bool {
        heading.has(DELAY)
            || heading.has_phrase("round", "trip")
            || heading.has_phrase("round", "trips")
    }
}

impl LatencyColumns {
    pub fn is_empty(&self) -> bool {
        self.source.is_none() && self.destination.is_none() && self.delay.is_none()
    }
}

impl Reading {
    pub(super) fn scale(&self) -> Scale {
        Scale { unit: self.unit, measure: self.measure }
    }
}

impl Scale {
    pub fn or(self, unit: Option<Unit>, measure: Option<Measure>) -> Self {
        Self { unit: self.unit.or(unit), measure: self.measure.or(measure) }
    }

    /// Fills in what is open from the heading of a column of delays, such as `One-way delay (us)`.
    pub fn under(self, heading: &Heading) -> Self {
        let is_one_way = heading.has_phrase("one", "way")
            || heading.has_phrase("1", "way")
            || heading.has(&["owd"]);
        let is_round_trip =
            heading.has(&["rtt", "rtts", "ping"]) || heading.has_phrase("round", "trip");
        let measure = (is_one_way != is_round_trip).then_some(if is_one_way {
            Measure::OneWay
        } else {
            Measure::Rtt
        });
        self.or(heading.unit(Unit::is_short), measure)
    }

    /// The same from a title or a corner cell, if it speaks of delays or is a unit alone. There, `US` is a country.
    pub fn under_caption(self, caption: &str) -> Self {
        let has_lower_case = caption.contains(char::is_lowercase);
        let heading = Heading::new(&if has_lower_case {
            caption.replace("US", "")
        } else {
            caption.to_owned()
        });
        let lone = Unit::spelt(caption.trim_matches(|c: char| !c.is_alphabetic()))
            .filter(|unit| unit.is_short() && has_lower_case);
        let is_relevant = Fit::is_named(&heading)
            || heading.has(&["unit", "units", "time", "times", "values"])
            || heading.has_phrase("one", "way");
        let is_bracketed = caption.trim_end().ends_with([')', ']']);
        if is_relevant || is_bracketed { self.under(&heading) } else { self }.or(lone, None)
    }

    /// From the titles and comments above a table. That is less sure than a heading, so it is said.
    pub fn under_titles(self, table: &Table, first_line: usize, account: &mut Account) -> Self {
        table.titles(first_line).fold(self, |known, title| {
            let scale = known.under_caption(title.content());
            if scale.describe(Measure::Rtt) != known.describe(Measure::Rtt) {
                let taken = scale.describe(Measure::Rtt);
                account.warn(table.text, format!("going by line {}, these are {taken}; `latency_unit` and `latency_is` choose", title.line));
            }
            scale
        })
    }

    pub fn describe(self, otherwise: Measure) -> String {
        let what = if self.measure.unwrap_or(otherwise) == Measure::Rtt {
            "round trips"
        } else {
            "one-way delays"
        };
        format!("{what} in {}", self.unit.unwrap_or_default())
    }

    pub fn one_way_ms(self, number: f64, otherwise: Measure) -> f64 {
        let milliseconds = self.unit.unwrap_or_default().to_milliseconds(number).min(2e9);
        if self.measure.unwrap_or(otherwise) == Measure::Rtt {
            milliseconds / 2.0
        } else {
            milliseconds
        }
    }

    /// A table's cell as one-way milliseconds, or NaN where there is no figure.
    pub fn delay(
        self,
        table: &Table,
        row: &Row,
        (column, cell): (usize, &str),
    ) -> Result<f32, Error> {
        let (digits, own) = Unit::split_off(cell);
        let number = table.number_in(row, column, digits)?.filter(|number| *number >= 0.0);
        let scale = Self { unit: own.or(self.unit), ..self };
        Ok(number.map_or(f32::NAN, |number| scale.one_way_ms(number, Measure::Rtt) as f32))
    }
}

pub(super) fn is_delay(cell: &str) -> bool {
    crate::inputs::number::is_numeric(Unit::split_off(cell).0)
}
