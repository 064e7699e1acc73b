//! What the hunt may draw for an overlay.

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
    pub(crate) is_realistic: bool,
    pub(crate) workload: Option<Demand>,
}

#[derive(Clone, Debug)]
pub(crate) struct Demand {
    pub per_heartbeat: f64,
    pub mix: Vec<(Op, f64)>,
}

/// The kinds of fault that an overlay must ask for.
const REALISTIC: [FaultKind; 3] = [FaultKind::Reboot, FaultKind::Skew, FaultKind::Bandwidth];

fn drawable<'a>(kinds: impl IntoIterator<Item = &'a FaultKind>) -> FaultKinds {
    let mut kinds = FaultKinds::from_iter(kinds.into_iter().copied());
    kinds.extend(kinds.contains(&FaultKind::Partition).then_some(FaultKind::Bridge));
    kinds
}

impl Default for Bounds {
    fn default() -> Self {
        Self {
            peers: 3..=119,
            faults: drawable(FaultKind::ALL.iter().filter(|kind| !REALISTIC.contains(kind))),
            survivors: 0.0,
            is_harsh: false,
            is_realistic: false,
            workload: None,
        }
    }
}

impl Bounds {
    /// The sizes of network to draw (default 3 to 119). Shrinking goes no lower.
    pub fn peers(self, peers: RangeInclusive<u32>) -> Self {
        Self { peers, ..self }
    }

    /// The kinds of fault to draw (default all but `Reboot`, `Skew` and `Bandwidth`). Churn takes joins, leaves and crashes.
    pub fn faults(self, kinds: &[FaultKind]) -> Self {
        Self { faults: drawable(kinds), ..self }
    }

    /// The share of the first peers that crashes, leaves and restarts must spare (default none).
    /// Churn spares nobody, so it is then not drawn.
    pub fn survivors(self, share: f64) -> Self {
        Self { survivors: share, ..self }
    }

    /// Now and then also draws a large store, a fault of up to 100 heartbeats, a delay of up to 40,
    /// the loss of one kind of message, and a rendezvous point that stays down.
    pub fn harsh(self) -> Self {
        Self { is_harsh: true, ..self }
    }

    /// Now and then also draws thin links with larger values, clocks that differ, restarts that keep
    /// their disks, loss in bursts, held messages, and a partition that a few peers bridge.
    pub fn realistic(mut self) -> Self {
        self.faults.extend(REALISTIC);
        Self { is_realistic: true, ..self }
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
