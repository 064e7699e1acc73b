//! The one way in which keys move, after a join, split, merge, leave or change of range alike
//! (report, 3.4.2): a peer inserts what is no longer its own, until that is acknowledged.
//!
//! The copies go in *rounds*, and the transport paces each. The next round begins when all of this
//! one is acknowledged, or when the transport has sent it and nothing more has come back for long.
//! So a slow link makes a hand-over slow, and does not make the giver repeat itself.

use super::key::KeyCopy;
use super::packet::{Notice, Packet, Payload, SequenceNumber, Summary, TransferReply};
use super::repair::route_digests;
use super::route::Router;
use super::store::{Store, up_to_bytes};
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::{
    Connectivity, FRAGMENT_BYTES, SMALL_BYTES, request_backoff,
};
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Timer;
use crate::overlays::nice::range::Range;
use crate::{Address, Time};

/// The names of copies in one digest.
pub(super) const BATCH: usize = 64;
/// Of the copies in one message.
const BATCH_BYTES: usize = 8 * FRAGMENT_BYTES;
/// The size of a round, in windows of the transport. It must fill the window for that to grow.
const WINDOWS_IN_A_ROUND: usize = 8;
/// The links that a round is given the time to cross, each at this peer's own rate.
const LINKS_ON_A_ROUTE: usize = 2;
/// A giver with more copies to go than this names only their range.
const MOST_NAMED: usize = 8 * BATCH;
const STUCK_TICKS: u32 = 4;
/// After so many rounds in vain, a leaver most likely has nobody left to tell, and names its keys
/// without acknowledgements.
const HOPELESS_ROUNDS: u8 = 10;

/// The copies that are on their way.
struct Round {
    sequence: SequenceNumber,
    /// When the transport was last seen sending it, or a part of it was acknowledged.
    moved_at: Time,
    bytes: usize,
    unacknowledged: usize,
}

#[derive(Default)]
pub(super) struct Transfers {
    round: Option<Round>,
    attempt: u32,
    /// The rounds that have timed out since any copy was acknowledged.
    rounds_in_vain: u8,
    busy_ticks: u32,
    /// Who last took copies. A leaver's old mates may all be gone.
    taker: Option<Address>,
}

/// Cuts copies into the lots that each go in one message.
pub(super) fn batches(copies: Vec<KeyCopy>) -> impl Iterator<Item = Vec<KeyCopy>> {
    let mut rest = copies.into_iter();
    std::iter::from_fn(move || {
        let count = up_to_bytes(rest.as_slice().iter().cloned(), BATCH_BYTES).count();
        (count > 0).then(|| rest.by_ref().take(count).collect())
    })
}

impl Round {
    /// Whether this peer's transport is still sending a part of it.
    fn is_going_out(&self, io: &Io) -> bool {
        let packets = io.outgoing().filter(|it| it.is_moving).filter_map(|it| it.message.packet());
        packets.into_iter().any(|packet| {
            matches!(packet.payload, Payload::Transfer(_) | Payload::Digest(_))
                && (packet.origin, packet.sequence) == (io.me(), self.sequence)
        })
    }

    fn overdue_at(&self, attempt: u32, io: &Io) -> Time {
        let for_the_bytes = io.transport().time_to_send(self.bytes * LINKS_ON_A_ROUTE);
        let for_the_route = request_backoff(io.reply_timeout(), attempt, io.heartbeat());
        self.moved_at + for_the_route + for_the_bytes.min(io.heartbeat() * STUCK_TICKS)
    }
}

impl Transfers {
    /// After a change of view. A round that is large or has only just begun is left to end, since
    /// one change often brings on others.
    pub fn restart(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        let may_end = |round: &Round| {
            round.bytes <= BATCH_BYTES
                && io.now() - round.moved_at >= io.reply_timeout()
                && !round.is_going_out(io)
        };
        if self.round.as_ref().is_none_or(may_end) {
            self.attempt = 0;
            self.send(store, router, io);
        }
    }

    /// Begins another round, if this one is overdue.
    pub fn retry(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        let Some(round) = &mut self.round else { return };
        if round.is_going_out(io) {
            round.moved_at = io.now();
        } else if round.overdue_at(self.attempt, io) <= io.now() {
            self.rounds_in_vain = self.rounds_in_vain.saturating_add(1);
            self.attempt += 1;
            self.send(store, router, io);
        }
    }

    /// Tells the new holders of keys that are slow to arrive, so that they go on waiting for them.
    pub fn tick(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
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
        if self.busy_ticks < 2 || io.connectivity() == Connectivity::Isolated {
            return;
        }
        let is_hopeless = router.membership.height() == 0 && self.rounds_in_vain >= HOPELESS_ROUNDS;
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
        self.rounds_in_vain = 0;
        if let Some(round) = &mut self.round {
            round.unacknowledged = round.unacknowledged.saturating_sub(moved);
            round.moved_at = io.now();
            if round.unacknowledged > 0 {
                return self.set_timer(io);
            }
        }
        self.attempt = 0;
        self.send(store, router, io);
    }

    fn send(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        let (sequence, copies) = store.next_transfer(io.transport().window() * WINDOWS_IN_A_ROUND);
        let (bytes, unacknowledged) = (copies.iter().map(KeyCopy::bytes).sum(), copies.len());
        self.round = (unacknowledged > 0).then(|| Round {
            sequence,
            moved_at: io.now(),
            bytes,
            unacknowledged,
        });
        if copies.is_empty() {
            return;
        }
        let router =
            &router.entering_by(self.taker.filter(|taker| self.attempt == 0 && *taker != io.me()));
        // A peer in no cluster may have only the rendezvous point to turn to.
        let may_offer = router.membership.height() > 0 || self.attempt == 0;
        // Of a large copy only the name is routed. Its holder fetches it, so that it crosses no
        // leader's link.
        let is_offered = |copy: &KeyCopy| copy.bytes() > SMALL_BYTES && may_offer;
        let (offered, mut routed): (Vec<_>, Vec<_>) = copies.into_iter().partition(is_offered);
        mark!(io, "only the name of a large copy is routed", !offered.is_empty());
        route_digests(
            offered.into_iter().map(Summary::from).collect(),
            sequence,
            self.attempt,
            router,
            io,
        );
        // Copies for one cluster then travel together, and a batch is seldom split on its way.
        let replicas = router.membership.settings().replicas;
        routed.sort_by_key(|copy| copy.key.global_of(copy.replica, replicas));
        for batch in batches(routed) {
            let payload = Payload::Transfer(batch);
            router.dispatch(Packet::attempt(io.me(), sequence, payload, self.attempt), io);
        }
        self.set_timer(io);
    }

    /// The ticks look at the round too, in case it is put off after this.
    fn set_timer(&self, io: &mut Io) {
        if let Some(round) = &self.round {
            io.after(round.overdue_at(self.attempt, io) - io.now(), Timer::Transfers);
        }
    }
}
