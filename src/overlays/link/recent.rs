//! Sets that forget.

use crate::{RequestId, Time};
use std::collections::BTreeSet;

/// Longer than a request's deadline and than any series of retries.
const GENERATION_TICKS: u8 = 16;

/// Remembers each item for one to two generations, so its size follows the rate of arrivals.
pub(crate) struct Recent<T> {
    young: BTreeSet<T>,
    old: BTreeSet<T>,
    ticks: u8,
}

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self { young: BTreeSet::new(), old: BTreeSet::new(), ticks: 0 }
    }
}

impl<T: Ord> Recent<T> {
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

/// The casts that a peer has had. One that was sent no later than a cast that has been forgotten
/// may be a repeat, so it is refused. No pause or delay can then cause a second delivery.
#[derive(Default)]
pub(crate) struct SeenCasts {
    recent: Recent<(Time, RequestId)>,
    forgotten: Option<(Time, RequestId)>,
}

impl SeenCasts {
    /// True at most once for each cast. `sent` is by its origin's clock.
    pub fn insert(&mut self, id: RequestId, sent: Time) -> bool {
        Some((sent, id)) > self.forgotten && self.recent.insert((sent, id))
    }

    pub fn tick(&mut self) {
        self.forgotten = self.forgotten.max(self.recent.tick());
    }
}
