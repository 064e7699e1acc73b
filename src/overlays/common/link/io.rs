//! A [`Context`] with links: how a linked protocol sends, and what it can ask about its links.

use super::bridge::KnownBridge;
use super::clock::Millis;
use super::detector::FailureDetector;
use super::gossip::Gossip;
use super::relaying::{Detour, Relaying, Ways};
use super::rest::{Beat, Pace};
use super::wave::{CurrentWave, Waves};
use super::{Envelope, LinkTimer, Wire};
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::{
    Connectivity, Delivery, FRAGMENT_BYTES, Frame, Micros, Patience, SMALL_BYTES,
};
use crate::overlays::common::transport::{Sendable, SequenceNumber, Transport, Unfinished};
use crate::{Address, Context, RequestId, Time};
use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::time::Duration;
use thin_vec::ThinVec;

/// In heartbeats. The senders of what has waited so long for a paused peer have given up on it.
const LONG_PAUSE: u32 = 8;

pub(super) struct Links<M> {
    pub ways: Ways,
    pub transport: Transport<Envelope<M>>,
    /// A peer has neither of these until its first cast.
    pub waves: Option<Box<Waves<M>>>,
    pub gossip: Option<Box<Gossip<M>>>,
    /// The shared time, less this peer's own.
    pub ahead: Duration,
    pub heard_that_clocks_differ: bool,
    /// The peers that have been sent the shared time in this tick.
    pub told_time: ThinVec<Address>,
    /// In this tick.
    pub has_passed_on_a_leap: bool,
    pub began: Time,
    /// A probe has been answered since the last tick.
    pub was_answered: bool,
    /// It saw no sign of a fault at its last tick, so its links may rest.
    pub is_calm: bool,
    pub last_tick: Time,
    /// When it last came out of a long pause.
    woke: Time,
}

impl<M: Sendable> Links<M> {
    pub fn new(heartbeat: Duration, has_rendezvous: bool, now: Time) -> Self {
        let (detector, bridge) = (FailureDetector::default(), KnownBridge::default());
        Self {
            ways: Ways { detector, bridge, has_rendezvous },
            transport: Transport::new(heartbeat),
            waves: None,
            gossip: None,
            ahead: Duration::ZERO,
            heard_that_clocks_differ: false,
            told_time: ThinVec::new(),
            has_passed_on_a_leap: false,
            began: now,
            was_answered: false,
            is_calm: false,
            last_tick: now,
            woke: Time::NEVER,
        }
    }

    pub fn waves(&mut self) -> &mut Waves<M> {
        self.waves.get_or_insert_with(|| Box::new(Waves::new()))
    }

    pub fn gossip(&mut self) -> &mut Gossip<M> {
        self.gossip.get_or_insert_with(|| Box::new(Gossip::new()))
    }

    /// Whether the input in hand is part of the backlog of a long pause.
    pub fn has_just_woken(&mut self, now: Time) -> bool {
        if now - self.last_tick > self.transport.heartbeat() * LONG_PAUSE {
            self.woke = now;
        }
        self.woke == now
    }
}

pub(crate) struct Io<'a, 'c, M, T> {
    pub(super) cx: &'a mut Context<'c, Wire<M>, LinkTimer<T>>,
    pub(super) links: &'a mut Links<M>,
    pub(super) came_by: Option<Detour>,
    pub(super) wave: Option<CurrentWave>,
    pub(super) has_missed: bool,
    /// The peer that has just been given up on, and since when it has been silent.
    pub(super) given_up: Option<(Address, Time)>,
    /// The request that the protocol has said it serves, which a message to itself carries on.
    request: Option<RequestId>,
    /// Most handlers have none, and an empty queue would still cost its drop.
    loopback: Option<VecDeque<(M, Option<RequestId>)>>,
}

impl<'c, M, T> Deref for Io<'_, 'c, M, T> {
    type Target = Context<'c, Wire<M>, LinkTimer<T>>;

    fn deref(&self) -> &Self::Target {
        self.cx
    }
}

impl<M, T> DerefMut for Io<'_, '_, M, T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.cx
    }
}

impl<'a, 'c, M: Sendable, T> Io<'a, 'c, M, T> {
    pub(super) fn new(
        cx: &'a mut Context<'c, Wire<M>, LinkTimer<T>>,
        links: &'a mut Links<M>,
    ) -> Self {
        Self {
            cx,
            links,
            came_by: None,
            wave: None,
            has_missed: false,
            given_up: None,
            request: None,
            loopback: None,
        }
    }

    pub fn detector(&self) -> &FailureDetector {
        &self.links.ways.detector
    }

    pub fn set_monitored(&mut self, peers: &[Address]) {
        self.links.ways.detector.set(peers);
    }

    pub fn transport(&self) -> &Transport<Envelope<M>> {
        &self.links.transport
    }

    pub fn heartbeat(&self) -> Duration {
        self.transport().heartbeat()
    }

    /// As [`Transport::reply_timeout`].
    pub fn reply_timeout(&self) -> Duration {
        self.transport().reply_timeout()
    }

    pub fn connectivity(&self) -> Connectivity {
        self.detector().silence().connectivity()
    }

    /// Whether it has neighbours, and hears neither them nor anyone else.
    pub fn misses_all_neighbours(&self) -> bool {
        self.connectivity().is_deaf() && !self.detector().is_empty()
    }

    /// Whether an answer that takes longer than a heartbeat says anything about the peer that owes it.
    pub fn is_silence_telling(&self) -> bool {
        !self.misses_all_neighbours()
            && self.reply_timeout() <= self.heartbeat()
            && !self.transport().is_slow()
    }

