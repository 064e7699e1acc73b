//! All that NICE tells the rest of the program about itself.

use super::range::Range;
use super::{Enhancement, Mode, Nice, NiceState, Node, Read, SplitRule, linearizable, picture};
use crate::limits;
use crate::overlays::common::checking::view_of;
use crate::overlays::common::link::OverLinks;
use crate::overlays::common::timing;
use crate::{Bounds, Definition, Dice, Error, FaultKind, Op, Overlay, PeerId, Promise, Tables};

/// What NICE counts with either store.
const COUNTERS: &[&str] = &[
    "splits",
    "merges_adjacent",
    "merges_distant",
    "merges_upper",
    "leader_changes",
    "keys_moved",
    "rebalances",
    "joins_deferred",
    "evictions",
    "false_evictions",
    "takeovers",
    "gap_takeovers",
    "overlaps",
    "isolations",
    "messages_shed",
    "revivals",
    "rejoins",
    "hierarchies_merged",
    "casts_pulled",
];
const LOOKUP_COUNTERS: &[&str] =
    &["copies_rebuilt", "custody_assumed", "transfers_shed", "writes_repeated", "hedges"];
const SHARD_COUNTERS: &[&str] = &["reconfigurations", "shards_divided", "write_backs"];

impl From<Nice> for Overlay {
    fn from(nice: Nice) -> Self {
        use FaultKind::{
            Bandwidth, Bridge, Crash, Duplication, Jitter, Join, Leave, Restart, Skew,
        };
        // Where no holder has both of two writes, as across a partition, only clocks order them.
        let true_clocks =
            Vec::from_iter(FaultKind::ALL.iter().copied().filter(|kind| *kind != Skew));
        let mix = [(Op::Get, 40.0), (Op::Put, 40.0), (Op::Delete, 19.0), (Op::Broadcast, 1.0)];
        let overlay = Self::custom::<OverLinks<Node>>(Nice::NAME, nice.clone())
            .within("nice.k", nice.k, 2..=32)
            .within("nice.replicas", nice.replicas, Nice::REPLICAS)
            .serves(&mix.map(|(op, _)| op))
            .counters(
                &[COUNTERS, if nice.linearizable { SHARD_COUNTERS } else { LOOKUP_COUNTERS }]
                    .concat(),
            )
            .figures(&[])
            .needs_new_addresses()
            .promise(Promise::Durability, &true_clocks)
            .promise_also(
                Promise::Durability,
                &[Skew, Join, Leave, Crash, Restart, Duplication, Jitter, Bandwidth],
            )
            .promise(Promise::WriteOrder, &true_clocks)
            .promise(Promise::NoLoneWrites, FaultKind::ALL)
            .promise(Promise::CompleteCasts, &[Duplication, Jitter])
            .promise_through_one(Promise::CompleteCasts, &[Crash, Leave, Bridge])
            .promise_through_one(Promise::Available, &[Leave, Bridge])
            .bounds(
                Bounds::default()
                    .workload(10.0, &mix)
                    .harsh()
                    .realistic()
                    .drift(*limits::DRIFT.end()),
            )
            // Fifteen times 2k heartbeats and four probes, which is more than a calm peer sends, and a dozen tries for each copy.
            .traffic_limit(15 * (2 * nice.k.min(32) as u32 + 4), 200 * u32::from(nice.replicas))
            .group("leaders", leaders)
            .group("top", top)
            .group_of("cluster", cluster)
            .picture(picture::TITLE, picture::NOTE, picture::paint);
        let overlay = match nice.read {
            _ if nice.linearizable => overlay
                .promise(Promise::Linearizable, FaultKind::ALL)
                .promise(Promise::FreshReads, FaultKind::ALL)
                .promise(Promise::Durability, FaultKind::ALL)
                .out_of_reach(linearizable::out_of_reach),
            Read::Quorum => overlay
                .promise(Promise::FreshReads, &[Join, Leave, Duplication, Skew])
                .promise_through_one(Promise::FreshReads, &[Bridge]),
            Read::Nearest => overlay,
        };
        timing::paced(overlay, Nice::NAME, nice.heartbeat)
    }
}

impl Definition for Nice {
    const NAME: &str = "nice";

    fn overlay(&self, _: &Tables) -> Result<Overlay, Error> {
        Ok(self.clone().into())
    }

    fn draw(&self, dice: &mut Dice) -> Self {
        let mut drawn = self
            .clone()
            .k(dice.one_of(&[2, 2, 3, 3, 4]))
            .replicas(dice.one_of(&[1, 2, 3, 3, 3, 5]))
            .mode(dice.one_of(&[Mode::Tuned, Mode::Paper]))
            .read(dice.one_of(&[Read::Nearest, Read::Quorum]))
            .cache(dice.chance(0.7));
        // Most users keep to a mode, so most seeds do.
        if dice.chance(0.2) {
            drawn = drawn.split(dice.one_of(&[SplitRule::Corrected, SplitRule::Original]));
            for enhancement in <Enhancement as strum::VariantArray>::VARIANTS {
                drawn = drawn.enhancement(*enhancement, dice.chance(0.5));
            }
        }
        drawn
    }
}

type Views = [(PeerId, NiceState)];

/// Of the layer-0 clusters.
fn leaders(views: &Views) -> Vec<PeerId> {
    let leads = |(peer, view): &&(PeerId, NiceState)| {
        view.layers.first().is_some_and(|own| own.leader == *peer)
    };
    views.iter().filter(leads).map(|(peer, _)| *peer).collect()
}

/// The highest cluster that covers every key. After its crash there is none until it is repaired.
fn top(views: &Views) -> Vec<PeerId> {
    let covers_all = |(_, view): &&(PeerId, NiceState)| {
        view.layers.last().is_some_and(|own| own.range == Range::ALL)
    };
    let members = views.iter().filter(covers_all);
    let height = members.clone().map(|(_, view)| view.layers.len()).max();
    members.filter(|(_, view)| Some(view.layers.len()) == height).map(|(peer, _)| *peer).collect()
}

/// At layer 0, as that member sees it.
fn cluster(views: &Views, member: PeerId) -> Vec<PeerId> {
    let own = view_of(views, member).and_then(|view| view.layers.first());
    own.map(|own| own.members.clone()).unwrap_or_default()
}
