//! The broadcast of section 2.4: each subtree is handed to exactly one neighbour.
//!
//! The paper tags a message with its dimension. Here it carries the subtree itself, which is the
//! same thing in a sound cube, and still says what is meant when the receiver has moved.
//!
//! When a forwarder is silent, the sender hands on the subtrees that it would have. The cover of the
//! mirror image of each, on the sender's side, is linked with a peer in it.

use super::cube::Cube;
use super::filter::BloomFilter;
use super::message::{Occupant, Port};
use super::neighbours::{Neighbours, Route};
use super::table::Table;
use super::zone::Zone;
use crate::overlays::common::link::Job;
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::Sendable;
use crate::{Address, RequestId};
use serde::Serialize;

/// More silent peers on one way than a crash here and there explains.
const MOST_SILENT: usize = 4;
/// Hops outside the subtree that a branch is for, or half as many where gossip follows.
const MOST_DETOURS: u8 = 8;

/// How far a broadcast has got on one branch.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Branch {
    /// The subtree that the receiver is to cover, or none if it is to pass nothing on.
    scope: Option<Zone>,
    pub hops: u32,
    detours: u8,
    /// It has come by a longer way than it would have in a sound cube.
    is_late: bool,
    /// Those that have been given up on, so that nobody waits for them again.
    silent: Vec<Occupant>,
    /// The receiver's zone, as the sender knows it.
    #[serde(skip)]
    receiver: Option<Zone>,
}

/// What is being spread.
pub(crate) struct Spreading<'a, M> {
    pub request: RequestId,
    /// Counts the times that its origin has sent it out.
    pub attempt: u8,
    pub ttl: Option<u8>,
    /// Gossip will bring it to whoever is missed, so single peers are not waited for.
    pub is_gossiped: bool,
    /// Whether a subtree with this filter is worth a visit.
    pub is_wanted: &'a dyn Fn(BloomFilter) -> bool,
    pub message: &'a dyn Fn(Branch) -> M,
}

impl Branch {
    pub fn new(everything: Zone, hops: u32) -> Self {
        Self { scope: Some(everything), hops, ..Self::default() }
    }

    /// For one peer alone.
    pub fn last(hops: u32) -> Self {
        Self { hops, ..Self::default() }
    }

    /// Its hops down the tree. A copy for one peer alone has none, and so waits for the tree.
    pub fn progress(&self) -> u32 {
        self.scope.map_or(0, |_| self.hops)
    }

    fn narrowed_to(&self, scope: Zone) -> Self {
        let silent = self.silent.iter().filter(|peer| peer.zone.overlaps(scope)).copied().collect();
        Self { scope: Some(scope), detours: 0, silent, ..*self }
    }
}

impl Cube {
    /// Whether it has links to spread a message by, as even a leaver has.
    pub fn can_spread(&self) -> bool {
        self.own.is_some()
    }

    /// Passes a message on, as part of the wave in hand.
    pub fn spread<M: Sendable>(&self, branch: &Branch, cast: &Spreading<M>, port: &mut Port<M>) {
        let Some(scope) = branch.scope else { return };
        let Some(own) = &self.own else { return port.missed() };
        let forwarder = Forwarder { own, cast };
        if !own.table.me.zone.overlaps(scope) {
            let detours = branch.detours + 1;
            return forwarder.enter(
                scope,
                Branch { detours, is_late: true, ..branch.clone() },
                port,
            );
        }
        port.once(Job::of((cast.request, cast.attempt, port.cube(), scope)), |port| {
            for part in subtrees(&own.table, scope, cast.is_wanted) {
                forwarder.enter(part, branch.narrowed_to(part), port);
            }
            for mover in own.movers().iter().filter(|mover| (cast.is_wanted)(mover.filter)) {
                if let Some(message) = forwarder.for_one_peer(branch) {
                    port.branch(mover.address, message);
                }
            }
        });
    }

    /// Reaches the rest of a subtree whose forwarder did not see a message through.
    pub fn reroute<M: Sendable>(
        &self,
        mut branch: Branch,
        silent: Address,
        cast: &Spreading<M>,
        port: &mut Port<M>,
    ) {
        let (Some(own), Some(scope), Some(zone)) = (&self.own, branch.scope, branch.receiver)
        else {
            return;
        };
        branch.hops -= 1;
        Forwarder { own, cast }.go_round(Occupant { address: silent, zone }, scope, branch, port);
    }

    /// The same tree with no repair, for word that will come round again.
    pub fn fan_out<M: Sendable>(&self, scope: Zone, port: &mut Port<M>) -> Vec<(Address, Zone)> {
        let Some(own) = self.own.as_ref().filter(|own| own.table.me.zone.overlaps(scope)) else {
            return Vec::new();
        };
        let link = |part: Zone| {
            Some((own.next_hop(part.first(), &mut Route::default(), None, port)?, part))
        };
        subtrees(&own.table, scope, &|_| true).into_iter().filter_map(link).collect()
    }
}

