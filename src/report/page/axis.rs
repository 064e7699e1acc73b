//! The range, scale and ticks of one axis of a plot.

use super::charts::short;
use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;
use std::ops::Range;

/// Values that span more than this ratio get a logarithmic axis.
const LOGARITHMIC_ABOVE: f64 = 12.0;
/// The share of the axis that is left free at each end.
const MARGIN: f64 = 0.06;
const MOST_TICKS: usize = 8;

pub(crate) struct Axis {
    pub(super) title: String,
    /// Values with their labels. Without any, it gets round numbers.
    ticks: Vec<(f64, String)>,
}

/// An axis that has been fitted to some values.
pub(super) struct Fitted {
    is_logarithmic: bool,
    /// This and the ticks are in places along the axis.
    pub range: Range<f64>,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    pub fn new(title: &str) -> Self {
        Self::with_ticks(title, Vec::new())
    }

    pub fn with_ticks(title: &str, ticks: Vec<(f64, String)>) -> Self {
        Self { title: title.to_owned(), ticks }
    }

    pub(super) fn fit(&self, values: impl Iterator<Item = f64>) -> Fitted {
        let values = Vec::from_iter(values.chain(self.ticks.iter().map(|(value, _)| *value)));
        let [least, most] =
            [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0));
        let is_logarithmic = least > 0.0 && most > least * LOGARITHMIC_ABOVE;
        let mut fitted = Fitted { is_logarithmic, range: 0.0..0.0, ticks: Vec::new() };
        let [low, high] = [least, most].map(|value| fitted.place(value));
        let margin = MARGIN * if high > low { high - low } else { high.abs().max(1.0) };
        fitted.range = low - margin..high + margin;
        let mut ticks =
            if self.ticks.is_empty() { fitted.round_ticks() } else { self.ticks.clone() };
        ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (value, label) in ticks {
            // Labels that lie closer would overlap.
            let (place, gap) = (fitted.place(value), (high - low) / (2 * MOST_TICKS) as f64);
            if fitted.range.contains(&place)
                && fitted.ticks.last().is_none_or(|(last, _)| place >= last + gap)
            {
                fitted.ticks.push((place, label));
            }
        }
        fitted
    }
}

impl Fitted {
    pub fn place(&self, value: f64) -> f64 {
        if self.is_logarithmic { value.log10() } else { value }
    }

    fn round_ticks(&self) -> Vec<(f64, String)> {
        let Range { start, end } = self.range;
        if self.is_logarithmic {
            let steps: &[f64] = if end - start > 3.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
            let decades = (start.floor() as i32..=end.ceil() as i32).map(|power| 10f64.powi(power));
            let values = decades.flat_map(|decade| steps.iter().map(move |step| step * decade));
            return values
                .map(|value| {
                    (value, if value < 1.0 { (value as f32).to_string() } else { short(value) })
                })
                .collect();
        }
        let values = RangedCoordf64::from(start..end).key_points(MOST_TICKS);
        let step = if let [first, second, ..] = values[..] { second - first } else { 1.0 };
        let decimals = (-step.log10() - 1e-9).ceil().max(0.0) as usize;
        // Adding zero makes a negative zero positive.
        let label = |value: f64| {
            if step >= 1000.0 { short(value) } else { format!("{:.decimals$}", value + 0.0) }
        };
        values.into_iter().map(|value| (value, label(value))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn an_axis_holds_its_values_and_no_two_ticks_read_alike(
            base in 0.0..1e6f64,
            scale in -4..6i32,
            steps in prop::collection::vec(0.0..1.0f64, 1..6),
        ) {
            let values = Vec::from_iter(steps.iter().map(|step| base + step * 10f64.powi(scale)));
            let fitted = Axis::new("").fit(values.iter().copied());
            prop_assert!(values.iter().all(|value| fitted.range.contains(&fitted.place(*value))));
            prop_assert!(!fitted.ticks.is_empty() && fitted.ticks.windows(2).all(|pair| pair[0].1 != pair[1].1));
        }
    }
}
