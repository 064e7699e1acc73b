//! The queues in which messages wait for the window, and which of them goes next.
//!
//! Requests and bulk traffic each have one queue for short messages and one for long ones, so that a
//! get does not wait for a megabyte. The queues take turns by bytes (start-time fair queueing), so
//! none can starve another. Within a queue the oldest message goes first and is sent to its end,
//! since half a message is of use to nobody.

use super::frame::{FRAGMENT_BYTES, SequenceNumber};
use std::collections::VecDeque;

/// A message above this size waits among the long ones.
const SHORT_BYTES: usize = 4 * FRAGMENT_BYTES;
/// The messages that one queue holds.
const MOST_WAITING: usize = 4096;
/// How far into a queue to look for a message whose receiver has room for it.
const MOST_PASSED_OVER: usize = 64;

/// How urgent a message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    /// Heartbeats, and whatever else keeps the overlay in shape. It never waits.
    Control,
    /// What an application is waiting for.
    Request,
    /// The moving and mending of copies.
    Bulk,
}

/// Names one of the queues.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum QueueId {
    ShortRequests,
    LongRequests,
    ShortBulk,
    LongBulk,
}

impl QueueId {
    const ALL: [Self; 4] =
        [Self::ShortRequests, Self::LongRequests, Self::ShortBulk, Self::LongBulk];

    /// `None` for the lane that has no queue.
    pub fn of(lane: Lane, bytes: usize) -> Option<Self> {
        match (lane, bytes <= SHORT_BYTES) {
            (Lane::Control, _) => None,
            (Lane::Request, true) => Some(Self::ShortRequests),
            (Lane::Request, false) => Some(Self::LongRequests),
            (Lane::Bulk, true) => Some(Self::ShortBulk),
            (Lane::Bulk, false) => Some(Self::LongBulk),
        }
    }
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<SequenceNumber>,
    /// The bytes of those messages that have not been sent.
    bytes: usize,
    /// The bytes that it has sent. A queue that has been idle is moved up, and has no credit saved.
    served: u64,
}

#[derive(Default)]
pub(super) struct Lanes {
    queues: [Queue; QueueId::ALL.len()],
    /// The `served` of the queue that went last, before it did.
    turn: u64,
}

impl Lanes {
    pub fn bytes(&self, queue: QueueId) -> usize {
        self.queues[queue as usize].bytes
    }

    pub fn is_full(&self, queue: QueueId) -> bool {
        self.queues[queue as usize].waiting.len() >= MOST_WAITING
    }

    pub fn push(&mut self, queue: QueueId, number: SequenceNumber, bytes: usize) {
        assert!(!self.is_full(queue), "a message is shed before its queue overflows");
        let queue = &mut self.queues[queue as usize];
        queue.waiting.push_back(number);
        queue.bytes += bytes;
    }

    /// The message whose turn it is, of those that `may_go`.
    pub fn next(&self, may_go: impl Fn(SequenceNumber) -> bool) -> Option<SequenceNumber> {
        let mut order = self.queues.each_ref();
        order.sort_by_key(|queue| queue.served.max(self.turn));
        let candidates = order.iter().flat_map(|queue| queue.waiting.iter().take(MOST_PASSED_OVER));
        candidates.copied().find(|number| may_go(*number))
    }

    /// So many bytes of a message in this queue have been sent.
    pub fn charge(&mut self, queue: QueueId, bytes: usize) {
        let queue = &mut self.queues[queue as usize];
        self.turn = self.turn.max(queue.served);
        queue.served = self.turn + bytes as u64;
        queue.bytes -= bytes;
    }

    /// Takes out a message, of which so many bytes have not been sent.
    pub fn remove(&mut self, queue: QueueId, number: SequenceNumber, unsent: usize) {
        let queue = &mut self.queues[queue as usize];
        let place = queue.waiting.iter().position(|waiting| *waiting == number);
        queue.waiting.remove(place.expect("a message with bytes to send is in its queue"));
        queue.bytes -= unsent;
        assert!(!queue.waiting.is_empty() || queue.bytes == 0, "an empty queue has no bytes");
    }
}
