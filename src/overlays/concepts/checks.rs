//! The cubes of the concepts overlay, and the bridges between them.

use crate::overlays::common::checking::{Finding, ensure, view_of};
use crate::overlays::concepts::directory::ADJACENT_EACH_WAY;
use crate::overlays::concepts::{Concept, Concepts, ConceptsState, MemberState, Ontology};
use crate::overlays::hypercube::checks::{self as cube, Members, even_cube};
use crate::overlays::hypercube::{CubeState, Space};
use crate::{Check, PeerId};
use std::collections::BTreeMap;

pub(super) fn all(settings: &Concepts, views: &[(PeerId, ConceptsState)]) -> Vec<Check> {
    let (space, cubes) = (Space::new(settings.cube.base), Cubes::new(views, &settings.ontology));
    let mut checks =
        even_cube(space, &Vec::from_iter(views.iter().map(|(peer, view)| (*peer, &view.base))));
    checks.extend([
        Check::new("concept cubes", cubes.shapes(space)),
        Check::new("bridges", cubes.bridges()),
    ]);
    checks
}

/// The members of each cube, in order of peer.
pub(super) struct Cubes<'a>(BTreeMap<Concept, Vec<(PeerId, &'a MemberState)>>, &'a Ontology);

impl<'a> Cubes<'a> {
    pub fn new(views: &'a [(PeerId, ConceptsState)], ontology: &'a Ontology) -> Self {
        let mut cubes = BTreeMap::<_, Vec<_>>::new();
        for (peer, view) in views {
            view.cubes
                .values()
                .for_each(|member| cubes.entry(member.concept).or_default().push((*peer, member)));
        }
        Self(cubes, ontology)
    }

    /// Each cube is tiled, linked and balanced, and no subtree is thought to offer less than it does.
    pub fn shapes(&self, space: Space) -> Finding {
        for (concept, members) in &self.0 {
            let members: Vec<(PeerId, &CubeState)> =
                members.iter().map(|(peer, member)| (*peer, &member.cube)).collect();
            let sound = cube::tiling(space, &members)
                .and_then(|_| cube::links(&members))
                .and_then(|_| {
                    cube::balance(space, &members, 3).map_err(|how| format!("there are {how}"))
                })
                .and_then(|_| summaries(&members));
            sound.map_err(|wrong| format!("in the cube of {}, {wrong}", self.1.name(*concept)))?;
        }
        Ok(format!("{} cubes, each tiled, linked and balanced", self.0.len()))
    }

    /// Every member knows the adjacent cubes, and has a bridge to each that is larger.
    pub fn bridges(&self) -> Finding {
        let (mut order, mut total) = (Vec::from_iter(self.0.keys().copied()), 0);
        order.sort_unstable_by_key(|concept| self.1.rank(*concept));
        for (at, concept) in order.iter().enumerate() {
            let (members, before) =
                (&self.0[concept], &order[at.saturating_sub(ADJACENT_EACH_WAY)..at]);
            let after = order[at + 1..].iter().take(ADJACENT_EACH_WAY);
            let adjacent = Vec::from_iter(before.iter().chain(after).copied());
            let larger: Vec<_> = adjacent
                .iter()
                .filter(|other| (self.0[other].len(), *other) > (members.len(), concept))
                .collect();
            for (peer, member) in members {
                ensure!(
                    member.adjacent.iter().eq(&adjacent),
                    "peer {peer} is wrong about the cubes next to {}",
                    self.1.name(*concept)
                );
                let reaches = |other: &&Concept| {
                    member
                        .bridges
                        .get(self.1.name(**other))
                        .is_some_and(|end| view_of(&self.0[other], *end).is_some())
                };
                ensure!(
                    member.bridges.len() == larger.len() && larger.iter().all(reaches),
                    "peer {peer} has a missing or wrong bridge"
                );
            }
            total += larger.len() * members.len();
        }
        Ok(format!("{total} bridges, as many between two cubes as the smaller has peers"))
    }
}

fn summaries(members: &Members) -> Finding {
    let zones = cube::zones(members)?;
    // Many peers look into the same cell, so each cell's filters are added up once.
    let mut actual = BTreeMap::new();
    for (peer, view) in members {
        for (cell, believed) in view.cells().map(|cell| (cell.zone, cell.filter)) {
            let filter = *actual.entry(cell).or_insert_with(|| {
                let inside =
                    zones[zones.partition_point(|(zone, ..)| zone.end() <= cell.start)..].iter();
                inside
                    .take_while(|(zone, ..)| zone.overlaps(cell))
                    .map(|(.., filter)| *filter)
                    .reduce(crate::overlays::hypercube::BloomFilter::union)
            });
            let is_known = filter.is_none_or(|filter| believed.may_have(filter));
            ensure!(is_known, "peer {peer} has not heard all that a subtree offers");
        }
    }
    Ok(String::new())
}
