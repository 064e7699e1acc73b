//! A cluster as its leader last described it.

use super::range::{GlobalId, LocalId, Range};
use crate::overlays::common::memory::trim;
use crate::{Address, Time};
use nicecube_actors::engine::{prefetch, wire_size};
use serde::{Serialize, Serializer};
use smallvec::SmallVec;
use std::ops::Deref;
use std::sync::Arc;

/// Names a cluster through changes of leader. A split gives both halves new names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct ClusterId(pub u32);

/// Puts all views in one order. A peer follows the newest view that lists it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Stamp {
    pub at: Time,
    pub by: Address,
}

/// A member of a cluster. At layer 0 only `address` and `local` mean anything; above, it is the
/// entry of a cluster of the layer below, held by that cluster's leader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Member {
    pub address: Address,
    pub local: LocalId,
    /// The report's lower cluster range.
    pub range: Range,
    pub cluster: ClusterId,
    /// Peers under this entry.
    pub peers: u32,
    /// Two of them to turn to if the holder dies: one just below, and one that leads nothing.
    pub backups: Option<[Address; 2]>,
    /// For how long the view's author had missed the holder. Whoever leads next counts on from there.
    pub absent_ticks: u8,
}

impl Member {
    pub fn plain(address: Address, local: LocalId) -> Self {
        let (range, cluster) = Default::default();
        Self { address, local, range, cluster, peers: 1, backups: None, absent_ticks: 0 }
    }

    /// The holder, then the backups.
    pub fn representatives(&self) -> impl Iterator<Item = Address> + use<> {
        std::iter::once(self.address).chain(self.backups.into_iter().flatten())
    }
}

/// What the layer above must be told after a split: one entry has become two.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct SplitRecord {
    pub from: ClusterId,
    pub halves: [Member; 2],
}

/// Members are in order of local ID at layer 0. Above, they are in order of range, and their
/// ranges always tile the cluster's.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct View {
    pub layer: usize,
    pub cluster: ClusterId,
    pub stamp: Stamp,
    pub leader: Address,
    pub range: Range,
    #[serde(serialize_with = "serialize_members")]
    pub members: Vec<Member>,
    pub split: Option<Box<SplitRecord>>,
}

/// Leaves out what the receiver can tell: all that means nothing at layer 0, and above it where
/// each range ends.
fn serialize_members<S: Serializer>(members: &[Member], to: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    #[serde(untagged)]
    enum Sent {
        Peer {
            address: Address,
            local: LocalId,
        },
        Entry {
            address: Address,
            low: u64,
            cluster: ClusterId,
            peers: u32,
            backups: Option<[Address; 2]>,
            absent_ticks: u8,
        },
    }
    to.collect_seq(members.iter().map(|member| {
        let Member { address, local, range, cluster, peers, backups, absent_ticks } = *member;
        match *member == Member::plain(address, local) {
            true => Sent::Peer { address, local },
            false => Sent::Entry { address, low: range.low, cluster, peers, backups, absent_ticks },
        }
    }))
}

impl View {
    /// A cluster of one, over the whole key space.
    pub fn founded(layer: usize, cluster: ClusterId, stamp: Stamp, founder: Member) -> Self {
        let (leader, members) = (founder.address, vec![founder]);
        Self { layer, cluster, stamp, leader, range: Range::ALL, members, split: None }
    }

    pub fn member(&self, address: Address) -> Option<&Member> {
        self.members.iter().find(|member| member.address == address)
    }

