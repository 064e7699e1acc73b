//! Tuned mode's cache: who last answered for a key.

use super::key::Replica;
use crate::Address;
use crate::nice::range::GlobalId;

const WAYS: usize = 4;
const MOST_SETS: usize = 256;

type Entry = (GlobalId, Replica, Address);

/// Keys are hashes, so their low bits pick a set. A lookup then costs one miss in the CPU's
/// cache, where a tree cost several. It starts empty and doubles as sets fill.
#[derive(Default)]
pub(super) struct Cache {
    sets: Vec<[Option<Entry>; WAYS]>,
}

impl Cache {
    pub fn len(&self) -> usize {
        self.sets.iter().flatten().flatten().count()
    }

    pub fn get(&self, key: GlobalId) -> Option<(Replica, Address)> {
        let found =
            self.sets.get(self.index(key))?.iter().flatten().find(|entry| entry.0 == key)?;
        Some((found.1, found.2))
    }

    pub fn remove(&mut self, key: GlobalId) {
        let index = self.index(key);
        for way in self.sets.get_mut(index).into_iter().flatten() {
            way.take_if(|entry| entry.0 == key);
        }
    }

    pub fn insert(&mut self, key: GlobalId, replica: Replica, holder: Address) {
        self.remove(key);
        let is_full =
            |cache: &Self| cache.sets.get(cache.index(key)).is_none_or(|set| !set.contains(&None));
        while self.sets.len() < MOST_SETS && is_full(self) {
            let doubled = vec![[None; WAYS]; (2 * self.sets.len()).max(1)];
            let entries =
                std::mem::replace(&mut self.sets, doubled).into_iter().flatten().flatten();
            entries.for_each(|entry| self.place(entry));
        }
        self.place((key, replica, holder));
    }

    /// Takes a free way, or else that of the oldest entry.
    fn place(&mut self, entry: Entry) {
        let index = self.index(entry.0);
        let set = &mut self.sets[index];
        let way = set.iter().position(Option::is_none).unwrap_or(WAYS - 1);
        set[..=way].rotate_right(1);
        set[0] = Some(entry);
    }

    fn index(&self, key: GlobalId) -> usize {
        key.0 as usize & self.sets.len().wrapping_sub(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use nicecube_actors::engine::mix;

    #[test]
    fn it_keeps_a_few_keys_whole_and_never_outgrows_its_bound() {
        let (mut cache, holder) = (Cache::default(), (Replica(1), Address::RENDEZVOUS));
        let keys = |count| (1..=count).map(|at| GlobalId(mix(at)));
        keys(50).for_each(|key| cache.insert(key, holder.0, holder.1));
        assert!(keys(50).all(|key| cache.get(key) == Some(holder)));
        keys(20_000).for_each(|key| cache.insert(key, holder.0, holder.1));
        assert_eq!(cache.len(), WAYS * MOST_SETS);
    }
}
