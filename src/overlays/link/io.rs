//! A [`Context`] with links: heartbeats, detours, reliable messages and waves.

use super::bridge::{Bridge, KnownBridge};
use super::detector::{FailureDetector, Micros};
use super::reliable::{Parent, Retransmitter, SequenceNumber};
use super::{LinkTimer, Wire};
use crate::{Address, Context, Message, Reply, RequestId};
use rand::seq::SliceRandom;
use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::time::Duration;

/// A lone message has another way to go, so it gives up early.
const MESSAGE_TRIES: u8 = 3;
/// Giving up on a branch costs a resend to a whole subtree, so it tries harder.
const BRANCH_TRIES: u8 = 7;
const PROBES_EACH_WAY: usize = 2;
/// In each heartbeat, besides the rendezvous point.
const WITNESSES: usize = 2;
/// For each suspect, up to four.
const RELAYS_TRIED: usize = 8;
/// In heartbeats. A request is then over before its first retry, and a round trip that a long pause
/// has stretched does not hold up what follows.
const LONGEST_TIMEOUT: u32 = 6;

pub(super) struct Links<M> {
    detector: FailureDetector,
    heartbeat: Duration,
    reply_timeout: Duration,
    was_slow: bool,
    has_rendezvous: bool,
    retransmitter: Retransmitter<M>,
    bridge: KnownBridge,
}

impl<M> Links<M> {
    pub fn new(heartbeat: Duration, has_rendezvous: bool) -> Self {
        let (detector, retransmitter) = (FailureDetector::default(), Retransmitter::new());
        Self {
            detector,
            heartbeat,
            reply_timeout: heartbeat / 10,
            was_slow: false,
            has_rendezvous,
            retransmitter,
            bridge: KnownBridge::default(),
        }
    }

    /// The slowest neighbour raises it up to a heartbeat, and only most of them together beyond.
    fn measured_timeout(&self) -> Duration {
        let slowest =
            (self.detector.longest_round_trip() * 3 / 2).clamp(self.heartbeat / 10, self.heartbeat);
        let typical = self.detector.typical_round_trip().unwrap_or_default() * 3 / 2;
        slowest.max(typical.min(self.heartbeat * LONGEST_TIMEOUT))
    }

    /// After a spell of slow links it falls by steps, or all that has piled up would be retried at once.
    fn review_timeout(&mut self) {
        self.was_slow |= self.reply_timeout > self.heartbeat;
        let (measured, step) = (self.measured_timeout(), self.reply_timeout * 4 / 5);
        self.was_slow &= step > measured;
        self.reply_timeout = if self.was_slow { step } else { measured };
    }
}

/// The part of a wave that the input in hand belongs to.
#[derive(Clone, Copy)]
struct CurrentWave {
    parent: Parent,
    /// The parent waits for an acknowledgement, even if the branch is not done.
    needs_ack: bool,
}

