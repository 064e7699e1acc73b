//! What linked peers say to each other around a protocol's own messages.

use super::bridge::Bridge;
use super::casts::CastId;
use super::clock::Reading;
use super::gossip::Offer;
use super::ranging::Timestamps;
use super::rest::{Alarm, Beat};
use super::wave::Coverage;
use crate::overlays::common::transport::{Frame, Lane, Sendable, SequenceNumber};
use crate::{Address, Message, RequestId};
use nicecube_actors::engine::wire_size;
use serde::Serialize;

/// What goes over the network between linked peers.
pub(crate) type Wire<M> = Frame<Envelope<M>>;

#[derive(Clone, Serialize)]
pub(crate) enum Envelope<M> {
    Plain(M),
    /// A heartbeat, with the clock readings by which both ends time their round trip.
    Timed {
        stamps: Timestamps,
        shared: Reading,
        inner: M,
    },
    /// The sender has finished the branch of a wave that came to it under this number.
    Done {
        branch: SequenceNumber,
        coverage: Coverage,
    },
    /// Asks whether the receiver is still working on this branch. The acknowledgement says.
    Poll {
        branch: SequenceNumber,
    },
    /// The shared time has leapt.
    Clock(Reading),
    Ping,
    Pong,
    Alarm(Alarm),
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
}

/// A heartbeat, with the broadcasts that its sender has.
#[derive(Clone, Serialize)]
pub(crate) struct Offering<M> {
    pub offer: Offer,
    pub inner: Envelope<M>,
    /// For the figures: the link is resting, so the heartbeat is no upkeep. It goes only to carry the offer.
    #[serde(skip)]
    pub is_out_of_turn: bool,
}

impl<M> Envelope<M> {
    pub(super) fn with(self, offer: Option<Offer>, beat: Beat) -> Self {
        match offer {
            Some(offer) => Self::Offering(Box::new(Offering {
                offer,
                inner: self,
                is_out_of_turn: beat == Beat::Skip,
            })),
            None => self,
        }
    }

    /// The protocol's own message, if there is one in it.
    pub(super) fn inner(&self) -> Option<&M> {
        match self {
            Self::Plain(inner) | Self::Timed { inner, .. } => Some(inner),
            Self::Relay { inner, .. } | Self::Relayed { inner, .. } => inner.message()?.inner(),
            Self::Offering(offering) => offering.inner.inner(),
            Self::Done { .. } | Self::Poll { .. } | Self::Ping | Self::Pong => None,
            Self::Bridge(_) | Self::Pull(_) | Self::Clock(_) | Self::Alarm(_) => None,
        }
    }
}

impl<M: Sendable> Sendable for Envelope<M> {
    const GUARDS_AGAINST_LATE_COPIES: bool = true;
    fn lane(&self) -> Lane {
        if let Self::Plain(inner) = self { inner.lane() } else { Lane::Immediate }
    }

    fn progress(&self) -> u32 {
        self.inner().map_or(0, M::progress)
    }

    fn is_idempotent(&self) -> bool {
        matches!(self, Self::Done { .. } | Self::Poll { .. })
    }
}

impl<M: Message> Message for Envelope<M> {
    fn kind(&self) -> &'static str {
        match self {
            Self::Plain(inner) | Self::Timed { inner, .. } => inner.kind(),
            Self::Relay { inner, .. } | Self::Relayed { inner, .. } => inner.kind(),
            Self::Offering(offering) => offering.inner.kind(),
            Self::Pull(_) => "pull",
            Self::Done { .. } => "ack",
            Self::Poll { .. } => "poll",
            Self::Clock(_) => "clock",
            Self::Ping => "ping",
            Self::Pong => "pong",
            Self::Alarm(_) => "alarm",
            Self::Bridge(_) => "bridge",
        }
    }

    fn kinds() -> Vec<&'static str> {
        [M::kinds(), vec!["ack", "poll", "ping", "pong", "alarm", "bridge", "pull", "clock"]]
            .concat()
    }

    fn payload_of(&self) -> Option<RequestId> {
        self.inner()?.payload_of()
    }

    fn serves_request(&self) -> bool {
        match self {
            Self::Relay { inner, .. } | Self::Relayed { inner, .. } => inner.serves_request(),
            _ => self.inner().is_some_and(M::serves_request),
        }
    }

    fn bytes_for_requests(&self) -> usize {
        match self {
            Self::Done { .. } | Self::Poll { .. } | Self::Pull(_) => self.size(),
            Self::Offering(offering) if offering.is_out_of_turn => self.size(),
            Self::Offering(offering) => 1 + wire_size(&offering.offer),
            Self::Relay { inner, .. } | Self::Relayed { inner, .. } => {
                let part = inner.bytes_for_requests();
                if part > 0 && part == inner.size() { self.size() } else { part }
            }
            _ => 0,
        }
    }

    fn size(&self) -> usize {
        // The lone byte is for the variant. What is inside may know its size without walking itself.
        match self {
            Self::Plain(inner) => 1 + inner.size(),
            Self::Timed { stamps, shared, inner } => {
                1 + wire_size(&(stamps, shared)) + inner.size()
            }
            Self::Offering(offering) => 1 + wire_size(&offering.offer) + offering.inner.size(),
            Self::Relay { to: other, inner } | Self::Relayed { from: other, inner } => {
                1 + wire_size(other) + inner.size()
            }
            _ => wire_size(self),
        }
    }

    fn fragment_count(&self) -> u32 {
        match self {
            Self::Relay { inner, .. } | Self::Relayed { inner, .. } => inner.fragment_count(),
            _ => 1,
        }
    }
}
