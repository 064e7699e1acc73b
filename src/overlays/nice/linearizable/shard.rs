//! The parts into which the keys are divided.

use crate::overlays::nice::range::{GlobalId, Range};
use serde::{Deserialize, Serialize};

/// Enough for a shard for each peer of the largest network.
const DEEPEST: u8 = 24;

/// The keys whose global IDs begin with the same `depth` bits. So of two shards that overlap, one
/// covers the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Shard {
    depth: u8,
    prefix: u32,
}

impl Shard {
    pub const ALL: Self = Self { depth: 0, prefix: 0 };

    pub fn range(self) -> Range {
        let low = u64::from(self.prefix).unbounded_shl(64 - u32::from(self.depth));
        Range::new(low, low | u64::MAX >> self.depth)
    }

    /// How many shards of its size there is room for.
    pub fn of_how_many(self) -> u32 {
        1 << self.depth
    }

    pub fn contains(self, id: GlobalId) -> bool {
        self.range().contains(id)
    }

    pub fn covers(self, other: Self) -> bool {
        self.depth <= other.depth && other.prefix >> (other.depth - self.depth) == self.prefix
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.covers(other) || other.covers(self)
    }

    pub fn halves(self) -> Option<[Self; 2]> {
        let half = |bit| Self { depth: self.depth + 1, prefix: self.prefix << 1 | bit };
        (self.depth < DEEPEST).then(|| [half(0), half(1)])
    }

    /// The other half of the shard that this one is half of.
    pub fn sibling(self) -> Self {
        assert!(self.depth > 0, "the first shard is no half");
        Self { prefix: self.prefix ^ 1, ..self }
    }

    /// Whether some shards together have all of its keys.
    pub fn is_covered_by(self, others: &[Self]) -> bool {
        let by_parts = || {
            others.iter().any(|other| self.covers(*other))
                && self.halves().is_some_and(|both| both.iter().all(|it| it.is_covered_by(others)))
        };
        others.iter().any(|other| other.covers(self)) || by_parts()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn dividing_keeps_every_key_in_one_shard(picks in prop::collection::vec(any::<usize>(), 1..40), id: u64) {
            let mut shards = vec![Shard::ALL];
            for pick in picks {
                let parent = shards.swap_remove(pick % shards.len());
                let halves = parent.halves();
                if let Some([low, high]) = halves {
                    prop_assert_eq!(low.range().span(high.range()), parent.range());
                    prop_assert!(parent.covers(low) && !low.overlaps(high) && low.sibling() == high);
                }
                shards.extend(halves.map_or(vec![parent], Vec::from));
            }
            prop_assert_eq!(shards.iter().filter(|shard| shard.contains(GlobalId(id))).count(), 1);
            prop_assert!(Shard::ALL.is_covered_by(&shards));
            prop_assert!(!Shard::ALL.is_covered_by(&shards[1..]));
        }
    }
}
