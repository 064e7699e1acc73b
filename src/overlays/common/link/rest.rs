//! Lets most links of a calm network skip heartbeats.
//!
//! A peer sends a heartbeat in every tick only to its few *watchers*, which its protocol chooses. Its
//! other links *rest*: a heartbeat says that the next will come only [`REST_TICKS`] later, and the
//! receiver counts no silence until then.
//!
//! | When | Then |
//! |---|---|
//! | A watcher comes to suspect the peer | It sends the peer's other neighbours an [`Alarm`]. They count the silence from when the watcher last heard it, and probe it themselves. |
//! | A peer has a suspect or several quiet neighbours, or hears nobody | Others may have died together with their watchers. It pings those that rest, and counts their silence from then. |
//! | A watcher passes its job on | It sends an alarm for each peer that is overdue, so that the count of its silence goes on. |
//! | A peer sees any sign of a fault, or is pinged | It stops resting. |
//!
//! So nobody is taken for dead on another's word, and under faults every link beats in every tick.
//! A peer that dies together with all its watchers may be noticed up to [`REST_TICKS`] later than otherwise.

use crate::Address;
use serde::Serialize;
use std::time::Duration;

/// From one heartbeat of a resting link to the next.
pub(crate) const REST_TICKS: u8 = 8;
/// The heartbeats that a link has before it rests. Both ends need three to time their round trip, and
/// a change that is told three times is seldom lost.
const BEATS_BEFORE_REST: u8 = 3;

/// How often a neighbour needs heartbeats, as its protocol sees it in this tick.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pace {
    /// It is a watcher, or something has changed that it must hear of.
    EveryTick,
    /// The link may rest. If `news` differs from last time, one heartbeat goes out all the same.
    MayRest { news: u8 },
}

/// What to do about one neighbour's heartbeat in this tick.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Beat {
    Skip,
    Send,
    SendAndRest,
}

/// A watcher's word that a peer has gone silent.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Alarm {
    pub(super) suspect: Address,
    /// Since its last heartbeat came to the watcher.
    pub(super) silent_millis: u32,
}

/// The sending end of one link.
#[derive(Default)]
pub(super) struct Schedule {
    beats_since_waking: u8,
    skips_left: u8,
    last_news: u8,
}

impl Alarm {
    /// How many of its own ticks a peer has had in that silence, if the last was so long ago.
    pub(super) fn ticks(self, since_last_tick: Duration, heartbeat: Duration) -> u8 {
        let silence = Duration::from_millis(self.silent_millis.into());
        silence.saturating_sub(since_last_tick).div_duration_f64(heartbeat).ceil() as u8
    }
}

impl Schedule {
    pub fn wake(&mut self) {
        (self.beats_since_waking, self.skips_left) = (0, 0);
    }

    /// To be called once in each tick.
    pub fn next(&mut self, pace: Pace) -> Beat {
        match pace {
            Pace::EveryTick => self.wake(),
            Pace::MayRest { news } if news == self.last_news && self.skips_left > 0 => {
                self.skips_left -= 1;
                return Beat::Skip;
            }
            Pace::MayRest { news } => self.last_news = news,
        }
        self.beats_since_waking = self.beats_since_waking.saturating_add(1);
        if self.beats_since_waking < BEATS_BEFORE_REST {
            return Beat::Send;
        }
        self.skips_left = REST_TICKS - 1;
        Beat::SendAndRest
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        /// Its receiver would otherwise count silence against a live peer.
        #[test]
        fn a_link_skips_only_the_heartbeats_that_it_has_announced(paces in prop::collection::vec(0..40u8, 1..200)) {
            let (mut schedule, mut excused) = (Schedule::default(), 0);
            for drawn in paces {
                let pace = if drawn == 0 { Pace::EveryTick } else { Pace::MayRest { news: drawn / 38 } };
                match schedule.next(pace) {
                    Beat::Skip => {
                        prop_assert!(excused > 0 && pace != Pace::EveryTick);
                        excused -= 1;
                    }
                    Beat::Send => excused = 0,
                    Beat::SendAndRest => excused = REST_TICKS - 1,
                }
            }
        }
    }

    #[test]
    fn an_alarm_gives_the_silence_that_its_receiver_would_have_counted() {
        let alarm = Alarm { suspect: Address::RENDEZVOUS, silent_millis: 12_000 };
        let ticks =
            |since_last| alarm.ticks(Duration::from_secs(since_last), Duration::from_secs(5));
        // Its ticks were 1, 6 and 11 seconds ago, or else 3 and 8.
        assert_eq!((ticks(1), ticks(3)), (3, 2));
    }
}
