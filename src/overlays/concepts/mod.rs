//! Concept search (HyperCuP, section 4): one cube for each concept that peers support.
//!
//! Every peer is also in a base cube, over which a [`directory`] of the cubes is spread. That is
//! how a joiner or a query finds a cube, and how cubes learn
//! of those next to them in the ontology, to which their members then keep [`bridges`].
//!
//! - **The directory** is a tree of [sections](section) over the concepts in depth-first order. Each
//!   section is kept twice, once in each half of the base cube, and each copy reports to both copies above
//!   it. So no peer hears from more than 16 reporters for a copy, and none takes anything with it when it
//!   goes. A query passes over a copy that is silent or new.
//! - **Bridges** join a cube to the two on each side of it in that order. Bridges to all children would
//!   swamp the cube of a wide concept. They follow a change after about four heartbeats for each level of
//!   the directory. A query whose cubes are all within reach of its asker's bridges needs no directory.
//! - **Partitions.** A joiner is steered to peers with the same combination of concepts, so they share a
//!   subtree. Each link carries a Bloom filter of what its subtree offers. No peer holds a list of a cube.

mod asking;
mod bridges;
mod checks;
mod cubes;
mod definition;
mod directory;
mod expression;
mod limits;
mod message;
mod ontology;
mod peer;
mod query;
mod registry;
mod section;
mod settings;
mod state;

pub(super) use definition::Table;
pub(crate) use expression::Expression;
pub use ontology::Ontology;
pub(crate) use ontology::{Concept, Rank};
pub(crate) use peer::Peer;
pub use settings::Concepts;
pub(crate) use state::{ConceptsState, MemberState};

type Io<'a, 'c> = crate::overlays::common::link::Io<'a, 'c, message::Message, ()>;
