//! The values that a protocol records under one name.

use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// The bits of a mantissa that are dropped. Ten are left, for about three digits.
const DROPPED_BITS: u32 = 42;

/// An entry of `figures` in `report.json`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Figure {
    pub count: u64,
    pub mean: Option<f64>,
    pub p50: Option<f64>,
    pub p99: Option<f64>,
    pub max: Option<f64>,
}

/// A histogram of numbers of any sign and scale, which a histogram of integers cannot take.
#[derive(Default)]
pub(crate) struct Distribution {
    /// By the leading bits of the values in it: their count, and the greatest of them.
    buckets: BTreeMap<u64, (u64, f64)>,
    pub count: u64,
    pub sum: f64,
    /// Values that were not finite, and so were left out.
    pub refused: u64,
}

impl Distribution {
    pub fn add(&mut self, value: f64) {
        if !value.is_finite() {
            return self.refused += 1;
        }
        let bucket = self.buckets.entry(value.to_bits() >> DROPPED_BITS).or_insert((0, value));
        *bucket = (bucket.0 + 1, bucket.1.max(value));
        self.count += 1;
        self.sum += value;
    }

    pub fn figure(&self) -> Figure {
        let mut buckets = Vec::from_iter(self.buckets.values().copied());
        buckets.sort_by(|a, b| a.1.total_cmp(&b.1));
        let quantile = |share: f64| {
            let (rank, mut seen) = ((share * self.count as f64).ceil() as u64, 0);
            let reaches = |(count, _): &&(u64, f64)| {
                seen += count;
                seen >= rank
            };
            buckets.iter().find(reaches).map(|(_, greatest)| *greatest)
        };
        let mean = super::ratio(self.sum, self.count as f64);
        Figure {
            count: self.count,
            mean,
            p50: quantile(0.5),
            p99: quantile(0.99),
            max: quantile(1.0),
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
        fn the_median_is_right_to_three_digits(mut values in prop::collection::vec(-1e6..1e9, 1..200)) {
            let mut distribution = Distribution::default();
            values.iter().chain(&[f64::NAN]).for_each(|value| distribution.add(*value));
            values.sort_by(f64::total_cmp);
            let (figure, median) = (distribution.figure(), values[(values.len() - 1) / 2]);
            prop_assert!((figure.p50.unwrap() - median).abs() <= median.abs() / 1000.0);
            prop_assert_eq!((figure.max, distribution.refused), (values.last().copied(), 1));
        }
    }
}
