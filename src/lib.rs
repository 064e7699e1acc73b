//! Runs a whole peer-to-peer network in one process, with delays and failures that you choose.
//!
//! Every peer is an actix actor.
//!
//! ```
//! use nicecube::{Cluster, Fault};
//! use std::time::Duration;
//!
//! let mut cluster = Cluster::builder().peers(50).seed(7).build()?;
//! cluster.put(3, "colour", "green")?;
//!
//! cluster.inject(Fault::loss(0.2), Duration::from_secs(60))?;
//! cluster.crash(3)?;
//! assert_eq!(cluster.get(40, "colour")?.as_deref(), Some(&b"green"[..]));
//! # Ok::<(), nicecube::Error>(())
//! ```
//!
//! # Which names you need
//!
//! | To | Begin with | Also |
//! |---|---|---|
//! | Drive a network by hand | [`Cluster`], [`ClusterBuilder`] | [`Newcomer`], [`Handle`], [`Ticket`], [`Answers`], [`Answer`], [`Spread`], [`Clock`] |
//! | Break it | [`Fault`] | [`FaultId`], [`Group`], [`Peers`], [`Envelope`] |
//! | Play a file, or build one | [`Scenario`], [`Report`] | [`Event`], [`Check`] |
//! | Hunt for failures | [`Hunt`] | [`Findings`], [`Failure`] |
//! | Compare overlays and settings | [`Sweep`] | [`Comparison`], [`Run`] |
//! | See single messages | [`Traced`] | [`Fate`], [`Story`] |
//! | Set up a built-in overlay | [`Nice`], [`Hypercube`], [`Concepts`] | [`Mode`], [`Enhancement`], [`SplitRule`], [`Read`], [`Ontology`], and the baselines [`Chord`], [`Pastry`], [`Tapestry`], [`Can`], [`Kademlia`] and [`Flood`] |
//! | Write a protocol as async code | The module [`task`] | [`Message`], [`Address`], [`Arrival`] |
//! | Write one as a state machine | [`Protocol`], [`Context`] | The same |
//! | Serve requests in either | [`Request`], [`Reply`] | [`RequestId`], [`RequestError`], [`Operation`], [`Custom`], [`Holding`], [`Disk`] |
//! | Say what your overlay serves and promises | [`Overlay`] | [`Op`], [`Promise`], [`Bounds`], [`FaultKind`], [`Dice`], [`Picture`], [`Shade`], [`Vocabulary`], [`Matcher`] |
//! | Give it a table in scenarios, and a command | [`Definition`], [`Catalogue`] | [`Tables`], [`Span`], and the function `command` |
//!
//! [`Error`], [`PeerId`], [`Time`] and [`Bytes`] are used throughout.

#![forbid(unsafe_code)]
#![warn(missing_debug_implementations)]
// Much of the crate serves only the command and the page. The default build finds what is dead.
#![cfg_attr(
    not(all(feature = "cli", feature = "page", feature = "formats")),
    allow(dead_code, unused_imports)
)]

#[cfg(feature = "cli")]
mod bench;
mod chaos;
#[cfg(feature = "cli")]
mod cli;
mod cluster;
mod compare;
mod contract;
mod error;
mod inputs;
mod judge;
mod limits;
mod measure;
mod overlays;
mod parallel;
mod quantity;
mod report;
mod scenario;
mod span;
mod trace;
mod words;

pub use chaos::{Failure, Findings, Hunt};
#[cfg(feature = "cli")]
pub use cli::command;
pub use cluster::{Cluster, ClusterBuilder, Group, Handle, Newcomer, Peers};
pub use compare::{Comparison, Run, Sweep};
pub use contract::{
    Bounds, Catalogue, Definition, Dice, Matcher, Op, Overlay, Picture, Promise, Shade, Tables,
    Vocabulary,
};
pub use error::Error;
pub use judge::Spread;
#[doc(inline)]
pub use nicecube_actors::task;
pub use nicecube_actors::{
    Address, Answer, Answers, Arrival, Bytes, Check, Clock, Context, Custom, Disk, Envelope, Fate,
    Fault, FaultId, FaultKind, Holding, Message, Operation, PeerId, Protocol, Reply, Request,
    RequestError, RequestId, Ticket, Time,
};
pub use overlays::{
    Can, Chord, Concepts, Enhancement, Flood, Hypercube, Kademlia, Mode, Nice, Ontology, Pastry,
    Read, SplitRule, Tapestry,
};
pub use report::Report;
pub use scenario::{Event, Scenario};
pub use span::Span;
pub use trace::{Story, Traced};

/// A hash table for the driver's hot paths. Unlike a `HashMap`, its order is the same in every run.
type Table<K, V> = indexmap::IndexMap<K, V, foldhash::fast::FixedState>;

/// Keeps the README's example running.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(test)]
mod testing {
    /// Property tests that are quick, and the same on every run.
    pub fn seeded() -> proptest::test_runner::Config {
        let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
        proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
    }
}

/// Keeps the tutorial's programs running.
#[cfg(doctest)]
#[doc = include_str!("../docs/tutorial.md")]
struct Tutorial;

/// Keeps the program on the page about async peers running.
#[cfg(doctest)]
#[doc = include_str!("../docs/async.md")]
struct AsyncPeers;
