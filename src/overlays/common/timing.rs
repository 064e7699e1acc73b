//! The heartbeat, which all timeouts of the built-in overlays follow.

use crate::{Overlay, Span};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::time::Duration;

pub(crate) const DEFAULT_HEARTBEAT: Duration = Duration::from_secs(5);

/// This outlasts the detection and repair of one failure about twice over.
pub(crate) const DEADLINE_HEARTBEATS: u32 = 12;

/// How long a request may take.
pub(crate) fn deadline(heartbeat: Duration) -> Duration {
    heartbeat.saturating_mul(DEADLINE_HEARTBEATS).max(Duration::from_secs(5))
}

/// Just before the deadline, so that a search or query ends as incomplete and its answers are kept.
pub(crate) fn patience_for_answers(heartbeat: Duration) -> Duration {
    deadline(heartbeat) * 59 / 60
}

/// `table` is the one that has the key `heartbeat`.
pub(crate) fn paced(overlay: Overlay, table: &str, heartbeat: Duration) -> Overlay {
    let range = Duration::from_millis(10)..=Duration::from_mins(10);
    overlay.heartbeat(heartbeat).within(&format!("{table}.heartbeat"), heartbeat, range)
}

// For `#[serde(with = "timing")]` on a heartbeat.
pub(crate) fn serialize<S: Serializer>(heartbeat: &Duration, to: S) -> Result<S::Ok, S::Error> {
    Span(*heartbeat).serialize(to)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
    Span::deserialize(from).map(|span| span.0)
}
