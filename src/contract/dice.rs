//! The seeded choices of the driver and the hunt.

use nicecube_actors::engine::{Random, stream};
use rand::{Rng, RngCore};

/// A stream of choices that the seed fixes. It is a generator of `rand` 0.9 too.
#[derive(Debug)]
pub struct Dice(Random);

impl Dice {
    pub(crate) fn new(seed: u64, purpose: &str) -> Self {
        Self(stream(seed, purpose, 0))
    }

    /// One of `choices`, each as likely as the next.
    ///
    /// # Panics
    /// If there are none.
    pub fn one_of<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random_range(0..choices.len())].clone()
    }

    /// True with this probability.
    pub fn chance(&mut self, probability: f64) -> bool {
        self.random_bool(probability.clamp(0.0, 1.0))
    }

    /// A number between two positive ones, as likely to be in one decade as in the next.
    pub fn scale(&mut self, least: f64, most: f64) -> f64 {
        least * (most / least).powf(self.random())
    }
}

impl RngCore for Dice {
    fn next_u32(&mut self) -> u32 {
        self.0.next_u32()
    }

    fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        self.0.fill_bytes(bytes);
    }
}
