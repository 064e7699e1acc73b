//! The scenario file, key for key.

use super::event::EventSpec;
use crate::contract::GivenTables;
use crate::error::excerpt;
use crate::inputs::{LatencyColumns, Measure, Reading, Rows, TraceColumns, TraceReading, Unit};
use crate::quantity::{BitRate, ByteSize};
use crate::{Span, Table};
use serde::{Deserialize, Deserializer, Serialize};
use std::path::PathBuf;
use std::time::Duration;

pub(crate) const VERSION: u32 = 1;

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Spec {
    pub version: u32,
    /// By default the first of the catalogue.
    pub overlay: Option<String>,
    pub seed: u64,
    pub peers: u64,
    pub warmup: Span,
    pub duration: Span,
    pub settle: Span,
    #[serde(deserialize_with = "one_or_more", skip_serializing_if = "Vec::is_empty")]
    pub expect: Vec<String>,
    pub network: NetworkSpec,
    pub clocks: Option<ClocksSpec>,
    pub churn: Option<ChurnSpec>,
    /// The overlays' own, which the catalogue reads.
    #[serde(skip)]
    pub tables: GivenTables,
    pub workload: Option<WorkloadSpec>,
    #[serde(rename = "event", skip_serializing_if = "Vec::is_empty")]
    pub events: Vec<EventSpec>,
}

impl Default for Spec {
    fn default() -> Self {
        Self {
            version: VERSION,
            overlay: None,
            seed: 1,
            peers: 500,
            warmup: Span(Duration::from_mins(2)),
            duration: Span(Duration::from_mins(10)),
            settle: Span(Duration::from_mins(3)),
            expect: Vec::new(),
            network: NetworkSpec::default(),
            clocks: None,
            churn: None,
            tables: GivenTables::new(),
            workload: None,
            events: Vec::new(),
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NetworkSpec {
    pub latency: Option<Span>,
    pub latency_file: Option<PathBuf>,
    pub latency_unit: Option<Unit>,
    pub latency_is: Option<Measure>,
    pub latency_columns: Option<LatencyColumns>,
    #[serde(skip_serializing_if = "Placement::is_in_order")]
    pub placement: Placement,
    pub jitter: Span,
    #[serde(deserialize_with = "share")]
    pub loss: f64,
    #[serde(deserialize_with = "share")]
    pub duplicate: f64,
    pub burst: Option<Span>,
    #[serde(deserialize_with = "both_ways")]
    pub bandwidth: Option<BandwidthSpec>,
    pub queue: Option<Span>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub stable_addresses: bool,
}

/// The order in which peers take the sites of a latency file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Placement {
    #[default]
    InOrder,
    Random,
}

impl Placement {
    fn is_in_order(&self) -> bool {
        *self == Self::InOrder
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct BandwidthSpec {
    pub up: Option<BitRate>,
    pub down: Option<BitRate>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ClocksSpec {
    pub skew: Span,
    #[serde(deserialize_with = "share")]
    pub drift: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ChurnSpec {
    pub lifetime: Span,
    pub distribution: Distribution,
    pub shape: Option<f64>,
    #[serde(deserialize_with = "share")]
    pub graceful: f64,
    /// How long before `duration` it starts.
    pub lead: Option<Span>,
    pub trace: Option<PathBuf>,
    pub trace_speed: f64,
    pub trace_columns: Option<TraceColumns>,
    pub trace_unit: Option<Unit>,
    pub trace_is: Option<Rows>,
    pub trace_dates: Option<crate::inputs::DateOrder>,
}

impl Default for ChurnSpec {
    fn default() -> Self {
        let (lifetime, distribution) = (Span(Duration::from_mins(10)), Distribution::Exponential);
        let (shape, trace, trace_columns, trace_unit, trace_is) = Default::default();
        Self {
            lifetime,
            distribution,
            shape,
            graceful: 0.5,
            lead: None,
            trace,
            trace_speed: 1.0,
            trace_columns,
            trace_unit,
            trace_is,
            trace_dates: None,
        }
    }
}

impl NetworkSpec {
    pub fn reading(&self) -> Reading {
        Reading {
            unit: self.latency_unit,
            measure: self.latency_is,
            columns: self.latency_columns.clone().unwrap_or_default(),
        }
    }
}

impl ChurnSpec {
    pub fn reading(&self) -> TraceReading {
        TraceReading {
            unit: self.trace_unit,
            rows: self.trace_is,
            dates: self.trace_dates,
            columns: self.trace_columns.clone().unwrap_or_default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Distribution {
    Exponential,
    Weibull,
    Pareto,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct WorkloadSpec {
    pub keys: u64,
    pub rate: Option<f64>,
    pub in_flight: Option<usize>,
    pub mix: Option<Table<String, f64>>,
    pub value_size: Option<ByteSize>,
    pub zipf: Option<f64>,
}

impl Default for WorkloadSpec {
    fn default() -> Self {
        Self { keys: 1000, rate: None, in_flight: None, mix: None, value_size: None, zipf: None }
    }
}

/// One rate, or a table with `up` and `down`.
fn both_ways<'de, D: Deserializer<'de>>(from: D) -> Result<Option<BandwidthSpec>, D::Error> {
    let read = match toml::Value::deserialize(from)? {
        table @ toml::Value::Table(_) => table.try_into(),
        one => one.try_into().map(|rate| BandwidthSpec { up: Some(rate), down: Some(rate) }),
    };
    read.map(Some).map_err(|error| serde::de::Error::custom(error.message()))
}

/// A list of texts, or one alone.
fn one_or_more<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<String>, D::Error> {
    match toml::Value::deserialize(from)? {
        toml::Value::String(one) => Ok(vec![one]),
        other => {
            other.try_into().map_err(|_| serde::de::Error::custom("give a list of texts in quotes"))
        }
    }
}

/// `"12.5%"` as 0.125.
pub(crate) fn percentage(text: &str) -> Option<f64> {
    Some(text.trim().strip_suffix('%')?.trim().replace(',', ".").parse::<f64>().ok()? / 100.0)
}

/// A share, written like `0.1` or `"10%"`.
fn share<'de, D: Deserializer<'de>>(from: D) -> Result<f64, D::Error> {
    let value = toml::Value::deserialize(from)?;
    let number = value.as_float().or(value.as_integer().map(|whole| whole as f64));
    number.or_else(|| percentage(value.as_str()?)).ok_or_else(|| {
        let value = excerpt(&value.to_string());
        serde::de::Error::custom(format!(r#"{value} is not a share; write it like 0.1 or "10%""#))
    })
}

pub(super) fn optional_share<'de, D: Deserializer<'de>>(from: D) -> Result<Option<f64>, D::Error> {
    share(from).map(Some)
}
