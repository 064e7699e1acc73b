//! Finding an entry for a cluster that has none, as done by those who receive its request.

use super::layer::Status;
use super::{Membership, merge};
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::Delivery;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::trail::Trail;
use crate::overlays::nice::view::{Member, SharedView, SplitRecord, Stamp, View};
use crate::{Address, Time};
use serde::Serialize;
use thin_vec::ThinVec;

/// A leader's request for an entry in the layer above its cluster.
#[derive(Clone, Serialize)]
pub(crate) struct Attach {
    pub view: SharedView,
    /// It heads a whole hierarchy, and is looking for others.
    pub is_top: bool,
    /// Its own entry has not been found, so any will do.
    pub anywhere: bool,
    pub trail: Trail,
    /// When it began its last hop, by the shared time.
    pub sent: Time,
}

/// Answers the request that carried the view with this layer and stamp.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct AttachReply {
    pub layer: usize,
    pub stamp: Stamp,
    pub verdict: Verdict,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) enum Verdict {
    /// The cluster above is alive, or about to be revived by another.
    Wait,
    /// A live leader holds the entry of that name.
    Taken,
    /// Too small to be worth a new entry: its members should join afresh.
    Disband,
}

/// The requests that a peer has lately acted on. An orphan sends one request by many ways, which meet
/// again at the leaders. To pass on or answer every copy would fill their links.
#[derive(Default)]
pub(super) struct RecentRequests(ThinVec<RecentRequest>);

struct RecentRequest {
    view: SharedView,
    anywhere: bool,
    came: Time,
}

impl RecentRequests {
    /// An orphan asks once in a tick, so what comes within half of that is a copy.
    fn forget_old(&mut self, io: &Io) {
        self.0.retain(|recent| io.now() - recent.came < io.heartbeat() / 2);
    }

    pub fn tick(&mut self, io: &Io) {
        self.forget_old(io);
        self.0.shrink_to_fit();
    }

    /// Takes note of a request. One that has come back on its own route is no copy.
    pub fn is_copy(&mut self, attach: &Attach, io: &Io) -> bool {
        self.forget_old(io);
        let Attach { view, anywhere, trail, .. } = attach;
        let is_same = |recent: &RecentRequest| {
            (recent.view.layer, recent.view.stamp, recent.anywhere)
                == (view.layer, view.stamp, *anywhere)
        };
        if self.0.iter().any(is_same) {
            return !trail.has(io.me().peer());
        }
        self.0.push(RecentRequest { view: view.clone(), anywhere: *anywhere, came: io.now() });
        false
    }
}

impl Attach {
    /// The fixed order by which one of two hierarchies yields to the other.
    pub fn outranks(&self, other: &View) -> bool {
        (self.view.layer, other.leader) > (other.layer, self.view.leader)
    }
}

/// Passes a request towards the cluster that has its old entry, or failing that its range.
pub(super) fn route(membership: &mut Membership, mut attach: Box<Attach>, io: &mut Io) {
    let (wanted, point) = (attach.view.layer + 1, attach.view.range.middle());
    let Some(highest) = membership.own_views().next_back().cloned() else { return };
    let parent = membership.view(wanted);
    let has_entry = parent.is_some_and(|parent| parent.entry_for(&attach.view).is_some());
    let over = membership.own_views().skip(wanted).find(|view| view.range.contains(point));
    let next = match parent.filter(|_| has_entry).or(over) {
        Some(view) if view.layer > wanted => view.entry_over(point).address,
        Some(view) if view.leader == io.me() => return decide(membership, &attach, io),
        Some(view) => {
            if has_entry && membership.is_suspected(wanted, view.leader, io) {
                reply(&attach, Verdict::Wait, io);
            }
            view.leader
        }
        None if highest.leader == io.me() => return meet(membership, &highest, &attach, io),
        None => highest.leader,
    };
    if !attach.trail.pass(io.me().peer()) {
        mark!(io, "a request for an entry is dropped in a loop");
    } else if next != io.me() {
        attach.sent = io.shared_now();
        io.send_as(next, Message::Attach(attach), Delivery::AtMostOnce);
    }
}

fn reply(attach: &Attach, verdict: Verdict, io: &mut Io) {
    let reply = AttachReply { layer: attach.view.layer, stamp: attach.view.stamp, verdict };
    io.send(attach.view.leader, Message::AttachReply(Box::new(reply)));
}

