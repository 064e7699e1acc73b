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
    pub(crate) drift: f64,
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
const REALISTIC: [FaultKind; 4] =
    [FaultKind::Bridge, FaultKind::Reboot, FaultKind::Skew, FaultKind::Bandwidth];

impl Default for Bounds {
    fn default() -> Self {
        Self {
            peers: 3..=119,
            faults: FaultKind::ALL
                .iter()
                .copied()
                .filter(|kind| !REALISTIC.contains(kind))
                .collect(),
            survivors: 0.0,
            drift: 0.01,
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

    /// The kinds of fault to draw (default all but `Bridge`, `Reboot`, `Skew` and `Bandwidth`). Churn
    /// takes `Join` with `Leave` or `Crash`. Copies that come late take `Duplication` and `Delay`, and
    /// jitter above a tenth of a heartbeat takes `Jitter` and `Delay`.
    pub fn faults(self, kinds: &[FaultKind]) -> Self {
        Self { faults: kinds.iter().copied().collect(), ..self }
    }

    /// The share of the first peers that crashes, leaves, restarts and reboots must spare (default none).
    /// Churn spares nobody, so it is then not drawn.
    pub fn survivors(self, share: f64) -> Self {
        Self { survivors: share, ..self }
    }

    /// The most by which a clock runs fast or slow where `Skew` is drawn, as a share (default 0.01).
    pub fn drift(self, most: f64) -> Self {
        Self { drift: most, ..self }
    }

    /// Now and then also draws a large store, the loss of every message of one kind, churn with
    /// lifetimes of a few heartbeats, and a rendezvous point that stays down.
    pub fn harsh(self) -> Self {
        Self { is_harsh: true, ..self }
    }

    /// Now and then also draws thin links with larger values, clocks that differ, restarts that keep
    /// their disks, loss in bursts, held messages, and a partition that a few peers bridge.
    pub fn realistic(mut self) -> Self {
        // A bridge is a kind of partition, and a reboot one of crash. Each needs the other allowed.
        let is_allowed = |kind: &FaultKind| match kind {
            FaultKind::Bridge => self.faults.contains(&FaultKind::Partition),
            FaultKind::Reboot => self.faults.contains(&FaultKind::Crash),
            _ => true,
        };
        self.faults.extend(Vec::from_iter(REALISTIC.into_iter().filter(is_allowed)));
        Self { is_realistic: true, ..self }
    }

    /// The most requests in each heartbeat, and the weight of each kind. By default, all that the
    /// overlay says it serves.
    pub fn workload(self, per_heartbeat: f64, mix: &[(Op, f64)]) -> Self {
        Self { workload: Some(Demand { per_heartbeat, mix: mix.to_vec() }), ..self }
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        let (least, most) = (u64::from(*self.peers.start()), u64::from(*self.peers.end()));
        within("the most peers to draw", most, 1..=*limits::PEERS.end())?;
        within("the fewest peers to draw", least, 1..=most)?;
        within("the most drift to draw", self.drift, limits::DRIFT)?;
        within("the share of survivors", self.survivors, limits::SHARE)
    }
}
