//! The one way in which keys move, after a join, split, merge, leave or change of range alike
//! (report, 3.4.2): a peer inserts what is no longer its own, until that is acknowledged.

use super::packet::{Notice, Packet, Payload, TransferReply};
use super::repair::route_digests;
use super::requests::backoff;
use super::route::Router;
use super::store::Store;
use crate::Time;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Timer;
use crate::overlays::nice::range::Range;

/// Copies in one message.
pub(super) const BATCH: usize = 64;
/// Copies that a peer has on their way at once, at first. It doubles while all are acknowledged.
const WINDOW: usize = 32 * BATCH;
const MOST_DOUBLINGS: u8 = 5;
/// A giver with more copies to go than this names only their range.
const MOST_NAMED: usize = 8 * BATCH;
const STUCK_TICKS: u8 = 4;

#[derive(Default)]
pub(super) struct Transfers {
    unacknowledged: usize,
    attempt: u32,
    doublings: u8,
    /// Of the copies that are on their way.
    sent_at: Option<Time>,
    busy_ticks: u8,
}

impl Transfers {
    pub fn restart(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        (self.attempt, self.doublings) = (0, 0);
        self.send(store, router, io);
    }

    pub fn retry(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        if self.sent_at.is_some_and(|at| at + backoff(self.attempt, io) <= io.now()) {
            (self.attempt, self.doublings) = (self.attempt + 1, 0);
            self.send(store, router, io);
        }
    }

    /// Tells the new holders of keys that are slow to arrive, so that they go on waiting for them.
    pub fn tick(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        self.retry(store, router, io);
        self.busy_ticks =
            if self.sent_at.is_some() { self.busy_ticks.saturating_add(1) } else { 0 };
        if self.busy_ticks < 2 || io.detector().is_cut_off() {
            return;
        }
        let few = Vec::from_iter(store.undelivered().take(MOST_NAMED + 1));
        if few.len() <= MOST_NAMED {
            route_digests(few, 1, router, io);
            // Names may be held up like the copies, so a giver that is stuck says it both ways.
            if self.busy_ticks < STUCK_TICKS {
                return;
            }
        }
        let replicas = router.membership.settings().replicas;
        let ids = store.undelivered().map(|copy| copy.key.global_of(copy.replica, replicas).0);
        if let Some(range) = ids.map(|id| Range::new(id, id)).reduce(Range::span) {
            Notice::HandingOver.send(io.me(), range, router, io);
        }
    }

    pub fn acknowledged(
        &mut self,
        TransferReply { sequence, taken }: TransferReply,
        store: &mut Store,
        router: &Router,
        io: &mut Io,
    ) {
        let moved =
            taken.iter().filter(|copy| store.release(&copy.key, copy.replica, sequence)).count();
        io.count("keys_moved", moved as u64);
        self.unacknowledged = self.unacknowledged.saturating_sub(moved);
        if moved > 0 && self.unacknowledged == 0 {
            (self.attempt, self.doublings) = (0, MOST_DOUBLINGS.min(self.doublings + 1));
            self.send(store, router, io);
        }
    }

    fn send(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        let (sequence, copies) = store.next_transfer(WINDOW << self.doublings);
        self.unacknowledged = copies.len();
        self.sent_at = (!copies.is_empty()).then(|| io.now());
        if copies.is_empty() {
            return;
        }
        for batch in copies.chunks(BATCH) {
            let payload = Payload::Transfer(batch.to_vec());
            router.dispatch(Packet::attempt(io.me(), sequence, payload, self.attempt), io);
        }
        io.after(backoff(self.attempt, io), Timer::Transfers);
    }
}
