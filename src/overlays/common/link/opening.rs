//! Takes what comes from the network out of its frames and envelopes, and acts on what is for the
//! links themselves.

use super::io::Links;
use super::relaying::{Detour, Relaying};
use super::wave::CurrentWave;
use super::{Envelope, Io, SeenCasts, Wire};
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::{Frame, Micros, Outcome, Receipt, Received, Sendable};

impl<M: Sendable, T> Io<'_, '_, M, T> {
    /// Returns the message for the protocol, if there is one, with the peer that first sent it.
    /// `is_wanted` says whether the protocol has a use for a long message that is still arriving.
    #[inline]
    pub(super) fn open(
        &mut self,
        mut from: Address,
        mut frame: Wire<M>,
        is_wanted: impl FnOnce(&M, &SeenCasts) -> bool,
    ) -> Option<(Address, M)> {
        self.links.ways.detector.heard(from, None);
        if let Frame::Datagram(Envelope::Relayed { from: sender, inner }) = frame {
            self.links.ways.detector.heard(sender, Some(from));
            self.came_by = Some(Detour { sender, relay: from });
            (from, frame) = (sender, *inner);
        }
        // A sender that still waits will send it again.
        if frame.awaits_ack() && self.links.has_just_woken(self.cx.now()) {
            mark!(self, "a peer that wakes ignores its backlog");
            return None;
        }
        let Links { transport, ways, gossip, .. } = &mut *self.links;
        let mut socket = Relaying { cx: self.cx, ways, came_by: self.came_by };
        let is_wanted = |envelope: &Envelope<M>| {
            let none = SeenCasts::default();
            envelope.inner().is_none_or(|it| {
                is_wanted(it, gossip.as_ref().map_or(&none, |gossip| &gossip.seen))
            })
        };
        match transport.receive(from, frame, is_wanted, &mut socket) {
            Received::Message(envelope, receipt) => {
                return Some((from, self.unwrap(from, envelope, receipt)?));
            }
            Received::Duplicate(Some(receipt)) => {
                self.wave = Some(CurrentWave::of(from, receipt.number(), receipt));
            }
            Received::Duplicate(None) => mark!(self, "a copy of a message in a loop is dropped"),
            Received::Acknowledged(acknowledged) => self.acknowledged(acknowledged),
            Received::Nothing => {}
        }
        None
    }

    fn unwrap(
        &mut self,
        from: Address,
        envelope: Envelope<M>,
        receipt: Option<Receipt>,
    ) -> Option<M> {
        // Whatever the handler sends on as branches becomes part of the sender's wave.
        self.wave = receipt.map(|receipt| CurrentWave::of(from, receipt.number(), receipt));
        match envelope {
            Envelope::Plain(message) => return Some(message),
            Envelope::Timed { stamps, shared, inner } => {
                let (now, heartbeat) = (self.now(), self.heartbeat());
                let round_trip =
                    self.links.ways.detector.timed(from, stamps, Micros::of(now), heartbeat);
                if let Some(round_trip) = round_trip {
                    self.links.transport.observe_round_trip(round_trip);
                }
                self.observe_reading(shared);
                return Some(inner);
            }
            Envelope::Offering(offering) => {
                self.offered(from, &offering.offer);
                return self.unwrap(from, offering.inner, receipt);
            }
            Envelope::Poll { branch } => self.wave = Some(CurrentWave::of(from, branch, receipt?)),
            Envelope::Done { branch, coverage } => {
                self.wave = None;
                receipt?.acknowledge(Outcome::Done, &mut self.socket());
                self.branch_done(branch, coverage);
            }
            Envelope::Clock(shared) => self.observe_reading(shared),
            Envelope::Ping => self.pinged(from),
            Envelope::Alarm(alarm) => self.alarmed(alarm),
            Envelope::Bridge(word) => {
                if let Some(news) = self.links.ways.bridge.heard(word) {
                    self.tell_of(news);
                }
            }
            Envelope::Pull(casts) => self.pulled(from, &casts),
            Envelope::Relay { to, inner } => {
                self.cx.send(to, Frame::Datagram(Envelope::Relayed { from, inner }));
            }
            Envelope::Pong => self.links.was_answered = true,
            // A frame is relayed once at most, and `open` has taken that envelope off.
            Envelope::Relayed { .. } => {}
        }
        None
    }
}
