//! The estimator of round trips: a smoothed mean and deviation as in RFC 6298, and a minimum.
//!
//! The minimum stands for the round trip over empty queues. It ages, because a path can become
//! longer for good, and a delay that lasts would otherwise be taken for congestion for ever.

use std::time::Duration;

/// RFC 6298 gives a new sample this part of the mean, and this part of the deviation.
const MEAN_WEIGHT: u32 = 8;
const DEVIATION_WEIGHT: u32 = 4;

/// The longest timeout, in heartbeats. A request is then over before its first retry.
const LONGEST_TIMEOUT: u32 = 6;

/// A round trip above a heartbeat counts once so many more such have been seen than shorter ones.
const SLOW_MAJORITY: u8 = 3;

/// As many as one retry of a request to three replicas has, if each is sent twice.
const STALLED_AFTER_TIMEOUTS: u8 = 6;

/// All times are in microseconds, to keep a peer small.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rtt {
    smoothed: u32,
    deviation: u32,
    /// The least sample of this period, and of the one before.
    least: [u32; 2],
    /// The samples so far, up to [`MEAN_WEIGHT`]. The first few are simply averaged.
    samples: u32,
}

fn micros(span: Duration) -> u32 {
    span.as_micros().try_into().unwrap_or(u32::MAX)
}

fn span(micros: u32) -> Duration {
    Duration::from_micros(micros.into())
}

impl Default for Rtt {
    fn default() -> Self {
        Self { smoothed: 0, deviation: 0, least: [u32::MAX; 2], samples: 0 }
    }
}

impl Rtt {
    /// One that starts from a guess, which counts as much as a few samples.
    pub fn guessing(mean: Duration) -> Self {
        let (smoothed, samples) = (micros(mean), DEVIATION_WEIGHT - 1);
        Self { smoothed, deviation: smoothed / 2, samples, ..Self::default() }
    }

    pub fn add(&mut self, sample: Duration) {
        let sample = micros(sample);
        let blend = |old: u32, new: u32, weight: u32| old - old / weight + new / weight;
        if self.samples > 0 {
            let weight = self.samples.min(DEVIATION_WEIGHT - 1) + 1;
            self.deviation = blend(self.deviation, sample.abs_diff(self.smoothed), weight);
        }
        self.samples = (self.samples + 1).min(MEAN_WEIGHT);
        self.smoothed = blend(self.smoothed, sample, self.samples);
        self.least[0] = self.least[0].min(sample);
    }

    /// Begins a new period. The minimum forgets the samples from before the one that has ended.
    pub fn age(&mut self) {
        self.least = [u32::MAX, self.least[0]];
    }

    /// Makes the minimum no more than this.
    pub(super) fn cap_least(&mut self, most: Duration) {
        self.least[0] = self.least[0].min(micros(most));
    }

    pub fn smoothed(&self) -> Duration {
        span(self.smoothed)
    }

    pub fn deviation(&self) -> Duration {
        span(self.deviation)
    }

    /// `None` if there has been no sample in this period or the last.
    pub fn least(&self) -> Option<Duration> {
        Some(self.least[0].min(self.least[1])).filter(|least| *least != u32::MAX).map(span)
    }

    /// The retransmission timeout of RFC 6298, within bounds that follow the heartbeat. It has a
    /// margin of half the mean at least, because steady samples bring the deviation to zero.
    pub fn timeout(&self, heartbeat: Duration) -> Duration {
        let margin = self.deviation.saturating_mul(4).max(self.smoothed / 2);
        span(self.smoothed.saturating_add(margin))
            .clamp(heartbeat / 10, heartbeat * LONGEST_TIMEOUT)
    }
}

/// The round trip to most peers, for a receiver of which nothing is known yet.
///
/// One peer that is paused or far behind must not make this peer wait long for all the others. So a
/// sample above a heartbeat is left out, unless most of the recent ones are that long too.
pub(super) struct TypicalRtt {
    rtt: Rtt,
    heartbeat: Duration,
    /// Kept, since nearly every handler asks for it.
    timeout: Duration,
    /// How many more of the recent samples were above a heartbeat than were not.
    slow_lead: u8,
    /// The timeouts since a sample last came within the timeout.
    timeouts: u8,
    ticks_without_samples: u8,
    /// The most by which one frame has lately overtaken another, in microseconds.
    jitter: u32,
}

