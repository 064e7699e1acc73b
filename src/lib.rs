//! Runs a whole peer-to-peer network in one process, with delays and failures that you choose.
//!
//! Every peer is an actix actor. Drive a network by hand with a [`Cluster`], play a file with a
//! [`Scenario`], or add an overlay of your own by implementing [`Protocol`].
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

#![warn(missing_debug_implementations)]

mod bench;
mod chaos;
mod cluster;
mod compare;
mod error;
mod inputs;
mod judge;
mod limits;
mod measure;
mod overlay;
mod overlays;
mod promise;
mod report;
mod scenario;
mod words;

#[doc(hidden)]
pub mod cli;

pub use cluster::{Cluster, ClusterBuilder, Group, Newcomer};
pub use error::Error;
pub use judge::Spread;
pub use nicecube_actors::{
    Address, Answer, Answers, Arrival, Bytes, Check, Clock, Context, Fault, FaultKind, Holding,
    Message, PeerId, Protocol, Reply, Request, RequestError, RequestId, Ticket, Time,
};
pub use overlay::Overlay;
pub use overlays::concepts::{Concepts, Ontology};
pub use overlays::hypercube::Hypercube;
pub use overlays::nice::{Mode, Nice, Read};
pub use promise::Promise;
pub use report::Report;
pub use scenario::Scenario;

/// A hash table for the driver's hot paths. Unlike a `HashMap`, its order is the same in every run.
type Table<K, V> = indexmap::IndexMap<K, V, rustc_hash::FxBuildHasher>;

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
