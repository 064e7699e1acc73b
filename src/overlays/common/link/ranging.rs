//! Times the round trip to a neighbour by the heartbeats that both send anyway.
//!
//! A heartbeat echoes the clock reading of the last one that came the other way, moved on by the time
//! for which that was held. What is missing from the echo when it gets back is the round trip.
//!
//! The hold is seconds long and is measured by the other peer's clock, so 1% of drift would add tens
//! of milliseconds. The receiver therefore corrects it, as in double-sided two-way ranging (IEEE
//! 802.15.4): two heartbeats in a row show how much the other clock gains on its own.

use crate::overlays::common::transport::Micros;
use serde::Serialize;
use std::num::NonZeroU8;
use std::time::Duration;

/// A hold is sent in these parts of a heartbeat, so one that is much longer cannot be sent at all.
/// Such an echo is stale, as when it has waited for a paused peer.
const PARTS: i64 = 200;

/// What a heartbeat carries.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Timestamps {
    sent: Micros,
    echo: Option<Echo>,
    /// The sender's next heartbeat comes only after a [rest](super::rest).
    pub(super) rests: bool,
}

#[derive(Clone, Copy, Serialize)]
struct Echo {
    /// By the receiver's clock, plus the hold by the sender's.
    reading: Micros,
    /// In [`PARTS`] of a heartbeat, rounded up.
    held: NonZeroU8,
}

/// The last heartbeat from a neighbour.
#[derive(Clone, Copy)]
pub(super) struct LastHeartbeat {
    /// By the neighbour's clock.
    sent: Micros,
    /// By this peer's.
    pub arrived: Micros,
}

fn part_of(heartbeat: Duration) -> i64 {
    heartbeat.as_micros() as i64 / PARTS
}

impl Timestamps {
    /// For a heartbeat to the neighbour from which `last` came.
    pub(super) fn new(now: Micros, last: Option<LastHeartbeat>, heartbeat: Duration) -> Self {
        let echo = last.and_then(|last| {
            let hold = now.since(last.arrived);
            let held = NonZeroU8::new((hold / part_of(heartbeat) + 1).try_into().ok()?)?;
            Some(Echo { reading: last.sent.plus(hold), held })
        });
        Self { sent: now, echo, rests: false }
    }

    /// Makes this the `last` heartbeat from its sender, and returns the round trip if it tells it.
    pub(super) fn arrive(
        self,
        now: Micros,
        last: &mut Option<LastHeartbeat>,
        heartbeat: Duration,
    ) -> Option<Duration> {
        let before = last.replace(LastHeartbeat { sent: self.sent, arrived: now })?;
        let (echo, interval) = (self.echo?, self.sent.since(before.sent));
        // Drift is nothing beside so long a round trip, and a sudden delay must not be taken for it.
        if now.elapsed_since(echo.reading) > heartbeat {
            return Some(now.elapsed_since(echo.reading));
        }
        let hold = i64::from(echo.held.get()) * part_of(heartbeat);
        // Over a shorter interval than the hold, jitter would be magnified and taken for drift.
        if hold > interval + part_of(heartbeat) || interval <= 0 {
            return None;
        }
        let gain = interval - now.since(before.arrived);
        Some(now.elapsed_since(echo.reading.plus(-gain * hold.min(interval) / interval)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Time;
    use proptest::prelude::*;

    const HEARTBEAT: Duration = Duration::from_secs(5);

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn drift_does_not_change_the_round_trip(rate in 0.98..1.02, one_way in 0.0..0.2f64, hold in 0.1..4.5) {
            let ours = |seconds: f64| Micros::of(Time::ZERO + Duration::from_secs_f64(seconds));
            let theirs = |seconds: f64| ours(3600.0 + seconds * rate);
            let (mut of_us, mut of_them) = (None, None);
            let answered = 10.0 + one_way + hold;
            let earlier = Timestamps::new(theirs(answered - 5.0), None, HEARTBEAT);
            earlier.arrive(ours(answered - 5.0 + one_way), &mut of_them, HEARTBEAT);
            Timestamps::new(ours(10.0), None, HEARTBEAT).arrive(theirs(10.0 + one_way), &mut of_us, HEARTBEAT);
            let answer = Timestamps::new(theirs(answered), of_us, HEARTBEAT);
            let round_trip = answer.arrive(ours(answered + one_way), &mut of_them, HEARTBEAT).unwrap();
            prop_assert!((round_trip.as_secs_f64() - 2.0 * one_way).abs() < 0.001);
        }
    }
}