struct Forwarder<'a, M> {
    own: &'a Neighbours,
    cast: &'a Spreading<'a, M>,
}

impl<M: Sendable> Forwarder<'_, M> {
    fn may_go_on(&self, branch: &Branch) -> bool {
        self.cast.ttl.is_none_or(|ttl| branch.hops < ttl.into())
    }

    fn for_one_peer(&self, branch: &Branch) -> Option<M> {
        (!self.cast.is_gossiped && self.may_go_on(branch))
            .then(|| (self.cast.message)(Branch::last(branch.hops + 1)))
    }

    /// Sends a branch into its subtree, or a step towards it.
    fn enter(&self, scope: Zone, branch: Branch, port: &mut Port<M>) {
        if !self.may_go_on(&branch) && !branch.is_late {
            return;
        }
        if !self.may_go_on(&branch)
            || branch.detours > MOST_DETOURS >> u8::from(self.cast.is_gossiped)
        {
            return port.missed();
        }
        let is_live = |peer: &Occupant| {
            branch.silent.iter().all(|silent| silent.address != peer.address)
                && !port.detector().is_suspect(peer.address)
        };
        let is_inside = |peer: &Occupant| peer.zone.overlaps(scope);
        let inside = self.own.all().filter(is_inside).find(is_live);
        let known = branch.silent.iter().copied().chain(self.own.all());
        let silent = known.chain(self.own.table.lately_lost()).find(is_inside);
        let next = match (inside, silent) {
            (None, Some(silent)) => return self.go_round(silent, scope, branch, port),
            (Some(_), _) => inside,
            (None, None) => self.own.table.link_towards(scope, is_live),
        };
        let others = || Vec::from_iter(self.own.all().filter(is_live));
        let choices = next.map_or_else(others, |_| Vec::new());
        match next.or_else(|| port.pick(&choices)) {
            Some(Occupant { address, zone }) => {
                let onward = Branch { hops: branch.hops + 1, receiver: Some(zone), ..branch };
                let message = (self.cast.message)(onward);
                if self.cast.is_gossiped {
                    port.branch_in_haste(address, message);
                } else {
                    port.branch(address, message);
                }
            }
            None => port.missed(),
        }
    }

    fn go_round(&self, silent: Occupant, scope: Zone, mut branch: Branch, port: &mut Port<M>) {
        let is_inside = silent.zone.overlaps(scope);
        if branch.silent.iter().all(|known| known.address != silent.address) {
            // Under heavy loss most branches fail, and ways round them would multiply.
            if self.cast.is_gossiped && branch.is_late {
                return port.missed();
            }
            port.count("detours", 1);
            match self.for_one_peer(&branch).filter(|_| is_inside) {
                Some(message) if self.own.all().any(|peer| peer.address == silent.address) => {
                    port.insist(silent.address, message);
                }
                // It has moved, or has already been taken for dead.
                Some(message) => port.branch(silent.address, message),
                None => {}
            }
            branch.silent.push(silent);
        }
        if branch.silent.len() > MOST_SILENT {
            return port.missed();
        }
        branch.is_late = true;
        if !is_inside {
            return self.enter(scope, branch, port);
        }
        let siblings = self.own.table.space.descent(silent.zone).map(|[_, other]| other);
        for part in siblings.filter(|part| scope.covers(*part)) {
            mark!(port, "a cast goes round a silent forwarder");
            self.enter(part, Branch { scope: Some(part), ..branch.clone() }, port);
        }
    }
}

/// The parts of `scope` that lie outside a peer's own zone, each with a link of its own.
fn subtrees(table: &Table, scope: Zone, wanted: &dyn Fn(BloomFilter) -> bool) -> Vec<Zone> {
    let mut parts = Vec::new();
    let siblings = table.space.descent(table.me.zone).map(|[_, other]| other);
    siblings
        .filter(|zone| scope.covers(*zone))
        .for_each(|zone| divide(table, zone, wanted, &mut parts));
    parts
}

/// Cuts a sibling subtree into the parts that each have a link: one at base 2, and at a higher
/// base one for each neighbour in the dimension.
fn divide(table: &Table, zone: Zone, wanted: &dyn Fn(BloomFilter) -> bool, parts: &mut Vec<Zone>) {
    let Some(slot) = table.towards(zone.first()) else { return };
    let is_whole = slot.cell().zone == zone || slot.link.is_some_and(|link| link.zone.covers(zone));
    match table.space.halves(zone).filter(|_| !is_whole) {
        Some(halves) => halves.into_iter().for_each(|half| divide(table, half, wanted, parts)),
        None if wanted(slot.filter()) => parts.push(zone),
        None => {}
    }
}
