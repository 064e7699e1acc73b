//! What a user can set.

use super::Node;
use crate::overlays::common::dht::baseline;
use crate::overlays::common::timing;
use crate::{Bounds, Definition, Error, Op, Overlay, Tables};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// Settings of flooding on a random graph: a broadcast to compare with.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[must_use]
pub struct Flood {
    pub(super) degree: usize,
    #[serde(with = "timing")]
    pub(super) heartbeat: Duration,
}

impl Default for Flood {
    fn default() -> Self {
        Self { degree: 3, heartbeat: timing::DEFAULT_HEARTBEAT }
    }
}

impl Flood {
    /// A peer with fewer neighbours looks for more (default 3).
    pub fn degree(self, degree: usize) -> Self {
        Self { degree, ..self }
    }

    /// The period that all timeouts follow (default 5 s).
    pub fn heartbeat(self, heartbeat: Duration) -> Self {
        Self { heartbeat, ..self }
    }
}

impl From<Flood> for Overlay {
    fn from(flood: Flood) -> Self {
        let overlay = Self::custom::<Node>(Flood::NAME, flood.clone())
            .within("flood.degree", flood.degree, 1..=16)
            .serves(&[Op::Broadcast])
            .counters(&["false_evictions"])
            .figures(&[])
            .untimed_casts();
        baseline(timing::paced(overlay, Flood::NAME, flood.heartbeat), Bounds::default())
    }
}

impl Definition for Flood {
    const NAME: &str = "flood";

    fn overlay(&self, _: &Tables) -> Result<Overlay, Error> {
        Ok(self.clone().into())
    }
}
