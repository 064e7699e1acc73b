//! Sets of the places that copies can have.
//!
//! A copy's place has three coordinates: which replica it is, its global ID, and its key's local ID.
//! A view of a layer-0 cluster gives each member a *share* of these places. When views change, peers
//! work out here which places have changed hands, whether or not any key is there yet.

use super::key::{Key, Replica, Replicas};
use crate::Address;
use crate::overlays::nice::range::{GlobalId, Range};
use crate::overlays::nice::view::View;
use serde::Serialize;
use smallvec::{SmallVec, smallvec};

/// Every combination of some replicas, a range of global IDs and a range of local IDs.
#[derive(Clone, Copy, Serialize)]
struct Block {
    replicas: Replicas,
    global: Range,
    local: Range,
}

/// A set of places, as blocks that do not overlap.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Area(Vec<Block>);

/// For working, without the heap as a rule.
type Blocks = SmallVec<[Block; 8]>;

const RING: Range = Range::new(0, u16::MAX as u64);

impl Block {
    fn intersection(self, other: Self) -> Option<Self> {
        let replicas = self.replicas.without(self.replicas.without(other.replicas));
        let (global, local) = (self.global.within(other.global)?, self.local.within(other.local)?);
        (!replicas.is_empty()).then_some(Self { replicas, global, local })
    }

    /// Adds to `rest` what is left of this block without the other.
    fn subtract(self, other: Self, rest: &mut Blocks) {
        let Some(common) = self.intersection(other) else { return rest.push(self) };
        let replicas = self.replicas.without(common.replicas);
        rest.extend((!replicas.is_empty()).then_some(Self { replicas, ..self }));
        let beside = self.global.around(common.global);
        rest.extend(beside.map(|global| Self { global, local: self.local, ..common }));
        rest.extend(self.local.around(common.local).map(|local| Self { local, ..common }));
    }

    /// The two as one block, if they differ in only one coordinate and leave no gap in it.
    fn joined(self, other: Self) -> Option<Self> {
        let touch = |a: Range, b: Range| a.span(b).width() == a.width() + b.width();
        match (
            self.replicas == other.replicas,
            self.global == other.global,
            self.local == other.local,
        ) {
            (_, true, true) => Some(Self { replicas: self.replicas.union(other.replicas), ..self }),
            (true, false, true) if touch(self.global, other.global) => {
                Some(Self { global: self.global.span(other.global), ..self })
            }
            (true, true, false) if touch(self.local, other.local) => {
                Some(Self { local: self.local.span(other.local), ..self })
            }
            _ => None,
        }
    }
}

impl Area {
    /// Every place whose global ID is in a range.
    pub fn over(global: Range) -> Self {
        Self(vec![Block { replicas: Replicas::EVERY, global, local: RING }])
    }

