//! Keeps traffic that can wait from filling a thin link. A full queue drops heartbeats, the
//! evictions move keys, and those fill it further, so the network would never recover.
//!
//! Loss says nothing of queues, but round trips that have grown do. As in LEDBAT, the bytes that
//! a peer allows itself halve after a heartbeat with those, and grow after any other.

use super::Io;
use crate::Message;

const LEAST_BYTES: usize = 16 << 10;
/// Beyond this, no limit is kept.
const MOST_BYTES: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Throttle {
    /// For one heartbeat.
    allowance: Option<usize>,
    spent: usize,
}

impl Throttle {
    pub fn is_on(&self) -> bool {
        self.allowance.is_some()
    }

    pub fn tick(&mut self, has_queues: bool) {
        let spent = std::mem::take(&mut self.spent);
        self.allowance = if has_queues && spent > 0 {
            Some((spent / 2).max(LEAST_BYTES))
        } else {
            self.allowance.map(|bytes| bytes + bytes / 2).filter(|bytes| *bytes < MOST_BYTES)
        };
    }
}

impl<M: Message, T> Io<'_, '_, M, T> {
    /// Whether the round trip to some neighbour has grown by a tenth of a heartbeat.
    pub fn has_queues(&self) -> bool {
        self.detector().longest_queueing() > self.heartbeat() / 10
    }

    /// Whether to send a message that can wait, and whose origin will try again.
    pub fn has_room_for(&mut self, bytes: usize) -> bool {
        let Throttle { allowance, spent } = &mut self.links.throttle;
        let has_room = allowance.is_none_or(|most| *spent < most);
        *spent += if has_room { bytes } else { 0 };
        has_room
    }
}
