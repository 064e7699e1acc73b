//! A peer's membership of one cluster: the view, and what each mate has said since.

use super::ancestry::Digest;
use super::heartbeat::{ChildSummary, Report};
use crate::overlays::nice::Io;
use crate::overlays::nice::view::{Member, SharedView, Stamp, View};
use crate::{Address, Time};
use smallvec::SmallVec;
use std::time::Duration;

/// The number of peers under a cluster counts as steady while it moves by no more than one part in so many.
const STEADY_WITHIN: u32 = 16;
/// A cluster has *settled*, and may be evened out, once that number has been steady for so many ticks.
const STEADY_TICKS: u8 = 4;

/// Whether a mate takes part, by its own word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Active,
    /// It does not follow this view.
    NotMember,
    /// It is leaving for good.
    Leaving,
}

pub(super) struct Mate {
    pub address: Address,
    pub status: Status,
    /// Ticks for which it has been dead or gone.
    pub absent_ticks: u8,
    pub report: Option<Report>,
    /// Boxed, since most mates are of layer 0 and have none.
    pub child: Option<Box<ChildSummary>>,
    /// Since this peer last wrote to it, it has named an older view than this peer then had.
    pub is_behind: bool,
}

impl Mate {
    /// What it has said it knows of the clusters above.
    pub fn ancestors(&self) -> Option<Digest> {
        self.report?.ancestors()
    }

    pub fn is_absent(&self, io: &Io) -> bool {
        self.status != Status::Active || io.detector().is_dead(self.address)
    }
}

pub(super) struct Layer {
    pub view: SharedView,
    /// The other members, in the view's order.
    pub mates: SmallVec<[Mate; 7]>,
    /// These two are the view's, kept here so that a heartbeat need not follow the pointer.
    pub stamp: Stamp,
    pub leader: Address,
    /// A leader asks for a merge no sooner than this.
    pub next_merge: Time,
    /// The ticks for which its members, its range and its number of peers have stayed much the same.
    steady_ticks: u8,
    /// The number of peers at the start of those.
    steady_peers: u32,
}

impl Layer {
    pub fn new(view: SharedView, me: Address, before: Option<Self>) -> Self {
        let is_alike =
            |old: &&Self| old.view.range == view.range && old.view.addresses().eq(view.addresses());
        let (steady_ticks, steady_peers) = before
            .as_ref()
            .filter(is_alike)
            .map_or((0, 0), |old| (old.steady_ticks, old.steady_peers));
        let (mut known, next_merge) =
            before.map_or((SmallVec::new(), Time::ZERO), |layer| (layer.mates, layer.next_merge));
        let mut mates = SmallVec::new();
        for &Member { address, absent_ticks, .. } in
            view.members.iter().filter(|it| it.address != me)
        {
            let status = if absent_ticks > 0 { Status::NotMember } else { Status::Active };
            mates.push(match known.iter().position(|mate| mate.address == address) {
                Some(index) => known.swap_remove(index),
                None => Mate {
                    address,
                    status,
                    absent_ticks,
                    report: None,
                    child: None,
                    is_behind: false,
                },
            });
        }
        let (stamp, leader) = (view.stamp, view.leader);
        Self { stamp, leader, view, mates, next_merge, steady_ticks, steady_peers }
    }

    /// Takes the view that this peer leaves behind, so that it is remembered among the ancestors.
    pub fn bequeath(&mut self, view: SharedView) {
        (self.stamp, self.leader, self.view) = (view.stamp, view.leader, view);
    }

    /// Counts a tick in which the cluster has so many peers under it. Returns whether it has settled.
    ///
    /// Evening out a cluster moves keys, and leaves the routes to them out of date. While peers come and
    /// go quickly, it would soon have to be done again, and by numbers that are themselves out of date.
    pub fn settles(&mut self, peers: u32) -> bool {
        if peers.abs_diff(self.steady_peers) > peers / STEADY_WITHIN {
            (self.steady_ticks, self.steady_peers) = (0, peers);
        }
        self.steady_ticks = self.steady_ticks.saturating_add(1);
        self.steady_ticks > STEADY_TICKS
    }

    /// Whether this peer can leave it to a live leader to watch a mate.
    pub fn is_left_to_the_leader(&self, mate: Address, io: &Io) -> bool {
        ![io.me(), mate].contains(&self.leader) && !io.detector().is_quiet(self.leader)
    }

    pub fn mate(&self, address: Address) -> Option<&Mate> {
        self.mates.iter().find(|mate| mate.address == address)
    }

    pub fn mate_mut(&mut self, address: Address) -> Option<&mut Mate> {
        self.mates.iter_mut().find(|mate| mate.address == address)
    }

    /// Whether a member has gone, or has stopped answering.
    pub fn is_suspected(&self, address: Address, io: &Io) -> bool {
        self.mate(address).is_some_and(|mate| mate.status != Status::Active)
            || io.detector().is_suspect(address)
    }

    /// The distance to the furthest mate, once all have been measured.
    pub fn radius(&self, io: &Io) -> Option<Duration> {
        let mut distances = self.mates.iter().map(|mate| io.detector().distance(mate.address));
        distances.try_fold(Duration::ZERO, |most, distance| Some(most.max(distance?)))
    }

    /// The live mate with the least radius among the members of `view`.
    pub fn most_central(&self, view: &View, io: &Io) -> Option<(Address, Duration)> {
        let live = self.mates.iter().filter(|mate| {
            view.member(mate.address).is_some() && !self.is_suspected(mate.address, io)
        });
        let radius =
            |mate: &Mate| mate.report.and_then(|report| report.radius()).unwrap_or(Duration::MAX);
        let best = live.min_by_key(|mate| (mate.report.is_none(), radius(mate)))?;
        Some((best.address, radius(best)))
    }
}
