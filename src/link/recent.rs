//! A set that forgets.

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

    pub fn tick(&mut self) {
        self.ticks = (self.ticks + 1) % GENERATION_TICKS;
        if self.ticks == 0 {
            self.old = std::mem::take(&mut self.young);
        }
    }
}
