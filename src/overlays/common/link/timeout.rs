//! How long to wait for a direct reply, by the round trips that heartbeats have measured.

use super::detector::FailureDetector;
use std::time::Duration;

/// In heartbeats. A request is then over before its first retry, and a round trip that a long pause
/// has stretched does not hold up what follows.
const LONGEST: u32 = 6;

pub(super) struct ReplyTimeout {
    current: Duration,
    was_slow: bool,
}

impl ReplyTimeout {
    pub fn new(heartbeat: Duration) -> Self {
        Self { current: heartbeat / 10, was_slow: false }
    }

    pub fn get(&self) -> Duration {
        self.current
    }

    /// It rises at once.
    pub fn timed(&mut self, round_trip: Duration, detector: &FailureDetector, heartbeat: Duration) {
        if round_trip > self.current {
            self.current = self.current.max(measured(detector, heartbeat));
        }
    }

    /// After a spell of slow links it falls by steps, or all that has piled up would be retried at once.
    pub fn tick(&mut self, detector: &FailureDetector, heartbeat: Duration) {
        self.was_slow |= self.current > heartbeat;
        let (measured, step) = (measured(detector, heartbeat), self.current * 4 / 5);
        self.was_slow &= step > measured;
        self.current = if self.was_slow { step } else { measured };
    }
}

/// Whether the round trips call for a longer timeout than [`LONGEST`] allows.
pub(super) fn is_capped(detector: &FailureDetector, heartbeat: Duration) -> bool {
    typical(detector) > heartbeat * LONGEST
}

/// The timeout that most neighbours call for.
fn typical(detector: &FailureDetector) -> Duration {
    detector.typical_round_trip().unwrap_or_default() * 3 / 2
}

/// The slowest neighbour raises it up to a heartbeat, and only most of them together beyond.
fn measured(detector: &FailureDetector, heartbeat: Duration) -> Duration {
    let slowest = (detector.longest_round_trip() * 3 / 2).clamp(heartbeat / 10, heartbeat);
    slowest.max(typical(detector).min(heartbeat * LONGEST))
}
