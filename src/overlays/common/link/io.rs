//! A [`Context`] with links: it puts messages in their envelopes, picks their way, and opens them.

use super::bridge::KnownBridge;
use super::clock::Millis;
use super::detector::{FailureDetector, Micros};
use super::gossip::Gossip;
use super::reliable::Retransmitter;
use super::throttle::Throttle;
use super::timeout::{self, ReplyTimeout};
use super::wave::{CurrentWave, Progress, Waves};
use super::{LinkTimer, Wire};
use crate::overlays::common::marks::mark;
use crate::{Address, Context, Message, RequestId, Time};
use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

/// In heartbeats. The senders of what has waited so long for a paused peer have given up on it.
const LONG_PAUSE: u32 = 8;

pub(super) struct Links<M> {
    pub detector: FailureDetector,
    heartbeat: Duration,
    timeout: ReplyTimeout,
    pub has_rendezvous: bool,
    pub retransmitter: Retransmitter<M>,
    pub waves: Waves,
    pub bridge: KnownBridge,
    pub gossip: Gossip<M>,
    pub throttle: Throttle,
    /// The shared time, less this peer's own.
    pub ahead: Duration,
    pub began: Time,
    last_tick: Time,
    /// When it last came out of a long pause.
    woke: Time,
}

impl<M> Links<M> {
    pub fn new(heartbeat: Duration, has_rendezvous: bool, now: Time) -> Self {
        Self {
            detector: FailureDetector::default(),
            heartbeat,
            timeout: ReplyTimeout::new(heartbeat),
            has_rendezvous,
            retransmitter: Retransmitter::new(),
            waves: Waves::default(),
            bridge: KnownBridge::default(),
            gossip: Gossip::new(),
            throttle: Throttle::default(),
            ahead: Duration::ZERO,
            began: now,
            last_tick: now,
            woke: Time::NEVER,
        }
    }

    fn has_just_woken(&mut self, now: Time) -> bool {
        if now - self.last_tick > self.heartbeat * LONG_PAUSE {
            self.woke = now;
        }
        self.woke == now
    }
}

pub(crate) struct Io<'a, 'c, M, T> {
    pub(super) cx: &'a mut Context<'c, Wire<M>, LinkTimer<T>>,
    pub(super) links: &'a mut Links<M>,
    /// The sender and the relay of the message in hand, so that a reply goes back the same way.
    came_by: Option<(Address, Address)>,
    pub(super) wave: Option<CurrentWave>,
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

impl<'a, 'c, M: Message, T> Io<'a, 'c, M, T> {
    pub(super) fn new(
        cx: &'a mut Context<'c, Wire<M>, LinkTimer<T>>,
        links: &'a mut Links<M>,
    ) -> Self {
        Self { cx, links, came_by: None, wave: None, given_up: None, request: None, loopback: None }
    }

    pub fn detector(&self) -> &FailureDetector {
        &self.links.detector
    }

    pub fn set_monitored(&mut self, peers: &[Address]) {
        self.links.detector.set(peers);
    }

    pub fn heartbeat(&self) -> Duration {
        self.links.heartbeat
    }

    /// How long to wait for a direct reply: a tenth of a heartbeat, or more on slow links.
    pub fn reply_timeout(&self) -> Duration {
        self.links.timeout.get()
    }

    /// Whether its neighbours have all been silent for a heartbeat.
    pub fn is_deaf(&self) -> bool {
        self.detector().deaf_ticks() > 0 && !self.detector().is_empty()
    }

    /// Whether an answer that takes longer than a heartbeat says anything about the peer that owes it.
    pub fn is_silence_telling(&self) -> bool {
        !self.is_deaf() && self.reply_timeout() <= self.heartbeat()
    }

    pub fn on_behalf_of(&mut self, request: Option<RequestId>) {
        self.request = request;
        self.cx.on_behalf_of(request);
    }

    pub fn after(&mut self, delay: Duration, timer: T) {
        self.cx.after(delay, LinkTimer::Own(timer));
    }

    /// Sends once. A message to this peer itself is handled as soon as the handler returns.
    pub fn send(&mut self, to: Address, message: M) {
        if to == self.me() {
            self.loopback.get_or_insert_default().push_back((message, self.request));
        } else if [to, self.me()].contains(&Address::RENDEZVOUS) {
            // It carries the shared time over to a founder who has no peer to hear it from.
            self.transmit(to, self.timed(to, message));
        } else {
            self.transmit(to, Wire::Plain(message));
        }
    }

    /// Sends once directly and once through a third peer, in case the link is cut.
    pub fn send_both_ways(&mut self, to: Address, message: M) {
        if to != self.me() {
            self.through_any_relay(to, Wire::Plain(message.clone()));
        }
        self.send(to, message);
    }

    /// Sends a heartbeat to a monitored peer. It always tries the direct link, to see it come back.
    pub fn send_heartbeat(&mut self, to: Address, inner: M) {
        let offer = self.links.gossip.offer(to, Millis::of(self.shared_now()));
        if let Some(relay) = self.links.detector.detour(to) {
            self.through(relay, to, Wire::Plain(inner.clone()).with(offer.clone()));
        }
        self.cx.send(to, self.timed(to, inner).with(offer));
    }

