//! What a sender knows of the way to one receiver.
//!
//! A peer knows hundreds of addresses, so a path is made on demand and dropped once it is idle.

use super::frame::{FRAGMENT_BYTES, Grant};
use super::rtt::{Rtt, TypicalRtt};
use super::window::{Queueing, target_delay};
use crate::Time;

use std::time::Duration;

/// What may be in flight to a receiver that has not said how much it can take, or has stopped
/// answering. It keeps many new senders from swamping one receiver, and a dead one from taking the
/// whole window.
const UNASKED_GRANT: usize = 2 * FRAGMENT_BYTES;

/// After so many timeouts in a row, a receiver has stopped answering and other ways to it are tried.
pub(super) const SILENT_AFTER_TIMEOUTS: u8 = 2;

pub(super) struct Path {
    rtt: Rtt,
    grant: usize,
    /// By its last acknowledgement in this heartbeat.
    is_receiver_queueing: bool,
    /// The bytes that were sent and are not acknowledged, however long ago that was.
    pub unacknowledged: usize,
    /// The messages for this receiver that are queued or in flight.
    pub messages: u32,
    /// The end of the pause by which a sender keeps to a grant of less than one fragment.
    resumes_at: Time,
    /// What the last round trip showed, until the receiver has been told.
    pub unreported: Option<Queueing>,
    /// The timeouts since the last acknowledgement.
    pub timeouts: u8,
    /// Numbers the first transmissions in order.
    pub last_turn: u64,
    /// The last of those that has been acknowledged, and its round trip.
    latest_acknowledged: (u64, Duration),
}

impl Default for Path {
    fn default() -> Self {
        Self {
            rtt: Rtt::default(),
            grant: UNASKED_GRANT,
            is_receiver_queueing: false,
            unacknowledged: 0,
            messages: 0,
            resumes_at: Time::ZERO,
            unreported: None,
            timeouts: 0,
            last_turn: 0,
            latest_acknowledged: (0, Duration::ZERO),
        }
    }
}

impl Path {
    /// Whether the receiver's grant allows so many bytes more.
    pub fn admits(&self, bytes: usize, now: Time) -> bool {
        now >= self.resumes_at
            && (self.unacknowledged == 0 || self.unacknowledged + bytes <= self.grant)
    }

    /// Takes note of a first transmission. If that is more than the grant, returns the pause that
    /// brings the rate down to one grant in a round trip.
    pub fn sent(&mut self, bytes: usize, now: Time, longest_pause: Duration) -> Option<Duration> {
        self.unacknowledged += bytes;
        self.last_turn += 1;
        let pause = (bytes > self.grant)
            .then(|| (self.rtt.smoothed() * bytes as u32 / self.grant as u32).min(longest_pause))?;
        self.resumes_at = now + pause;
        Some(pause)
    }

    /// Takes the round trip of the first transmission that had this turn. If a later one has overtaken
    /// it, returns how much faster that was. A queue keeps frames in order, so this can only be jitter.
    pub fn overtaken_by(&mut self, turn: u64, round_trip: Duration) -> Duration {
        let (latest_turn, its_round_trip) = self.latest_acknowledged;
        if turn < latest_turn {
            return round_trip.saturating_sub(its_round_trip);
        }
        self.latest_acknowledged = (turn, round_trip);
        Duration::ZERO
    }

    /// Whether its receiver has asked for less than a frame of this size in each round trip.
    pub fn is_rationed(&self, bytes: usize, now: Time) -> bool {
        self.grant < bytes || now < self.resumes_at
    }

    pub fn timed_out(&mut self) {
        self.timeouts = self.timeouts.saturating_add(1);
        self.grant = self.grant.min(UNASKED_GRANT);
    }

    /// Takes an acknowledgement, and returns what its round trip shows.
    pub fn acknowledged(
        &mut self,
        round_trip: Duration,
        grant: Option<Grant>,
        typical: &TypicalRtt,
    ) -> Queueing {
        let target = target_delay(typical.heartbeat());
        // The first round trip of a path may have been through a queue, so it cannot stand as the
        // minimum. Until the minimum ages, the path is taken to be not much longer than others.
        if let (None, Some(shortest)) = (self.rtt.least(), typical.get().least()) {
            self.rtt.cap_least(shortest + target);
        }
        // The deviation is taken from before this sample, which would otherwise excuse itself.
        let (deviation, jitter) = (self.rtt.deviation(), typical.jitter());
        self.rtt.add(round_trip);
        self.grant = grant.map_or(usize::MAX, |grant| grant.bytes.get() as usize);
        self.is_receiver_queueing = grant.is_some_and(|grant| !grant.is_least);
        self.timeouts = 0;
        let queueing =
            match round_trip.saturating_sub(self.rtt.least().unwrap_or_default() + jitter) {
                extra if extra < target / 4 => Queueing::None,
                extra if extra < target + deviation => Queueing::Short,
                _ => Queueing::Long,
            };
        self.unreported = Some(queueing);
        queueing
    }

    /// How long the acknowledgement of so many bytes may take.
    pub fn timeout(&self, bytes: usize, typical: &TypicalRtt) -> Duration {
        let heartbeat = typical.heartbeat();
        match self.rtt.least() {
            Some(_) => self.rtt.timeout(heartbeat).max(typical.timeout()),
            // The typical round trip is that of short messages. On a thin link, a whole fragment
            // takes much longer.
            None if bytes >= FRAGMENT_BYTES => typical.timeout() * 3,
            None => typical.timeout(),
        }
    }

    /// Ages the minimum, and returns whether the path is still worth keeping.
    pub fn tick(&mut self, now: Time) -> bool {
        // A queue that many senders keep up would otherwise become part of each one's minimum.
        if !std::mem::take(&mut self.is_receiver_queueing) {
            self.rtt.age();
        }
        self.messages > 0 || now < self.resumes_at || self.rtt.least().is_some()
    }
}
