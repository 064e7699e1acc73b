//! What an application asks of a peer, and what comes back.

use crate::{Custom, PeerId};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Immutable bytes that are cheap to clone.
pub type Bytes = Arc<[u8]>;

/// Names one request within a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct RequestId(pub(crate) u64);

/// From the `id` in the history.
impl From<u64> for RequestId {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

/// As the `id` in the history.
impl From<RequestId> for u64 {
    fn from(id: RequestId) -> Self {
        id.0
    }
}

/// As the `id` in the history.
impl std::fmt::Display for RequestId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

/// What an application can ask of a peer. An overlay serves some of these.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Stores a value under a key.
    Put(Arc<str>, Bytes),
    /// Reads a key in the overlay's configured way.
    Get(Arc<str>),
    /// Reads the newest value that a majority of a key's copies know of.
    QuorumGet(Arc<str>),
    /// Removes a key.
    Delete(Arc<str>),
    /// Hands a payload to every other peer.
    Broadcast(Bytes),
    /// Gives this peer an item to answer searches and queries with.
    Publish(Bytes),
    /// Collects the published items that contain these bytes, up to this many hops away.
    Search(Bytes, u8),
    /// Reaches the peers that match a concept expression, and collects what they published.
    Query(Arc<str>),
    /// One of the protocol's own, made by [`Request::of`].
    Custom(Custom),
}

impl Request {
    /// Starts to fetch a get's key, which is about to be cloned or dropped.
    pub(crate) fn prefetch(&self) {
        if let Self::Get(key) = self {
            crate::prefetch::prefetch_shared(key);
        }
    }
}

/// How a request ended well.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// What a get found. `None` means "not found", and is what other requests give.
    pub value: Option<Bytes>,
    /// The peers that a get passed, from the asker to the one that answered.
    pub path: Vec<PeerId>,
    pub(crate) custom: Option<Box<Custom>>,
}

impl Reply {
    /// The end of a request that returns nothing.
    pub fn done() -> Self {
        Self::default()
    }

    /// The end of a get.
    pub fn read(value: Option<Bytes>, path: Vec<PeerId>) -> Self {
        Self { value, path, custom: None }
    }
}

/// One peer's answer to a search or query.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Answer {
    /// The peer that answered.
    pub from: PeerId,
    /// Its published items that fit.
    pub items: Vec<Bytes>,
}

/// Why a request failed. A failed write may still take effect, unless it was refused as
/// `Overloaded`, `Unsupported` or `Invalid`, or at once as `NotJoined`.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// The deadline passed.
    #[error("no answer by the deadline")]
    Timeout,
    /// The asker is not running, or went while the request was under way.
    #[error("the asking peer is gone")]
    PeerGone,
    /// The asker has not joined the overlay yet.
    #[error("the asking peer has not joined yet")]
    NotJoined,
    /// The request was shed because too many are under way.
    #[error("too many requests are under way")]
    Overloaded,
    /// The overlay does not serve this kind of request.
    #[error("this overlay does not serve such a request")]
    Unsupported,
    /// A broadcast, search or query is known to have missed a part of the network.
    #[error("a part of the network was not reached")]
    Incomplete,
    /// Too few of a key's holders answered in time. A put or delete may still take effect.
    #[error("no majority of the key's holders could be reached")]
    NoMajority,
    /// The request itself is at fault.
    #[error("{0}")]
    Invalid(String),
    /// The asker's code panicked with this message. The cluster's next call has the details.
    #[error("the asking peer panicked: {0}")]
    Panicked(String),
}
