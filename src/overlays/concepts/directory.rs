//! Soft state about cubes, kept by whichever peer covers a concept's position in the base cube.

use super::message::{Listing, Neighbour};
use super::{Concept, Ontology};
use crate::Address;
use std::collections::{BTreeMap, BTreeSet};

/// A cube registers once in this many ticks.
pub(super) const REGISTER_TICKS: u32 = 2;
/// Outlasts the replacement of a cube's first peer after a crash.
const EXPIRY_TICKS: u8 = 12;
/// Siblings that a cube is bridged to on each side, in the ontology's order.
const SIBLINGS_EACH_WAY: usize = 4;

#[derive(Default)]
pub(super) struct Directory {
    /// By the concept whose directory it is, then by cube, with the ticks since it was listed.
    listings: BTreeMap<Concept, BTreeMap<Concept, (Listing, u8)>>,
    /// Ticks for which this peer has kept the top directory.
    top_for: u32,
    /// The nearest listed cubes above each listed cube, while the top directory is unchanged.
    parents: Option<BTreeMap<Concept, Vec<Concept>>>,
}

impl Directory {
    pub fn tick(&mut self, keeps: impl Fn(Concept) -> bool) {
        let before = self.all_cubes().count();
        self.listings.retain(|concept, cubes| {
            cubes.retain(|_, (_, age)| {
                *age += 1;
                *age <= EXPIRY_TICKS
            });
            keeps(*concept) && !cubes.is_empty()
        });
        self.top_for = if self.listings.contains_key(&Concept::TOP) { self.top_for + 1 } else { 0 };
        if self.all_cubes().count() != before {
            self.parents = None;
        }
    }

    pub fn known_peers(&self) -> usize {
        self.listings
            .values()
            .flat_map(BTreeMap::values)
            .map(|(listing, _)| listing.contacts.len())
            .sum()
    }

    /// Returns the contacts of an earlier listing by another peer, which may be of a second cube.
    pub fn register(&mut self, under: Concept, listing: Listing) -> Option<Vec<Address>> {
        let first = listing.contacts.first().copied();
        let earlier = self.listings.entry(under).or_default().insert(listing.concept, (listing, 0));
        if earlier.is_none() && under == Concept::TOP {
            self.parents = None;
        }
        earlier
            .map(|(earlier, _)| earlier.contacts)
            .filter(|contacts| contacts.first().copied() != first)
    }

    /// The contacts of a concept's cube. If it has none, the joiner is listed as its founder.
    pub fn enter(&mut self, concept: Concept, joiner: Address) -> Vec<Address> {
        let founded = (Listing { concept, contacts: vec![joiner], peers: 1 }, 0);
        self.listings
            .entry(concept)
            .or_default()
            .entry(concept)
            .or_insert(founded)
            .0
            .contacts
            .clone()
    }

    /// The cubes at or below a concept that are below no other such cube.
    pub fn topmost(&self, concept: Concept, ontology: &Ontology) -> Vec<&Listing> {
        let Some(cubes) = self.listings.get(&concept) else { return Vec::new() };
        let general = ontology.most_general(&Vec::from_iter(cubes.keys().copied()));
        general.iter().map(|cube| &cubes[cube].0).collect()
    }

    /// A cube's parents, children and siblings, once every cube has had time to register.
    pub fn neighbours(&mut self, of: Concept, ontology: &Ontology) -> Option<Vec<Neighbour>> {
        let cubes = self.listings.get(&Concept::TOP).filter(|_| self.top_for > REGISTER_TICKS)?;
        let parents = self
            .parents
            .get_or_insert_with(|| ontology.nearest_above(&cubes.keys().copied().collect()));
        let neighbour = |cube: Concept| {
            let child_of =
                Some(parents[&cube].clone()).filter(|all| all.contains(&of)).unwrap_or_default();
            Neighbour { listing: cubes[&cube].0.clone(), child_of }
        };
        Some(adjacent(of, parents).into_iter().map(neighbour).collect())
    }

    fn all_cubes(&self) -> impl Iterator<Item = &Concept> {
        self.listings.get(&Concept::TOP).into_iter().flat_map(BTreeMap::keys)
    }
}

/// Roots count as siblings, so that all cubes are connected.
pub(crate) fn adjacent(
    of: Concept,
    parents: &BTreeMap<Concept, Vec<Concept>>,
) -> BTreeSet<Concept> {
    let own = parents.get(&of).map_or(&[][..], Vec::as_slice);
    let children = |parent: Option<Concept>| {
        let is_child =
            move |all: &Vec<Concept>| parent.map_or(all.is_empty(), |parent| all.contains(&parent));
        parents.iter().filter(move |(_, all)| is_child(all)).map(|(cube, _)| *cube)
    };
    let mut found: BTreeSet<Concept> = own.iter().copied().chain(children(Some(of))).collect();
    for parent in own.iter().copied().map(Some).chain(own.is_empty().then_some(None)) {
        let siblings: Vec<Concept> = children(parent).collect();
        let at = siblings.partition_point(|sibling| *sibling < of);
        found.extend(
            &siblings[at.saturating_sub(SIBLINGS_EACH_WAY)
                ..siblings.len().min(at + 1 + SIBLINGS_EACH_WAY)],
        );
    }
    found.remove(&of);
    found
}
