//! A limit on bytes in flight, which keeps the queue of a link short.
//!
//! It follows delay, as LEDBAT does (RFC 6817), and not loss. By the time that a link drops for want
//! of room, heartbeats are being dropped too; and most loss here is at random and says nothing of
//! the link's rate. The limit grows while round trips show no queue, and halves when several in a
//! row show a long one. Halving empties the queue now and then, so the least round trip stays true.

use super::frame::FRAGMENT_BYTES;
use crate::Time;
use serde::Serialize;
use std::time::Duration;

const FRAGMENT: u32 = FRAGMENT_BYTES as u32;
/// With one fragment in flight, even the thinnest link has room for a heartbeat behind it.
const LEAST: u32 = FRAGMENT;
const INITIAL: u32 = 4 * FRAGMENT;
/// Loss without delay does not cut a window that is this small already. It must cut a larger one, since a link
/// whose queue is very short overflows before it shows any delay.
const SAFE_FROM_LOSS: u32 = 4 * INITIAL;
const MOST: u32 = 1024 * FRAGMENT;

/// So many signs of a long queue in a row halve the window. Fewer may be jitter.
const SIGNS_FOR_A_CUT: u8 = 4;
/// For how many heartbeats a cut counts as recent. A full link brings on a cut more often than that.
const RECENT_TICKS: u8 = 3;

/// The time in queues that the window aims to stay under. It is a fifth of the usual queue of a
/// link, and too short to make a heartbeat late.
pub(super) fn target_delay(heartbeat: Duration) -> Duration {
    Duration::from_millis(200).min(heartbeat / 5)
}

/// What one round trip says of the queues on its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(super) enum Queueing {
    None,
    /// Under the [`target_delay`].
    Short,
    Long,
}

pub(super) struct Window {
    limit: u32,
    /// What the last round trip showed, if there has been one.
    last: Option<Queueing>,
    long_in_a_row: u8,
    ticks_since_cut: u8,
    /// Until then, round trips still show the queue from before the last cut.
    recovers_at: Time,
}

impl Default for Window {
    fn default() -> Self {
        Self {
            limit: INITIAL,
            last: None,
            long_in_a_row: 0,
            ticks_since_cut: u8::MAX,
            recovers_at: Time::ZERO,
        }
    }
}

impl Window {
    pub fn limit(&self) -> usize {
        self.limit as usize
    }

    pub fn is_least(&self) -> bool {
        self.limit == LEAST
    }

    pub fn was_cut_lately(&self) -> bool {
        self.ticks_since_cut < RECENT_TICKS
    }

    /// Whether the last round trip showed a long queue.
    pub fn sees_long_queue(&self) -> bool {
        self.last == Some(Queueing::Long)
    }

    /// Whether the last round trip showed no queue, and none has been long lately.
    pub fn has_room_to_spare(&self) -> bool {
        self.last == Some(Queueing::None) && !self.was_cut_lately()
    }

    pub fn tick(&mut self) {
        self.ticks_since_cut = self.ticks_since_cut.saturating_add(1);
    }

    /// So many bytes have arrived. Pass zero if the window had room to spare, so that it does not
    /// grow beyond what has been tried. Without a queue it doubles in each round trip.
    pub fn delivered(&mut self, bytes: usize, queueing: Queueing, now: Time, round_trip: Duration) {
        self.last = Some(queueing);
        let growth = match queueing {
            Queueing::None => bytes,
            Queueing::Short => bytes / 4,
            Queueing::Long => return self.sign_of_a_long_queue(now, round_trip),
        };
        self.long_in_a_row = 0;
        self.limit = (self.limit() + growth).min(MOST as usize) as u32;
    }

    /// An acknowledgement has not come in time.
    pub fn timed_out(&mut self, now: Time, round_trip: Duration) {
        if self.last.is_some_and(|last| last != Queueing::None) || self.limit > SAFE_FROM_LOSS {
            self.sign_of_a_long_queue(now, round_trip);
        }
    }

    fn sign_of_a_long_queue(&mut self, now: Time, round_trip: Duration) {
        if now < self.recovers_at {
            return;
        }
        self.long_in_a_row += 1;
        if self.long_in_a_row == SIGNS_FOR_A_CUT {
            self.limit = (self.limit / 2).max(LEAST);
            (self.long_in_a_row, self.ticks_since_cut) = (0, 0);
            self.recovers_at = now + round_trip;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUND_TRIP: Duration = Duration::from_millis(300);

    #[test]
    fn a_standing_queue_halves_it_once_in_a_round_trip_and_jitter_does_not() {
        let mut window = Window::default();
        for queueing in [Queueing::Long, Queueing::Long, Queueing::Short].repeat(10) {
            window.delivered(0, queueing, Time::ZERO, ROUND_TRIP);
        }
        assert_eq!(window.limit, INITIAL);
        (0..50).for_each(|_| window.delivered(100, Queueing::Long, Time::ZERO, ROUND_TRIP));
        assert_eq!(window.limit, INITIAL / 2);
    }

    #[test]
    fn loss_without_delay_cuts_only_a_large_window() {
        let mut window = Window::default();
        window.delivered((MOST - INITIAL) as usize, Queueing::None, Time::ZERO, ROUND_TRIP);
        (0..100).for_each(|step| window.timed_out(Time::ZERO + ROUND_TRIP * step, ROUND_TRIP));
        assert_eq!(window.limit, SAFE_FROM_LOSS);
    }
}