    pub fn addresses(&self) -> impl Iterator<Item = Address> + Clone + '_ {
        self.members.iter().map(|member| member.address)
    }

    pub fn entry_of(&self, cluster: ClusterId) -> Option<usize> {
        self.members.iter().position(|member| member.cluster == cluster)
    }

    /// The entry of `child`, or of the cluster that it was split from, or of its leader.
    pub fn entry_for(&self, child: &View) -> Option<usize> {
        let inherited = || self.entry_of(child.split.as_ref()?.from);
        let held = || self.members.iter().position(|member| member.address == child.leader);
        self.entry_of(child.cluster).or_else(inherited).or_else(held)
    }

    /// The entry whose range holds `id`, which must be in this cluster's range.
    pub fn entry_over(&self, id: GlobalId) -> &Member {
        let after = self.members.partition_point(|member| member.range.low <= id.0);
        &self.members[after.saturating_sub(1)]
    }

    pub fn peers(&self) -> u32 {
        self.members.iter().map(|member| member.peers).sum()
    }

    /// This cluster as a member of the layer above.
    pub fn as_entry(&self) -> Member {
        let mut others = self.members.iter().filter(|member| member.address != self.leader);
        let backups = match (others.next(), others.next()) {
            (Some(first), second) => {
                let plain = first.backups.map(|[_, plain]| plain);
                Some([first.address, plain.unwrap_or(second.unwrap_or(first).address)])
            }
            (None, _) => self.members[0].backups,
        };
        let (range, cluster, peers) = (self.range, self.cluster, self.peers());
        Member {
            address: self.leader,
            local: LocalId(0),
            range,
            cluster,
            peers,
            backups,
            absent_ticks: 0,
        }
    }

    /// Restores the order of the members, and above layer 0 their tiling. Boundaries stay where
    /// they are if they can, so that few keys move.
    pub fn fit(&mut self) {
        if self.layer == 0 {
            return self.members.sort_by_key(|member| member.local);
        }
        self.members.sort_by_key(|member| member.range);
        let mut lows: Vec<u64> = self.members.iter().map(|member| member.range.low).collect();
        lows[0] = self.range.low;
        if !lows.is_sorted_by(|a, b| a < b) || lows[lows.len() - 1] > self.range.high {
            return self.spread();
        }
        for (index, member) in self.members.iter_mut().enumerate() {
            let high = lows.get(index + 1).map_or(self.range.high, |next| next - 1);
            member.range = Range::new(lows[index], high);
        }
    }

    /// Sets the entries' ranges in proportion to the peers under them.
    pub fn spread(&mut self) {
        let weights: Vec<u32> = self.members.iter().map(|member| member.peers).collect();
        for (member, range) in self.members.iter_mut().zip(self.range.divide(&weights)) {
            member.range = range;
        }
    }

    /// Removes a member. An entry's range goes to the smaller of its neighbours (report, 3.3).
    pub fn remove(&mut self, index: usize) {
        let neighbours = [index.wrapping_sub(1), index + 1];
        let there = neighbours.into_iter().filter(|at| *at < self.members.len());
        match there.min_by_key(|at| self.members[*at].range.width()) {
            Some(neighbour) => self.remove_in_favour_of(index, neighbour),
            None => self.members.clear(),
        }
    }

    /// Removes a member, and gives its range to the adjacent `neighbour`.
    pub fn remove_in_favour_of(&mut self, index: usize, neighbour: usize) {
        self.members[neighbour].range =
            self.members[neighbour].range.span(self.members[index].range);
        self.members.remove(index);
    }

    pub fn remove_address(&mut self, address: Address) {
        if let Some(index) = self.members.iter().position(|member| member.address == address) {
            self.remove(index);
        }
    }
}

impl std::fmt::Display for View {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { layer, cluster, leader, range, .. } = self;
        let members: Vec<u32> = self.addresses().map(|member| member.peer().0).collect();
        write!(
            f,
            "layer {layer} cluster {:08x} [{:016x} {:016x}] ",
            cluster.0, range.low, range.high
        )?;
        write!(f, "leader {} members {members:?}", leader.peer())
    }
}

/// A finished view, shared by the messages that carry it, with its encoded length worked out once.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct SharedView(Arc<Measured>);

#[derive(Debug, Serialize)]
#[serde(transparent)]
struct Measured {
    view: View,
    #[serde(skip)]
    size: usize,
    /// At layer 0, the members once more. A get then waits for memory once, and for less of it.
    #[serde(skip)]
    ring: SmallVec<[(LocalId, Address); 8]>,
}

impl SharedView {
    pub fn new(mut view: View) -> Self {
        trim(&mut view.members);
        let on_ring = view.members.iter().filter(|_| view.layer == 0);
        let ring = on_ring.map(|member| (member.local, member.address)).collect();
        Self(Arc::new(Measured { size: wire_size(&view), ring, view }))
    }

    /// At layer 0, the member `skip` places after the successor of `local` on the ring.
    pub fn successor(&self, local: LocalId, skip: usize) -> Address {
        let ring = &*self.0.ring;
        // Counting has no branch to mispredict, where a binary search has one at each step.
        let first = ring.iter().filter(|(member, _)| *member < local).count();
        ring[(first + skip) % ring.len()].1
    }

    pub fn prefetch(&self) {
        prefetch(&*self.0);
    }

    pub fn size(&self) -> usize {
        self.0.size
    }
}

impl Deref for SharedView {
    type Target = View;

    fn deref(&self) -> &View {
        &self.0.view
    }
}

/// The views of the clusters above some cluster, its parent first.
pub(crate) type Ancestors = Arc<[SharedView]>;
