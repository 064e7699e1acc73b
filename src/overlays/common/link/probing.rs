//! Asking after quiet neighbours: directly, through others, and through witnesses.

use super::bridge::Bridge;
use super::{Io, Wire};
use crate::{Address, Message};
use rand::seq::SliceRandom;

const PROBES_EACH_WAY: usize = 2;
/// In each heartbeat, besides the rendezvous point.
const WITNESSES: usize = 2;
/// For each suspect, up to four.
const RELAYS_TRIED: usize = 8;

impl<M: Message, T> Io<'_, '_, M, T> {
    /// Counts a period of silence. `acquaintances` are all the peers that the protocol knows of.
    pub(super) fn probe(&mut self, acquaintances: impl FnOnce() -> Vec<Address>) {
        let mut quiet = self.links.detector.tick(self.links.has_rendezvous);
        if let Some(word) = self.links.bridge.tick(self.links.detector.bridge()) {
            self.tell_of(word);
        }
        // Loss alone can silence a neighbour or two for a heartbeat, but hardly more.
        let patience = u8::from(quiet.len() <= 2);
        if self.links.has_rendezvous && self.links.detector.deaf_ticks() > patience {
            quiet.clear();
        }
        for peer in &quiet {
            for _ in 0..PROBES_EACH_WAY {
                self.cx.send(*peer, Wire::Ping);
                self.through_any_relay(*peer, Wire::Ping);
            }
        }
        quiet.retain(|peer| self.links.detector.is_suspect(*peer));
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
    pub(super) fn tell_of(&mut self, bridge: Bridge) {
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
}
