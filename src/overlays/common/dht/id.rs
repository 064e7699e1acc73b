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
    /// The way from here up to `other` round the ring.
    pub fn up_to(self, other: Self) -> u64 {
        other.0.wrapping_sub(self.0)
    }
}

/// Reads IDs as digits of so many bits, from the most significant. The last digit may be short.
#[derive(Clone, Copy)]
pub(crate) struct Radix(pub u32);

impl Radix {
    /// The different values of a digit.
    pub fn base(self) -> usize {
        1 << self.0
    }

    /// The digits of an ID.
    pub fn levels(self) -> usize {
        u64::BITS.div_ceil(self.0) as usize
    }

    /// It is zero past the last digit.
    pub fn digit(self, id: Id, level: usize) -> usize {
        (id.0.checked_shl(self.0 * level as u32).unwrap_or(0) >> (u64::BITS - self.0)) as usize
    }

    /// The length of the common prefix.
    pub fn shared_digits(self, a: Id, b: Id) -> usize {
        if a == b { self.levels() } else { ((a.0 ^ b.0).leading_zeros() / self.0) as usize }
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        format!("{:016x}", id.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn two_ids_first_differ_just_after_their_shared_digits(a: u64, flips: u64, shift in 0..64u32, bits in 1..=8u32) {
            let (radix, [a, b]) = (Radix(bits), [a, a ^ flips >> shift].map(Id));
            let differs = (0..radix.levels()).find(|level| radix.digit(a, *level) != radix.digit(b, *level));
            prop_assert_eq!(radix.shared_digits(a, b), differs.unwrap_or(radix.levels()));
        }
    }
}
