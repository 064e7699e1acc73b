//! Concepts and their is-a edges.

mod names;
mod obo;
mod order;
#[cfg(feature = "formats")]
mod rdf;

use super::limits;
use crate::Error;
use crate::inputs::Text;
use crate::limits::{FILE_BYTES, within};
use crate::overlays::hypercube::BloomFilter;
use names::Names;
use order::Order;
pub(crate) use order::Rank;
use petgraph::graph::{DiGraph, NodeIndex};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};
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

/// What a file says of one concept, by its IRI or ID.
#[derive(Default)]
struct Term {
    parents: BTreeSet<String>,
    labels: Vec<String>,
    other_ids: Vec<String>,
}

type Terms = BTreeMap<String, Term>;

/// Concepts with is-a edges between them. It is cheap to clone.
///
/// The members of an is-a cycle are one concept. A concept is named by its IRI or ID, by its local
/// name, or by a label.
#[derive(Clone)]
pub struct Ontology(Arc<Graph>);

struct Graph {
    nodes: Vec<Node>,
    names: Names,
    order: Order,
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
        let terms = match obo::is_obo(&text.content) {
            true => obo::parse(text)?,
            #[cfg(feature = "formats")]
            false => rdf::parse(text)?,
            #[cfg(not(feature = "formats"))]
            false => return Err(text.needs_formats("an ontology that is not OBO")),
        };
        if terms.is_empty() {
            return Err(text.error("found no concepts: expected classes with rdfs:subClassOf, SKOS concepts, or OBO terms"));
        }
        Self::from_terms(&terms).map_err(|cause| text.error(cause))
    }

    fn from_terms(terms: &Terms) -> Result<Self, String> {
        within("the number of concepts", terms.len(), limits::CONCEPTS)?;
        let listed: Vec<(&String, &Term)> = terms.iter().collect();
        let index = |id: &String| listed.binary_search_by_key(&id, |(id, _)| id).ok();
        let mut graph = DiGraph::<(), ()>::new();
        let vertices: Vec<NodeIndex> = listed.iter().map(|_| graph.add_node(())).collect();
        for (child, (_, term)) in listed.iter().enumerate() {
            graph.extend_with_edges(
                term.parents
                    .iter()
                    .filter_map(index)
                    .map(|parent| (vertices[child], vertices[parent])),
            );
        }
        let (mut nodes, mut names) = (Vec::<Node>::new(), Names::default());
        let (mut concept_of, mut depths) = (vec![Concept::TOP; listed.len()], Vec::<usize>::new());
        // Components come out with parents before children.
        for (concept, mut cycle) in (0..).map(Concept).zip(petgraph::algo::kosaraju_scc(&graph)) {
            cycle.sort_unstable();
            for (id, term) in cycle.iter().map(|member| listed[member.index()]) {
                names.add(concept, id, &term.other_ids, &term.labels);
            }
            cycle.iter().for_each(|member| concept_of[member.index()] = concept);
            let above = cycle
                .iter()
                .flat_map(|member| graph.neighbors(*member))
                .map(|parent| concept_of[parent.index()]);
            let parents: BTreeSet<Concept> = above.filter(|parent| *parent != concept).collect();
            depths.push(
                1 + parents.iter().map(|parent| depths[parent.0 as usize]).max().unwrap_or(0),
            );
            within(
                "the length of a chain of is-a edges",
                depths[depths.len() - 1],
                limits::ONTOLOGY_DEPTH,
            )?;
            let name = listed[cycle[0].index()].0.clone();
            nodes.push(Node {
                name,
                parents: parents.into_iter().collect(),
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
        Ok(Self(Arc::new(Graph { order: Order::new(&nodes), nodes, names })))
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