/// At the leader of the cluster that is to give the entry.
fn decide(membership: &mut Membership, attach: &Attach, io: &mut Io) {
    let (child, at) = (&attach.view, attach.view.layer + 1);
    let layer = &membership.layers[at];
    match layer.view.entry_of(child.cluster).map(|entry| layer.view.members[entry].address) {
        Some(holder) if holder == child.leader => {
            membership.send_whole_view(holder, at, io);
            return membership.mark(at, holder, Status::Active);
        }
        Some(holder) if holder != child.stamp.by && !layer.is_suspected(holder, io) => {
            return reply(attach, Verdict::Taken, io);
        }
        Some(_) => {}
        None if layer.view.entry_for(child).is_some() => {}
        // A mate's old request, overtaken by a split, or one that should first look for its entry.
        None if !attach.anywhere => return,
        None if child.layer == 0 && child.members.len() < membership.settings().k => {
            return reply(attach, Verdict::Disband, io);
        }
        None => io.count(if attach.is_top { "hierarchies_merged" } else { "overlaps" }, 1),
    }
    let mut view = membership.draft(at);
    insert_entry(&mut view, child);
    membership.mark(at, child.leader, Status::Active);
    membership.publish(view, io);
}

/// Gives `child` its entry in `parent`: the old one, half of the one that it was split from, or
/// a new one cut from its neighbours.
pub(super) fn insert_entry(parent: &mut View, child: &View) {
    let new = child.as_entry();
    let is_unattached =
        |half: &Member| half.cluster == new.cluster || parent.entry_of(half.cluster).is_none();
    let split = child.split.as_ref().filter(|split| split.halves.iter().all(is_unattached));
    let mut entries = vec![new];
    match (parent.entry_for(child), split) {
        (Some(at), Some(split)) if parent.members[at].cluster == split.from => {
            entries = halves(parent.members[at], split, new).to_vec();
            parent.members.splice(at..=at, entries.iter().copied());
        }
        (Some(at), _) => parent.members[at] = Member { range: parent.members[at].range, ..new },
        (None, _) => {
            for other in &mut parent.members {
                if other.range.low >= new.range.low && other.range.high > new.range.high {
                    other.range.low = other.range.low.max(new.range.high + 1);
                }
            }
            parent.members.push(new);
            parent.fit();
        }
    }
    // A peer leads one cluster in a layer, so any other entry in its name is left over.
    entries.sort_by_key(|entry| entry.cluster != new.cluster);
    entries.dedup_by_key(|entry| entry.address);
    for new in entries {
        let stale = |old: &Member| old.address == new.address && old.cluster != new.cluster;
        while let Some(at) = parent.members.iter().position(stale) {
            parent.remove(at);
        }
    }
}

/// The two entries into which `old` divides. Its range may have changed since the split.
fn halves(old: Member, split: &SplitRecord, new: Member) -> [Member; 2] {
    let mut entries = split.halves.map(|half| match half.cluster == new.cluster {
        true => Member { range: half.range, ..new },
        false => half,
    });
    if entries[0].range.span(entries[1].range) != old.range {
        let ranges = old.range.divide(&entries.map(|entry| entry.peers));
        (entries[0].range, entries[1].range) = (ranges[0], ranges[1]);
    }
    entries
}

/// At a peer that has nothing above it either.
fn meet(membership: &mut Membership, own: &SharedView, attach: &Attach, io: &mut Io) {
    let (other, is_top) = (&attach.view, membership.is_top(own.layer));
    if other.leader == io.me() || own.layer > other.layer {
        return;
    }
    if own.layer < other.layer || attach.is_top && (attach.outranks(own) || !is_top) {
        if attach.anywhere && (is_top || own.layer < other.layer) {
            ask(membership, own.layer, other.leader, true, io);
        }
    } else if is_top {
        if attach.anywhere && own.members.len() < membership.settings().too_large() {
            io.count("hierarchies_merged", 1);
            merge::absorb(membership, other, None, io);
        }
    } else {
        // Of the orphans of one parent, the first in order of range revives it.
        let sibling =
            membership.views().nth(own.layer + 1).is_some_and(|p| p.entry_for(other).is_some());
        if sibling && (own.range, own.leader) < (other.range, other.leader) {
            reply(attach, Verdict::Wait, io);
        }
    }
}

/// Sends the request of the cluster that this peer leads in `layer`.
pub(super) fn ask(membership: &Membership, layer: usize, to: Address, anywhere: bool, io: &mut Io) {
    let (view, is_top) = (SharedView::new(membership.draft(layer)), membership.is_top(layer));
    let sent = io.shared_now();
    io.send(
        to,
        Message::Attach(Box::new(Attach { view, is_top, anywhere, trail: Trail::default(), sent })),
    );
}
