//! Sets that forget.

use crate::{RequestId, Time};
use serde::Serialize;
use std::collections::BTreeSet;

/// Remembers each item for one to two generations, so its size follows the rate of arrivals. By
/// default a generation is longer than a request's deadline, and than any series of retries.
pub(crate) struct Recent<T, const GENERATION_TICKS: u8 = 16> {
    young: BTreeSet<T>,
    old: BTreeSet<T>,
    ticks: u8,
}

impl<T, const TICKS: u8> Default for Recent<T, TICKS> {
    fn default() -> Self {
        Self { young: BTreeSet::new(), old: BTreeSet::new(), ticks: 0 }
    }
}

impl<T: Ord, const GENERATION_TICKS: u8> Recent<T, GENERATION_TICKS> {
    pub fn contains(&self, item: &T) -> bool {
        self.young.contains(item) || self.old.contains(item)
    }

    /// True the first time.
    pub fn insert(&mut self, item: T) -> bool {
        !self.old.contains(&item) && self.young.insert(item)
    }

    /// Returns the greatest item that it has just forgotten.
    pub fn tick(&mut self) -> Option<T> {
        self.ticks = (self.ticks + 1) % GENERATION_TICKS;
        let young = (self.ticks == 0).then(|| std::mem::take(&mut self.young))?;
        std::mem::replace(&mut self.old, young).pop_last()
    }
}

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
