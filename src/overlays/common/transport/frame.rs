//! What the transport puts on the network.
//!
//! A frame has the type of the message that it carries, so faults and figures see through it.
//! Messages are never turned into bytes here. The first fragment of a long message therefore holds
//! all of it, and every fragment is charged the bytes that it would have on a real network. The
//! receiver hands the message over only when all have come.

use super::lanes::Lane;
use super::window::Queueing;
use crate::{Message, RequestId, Time};
use nicecube_actors::engine::wire_size;
use serde::Serialize;
use std::num::NonZeroU32;
use std::time::Duration;

/// The most that one frame carries of a message outside [`Lane::Immediate`]. It is what QUIC assumes
/// that any path can take.
pub(crate) const FRAGMENT_BYTES: usize = 1200;
/// A message up to this size is *small*: to send it once too often does no harm.
pub(crate) const SMALL_BYTES: usize = FRAGMENT_BYTES / 2;

/// A message that the transport can carry.
pub(crate) trait Sendable: Message {
    /// Whether a receiver is to recognise the copy of an unacknowledged message that comes as much as a
    /// deadline late. That takes several times the memory of recognising prompt ones.
    const GUARDS_AGAINST_LATE_COPIES: bool = false;
    fn lane(&self) -> Lane;

    /// How many hops a message that fans out has come. One that has come further is sent first. Under
    /// overload, a few then get all the way, where otherwise all would get half of it.
    fn progress(&self) -> u32 {
        0
    }

    /// Whether it may be handled twice. Its receiver then need not remember having had it.
    fn is_idempotent(&self) -> bool {
        false
    }
}

/// Names a message among those of its sender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct SequenceNumber(u32);

impl SequenceNumber {
    pub(super) fn advance(&mut self) -> Self {
        self.0 = self.0.wrapping_add(1);
        *self
    }
}

/// A clock reading in microseconds. It wraps every 71 minutes, which is enough to time a round trip.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Micros(u32);

impl Micros {
    pub fn of(time: Time) -> Self {
        Self((time.as_nanos() / 1000) as u32)
    }

    /// The microseconds since an earlier reading, which are negative if it was in fact later.
    pub fn since(self, earlier: Self) -> i64 {
        (self.0.wrapping_sub(earlier.0) as i32).into()
    }

    pub fn plus(self, micros: i64) -> Self {
        Self(self.0.wrapping_add(micros as u32))
    }

    /// Zero if the other reading was later.
    pub fn elapsed_since(self, earlier: Self) -> Duration {
        Duration::from_micros(self.since(earlier).max(0) as u64)
    }
}

/// What a receiver has made of a message. The variants are in order of how bad the news is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) enum Outcome {
    #[default]
    Done,
    /// It has passed the message on, and will report again when those receivers have.
    Working,
    /// It could not reach some of the peers that it was to pass the message on to.
    Missed,
    /// It was too busy to pass the message on to all of them.
    Shed,
}

#[derive(Clone, Serialize)]
pub(crate) enum Frame<T> {
    /// A message that is not acknowledged, with a number by which the receiver drops duplicates.
    Numbered {
        number: SequenceNumber,
        message: Box<T>,
    },
    Segment(Box<Segment<T>>),
    Ack(Ack),
    /// A message as it is.
    #[serde(untagged)]
    Datagram(T),
}

/// One fragment of a message that is to be acknowledged. Most messages have only one.
#[derive(Clone, Serialize)]
pub(crate) struct Segment<T> {
    #[serde(flatten)]
    pub(super) place: Place,
    /// What the sender saw in its last round trip to this receiver, if it has not said so before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) queueing: Option<Queueing>,
    /// In the first fragment alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) message: Option<T>,
    #[serde(skip)]
    pub(super) label: Label,
}

/// Which transmission of which fragment a segment is. Its acknowledgement repeats this.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Place {
    pub number: SequenceNumber,
    pub index: u32,
    pub count: NonZeroU32,
    /// When a retransmission was sent. The sender remembers the time of the first itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resent: Option<Micros>,
    /// For the figures, in which neither the segment nor its acknowledgement is then upkeep.
    #[serde(skip)]
    pub is_for_request: bool,
}

/// What the network is told about a fragment.
#[derive(Clone, Copy)]
pub(super) struct Label {
    pub kind: &'static str,
    pub bytes: u32,
    pub serves_request: bool,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Ack {
    #[serde(flatten)]
    pub(super) place: Place,
    /// `None` while other fragments are missing.
    pub(super) outcome: Option<Outcome>,
    /// There is none unless the receiver is congested.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) grant: Option<Grant>,
}

/// A sender's share of a congested receiver's window.
#[derive(Clone, Copy, Serialize)]
pub(super) struct Grant {
    /// What the sender may have in flight to this receiver.
    pub bytes: NonZeroU32,
    /// The receiver's window can shrink no further, so any delay that is left is not its queue.
    pub is_least: bool,
}

impl Place {
    /// With a first byte for the type of the frame and for which of its fields are there.
    fn header_bytes(self) -> usize {
        let fragment = if self.count.get() > 1 { wire_size(&(self.index, self.count)) } else { 0 };
        1 + wire_size(&self.number) + fragment + self.resent.map_or(0, |_| size_of::<Micros>())
    }
}

impl<T> Frame<T> {
    /// The message that it carries, or carries the start of.
    pub fn message(&self) -> Option<&T> {
        match self {
            Self::Datagram(message) => Some(message),
            Self::Numbered { message, .. } => Some(message),
            Self::Segment(segment) => segment.message.as_ref(),
            Self::Ack(_) => None,
        }
    }

    /// Whether its sender will try again if it is ignored.
    pub fn awaits_ack(&self) -> bool {
        matches!(self, Self::Segment(_))
    }
}

impl<T: Message> Message for Frame<T> {
    fn kind(&self) -> &'static str {
        match self {
            Self::Datagram(message) => message.kind(),
            Self::Numbered { message, .. } => message.kind(),
            Self::Segment(segment) => segment.label.kind,
            Self::Ack(_) => "ack",
        }
    }

    fn kinds() -> Vec<&'static str> {
        let mut kinds = T::kinds();
        if !kinds.contains(&"ack") {
            kinds.push("ack");
        }
        kinds
    }

    fn payload_of(&self) -> Option<RequestId> {
        self.message()?.payload_of()
    }

    fn serves_request(&self) -> bool {
        match self {
            Self::Segment(segment) => segment.label.serves_request,
            _ => self.message().is_some_and(T::serves_request),
        }
    }

    fn bytes_for_requests(&self) -> usize {
        let place = match self {
            Self::Datagram(message) => return message.bytes_for_requests(),
            Self::Numbered { message, .. } => return message.bytes_for_requests(),
            Self::Segment(segment) => segment.place,
            Self::Ack(ack) => ack.place,
        };
        if place.is_for_request { self.size() } else { 0 }
    }

    fn size(&self) -> usize {
        match self {
            Self::Datagram(message) => message.size(),
            Self::Numbered { number, message } => wire_size(number) + message.size(),
            Self::Segment(segment) => segment.place.header_bytes() + segment.label.bytes as usize,
            Self::Ack(ack) => ack.place.header_bytes() + ack.grant.map_or(0, |it| wire_size(&it)),
        }
    }

    fn fragment_count(&self) -> u32 {
        match self {
            Self::Datagram(message) => message.fragment_count(),
            Self::Numbered { .. } => 1,
            Self::Segment(segment) => segment.place.count.get(),
            Self::Ack(ack) => ack.place.count.get(),
        }
    }
}
