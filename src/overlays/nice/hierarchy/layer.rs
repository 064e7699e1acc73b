//! A peer's membership of one cluster: the view, and what each mate has said since.

use super::heartbeat::Report;
use crate::overlays::nice::Io;
use crate::overlays::nice::view::{Shared, Stamp, View};
use crate::{Address, Time};
use smallvec::SmallVec;
use std::time::Duration;

/// Whether a mate takes part, by its own word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Presence {
    Here,
    /// It does not follow this view.
    Gone,
    /// It is leaving for good.
    Leaving,
}

pub(super) struct Mate {
    pub address: Address,
    pub presence: Presence,
    /// Ticks for which it has been dead or gone.
    pub vacant: u8,
    pub report: Option<Report>,
}

impl Mate {
    pub fn is_absent(&self, io: &Io) -> bool {
        self.presence != Presence::Here || io.watch().is_dead(self.address)
    }
}

pub(super) struct Layer {
    pub view: Shared,
    /// The other members, in the view's order.
    pub mates: SmallVec<[Mate; 7]>,
    /// The view's, kept here so that a heartbeat need not follow the pointer.
    pub stamp: Stamp,
    /// A leader asks for a merge no sooner than this.
    pub next_merge: Time,
}

impl Layer {
    pub fn new(view: Shared, me: Address, before: Option<Self>) -> Self {
        let (mut known, next_merge) =
            before.map_or((SmallVec::new(), Time::ZERO), |layer| (layer.mates, layer.next_merge));
        let mut mates = SmallVec::new();
        for address in view.addresses().filter(|address| *address != me) {
            mates.push(match known.iter().position(|mate| mate.address == address) {
                Some(index) => known.swap_remove(index),
                None => Mate { address, presence: Presence::Here, vacant: 0, report: None },
            });
        }
        Self { stamp: view.stamp, view, mates, next_merge }
    }

    pub fn mate(&self, address: Address) -> Option<&Mate> {
        self.mates.iter().find(|mate| mate.address == address)
    }

    pub fn mate_mut(&mut self, address: Address) -> Option<&mut Mate> {
        self.mates.iter_mut().find(|mate| mate.address == address)
    }

    /// Whether a member has gone, or has stopped answering.
    pub fn is_doubtful(&self, address: Address, io: &Io) -> bool {
        self.mate(address).is_some_and(|mate| mate.presence != Presence::Here)
            || io.watch().is_suspect(address)
    }

    /// The distance to the furthest mate, once all have been measured.
    pub fn radius(&self, io: &Io) -> Option<Duration> {
        let mut distances = self.mates.iter().map(|mate| io.watch().distance(mate.address));
        distances.try_fold(Duration::ZERO, |most, distance| Some(most.max(distance?)))
    }

    /// The sound mate with the least radius among the members of `view`.
    pub fn most_central(&self, view: &View, io: &Io) -> Option<(Address, Duration)> {
        let sound = self.mates.iter().filter(|mate| {
            view.member(mate.address).is_some() && !self.is_doubtful(mate.address, io)
        });
        let radius =
            |mate: &Mate| mate.report.and_then(|report| report.radius()).unwrap_or(Duration::MAX);
        let best = sound.min_by_key(|mate| (mate.report.is_none(), radius(mate)))?;
        Some((best.address, radius(best)))
    }
}
