//! Finds a part of the torus that nobody has, or whose owner this peer does not know. The takeover
//! of a dead neighbour's zones goes by hearsay, and lost messages can make it miss some.

use super::{Message, Node, Zone};
use crate::overlays::common::dht::{Id, Net};

/// Heartbeats for which the owner of a point is sought before the point is claimed.
const SEARCH_TICKS: u8 = 6;

/// A point just over this peer's border, which no neighbour has.
pub(super) struct Gap {
    point: Id,
    ticks: u8,
}

impl Node {
    pub(super) fn look_for_gaps(&mut self, net: &mut Net<Message>) {
        let gap = self.gap.take().or_else(|| {
            let point = net.pick(&self.zones)?.beside(self.dimensions, net.random(), net.random());
            Some(Gap { point, ticks: 0 })
        });
        let Some(Gap { point, ticks }) = gap else { return };
        let others = || self.neighbours.values().chain(self.orphans.iter().map(|(dead, _)| dead));
        let claimed = || others().flat_map(|other| &other.zones).chain(&self.zones);
        let mut free = Zone::at(point);
        if claimed().any(|zone| zone.covers(free)) || !self.abuts(&[free]) {
            return;
        }
        if ticks < SEARCH_TICKS {
            self.gap = Some(Gap { point, ticks: ticks + 1 });
            let first = net.pick(&Vec::from_iter(self.neighbours.keys().copied()));
            return net.route(first, point, Message::Ask);
        }
        // Should that be too much, the true owner's narrower zone wins.
        while let Some(wider) = free.parent().filter(|it| !claimed().any(|zone| it.covers(*zone))) {
            free = wider;
        }
        self.take(&[free], &self.map(), net);
    }
}
