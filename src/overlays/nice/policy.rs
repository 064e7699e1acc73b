//! How ranges and local IDs are given out: as in the report, or kept even.

use super::range::{LocalId, Range};
use super::view::{Member, View};
use super::{Enhancement, Nice};

/// How far an entry's range per peer may be off its cluster's mean before ranges are spread anew,
/// at layer 1 and above it. The errors of the layers multiply, and large counts are steady, so
/// the upper bound is the tighter.
const TOLERANCE: [f64; 2] = [1.45, 1.2];
/// An entry that is so far off is evened out even while its cluster changes.
const LOPSIDED: f64 = 4.0;
/// How far an arc may exceed the mean before local IDs are spaced anew. Joiners that take the
/// middle of the widest arc stay below it until a cluster has grown by half.
const ARC_TOLERANCE: f64 = 1.55;
/// Halving can leave a crowded region without IDs to split. In both modes, ranges are spread
/// anew when an entry has fewer than this many for each peer.
const LEAST_IDS_PER_PEER: u128 = 1 << 8;

impl Nice {
    /// Gives a newcomer an unused local ID and its place on the ring.
    pub(super) fn admit(&self, view: &mut View, address: crate::Address, random: u64) {
        let mut local = match self.has(Enhancement::EvenIds) {
            false => random as u16,
            true => {
                let (width, end) = arcs(view).max().unwrap_or((0, LocalId(0)));
                end.0.wrapping_sub((width / 2) as u16)
            }
        };
        while view.members.iter().any(|member| member.local.0 == local) {
            local = local.wrapping_add(1);
        }
        view.members.push(Member::plain(address, LocalId(local)));
        view.fit();
    }

    /// The ranges of the two halves of a layer-0 cluster, which have these sizes.
    pub(super) fn halve(&self, range: Range, sizes: [usize; 2]) -> Vec<Range> {
        match self.has(Enhancement::Balance) {
            false => range.divide(&[1, 1]),
            true => range.divide(&sizes.map(|size| size as u32)),
        }
    }

    /// Evens out a view that has drifted too far. Returns whether it changed anything.
    pub(super) fn rebalance(&self, view: &mut View) -> bool {
        if view.layer == 0 {
            let mean = f64::from(LocalId::RING) / view.members.len() as f64;
            let uneven = self.has(Enhancement::EvenIds)
                && arcs(view).any(|(width, _)| f64::from(width) > ARC_TOLERANCE * mean);
            if uneven {
                space_evenly(view);
            }
            return uneven;
        }
        let mean = ids_per_peer(view.range, view.peers());
        let tolerance = TOLERANCE[usize::from(view.layer > 1)];
        let off = view.members.iter().any(|entry| {
            let starved = ids_per_peer(entry.range, entry.peers) < LEAST_IDS_PER_PEER.min(mean / 2);
            starved || self.has(Enhancement::Balance) && unevenness(entry, view) > tolerance
        });
        let before = view.members.clone();
        if off {
            view.spread();
        }
        view.members != before
    }
}

/// Whether a view is too uneven to wait until its cluster has settled.
pub(super) fn is_lopsided(view: &View) -> bool {
    view.layer > 0 && view.members.iter().any(|entry| unevenness(entry, view) > LOPSIDED)
}

fn ids_per_peer(range: Range, peers: u32) -> u128 {
    range.width() / u128::from(peers.max(1))
}

/// How many times more or fewer IDs each peer under an entry has than those of its whole cluster.
fn unevenness(entry: &Member, view: &View) -> f64 {
    let ratio = ids_per_peer(entry.range, entry.peers) as f64
        / ids_per_peer(view.range, view.peers()) as f64;
    ratio.max(ratio.recip())
}

/// The width of each member's arc, and the local ID at which it ends.
fn arcs(view: &View) -> impl Iterator<Item = (u32, LocalId)> + '_ {
    let before = view.members.iter().cycle().skip(view.members.len().saturating_sub(1));
    view.members.iter().zip(before).map(|(member, before)| {
        (u32::from(member.local.0.wrapping_sub(before.local.0).wrapping_sub(1)) + 1, member.local)
    })
}

/// Keeps the members' order and the first one's place, so that most keys stay where they are.
fn space_evenly(view: &mut View) {
    let (first, count) = (view.members[0].local.0, view.members.len() as u32);
    for (index, member) in (0..).zip(&mut view.members) {
        member.local = LocalId(first.wrapping_add((index * LocalId::RING / count) as u16));
    }
    view.fit();
}
