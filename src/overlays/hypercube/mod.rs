//! HyperCuP: peers share out the positions of a hypercube, and broadcast along its dimensions.
//!
//! Zones are the leaves of a prefix tree. A join splits a leaf and a departure folds one, so each
//! is decided by one peer. Two rules mend everything else: a subtree that nobody answers for is
//! taken over by its sibling, and of two peers that overlap, the wider gives way.

mod cast;
pub(super) mod checks;
mod cube;
mod definition;
mod filter;
mod integration;
mod items;
mod joiner;
mod message;
mod neighbours;
mod peer;
pub(super) mod picture;
mod repair;
mod sample;
mod settings;
mod state;
mod table;
mod watching;
mod zone;

#[cfg(test)]
mod paper_tests;

pub(crate) use cast::{Branch, Spreading};
pub(crate) use cube::{Cube, Membership};
pub(crate) use filter::BloomFilter;
pub(crate) use items::PublishedItems;
pub(crate) use message::{CubeMessage, Port};
pub(crate) use neighbours::Route;
pub(crate) use peer::Peer;
pub use settings::Hypercube;
pub(crate) use state::CubeState;
pub(crate) use zone::{Position, Space, Zone};
