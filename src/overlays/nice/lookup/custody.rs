//! Which places a peer can answer for.
//!
//! A view makes a peer the holder of some [places](super::area), but their copies are still with
//! the peer that held them before. So each place also has a *custodian*, which has every write that
//! was acknowledged there. Custody passes on the giver's word, in the same message as the copies,
//! and the giver stops answering for a place before it sends that word.
//!
//! While peers only join and leave, a place therefore never has two custodians. A quorum of
//! custodians that answers a get then meets every quorum that acknowledged a put.
//!
//! A giver may also crash or be cut off. A holder that has heard of no giver for a while takes
//! custody by itself. Two custodians are then possible, until their views agree again.

use super::area::Area;
use super::key::{Key, Replica};
use crate::Address;
use crate::overlays::common::transport::DEAD_AFTER_HEARTBEATS;
use crate::overlays::nice::view::SharedView;
use thin_vec::ThinVec;

/// How long a holder waits for a silent giver. By then that one has been evicted, and the other
/// replicas have been asked for its keys.
pub(super) const PATIENCE_TICKS: u8 = DEAD_AFTER_HEARTBEATS + 2;

/// Places that this peer holds, and whose giver has not had its last word.
struct Awaited {
    area: Area,
    ticks_left: u8,
}

/// It has custody of its share but for what is `awaited`, and of the `surplus`.
pub(super) struct Custody {
    me: Address,
    replicas: u8,
    view: Option<SharedView>,
    awaited: ThinVec<Awaited>,
    /// Places outside its share, which it has yet to hand over.
    surplus: Area,
}

impl Custody {
    pub fn new(me: Address, replicas: u8) -> Self {
        Self { me, replicas, view: None, awaited: ThinVec::new(), surplus: Area::default() }
    }

    /// This peer founds the very first hierarchy, so nobody else can have custody of anything.
    pub fn found_first(&mut self, view: &SharedView) {
        if self.view.is_none() {
            self.surplus = Area::share(view, self.me, self.replicas);
        }
    }

    /// Takes note of this peer's layer-0 view. Returns whether it has changed.
    pub fn follow(&mut self, view: Option<&SharedView>) -> bool {
        if view.map(|view| view.stamp) == self.view.as_ref().map(|view| view.stamp) {
            return false;
        }
        let before = self.share();
        let held = self.of_share(&before).union(&self.surplus);
        self.view = view.cloned();
        let share = self.share();
        self.keep_awaiting(|area| area.intersection(&share));
        let area = share.without(&before).without(&held);
        self.awaited
            .extend((!area.is_empty()).then_some(Awaited { area, ticks_left: PATIENCE_TICKS }));
        self.surplus = held.without(&share);
        true
    }

    /// Whether this peer is the holder and the custodian of a copy.
    pub fn covers(&self, key: &Key, replica: Replica) -> bool {
        let holder = self.view.as_ref().and_then(|view| key.holder(replica, self.replicas, view));
        holder == Some(self.me)
            && !self.awaited.iter().any(|awaited| awaited.area.has(key, replica, self.replicas))
    }

    pub fn surplus(&self) -> &Area {
        &self.surplus
    }

    /// Gives up custody of the surplus within an area, and returns what that was.
    pub fn cede(&mut self, within: &Area) -> Area {
        let ceded = self.surplus.intersection(within);
        if !ceded.is_empty() {
            self.surplus = self.surplus.without(within);
        }
        ceded
    }

    /// Gives up the surplus without a word. Its holders have custody already, or will take it.
    pub fn abandon_surplus(&mut self) {
        self.surplus = Area::default();
    }

    /// Takes custody on a giver's word. Returns whether it had some of those places already.
    pub fn receive(&mut self, given: &Area) -> bool {
        if given.is_empty() {
            return false;
        }
        let share = self.share();
        let had_some = !self.of_share(&share).intersection(given).is_empty();
        self.keep_awaiting(|area| area.without(given));
        self.surplus = self.surplus.union(&given.without(&share));
        had_some
    }

    /// Some giver is alive, and still has keys for this cluster.
    pub fn extend_patience(&mut self) {
        self.awaited.iter_mut().for_each(|awaited| awaited.ticks_left = PATIENCE_TICKS);
    }

    /// Counts a heartbeat in which word of a giver could have come. Returns whether that has made it
    /// take custody of anything.
    pub fn tick(&mut self) -> bool {
        let before = self.awaited.len();
        self.awaited.retain_mut(|awaited| {
            awaited.ticks_left -= 1;
            awaited.ticks_left > 0
        });
        self.awaited.shrink_to_fit();
        self.awaited.len() < before
    }

    fn share(&self) -> Area {
        let share = |view: &SharedView| Area::share(view, self.me, self.replicas);
        self.view.as_ref().map(share).unwrap_or_default()
    }

    /// The part of this peer's share that it has custody of.
    fn of_share(&self, share: &Area) -> Area {
        self.awaited.iter().fold(share.clone(), |rest, awaited| rest.without(&awaited.area))
    }

    fn keep_awaiting(&mut self, part: impl Fn(&Area) -> Area) {
        self.awaited.retain_mut(|awaited| {
            awaited.area = part(&awaited.area);
            !awaited.area.is_empty()
        });
    }
}
