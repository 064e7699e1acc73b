//! A map in order of key, in which a search can be prefetched.
//!
//! A `BTreeMap` waits for memory four or five times to find one of a peer's dozen keys. Here the
//! tags of the first shelf lie in the peer itself, and tell where an entry is.

use super::key::Key;
use crate::overlays::common::memory::trim;
use nicecube_actors::engine::prefetch;
use smallvec::SmallVec;

const SHELF: usize = 32;

struct Shelf<V> {
    /// Of the entries, in the same order. The rest mean nothing.
    tags: [u8; SHELF],
    entries: Vec<(Key, V)>,
}

/// In order, and none is empty.
pub(super) struct Shelves<V>(SmallVec<[Shelf<V>; 1]>);

/// A peer's keys have much the same upper bits.
fn tag(key: &Key) -> u8 {
    key.global.0 as u8
}

impl<V> Shelf<V> {
    fn of(entries: Vec<(Key, V)>) -> Self {
        let mut tags = [0; SHELF];
        tags.iter_mut().zip(&entries).for_each(|(place, (key, _))| *place = tag(key));
        Self { tags, entries }
    }

    /// The places of the entries that have this key's tag.
    fn candidates(&self, key: &Key) -> impl Iterator<Item = usize> {
        memchr::memchr_iter(tag(key), &self.tags).take_while(|at| *at < self.entries.len())
    }

    fn position(&self, key: &Key) -> Option<usize> {
        self.candidates(key).find(|at| self.entries[*at].0 == *key)
    }

    fn before(&self, key: &Key) -> usize {
        self.entries.partition_point(|(held, _)| held < key)
    }
}

impl<V> Default for Shelves<V> {
    fn default() -> Self {
        Self(SmallVec::new())
    }
}

impl<V> Shelves<V> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Starts to fetch what is probably this key's entry, without reading any.
    pub fn prefetch(&self, key: &Key) {
        if let Some(shelf) = self.0.get(self.shelf_for(key))
            && let Some(at) = shelf.candidates(key).next()
        {
            prefetch(&shelf.entries[at]);
        }
    }

    pub fn get(&self, key: &Key) -> Option<&V> {
        let shelf = self.0.get(self.shelf_for(key))?;
        Some(&shelf.entries[shelf.position(key)?].1)
    }

    pub fn get_mut(&mut self, key: &Key) -> Option<&mut V> {
        let shelf = self.shelf_for(key);
        let shelf = self.0.get_mut(shelf)?;
        let at = shelf.position(key)?;
        Some(&mut shelf.entries[at].1)
    }

    pub fn get_or_insert(&mut self, key: Key, new: impl FnOnce() -> V) -> &mut V {
        if self.is_empty() {
            self.0.push(Shelf::of(Vec::with_capacity(1)));
        }
        let mut shelf = self.shelf_for(&key);
        if let Some(at) = self.0[shelf].position(&key) {
            return &mut self.0[shelf].entries[at].1;
        }
        if self.0[shelf].entries.len() == SHELF {
            let upper = self.0[shelf].entries.split_off(SHELF / 2);
            trim(&mut self.0[shelf].entries);
            self.0.insert(shelf + 1, Shelf::of(upper));
            shelf = self.shelf_for(&key);
        }
        let shelf = &mut self.0[shelf];
        let at = shelf.before(&key);
        shelf.tags[at..].rotate_right(1);
        shelf.tags[at] = tag(&key);
        shelf.entries.insert(at, (key, new()));
        &mut shelf.entries[at].1
    }

    pub fn remove(&mut self, key: &Key) {
        let shelf = self.shelf_for(key);
        let Some(at) = self.0.get(shelf).and_then(|shelf| shelf.position(key)) else { return };
        self.0[shelf].tags[at..].rotate_left(1);
        self.0[shelf].entries.remove(at);
        if self.0[shelf].entries.is_empty() {
            self.0.remove(shelf);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Key, &V)> {
        self.0.iter().flat_map(|shelf| &shelf.entries).map(|(key, value)| (key, value))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&Key, &mut V)> {
        self.0.iter_mut().flat_map(|shelf| &mut shelf.entries).map(|(key, value)| (&*key, value))
    }

    /// The entries that are not before this key.
    pub fn iter_from<'s>(
        &'s self,
        first: &Key,
    ) -> impl Iterator<Item = (&'s Key, &'s V)> + use<'s, V> {
        let shelves = &self.0[self.shelf_for(first)..];
        let before = shelves.first().map_or(0, |shelf| shelf.before(first));
        shelves
            .iter()
            .flat_map(|shelf| &shelf.entries)
            .skip(before)
            .map(|(key, value)| (key, value))
    }

    #[inline]
    fn shelf_for(&self, key: &Key) -> usize {
        let later = self.0.get(1..).unwrap_or_default();
        later.partition_point(|shelf| shelf.entries[0].0 <= *key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::overlays::nice::range::{GlobalId, LocalId};
    use proptest::prelude::*;
    use std::collections::BTreeMap;

    /// Many share a tag, and pairs share both hashes.
    fn key(number: u64) -> Key {
        let global = GlobalId((number / 2) << 4);
        Key { global, local: LocalId(0), name: number.to_string().into() }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn it_does_what_a_sorted_map_does(
            added in prop::collection::vec(0..200u64, 0..300),
            removed in (0..200u64, 0..200u64),
            added_again in prop::collection::vec(0..200u64, 0..50),
        ) {
            let (mut shelves, mut model) = (Shelves::default(), BTreeMap::new());
            let additions = |numbers: Vec<u64>| numbers.into_iter().map(|number| (key(number), true));
            let removals = (removed.0..removed.1).map(|number| (key(number), false));
            for (key, is_added) in additions(added).chain(removals).chain(additions(added_again)) {
                if is_added {
                    *shelves.get_or_insert(key.clone(), || 0) += 1;
                    *model.entry(key.clone()).or_insert(0) += 1;
                } else {
                    shelves.remove(&key);
                    model.remove(&key);
                }
                prop_assert_eq!(shelves.is_empty(), model.is_empty());
            }
            prop_assert!(shelves.iter().eq(model.iter()));
            for key in (0..200).step_by(3).map(key) {
                prop_assert_eq!(shelves.get(&key), model.get(&key));
                prop_assert!(shelves.iter_from(&key).eq(model.range(key.clone()..)));
            }
        }
    }
}
