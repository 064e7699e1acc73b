//! Places in the key space.

use crate::Address;
use serde::Serialize;

/// A place in the key space, of a peer or of a copy of a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "String")]
pub(crate) struct Id(pub u64);

/// The hash from addresses to IDs. Its salt is the run's seed, so that seeds differ in layout.
#[derive(Clone, Copy)]
pub(crate) struct Ids(pub u64);

impl Ids {
    pub fn of(self, peer: Address) -> Id {
        Id(xxhash_rust::xxh3::xxh3_64_with_seed(&peer.to_bits().to_le_bytes(), self.0))
    }
}

impl Id {
    pub const DIGITS: usize = 16;

    /// The way from here up to `other` round the ring.
    pub fn up_to(self, other: Self) -> u64 {
        other.0.wrapping_sub(self.0)
    }

    /// Hexadecimal, from the most significant.
    pub fn digit(self, level: usize) -> usize {
        (self.0 >> (60 - 4 * level)) as usize & 15
    }

    pub fn shared_digits(self, other: Self) -> usize {
        (self.0 ^ other.0).leading_zeros() as usize / 4
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        format!("{:016x}", id.0)
    }
}
