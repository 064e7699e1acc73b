//! CAN's torus. An ID's bits go to the dimensions in turn, so a zone that is halved along each
//! dimension in order is a prefix of IDs.

use crate::overlays::common::dht::Id;
use serde::Serialize;

/// The IDs that begin with the first `length` bits of `start`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Zone {
    pub start: u64,
    pub length: u32,
}

/// The length of each side of the torus.
const SIDE: u64 = 1 << 32;

impl Zone {
    pub const ALL: Self = Self { start: 0, length: 0 };

    pub fn at(id: Id) -> Self {
        Self { start: id.0, length: 64 }
    }

    pub fn volume(self) -> u128 {
        1 << (64 - self.length)
    }

    pub fn covers(self, other: Self) -> bool {
        self.length <= other.length && (self.start ^ other.start).leading_zeros() >= self.length
    }

    /// The half that holds `inner`, then the other.
    pub fn halves(self, inner: Self) -> [Self; 2] {
        let bit = 1 << (63 - self.length);
        [0, bit].map(|flip| Self {
            start: self.start | (inner.start & bit) ^ flip,
            length: self.length + 1,
        })
    }

    /// What is left of this zone outside `other`.
    pub fn without(mut self, other: Self) -> Vec<Self> {
        let mut rest = Vec::new();
        while !other.covers(self) {
            if !self.covers(other) {
                return vec![self];
            }
            let [inner, outer] = self.halves(other);
            rest.push(outer);
            self = inner;
        }
        rest
    }

    pub fn parent(self) -> Option<Self> {
        let length = self.length.checked_sub(1)?;
        Some(Self { start: self.start & !(u64::MAX >> length), length })
    }

    /// Along each dimension: 0 where the two overlap, 1 where they touch, and more as they part.
    fn gaps(self, other: Self, dimensions: u32) -> impl Iterator<Item = u64> {
        (0..dimensions).map(move |dimension| {
            let [(a, a_width), (b, b_width)] = [self, other].map(|zone| {
                let bits = (dimension..zone.length).step_by(dimensions as usize).take(32);
                bits.fold((0, SIDE), |(low, width), bit| {
                    (low + width / 2 * (zone.start >> (63 - bit) & 1), width / 2)
                })
            });
            let after = |low: u64, width: u64, next: u64| {
                ((next + SIDE - low) % SIDE + 1).saturating_sub(width)
            };
            after(a, a_width, b).min(after(b, b_width, a))
        })
    }

    /// A point just outside a random one of its faces.
    pub fn beside(self, dimensions: u32, face: u64, random: u64) -> Id {
        let inside = u64::MAX.checked_shr(self.length).unwrap_or(0);
        let bits = ((face / 2) as u32 % dimensions..64).step_by(dimensions as usize);
        let axis = bits.fold(0, |axis, bit| axis | 1 << (63 - bit));
        let along = match face % 2 {
            0 => (self.start | inside | !axis).wrapping_add(1),
            _ => (self.start & axis).wrapping_sub(1),
        };
        Id(along & axis | (self.start | random & inside) & !axis)
    }

    /// Whether the two share a face.
    pub fn abuts(self, other: Self, dimensions: u32) -> bool {
        self.gaps(other, dimensions).sum::<u64>() == 1
    }

    /// The square of the distance between the two.
    pub fn distance(self, other: Self, dimensions: u32) -> u128 {
        self.gaps(other, dimensions).map(|gap| u128::from(gap).pow(2)).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_point_beside_a_zone_abuts_it(start: u64, dimensions in 1..5u32, length in 4..30u32, face: u64, random: u64) {
            let zone = Zone { start: start & !(u64::MAX >> length), length };
            prop_assert!(zone.abuts(Zone::at(zone.beside(dimensions, face, random)), dimensions));
        }
    }
}