    fn timed(&self, to: Address, inner: M) -> Wire<M> {
        let (sent, shared) = (Micros::of(self.now()), Millis::of(self.shared_now()));
        Wire::Timed { sent, echo: self.links.detector.echo(to, sent), shared, inner }
    }

    /// By the way that is known to work.
    pub(super) fn transmit(&mut self, to: Address, wire: Wire<M>) {
        let back = self.came_by.filter(|(sender, _)| *sender == to).map(|(_, relay)| relay);
        match back.or_else(|| self.links.detector.detour(to)) {
            Some(relay) => self.through(relay, to, wire),
            None => self.cx.send(to, wire),
        }
    }

    /// Through the bridge, if there is one.
    pub(super) fn through_any_relay(&mut self, to: Address, wire: Wire<M>) {
        let bridge = self.links.bridge.relay().filter(|bridge| ![to, self.me()].contains(bridge));
        let last_resort = self.rendezvous().filter(|point| *point != to);
        let relay =
            bridge.or_else(|| self.cx.pick(&self.links.detector.relays(to))).or(last_resort);
        relay.into_iter().for_each(|relay| self.through(relay, to, wire.clone()));
    }

    pub(super) fn through(&mut self, relay: Address, to: Address, wire: Wire<M>) {
        self.cx.send(relay, Wire::Relay { to, inner: Box::new(wire) });
    }

    /// If there is one, and this is not it.
    pub(super) fn rendezvous(&self) -> Option<Address> {
        (self.links.has_rendezvous && self.me() != Address::RENDEZVOUS)
            .then_some(Address::RENDEZVOUS)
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
        let has_queues = self.has_queues();
        let (links, now) = (&mut *self.links, self.cx.now());
        self.cx.after(links.heartbeat, LinkTimer::Tick);
        links.has_just_woken(now);
        links.last_tick = now;
        links.retransmitter.seen.tick();
        links.waves.tick();
        links.gossip.tick();
        links.throttle.tick(has_queues);
        links.timeout.tick(&links.detector, links.heartbeat);
        mark!(
            self,
            "a stretched round trip does not set the timeout",
            timeout::is_capped(self.detector(), self.heartbeat())
        );
        self.probe(acquaintances);
    }

    /// Takes a message out of its envelopes, if it is for the protocol.
    pub(super) fn open(&mut self, from: Address, wire: Wire<M>) -> Option<(Address, M)> {
        let (links, now) = (&mut *self.links, self.cx.now());
        links.detector.heard(from, self.came_by.map(|(_, relay)| relay));
        match wire {
            Wire::Plain(message) => return Some((from, message)),
            Wire::Timed { sent, echo, shared, inner } => {
                if let Some(round_trip) = links.detector.timed(from, Micros::of(now), sent, echo) {
                    links.timeout.timed(round_trip, &links.detector, links.heartbeat);
                }
                self.observe(shared.time());
                return Some((from, inner));
            }
            // A sender that still waits will send it again.
            Wire::Reliable { .. } | Wire::Poll { .. } if links.has_just_woken(now) => {
                mark!(self, "a peer that wakes ignores its backlog");
            }
            Wire::Reliable { number, inner } => {
                self.wave = Some(CurrentWave::of(from, number));
                return links.retransmitter.seen.insert((from, number)).then_some((from, *inner));
            }
            Wire::Numbered { number, inner } => {
                let is_new = links.retransmitter.seen.insert((from, number));
                mark!(self, "a copy of a message in a loop is dropped", !is_new);
                return is_new.then_some((from, *inner));
            }
            Wire::Enquiry { number } if !links.retransmitter.seen.contains(&(from, number)) => {
                self.transmit(from, Wire::Ack { number, progress: Progress::NotArrived });
            }
            Wire::Clock(shared) => self.observe(shared.time()),
            Wire::Poll { number } | Wire::Enquiry { number } => {
                self.wave = Some(CurrentWave::of(from, number))
            }
            Wire::Ack { number, progress } => self.acknowledged(number, progress),
            Wire::Ping => match self.came_by {
                Some(_) => self.transmit(from, Wire::Pong),
                None => self.cx.send(from, Wire::Pong),
            },
            Wire::Pong => {}
            Wire::Bridge(word) => {
                if let Some(news) = links.bridge.heard(word) {
                    self.tell_of(news);
                }
            }
            Wire::Offering(offering) => {
                self.offered(from, &offering.offer);
                return self.open(from, offering.inner);
            }
            Wire::Pull(casts) => self.pulled(from, &casts),
            Wire::Relay { to, inner } => self.cx.send(to, Wire::Relayed { from, inner }),
            Wire::Relayed { from: sender, inner } => {
                self.came_by = Some((sender, from));
                return self.open(sender, *inner);
            }
        }
        None
    }
}
