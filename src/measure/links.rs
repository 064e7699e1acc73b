//! How busy the access links were, and how long messages waited for them.
// Saved reports must open for good, so a field added here needs `#[serde(default)]`.

use super::ratio;
use nicecube_actors::engine::LinkUse;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// Of the uplinks or the downlinks.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct LinkFigures {
    /// The share of its time for which a peer's link was busy. A message's time counts when it is
    /// queued, and a link without a limit is idle.
    pub mean_use: f64,
    /// The same for the busiest, over the whole span.
    pub max_use: f64,
    pub mean_queue_ms: f64,
    /// In the run up to the span's end.
    pub max_queue_ms: f64,
}

impl LinkFigures {
    /// Between two totals. `None` where no link with a limit carried anything.
    pub fn new(
        [start, end]: [LinkUse; 2],
        span: Duration,
        peers: f64,
        busiest: Duration,
    ) -> Option<Self> {
        let milliseconds = |span: Duration| span.as_secs_f64() * 1000.0;
        Some(Self {
            mean_use: ratio((end.busy - start.busy).as_secs_f64(), span.as_secs_f64() * peers)?
                .min(1.0),
            max_use: busiest.div_duration_f64(span).min(1.0),
            mean_queue_ms: ratio(
                milliseconds(end.waited - start.waited),
                (end.messages - start.messages) as f64,
            )?,
            max_queue_ms: milliseconds(end.longest_wait),
        })
    }
}