impl TypicalRtt {
    pub fn new(heartbeat: Duration) -> Self {
        let rtt = Rtt::default();
        Self {
            rtt,
            heartbeat,
            timeout: rtt.timeout(heartbeat),
            slow_lead: 0,
            timeouts: 0,
            ticks_without_samples: 0,
            jitter: 0,
        }
    }

    pub fn add(&mut self, sample: Duration) {
        self.ticks_without_samples = 0;
        if sample <= self.timeout {
            self.timeouts = 0;
        }
        let is_slow = sample > self.heartbeat;
        self.slow_lead = match is_slow {
            true => (self.slow_lead + 1).min(SLOW_MAJORITY + 1),
            false => self.slow_lead.saturating_sub(1),
        };
        if !is_slow || self.slow_lead >= SLOW_MAJORITY {
            self.rtt.add(sample.min(self.heartbeat * LONGEST_TIMEOUT));
            self.timeout = self.rtt.timeout(self.heartbeat);
        }
    }

    pub fn age(&mut self) {
        self.rtt.age();
    }

    /// Takes note that a frame has been overtaken by so much. The end of a long delay does that too, so
    /// there is a limit to what is believed.
    pub fn overtaken_by(&mut self, lead: Duration) {
        self.jitter = self.jitter.max(micros(lead.min(self.heartbeat / 2)));
    }

    /// How much two round trips can differ without any queue.
    pub fn jitter(&self) -> Duration {
        span(self.jitter)
    }

    pub fn timed_out(&mut self) {
        self.timeouts = (self.timeouts + 1).min(STALLED_AFTER_TIMEOUTS);
    }

    pub fn tick(&mut self) {
        // This lets a few retries through, to find out whether a stall is over.
        self.timeouts /= 2;
        self.jitter -= self.jitter / MEAN_WEIGHT;
        self.ticks_without_samples += 1;
        // A peer that is left alone after a slow spell would otherwise stay slow for good.
        if u32::from(self.ticks_without_samples) > 2 * LONGEST_TIMEOUT {
            *self = Self::new(self.heartbeat);
        }
    }

    /// Whether nothing has come back in time for many timeouts. The timeout is then most likely too
    /// short for the network as it now is, and what seems lost is only late.
    pub fn is_stalled(&self) -> bool {
        self.timeouts == STALLED_AFTER_TIMEOUTS
    }

    /// Whether the latest round trips were longer than a heartbeat.
    pub fn is_slow(&self) -> bool {
        self.slow_lead > 0
    }

    pub fn get(&self) -> &Rtt {
        &self.rtt
    }

    pub fn heartbeat(&self) -> Duration {
        self.heartbeat
    }

    pub fn timeout(&self) -> Duration {
        self.timeout
    }

    /// Whether round trips are longer than they lately were, by as much as the shortest timeout.
    pub fn has_grown(&self) -> bool {
        self.rtt
            .least()
            .is_some_and(|least| self.rtt.smoothed() > least + self.jitter() + self.heartbeat / 10)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEARTBEAT: Duration = Duration::from_secs(5);

    #[test]
    fn the_minimum_forgets_a_shorter_path_after_two_periods() {
        let (mut rtt, [short, long]) = (Rtt::default(), [40, 640].map(Duration::from_millis));
        rtt.add(short);
        let minima = [(); 3].map(|()| {
            rtt.add(long);
            let least = rtt.least();
            rtt.age();
            least
        });
        assert_eq!(minima, [short, short, long].map(Some));
    }

    #[test]
    fn one_slow_peer_leaves_the_timeout_alone_and_a_slow_network_raises_it() {
        let mut typical = TypicalRtt::new(HEARTBEAT);
        for _ in 0..20 {
            [50, 50, 16_000].into_iter().for_each(|ms| typical.add(Duration::from_millis(ms)));
        }
        assert_eq!(typical.timeout(), HEARTBEAT / 10);
        (0..10).for_each(|_| typical.add(Duration::from_secs(16)));
        assert!(typical.timeout() > Duration::from_secs(16));
        (0..50).for_each(|_| typical.add(Duration::from_hours(1)));
        assert_eq!(typical.timeout(), HEARTBEAT * LONGEST_TIMEOUT);
    }
}
