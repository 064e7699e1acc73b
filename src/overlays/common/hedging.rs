//! When to ask again for a get whose answer is late, without waiting to learn why: the hedged
//! requests of Dean and Barroso. Every built-in store has them.

use super::transport::{Rtt, SMALL_BYTES};
use std::time::Duration;

/// For one get. The store's own retries go on beside them.
const MOST_FOR_ONE: u8 = 5;
/// Hedges are paid for by answers, so they dry up when the whole network is slow or gone.
const FIRST_CREDIT: u8 = 4;
const MOST_CREDIT: u8 = 8;
const CREDIT_FOR_AN_ANSWER: u8 = 2;
/// On faster links, a shorter one would cost a timer for nearly every get.
const LEAST_DELAY: Duration = Duration::from_millis(50);

pub(crate) struct Hedging {
    /// The times that first tries have taken.
    times: Rtt,
    credit: u8,
}

impl Hedging {
    pub fn new(heartbeat: Duration) -> Self {
        Self { times: Rtt::guessing(heartbeat / 40), credit: FIRST_CREDIT }
    }

    /// The answer to a first try has taken so long.
    pub fn timed(&mut self, took: Duration, heartbeat: Duration) {
        self.times.add(took.min(heartbeat));
    }

    /// How long to wait before the next hedge of a get that has had so many.
    pub fn delay(&self, hedges: u8, heartbeat: Duration) -> Option<Duration> {
        // About one answer in ten takes longer than this.
        let late = self.times.smoothed() + self.times.deviation() * 3 / 2;
        let delay = (late + late / 16).max(heartbeat / 100).max(LEAST_DELAY);
        (hedges < MOST_FOR_ONE && self.credit > 0 && delay < heartbeat / 2).then_some(delay)
    }

    /// Returns whether there was credit for a hedge.
    pub fn spend(&mut self) -> bool {
        self.credit.checked_sub(1).map(|left| self.credit = left).is_some()
    }

    /// A get has ended, with a value of so many bytes. To ask for a large value twice could lengthen
    /// the very queue that it waits in, so that ends all hedging until a small one comes.
    pub fn answered(&mut self, bytes: usize) {
        self.credit = match bytes {
            ..=SMALL_BYTES => (self.credit + CREDIT_FOR_AN_ANSWER).min(MOST_CREDIT),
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
        (0..40).for_each(|_| hedging.timed(Duration::from_millis(400), HEARTBEAT));
        let delay = hedging.delay(0, HEARTBEAT).unwrap();
        assert!((401..450).contains(&delay.as_millis()), "{delay:?}");
        (0..4).for_each(|_| hedging.timed(HEARTBEAT * 3, HEARTBEAT));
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