    /// The places that [`Key::holder`] gives to one member of a layer-0 cluster.
    pub fn share(view: &View, member: Address, replicas: u8) -> Self {
        let mut share = Self::default();
        let Some(index) = view.addresses().position(|address| address == member) else {
            return share;
        };
        let size = view.members.len();
        for (replicas, global, rank) in ranks(view.range, replicas) {
            // A copy of that rank is so many members after the successor of its local ID.
            for local in arc(view, (index + size - rank % size) % size) {
                share.push(Block { replicas, global, local });
            }
        }
        share
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A bound on its encoded length, without encoding it.
    pub fn most_bytes(&self) -> usize {
        size_of_val(&*self.0)
    }

    pub fn has(&self, key: &Key, replica: Replica, replicas: u8) -> bool {
        self.0.iter().any(|block| {
            block.replicas.has(replica)
                && block.global.contains(key.global_of(replica, replicas))
                && (block.local.low..=block.local.high).contains(&key.local.0.into())
        })
    }

    /// Whether any of its places has a global ID in a range.
    pub fn overlaps(&self, global: Range) -> bool {
        self.0.iter().any(|block| block.global.within(global).is_some())
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let pairs = self.0.iter().flat_map(|own| other.0.iter().map(move |theirs| (own, theirs)));
        Self::of(pairs.filter_map(|(own, theirs)| own.intersection(*theirs)))
    }

    pub fn without(&self, other: &Self) -> Self {
        let (mut blocks, mut rest) = (Blocks::from_slice(&self.0), Blocks::new());
        for theirs in &other.0 {
            for own in blocks.drain(..) {
                own.subtract(*theirs, &mut rest);
            }
            std::mem::swap(&mut blocks, &mut rest);
        }
        Self::of(blocks)
    }

    pub fn union(&self, other: &Self) -> Self {
        Self::of(self.0.iter().copied().chain(other.without(self).0))
    }

    /// One of its global IDs, drawn by `random`.
    pub fn any_id(&self, random: u64) -> Option<GlobalId> {
        let Block { global, .. } = self.0.get((random >> 32) as usize % self.0.len().max(1))?;
        Some(GlobalId(global.low + ((global.width() * u128::from(random as u32)) >> 32) as u64))
    }

    fn of(blocks: impl IntoIterator<Item = Block>) -> Self {
        let mut area = Self::default();
        blocks.into_iter().for_each(|block| area.push(block));
        area
    }

    /// Adds a block that overlaps none of the others, and joins it with those that it can.
    fn push(&mut self, mut block: Block) {
        debug_assert!(self.0.iter().all(|other| other.intersection(block).is_none()));
        while let Some((at, joined)) =
            self.0.iter().enumerate().find_map(|(at, other)| Some((at, other.joined(block)?)))
        {
            self.0.swap_remove(at);
            block = joined;
        }
        self.0.push(block);
    }
}

/// Cuts a cluster's range into parts in which some replicas have one rank. A copy's *rank* is the
/// number of its key's earlier replicas that fall in the same cluster.
fn ranks(range: Range, replicas: u8) -> SmallVec<[(Replicas, Range, usize); 1]> {
    if range.width() * u128::from(replicas) <= 1 << 63 {
        return smallvec![(Replica::all(replicas).collect(), range, 0)];
    }
    let mut parts = SmallVec::new();
    for replica in Replica::all(replicas) {
        let distance =
            |earlier: Replica| replica.offset(replicas).wrapping_sub(earlier.offset(replicas));
        let with_earlier =
            Replica::all(replica.0).flat_map(|earlier| range.shifted(distance(earlier)));
        let with_earlier = Vec::from_iter(with_earlier.filter_map(|part| part.within(range)));
        let edges = with_earlier.iter().flat_map(|part| [Some(part.low), part.high.checked_add(1)]);
        let mut lows = Vec::from_iter(edges.flatten().filter(|low| *low <= range.high));
        lows.push(range.low);
        lows.sort_unstable();
        lows.dedup();
        for (at, low) in lows.iter().enumerate() {
            let high = lows.get(at + 1).map_or(range.high, |next| next - 1);
            let rank = with_earlier.iter().filter(|part| part.contains(GlobalId(*low))).count();
            parts.push((Replicas::default().with(replica), Range::new(*low, high), rank));
        }
    }
    parts
}

/// The local IDs whose successor is the member at `index`. The first member's wrap round the ring.
fn arc(view: &View, index: usize) -> impl Iterator<Item = Range> + use<> {
    let local = |index: usize| u64::from(view.members[index].local.0);
    let parts = match index.checked_sub(1) {
        Some(before) => [Some(Range::new(local(before) + 1, local(index))), None],
        None => [
            Some(Range::new(0, local(0))),
            Some(Range::new(local(view.members.len() - 1) + 1, RING.high)),
        ],
    };
    parts.into_iter().flatten().filter(|part| part.low <= part.high)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::overlays::nice::range::LocalId;
    use crate::overlays::nice::view::{ClusterId, Member, SharedView, Stamp};
    use crate::{PeerId, Time};
    use proptest::prelude::*;

    /// Of a cluster whose members are the first peers.
    fn any_view() -> impl Strategy<Value = SharedView> {
        let ends = || prop_oneof![Just(0), Just(u64::MAX), any::<u64>()];
        let locals = prop::collection::btree_set(prop_oneof![Just(u16::MAX), any::<u16>()], 1..6);
        (ends(), ends(), locals).prop_map(|(one, other, locals)| {
            let member =
                |(peer, local)| Member::plain(Address::new(PeerId(peer), 0), LocalId(local));
            let members = Vec::from_iter((0..).zip(locals).map(member));
            let stamp = Stamp { at: Time::ZERO, by: Address::RENDEZVOUS };
            let founded = View::founded(0, ClusterId(0), stamp, members[0]);
            let range = Range::new(one.min(other), one.max(other));
            SharedView::new(View { range, members, ..founded })
        })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn areas_agree_with_the_holders_of_keys(
            views in [any_view(), any_view()],
            peer in 0..3u32,
            replicas in 1..=7u8,
            ids in prop::collection::vec(any::<(u64, u16)>(), 30),
        ) {
            let member = Address::new(PeerId(peer), 0);
            let [old, new] = views.each_ref().map(|view| Area::share(view, member, replicas));
            let areas = [old.without(&new), old.intersection(&new), old.union(&new), old];
            for (global, local) in ids {
                let key = Key { global: GlobalId(global), local: LocalId(local), name: "".into() };
                for replica in Replica::all(replicas) {
                    let holds = |view| key.holder(replica, replicas, view) == Some(member);
                    let [was, is] = views.each_ref().map(holds);
                    let found = areas.each_ref().map(|area| area.has(&key, replica, replicas));
                    prop_assert_eq!(found, [was && !is, was && is, was || is, was]);
                }
            }
        }
    }
}
