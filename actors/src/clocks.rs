//! Each peer's own clock.

use crate::random::stream;
use crate::{PeerId, Time};
use rand::Rng;
use std::time::Duration;

const BILLION: u128 = 1_000_000_000;

/// How far the peers' clocks may be from the run's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Clocks {
    /// Each starts up to this much ahead.
    pub skew: Duration,
    /// Each runs up to this share fast or slow.
    pub drift: f64,
}

impl Clocks {
    /// Whether they all read the run's time.
    pub fn are_perfect(self) -> bool {
        self == Self::default()
    }

    /// A peer keeps its clock through restarts.
    pub(crate) fn of(self, seed: u64, peer: PeerId) -> Option<OwnClock> {
        (!self.are_perfect()).then(|| {
            let mut random = stream(seed, "clock", peer.0.into());
            let ahead = self.skew.mul_f64(random.random());
            let pace = 1.0 + self.drift * random.random_range(-1.0..=1.0);
            OwnClock { ahead, pace: (pace * BILLION as f64) as u64 }
        })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct OwnClock {
    ahead: Duration,
    /// Its nanoseconds in one second of the run.
    pace: u64,
}

impl OwnClock {
    pub fn reading(self, now: Time) -> Time {
        let elapsed = u128::from(now.as_nanos()) * u128::from(self.pace) / BILLION;
        Time::ZERO + self.ahead + nanoseconds(elapsed)
    }

    /// How long it takes until this clock has moved on by at least so much.
    pub fn true_length(self, span: Duration) -> Duration {
        nanoseconds((span.as_nanos() * BILLION).div_ceil(self.pace.into()))
    }
}

fn nanoseconds(count: u128) -> Duration {
    Duration::from_nanos(count.try_into().unwrap_or(u64::MAX))
}
