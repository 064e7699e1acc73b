//! When to ask again for a get whose answer is late, without waiting to learn why: the hedged
//! requests of Dean and Barroso. Every built-in store has them.

use std::time::Duration;

/// For one get. The store's own retries go on beside them.
const MOST_FOR_ONE: u8 = 5;
/// Hedges are paid for by answers, so they dry up when the whole network is slow or gone.
const FIRST_CREDIT: u8 = 4;
const MOST_CREDIT: u8 = 8;
const CREDIT_FOR_AN_ANSWER: u8 = 2;
/// On faster links, a shorter one would cost a timer for nearly every get.
const LEAST_DELAY: Duration = Duration::from_millis(50);
/// To ask for a larger value twice could lengthen the very queue that it waits in.
const MOST_BYTES: usize = 512;

/// The smoothed time of answers and its deviation, in the manner of RFC 6298.
pub(crate) struct AnswerTimes {
    mean_micros: u32,
    deviation_micros: u32,
}

pub(crate) struct Hedging {
    /// Of first tries.
    pub times: AnswerTimes,
    credit: u8,
}

fn micros(span: Duration) -> u32 {
    span.as_micros().try_into().unwrap_or(u32::MAX)
}

impl AnswerTimes {
    pub fn new(heartbeat: Duration) -> Self {
        Self { mean_micros: micros(heartbeat / 40), deviation_micros: micros(heartbeat / 80) }
    }

    pub fn add(&mut self, took: Duration, heartbeat: Duration) {
        let took = micros(took.min(heartbeat));
        let step = |old: u32, new: u32| old - old / 4 + new / 4;
        self.deviation_micros = step(self.deviation_micros, took.abs_diff(self.mean_micros));
        self.mean_micros = step(self.mean_micros, took);
    }

    /// About one answer in ten takes longer.
    pub fn late(&self, heartbeat: Duration) -> Duration {
        let late = u64::from(self.mean_micros) + u64::from(self.deviation_micros) * 3 / 2;
        Duration::from_micros(late + late / 16).max(heartbeat / 100)
    }

    /// How long to wait for a direct reply: a tenth of a heartbeat, or more on slow links.
    pub fn reply_timeout(&self, heartbeat: Duration) -> Duration {
        (self.late(heartbeat) * 3 / 2).clamp(heartbeat / 10, heartbeat)
    }
}

impl Hedging {
    pub fn new(heartbeat: Duration) -> Self {
        Self { times: AnswerTimes::new(heartbeat), credit: FIRST_CREDIT }
    }

    /// How long to wait before the next hedge of a get that has had so many.
    pub fn delay(&self, hedges: u8, heartbeat: Duration) -> Option<Duration> {
        let delay = self.times.late(heartbeat).max(LEAST_DELAY);
        (hedges < MOST_FOR_ONE && self.credit > 0 && delay < heartbeat / 2).then_some(delay)
    }

    /// Returns whether there was credit for a hedge.
    pub fn spend(&mut self) -> bool {
        self.credit.checked_sub(1).map(|left| self.credit = left).is_some()
    }

    /// A get has ended, with a value of so many bytes.
    pub fn answered(&mut self, bytes: usize) {
        self.credit = match bytes {
            ..=MOST_BYTES => (self.credit + CREDIT_FOR_AN_ANSWER).min(MOST_CREDIT),
            _ => 0,
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEARTBEAT: Duration = Duration::from_secs(5);

    #[test]
    fn the_delay_follows_the_answers() {
        let mut hedging = Hedging::new(HEARTBEAT);
        (0..40).for_each(|_| hedging.times.add(Duration::from_millis(400), HEARTBEAT));
        let delay = hedging.delay(0, HEARTBEAT).unwrap();
        assert!((401..450).contains(&delay.as_millis()), "{delay:?}");
        (0..4).for_each(|_| hedging.times.add(HEARTBEAT * 3, HEARTBEAT));
        assert_eq!(hedging.delay(0, HEARTBEAT), None);
    }

    #[test]
    fn hedges_stop_without_answers_and_after_a_large_one() {
        let mut hedging = Hedging::new(HEARTBEAT);
        assert_eq!((0..100).filter(|_| hedging.spend()).count(), usize::from(FIRST_CREDIT));
        hedging.answered(10);
        assert!(hedging.delay(0, HEARTBEAT).is_some());
        hedging.answered(16 << 10);
        assert!(!hedging.spend());
    }
}
