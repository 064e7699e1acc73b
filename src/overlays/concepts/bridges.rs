//! A member's links to the cubes next to its own (paper, 4.1).
//!
//! Of two adjacent cubes, each member of the smaller keeps one link, to a position of the larger
//! that is drawn from its address. So there are as many links as the smaller has peers, and they
//! are spread over the larger.

use super::Concept;
use super::message::{Listing, Neighbourhood};
use crate::Address;
use std::collections::BTreeMap;
use std::sync::Arc;

/// A cube hears of its neighbours, and renews its bridges, once in this many ticks.
const RENEW_TICKS: u32 = 4;
/// A bridge that has not been renewed for so long is no longer used.
const EXPIRY_TICKS: u8 = 2 * RENEW_TICKS as u8 + 1;

#[derive(Default)]
pub(super) struct Bridges {
    cubes: Arc<[Listing]>,
    /// The peer's tick at which `cubes` came.
    renewed: u32,
    /// Those that this peer has built, with the ticks since each was renewed. They are kept however old
    /// they are: renewals come at the pace of other peers' clocks, which may be much slower.
    built: BTreeMap<Concept, (Address, u8)>,
    /// The latest that a member of each smaller cube has built to this peer.
    received: BTreeMap<Concept, (Address, u8)>,
}

impl Bridges {
    pub fn tick(&mut self) {
        self.built.values_mut().for_each(|(_, age)| *age = age.saturating_add(1));
        self.received.retain(|_, (_, age)| {
            *age += 1;
            *age <= EXPIRY_TICKS
        });
    }

    pub fn is_due(&self, neighbourhood: &Neighbourhood, tick: u32) -> bool {
        let offered = neighbourhood.cubes.iter().map(|listing| listing.concept);
        tick >= self.renewed + RENEW_TICKS
            || !offered.eq(self.listings().map(|listing| listing.concept))
    }

    /// The far end of a bridge that answered its last renewal.
    pub fn live_end(&self, cube: Concept) -> Option<Address> {
        self.built
            .get(&cube)
            .filter(|(_, age)| u32::from(*age) <= RENEW_TICKS + 1)
            .map(|(end, _)| *end)
    }

    /// Returns the cubes to which this peer is to build a bridge.
    pub fn renew(&mut self, neighbourhood: &Neighbourhood, tick: u32) -> Vec<Listing> {
        self.renewed = tick;
        self.cubes = Arc::clone(&neighbourhood.cubes);
        let own = (neighbourhood.peers, neighbourhood.concept);
        let larger: Vec<Listing> =
            self.listings().filter(|other| (other.peers, other.concept) > own).cloned().collect();
        self.built.retain(|cube, _| larger.iter().any(|other| other.concept == *cube));
        larger
    }

    pub fn built_to(&mut self, cube: Concept, end: Address) {
        self.built.insert(cube, (end, 0));
    }

    pub fn received_from(&mut self, cube: Concept, end: Address) {
        self.received.insert(cube, (end, 0));
    }

    pub fn built(&self) -> impl Iterator<Item = (Concept, Address)> + '_ {
        self.built.iter().map(|(cube, (end, _))| (*cube, *end))
    }

    pub fn listings(&self) -> impl Iterator<Item = &Listing> {
        self.cubes.iter()
    }

    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        let ends = self.built.values().chain(self.received.values()).map(|(end, _)| end);
        ends.chain(self.listings().flat_map(|listing| &listing.contacts)).copied()
    }

    /// Ways into an adjacent cube: this peer's own bridge, then the listed contacts.
    pub fn contacts(&self, cube: Concept) -> Option<Vec<Address>> {
        let listing = self.listings().find(|listing| listing.concept == cube)?;
        let built = self.built.get(&cube).filter(|(_, age)| *age <= EXPIRY_TICKS);
        let bridge = built.or_else(|| self.received.get(&cube)).map(|(end, _)| *end);
        let others = listing.contacts.iter().copied().filter(|contact| Some(*contact) != bridge);
        Some(bridge.into_iter().chain(others).collect())
    }
}
