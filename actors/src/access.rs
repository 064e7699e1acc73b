//! Each peer's access link: a rate and a bounded queue in either direction.
//!
//! A message is whole, and an idle link takes one of any size. The sender's thread books the uplink
//! and the receiver's the downlink, each in that peer's order of events, so the number of threads
//! changes nothing.

use crate::{PeerId, Time};
use std::num::NonZeroU64;
use std::sync::Arc;
use std::time::Duration;

/// Bits a second, where there is a limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[expect(missing_docs)]
pub struct Rates {
    pub up: Option<NonZeroU64>,
    pub down: Option<NonZeroU64>,
}

/// The access links of all peers.
#[derive(Clone, Debug)]
pub struct Access {
    /// Peer `i` has the rates at `i` modulo their number. With none, no link has a limit.
    pub rates: Arc<[Rates]>,
    /// A message that would wait longer for a link is dropped.
    pub queue: Duration,
}

impl Default for Access {
    fn default() -> Self {
        Self { rates: Arc::default(), queue: Duration::from_secs(1) }
    }
}

impl Access {
    /// Whether any link has a limit.
    pub fn is_limited(&self) -> bool {
        self.rates.iter().any(|rates| *rates != Rates::default())
    }

    /// The rendezvous point is a server, and has no limit.
    pub(crate) fn links_of(&self, peer: PeerId) -> [Option<Link>; 2] {
        let is_limited = peer != PeerId::RENDEZVOUS && !self.rates.is_empty();
        let Rates { up, down } = if is_limited {
            self.rates[peer.0 as usize % self.rates.len()]
        } else {
            Rates::default()
        };
        let link = |rate| Link { rate, queue: self.queue, free: Time::ZERO, busy: Duration::ZERO };
        [up.map(link), down.map(link)]
    }
}

/// One direction of one peer's access link.
pub(crate) struct Link {
    rate: NonZeroU64,
    queue: Duration,
    free: Time,
    /// Since it was last asked.
    pub busy: Duration,
}

/// What the links of one direction have done.
#[derive(Clone, Copy, Debug, Default)]
#[expect(missing_docs)]
pub struct LinkUse {
    pub messages: u64,
    pub busy: Duration,
    pub waited: Duration,
    pub longest_wait: Duration,
}

impl LinkUse {
    pub(crate) fn absorb(&mut self, other: Self) {
        self.messages += other.messages;
        self.busy += other.busy;
        self.waited += other.waited;
        self.longest_wait = self.longest_wait.max(other.longest_wait);
    }
}

impl Link {
    /// When the message's last bit is through, unless the queue is full.
    pub fn book(&mut self, now: Time, bytes: u64, total: &mut LinkUse) -> Option<Time> {
        let waited = Some(self.free - now).filter(|wait| *wait <= self.queue)?;
        let busy = Duration::from_nanos(bytes.saturating_mul(8_000_000_000) / self.rate);
        total.absorb(LinkUse { messages: 1, busy, waited, longest_wait: waited });
        (self.free, self.busy) = (now + waited + busy, self.busy + busy);
        Some(self.free)
    }
}
