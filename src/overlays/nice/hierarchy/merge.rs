//! Merging a cluster of fewer than k members into another (report, 3.3).
//!
//! The small cluster's leader picks the other, and the leader of the layer above arranges it,
//! which puts rival merges in one order.

use super::Standing;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{ClusterId, Member, Shared, View};
use std::time::Duration;

pub(super) fn consider(standing: &mut Standing, io: &mut Io) {
    for at in 0..standing.height().saturating_sub(1) {
        let (layer, parent) = (&standing.layers[at], &standing.layers[at + 1]);
        let small = layer.view.members.len() < standing.settings().k;
        if !small || io.now() < layer.next_merge || !standing.is_seated(at) {
            continue;
        }
        let distance = |seat: &Member| {
            // A seat that has never been heard from may be vacant, and would swallow the merge.
            let heard = parent.mate(seat.address).is_some_and(|mate| mate.report.is_some());
            let sound = heard && !parent.is_doubtful(seat.address, io);
            sound.then(|| io.watch().distance(seat.address).unwrap_or(Duration::MAX))
        };
        if let Some(into) = choose(&parent.view, layer.view.cluster, distance) {
            io.send(parent.view.leader, Message::Merge(Shared::new(standing.draft(at)), into));
            standing.layers[at].next_merge = io.now() + io.patience();
        }
    }
}

/// The closest sibling at layer 0, and above it the closer of the two adjacent ones.
pub(in crate::overlays::nice) fn choose(
    parent: &View,
    small: ClusterId,
    distance: impl Fn(&Member) -> Option<Duration>,
) -> Option<ClusterId> {
    let own = parent.seat_of(small)?;
    let seats = parent.members.iter().enumerate();
    let allowed =
        seats.filter(|(at, _)| *at != own && (parent.layer == 1 || at.abs_diff(own) == 1));
    let measured =
        allowed.filter_map(|(at, seat)| Some(((distance(seat)?, at.abs_diff(own)), seat)));
    measured.min_by_key(|(cost, _)| *cost).map(|(_, seat)| seat.cluster)
}

/// Takes a seat out of `parent`. Returns whether its range went with its peers.
pub(in crate::overlays::nice) fn retire(parent: &mut View, small: usize, into: usize) -> bool {
    let adjacent = small.abs_diff(into) == 1;
    if adjacent {
        parent.remove_in_favour_of(small, into);
    } else {
        parent.remove(small);
    }
    adjacent
}

pub(super) fn arrange(standing: &mut Standing, small: &Shared, into: ClusterId, io: &mut Io) {
    if !standing.leads(small.layer + 1) {
        return;
    }
    let mut parent = standing.draft(small.layer + 1);
    let (Some(from), Some(to)) = (parent.seat_of(small.cluster), parent.seat_of(into)) else {
        return;
    };
    if parent.members[from].address != small.leader || small.layer > 0 && from.abs_diff(to) != 1 {
        return;
    }
    let taker = parent.members[to].address;
    if standing.is_doubtful(parent.layer, taker, io) {
        return;
    }
    parent.members[to].peers += small.peers();
    let adjacent = retire(&mut parent, from, to);
    io.count(
        match (small.layer, adjacent) {
            (0, true) => "merges_adjacent",
            (0, false) => "merges_distant",
            _ => "merges_upper",
        },
        1,
    );
    let parent = standing.seal(parent, io);
    if taker == io.me() {
        absorb(standing, small, Some(&parent), io);
    } else {
        io.send_reliably(taker, Message::Absorb(small.clone(), parent.clone()));
    }
    standing.publish_all(&[parent], io);
}

/// Lists another cluster's members in a newer view, which they then follow.
pub(super) fn absorb(standing: &mut Standing, other: &View, parent: Option<&Shared>, io: &mut Io) {
    if !standing.leads(other.layer) {
        return;
    }
    let mut view = standing.draft(other.layer);
    let newest = parent
        .filter(|parent| standing.view(parent.layer).is_none_or(|own| own.stamp <= parent.stamp));
    if let Some(parent) = newest
        && let Some(seat) = parent.seat_of(view.cluster)
    {
        view.range = parent.members[seat].range;
        if parent.stamp.by != io.me() {
            standing.offer(parent, None, io);
        }
    }
    for member in &other.members {
        if view.member(member.address).is_some() {
            continue;
        }
        match (view.layer, view.seat_of(member.cluster)) {
            (0, _) => standing.settings().mode.admit(&mut view, member.address, io.random()),
            (_, None) => view.members.push(*member),
            // Both sides of a partition kept this name. Its holder will hear that it is taken.
            _ => view.members.push(Member { cluster: ClusterId(io.random() as u32), ..*member }),
        }
    }
    view.stamp = view.stamp.max(other.stamp);
    view.fit();
    standing.publish(view, io);
}
