//! The envelopes around a protocol's own messages.

use super::bridge::Bridge;
use super::clock::Millis;
use super::detector::Micros;
use super::gossip::Offer;
use super::recent::CastId;
use super::reliable::SequenceNumber;
use super::wave::Progress;
use crate::{Address, Message, RequestId};
use nicecube_actors::engine::{prefetch, wire_size};
use serde::Serialize;

#[derive(Clone, Serialize)]
pub(crate) enum Wire<M> {
    Plain(M),
    /// A heartbeat, with the clock readings by which both ends time their round trip.
    Timed {
        sent: Micros,
        echo: Option<Micros>,
        shared: Millis,
        inner: M,
    },
    /// To be acknowledged, and handled once.
    Reliable {
        number: SequenceNumber,
        inner: Box<M>,
    },
    Ack {
        number: SequenceNumber,
        progress: Progress,
    },
    /// Asks whether a branch is done yet.
    Poll {
        number: SequenceNumber,
    },
    /// Asks whether a large message has arrived, before it is sent again.
    Enquiry {
        number: SequenceNumber,
    },
    /// The shared time has leapt.
    Clock(Millis),
    Ping,
    Pong,
    /// Asks the receiver to pass this on to that address.
    Relay {
        to: Address,
        inner: Box<Wire<M>>,
    },
    /// Passed on from that address.
    Relayed {
        from: Address,
        inner: Box<Wire<M>>,
    },
    Bridge(Bridge),
    Offering(Box<Offering<M>>),
    /// The sender lacks these broadcasts.
    Pull(Box<[CastId]>),
    /// To be handled once, and not acknowledged.
    Numbered {
        number: SequenceNumber,
        inner: Box<M>,
    },
}

/// A heartbeat, with the broadcasts that its sender has.
#[derive(Clone, Serialize)]
pub(crate) struct Offering<M> {
    pub offer: Offer,
    pub inner: Wire<M>,
}

impl<M> Wire<M> {
    pub(super) fn with(self, offer: Option<Offer>) -> Self {
        match offer {
            Some(offer) => Self::Offering(Box::new(Offering { offer, inner: self })),
            None => self,
        }
    }

    pub(super) fn inner(&self) -> Option<&M> {
        match self {
            Self::Plain(inner) | Self::Timed { inner, .. } => Some(inner),
            Self::Reliable { inner, .. } | Self::Numbered { inner, .. } => Some(inner),
            Self::Relay { inner, .. } | Self::Relayed { inner, .. } => inner.inner(),
            Self::Offering(offering) => offering.inner.inner(),
            Self::Ack { .. } | Self::Poll { .. } | Self::Ping | Self::Pong => None,
            Self::Bridge(_) | Self::Pull(_) | Self::Enquiry { .. } | Self::Clock(_) => None,
        }
    }
}

impl<M: Message> Message for Wire<M> {
    fn kind(&self) -> &'static str {
        match self {
            Self::Plain(inner) | Self::Timed { inner, .. } => inner.kind(),
            Self::Reliable { inner, .. } | Self::Numbered { inner, .. } => inner.kind(),
            Self::Relay { inner, .. } | Self::Relayed { inner, .. } => inner.kind(),
            Self::Offering(offering) => offering.inner.kind(),
            Self::Pull(_) => "pull",
            Self::Ack { .. } => "ack",
            Self::Poll { .. } | Self::Enquiry { .. } => "poll",
            Self::Clock(_) => "clock",
            Self::Ping => "ping",
            Self::Pong => "pong",
            Self::Bridge(_) => "bridge",
        }
    }

    fn kinds() -> Vec<&'static str> {
        [M::kinds(), vec!["ack", "poll", "ping", "pong", "bridge", "pull", "clock"]].concat()
    }

    fn payload_of(&self) -> Option<RequestId> {
        self.inner()?.payload_of()
    }

    fn serves_request(&self) -> bool {
        self.inner().is_some_and(M::serves_request)
    }

    fn size(&self) -> usize {
        // A byte for the variant; the inner message may know its size without walking itself.
        match self {
            Self::Plain(inner) => 1 + inner.size(),
            Self::Timed { sent, echo, shared, inner } => {
                1 + wire_size(&(sent, echo, shared)) + inner.size()
            }
            Self::Offering(offering) => 1 + wire_size(&offering.offer) + offering.inner.size(),
            _ => wire_size(self),
        }
    }

    fn prefetch(&self) {
        match self {
            Self::Plain(inner) | Self::Timed { inner, .. } => inner.prefetch(),
            Self::Reliable { inner, .. } => prefetch(&**inner),
            _ => {}
        }
    }
}
