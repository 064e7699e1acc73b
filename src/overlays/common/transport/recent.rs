//! A set that forgets.

use crate::overlays::common::timing::DEADLINE_HEARTBEATS;
use std::collections::BTreeSet;

/// Longer than a request's deadline, and than a series of retries.
pub(crate) const USUAL_GENERATION: u8 = DEADLINE_HEARTBEATS as u8 * 4 / 3;

/// So many new items are kept in a list. Most peers never have more, and a tree's first node has room for eleven.
const MOST_LISTED: usize = 8;

/// Remembers each item for one to two generations, so its size follows the rate of arrivals. An
/// empty one is a null pointer.
pub(crate) struct Recent<T, const GENERATION_TICKS: u8 = USUAL_GENERATION>(
    Option<Box<Generations<T>>>,
);

struct Generations<T> {
    young: Young<T>,
    /// In order. It no longer grows, and takes half the memory of a set.
    old: Box<[T]>,
    ticks: u8,
}

enum Young<T> {
    /// In order.
    Few(Vec<T>),
    Many(BTreeSet<T>),
}

impl<T, const TICKS: u8> Default for Recent<T, TICKS> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Ord> Young<T> {
    fn contains(&self, item: &T) -> bool {
        match self {
            Self::Few(list) => list.contains(item),
            Self::Many(set) => set.contains(item),
        }
    }

    fn len(&self) -> usize {
        match self {
            Self::Few(list) => list.len(),
            Self::Many(set) => set.len(),
        }
    }

    /// Returns whether the item is new.
    fn insert(&mut self, item: T) -> bool {
        let list = match self {
            Self::Few(list) => list,
            Self::Many(set) => return set.insert(item),
        };
        let Err(place) = list.binary_search(&item) else { return false };
        list.insert(place, item);
        if list.len() > MOST_LISTED {
            *self = Self::Many(list.drain(..).collect());
        }
        true
    }

    fn take_in_order(&mut self) -> Box<[T]> {
        match std::mem::replace(self, Self::Few(Vec::new())) {
            Self::Few(list) => list.into(),
            Self::Many(set) => set.into_iter().collect(),
        }
    }
}

impl<T: Ord, const GENERATION_TICKS: u8> Recent<T, GENERATION_TICKS> {
    pub fn contains(&self, item: &T) -> bool {
        self.0
            .as_ref()
            .is_some_and(|it| it.young.contains(item) || it.old.binary_search(item).is_ok())
    }

    /// True the first time.
    pub fn insert(&mut self, item: T) -> bool {
        let Generations { young, old, .. } = self.generations();
        old.binary_search(&item).is_err() && young.insert(item)
    }

    /// Adds an item, or renews it if it is there.
    pub(super) fn refresh(&mut self, item: T) {
        self.generations().young.insert(item);
    }

    /// The number of items in the larger generation.
    pub(super) fn most_in_a_generation(&self) -> usize {
        self.0.as_ref().map_or(0, |it| it.young.len().max(it.old.len()))
    }

    /// Returns the greatest item that it has just forgotten.
    pub fn tick(&mut self) -> Option<T> {
        let Generations { young, old, ticks } = self.0.as_deref_mut()?;
        *ticks = (*ticks + 1) % GENERATION_TICKS;
        if *ticks > 0 {
            return None;
        }
        let forgotten = std::mem::replace(old, young.take_in_order());
        if old.is_empty() {
            self.0 = None;
        }
        forgotten.into_vec().pop()
    }

    fn generations(&mut self) -> &mut Generations<T> {
        self.0.get_or_insert_with(|| {
            Box::new(Generations { young: Young::Few(Vec::new()), old: Box::default(), ticks: 0 })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn an_item_is_remembered_for_one_to_two_generations(
            ticks in prop::collection::vec(prop_oneof![Just(Vec::new()), prop::collection::vec(0..40u8, 0..15)], 0..40),
        ) {
            let (mut recent, mut ages) = (Recent::<u8, 3>::default(), BTreeMap::new());
            for items in ticks {
                for item in items {
                    let was_known = recent.contains(&item);
                    prop_assert_eq!(recent.insert(item), !was_known);
                    if !was_known {
                        ages.insert(item, 0);
                    }
                }
                recent.tick();
                for (item, age) in &mut ages {
                    *age += 1;
                    let ages_allowed = if recent.contains(item) { 0..6 } else { 4..usize::MAX };
                    prop_assert!(ages_allowed.contains(age));
                }
            }
        }
    }
}