    /// The protocol's messages that are queued or not yet acknowledged.
    pub fn outgoing(&self) -> impl Iterator<Item = Unfinished<'_, M>> {
        self.transport().outgoing().filter_map(|Unfinished { to, message, is_moving }| {
            Some(Unfinished { to, message: message.inner()?, is_moving })
        })
    }

    /// The protocol's long messages that are arriving.
    pub fn incoming(&self) -> impl Iterator<Item = &M> {
        self.transport().incoming().filter_map(Envelope::inner)
    }

    pub fn on_behalf_of(&mut self, request: Option<RequestId>) {
        self.request = request;
        self.cx.on_behalf_of(request);
    }

    pub fn after(&mut self, delay: Duration, timer: T) {
        self.cx.after(delay, LinkTimer::Own(timer));
    }

    /// Sends once. A message to this peer itself is handled as soon as the handler returns.
    #[inline]
    pub fn send(&mut self, to: Address, message: M) {
        self.send_as(to, message, Delivery::Datagram);
    }

    /// Sends until acknowledged, or else hands the message back as undelivered.
    pub fn send_reliably(&mut self, to: Address, message: M) {
        self.send_as(to, message, Delivery::Reliable(Patience::Brief));
    }

    #[inline]
    pub fn send_as(&mut self, to: Address, message: M, delivery: Delivery) {
        let is_rendezvous = [to, self.me()].contains(&Address::RENDEZVOUS);
        if to == self.me() {
            self.loopback.get_or_insert_default().push_back((message, self.request));
        } else if is_rendezvous && message.size() <= FRAGMENT_BYTES {
            // It carries the shared time over to a founder who has no peer to hear it from.
            self.transmit_as(to, self.timed(to, message, Beat::Send), delivery);
        } else {
            self.transmit_as(to, Envelope::Plain(message), delivery);
        }
    }

    /// As [`Transport::withdraw_unsent`].
    pub fn withdraw_unsent(&mut self, to: Address, is_outdated: impl Fn(&M) -> bool) -> bool {
        self.links
            .transport
            .withdraw_unsent(to, |envelope| envelope.inner().is_some_and(&is_outdated))
    }

    /// Sends once directly and once through a third peer, in case the link is cut. The second copy
    /// is left out if it could add to a queue.
    pub fn send_both_ways(&mut self, to: Address, message: M) {
        if to != self.me() && message.size() <= SMALL_BYTES && !self.transport().is_overloaded() {
            self.socket().through_any_relay(to, Frame::Datagram(Envelope::Plain(message.clone())));
        }
        self.send(to, message);
    }

    /// Sends a neighbour the heartbeat of this tick, unless its link [rests](super::rest). It always
    /// tries the direct link, to see it come back.
    pub fn send_heartbeat(&mut self, to: Address, pace: Pace, make: impl FnOnce(&mut Self) -> M) {
        let now = self.shared_now();
        let offer = self.links.gossip.as_mut().and_then(|gossip| gossip.offer(to, Millis::of(now)));
        let pace = if self.links.is_calm { pace } else { Pace::EveryTick };
        let beat = self.links.ways.detector.next_beat(to, pace);
        if beat == Beat::Skip && offer.is_none() {
            return;
        }
        let inner = make(self);
        if let Some(relay) = self.detector().detour(to) {
            let copy = Envelope::Plain(inner.clone()).with(offer.clone(), beat);
            self.socket().through(relay, to, Frame::Datagram(copy));
        }
        self.cx.send(to, Frame::Datagram(self.timed(to, inner, beat).with(offer, beat)));
    }

    fn timed(&self, to: Address, inner: M, beat: Beat) -> Envelope<M> {
        let mut stamps = self.detector().timestamps(to, Micros::of(self.now()), self.heartbeat());
        stamps.rests = beat != Beat::Send;
        Envelope::Timed { stamps, shared: self.reading(), inner }
    }

    /// Sends once, by the way that is known to work.
    pub(super) fn transmit(&mut self, to: Address, envelope: Envelope<M>) {
        self.transmit_as(to, envelope, Delivery::Datagram);
    }

    #[inline]
    pub(super) fn transmit_as(
        &mut self,
        to: Address,
        envelope: Envelope<M>,
        delivery: Delivery,
    ) -> Option<SequenceNumber> {
        let (transport, mut socket) = self.transport_and_socket();
        transport.send(to, envelope, delivery, &mut socket)
    }

    #[inline]
    pub(super) fn transport_and_socket(
        &mut self,
    ) -> (&mut Transport<Envelope<M>>, Relaying<'_, 'c, M, T>) {
        let Links { transport, ways, .. } = &mut *self.links;
        (transport, Relaying { cx: self.cx, ways, came_by: self.came_by })
    }

    pub(super) fn socket(&mut self) -> Relaying<'_, 'c, M, T> {
        self.transport_and_socket().1
    }

    #[inline]
    pub(super) fn next_loopback(&mut self) -> Option<M> {
        let (message, request) = self.loopback.as_mut()?.pop_front()?;
        if request != self.request {
            self.on_behalf_of(request);
        }
        Some(message)
    }

    pub(super) fn tick(&mut self, acquaintances: impl FnOnce() -> Vec<Address>) {
        let now = self.now();
        self.cx.after(self.heartbeat(), LinkTimer::Tick);
        self.links.has_just_woken(now);
        self.links.last_tick = now;
        (self.links.told_time, self.links.has_passed_on_a_leap) = (ThinVec::new(), false);
        let (transport, mut socket) = self.transport_and_socket();
        transport.tick(&mut socket);
        mark!(
            self,
            "a stretched round trip does not set the timeout",
            self.transport().is_slow() && self.reply_timeout() <= self.heartbeat()
        );
        self.tick_waves();
        self.tick_gossip();
        self.probe(acquaintances);
    }
}
