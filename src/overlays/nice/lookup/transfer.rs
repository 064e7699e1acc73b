//! The one way in which keys move, after a join, split, merge, leave or change of range alike
//! (report, 3.4.2): a peer inserts what is no longer its own, until that is acknowledged.

use super::key::KeyCopy;
use super::packet::{Notice, Packet, Payload, SequenceNumber, Summary, TransferReply};
use super::repair::route_digests;
use super::requests::backoff;
use super::route::Router;
use super::store::{Store, up_to_bytes};
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Timer;
use crate::overlays::nice::range::Range;
use crate::{Address, Time};
use std::ops::RangeInclusive;
use std::time::Duration;

/// Copies in one message, unless their bytes come to more than the next.
pub(super) const BATCH: usize = 64;
pub(super) const BATCH_BYTES: usize = 8 << 10;
/// The bytes that a peer has on their way at once. They double after a round that was acknowledged
/// promptly, and halve after one that was not acknowledged at all, so a thin link keeps a short queue.
const FIRST_WINDOW: usize = 4 * BATCH_BYTES;
const WINDOWS: RangeInclusive<usize> = BATCH_BYTES..=4 << 20;
/// Of a larger copy only the name is routed. Its holder fetches it, so that it crosses no leader's link.
const OFFERED_BYTES: usize = 512;
/// A giver with more copies to go than this names only their range.
const MOST_NAMED: usize = 8 * BATCH;
const STUCK_TICKS: u32 = 4;
const MOST_STALLS: u8 = 2;

pub(super) struct Transfers {
    unacknowledged: usize,
    attempt: u32,
    window: usize,
    /// In this round.
    bytes: usize,
    has_progressed: bool,
    /// Rounds in a row of which nothing was acknowledged. Each doubles the time for its bytes.
    stalls: u8,
    /// Of the copies that are on their way.
    sent_at: Option<Time>,
    busy_ticks: u32,
    /// The time for a round when this peer last had mates to measure it by. A leaver has none.
    round: Duration,
    /// Who last took copies. A leaver's old mates may all be gone.
    taker: Option<Address>,
}

impl Default for Transfers {
    fn default() -> Self {
        let (unacknowledged, attempt, bytes, has_progressed, stalls, sent_at, busy_ticks) =
            Default::default();
        Self {
            unacknowledged,
            attempt,
            window: FIRST_WINDOW,
            bytes,
            has_progressed,
            stalls,
            sent_at,
            busy_ticks,
            round: Duration::ZERO,
            taker: None,
        }
    }
}

impl Transfers {
    /// After a change of view. A large round that is under way is left to end.
    pub fn restart(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        if self.sent_at.is_none() || self.bytes <= BATCH_BYTES {
            (self.attempt, self.window) = (0, FIRST_WINDOW);
            self.send(store, router, io);
        }
    }

    pub fn retry(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        if self.sent_at.is_some_and(|at| at + self.patience(io) <= io.now()) {
            // What is lost at random says nothing of the links' rates.
            if !self.has_progressed || self.window > FIRST_WINDOW {
                self.window = (self.window / 2).max(*WINDOWS.start());
            }
            self.attempt += 1;
            self.stalls = (self.stalls + u8::from(!self.has_progressed)).min(MOST_STALLS);
            self.send(store, router, io);
        }
    }

    /// Tells the new holders of keys that are slow to arrive, so that they go on waiting for them.
    pub fn tick(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        if router.membership.height() > 0 {
            self.round = backoff(0, 0, io).min(io.heartbeat() * 2);
        }
        // What came from the disk is due before any view has changed.
        if self.sent_at.is_none() && store.undelivered().next().is_some() {
            self.restart(store, router, io);
        }
        self.retry(store, router, io);
        self.busy_ticks =
            if self.sent_at.is_some() { self.busy_ticks.saturating_add(1) } else { 0 };
        if self.busy_ticks < 2 || io.detector().is_cut_off() {
            return;
        }
        let few = Vec::from_iter(store.undelivered().take(MOST_NAMED + 1));
        if few.len() <= MOST_NAMED
            && (self.busy_ticks < STUCK_TICKS || self.busy_ticks.is_multiple_of(2))
        {
            route_digests(few, SequenceNumber::NONE, 1, router, io);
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
        by: Address,
        TransferReply { sequence, taken }: TransferReply,
        store: &mut Store,
        router: &Router,
        io: &mut Io,
    ) {
        let moved =
            taken.iter().filter(|copy| store.release(&copy.key, copy.replica, sequence)).count();
        io.count("keys_moved", moved as u64);
        self.unacknowledged = self.unacknowledged.saturating_sub(moved);
        if moved > 0 {
            (self.has_progressed, self.stalls, self.taker) = (true, 0, Some(by));
        }
        if moved > 0 && self.unacknowledged == 0 {
            if self.sent_at.is_some_and(|at| io.now() - at <= backoff(0, 0, io).max(self.round)) {
                self.window = (self.window * 2).min(*WINDOWS.end());
            }
            self.attempt = 0;
            self.send(store, router, io);
        }
    }

    fn send(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        let (sequence, copies) = store.next_transfer(self.window);
        (self.unacknowledged, self.has_progressed) = (copies.len(), false);
        self.bytes = copies.iter().map(KeyCopy::bytes).sum();
        self.sent_at = (!copies.is_empty()).then(|| io.now());
        if copies.is_empty() {
            return;
        }
        let router =
            &router.entering_by(self.taker.filter(|taker| self.attempt == 0 && *taker != io.me()));
        // A peer in no cluster may have only the rendezvous point to turn to.
        let may_offer = router.membership.height() > 0 || self.attempt == 0;
        let is_offered = |copy: &KeyCopy| copy.bytes() > OFFERED_BYTES && may_offer;
        let (offered, routed): (Vec<_>, Vec<_>) = copies.into_iter().partition(is_offered);
        route_digests(
            offered.into_iter().map(Summary::from).collect(),
            sequence,
            self.attempt,
            router,
            io,
        );
        let mut rest = routed.into_iter();
        while rest.len() > 0 {
            let count =
                up_to_bytes(rest.as_slice().iter().take(BATCH).cloned(), BATCH_BYTES).count();
            let payload = Payload::Transfer(rest.by_ref().take(count).collect());
            router.dispatch(Packet::attempt(io.me(), sequence, payload, self.attempt), io);
        }
        io.after(self.patience(io), Timer::Transfers);
    }

    /// A window beyond the first has shown that the links are fast.
    fn patience(&self, io: &Io) -> Duration {
        let bytes =
            if self.window > FIRST_WINDOW { self.bytes.min(FIRST_WINDOW) } else { self.bytes };
        backoff(self.attempt, bytes << self.stalls, io).max(self.round)
    }
}