pub(crate) struct Io<'a, 'c, M, T> {
    cx: &'a mut Context<'c, Wire<M>, LinkTimer<T>>,
    links: &'a mut Links<M>,
    /// The sender and the relay of the message in hand, so that a reply goes back the same way.
    came_by: Option<(Address, Address)>,
    wave: Option<CurrentWave>,
    /// The request that the protocol has said it serves, which a message to itself carries on.
    request: Option<RequestId>,
    loopback: VecDeque<(M, Option<RequestId>)>,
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
        Self { cx, links, came_by: None, wave: None, request: None, loopback: VecDeque::new() }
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
        self.links.reply_timeout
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
            self.loopback.push_back((message, self.request));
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
        if let Some(relay) = self.links.detector.detour(to) {
            self.cx.send(relay, Wire::Relay { to, inner: Box::new(Wire::Plain(inner.clone())) });
        }
        let sent = Micros::of(self.now());
        self.cx.send(to, Wire::Timed { sent, echo: self.links.detector.echo(to, sent), inner });
    }

    /// Sends until acknowledged, or else hands the message back as undelivered.
    pub fn send_reliably(&mut self, to: Address, message: M) {
        self.send_numbered(to, message, None);
    }

    /// Makes the branches sent by this handler a wave, at whose end the request finishes.
    pub fn begin_wave(&mut self, request: RequestId) {
        self.wave = Some(CurrentWave { parent: Parent::Application(request), needs_ack: false });
    }

    /// Sends reliably, as part of the wave that the input in hand belongs to.
    pub fn branch(&mut self, to: Address, message: M) {
        self.send_numbered(to, message, self.wave.map(|wave| wave.parent));
    }

    fn send_numbered(&mut self, to: Address, message: M, wave: Option<Parent>) {
        if to == self.me() {
            return self.loopback.push_back((message, self.request));
        }
        let number = self.links.retransmitter.add(to, message.clone(), wave);
        self.transmit(to, Wire::Reliable { number, inner: Box::new(message) });
        self.set_resend(number, wave.is_some());
    }

    fn set_resend(&mut self, number: SequenceNumber, is_branch: bool) {
        let wait = self.reply_timeout() * if is_branch { 2 } else { 1 };
        self.cx.after(wait, LinkTimer::Resend(number));
    }

    fn transmit(&mut self, to: Address, wire: Wire<M>) {
        let back = self.came_by.filter(|(sender, _)| *sender == to).map(|(_, relay)| relay);
        match back.or_else(|| self.links.detector.detour(to)) {
            Some(relay) => self.cx.send(relay, Wire::Relay { to, inner: Box::new(wire) }),
            None => self.cx.send(to, wire),
        }
    }

    /// Through the bridge, if there is one.
    fn through_any_relay(&mut self, to: Address, wire: Wire<M>) {
        let bridge = self.links.bridge.relay().filter(|bridge| ![to, self.me()].contains(bridge));
        let last_resort = self.rendezvous().filter(|point| *point != to);
        let relay =
            bridge.or_else(|| self.cx.pick(&self.links.detector.relays(to))).or(last_resort);
        relay.into_iter().for_each(|relay| self.through(relay, to, wire.clone()));
    }

    fn through(&mut self, relay: Address, to: Address, wire: Wire<M>) {
        self.cx.send(relay, Wire::Relay { to, inner: Box::new(wire) });
    }

    /// If there is one, and this is not it.
    fn rendezvous(&self) -> Option<Address> {
        (self.links.has_rendezvous && self.me() != Address::RENDEZVOUS)
            .then_some(Address::RENDEZVOUS)
    }

    pub(super) fn next_loopback(&mut self) -> Option<M> {
        let (message, request) = self.loopback.pop_front()?;
        if request != self.request {
            self.on_behalf_of(request);
        }
        Some(message)
    }

    /// `acquaintances` are all the peers that the protocol knows of.
    pub(super) fn tick(&mut self, acquaintances: impl FnOnce() -> Vec<Address>) {
        self.cx.after(self.heartbeat(), LinkTimer::Tick);
        self.links.retransmitter.seen.tick();
        self.links.review_timeout();
        let mut quiet = self.links.detector.tick(self.links.has_rendezvous);
        if let Some(word) = self.links.bridge.tick(self.links.detector.bridge()) {
            self.tell_of(word);
        }
        // Loss alone can silence a neighbour or two for a heartbeat, but hardly more.
        let patience = u8::from(quiet.len() <= 2);
        let is_cut_off = self.links.has_rendezvous && self.links.detector.deaf_ticks() > patience;
        for peer in quiet.iter().filter(|_| !is_cut_off) {
            for _ in 0..PROBES_EACH_WAY {
                self.cx.send(*peer, Wire::Ping);
                self.through_any_relay(*peer, Wire::Ping);
            }
        }
        quiet.retain(|peer| self.links.detector.is_suspect(*peer) && !is_cut_off);
        let witness = self.rendezvous().filter(|_| self.links.detector.needs_witness());
        if quiet.is_empty() && witness.is_none() {
            return;
        }
        let mut others = acquaintances();
        others.retain(|other| *other != self.me() && !self.links.detector.is_suspect(*other));
        others.sort_unstable();
        others.dedup();
        others.shuffle(self.cx);
        // Whoever answers shows that this peer can hear, and so that its silent neighbours are gone.
        for witness in witness
            .into_iter()
            .flat_map(|point| others.iter().copied().take(WITNESSES).chain([point]))
        {
            self.cx.send(witness, Wire::Ping);
        }
        self.search_for_relays(&quiet, &others);
    }

    /// Passes word of a bridge on, and tries it on this peer's own suspects.
    fn tell_of(&mut self, bridge: Bridge) {
        for peer in Vec::from_iter(self.links.detector.monitored()) {
            self.transmit(peer, Wire::Bridge(bridge));
            if self.links.detector.is_suspect(peer) {
                self.through_any_relay(peer, Wire::Ping);
            }
        }
    }

    /// Before suspects are taken for dead, tries the rendezvous point and peers beyond the
    /// neighbours. One that gets through becomes the bridge for all the rest.
    fn search_for_relays(&mut self, suspects: &[Address], others: &[Address]) {
        for (point, suspect) in self.rendezvous().into_iter().cycle().zip(suspects) {
            self.through(point, *suspect, Wire::Ping);
        }
        let relays = others.iter().take(RELAYS_TRIED * suspects.len().min(4));
        for (relay, suspect) in relays.zip(suspects.iter().cycle()) {
            self.through(*relay, *suspect, Wire::Ping);
        }
    }

    /// Takes a message out of its envelopes, if it is for the protocol.
    pub(super) fn open(&mut self, from: Address, wire: Wire<M>) -> Option<(Address, M)> {
        self.links.detector.heard(from, self.came_by.map(|(_, relay)| relay));
        match wire {
            Wire::Plain(message) => return Some((from, message)),
            Wire::Timed { sent, echo, inner } => {
                let round_trip =
                    self.links.detector.timed(from, Micros::of(self.cx.now()), sent, echo);
                if round_trip > Some(self.reply_timeout()) {
                    self.links.reply_timeout =
                        self.links.measured_timeout().max(self.reply_timeout());
                }
                return Some((from, inner));
            }
            Wire::Reliable { number, inner: message }
                if self.links.retransmitter.seen.insert((from, number)) =>
            {
                self.wave =
                    Some(CurrentWave { parent: Parent::Peer(from, number), needs_ack: true });
                return Some((from, *message));
            }
            Wire::Reliable { number, .. } | Wire::Poll { number } => {
                self.wave =
                    Some(CurrentWave { parent: Parent::Peer(from, number), needs_ack: true });
            }
            Wire::Ack { number, done } => self.acknowledged(number, done),
            Wire::Ping => match self.came_by {
                Some(_) => self.transmit(from, Wire::Pong),
                None => self.cx.send(from, Wire::Pong),
            },
            Wire::Pong => {}
            Wire::Bridge(word) => {
                if let Some(news) = self.links.bridge.heard(word) {
                    self.tell_of(news);
                }
            }
            Wire::Relay { to, inner } => self.cx.send(to, Wire::Relayed { from, inner }),
            Wire::Relayed { from: sender, inner } => {
                self.came_by = Some((sender, from));
                return self.open(sender, *inner);
            }
        }
        None
    }

    fn acknowledged(&mut self, number: SequenceNumber, done: bool) {
        if done {
            let wave = self.links.retransmitter.remove(number).and_then(|pending| pending.wave);
            self.wave = wave.map(|parent| CurrentWave { parent, needs_ack: false });
        } else if let Some(pending) = self.links.retransmitter.get(number) {
            (pending.arrived, pending.unanswered) = (true, 0);
        }
    }

    /// Tries again, or returns the message once its tries are used up.
    pub(super) fn resend(&mut self, number: SequenceNumber) -> Option<(Address, M)> {
        let pending = self.links.retransmitter.get(number)?;
        let (to, is_branch, unanswered) = (pending.to, pending.wave.is_some(), pending.unanswered);
        if unanswered >= if is_branch { BRANCH_TRIES } else { MESSAGE_TRIES } {
            let pending = self.links.retransmitter.remove(number)?;
            self.wave = pending.wave.map(|parent| CurrentWave { parent, needs_ack: false });
            return Some((to, pending.message));
        }
        pending.unanswered += 1;
        let wire = if pending.arrived {
            Wire::Poll { number }
        } else {
            Wire::Reliable { number, inner: Box::new(pending.message.clone()) }
        };
        if unanswered >= 2 {
            self.through_any_relay(to, wire.clone());
        }
        self.cx.send(to, wire);
        self.set_resend(number, is_branch);
        None
    }

    /// Tells the parent of the wave in hand how it stands.
    pub(super) fn close_wave(&mut self) {
        let Some(CurrentWave { parent, needs_ack }) = self.wave.take() else { return };
        let done = !self.links.retransmitter.is_working(parent);
        match parent {
            Parent::Application(request) if done => self.cx.finish(request, Ok(Reply::done())),
            Parent::Peer(peer, number) if done || needs_ack => {
                self.transmit(peer, Wire::Ack { number, done });
            }
            _ => {}
        }
    }
}
