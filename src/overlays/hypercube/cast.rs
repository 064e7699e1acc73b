//! The broadcast of section 2.4: each subtree is handed to exactly one neighbour.
//!
//! The paper tags a message with its dimension. Here it carries the subtree itself, which is the
//! same thing in a sound cube, and still says what is meant when the receiver has moved.

use super::cube::Cube;
use super::filter::BloomFilter;
use super::message::Port;
use super::neighbours::Route;
use super::table::Table;
use super::zone::Zone;
use crate::{Address, Message};
use serde::Serialize;

/// How far a broadcast has got on one branch.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Branch {
    /// The subtree that the receiver is to cover.
    scope: Zone,
    pub hops: u32,
    /// Its way to the subtree, which is one hop unless a link is missing.
    route: Route,
}

impl Branch {
    pub fn new(everything: Zone, hops: u32) -> Self {
        Self { scope: everything, hops, route: Route::default() }
    }
}

impl Cube {
    /// Whether a message that arrives with this branch is for this peer, and not just passing.
    pub fn is_within(&self, branch: Branch) -> bool {
        self.is_joined()
            && self.own.as_ref().is_some_and(|own| own.table.me.zone.overlaps(branch.scope))
    }

    /// Where to send next. Subtrees whose filters are not `wanted` are left out.
    pub fn fan_out<M: Message>(
        &self,
        branch: Branch,
        wanted: impl Fn(BloomFilter) -> bool,
        port: &mut Port<M>,
    ) -> Vec<(Address, Branch)> {
        let Some(own) = &self.own else { return Vec::new() };
        if !own.table.me.zone.overlaps(branch.scope) {
            return self.towards(branch, None, port).into_iter().collect();
        }
        let mut parts = Vec::new();
        for [_, other] in own
            .table
            .space
            .descent(own.table.me.zone)
            .filter(|[_, other]| branch.scope.covers(*other))
        {
            divide(&own.table, other, &wanted, &mut parts);
        }
        parts
            .into_iter()
            .filter_map(|scope| {
                self.towards(Branch { scope, route: Route::default(), ..branch }, None, port)
            })
            .collect()
    }

    /// Another way into a subtree whose forwarder did not see a message through.
    pub fn reroute<M: Message>(
        &self,
        branch: Branch,
        silent: Address,
        port: &mut Port<M>,
    ) -> Option<(Address, Branch)> {
        port.count("detours", 1);
        // Every silent peer takes seconds to give up on, so few can be tried before the deadline.
        let mut branch = Branch { hops: branch.hops.saturating_sub(1), ..branch };
        branch.route.count_detour();
        self.towards(branch, Some(silent), port)
    }

    fn towards<M: Message>(
        &self,
        mut branch: Branch,
        avoid: Option<Address>,
        port: &mut Port<M>,
    ) -> Option<(Address, Branch)> {
        let next =
            self.own.as_ref()?.next_hop(branch.scope.first(), &mut branch.route, avoid, port)?;
        Some((next, Branch { hops: branch.hops + 1, ..branch }))
    }
}

/// Cuts a sibling subtree into the parts that each have a link: one at base 2, and at a higher
/// base one for each neighbour in the dimension.
fn divide(table: &Table, zone: Zone, wanted: &impl Fn(BloomFilter) -> bool, parts: &mut Vec<Zone>) {
    let Some(slot) = table.towards(zone.first()) else { return };
    let is_whole = slot.cell.zone == zone || slot.link.is_some_and(|link| link.zone.covers(zone));
    match table.space.halves(zone).filter(|_| !is_whole) {
        Some(halves) => halves.into_iter().for_each(|half| divide(table, half, wanted, parts)),
        None if wanted(slot.filter()) => parts.push(zone),
        None => {}
    }
}
