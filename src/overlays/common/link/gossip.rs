//! Makes good what the tree of a broadcast missed, as Plumtree does. Heartbeats name the recent
//! broadcasts, until each neighbour has said that it has them, and a peer pulls those that it lacks.

use super::casts::{CastId, SeenCasts};
use super::clock::Millis;
use super::{Envelope, Io};
use crate::overlays::common::marks::mark;
use crate::overlays::common::timing::{DEADLINE_HEARTBEATS, deadline};
use crate::overlays::common::transport::{Sendable, USUAL_GENERATION};
use crate::{Address, Time};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

/// Long enough for a subtree whose leaders died one after another to be attached again.
const KEPT_TICKS: u32 = 2 * DEADLINE_HEARTBEATS;
/// A whole heartbeat, in which the tree gets everywhere. So a quiet network pulls nothing.
const RIPE_TICKS: u32 = 2;
const MOST_KEPT: usize = 1 << 16;

/// Numbers the broadcasts that one peer has kept.
type Serial = u32;

#[derive(Clone, Serialize)]
pub(crate) struct Offer {
    /// By which a joiner tells what was sent before it began.
    made: Millis,
    first: Serial,
    /// `None` stands for one that is no longer offered.
    casts: Vec<Option<CastId>>,
    /// The sender has all of the receiver's that come before this.
    next_needed: Serial,
}

struct Kept<M> {
    cast: CastId,
    /// `None` once it has been given up.
    message: Option<M>,
    tick: u32,
}

/// What has been agreed with one neighbour.
#[derive(Default)]
struct Exchange {
    next_to_offer: Serial,
    next_needed: Serial,
    owes_answer: bool,
    last_tick: u32,
}

pub(super) struct Gossip<M> {
    pub seen: SeenCasts,
    ticks: u32,
    first: Serial,
    kept: VecDeque<Kept<M>>,
    exchanges: BTreeMap<Address, Exchange>,
    /// In this tick.
    pulled: BTreeSet<CastId>,
}

impl<M> Gossip<M> {
    pub fn new() -> Self {
        let (seen, ticks, first, kept, exchanges, pulled) = Default::default();
        Self { seen, ticks, first, kept, exchanges, pulled }
    }

    fn tick(&mut self) {
        self.ticks += 1;
        self.seen.tick();
        self.pulled.clear();
        while self.kept.front().is_some_and(|oldest| self.ticks - oldest.tick > KEPT_TICKS) {
            self.drop_oldest();
        }
        self.exchanges.retain(|_, exchange| self.ticks - exchange.last_tick <= KEPT_TICKS);
    }

    fn drop_oldest(&mut self) {
        self.kept.pop_front();
        self.first += 1;
    }

    /// For the next heartbeat to a neighbour.
    pub fn offer(&mut self, to: Address, made: Millis) -> Option<Offer> {
        let exchange = self.exchanges.get_mut(&to);
        let first = exchange.as_ref().map_or(0, |known| known.next_to_offer).max(self.first);
        let next_needed = exchange.as_ref().map_or(0, |known| known.next_needed);
        let owes_answer = exchange.is_some_and(|known| std::mem::take(&mut known.owes_answer));
        let unconfirmed = self.kept.iter().skip((first - self.first) as usize);
        let ripe = unconfirmed.take_while(|kept| self.ticks - kept.tick >= RIPE_TICKS);
        let casts = Vec::from_iter(ripe.map(|kept| kept.message.as_ref().map(|_| kept.cast)));
        (owes_answer || !casts.is_empty()).then_some(Offer { made, first, casts, next_needed })
    }

    /// Returns those to pull. What was sent before this peer `began` is not for it, and an earlier
    /// life may have had it.
    fn offered(&mut self, from: Address, offer: &Offer, began: Time) -> Vec<CastId> {
        let is_lacking = |cast: &&CastId| cast.sent >= began && self.seen.is_new(**cast);
        let exchange = self.exchanges.entry(from).or_default();
        let had = offer
            .casts
            .iter()
            .take_while(|cast| cast.as_ref().filter(is_lacking).is_none())
            .count();
        exchange.next_to_offer = exchange.next_to_offer.max(offer.next_needed);
        exchange.next_needed = exchange.next_needed.max(offer.first + had as Serial);
        exchange.owes_answer |= had > 0;
        exchange.last_tick = self.ticks;
        let lacking = offer.casts[had..].iter().flatten().filter(is_lacking);
        lacking.copied().filter(|cast| self.pulled.insert(*cast)).collect()
    }
}

impl<M: Sendable, T> Io<'_, '_, M, T> {
    /// On full links, a broadcast is not offered past its deadline. Catching up on all that an
    /// overload has left out would keep the links full long after it.
    pub(super) fn tick_gossip(&mut self) {
        let Some(mut gossip) = self.links.gossip.take() else { return };
        gossip.tick();
        for kept in gossip.kept.iter_mut().filter(|kept| self.has_given_up(kept.cast)) {
            kept.message = None;
        }
        self.links.gossip = Some(gossip);
    }

    /// Whether a cast is so long past its deadline that peers may have forgotten passing it on. A late
    /// copy would then start its whole wave again.
    pub fn is_long_over(&self, cast: CastId) -> bool {
        cast.sent + self.heartbeat() * USUAL_GENERATION.into() < self.shared_now()
    }

    /// Whether a cast is past its deadline on links that are full, and so is passed on no further.
    pub fn has_given_up(&self, cast: CastId) -> bool {
        cast.sent + deadline(self.heartbeat()) < self.shared_now()
            && self.transport().is_congested()
    }

    /// True at most once for each cast.
    pub fn is_first_sight(&mut self, cast: CastId) -> bool {
        mark!(self, "a forgotten cast is refused", self.links.gossip().seen.is_too_old(cast));
        self.links.gossip().seen.insert(cast)
    }

    /// Keeps the message to send to any neighbour that turns out to lack this broadcast.
    pub fn keep_for_neighbours(&mut self, cast: CastId, message: M) {
        let gossip = self.links.gossip();
        if gossip.kept.len() >= MOST_KEPT {
            gossip.drop_oldest();
        }
        if gossip.kept.capacity() == 0 {
            gossip.kept.reserve_exact(1);
        }
        gossip.kept.push_back(Kept { cast, message: Some(message), tick: gossip.ticks });
    }

    pub(super) fn offered(&mut self, from: Address, offer: &Offer) {
        self.observe(offer.made.time());
        let began = self.links.began + self.links.ahead;
        let lacking = self.links.gossip().offered(from, offer, began);
        // While a long cast is coming in, the tree is most likely slow and not broken.
        if !lacking.is_empty() && self.incoming().all(|message| message.payload_of().is_none()) {
            self.count("casts_pulled", lacking.len() as u64);
            self.transmit(from, Envelope::Pull(lacking.into()));
        }
    }

    pub(super) fn pulled(&mut self, from: Address, casts: &[CastId]) {
        let to_them = self.outgoing().filter(|outgoing| outgoing.to == from);
        let under_way = BTreeSet::from_iter(to_them.filter_map(|it| it.message.payload_of()));
        let wanted =
            BTreeSet::from_iter(casts.iter().filter(|it| !under_way.contains(&it.request)));
        let kept = self.links.gossip().kept.iter().filter(|kept| wanted.contains(&kept.cast));
        for (cast, message) in
            Vec::from_iter(kept.filter_map(|kept| Some((kept.cast, kept.message.clone()?))))
        {
            self.on_behalf_of(Some(cast.request));
            self.send_reliably(from, message);
        }
    }
}
