//! What a user can set.

use super::{Concept, Expression, Ontology};
use crate::Hypercube;
use crate::limits::{self, within};
use crate::overlay::BadSetting;
use rand::Rng;
use rand::seq::IndexedRandom;

/// Settings of the concepts overlay.
///
/// ```
/// use nicecube::{Cluster, Concepts, Newcomer};
///
/// let mut cluster = Cluster::builder().overlay(Concepts::default()).peers(0).build()?;
/// let baker = cluster.join(Newcomer::default().concepts(["Bakery"]))?;
/// let guide = cluster.join(Newcomer::default().concepts(["Museum"]))?;
/// cluster.settle()?;
/// assert_eq!(cluster.query(guide, "Food and not Restaurant")?.delivered, [baker]);
/// # Ok::<(), nicecube::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Concepts {
    pub(crate) ontology: Ontology,
    pub(crate) cube: Hypercube,
    pub(crate) in_use: usize,
    pub(crate) per_peer: usize,
}

impl Default for Concepts {
    /// With the built-in ontology of a town's services.
    fn default() -> Self {
        Self::new(Ontology::builtin())
    }
}

impl Concepts {
    /// The ontology that all peers share.
    pub fn new(ontology: Ontology) -> Self {
        Self { ontology, cube: Hypercube::default(), in_use: 30, per_peer: 2 }
    }

    /// The base and the heartbeat of every cube.
    pub fn cube(self, cube: Hypercube) -> Self {
        Self { cube, ..self }
    }

    /// How many concepts the peers that are given none draw theirs from (default 30).
    pub fn in_use(self, in_use: usize) -> Self {
        Self { in_use, ..self }
    }

    /// Such a peer supports from one to this many concepts (default 2).
    pub fn per_peer(self, per_peer: usize) -> Self {
        Self { per_peer, ..self }
    }

    pub(crate) fn validate(&self) -> Result<(), BadSetting> {
        self.cube.validate()?;
        limits::setting("concepts.in_use", self.in_use, limits::CONCEPTS)?;
        limits::setting("concepts.per_peer", self.per_peer, limits::CONCEPTS_PER_PEER)
    }

    /// The concepts that these names stand for, in order and each once.
    pub(crate) fn resolve(&self, names: &[String]) -> Result<Vec<Concept>, String> {
        within("the number of a peer's concepts", names.len().max(1), limits::CONCEPTS_PER_PEER)?;
        let mut all =
            names.iter().map(|name| self.ontology.find(name)).collect::<Result<Vec<_>, _>>()?;
        all.sort_unstable();
        all.dedup();
        Ok(all)
    }

    /// The concepts of a run's random peers and queries.
    pub(crate) fn draw_pool(&self, random: &mut impl Rng) -> Vec<Concept> {
        Vec::from_iter(self.ontology.concepts())
            .choose_multiple(random, self.in_use)
            .copied()
            .collect()
    }

    pub(crate) fn draw_names(&self, pool: &[Concept], random: &mut impl Rng) -> Vec<String> {
        let count = random.random_range(1..=self.per_peer as u32) as usize;
        pool.choose_multiple(random, count)
            .map(|concept| self.ontology.name(*concept).to_owned())
            .collect()
    }

    pub(crate) fn draw_query(&self, pool: &[Concept], random: &mut impl Rng) -> String {
        let [a, b, c] = std::array::from_fn(|_| {
            let own = self.ontology.ancestry(*pool.choose(random).expect("a concept is in use"));
            Expression::quote(
                self.ontology.name(*own.choose(random).expect("a concept is its own ancestor")),
            )
        });
        match random.random_range(0..6u32) {
            0 => a,
            1 => format!("{a} and {b}"),
            2 => format!("{a} or {b}"),
            3 => format!("{a} and not {b}"),
            4 => format!("{a} and ({b} or not {c})"),
            _ => format!("not {a}"),
        }
    }
}
