//! The mean of a figure over seeds, with a 95% confidence interval that suits it.

/// The values that a figure can take.
#[derive(Clone, Copy)]
pub(super) enum Domain {
    /// Times, counts and ratios. One with a negative value gets a plain interval.
    Positive,
    Percent,
}

#[derive(Clone, Copy)]
pub(super) struct Estimate {
    pub mean: f64,
    /// From two values on.
    pub interval: Option<[f64; 2]>,
}

/// Student's t at 97.5% for 1 to 10 degrees of freedom. Past that, a series is close enough.
fn student_t(freedom: usize) -> f64 {
    const TABLE: [f64; 10] =
        [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];
    let inverse = (freedom as f64).recip();
    TABLE.get(freedom - 1).copied().unwrap_or(1.96 + 2.372 * inverse + 3.0 * inverse * inverse)
}

impl Estimate {
    /// Student's interval, taken by the delta method on the logarithm of a positive figure and on
    /// the log odds of a share. So it holds no impossible value, and a narrow one is symmetric.
    pub fn of(values: &[f64], domain: Domain) -> Option<Self> {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        let end = |side: f64| {
            let margin =
                side * student_t(values.len() - 1) * (squares / (count - 1.0) / count).sqrt();
            match domain {
                Domain::Percent if mean > 0.0 && mean < 100.0 => {
                    let odds = (100.0 - mean) / mean;
                    100.0 / (1.0 + odds * (-margin * 100.0 / (mean * (100.0 - mean))).exp())
                }
                Domain::Positive if mean > 0.0 && values.iter().all(|value| *value >= 0.0) => {
                    mean * (margin / mean).exp()
                }
                _ => mean + margin,
            }
        };
        let interval = (values.len() > 1).then(|| [-1.0, 1.0].map(end));
        (!values.is_empty()).then_some(Self { mean, interval })
    }

    /// With ± where the two sides are much alike, and else with both ends.
    pub fn text(self, decimals: usize) -> String {
        let Self { mean, interval } = self;
        let Some([low, high]) = interval else { return format!("{mean:.decimals$}") };
        let (below, above) = (mean - low, high - mean);
        if (above - below).abs() <= (0.2 * above.max(below)).max(0.1f64.powi(decimals as i32) / 2.0)
        {
            format!("{mean:.decimals$} ±{:.decimals$}", above.max(below))
        } else {
            format!("{mean:.decimals$} ({low:.decimals$}–{high:.decimals$})")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn the_interval_is_students() {
        let text = |values: &[f64], domain| Estimate::of(values, domain).unwrap().text(2);
        assert_eq!(text(&[-1.0, 0.0, 1.0], Domain::Positive), "0.00 ±2.48");
        assert_eq!(text(&[1.0, 2.0, 3.0], Domain::Positive), "2.00 (0.58–6.93)");
        assert_eq!(text(&[101.0, 102.0, 103.0], Domain::Positive), "102.00 ±2.51");
        assert!((student_t(11) - 2.201).abs() < 0.002 && (student_t(30) - 2.042).abs() < 0.002);
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn an_interval_holds_its_mean_and_nothing_impossible(values in prop::collection::vec(0.0..=100.0f64, 2..6)) {
            for (domain, most) in [(Domain::Percent, 100.0), (Domain::Positive, f64::MAX)] {
                let Estimate { mean, interval } = Estimate::of(&values, domain).unwrap();
                let [low, high] = interval.unwrap();
                prop_assert!([0.0, low, mean, high, most].is_sorted(), "{low} {mean} {high}");
            }
        }
    }
}
