//! What the hunt may draw for an overlay.

use super::promise::with_implied;
use super::{FaultKinds, Op};
use crate::FaultKind;
use crate::limits::{self, within};
use std::ops::RangeInclusive;

/// Keeps the hunt to the networks that an overlay is meant for. It does not limit what a scenario
/// gives.
///
/// ```
/// use nicecube::{Bounds, FaultKind::*};
///
/// // A fixed group, of which a majority stays.
/// let bounds = Bounds::default().peers(3..=7).faults(&[Crash, Pause, Partition]).survivors(0.51);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Bounds {
    pub(crate) peers: RangeInclusive<u32>,
    pub(crate) faults: FaultKinds,
    pub(crate) survivors: f64,
    pub(crate) is_harsh: bool,
    pub(crate) workload: Option<Demand>,
}

#[derive(Clone, Debug)]
pub(crate) struct Demand {
    pub per_heartbeat: f64,
    pub mix: Vec<(Op, f64)>,
}

impl Default for Bounds {
    fn default() -> Self {
        Self {
            peers: 3..=119,
            faults: with_implied(FaultKind::ALL),
            survivors: 0.0,
            is_harsh: false,
            workload: None,
        }
    }
}

impl Bounds {
    /// The sizes of network to draw (default 3 to 119). Shrinking goes no lower.
    pub fn peers(self, peers: RangeInclusive<u32>) -> Self {
        Self { peers, ..self }
    }

    /// The kinds of fault to draw (default all). Churn takes joins, leaves and crashes.
    pub fn faults(self, kinds: &[FaultKind]) -> Self {
        Self { faults: with_implied(kinds), ..self }
    }

    /// The share of the first peers that crashes, leaves and restarts must spare (default none).
    /// Churn spares nobody, so it is then not drawn.
    pub fn survivors(self, share: f64) -> Self {
        Self { survivors: share, ..self }
    }

    /// Now and then also draws a large store, a fault of up to 100 heartbeats, a delay of up to 40,
    /// a partition that a few peers bridge, the loss of one kind of message, and a rendezvous point
    /// that stays down.
    pub fn harsh(self) -> Self {
        Self { is_harsh: true, ..self }
    }

    /// Requests in each heartbeat, and the weight of each kind. By default, all that the overlay
    /// says it serves, equally.
    pub fn workload(self, per_heartbeat: f64, mix: &[(Op, f64)]) -> Self {
        Self { workload: Some(Demand { per_heartbeat, mix: mix.to_vec() }), ..self }
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        let (least, most) = (u64::from(*self.peers.start()), u64::from(*self.peers.end()));
        within("the most peers to draw", most, 1..=*limits::PEERS.end())?;
        within("the fewest peers to draw", least, 1..=most)?;
        within("the share of survivors", self.survivors, limits::SHARE)
    }
}
