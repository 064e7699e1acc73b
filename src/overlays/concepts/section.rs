//! The shape of the directory, which every peer works out from the ontology alone.
//!
//! It is a tree of sections over the concepts in depth-first order. Each has eight children at
//! most, so no peer hears from more however wide the ontology is.

use super::{Concept, Ontology, Rank};
use crate::overlays::hypercube::{Position, Space};
use nicecube_actors::engine::mix;
use serde::Serialize;

const FAN_OUT: u32 = 8;

/// A run of concepts. At level 0 it is one concept, and stands for its cube.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Section {
    level: u8,
    index: u32,
}

/// Whatever the directory holds is held, and reported, from both halves of a cube. No one peer
/// that goes then takes anything with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) enum Side {
    First,
    Second,
}

/// One of the two copies of a section.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Shelf {
    pub section: Section,
    pub side: Side,
}

impl Section {
    pub fn of(concept: Concept, ontology: &Ontology) -> Self {
        Self { level: 0, index: ontology.rank(concept).0 }
    }

    /// The lowest that is no cube, and has a concept and all below it.
    pub fn over(goal: Concept, ontology: &Ontology) -> Self {
        let (mut section, below) = (Self::of(goal, ontology).parent(), ontology.below(goal));
        while !section.has(below[0]) || !section.has(below[below.len() - 1]) {
            section = section.parent();
        }
        section
    }

    pub fn is_cube(self) -> bool {
        self.level == 0
    }

    pub fn is_root(self, ontology: &Ontology) -> bool {
        !self.is_cube() && self.width() as usize >= ontology.size()
    }

    pub fn parent(self) -> Self {
        Self { level: self.level + 1, index: self.index / FAN_OUT }
    }

    pub fn shelves(self) -> [Shelf; 2] {
        Side::BOTH.map(|side| Shelf { section: self, side })
    }

    /// `ranks` are in order.
    pub fn has_any(self, ranks: &[Rank]) -> bool {
        let first = ranks.partition_point(|rank| rank.0 / self.width() < self.index);
        ranks.get(first).is_some_and(|rank| self.has(*rank))
    }

    fn has(self, rank: Rank) -> bool {
        rank.0 / self.width() == self.index
    }

    fn width(self) -> u32 {
        FAN_OUT.pow(self.level.into())
    }
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::First, Self::Second];

    /// A position in this half of a cube.
    pub fn position(self, space: Space, offset: u64) -> Position {
        let half = space.halves(space.all()).expect("a whole cube divides")[self as usize];
        Position(half.start + offset % half.width)
    }
}

impl Shelf {
    pub fn twin(self) -> Self {
        Self { side: Side::BOTH[1 - self.side as usize], ..self }
    }

    /// Where it is kept in the base cube.
    pub fn position(self, space: Space) -> Position {
        let Self { section: Section { level, index }, side } = self;
        self.side.position(space, mix(u64::from(index) << 16 | u64::from(level) << 8 | side as u64))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn the_sections_under_a_goal_lead_to_exactly_the_concepts_below_it(
            parents in prop::collection::vec(prop::collection::vec(any::<usize>(), 0..3), 1..90)
        ) {
            let term = |(nth, parents): (usize, &Vec<usize>)| {
                let edges = parents.iter().filter(|_| nth > 0).map(|parent| format!("is_a: C{}\n", parent % nth));
                format!("[Term]\nid: C{nth}\n{}", String::from_iter(edges))
            };
            let ontology: Ontology = String::from_iter(parents.iter().enumerate().map(term)).parse().unwrap();
            for goal in ontology.concepts() {
                let (top, below) = (Section::over(goal, &ontology), ontology.below(goal));
                for concept in ontology.concepts() {
                    let up = std::iter::successors(Some(Section::of(concept, &ontology)), |section| {
                        (!section.is_root(&ontology)).then(|| section.parent())
                    });
                    let is_reached = up.take_while(|section| section.has_any(below)).any(|section| section == top);
                    prop_assert_eq!(is_reached, ontology.is_under(concept, goal));
                }
            }
        }
    }
}
