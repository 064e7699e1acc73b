//! The broadcast of section 2.4: each subtree is handed to exactly one neighbour.
//!
//! The paper tags a message with its dimension. Here it carries the subtree itself, which is the
//! same thing in a sound cube, and still says what is meant when the receiver has moved.

use super::cube::Cube;
use super::message::Port;
use super::neighbours::Route;
use super::table::Table;
use super::traits::Traits;
use super::zone::Zone;
use crate::{Address, Message};
use serde::Serialize;

/// How far a broadcast has got on one branch.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Front {
    /// The subtree that the receiver is to cover.
    scope: Zone,
    pub hops: u32,
    /// Its way to the subtree, which is one hop unless a link is missing.
    route: Route,
}

impl Front {
    pub fn new(everything: Zone, hops: u32) -> Self {
        Self { scope: everything, hops, route: Route::default() }
    }
}

impl Cube {
    /// Whether a message that arrives with this front is for this peer, and not just passing.
    pub fn is_within(&self, front: Front) -> bool {
        self.is_seated()
            && self.own.as_ref().is_some_and(|own| own.table.me.zone.overlaps(front.scope))
    }

    /// Where to send next. Subtrees whose traits are not `wanted` are left out.
    pub fn fan_out<M: Message>(
        &self,
        front: Front,
        wanted: impl Fn(Traits) -> bool,
        port: &mut Port<M>,
    ) -> Vec<(Address, Front)> {
        let Some(own) = &self.own else { return Vec::new() };
        if !own.table.me.zone.overlaps(front.scope) {
            return self.towards(front, None, port).into_iter().collect();
        }
        let mut parts = Vec::new();
        for [_, other] in own
            .table
            .space
            .descent(own.table.me.zone)
            .filter(|[_, other]| front.scope.covers(*other))
        {
            divide(&own.table, other, &wanted, &mut parts);
        }
        parts
            .into_iter()
            .filter_map(|scope| {
                self.towards(Front { scope, route: Route::default(), ..front }, None, port)
            })
            .collect()
    }

    /// Another way into a subtree whose forwarder did not see a message through.
    pub fn go_round<M: Message>(
        &self,
        front: Front,
        silent: Address,
        port: &mut Port<M>,
    ) -> Option<(Address, Front)> {
        port.count("detours", 1);
        // Every silent peer takes seconds to give up on, so few can be tried before the deadline.
        let mut front = Front { hops: front.hops.saturating_sub(1), ..front };
        front.route.set_back();
        self.towards(front, Some(silent), port)
    }

    fn towards<M: Message>(
        &self,
        mut front: Front,
        avoid: Option<Address>,
        port: &mut Port<M>,
    ) -> Option<(Address, Front)> {
        let next =
            self.own.as_ref()?.next_hop(front.scope.first(), &mut front.route, avoid, port)?;
        Some((next, Front { hops: front.hops + 1, ..front }))
    }
}

/// Cuts a sibling subtree into the parts that each have a link: one at base 2, and at a higher
/// base one for each neighbour in the dimension.
fn divide(table: &Table, zone: Zone, wanted: &impl Fn(Traits) -> bool, parts: &mut Vec<Zone>) {
    let Some(slot) = table.towards(zone.first()) else { return };
    let is_whole = slot.cell.zone == zone || slot.link.is_some_and(|link| link.zone.covers(zone));
    match table.space.halves(zone).filter(|_| !is_whole) {
        Some(halves) => halves.into_iter().for_each(|half| divide(table, half, wanted, parts)),
        None if wanted(slot.traits()) => parts.push(zone),
        None => {}
    }
}
