//! The scenario file, key for key.

use super::event::EventSpec;
use crate::error::excerpt;
use crate::inputs::{Measure, Unit};
use crate::overlay::Op;
use crate::overlays::{
    can::CanSettings, chord::ChordSettings, flood::FloodSettings, pastry::PastrySettings,
    tapestry::TapestrySettings,
};
use crate::{Concepts, Hypercube, Mode, Nice, Read, limits};
use serde::{Deserialize, Deserializer, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

pub(crate) const VERSION: u32 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Spec {
    pub version: u32,
    pub overlay: OverlayName,
    pub seed: u64,
    pub peers: u64,
    pub warmup: Span,
    pub duration: Span,
    pub settle: Span,
    #[serde(deserialize_with = "one_or_more", skip_serializing_if = "Vec::is_empty")]
    pub expect: Vec<String>,
    pub network: NetworkSpec,
    pub churn: Option<ChurnSpec>,
    pub nice: NiceSpec,
    pub hypercube: HypercubeSpec,
    pub concepts: ConceptsSpec,
    pub chord: ChordSettings,
    pub pastry: PastrySettings,
    pub tapestry: TapestrySettings,
    pub can: CanSettings,
    pub flood: FloodSettings,
    pub workload: Option<WorkloadSpec>,
    #[serde(rename = "event", skip_serializing_if = "Vec::is_empty")]
    pub events: Vec<EventSpec>,
}

impl Spec {
    /// The period of the overlay that is chosen.
    pub fn heartbeat(&self) -> Duration {
        let Span(period) = match self.overlay {
            OverlayName::Nice => self.nice.heartbeat,
            OverlayName::Hypercube | OverlayName::Concepts => self.hypercube.heartbeat,
            OverlayName::Chord => self.chord.heartbeat,
            OverlayName::Pastry => self.pastry.heartbeat,
            OverlayName::Tapestry => self.tapestry.heartbeat,
            OverlayName::Can => self.can.heartbeat,
            OverlayName::Flood => self.flood.heartbeat,
        };
        period
    }

    /// As a file, without the tables of other overlays.
    pub fn to_toml(&self) -> Result<String, toml::ser::Error> {
        let own: &[&str] = match self.overlay {
            OverlayName::Concepts => &["concepts", "hypercube"],
            OverlayName::Hypercube | OverlayName::Flood => &[self.overlay.into()],
            _ => &[self.overlay.into(), "nice"],
        };
        let mut table = toml::Table::try_from(self)?;
        table.retain(|key, _| {
            own.contains(&key) || toml::Value::from(key).try_into::<OverlayName>().is_err()
        });
        toml::to_string(&table)
    }
}

impl Default for Spec {
    fn default() -> Self {
        Self {
            version: VERSION,
            overlay: OverlayName::Nice,
            seed: 1,
            peers: 500,
            warmup: Span(Duration::from_mins(2)),
            duration: Span(Duration::from_mins(10)),
            settle: Span(Duration::from_mins(3)),
            expect: Vec::new(),
            network: NetworkSpec::default(),
            churn: None,
            nice: NiceSpec::default(),
            hypercube: HypercubeSpec::default(),
            concepts: ConceptsSpec::default(),
            chord: ChordSettings::default(),
            pastry: PastrySettings::default(),
            tapestry: TapestrySettings::default(),
            can: CanSettings::default(),
            flood: FloodSettings::default(),
            workload: None,
            events: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub(crate) enum OverlayName {
    Nice,
    Hypercube,
    Concepts,
    Chord,
    Pastry,
    Tapestry,
    Can,
    Flood,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NetworkSpec {
    pub latency: Option<Span>,
    pub latency_file: Option<PathBuf>,
    pub latency_unit: Option<Unit>,
    pub latency_is: Option<Measure>,
    pub jitter: Span,
    #[serde(deserialize_with = "share")]
    pub loss: f64,
    #[serde(deserialize_with = "share")]
    pub duplicate: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ChurnSpec {
    pub lifetime: Span,
    pub distribution: Distribution,
    pub shape: Option<f64>,
    #[serde(deserialize_with = "share")]
    pub graceful: f64,
    pub trace: Option<PathBuf>,
    pub trace_speed: f64,
}

impl Default for ChurnSpec {
    fn default() -> Self {
        let (lifetime, distribution) = (Span(Duration::from_mins(10)), Distribution::Exponential);
        Self { lifetime, distribution, shape: None, graceful: 0.5, trace: None, trace_speed: 1.0 }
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
pub(crate) struct NiceSpec {
    pub k: usize,
    pub replicas: u8,
    pub heartbeat: Span,
    pub mode: Mode,
    pub read: Read,
    pub cache: bool,
}

impl Default for NiceSpec {
    fn default() -> Self {
        let Nice { k, replicas, heartbeat, mode, read, cache, .. } = Nice::default();
        Self { k, replicas, heartbeat: Span(heartbeat), mode, read, cache }
    }
}

impl NiceSpec {
    pub fn settings(&self) -> Nice {
        let sized = Nice::default().k(self.k).replicas(self.replicas).heartbeat(self.heartbeat.0);
        sized.mode(self.mode).read(self.read).cache(self.cache)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct HypercubeSpec {
    pub base: u32,
    pub heartbeat: Span,
}

impl Default for HypercubeSpec {
    fn default() -> Self {
        let Hypercube { base, heartbeat } = Hypercube::default();
        Self { base, heartbeat: Span(heartbeat) }
    }
}

impl HypercubeSpec {
    pub fn settings(&self) -> Hypercube {
        Hypercube::default().base(self.base).heartbeat(self.heartbeat.0)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ConceptsSpec {
    pub ontology: Option<PathBuf>,
    pub in_use: usize,
    pub per_peer: usize,
}

impl Default for ConceptsSpec {
    fn default() -> Self {
        let Concepts { in_use, per_peer, .. } = Concepts::default();
        Self { ontology: None, in_use, per_peer }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct WorkloadSpec {
    pub keys: u64,
    pub rate: Option<f64>,
    pub in_flight: Option<usize>,
    pub mix: Option<BTreeMap<Op, f64>>,
}

impl Default for WorkloadSpec {
    fn default() -> Self {
        Self { keys: 1000, rate: None, in_flight: None, mix: None }
    }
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
pub(super) fn percentage(text: &str) -> Option<f64> {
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

/// A length of time, written like `20ms`, `1.5s` or `2m 30s`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "toml::Value", into = "String")]
pub(crate) struct Span(pub Duration);

impl TryFrom<toml::Value> for Span {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        const FORMS: &str = r#"write it like "20ms", "1.5s" or "2m 30s""#;
        let Some(text) = value.as_str() else {
            return Err(format!(
                "{} is not a length of time with a unit; {FORMS}",
                excerpt(&value.to_string())
            ));
        };
        // In lower case, `10M` is ten minutes and not ten months.
        match humantime::parse_duration(text.trim().to_lowercase().as_str()) {
            Ok(span) if limits::SPAN.contains(&span) => Ok(Self(span)),
            Ok(_) => Err(format!("`{}` is longer than the limit of a year", excerpt(text))),
            Err(_) => Err(format!("`{}` is not a length of time; {FORMS}", excerpt(text))),
        }
    }
}

impl From<Span> for String {
    fn from(span: Span) -> Self {
        humantime::format_duration(span.0).to_string()
    }
}
