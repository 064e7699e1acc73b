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

/// Each key has one slot, which another may take from it.
pub(super) struct Confirmed(Vec<Slot>);

impl Default for Confirmed {
    fn default() -> Self {
        Self(vec![EMPTY])
    }
}

impl Confirmed {
    pub fn prefetch(&self, key: &str) {
        prefetch(&self.0[self.place(hash(key))]);
    }

    /// Whether a get that ends at that time is right to find this.
    pub fn has(&self, key: &str, value: &[u8], end: Time) -> bool {
        let key = hash(key);
        let slot = self.0[self.place(key)];
        slot.since <= end && slot.fingerprint == xxh3_64_with_seed(value, key)
    }

    /// `keys` is how many there are in all.
    pub fn add(&mut self, key: &str, value: &[u8], since: Time, keys: usize) {
        let slots = (keys * SLOTS_FOR_A_KEY).next_power_of_two().min(MOST_SLOTS);
        if self.0.len() < slots {
            self.0 = vec![EMPTY; slots];
        }
        let key = hash(key);
        let place = self.place(key);
        self.0[place] = Slot { fingerprint: xxh3_64_with_seed(value, key), since };
    }

    pub fn forget(&mut self, key: &str) {
        let place = self.place(hash(key));
        self.0[place] = EMPTY;
    }

    fn place(&self, hash: u64) -> usize {
        hash as usize & (self.0.len() - 1)
    }
}

fn hash(key: &str) -> u64 {
    xxh3_64(key.as_bytes())
}
