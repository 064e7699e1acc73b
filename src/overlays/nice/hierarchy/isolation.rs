//! A peer that hears nothing at all.
//!
//! It leaves its views as they are, so a blackout or a long delay leaves nothing to mend. If each
//! peer instead evicted the rest and revived every cluster above it, there would be as many tall
//! hierarchies as peers, and those take minutes to merge. But it may be the last one alive, so in
//! the end it becomes a single cluster of one, which any hierarchy can take in as a joiner.

use super::Membership;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use crate::overlays::nice::range::LocalId;
use crate::overlays::nice::view::{ClusterId, Member, View};

const PATIENCE_TICKS: u8 = 30;

/// Returns whether the peer is cut off, and so is to judge nobody.
pub(super) fn tick(membership: &mut Membership, io: &mut Io) -> bool {
    let deaf_ticks = io.detector().silence().heartbeats();
    // One that has lost its cluster, and then everyone whom it could ask for another, is as alone.
    let has_given_up = deaf_ticks >= PATIENCE_TICKS && !membership.is_leaving();
    let Some(view) = membership.views().next().filter(|_| has_given_up).cloned() else {
        return io.connectivity().is_deaf();
    };
    let is_alone = view.members.len() == 1 && membership.is_top(0);
    if !is_alone {
        let own = view.member(io.me()).copied().unwrap_or(Member::plain(io.me(), LocalId(0)));
        io.count("isolations", 1);
        mark!(io, "a deaf peer in no cluster founds its own", membership.height() == 0);
        // The nearest last, since they are the likeliest to be kept.
        let known = Vec::from_iter(membership.views().rev().flat_map(|view| view.members.clone()));
        for member in known.iter().filter(|member| member.address != io.me()) {
            membership.failures.record_silence(member);
        }
        membership.layers.truncate(1);
        membership.ancestry.set([].into());
        membership.publish(View::founded(0, ClusterId(io.random() as u32), view.stamp, own), io);
    }
    true
}
