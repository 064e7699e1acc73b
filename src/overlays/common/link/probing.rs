//! Probes quiet neighbours, directly and through others, before they are taken for dead.
//!
//! A peer that hears no other also probes a few *witnesses*: peers that are not its neighbours, and
//! the rendezvous point. An answer from any shows that the fault is not in its own link.

use super::bridge::Bridge;
use super::rest::Alarm;
use super::{Envelope, Io, Wire};
use crate::Address;
use crate::overlays::common::transport::{Frame, Micros, Sendable};
use rand::seq::SliceRandom;

/// Loss alone can silence this many neighbours for a heartbeat, but hardly more.
const FEW: usize = 2;
const PROBES_EACH_WAY: usize = 2;
/// In each heartbeat, besides the rendezvous point.
const WITNESSES: usize = 2;
/// For each suspect, up to four.
const RELAYS_TRIED: usize = 8;

fn ping<M>() -> Wire<M> {
    Frame::Datagram(Envelope::Ping)
}

impl<M: Sendable, T> Io<'_, '_, M, T> {
    /// Counts a period of silence. `acquaintances` are all the peers that the protocol knows of.
    pub(super) fn probe(&mut self, acquaintances: impl FnOnce() -> Vec<Address>) {
        let is_swamped = self.transport().is_swamped();
        let mut quiet = self.links.ways.detector.tick(self.links.ways.has_rendezvous, is_swamped);
        if let Some(word) = self.links.ways.bridge.tick(self.links.ways.detector.bridge()) {
            self.tell_of(word);
        }
        let has_roused_any = self.rouse_neighbours();
        let are_few = quiet.len() <= FEW;
        let patience = u8::from(are_few);
        if self.links.ways.has_rendezvous && self.detector().silence().heartbeats() > patience {
            quiet.clear();
        }
        // Where the heartbeats that do come are late, the missing ones are most likely late too, and
        // no relay would bring an answer sooner.
        let may_relay = !self.transport().is_slow();
        // Many that fall quiet together most likely have one cause, which a few probes will find. But
        // if the probes of the last round were answered, the cause is loss, and each needs them all.
        let is_thorough = std::mem::take(&mut self.links.was_answered) && may_relay || are_few;
        for (nth, peer) in quiet.iter().enumerate() {
            for _ in 0..if is_thorough { PROBES_EACH_WAY } else { 1 } {
                self.cx.send(*peer, ping());
                if may_relay && (is_thorough || nth < FEW) {
                    self.socket().through_any_relay(*peer, ping());
                }
            }
        }
        quiet.retain(|peer| may_relay && self.detector().is_suspect(*peer));
        // Neighbours that were resting have just been pinged, and serve as the witnesses of this tick.
        let is_lonely = self.detector().silence().heartbeats_without_peers() > 0 && !has_roused_any;
        let witness = self.socket().rendezvous().filter(|_| is_lonely);
        if quiet.is_empty() && witness.is_none() {
            return;
        }
        let mut others = acquaintances();
        others.retain(|other| *other != self.me() && !self.detector().is_suspect(*other));
        others.sort_unstable();
        others.dedup();
        others.shuffle(self.cx);
        // Whoever answers shows that this peer can hear, and so that its silent neighbours are gone.
        for witness in witness
            .into_iter()
            .flat_map(|point| others.iter().copied().take(WITNESSES).chain([point]))
        {
            self.cx.send(witness, ping());
        }
        self.search_for_relays(&quiet, &others);
    }

    /// Whether a ping would be answered within a tick. If not, the fault is likely this peer's own.
    fn expects_prompt_answers(&self) -> bool {
        !self.connectivity().is_deaf() && !self.transport().is_slow()
    }

    /// Decides whether links may [rest](super::rest) in this tick. At a sign of a fault it pings the
    /// neighbours that are resting, and returns whether there were any.
    fn rouse_neighbours(&mut self) -> bool {
        let has_trouble = self.detector().sees_trouble()
            || self.links.ways.bridge.relay().is_some()
            || self.connectivity().is_deaf();
        self.links.is_calm = !has_trouble && self.expects_prompt_answers();
        let resting = if has_trouble { self.detector().resting() } else { Vec::new() };
        for neighbour in &resting {
            self.watch(*neighbour);
        }
        !resting.is_empty()
    }

