//! The figures of `report.json` that are about requests and load.
// Saved reports must open for good, so a field added here needs `#[serde(default)]`.

use super::LinkFigures;
use serde::{Deserialize, Serialize};

pub(crate) fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct OpFigures {
    pub ok: u64,
    pub not_found: u64,
    pub failed: u64,
    #[serde(default)]
    pub mean_ms: Option<f64>,
    pub p50_ms: Option<f64>,
    pub p90_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub mean_hops: Option<f64>,
    pub stretch: Option<f64>,
    /// Of a cast: those that carried its payload.
    #[serde(default)]
    pub mean_messages: Option<f64>,
    /// Each of these four is only for the kinds of request that can go wrong in that way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stale: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub missing: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub incomplete: Option<u64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub past_ttl: Option<u64>,
}

impl OpFigures {
    pub fn total(&self) -> u64 {
        self.ok + self.not_found + self.failed
    }

    pub fn success(&self) -> Option<f64> {
        ratio(self.ok as f64, self.total() as f64)
    }

    /// The share that were answered and not wrong.
    pub fn correct(&self) -> Option<f64> {
        let Mishaps { failed, stale, missing, incomplete, .. } = self.mishaps();
        let wrong = failed + stale + missing + incomplete;
        ratio(self.total().saturating_sub(wrong) as f64, self.total() as f64)
    }

    pub fn mishaps(&self) -> Mishaps {
        let [stale, missing, incomplete, past_ttl] =
            [self.stale, self.missing, self.incomplete, self.past_ttl]
                .map(Option::unwrap_or_default);
        Mishaps { failed: self.failed, stale, missing, incomplete, past_ttl }
    }
}

/// What went wrong with some requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Mishaps {
    pub failed: u64,
    pub stale: u64,
    pub missing: u64,
    pub incomplete: u64,
    pub past_ttl: u64,
}

impl std::ops::AddAssign for Mishaps {
    fn add_assign(&mut self, more: Self) {
        self.failed += more.failed;
        self.stale += more.stale;
        self.missing += more.missing;
        self.incomplete += more.incomplete;
        self.past_ttl += more.past_ttl;
    }
}

/// Means over the broadcasts of `duration` and the final one.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct BroadcastFigures {
    pub count: u64,
    pub messages: f64,
    pub duplicates: f64,
    pub reach: Option<f64>,
    pub mean_hops: Option<f64>,
    pub last_delivery_ms: f64,
    pub busiest_over_mean: Option<f64>,
    #[serde(default)]
    pub stretch: Option<f64>,
    pub link_stress_mean: Option<f64>,
    pub link_stress_max: Option<u64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Load {
    pub busiest_peer_share: Option<f64>,
    pub keys_per_peer: Option<Extent>,
    pub state_per_peer: Option<Extent>,
    pub upkeep_bytes_per_peer_s: Option<f64>,
    #[serde(default)]
    pub request_bytes_per_peer_s: Option<f64>,
    #[serde(default)]
    pub get_links: Option<f64>,
    #[serde(default)]
    pub get_busiest_link: Option<f64>,
    #[serde(default)]
    pub messages_per_peer: Option<Extent>,
    #[serde(default)]
    pub tombstones_per_peer: Option<Extent>,
    #[serde(default)]
    pub uplinks: Option<LinkFigures>,
    #[serde(default)]
    pub downlinks: Option<LinkFigures>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub mean: f64,
    pub max: u64,
}

impl Extent {
    pub fn of(values: impl IntoIterator<Item = u64>) -> Option<Self> {
        let add =
            |(count, sum, max): (u64, u64, u64), value| (count + 1, sum + value, max.max(value));
        let (count, sum, max) = values.into_iter().fold((0, 0, 0), add);
        Some(Self { mean: ratio(sum as f64, count as f64)?, max })
    }

    pub fn unless_zero(self) -> Option<Self> {
        (self.max > 0).then_some(self)
    }

    pub fn max_over_mean(self) -> f64 {
        self.max as f64 / self.mean
    }
}
