//! One message on its way out: its fragments, and which of them are in flight.

use super::frame::{
    FRAGMENT_BYTES, Frame, Label, Micros, Place, Segment, Sendable, SequenceNumber,
};
use super::lanes::QueueId;
use super::retry::Patience;
use super::window::Queueing;
use crate::{Address, RequestId, Time};
use smallvec::SmallVec;
use std::num::NonZeroU32;

/// How hard the transport tries to deliver a message.
///
/// A message of several fragments is retransmitted whatever is asked for, since it would otherwise
/// be lost whenever any one of them is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Delivery {
    /// It is sent once. The network may lose it or repeat it.
    Datagram,
    /// It is sent once, and the receiver drops any copy that the network makes. This is for passing
    /// on a message along a route, where copies would multiply at every hop.
    AtMostOnce,
    /// It is sent until it is acknowledged or patience runs out, and handled once.
    Reliable(Patience),
}

/// Why the transport has given up on a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The receiver has not answered since this time.
    Unanswered { since: Time },
    /// The message would have waited too long for its turn. Its receiver may be in good health.
    Shed,
}

/// A message that the transport has given up on.
pub(crate) struct Undelivered<T> {
    pub to: Address,
    pub number: SequenceNumber,
    pub message: T,
    pub delivery: Delivery,
    pub failure: Failure,
}

/// A message that is queued or not yet acknowledged.
pub(crate) struct Unfinished<'t, T> {
    pub to: Address,
    pub message: &'t T,
    /// False if its receiver has stopped answering.
    pub is_moving: bool,
}

/// A fragment that has been sent and not acknowledged.
pub(super) struct Flight {
    pub index: u32,
    /// The bytes that it takes of the window. Its first timeout gives them back, so that a dead
    /// receiver does not hold up the live ones.
    pub charge: usize,
    /// Its place among the first transmissions on its path, or `None` if it bypassed the window.
    pub turn: Option<u64>,
    pub first_sent: Time,
    pub last_sent: Time,
    /// Its timeouts since any fragment of the message was acknowledged.
    pub unanswered: u8,
}

pub(super) struct Outgoing<T> {
    pub to: Address,
    pub message: T,
    pub delivery: Delivery,
    /// `None` for a message that bypasses the queues and the window.
    pub queue: Option<QueueId>,
    pub bytes: usize,
    fragments: NonZeroU32,
    /// The fragments before this one have been sent at least once.
    pub next_fragment: u32,
    pub flights: SmallVec<[Flight; 1]>,
    pub queued_at: Time,
    /// When it was first sent, or when a fragment of it was last acknowledged.
    pub silent_since: Time,
    /// The request that it serves, for a trace.
    pub request: Option<RequestId>,
}

impl<T: Sendable> Outgoing<T> {
    pub fn new(
        to: Address,
        message: T,
        delivery: Delivery,
        now: Time,
        request: Option<RequestId>,
    ) -> Self {
        let bytes = message.size();
        let queue = QueueId::of(message.lane(), bytes);
        let fragments = queue.map_or(1, |_| bytes.div_ceil(FRAGMENT_BYTES) as u32);
        Self {
            to,
            message,
            delivery,
            queue,
            bytes,
            fragments: NonZeroU32::new(fragments).unwrap_or(NonZeroU32::MIN),
            next_fragment: 0,
            flights: SmallVec::new(),
            queued_at: now,
            silent_since: now,
            request,
        }
    }

    pub fn has_begun(&self) -> bool {
        self.next_fragment > 0
    }

    pub fn is_all_sent(&self) -> bool {
        self.next_fragment == self.fragments.get()
    }

    /// All fragments but the last are full.
    pub fn bytes_of(&self, index: u32) -> usize {
        assert!(index < self.fragments.get());
        match index + 1 == self.fragments.get() {
            true => self.bytes - index as usize * FRAGMENT_BYTES,
            false => FRAGMENT_BYTES,
        }
    }

    /// `None` if it is not to be retransmitted.
    pub fn patience(&self) -> Option<Patience> {
        match (self.delivery, self.fragments.get()) {
            (Delivery::Reliable(patience @ Patience::UntilDead { .. }), _)
            | (Delivery::Reliable(patience), 1) => Some(patience),
            (_, 1) => None,
            _ => Some(Patience::Persistent),
        }
    }

    pub fn segment(
        &self,
        number: SequenceNumber,
        index: u32,
        resent: Option<Micros>,
        queueing: Option<Queueing>,
    ) -> Frame<T> {
        let message = &self.message;
        let label = Label {
            kind: message.kind(),
            bytes: self.bytes_of(index) as u32,
            // Only the first fragment of a cast counts as its payload, but the rest are no upkeep.
            serves_request: message.serves_request() || index > 0 && message.payload_of().is_some(),
        };
        let is_for_request = message.serves_request()
            || message.payload_of().is_some()
            || message.bytes_for_requests() > 0;
        let place = Place { number, index, count: self.fragments, resent, is_for_request };
        let message = (index == 0).then(|| message.clone());
        Frame::Segment(Box::new(Segment { place, queueing, message, label }))
    }
}
