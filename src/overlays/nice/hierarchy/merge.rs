//! Merging a cluster of fewer than k members into another (report, 3.3).
//!
//! The small cluster's leader picks the other, and the leader of the layer above arranges it,
//! which puts rival merges in one order.

use super::Membership;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{ClusterId, Member, SharedView, View};
use std::time::Duration;

pub(super) fn consider(membership: &mut Membership, io: &mut Io) {
    for at in 0..membership.height().saturating_sub(1) {
        let (layer, parent) = (&membership.layers[at], &membership.layers[at + 1]);
        let small = layer.view.members.len() < membership.settings().k;
        if !small || io.now() < layer.next_merge || !membership.is_attached(at) {
            continue;
        }
        let distance = |entry: &Member| {
            // An entry that has never been heard from may be vacant, and would swallow the merge.
            let heard = parent.mate(entry.address).is_some_and(|mate| mate.report.is_some());
            let live = heard && !parent.is_suspected(entry.address, io);
            live.then(|| io.detector().distance(entry.address).unwrap_or(Duration::MAX))
        };
        if let Some(into) = choose(&parent.view, layer.view.cluster, distance) {
            io.send(
                parent.view.leader,
                Message::Merge { view: SharedView::new(membership.draft(at)), into },
            );
            membership.layers[at].next_merge = io.now() + io.reply_timeout();
        }
    }
}

/// The closest sibling at layer 0, and above it the closer of the two adjacent ones.
pub(in crate::overlays::nice) fn choose(
    parent: &View,
    small: ClusterId,
    distance: impl Fn(&Member) -> Option<Duration>,
) -> Option<ClusterId> {
    let own = parent.entry_of(small)?;
    let entries = parent.members.iter().enumerate();
    let allowed =
        entries.filter(|(at, _)| *at != own && (parent.layer == 1 || at.abs_diff(own) == 1));
    let measured =
        allowed.filter_map(|(at, entry)| Some(((distance(entry)?, at.abs_diff(own)), entry)));
    measured.min_by_key(|(cost, _)| *cost).map(|(_, entry)| entry.cluster)
}

/// Takes an entry out of `parent`. Returns whether its range went with its peers.
pub(in crate::overlays::nice) fn retire(parent: &mut View, small: usize, into: usize) -> bool {
    let adjacent = small.abs_diff(into) == 1;
    if adjacent {
        parent.remove_in_favour_of(small, into);
    } else {
        parent.remove(small);
    }
    adjacent
}

pub(super) fn arrange(
    membership: &mut Membership,
    small: &SharedView,
    into: ClusterId,
    io: &mut Io,
) {
    if !membership.leads(small.layer + 1) {
        return;
    }
    let mut parent = membership.draft(small.layer + 1);
    let (Some(from), Some(to)) = (parent.entry_of(small.cluster), parent.entry_of(into)) else {
        return;
    };
    if parent.members[from].address != small.leader || small.layer > 0 && from.abs_diff(to) != 1 {
        return;
    }
    let taker = parent.members[to].address;
    if membership.is_suspected(parent.layer, taker, io) {
        mark!(io, "no merge is arranged into a suspected entry");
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
    let parent = membership.stamp(parent, io);
    if taker == io.me() {
        absorb(membership, small, Some(&parent), io);
    } else {
        io.send_reliably(taker, Message::Absorb { view: small.clone(), parent: parent.clone() });
    }
    membership.publish_all(&[parent], io);
}

/// Lists another cluster's members in a newer view, which they then follow.
pub(super) fn absorb(
    membership: &mut Membership,
    other: &View,
    parent: Option<&SharedView>,
    io: &mut Io,
) {
    if !membership.leads(other.layer) {
        return;
    }
    let mut view = membership.draft(other.layer);
    let newest = parent
        .filter(|parent| membership.view(parent.layer).is_none_or(|own| own.stamp <= parent.stamp));
    if let Some(parent) = newest
        && let Some(entry) = parent.entry_of(view.cluster)
    {
        view.range = parent.members[entry].range;
        if parent.stamp.by != io.me() {
            membership.follow(parent, None, io);
        }
    }
    for member in &other.members {
        if view.member(member.address).is_some() {
            continue;
        }
        match (view.layer, view.entry_of(member.cluster)) {
            (0, _) => membership.settings().admit(&mut view, member.address, io.random()),
            (_, None) => view.members.push(*member),
            // Both sides of a partition kept this name. Its holder will hear that it is taken.
            _ => view.members.push(Member { cluster: ClusterId(io.random() as u32), ..*member }),
        }
    }
    view.stamp = view.stamp.max(other.stamp);
    view.fit();
    membership.publish(view, io);
}
