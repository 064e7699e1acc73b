//! The queues in which messages wait for the window, and which of them goes next.
//!
//! Control messages go first. Requests and bulk traffic each have one queue for short messages and one for long ones, so that a
//! get does not wait for a megabyte. Those four take turns by bytes (start-time fair queueing), so
//! none can starve another. Within a queue, the message that has made the most
//! [progress](super::Sendable::progress) goes first, and of those the oldest. It is sent to its end,
//! since half a message is of use to nobody.

use super::frame::{FRAGMENT_BYTES, SequenceNumber};
use std::collections::VecDeque;

/// A message above this size waits among the long ones.
const SHORT_BYTES: usize = 4 * FRAGMENT_BYTES;
/// The messages that one queue holds.
const MOST_WAITING: usize = 1 << 14;
/// How far into a queue to look for a message whose receiver has room for it.
const MOST_PASSED_OVER: usize = 64;

/// How urgent a message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lane {
    /// Heartbeats, probes and other short signals. They bypass the window, and are never split.
    Immediate,
    /// Longer messages that keep the overlay in shape, and come in bursts that could overflow a link.
    /// They wait for the window, but never behind the lanes below.
    Control,
    /// What an application is waiting for.
    Request,
    /// The moving and mending of copies.
    Bulk,
}

/// Names one of the queues.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum QueueId {
    Control,
    ShortRequests,
    LongRequests,
    ShortBulk,
    LongBulk,
}

impl QueueId {
    const COUNT: usize = Self::LongBulk as usize + 1;

    /// `None` for the lane that has no queue.
    pub fn of(lane: Lane, bytes: usize) -> Option<Self> {
        match (lane, bytes <= SHORT_BYTES) {
            (Lane::Immediate, _) => None,
            (Lane::Control, _) => Some(Self::Control),
            (Lane::Request, true) => Some(Self::ShortRequests),
            (Lane::Request, false) => Some(Self::LongRequests),
            (Lane::Bulk, true) => Some(Self::ShortBulk),
            (Lane::Bulk, false) => Some(Self::LongBulk),
        }
    }
}

/// A message that has bytes to send.
#[derive(Clone, Copy)]
pub(super) struct Waiting {
    pub number: SequenceNumber,
    pub progress: u32,
    pub unsent: usize,
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Waiting>,
    /// The sum of their unsent bytes.
    bytes: usize,
    /// The bytes that it has sent. A queue that has been idle is moved up, and has no credit saved.
    served: u64,
}

impl Queue {
    fn behind(&self, progress: u32) -> impl Iterator<Item = &Waiting> {
        self.waiting.iter().rev().take_while(move |waiting| waiting.progress < progress)
    }

    fn position(&self, number: SequenceNumber) -> usize {
        let position = self.waiting.iter().position(|waiting| waiting.number == number);
        position.expect("a message with bytes to send is in its queue")
    }
}

#[derive(Default)]
pub(super) struct Lanes {
    queues: [Queue; QueueId::COUNT],
    /// The `served` of the queue that went last, before it did.
    turn: u64,
}

impl Lanes {
    /// The bytes that would go before a new message with this progress.
    pub fn bytes_before(&self, queue: QueueId, progress: u32) -> usize {
        let queue = &self.queues[queue as usize];
        queue.bytes - queue.behind(progress).map(|waiting| waiting.unsent).sum::<usize>()
    }

    pub fn is_full(&self, queue: QueueId) -> bool {
        self.queues[queue as usize].waiting.len() >= MOST_WAITING
    }

    pub fn push(&mut self, queue: QueueId, new: Waiting) {
        assert!(!self.is_full(queue), "a message is shed before its queue overflows");
        let queue = &mut self.queues[queue as usize];
        queue.waiting.insert(queue.waiting.len() - queue.behind(new.progress).count(), new);
        queue.bytes += new.unsent;
    }

    /// The message whose turn it is, of those that `may_go`.
    pub fn next(&self, may_go: impl Fn(SequenceNumber) -> bool) -> Option<SequenceNumber> {
        let mut order = self.queues.each_ref();
        order[QueueId::Control as usize + 1..].sort_by_key(|queue| queue.served.max(self.turn));
        let candidates = order.iter().flat_map(|queue| queue.waiting.iter().take(MOST_PASSED_OVER));
        candidates.map(|waiting| waiting.number).find(|number| may_go(*number))
    }

    /// So many bytes of a message have been sent. If those were its last, it leaves the queue.
    pub fn sent(&mut self, queue: QueueId, number: SequenceNumber, bytes: usize) {
        let takes_turns = queue != QueueId::Control;
        let queue = &mut self.queues[queue as usize];
        if takes_turns {
            self.turn = self.turn.max(queue.served);
            queue.served = self.turn + bytes as u64;
        }
        queue.bytes -= bytes;
        let at = queue.position(number);
        queue.waiting[at].unsent -= bytes;
        if queue.waiting[at].unsent == 0 {
            queue.waiting.remove(at);
        }
    }

    /// Takes out a message that has not been sent to its end.
    pub fn remove(&mut self, queue: QueueId, number: SequenceNumber) {
        let queue = &mut self.queues[queue as usize];
        let removed = queue.waiting.remove(queue.position(number));
        queue.bytes -= removed.map_or(0, |waiting| waiting.unsent);
        assert!(!queue.waiting.is_empty() || queue.bytes == 0, "an empty queue has no bytes");
    }
}