    /// Counts a neighbour's silence from now on. If it has said that it would rest, a ping wakes it.
    pub fn watch(&mut self, neighbour: Address) {
        if self.links.ways.detector.end_rest(neighbour) {
            self.cx.send(neighbour, ping());
        }
    }

    /// Tells the other neighbours of each suspect that this peer is a watcher of.
    pub(super) fn raise_alarms(&mut self, neighbours_of: impl Fn(Address) -> Vec<Address>) {
        if !self.detector().has_quiet() || !self.expects_prompt_answers() {
            return;
        }
        for alarm in self.detector().alarms(Micros::of(self.now())) {
            for neighbour in neighbours_of(alarm.suspect) {
                if neighbour != self.me() && !self.detector().is_suspect(neighbour) {
                    self.transmit(neighbour, Envelope::Alarm(alarm));
                }
            }
        }
    }

    /// For a watcher that gives up watching some peers: tells them all which of them are overdue. The
    /// next watcher would otherwise count their silence from the start.
    pub fn pass_on_silences(&mut self, watched: impl Iterator<Item = Address> + Clone) {
        let (me, now) = (self.me(), Micros::of(self.now()));
        for peer in watched.clone() {
            let alarm = self.detector().early_alarm(peer, now, self.heartbeat());
            if let Some(alarm) = alarm.filter(|_| self.expects_prompt_answers()) {
                for other in watched.clone().filter(|other| ![me, peer].contains(other)) {
                    self.transmit(other, Envelope::Alarm(alarm));
                }
            }
        }
    }

    /// Pings a neighbour that is not quiet, to see whether answers can come at all just now.
    pub fn ping_as_control(&mut self) {
        let others = self.detector().relays(self.me());
        if let Some(other) = self.cx.pick(&others).or(self.socket().rendezvous()) {
            self.cx.send(other, ping());
        }
    }

    /// Whether any ping has been answered since the last tick.
    pub fn has_been_answered(&self) -> bool {
        self.links.was_answered
    }

    pub(super) fn alarmed(&mut self, alarm: Alarm) {
        let ticks = alarm.ticks(self.now() - self.links.last_tick, self.heartbeat());
        if self.links.ways.detector.alarmed(alarm.suspect, ticks) {
            self.cx.send(alarm.suspect, ping());
            self.socket().through_any_relay(alarm.suspect, ping());
        }
    }

    pub(super) fn pinged(&mut self, by: Address) {
        self.links.ways.detector.wake(by);
        // The answer goes the way that the question came, since that way is being tested.
        match self.came_by {
            Some(_) => self.transmit(by, Envelope::Pong),
            None => self.cx.send(by, Frame::Datagram(Envelope::Pong)),
        }
    }

    /// Passes word of a bridge on, and tries it on this peer's own suspects.
    pub(super) fn tell_of(&mut self, bridge: Bridge) {
        for peer in Vec::from_iter(self.detector().monitored()) {
            self.transmit(peer, Envelope::Bridge(bridge));
            if self.detector().is_suspect(peer) {
                self.socket().through_any_relay(peer, ping());
            }
        }
    }

    /// Before suspects are taken for dead, tries the rendezvous point and peers beyond the
    /// neighbours. One that gets through becomes the bridge for all the rest.
    fn search_for_relays(&mut self, suspects: &[Address], others: &[Address]) {
        for (point, suspect) in self.socket().rendezvous().into_iter().cycle().zip(suspects) {
            self.socket().through(point, *suspect, ping());
        }
        let relays = others.iter().take(RELAYS_TRIED * suspects.len().min(4));
        for (relay, suspect) in relays.zip(suspects.iter().cycle()) {
            self.socket().through(*relay, *suspect, ping());
        }
    }
}
