//! What a user can set.

use crate::limits;
use crate::overlay::BadSetting;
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
#[derive(Clone, Debug)]
#[must_use]
pub struct Hypercube {
    pub(crate) base: u32,
    pub(crate) heartbeat: Duration,
}

impl Default for Hypercube {
    fn default() -> Self {
        Self { base: 2, heartbeat: Duration::from_secs(5) }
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

    pub(crate) fn validate(&self) -> Result<(), BadSetting> {
        limits::setting("hypercube.base", self.base, limits::BASE)?;
        limits::setting("hypercube.heartbeat", self.heartbeat, limits::HEARTBEAT)
    }
}
