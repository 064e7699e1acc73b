//! A leader's duties: evicting, following its assigned range, balancing, and making way.

use super::Standing;
use super::layer::{Layer, Mate, Presence};
use crate::overlays::nice::Io;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::View;
use std::time::Duration;

/// A mate must be this much more central to be given the lead, or noise would keep it moving.
const CLEAR_GAIN: f64 = 0.8;
const LEAST_GAIN: Duration = Duration::from_millis(2);

/// What cannot wait for the next tick. It makes one change at most, and is called again.
pub(super) fn keep_order(standing: &mut Standing, io: &mut Io) {
    for at in 0..standing.height() {
        let layer = &standing.layers[at];
        if !standing.leads(at) {
            if is_successor(layer, io) {
                io.count("takeovers", 1);
                io.count("leader_changes", 1);
                let view = View { leader: io.me(), ..standing.draft(at) };
                let view = without_the_departed(standing, view, io);
                standing.publish(view, io);
            }
            return;
        }
        if layer.mates.iter().any(|mate| has_departed(at, mate, io)) {
            let view = without_the_departed(standing, standing.draft(at), io);
            return standing.publish(view, io);
        }
        if let Some(range) = standing.assigned(at).filter(|range| *range != layer.view.range) {
            return resize(standing, at, range, io);
        }
        // A top that has just split is alone above its halves until they have taken their seats.
        if at > 0 && layer.mates.is_empty() && standing.is_top(at) && standing.is_seated(at - 1) {
            return standing.drop_top_layer();
        }
    }
}

pub(super) fn resize(standing: &mut Standing, layer: usize, range: Range, io: &mut Io) {
    let mut view = View { range, ..standing.draft(layer) };
    view.fit();
    standing.settings().mode.rebalance(&mut view);
    standing.publish(view, io);
}

/// What is done once a tick.
pub(super) fn review(standing: &mut Standing, io: &mut Io) {
    for at in (0..standing.height()).rev() {
        let layer = &standing.layers[at];
        if !standing.leads(at) || layer.mates.iter().any(|mate| mate.vacant > 0) {
            continue;
        }
        let mut view = standing.draft(at);
        let new_deputies =
            view.members.iter().zip(&layer.view.members).any(|(a, b)| a.deputies != b.deputies);
        if standing.settings().mode.rebalance(&mut view) {
            io.count("rebalances", 1);
        } else if let Some(centre) = better_centre(standing, at, io) {
            io.count("leader_changes", 1);
            view.leader = centre;
        } else if !new_deputies {
            continue;
        }
        standing.publish(view, io);
    }
}

fn better_centre(standing: &Standing, at: usize, io: &Io) -> Option<crate::Address> {
    let layer = &standing.layers[at];
    // Radii are comparable only once every member has reported on the present membership.
    let steady = io.now() - layer.view.stamp.at > io.heartbeat() * 2 && standing.is_seated(at);
    let own = layer.radius(io).filter(|_| steady)?;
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
    let grace = if leader.presence == Presence::Gone { 2 } else { 0 };
    usize::from(leader.vacant) >= grace + 3 * ahead
}

/// A seat above layer 0 is kept for its holder's successor, which may first have to mend each
/// layer below. Its keys would move twice if the range were given away meanwhile.
fn has_departed(layer: usize, mate: &Mate, io: &Io) -> bool {
    mate.is_absent(io) && (layer == 0 || usize::from(mate.vacant) >= 2 + 2 * layer)
}

fn without_the_departed(standing: &mut Standing, mut view: View, io: &mut Io) -> View {
    let mates = standing.layers[view.layer].mates.iter();
    let departed = mates.filter(|mate| has_departed(view.layer, mate, io));
    let departed: Vec<_> = departed.map(|mate| (mate.address, mate.presence)).collect();
    for (address, presence) in departed {
        let Some(member) = view.member(address) else { continue };
        let range = if view.layer == 0 { view.range } else { member.range };
        standing.mourn(member, range, presence == Presence::Leaving);
        if view.layer > 0 {
            io.count("gap_takeovers", 1);
        } else if presence == Presence::Here {
            io.count("evictions", 1);
        }
        view.remove_address(address);
    }
    view
}
