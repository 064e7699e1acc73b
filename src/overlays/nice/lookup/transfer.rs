//! The one way in which keys move, after a join, split, merge, leave or change of range alike
//! (report, 3.4.2): a peer inserts what is no longer its own, until that is acknowledged.

use super::key::KeyCopy;
use super::pace::{BATCH_BYTES, Pace};
use super::packet::{Notice, Packet, Payload, SequenceNumber, Summary, TransferReply};
use super::repair::route_digests;
use super::route::Router;
use super::store::{Store, up_to_bytes};
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Timer;
use crate::overlays::nice::range::Range;
use crate::{Address, Time};

/// Copies in one message, unless their bytes come to more than a batch has.
pub(super) const BATCH: usize = 64;
/// Of a larger copy only the name is routed. Its holder fetches it, so that it crosses no leader's link.
const OFFERED_BYTES: usize = 512;
/// A giver with more copies to go than this names only their range.
const MOST_NAMED: usize = 8 * BATCH;
const STUCK_TICKS: u32 = 4;
/// After so many rounds in vain, a leaver most likely has nobody left to tell, and names its keys
/// without acknowledgements.
const HOPELESS_ROUNDS: u8 = 10;

/// The copies that are on their way.
struct Round {
    sent_at: Time,
    bytes: usize,
    unacknowledged: usize,
    has_progressed: bool,
}

#[derive(Default)]
pub(super) struct Transfers {
    round: Option<Round>,
    attempt: u32,
    pace: Pace,
    busy_ticks: u32,
    /// Who last took copies. A leaver's old mates may all be gone.
    taker: Option<Address>,
}

impl Transfers {
    /// After a change of view. A round that is large or has only just begun is left to end, since
    /// one change often brings on others.
    pub fn restart(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        let may_end = |round: &Round| {
            round.bytes <= BATCH_BYTES && io.now() - round.sent_at >= io.reply_timeout()
        };
        if self.round.as_ref().is_none_or(may_end) {
            self.attempt = 0;
            self.pace.start_anew();
            self.send(store, router, io);
        }
    }

    pub fn retry(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        if let Some(round) = &self.round
            && round.sent_at + self.pace.patience(self.attempt, round.bytes, io) <= io.now()
        {
            self.pace.timed_out(round.has_progressed);
            self.attempt += 1;
            self.send(store, router, io);
        }
    }

    /// Tells the new holders of keys that are slow to arrive, so that they go on waiting for them.
    pub fn tick(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        if router.membership.height() > 0 {
            self.pace.measure(io);
        }
        // What came from the disk is due before any view has changed.
        if self.round.is_none() && store.undelivered().next().is_some() {
            mark!(
                io,
                "a leaver hands over what came from its disk",
                router.membership.is_leaving()
            );
            self.restart(store, router, io);
        }
        self.retry(store, router, io);
        self.busy_ticks = if self.round.is_some() { self.busy_ticks.saturating_add(1) } else { 0 };
        if self.busy_ticks < 2 || io.detector().is_cut_off() {
            return;
        }
        let is_hopeless = router.membership.height() == 0 && self.pace.stalls() >= HOPELESS_ROUNDS;
        mark!(io, "a leaver that nobody answers asks for no acknowledgements", is_hopeless);
        let attempt = u32::from(!is_hopeless);
        let few = Vec::from_iter(store.undelivered().take(MOST_NAMED + 1));
        if few.len() <= MOST_NAMED
            && (self.busy_ticks < STUCK_TICKS || self.busy_ticks.is_multiple_of(2))
        {
            route_digests(few, SequenceNumber::NONE, attempt, router, io);
            // Names may be held up like the copies, so a giver that is stuck says it both ways.
            if self.busy_ticks < STUCK_TICKS {
                return;
            }
        }
        let replicas = router.membership.settings().replicas;
        let ids = store.undelivered().map(|copy| copy.key.global_of(copy.replica, replicas).0);
        if let Some(range) = ids.map(|id| Range::new(id, id)).reduce(Range::span) {
            let notice = Payload::Notice(Notice::HandingOver, range);
            router.dispatch(Packet::attempt(io.me(), SequenceNumber::NONE, notice, attempt), io);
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
        if moved == 0 {
            return;
        }
        self.taker = Some(by);
        self.pace.progressed();
        if let Some(round) = &mut self.round {
            (round.unacknowledged, round.has_progressed) =
                (round.unacknowledged.saturating_sub(moved), true);
            if round.unacknowledged > 0 {
                return;
            }
            self.pace.completed(io.now() - round.sent_at, io);
        }
        self.attempt = 0;
        self.send(store, router, io);
    }

    fn send(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        let (sequence, copies) = store.next_transfer(self.pace.window());
        let (bytes, unacknowledged) = (copies.iter().map(KeyCopy::bytes).sum(), copies.len());
        self.round = (unacknowledged > 0).then(|| Round {
            sent_at: io.now(),
            bytes,
            unacknowledged,
            has_progressed: false,
        });
        if copies.is_empty() {
            return;
        }
        let router =
            &router.entering_by(self.taker.filter(|taker| self.attempt == 0 && *taker != io.me()));
        // A peer in no cluster may have only the rendezvous point to turn to.
        let may_offer = router.membership.height() > 0 || self.attempt == 0;
        let is_offered = |copy: &KeyCopy| copy.bytes() > OFFERED_BYTES && may_offer;
        let (offered, routed): (Vec<_>, Vec<_>) = copies.into_iter().partition(is_offered);
        mark!(io, "only the name of a large copy is routed", !offered.is_empty());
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
        io.after(self.pace.patience(self.attempt, bytes, io), Timer::Transfers);
    }
}
