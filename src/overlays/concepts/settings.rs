//! What a user can set.

use super::{Concept, Ontology, limits};
use crate::Hypercube;
use crate::limits::within;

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

    /// The concepts that these names stand for, in order and each once.
    pub(crate) fn resolve(&self, names: &[String]) -> Result<Vec<Concept>, String> {
        within("the number of a peer's concepts", names.len().max(1), limits::CONCEPTS_PER_PEER)?;
        let mut all =
            names.iter().map(|name| self.ontology.find(name)).collect::<Result<Vec<_>, _>>()?;
        all.sort_unstable();
        all.dedup();
        Ok(all)
    }
}
