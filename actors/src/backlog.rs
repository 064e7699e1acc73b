//! Real clock: requests that have been drawn ahead of their time.
//!
//! A thread starts the next as soon as one of its own ends. So a workload with a fixed number under
//! way never waits for the driver, which only keeps the backlog filled and judges what has ended.

use crate::{Address, Request};
use crossbeam_channel::{Receiver, Sender, unbounded};

const LEAST_DEPTH: usize = 4;
const MOST_DEPTH: usize = 16_384;

pub(crate) type Queued = (Address, Request);

/// The driver's end.
pub(crate) struct Backlog {
    sender: Sender<Queued>,
    pub receiver: Receiver<Queued>,
    depth: usize,
}

impl Backlog {
    pub fn new() -> Self {
        let (sender, receiver) = unbounded();
        Self { sender, receiver, depth: LEAST_DEPTH }
    }

    /// How many to add now. It aims at several times what the threads take between two calls.
    pub fn shortfall(&mut self) -> usize {
        let left = self.receiver.len();
        let depth = if 4 * left < 3 * self.depth { 2 * self.depth } else { self.depth * 255 / 256 };
        self.depth = depth.clamp(LEAST_DEPTH, MOST_DEPTH);
        self.depth.saturating_sub(left)
    }

    pub fn push(&self, queued: Queued) {
        self.sender.send(queued).expect("it holds a receiver itself");
    }

    pub fn retain(&self, stays: impl Fn(Address) -> bool) {
        let all = self.receiver.try_iter().take(self.receiver.len());
        all.filter(|(asker, _)| stays(*asker)).for_each(|queued| self.push(queued));
    }
}
