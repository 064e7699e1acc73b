//! Concept search (HyperCuP, section 4): one cube for each concept that peers support.
//!
//! Every peer is also in a base cube, over which a [`directory`] of the cubes is spread. That is
//! how a joiner or a query finds a cube, and how cubes learn
//! of those next to them in the ontology, to which their members then keep [`bridges`].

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
