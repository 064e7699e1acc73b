//! A set that forgets.

use crate::overlays::common::timing::DEADLINE_HEARTBEATS;
use std::collections::BTreeSet;

/// Longer than a request's deadline, and than a series of retries.
pub(crate) const USUAL_GENERATION: u8 = DEADLINE_HEARTBEATS as u8 * 4 / 3;

/// Remembers each item for one to two generations, so its size follows the rate of arrivals.
pub(crate) struct Recent<T, const GENERATION_TICKS: u8 = USUAL_GENERATION> {
    young: BTreeSet<T>,
    /// In order. It no longer grows, and takes half the memory of a set.
    old: Box<[T]>,
    ticks: u8,
}

impl<T, const TICKS: u8> Default for Recent<T, TICKS> {
    fn default() -> Self {
        Self { young: BTreeSet::new(), old: Box::default(), ticks: 0 }
    }
}

impl<T: Ord, const GENERATION_TICKS: u8> Recent<T, GENERATION_TICKS> {
    pub fn contains(&self, item: &T) -> bool {
        self.young.contains(item) || self.old.binary_search(item).is_ok()
    }

    /// True the first time.
    pub fn insert(&mut self, item: T) -> bool {
        self.old.binary_search(&item).is_err() && self.young.insert(item)
    }

    /// Adds an item, or renews it if it is there.
    pub(super) fn refresh(&mut self, item: T) {
        self.young.insert(item);
    }

    /// The number of items in the larger generation.
    pub(super) fn most_in_a_generation(&self) -> usize {
        self.young.len().max(self.old.len())
    }

    /// Returns the greatest item that it has just forgotten.
    pub fn tick(&mut self) -> Option<T> {
        self.ticks = (self.ticks + 1) % GENERATION_TICKS;
        let young = (self.ticks == 0).then(|| std::mem::take(&mut self.young))?;
        std::mem::replace(&mut self.old, young.into_iter().collect()).into_vec().pop()
    }
}
