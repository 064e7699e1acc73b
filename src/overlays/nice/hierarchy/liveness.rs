//! Which of a peer's mates take part, by their own word and by the failure detector.

use super::Membership;
use super::layer::Status;
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;

impl Membership {
    /// Whether a peer that some view names is known to be gone or silent.
    pub fn is_suspected(&self, layer: usize, peer: Address, io: &Io) -> bool {
        self.layers.get(layer).is_some_and(|layer| layer.is_suspected(peer, io))
    }

    /// Whether this peer may count its own copy towards a write. One that hears no other peer may only
    /// if it has lost nobody and hears the rendezvous point. Otherwise the rest of the network may be
    /// carrying on without it.
    pub fn may_take_writes(&self, io: &mut Io) -> bool {
        if io.connectivity().hears_peers() {
            return true;
        }
        let has_lost_nobody = io.detector().is_empty() && !self.failures.may_be_cut_off;
        let hears_the_point = io.detector().silence().heartbeats() < 2;
        mark!(
            io,
            "a lone peer that hears no rendezvous point takes no write",
            has_lost_nobody && !hears_the_point
        );
        has_lost_nobody && hears_the_point
    }

    pub(super) fn mates(&self) -> Vec<Address> {
        self.layers.iter().flat_map(|layer| &layer.mates).map(|mate| mate.address).collect()
    }

    pub(super) fn monitor_mates(&self, io: &mut Io) {
        io.set_monitored(&self.mates());
        self.watch_mates(io);
    }

    /// A link may have been resting until one of its ends came to lead, or until the leader fell quiet.
    pub(super) fn watch_mates(&self, io: &mut Io) {
        for layer in &self.layers {
            for mate in layer.mates.iter().filter(|mate| mate.status != Status::Leaving) {
                if !layer.is_left_to_the_leader(mate.address, io) {
                    io.watch(mate.address);
                }
            }
        }
    }

    pub(super) fn count_absences(&mut self, io: &Io) {
        for mate in self.layers.iter_mut().flat_map(|layer| &mut layer.mates) {
            mate.absent_ticks =
                if mate.is_absent(io) { mate.absent_ticks.saturating_add(1) } else { 0 };
            self.changed |= mate.absent_ticks > 0;
        }
    }

    pub(super) fn mark_leaving(&mut self, leaver: Address) {
        for layer in 0..self.height() {
            self.mark(layer, leaver, Status::Leaving);
        }
    }

    pub(super) fn mark(&mut self, layer: usize, peer: Address, status: Status) {
        if let Some(mate) = self.layers[layer].mate_mut(peer)
            && mate.status != Status::Leaving
            && mate.status != status
        {
            (mate.status, mate.absent_ticks) = (status, 0);
            self.changed = true;
        }
    }
}
