//! What a user can set.

use crate::overlays::common::timing;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// Settings of the HyperCuP overlay.
///
/// ```
/// use nicecube::{Cluster, Hypercube};
///
/// let mut cluster = Cluster::builder().overlay(Hypercube::default().base(3)).peers(30).build()?;
/// assert_eq!(cluster.broadcast(5, "hello")?.messages, 29);
/// # Ok::<(), nicecube::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[must_use]
pub struct Hypercube {
    pub(crate) base: u32,
    #[serde(with = "timing")]
    pub(crate) heartbeat: Duration,
}

impl Default for Hypercube {
    fn default() -> Self {
        Self { base: 2, heartbeat: timing::DEFAULT_HEARTBEAT }
    }
}

impl Hypercube {
    /// Positions along each dimension (default 2). A larger base gives fewer hops and more links.
    pub fn base(self, base: u32) -> Self {
        Self { base, ..self }
    }

    /// The period that all timeouts follow (default 5 s). Keep it above twice the longest round trip.
    pub fn heartbeat(self, heartbeat: Duration) -> Self {
        Self { heartbeat, ..self }
    }
}
