//! Finding a seat for a cluster that has none, as done by those who receive its request.

use super::layer::Presence;
use super::{Standing, merge};
use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{Birth, Member, Shared, View};
use serde::Serialize;

/// Up and down the tallest hierarchy, with room for stale views.
pub(super) const MOST_HOPS: u8 = 48;

/// A leader's request for a seat in the layer above its cluster.
#[derive(Clone, Serialize)]
pub(crate) struct Attach {
    pub view: Shared,
    /// It heads a whole hierarchy, and is looking for others.
    pub is_top: bool,
    /// Its own seat has not been found, so any will do.
    pub anywhere: bool,
    pub hops: u8,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) enum Verdict {
    /// The cluster above is alive, or about to be revived by another.
    Wait,
    /// A live leader holds the seat of that name.
    Taken,
    /// Too small to be worth a new seat: its members should join afresh.
    Disband,
}

impl Attach {
    /// The fixed order by which one of two hierarchies yields to the other.
    pub fn outranks(&self, other: &View) -> bool {
        (self.view.layer, other.leader) > (other.layer, self.view.leader)
    }
}

/// Passes a request towards the cluster that has its old seat, or failing that its range.
pub(super) fn route(standing: &mut Standing, from: Address, mut attach: Box<Attach>, io: &mut Io) {
    let (wanted, point) = (attach.view.layer + 1, attach.view.range.middle());
    attach.hops += 1;
    let Some(highest) = standing.own_views().next_back().cloned() else { return };
    let parent = standing.view(wanted);
    let has_seat = parent.is_some_and(|parent| parent.seat_for(&attach.view).is_some());
    let over = standing.own_views().skip(wanted).find(|view| view.range.contains(point));
    let next = match parent.filter(|_| has_seat).or(over) {
        Some(view) if view.layer > wanted => view.seat_over(point).address,
        Some(view) if view.leader == io.me() => return decide(standing, &attach, io),
        Some(view) => {
            if has_seat && standing.is_doubtful(wanted, view.leader, io) {
                reply(&attach, Verdict::Wait, io);
            }
            view.leader
        }
        None if highest.leader == io.me() => return meet(standing, &highest, &attach, io),
        None => highest.leader,
    };
    // Two peers that disagree would hand it back and forth.
    attach.hops += if next == from { MOST_HOPS / 4 } else { 0 };
    if attach.hops < MOST_HOPS && next != io.me() {
        io.send(next, Message::Attach(attach));
    }
}

fn reply(attach: &Attach, verdict: Verdict, io: &mut Io) {
    io.send(
        attach.view.leader,
        Message::AttachReply(Box::new((attach.view.layer, attach.view.stamp, verdict))),
    );
}

/// At the leader of the cluster that is to give the seat.
fn decide(standing: &mut Standing, attach: &Attach, io: &mut Io) {
    let (child, at) = (&attach.view, attach.view.layer + 1);
    let layer = &standing.layers[at];
    match layer.view.seat_of(child.cluster).map(|seat| layer.view.members[seat].address) {
        Some(holder) if holder == child.leader => {
            io.send(holder, Message::View(layer.view.clone(), standing.lineage_above(at)));
            return standing.mark(at, holder, Presence::Here);
        }
        Some(holder) if holder != child.stamp.by && !layer.is_doubtful(holder, io) => {
            return reply(attach, Verdict::Taken, io);
        }
        Some(_) => {}
        None if layer.view.seat_for(child).is_some() => {}
        // A mate's old request, overtaken by a split, or one that should first look for its seat.
        None if !attach.anywhere => return,
        None if child.layer == 0 && child.members.len() < standing.settings().k => {
            return reply(attach, Verdict::Disband, io);
        }
        None => io.count(if attach.is_top { "hierarchies_merged" } else { "overlaps" }, 1),
    }
    let mut view = standing.draft(at);
    seat(&mut view, child);
    standing.mark(at, child.leader, Presence::Here);
    standing.publish(view, io);
}

/// Gives `child` its seat in `parent`: the old one, half of the one that it was split from, or
/// a new one cut from its neighbours.
pub(super) fn seat(parent: &mut View, child: &View) {
    let new = child.seat();
    let is_unseated =
        |half: &Member| half.cluster == new.cluster || parent.seat_of(half.cluster).is_none();
    let birth = child.birth.as_ref().filter(|birth| birth.halves.iter().all(is_unseated));
    let mut seats = vec![new];
    match (parent.seat_for(child), birth) {
        (Some(at), Some(birth)) if parent.members[at].cluster == birth.from => {
            seats = halves(parent.members[at], birth, new).to_vec();
            parent.members.splice(at..=at, seats.iter().copied());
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
    // A peer leads one cluster in a layer, so any other seat in its name is left over.
    seats.sort_by_key(|seat| seat.cluster != new.cluster);
    seats.dedup_by_key(|seat| seat.address);
    for new in seats {
        let stale = |old: &Member| old.address == new.address && old.cluster != new.cluster;
        while let Some(at) = parent.members.iter().position(stale) {
            parent.remove(at);
        }
    }
}

/// The two seats into which `old` divides. Its range may have changed since the split.
fn halves(old: Member, birth: &Birth, new: Member) -> [Member; 2] {
    let mut seats = birth.halves.map(|half| match half.cluster == new.cluster {
        true => Member { range: half.range, ..new },
        false => half,
    });
    if seats[0].range.span(seats[1].range) != old.range {
        let ranges = old.range.divide(&seats.map(|seat| seat.peers));
        (seats[0].range, seats[1].range) = (ranges[0], ranges[1]);
    }
    seats
}

/// At a peer that has nothing above it either.
fn meet(standing: &mut Standing, own: &Shared, attach: &Attach, io: &mut Io) {
    let (other, is_top) = (&attach.view, standing.is_top(own.layer));
    if other.leader == io.me() || own.layer > other.layer {
        return;
    }
    if own.layer < other.layer || attach.is_top && (attach.outranks(own) || !is_top) {
        if attach.anywhere && (is_top || own.layer < other.layer) {
            ask(standing, own.layer, other.leader, true, io);
        }
    } else if is_top {
        if attach.anywhere && own.members.len() < standing.settings().too_large() {
            io.count("hierarchies_merged", 1);
            merge::absorb(standing, other, None, io);
        }
    } else {
        // Of the orphans of one parent, the first in order of range revives it.
        let sibling =
            standing.views().nth(own.layer + 1).is_some_and(|p| p.seat_for(other).is_some());
        if sibling && (own.range, own.leader) < (other.range, other.leader) {
            reply(attach, Verdict::Wait, io);
        }
    }
}

/// Sends the request of the cluster that this peer leads in `layer`.
pub(super) fn ask(standing: &Standing, layer: usize, to: Address, anywhere: bool, io: &mut Io) {
    let (view, is_top) = (Shared::new(standing.draft(layer)), standing.is_top(layer));
    io.send(to, Message::Attach(Box::new(Attach { view, is_top, anywhere, hops: 0 })));
}
