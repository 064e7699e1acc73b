//! Picks the way for each frame: directly, or through a third peer if the direct link is cut.
//!
//! A relay passes frames on one by one and keeps nothing. Windows and retransmissions stay between
//! the two ends, so nothing is retried at two levels.

use super::bridge::KnownBridge;
use super::detector::FailureDetector;
use super::{Envelope, LinkTimer, Wire};
use crate::overlays::common::transport::{Alarm, Frame, Socket};
use crate::{Address, Context, RequestId, Time};
use std::time::Duration;

/// What a peer knows of the ways to others.
pub(super) struct Ways {
    pub detector: FailureDetector,
    pub bridge: KnownBridge,
    pub has_rendezvous: bool,
}

/// How the message in hand came, so that a reply can go back the same way.
#[derive(Clone, Copy)]
pub(super) struct Detour {
    pub sender: Address,
    pub relay: Address,
}

/// The transport's way out, for a linked peer.
pub(super) struct Relaying<'a, 'c, M, T> {
    pub cx: &'a mut Context<'c, Wire<M>, LinkTimer<T>>,
    pub ways: &'a Ways,
    pub came_by: Option<Detour>,
}

impl<M: Clone, T> Relaying<'_, '_, M, T> {
    /// The rendezvous point, if there is one and this peer is not it.
    pub fn rendezvous(&self) -> Option<Address> {
        (self.ways.has_rendezvous && self.cx.me() != Address::RENDEZVOUS)
            .then_some(Address::RENDEZVOUS)
    }

    pub fn through(&mut self, relay: Address, to: Address, frame: Wire<M>) {
        self.cx.send(relay, Frame::Datagram(Envelope::Relay { to, inner: Box::new(frame) }));
    }

    /// Through the bridge if one is known, else through a neighbour or the rendezvous point.
    pub fn through_any_relay(&mut self, to: Address, frame: Wire<M>) {
        let bridge = self.ways.bridge.relay().filter(|bridge| ![to, self.cx.me()].contains(bridge));
        let last_resort = self.rendezvous().filter(|point| *point != to);
        let neighbour = || self.cx.pick(&self.ways.detector.relays(to));
        if let Some(relay) = bridge.or_else(neighbour).or(last_resort) {
            self.through(relay, to, frame);
        }
    }
}

impl<M: Clone, T> Socket<Envelope<M>> for Relaying<'_, '_, M, T> {
    fn now(&self) -> Time {
        self.cx.now()
    }

    fn set_alarm(&mut self, after: Duration, alarm: Alarm) {
        self.cx.after(after, LinkTimer::Transport(alarm));
    }

    #[inline]
    fn emit(&mut self, to: Address, frame: Wire<M>) {
        let back = self.came_by.filter(|detour| detour.sender == to).map(|detour| detour.relay);
        match back.or_else(|| self.ways.detector.detour(to)) {
            Some(relay) => self.through(relay, to, frame),
            None => self.cx.send(to, frame),
        }
    }

    fn emit_every_way(&mut self, to: Address, frame: Wire<M>) {
        self.through_any_relay(to, frame.clone());
        self.cx.send(to, frame);
    }

    fn is_quiet(&self, peer: Address) -> bool {
        self.ways.detector.is_quiet(peer)
    }

    fn is_dead(&self, peer: Address) -> bool {
        self.ways.detector.is_dead(peer)
    }

    fn traced_request(&self) -> Option<RequestId> {
        self.cx.traced_request()
    }

    fn on_behalf_of(&mut self, request: Option<RequestId>) {
        self.cx.on_behalf_of(request);
    }
}
