//! Who comes and goes, apart from a scenario's own events.

use super::event::Problem;
use super::spec::{ChurnSpec, Distribution};
use crate::inputs::Trace;
use crate::limits::{self, within};
use crate::{PeerId, Time};
use rand::Rng;
use rand_distr::{Gamma, Pareto, Weibull};
use std::f64::consts::LN_2;
use std::time::Duration;

const CHECKED: &str = "the median and the shape were checked";

/// Lifetimes with a given median.
#[derive(Clone, Copy)]
pub(super) enum Lifetimes {
    Weibull { scale: f64, shape: f64 },
    Pareto { scale: f64, shape: f64 },
}

impl Lifetimes {
    pub fn new(spec: &ChurnSpec) -> Result<Self, Problem> {
        within("a lifetime", spec.lifetime.0, limits::LIFETIME)
            .map_err(|cause| ("lifetime", cause))?;
        let shape = match (spec.distribution, spec.shape) {
            (Distribution::Exponential, Some(_)) => {
                return Err((
                    "shape",
                    "only a weibull or pareto distribution has a shape".to_owned(),
                ));
            }
            (_, Some(shape)) => shape,
            (Distribution::Exponential, None) => 1.0,
            (Distribution::Weibull, None) => 0.5,
            (Distribution::Pareto, None) => 2.0,
        };
        within("a shape", shape, 0.1..=100.0).map_err(|cause| ("shape", cause))?;
        let median = spec.lifetime.0.as_secs_f64();
        Ok(match spec.distribution {
            Distribution::Pareto => {
                Self::Pareto { scale: median / 2f64.powf(shape.recip()), shape }
            }
            _ => Self::Weibull { scale: median / LN_2.powf(shape.recip()), shape },
        })
    }

    /// The whole life of a peer that has just come.
    pub fn draw(self, random: &mut impl Rng) -> Duration {
        whole_milliseconds(match self {
            Self::Weibull { scale, shape } => {
                random.sample(Weibull::new(scale, shape).expect(CHECKED))
            }
            Self::Pareto { scale, shape } => {
                random.sample(Pareto::new(scale, shape).expect(CHECKED))
            }
        })
    }

    /// What is left of the life of a peer that is met in a network whose churn has long been going.
    /// A life is met in proportion to its length, and at any point of it alike.
    pub fn draw_remainder(self, random: &mut impl Rng) -> Duration {
        let life = match self {
            Self::Weibull { scale, shape } => {
                let gamma = Gamma::new(1.0 + shape.recip(), 1.0).expect(CHECKED);
                scale * random.sample::<f64, _>(gamma).powf(shape.recip())
            }
            Self::Pareto { scale, shape } => {
                // With a shape of 1 or less the mean is infinite, and there is no steady state.
                let met = if shape > 1.0 { shape - 1.0 } else { shape };
                random.sample(Pareto::new(scale, met).expect(CHECKED))
            }
        };
        whole_milliseconds(life * random.random::<f64>())
    }
}

/// Rounding hides the last-digit differences between platforms' maths.
fn whole_milliseconds(seconds: f64) -> Duration {
    Duration::from_millis(((seconds * 1000.0) as u64).max(1))
}

/// A trace laid over a run.
#[derive(Clone, Default)]
pub(super) struct Replay {
    /// Up when the trace begins, so they arrive during the warm-up.
    pub first: Vec<PeerId>,
    /// Later comings (true) and goings, in order.
    pub changes: Vec<(Time, PeerId, bool)>,
}

impl Replay {
    pub fn new(trace: &Trace, speed: f64, start: Time, duration: Duration) -> Self {
        let last = duration.as_secs_f64() * speed;
        let at = |seconds: f64| start + Duration::from_secs_f64(seconds / speed).min(duration);
        let mut replay = Self::default();
        for (peer, sessions) in (0..).map(PeerId).zip(&trace.hosts) {
            for &(up, down) in sessions.iter().filter(|(up, _)| *up <= last) {
                if up == 0.0 {
                    replay.first.push(peer);
                } else {
                    replay.changes.push((at(up), peer, true));
                }
                replay.changes.extend((down <= last).then(|| (at(down), peer, false)));
            }
        }
        replay.changes.sort_by_key(|(at, ..)| *at);
        replay
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In the steady state, peers go at the rate of one in each mean lifetime.
    #[test]
    fn the_first_peers_go_at_the_steady_rate() {
        let means = [
            (Distribution::Exponential, 866.0),
            (Distribution::Weibull, 2498.0),
            (Distribution::Pareto, 849.0),
        ];
        for (distribution, mean_seconds) in means {
            let lifetimes =
                Lifetimes::new(&ChurnSpec { distribution, ..ChurnSpec::default() }).unwrap();
            let mut random = nicecube_actors::engine::stream(1, "test", 0);
            let soon =
                (0..200_000).filter(|_| lifetimes.draw_remainder(&mut random).as_secs() < 10);
            let share_of_expected = soon.count() as f64 / (200_000.0 * 10.0 / mean_seconds);
            assert!(
                (0.85..1.1).contains(&share_of_expected),
                "{distribution:?}: {share_of_expected}"
            );
        }
    }

    #[test]
    fn every_distribution_has_the_given_median() {
        for distribution in [Distribution::Exponential, Distribution::Weibull, Distribution::Pareto]
        {
            let lifetimes =
                Lifetimes::new(&ChurnSpec { distribution, ..ChurnSpec::default() }).unwrap();
            let mut random = nicecube_actors::engine::stream(1, "test", 0);
            let shorter =
                (0..10_000).filter(|_| lifetimes.draw(&mut random) < Duration::from_mins(10));
            assert!((4800..5200).contains(&shorter.count()), "{distribution:?}");
        }
    }
}
