//! What the peers of a subtree have to offer, in a fixed number of bits.

use nicecube_actors::engine::mix;
use serde::{Serialize, Serializer};

/// A Bloom filter. A false "maybe" costs a message, and there is never a false "no".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct BloomFilter([u64; 4]);

/// A cube that has no use for filters sends [`BloomFilter::ANY`], so that takes only one byte.
impl Serialize for BloomFilter {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        (*self != Self::ANY).then_some(self.0).serialize(to)
    }
}

impl BloomFilter {
    /// May have anything.
    pub const ANY: Self = Self([u64::MAX; 4]);

    pub fn of(item: u64) -> Self {
        let mut words = [0; 4];
        for bit in mix(item ^ 0x7261_6974).to_le_bytes().into_iter().take(3) {
            words[usize::from(bit / 64)] |= 1 << (bit % 64);
        }
        Self(words)
    }

    /// Apart from all other items, which fit 32 bits.
    pub fn of_partition(partition: u32) -> Self {
        Self::of(1 << 32 | u64::from(partition))
    }

    pub fn union(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }

    pub fn may_have(self, wanted: Self) -> bool {
        self.union(wanted) == self
    }
}
