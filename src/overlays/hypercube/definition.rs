//! All that the hypercube tells the rest of the program about itself.

use super::{CubeState, Hypercube, Peer, picture};
use crate::limits;
use crate::overlays::common::link::OverLinks;
use crate::overlays::common::timing;
use crate::{Bounds, Definition, Dice, Error, FaultKind, Op, Overlay, PeerId, Promise, Tables};

/// Everything that a cube counts.
const COUNTERS: &[&str] = &[
    "splits",
    "joins_forwarded",
    "joins_scattered",
    "zone_merges",
    "zone_moves",
    "rebalances",
    "evictions",
    "false_evictions",
    "gap_takeovers",
    "overlaps",
    "detours",
    "cubes_founded",
    "casts_pulled",
    "messages_shed",
];

/// A calm peer sends one heartbeat on each link, and has `base - 1` links in each dimension. The
/// traffic limit is fifteen times that for a cube of six dimensions, which leaves room for the
/// twenty dimensions of a million peers.
const MESSAGES_FOR_A_SIDE: u32 = 15 * 6;
/// What a cast may cost for each peer: a dozen tries of its payload, acknowledgement and report.
const MESSAGES_FOR_A_CAST: u32 = 12 * 3;

impl Hypercube {
    /// What holds for any overlay in which each peer is in up to `cubes_per_peer` such cubes.
    pub(in crate::overlays) fn describe(
        &self,
        overlay: Overlay,
        bounds: Bounds,
        cubes_per_peer: u32,
        more_counters: &[&'static str],
    ) -> Overlay {
        use FaultKind::{Crash, Duplication, Jitter, Leave};
        let sides = (self.base.clamp(2, 256) - 1) * cubes_per_peer;
        timing::paced(
            overlay.within("hypercube.base", self.base, 2..=256),
            Self::NAME,
            self.heartbeat,
        )
        .counters(&[COUNTERS, more_counters].concat())
        .figures(&[])
        .needs_new_addresses()
        .traffic_limit(MESSAGES_FOR_A_SIDE * sides, MESSAGES_FOR_A_CAST * cubes_per_peer)
        .promise(Promise::CompleteCasts, &[Duplication, Jitter])
        .promise_through_one(Promise::CompleteCasts, &[Crash, Leave])
        .promise_through_one(Promise::Available, &[Crash, Leave])
        // Without a rendezvous point, survivors find each other only by the addresses that
        // they kept. That is promised for nine in ten going at once.
        .bounds(bounds.survivors(0.1).realistic().drift(*limits::DRIFT.end()))
    }
}

impl From<Hypercube> for Overlay {
    fn from(cube: Hypercube) -> Self {
        let paint = |views: &[(PeerId, CubeState)]| {
            picture::paint(views.iter().map(|(peer, view)| (*peer, view)))
        };
        let overlay = Self::custom::<OverLinks<Peer>>(Hypercube::NAME, cube.clone())
            .serves(&[Op::Broadcast, Op::Search, Op::Publish])
            .promise(Promise::TimeToLive, FaultKind::ALL)
            .picture(picture::TITLE, picture::NOTE, paint);
        cube.describe(
            overlay,
            Bounds::default().workload(0.5, &[(Op::Broadcast, 3.0), (Op::Search, 1.0)]),
            1,
            &[],
        )
    }
}

impl Definition for Hypercube {
    const NAME: &str = "hypercube";

    fn overlay(&self, _: &Tables) -> Result<Overlay, Error> {
        Ok(self.clone().into())
    }

    fn draw(&self, dice: &mut Dice) -> Self {
        self.clone().base(dice.one_of(&[2, 2, 2, 3, 4, 5]))
    }
}
