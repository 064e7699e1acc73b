//! HyperCuP: peers share out the positions of a hypercube, and broadcast along its dimensions.
//!
//! Zones are the leaves of a prefix tree. A join splits a leaf and a departure folds one, so each
//! is decided by one peer. Two rules mend everything else: a subtree that nobody answers for is
//! taken over by its sibling, and of two peers that overlap, the wider gives way.
//!
//! | Event | How it is handled | Where |
//! |---|---|---|
//! | Join | The contacted peer finds its first vacant level, and the cover of that position splits its zone. If that would unbalance the cube, the joiner goes to a random position and on to ever wider zones. | [`integration`], [`joiner`] |
//! | Leave | A sibling that is one zone takes the leaver's in. If the sibling is a subtree, one of its deepest peers moves over. | [`repair`] |
//! | Crash | The same, begun by the first peer of the sibling subtree once nobody has answered for the zone. | [`repair`], [`watching`] |
//! | Overlap | The wider zone keeps the half that the other is not in, and equal zones split. | [`repair`] |
//! | Imbalance | Heartbeats add up the number of peers. A peer that is deeper than that number needs moves elsewhere. | [`cube`] |
//! | A peer has moved | Whoever takes its old zone passes searches and queries on to it, until links and filters have caught up. | [`cast`] |
//!
//! For repair only, each peer keeps a [`sample`] of random others, and a few that it has lost. It looks for
//! its own home through them, which finds any other peer that covers it.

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
