//! The mean of a figure over seeds, with a 95% confidence interval that suits it.

/// The values that a figure can take.
#[derive(Clone, Copy)]
pub(super) enum Domain {
    /// A user's figure that has values below this after all gets a plain interval.
    AtLeast(f64),
    Percent,
}

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub mean: f64,
    pub spread: Spread,
}

#[derive(Clone, Copy)]
pub(super) enum Spread {
    OneValue,
    Interval([f64; 2]),
    /// The least and the greatest, where the values differ too much for so few to give an interval.
    Range([f64; 2]),
}

/// Student's t at 97.5% for 1 to 10 degrees of freedom. Past that, a series is close enough.
fn student_t(freedom: usize) -> f64 {
    const TABLE: [f64; 10] =
        [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];
    let inverse = (freedom as f64).recip();
    TABLE.get(freedom - 1).copied().unwrap_or(1.96 + 2.372 * inverse + 3.0 * inverse * inverse)
}

impl Estimate {
    /// Student's interval, carried by the delta method to the logarithm of a figure's excess over its
    /// least value, or to the log odds of a share. A narrow one stays symmetric.
    pub fn of(values: &[f64], domain: Domain) -> Option<Self> {
        let range = [f64::min, f64::max].map(|pick| values.iter().copied().fold(f64::NAN, pick));
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        if values.len() < 2 {
            return (!values.is_empty()).then_some(Self { mean, spread: Spread::OneValue });
        }
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let margin = student_t(values.len() - 1) * (squares / (count - 1.0) / count).sqrt();
        let interval = |end: &dyn Fn(f64) -> f64| Spread::Interval([-margin, margin].map(end));
        let spread = match domain {
            _ if range[0] == range[1] => Spread::Interval([mean; 2]),
            Domain::AtLeast(least) if range[0] < least => interval(&|step| mean + step),
            Domain::AtLeast(least) if margin < mean - least => {
                interval(&|step| least + (mean - least) * (step / (mean - least)).exp())
            }
            Domain::Percent if margin < mean.min(100.0 - mean) => {
                let (against, slope) = ((100.0 - mean) / mean, 100.0 / (mean * (100.0 - mean)));
                interval(&|step| 100.0 / (1.0 + against * (-step * slope).exp()))
            }
            _ => Spread::Range(range),
        };
        Some(Self { mean, spread })
    }

    pub fn ends(self) -> [f64; 2] {
        match self.spread {
            Spread::OneValue => [self.mean; 2],
            Spread::Interval(ends) | Spread::Range(ends) => ends,
        }
    }

    /// An interval has ± where its two sides are much alike.
    pub fn text(self, decimals: usize) -> String {
        let (mean, [low, high]) = (self.mean, self.ends());
        let (margin, skew) = ((high - mean).max(mean - low), (high + low - 2.0 * mean).abs());
        let is_even = skew <= (0.2 * margin).max(0.1f64.powi(decimals as i32) / 2.0);
        match self.spread {
            Spread::OneValue => format!("{mean:.decimals$}"),
            Spread::Interval(_) if is_even => format!("{mean:.decimals$} ±{margin:.decimals$}"),
            Spread::Interval(_) => {
                format!("{mean:.decimals$} ({low:.decimals$}–{high:.decimals$})")
            }
            Spread::Range(_) => format!("{mean:.decimals$} [{low:.decimals$}–{high:.decimals$}]"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn the_interval_is_students_unless_the_values_are_too_few_for_their_spread() {
        let text = |values: &[f64]| Estimate::of(values, Domain::AtLeast(0.0)).unwrap().text(2);
        assert_eq!(text(&[-1.0, 0.0, 1.0]), "0.00 ±2.48");
        assert_eq!(text(&[101.0, 102.0, 103.0]), "102.00 ±2.51");
        assert_eq!(text(&[4.0, 5.0, 6.0]), "5.00 (3.04–8.22)");
        assert_eq!(text(&[1.0, 2.0, 3.0]), "2.00 [1.00–3.00]");
        assert!((student_t(11) - 2.201).abs() < 0.002 && (student_t(30) - 2.042).abs() < 0.002);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn an_interval_holds_its_mean_and_nothing_impossible(values in prop::collection::vec(1.0..=100.0f64, 2..9)) {
            for (domain, least, most) in [(Domain::Percent, 0.0, 100.0), (Domain::AtLeast(1.0), 1.0, 300.0)] {
                let estimate = Estimate::of(&values, domain).unwrap();
                let [low, high] = estimate.ends();
                prop_assert!([least, low, estimate.mean, high, most].is_sorted(), "{low} {high}");
            }
        }
    }
}
