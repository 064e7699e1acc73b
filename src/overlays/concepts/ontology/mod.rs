//! Concepts and their is-a edges.

mod names;
mod order;

use super::limits;
use crate::Error;
use crate::inputs::{Class, Taxonomy, Text};
use crate::limits::{FILE_BYTES, within};
use crate::overlays::hypercube::BloomFilter;
use names::Names;
use order::Order;
pub(crate) use order::Rank;
use serde::Serialize;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};

/// A concept of one ontology. Each has a higher number than all above it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Concept(pub u32);

impl Concept {
    /// Above every root. It is in no ontology, and no peer supports it.
    pub const TOP: Self = Self(u32::MAX);

    pub fn filter(self) -> BloomFilter {
        BloomFilter::of(self.0.into())
    }
}

/// Concepts with is-a edges between them. It is cheap to clone.
///
/// Equivalent classes, and the members of an is-a cycle, are one concept. A concept is named by its IRI or ID, by its local
/// name, or by a label.
#[derive(Clone)]
pub struct Ontology(Arc<Graph>);

struct Graph {
    nodes: Vec<Node>,
    names: Names,
    order: Order,
    warnings: Vec<String>,
}

struct Node {
    name: String,
    parents: Vec<Concept>,
    /// Paths down from it, as a cheap measure of how general it is.
    breadth: u64,
    ancestry: OnceLock<Box<[Concept]>>,
}

impl std::fmt::Debug for Ontology {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Ontology of {} concepts", self.size())
    }
}

impl Ontology {
    /// A small ontology of a town's services, such as `Food`, `Bakery` and `Museum`.
    pub fn builtin() -> Self {
        static TOWN: LazyLock<Ontology> =
            LazyLock::new(|| include_str!("town.obo").parse().expect("it is valid"));
        TOWN.clone()
    }

    /// Reads Turtle, N-Triples, RDF/XML or OBO, whichever the content is.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::parse(&Text::read(path.as_ref(), FILE_BYTES)?)
    }

    fn parse(text: &Text) -> Result<Self, Error> {
        let Taxonomy { classes, account } = Taxonomy::parse(text)?;
        Self::from_classes(classes, account.warnings).map_err(|cause| text.error(cause))
    }

    fn from_classes(classes: Vec<Class>, warnings: Vec<String>) -> Result<Self, String> {
        within("the number of concepts", classes.len(), limits::CONCEPTS)?;
        let (mut nodes, mut names, mut depths) =
            (Vec::<Node>::new(), Names::default(), Vec::<usize>::new());
        for (concept, mut class) in (0..).map(Concept).zip(classes) {
            names.add(concept, &class);
            let depth = 1 + class.parents.iter().map(|parent| depths[*parent]).max().unwrap_or(0);
            within("the length of a chain of is-a edges", depth, limits::ONTOLOGY_DEPTH)?;
            depths.push(depth);
            let parents = class.parents.iter().map(|parent| Concept(*parent as u32)).collect();
            nodes.push(Node {
                name: class.ids.swap_remove(0),
                parents,
                breadth: 1,
                ancestry: OnceLock::new(),
            });
        }
        for child in (0..nodes.len()).rev() {
            for parent in nodes[child].parents.clone() {
                nodes[parent.0 as usize].breadth =
                    nodes[parent.0 as usize].breadth.saturating_add(nodes[child].breadth);
            }
        }
        Ok(Self(Arc::new(Graph { order: Order::new(&nodes), nodes, names, warnings })))
    }

    /// What was odd about its file.
    pub(crate) fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    pub(crate) fn size(&self) -> usize {
        self.0.nodes.len()
    }

    pub(crate) fn concepts(&self) -> impl Iterator<Item = Concept> + use<> {
        (0..self.size() as u32).map(Concept)
    }

    /// Its IRI or ID.
    pub(crate) fn name(&self, concept: Concept) -> &str {
        &self.node(concept).name
    }

    pub(crate) fn find(&self, name: &str) -> Result<Concept, String> {
        self.0.names.find(name, |concept| self.name(concept))
    }

    pub(crate) fn breadth(&self, concept: Concept) -> u64 {
        self.node(concept).breadth
    }

    /// A concept and all above it, in order.
    pub(crate) fn ancestry(&self, concept: Concept) -> &[Concept] {
        self.node(concept).ancestry.get_or_init(|| {
            let (mut found, mut open) = (BTreeSet::from([concept]), vec![concept]);
            while let Some(next) = open.pop() {
                open.extend(self.node(next).parents.iter().filter(|parent| found.insert(**parent)));
            }
            found.into_iter().collect()
        })
    }

    /// Some concepts and all above them, in order.
    pub(crate) fn closure(&self, concepts: &[Concept]) -> Vec<Concept> {
        let all: BTreeSet<_> =
            concepts.iter().flat_map(|concept| self.ancestry(*concept)).collect();
        all.into_iter().copied().collect()
    }

    /// Whether `concept` is `above` or below it.
    pub(crate) fn is_under(&self, concept: Concept, above: Concept) -> bool {
        self.ancestry(concept).binary_search(&above).is_ok()
    }

    /// Those of `concepts` that have none of the others below them.
    pub(crate) fn most_specific(&self, concepts: &[Concept]) -> Vec<Concept> {
        let has_below = |a: &Concept| concepts.iter().any(|b| a != b && self.is_under(*b, *a));
        concepts.iter().filter(|concept| !has_below(concept)).copied().collect()
    }

    /// Those of `concepts`, which are in order, that have none of the others above them.
    pub(crate) fn most_general(&self, concepts: &[Concept]) -> Vec<Concept> {
        let has_above = |a: &Concept| {
            self.ancestry(*a).iter().any(|b| a != b && concepts.binary_search(b).is_ok())
        };
        concepts.iter().filter(|concept| !has_above(concept)).copied().collect()
    }

    pub(crate) fn rank(&self, concept: Concept) -> Rank {
        self.0.order.rank(concept)
    }

    pub(crate) fn at(&self, rank: Rank) -> Concept {
        self.0.order.at(rank)
    }

    /// A concept and all below it, in order.
    pub(crate) fn below(&self, concept: Concept) -> &[Rank] {
        self.0.order.below(concept)
    }

    fn node(&self, concept: Concept) -> &Node {
        &self.0.nodes[concept.0 as usize]
    }
}

/// Parses text in any of the formats that [`Ontology::load`] reads.
impl std::str::FromStr for Ontology {
    type Err = Error;

    fn from_str(content: &str) -> Result<Self, Error> {
        Self::parse(&Text::decode("ontology", content.as_bytes())?)
    }
}

#[cfg(test)]
mod tests;
