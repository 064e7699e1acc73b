//! Peers that are written as async code.
//!
//! Implement [`AsyncProtocol`], whose `run` is the peer's `async fn main`, and give
//! [`Async`]`<YourPeer>` to `Overlay::custom`. Such a peer is hosted by an actor like any other, and gets
//! the same faults, checks, traces and hunts.
//!
//! | To | Use |
//! |---|---|
//! | Start a task, or let others run | [`spawn`], [`yield_now`] |
//! | Wait, by the peer's own clock | [`sleep`], [`sleep_until`], [`timeout`], [`timeout_at`], [`interval`], [`now`] |
//! | Draw a random number | [`rng`] |
//! | Send, call, serve requests, and reach the disk and the peer's state | The methods of [`Peer`] |
//! | Talk between the tasks of one peer | The channels and locks of `tokio::sync` or `futures` |
//! | Test async code that needs no network | [`block_on`] |
//!
//! A peer's tasks run on one thread, and take no time. When several are ready, the seed picks which
//! goes first. So a race between them shows on some seeds, and replays.
//!
//! The functions here panic outside such a task.

mod adapter;
mod executor;
pub(crate) mod foreign;
mod peer;
mod spawning;
mod timers;

pub use adapter::{Async, AsyncProtocol};
pub use executor::{Rng, block_on, rng};
pub use peer::{Caller, Peer};
pub use spawning::{Aborted, JoinHandle, spawn, yield_now};
pub use timers::{
    Elapsed, Interval, Sleep, Timeout, interval, now, sleep, sleep_until, timeout, timeout_at,
};
