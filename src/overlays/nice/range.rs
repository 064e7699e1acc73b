//! The two key spaces of the report, and ranges of the global one.

use serde::Serialize;

/// Picks a key's layer-0 cluster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct GlobalId(pub u64);

/// A place on one cluster's ring, of a peer or of a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct LocalId(pub u16);

impl LocalId {
    pub const RING: u32 = 1 << 16;
}

/// Global IDs from `low` to `high`, both included, so never empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Range {
    pub low: u64,
    pub high: u64,
}

impl Range {
    pub const ALL: Self = Self::new(0, u64::MAX);

    pub const fn new(low: u64, high: u64) -> Self {
        Self { low, high }
    }

    pub fn contains(self, id: GlobalId) -> bool {
        (self.low..=self.high).contains(&id.0)
    }

    pub fn width(self) -> u128 {
        u128::from(self.high - self.low) + 1
    }

    pub fn middle(self) -> GlobalId {
        GlobalId(self.low.midpoint(self.high))
    }

    /// The least range that holds both.
    pub fn span(self, other: Self) -> Self {
        Self::new(self.low.min(other.low), self.high.max(other.high))
    }

    /// The part of it that is in the other too.
    pub fn within(self, other: Self) -> Option<Self> {
        let (low, high) = (self.low.max(other.low), self.high.min(other.high));
        (low <= high).then(|| Self::new(low, high))
    }

    /// What is left of it below and above one of its parts.
    pub fn around(self, part: Self) -> impl Iterator<Item = Self> {
        let below = (self.low < part.low).then(|| Self::new(self.low, part.low - 1));
        below
            .into_iter()
            .chain((part.high < self.high).then(|| Self::new(part.high + 1, self.high)))
    }

    /// Consecutive parts in proportion to `weights`. They tile the range if it has an ID for each;
    /// if not, the last ones share its last ID until the layer above widens it.
    pub fn divide(self, weights: &[u32]) -> Vec<Self> {
        let total: u128 = weights.iter().map(|weight| u128::from(*weight.max(&1))).sum();
        let (width, mut start, mut sum) = (self.width(), 0, 0);
        let id = |offset: u128| self.low + offset.min(width - 1) as u64;
        let parts = weights.iter().enumerate().map(|(index, weight)| {
            sum += u128::from(*weight.max(&1));
            let still_to_come = (weights.len() - index - 1) as u128;
            let end = (width * sum / total).min(width.saturating_sub(still_to_come)).max(start + 1);
            Self::new(id(std::mem::replace(&mut start, end)), id(end - 1))
        });
        parts.collect()
    }

    /// The range moved up by `by`, in two pieces if it wraps round.
    pub fn shifted(self, by: u64) -> Vec<Self> {
        let (low, high) = (self.low.wrapping_add(by), self.high.wrapping_add(by));
        if low <= high {
            vec![Self::new(low, high)]
        } else {
            vec![Self::new(low, u64::MAX), Self::new(0, high)]
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn parts_tile_a_range_that_has_room_and_stay_inside_one_that_has_none(
            low: u64,
            bits in 0..=64u32,
            weights in prop::collection::vec(0..100_000u32, 1..12),
        ) {
            let range = Range::new(low, low.saturating_add(((1u128 << bits) - 1) as u64));
            let parts = range.divide(&weights);
            prop_assert_eq!((parts[0].low, parts[parts.len() - 1].high), (range.low, range.high));
            prop_assert!(parts.iter().all(|part| part.low <= part.high && part.span(range) == range));
            if range.width() >= weights.len() as u128 {
                prop_assert!(parts.windows(2).all(|pair| pair[0].high + 1 == pair[1].low));
            }
        }

        #[test]
        fn a_shift_keeps_every_id(a: u64, b: u64, by: u64) {
            let range = Range::new(a.min(b), a.max(b));
            let pieces = range.shifted(by);
            prop_assert_eq!(pieces.iter().map(|piece| piece.width()).sum::<u128>(), range.width());
            prop_assert!(pieces.iter().any(|piece| piece.contains(GlobalId(a.wrapping_add(by)))));
        }
    }
}
