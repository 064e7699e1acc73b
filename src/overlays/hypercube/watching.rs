//! Who watches whom in a cube, so that its other links can rest.
//!
//! Two neighbours watch each other if their link is in the last two dimensions of the wider one's
//! zone. Both can work that out from their zones, and it includes the peer that would take over either
//! zone. A watcher must know whom to alarm, so heartbeats to it list the sender's neighbours.

use super::zone::{Space, Zone};
use crate::Address;
use crate::overlays::common::link::REST_TICKS;
use serde::Serialize;
use std::sync::Arc;

const WATCHED_DIMENSIONS: u32 = 2;
/// A list that has changed is sent in so many ticks in a row, and from then on once in a rest.
const REPEATS: u8 = 2;

/// The peers that a peer sends heartbeats to.
#[derive(Clone, Default, Serialize)]
pub(crate) struct NeighbourList(Arc<[Address]>);

#[derive(Default)]
pub(super) struct Watching {
    own: NeighbourList,
    /// Ticks since `own` changed.
    age: u8,
    /// Of the peers that this one watches.
    watched: Vec<(Address, NeighbourList)>,
}

/// Whether the peers of two neighbouring zones watch each other.
pub(super) fn watch_each_other(space: Space, one: Zone, other: Zone) -> bool {
    let wider = if one.width > other.width { one } else { other };
    space.shared_dimensions(one.first(), other.first()) + WATCHED_DIMENSIONS
        >= space.dimensions(wider)
}

/// The number of peers in a subtree is news only when it has changed by about a third.
pub(super) fn coarse(peers: u32) -> u8 {
    u64::from(peers.max(1)).pow(2).ilog2() as u8
}

impl Watching {
    /// Takes this tick's neighbours, and returns their list if it is due to go to the watchers.
    pub fn list_to_send(
        &mut self,
        neighbours: impl Iterator<Item = Address> + Clone,
    ) -> Option<NeighbourList> {
        if neighbours.clone().eq(self.own.0.iter().copied()) {
            self.age = self.age.wrapping_add(1);
        } else {
            (self.own, self.age) = (NeighbourList(neighbours.collect()), 0);
            self.watched.retain(|(peer, _)| self.own.0.contains(peer));
        }
        (self.age < REPEATS || self.age.is_multiple_of(REST_TICKS)).then(|| self.own.clone())
    }

    pub fn heard(&mut self, from: Address, list: NeighbourList) {
        match self.watched.iter_mut().find(|(peer, _)| *peer == from) {
            Some((_, known)) => *known = list,
            None => {
                self.watched.reserve_exact(1);
                self.watched.push((from, list));
            }
        }
    }

    pub fn neighbours_of(&self, watched: Address) -> &[Address] {
        self.watched.iter().find(|(peer, _)| *peer == watched).map_or(&[], |(_, list)| &list.0)
    }
}
