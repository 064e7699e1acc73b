//! The runtime under `nicecube`: it hosts each peer in an actix actor and
//! carries their messages over a network with delays and faults, by a virtual or a real clock.
//!
//! It knows no overlay. Depend on `nicecube`, which re-exports what a protocol needs.

#![forbid(unsafe_code)]

mod access;
mod actors;
mod address;
mod backlog;
mod calendar;
mod clocks;
mod content;
mod context;
mod cue;
mod disk;
mod event;
mod fault;
mod fault_kind;
mod faults;
mod host;
mod latency;
mod machine;
mod network;
mod operation;
mod options;
mod outage;
mod panic;
mod post;
mod prefetch;
mod protocol;
mod random;
mod request;
mod requester;
mod shard;
mod sites;
mod spin;
pub mod task;
mod thread_state;
mod ticket;
mod time;
mod trace;
mod traffic;

pub use address::{Address, PeerId};
pub use context::Context;
pub use disk::Disk;
pub use fault::{Envelope, Fault, FaultId};
pub use fault_kind::FaultKind;
pub use operation::{Custom, Operation};
pub use protocol::{Arrival, Check, Holding, Message, Protocol};
pub use request::{Answer, Bytes, Reply, Request, RequestError, RequestId};
pub use ticket::{Answers, Ticket};
pub use time::{Clock, Time};
pub use trace::Fate;

/// What `nicecube` drives the runtime with. No part of the stable interface.
#[doc(hidden)]
pub mod engine {
    pub use crate::access::{Access, LinkUse, Rates};
    pub use crate::clocks::Clocks;
    pub use crate::cue::Cue;
    pub use crate::event::{Command, Handling, Happening, Inspection, Observation, Shown, Usage};
    pub use crate::fault::{PathJitter, fault_words, longest_delay, path_faults};
    pub use crate::fault::{
        fault_is_empty, fault_kinds, fault_may_cover, fault_messages, fault_problem,
    };
    pub use crate::latency::Delays;
    pub use crate::network::{Network, Stop};
    pub use crate::options::{Model, Options};
    pub use crate::panic::{Panic, guarded};
    pub use crate::prefetch::{Coming, prefetch, prefetch_shared};
    pub use crate::protocol::wire_size;
    pub use crate::random::{Random, mix, stream};
    pub use crate::requester::Requester;
    pub use crate::sites::{PeerPairs, Placement, SitePairs};
    pub use crate::ticket::block_on;
    pub use crate::trace::{MessageKey, Scope, Sent};
    pub use crate::traffic::{Dropped, Tally, Traffic};
}
