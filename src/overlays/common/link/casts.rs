//! The names of broadcasts, searches and queries, and the memory that lets a peer deliver each once.

use crate::overlays::common::transport::Recent;
use crate::{RequestId, Time};
use serde::Serialize;

/// Names a broadcast, search or query, and orders them by age.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct CastId {
    /// By the time that peers share.
    pub sent: Time,
    pub request: RequestId,
}

/// The casts that a peer has had. One that was sent no later than a cast that has been forgotten
/// may be a repeat, so it is refused. No pause or delay can then cause a second delivery.
#[derive(Default)]
pub(crate) struct SeenCasts {
    /// For longer than neighbours offer a broadcast.
    recent: Recent<CastId, 32>,
    forgotten: Option<CastId>,
}

impl SeenCasts {
    pub fn is_new(&self, cast: CastId) -> bool {
        Some(cast) > self.forgotten && !self.recent.contains(&cast)
    }

    /// Whether it is refused for its age alone.
    pub fn is_too_old(&self, cast: CastId) -> bool {
        Some(cast) <= self.forgotten && !self.recent.contains(&cast)
    }

    /// True at most once for each cast.
    pub fn insert(&mut self, cast: CastId) -> bool {
        Some(cast) > self.forgotten && self.recent.insert(cast)
    }

    pub fn tick(&mut self) {
        self.forgotten = self.forgotten.max(self.recent.tick());
    }
}
