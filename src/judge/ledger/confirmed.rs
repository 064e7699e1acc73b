//! Reads that have been found right. Until a write of its key is acknowledged, so is any later one
//! that finds the same, and one look here saves the five misses of the cache that an account costs.

use crate::Time;
use nicecube_actors::engine::prefetch;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// So that few keys share a slot.
const SLOTS_FOR_A_KEY: usize = 8;
const MOST_SLOTS: usize = 1 << 18;

#[derive(Clone, Copy)]
struct Slot {
    /// Of the key and the value together.
    fingerprint: u64,
    since: Time,
}

const EMPTY: Slot = Slot { fingerprint: 0, since: Time::NEVER };

/// Tells a key's slot.
#[derive(Clone, Copy)]
pub(crate) struct KeyHash(u64);

impl KeyHash {
    pub fn of(key: &str) -> Self {
        Self(xxh3_64(key.as_bytes()))
    }

    fn with(self, value: &[u8]) -> u64 {
        xxh3_64_with_seed(value, self.0)
    }
}

/// Each key has one slot, which another may take from it.
pub(super) struct Confirmed(Vec<Slot>);

impl Default for Confirmed {
    fn default() -> Self {
        Self(vec![EMPTY])
    }
}

impl Confirmed {
    pub fn prefetch(&self, key: KeyHash) {
        prefetch(&self.0[self.place(key)]);
    }

    /// Whether a get that ends at that time is right to find this.
    pub fn has(&self, key: &str, value: &[u8], end: Time) -> bool {
        let key = KeyHash::of(key);
        let slot = self.0[self.place(key)];
        slot.since <= end && slot.fingerprint == key.with(value)
    }

    /// `keys` is how many there are in all.
    pub fn add(&mut self, key: &str, value: &[u8], since: Time, keys: usize) {
        let slots = (keys * SLOTS_FOR_A_KEY).next_power_of_two().min(MOST_SLOTS);
        if self.0.len() < slots {
            self.0 = vec![EMPTY; slots];
        }
        let key = KeyHash::of(key);
        let place = self.place(key);
        self.0[place] = Slot { fingerprint: key.with(value), since };
    }

    pub fn forget(&mut self, key: &str) {
        let place = self.place(KeyHash::of(key));
        self.0[place] = EMPTY;
    }

    fn place(&self, key: KeyHash) -> usize {
        key.0 as usize & (self.0.len() - 1)
    }
}
