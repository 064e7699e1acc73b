//! Real clock: requests that have been drawn ahead of their time.
//!
//! A thread starts the next as soon as one of its own ends. So a workload with a fixed number under
//! way never waits for the driver, which only keeps the backlog filled and judges what has ended.

use crate::{Address, Request};
use crossbeam_channel::{Receiver, Sender, unbounded};

/// It holds so many times what the threads take between two fillings, in case the driver is held up.
const RESERVE: usize = 8;
const LEAST_DEPTH: usize = 4;
const MOST_DEPTH: usize = 16_384;

pub(crate) type Queued = (Address, Request);

/// The driver's end.
pub(crate) struct Backlog {
    sender: Sender<Queued>,
    pub receiver: Receiver<Queued>,
    depth: usize,
    /// What it would hold if no thread had taken any since the last look.
    untaken: usize,
}

impl Backlog {
    pub fn new() -> Self {
        let (sender, receiver) = unbounded();
        Self { sender, receiver, depth: LEAST_DEPTH, untaken: 0 }
    }

    /// How many to add now, to hold `most` at most.
    pub fn shortfall(&mut self, most: usize) -> usize {
        let left = self.receiver.len();
        let taken = std::mem::replace(&mut self.untaken, left).saturating_sub(left);
        self.depth = (RESERVE * taken).max(self.depth * 255 / 256).clamp(LEAST_DEPTH, MOST_DEPTH);
        self.depth.min(most).saturating_sub(left)
    }

    pub fn push(&mut self, queued: Queued) {
        self.untaken += 1;
        self.sender.send(queued).expect("it holds a receiver itself");
    }

    pub fn retain(&mut self, stays: impl Fn(Address) -> bool) {
        for _ in 0..self.receiver.len() {
            let Ok(queued) = self.receiver.try_recv() else { return };
            self.untaken -= 1;
            if stays(queued.0) {
                self.push(queued);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_deepens_by_what_is_taken_and_not_by_standing_empty() {
        let mut backlog = Backlog::new();
        assert!((0..100).all(|_| backlog.shortfall(usize::MAX) == LEAST_DEPTH));
        (0..3).for_each(|_| backlog.push((Address::RENDEZVOUS, Request::Get("key".into()))));
        backlog.retain(|_| true);
        backlog.receiver.try_iter().take(2).for_each(drop);
        assert_eq!([usize::MAX, 5].map(|most| backlog.shortfall(most)), [2 * RESERVE - 1, 4]);
    }
}
