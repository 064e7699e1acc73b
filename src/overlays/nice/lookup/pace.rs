//! How many bytes of copies a giver has on their way at once, and how long it waits for them.

use super::requests::backoff;
use crate::overlays::nice::Io;
use std::ops::RangeInclusive;
use std::time::Duration;

/// The bytes of copies in one message.
pub(super) const BATCH_BYTES: usize = 8 << 10;
const FIRST_WINDOW: usize = 4 * BATCH_BYTES;
const WINDOWS: RangeInclusive<usize> = BATCH_BYTES..=4 << 20;
const MOST_DOUBLINGS: u8 = 2;

pub(super) struct Pace {
    /// It doubles after a round that was acknowledged promptly, and halves after one that was not
    /// acknowledged at all, so a thin link keeps a short queue.
    window: usize,
    /// Rounds in a row of which nothing was acknowledged. Each doubles the time for its bytes.
    stalls: u8,
    /// The time for a round when this peer last had mates to measure it by. A leaver has none.
    round_time: Duration,
}

impl Default for Pace {
    fn default() -> Self {
        Self { window: FIRST_WINDOW, stalls: 0, round_time: Duration::ZERO }
    }
}

impl Pace {
    pub fn window(&self) -> usize {
        self.window
    }

    pub fn stalls(&self) -> u8 {
        self.stalls
    }

    /// For other receivers.
    pub fn start_anew(&mut self) {
        self.window = FIRST_WINDOW;
    }

    pub fn measure(&mut self, io: &Io) {
        self.round_time = backoff(0, 0, io).min(io.heartbeat() * 2);
    }

    pub fn progressed(&mut self) {
        self.stalls = 0;
    }

    pub fn completed(&mut self, took: Duration, io: &Io) {
        if took <= backoff(0, 0, io).max(self.round_time) {
            self.window = (self.window * 2).min(*WINDOWS.end());
        }
    }

    pub fn timed_out(&mut self, has_progressed: bool) {
        // What is lost at random says nothing of the links' rates.
        if !has_progressed || self.window > FIRST_WINDOW {
            self.window = (self.window / 2).max(*WINDOWS.start());
        }
        self.stalls = self.stalls.saturating_add(u8::from(!has_progressed));
    }

    /// A window beyond the first has shown that the links are fast.
    pub fn patience(&self, attempt: u32, bytes: usize, io: &Io) -> Duration {
        let bytes = if self.window > FIRST_WINDOW { bytes.min(FIRST_WINDOW) } else { bytes };
        backoff(attempt, bytes << self.stalls.min(MOST_DOUBLINGS), io).max(self.round_time)
    }
}
