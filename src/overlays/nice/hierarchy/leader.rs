//! A leader's duties: evicting, following its assigned range, balancing, and making way.

use super::Membership;
use super::layer::{Layer, Mate, Status};
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use crate::overlays::nice::policy::is_lopsided;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::View;
use std::time::Duration;

/// A mate must be this much more central to be given the lead, or noise would keep it moving.
const CLEAR_GAIN: f64 = 0.8;
const LEAST_GAIN: Duration = Duration::from_millis(2);
/// A new view goes to every peer below, so one that only names new backups waits for so long.
const BACKUP_TICKS: u32 = 4;

/// What cannot wait for the next tick. It makes one change at most, and is called again.
pub(super) fn restore_invariants(membership: &mut Membership, io: &mut Io) {
    for at in 0..membership.height() {
        let layer = &membership.layers[at];
        if !membership.leads(at) {
            if is_successor(layer, io) {
                io.count("takeovers", 1);
                io.count("leader_changes", 1);
                let view = View { leader: io.me(), ..membership.draft(at) };
                let view = without_departed(membership, view, io);
                membership.publish(view, io);
            }
            return;
        }
        if layer.mates.iter().any(|mate| has_departed(at, mate, io)) {
            let view = without_departed(membership, membership.draft(at), io);
            return membership.publish(view, io);
        }
        if let Some(range) = membership.assigned(at).filter(|range| *range != layer.view.range) {
            return resize(membership, at, range, io);
        }
        // A top that has just split is alone above its halves until they have taken their entries.
        if at > 0
            && layer.mates.is_empty()
            && membership.is_top(at)
            && membership.is_attached(at - 1)
        {
            return membership.drop_top_layer();
        }
    }
}

pub(super) fn resize(membership: &mut Membership, layer: usize, range: Range, io: &mut Io) {
    let mut view = View { range, ..membership.draft(layer) };
    view.fit();
    membership.settings().rebalance(&mut view);
    membership.publish(view, io);
}

/// What is done once a tick. It all improves on a cluster that works, and it sends views and moves
/// keys, so it waits while the links are full.
pub(super) fn review(membership: &mut Membership, io: &mut Io) {
    if io.transport().is_congested() {
        mark!(io, "a leader on full links puts off its review", membership.leads(0));
        return;
    }
    for at in (0..membership.height()).rev() {
        let layer = &membership.layers[at];
        if !membership.leads(at) || layer.mates.iter().any(|mate| mate.absent_ticks > 0) {
            continue;
        }
        let mut view = membership.draft(at);
        let new_backups = io.shared_now() - layer.view.stamp.at >= io.heartbeat() * BACKUP_TICKS
            && view.members.iter().zip(&layer.view.members).any(|(a, b)| a.backups != b.backups);
        let may_rebalance = membership.layers[at].settles(view.peers()) || is_lopsided(&view);
        if may_rebalance && membership.settings().rebalance(&mut view) {
            io.count("rebalances", 1);
        } else if let Some(centre) = better_centre(membership, at, io) {
            io.count("leader_changes", 1);
            view.leader = centre;
        } else if !new_backups {
            continue;
        }
        membership.publish(view, io);
    }
}

fn better_centre(membership: &Membership, at: usize, io: &Io) -> Option<crate::Address> {
    let layer = &membership.layers[at];
    // Radii are comparable only once every member has reported on the present membership.
    let steady =
        io.shared_now() - layer.view.stamp.at > io.heartbeat() * 2 && membership.is_attached(at);
    // A successor would have to find out anew who is missing above.
    let is_missing = |mate: &Mate| mate.report.is_none() || io.detector().is_suspect(mate.address);
    let is_whole = !membership.layers[at..].iter().flat_map(|layer| &layer.mates).any(is_missing);
    let own = layer.radius(io).filter(|_| steady && is_whole)?;
    let (centre, radius) = layer.most_central(&layer.view, io)?;
    (radius < own.mul_f64(CLEAR_GAIN).min(own.saturating_sub(LEAST_GAIN))).then_some(centre)
}

/// The first member that is present succeeds an absent leader. Those after it wait their turn,
/// in case it does not.
fn is_successor(layer: &Layer, io: &Io) -> bool {
    let Some(leader) = layer.mate(layer.view.leader).filter(|leader| leader.is_absent(io)) else {
        return false;
    };
    let present = |address| layer.mate(address).is_none_or(|mate| !mate.is_absent(io));
    let ahead =
        layer.view.addresses().take_while(|a| *a != io.me()).filter(|a| present(*a)).count();
    // A leader that has merely moved on has most likely written a view that is still on its way.
    let grace = if leader.status == Status::NotMember { 2 } else { 0 };
    usize::from(leader.absent_ticks) >= grace + 3 * ahead
}

/// An entry above layer 0 is kept for its holder's successor, which may first have to mend each
/// layer below. Its keys would move twice if the range were given away meanwhile.
fn has_departed(layer: usize, mate: &Mate, io: &Io) -> bool {
    mate.is_absent(io) && (layer == 0 || usize::from(mate.absent_ticks) >= 2 + 2 * layer)
}

fn without_departed(membership: &mut Membership, mut view: View, io: &mut Io) -> View {
    let mates = membership.layers[view.layer].mates.iter();
    let departed = mates.filter(|mate| has_departed(view.layer, mate, io));
    let departed: Vec<_> = departed.map(|mate| (mate.address, mate.status)).collect();
    for (address, status) in departed {
        let Some(member) = view.member(address) else { continue };
        membership.failures.record_removal(member, &view, status);
        if status == Status::Active {
            io.takes_for_dead(address);
        }
        if view.layer > 0 {
            io.count("gap_takeovers", 1);
        } else if status == Status::Active {
            io.count("evictions", 1);
        }
        view.remove_address(address);
    }
    view
}
