//! What is routed by global ID.

use super::key::{CopyId, Key, KeyCopy, Record, Replica, Version};
use super::standby::Share;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::trail::Trail;
use crate::overlays::nice::view::SharedView;
use crate::{Address, PeerId, Time};
use serde::Serialize;

/// Ties a reply to what it answers, among the messages of one sender.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct SequenceNumber(u64);

impl SequenceNumber {
    /// No reply is wanted.
    pub const NONE: Self = Self(0);

    pub fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

#[derive(Clone, Serialize)]
pub(crate) struct Packet {
    pub origin: Address,
    pub sequence: SequenceNumber,
    /// Hops that a router chose. One straight to a cached holder does not count.
    pub hops: u8,
    pub trail: Trail,
    pub route_mode: RouteMode,
    /// Each hop is acknowledged. First tries are not, since most arrive.
    pub reliable: bool,
    /// The silent peers that it has gone round.
    pub forks: u8,
    /// The shared time by which its origin will have given up or tried again. It is then dropped, so
    /// that what a long delay has held up sets off nothing more. A packet that goes straight to its holder has none.
    pub expires: Option<Time>,
    pub payload: Payload,
}

/// How a packet is travelling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) enum RouteMode {
    /// Any way that the next peer likes.
    Free,
    /// Across a cluster of this layer. The next peer should be closer than that.
    Across(u8),
    /// To a peer that is no closer, but may know a way that the last one did not.
    Sideways,
    /// Up and down through the leaders, as in the report.
    Leaders,
}

#[derive(Clone, Serialize)]
pub(crate) enum Payload {
    Get {
        key: Key,
        replica: Replica,
        way: Way,
        /// By the asker's clock.
        sent: Time,
        /// Kept for the history; a deployment would not send it.
        #[serde(skip)]
        path: Vec<PeerId>,
    },
    Put(KeyCopy),
    /// Stands for the put of a long value, which would otherwise cross the link of every peer on the
    /// route. The holder asks the origin for the value, which then goes to it directly.
    Offer(Summary),
    /// Asks a holder for the time, before a put whose writer cannot trust its own clock.
    AskTime(CopyId),
    /// The versions that the origin has of the receiver's keys.
    Digest(Vec<Summary>),
    /// For every cluster in this range.
    Notice(Notice, Range),
    /// A message that is not the lookup service's own, for one peer of every cluster in this range.
    Enclosed(Range, Box<Message>),
}

/// Which peers a get may go by. Leads are shorter and less sure than contacts.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) enum Way {
    /// By leads, and the asker times it.
    First,
    /// By leads.
    Short,
    /// By contacts.
    Sure,
    /// Those ways have not answered, and most likely end at a dead peer. Each router draws one of all the peers that it knows in the right direction.
    Random,
}

#[derive(Clone, Copy, Serialize)]
pub(crate) enum Notice {
    /// Copies were lost in that range, which this one mirrors.
    Failure(Range),
    /// The origin would inherit these copies from a suspect, and this range mirrors them.
    Suspicion(Share),
    /// The origin still has keys to hand over to this range.
    HandingOver,
    /// The origin asks for the cluster's view, to hand keys over to its members.
    FindHolders,
    /// The origin asks for the cluster's view, to compare copies with its members.
    FindMirrors,
}

/// Copies were lost in a range.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Loss {
    pub range: Range,
    /// The leader that wrote their holder out of its view.
    pub witness: Address,
}

#[derive(Clone, Serialize)]
pub(crate) struct Summary {
    pub key: Key,
    pub replica: Replica,
    pub version: Version,
}

/// What a holder's answer to a get is worth.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) enum Assurance {
    /// The holder has [custody](super::custody), and knows of no newer version.
    Vouched,
    /// The key, or a newer version of it, may still be on its way.
    Unsettled,
    /// The same, and the record is a spare, which has missed any write since it was made.
    Spare,
}

/// The answer to a get.
#[derive(Clone, Serialize)]
pub(crate) struct GetReply {
    pub sequence: SequenceNumber,
    pub replica: Replica,
    pub is_first_try: bool,
    /// The get's `sent`.
    pub asked: Time,
    pub record: Option<Record>,
    pub assurance: Assurance,
    /// The holder's cluster, for the cache of an asker that had to route.
    pub cluster: Option<SharedView>,
    #[serde(skip)]
    pub path: Vec<PeerId>,
}

/// The answer to a put.
#[derive(Clone, Serialize)]
pub(crate) struct PutReply {
    pub sequence: SequenceNumber,
    pub replica: Replica,
    pub has_custody: bool,
    /// If the writer asked for it: a time that is no earlier than any version the holder has seen.
    pub time: Option<Box<Time>>,
}

/// The answer to the offer of a put, from a holder that lacks the value.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct WantValue {
    pub sequence: SequenceNumber,
    pub replica: Replica,
}

impl Payload {
    /// Whether an application is waiting for it. The rest is upkeep.
    pub(super) fn is_request(&self) -> bool {
        matches!(self, Self::Get { .. } | Self::Put(_) | Self::Offer(_) | Self::AskTime(_))
    }
}

impl Packet {
    pub fn new(origin: Address, sequence: SequenceNumber, payload: Payload) -> Box<Self> {
        Self::attempt(origin, sequence, payload, 0)
    }

    /// A packet for the given try, counted from 0. Retries are reliable, and every third goes
    /// through the leaders in case the shortcuts mislead.
    pub fn attempt(
        origin: Address,
        sequence: SequenceNumber,
        payload: Payload,
        attempt: u32,
    ) -> Box<Self> {
        let route_mode = if attempt % 3 == 2 { RouteMode::Leaders } else { RouteMode::Free };
        Box::new(Self {
            origin,
            sequence,
            hops: 0,
            trail: Trail::default(),
            route_mode,
            reliable: attempt > 0,
            forks: 0,
            expires: None,
            payload,
        })
    }

    pub fn has_expired(&self, shared_now: Time) -> bool {
        self.expires.is_some_and(|expires| expires <= shared_now)
    }

    /// The message that it carries for another part of the peer, if any.
    pub fn enclosed(&self) -> Option<&Message> {
        if let Payload::Enclosed(_, message) = &self.payload { Some(message) } else { None }
    }

    pub fn into_message(self: Box<Self>) -> Message {
        match self.payload {
            Payload::Get { .. } => Message::Get(self),
            Payload::Put(_) | Payload::Offer(_) | Payload::AskTime(_) => Message::Put(self),
            Payload::Digest(_) => Message::Digest(self),
            Payload::Enclosed(..) => Message::Routed(self),
            Payload::Notice(Notice::Failure(_) | Notice::Suspicion(_), _) => Message::Repair(self),
            Payload::Notice(Notice::HandingOver, _) => Message::HandingOver(self),
            Payload::Notice(Notice::FindHolders, _) => Message::FindHolders(self),
            Payload::Notice(Notice::FindMirrors, _) => Message::FindMirrors(self),
        }
    }
}

impl Message {
    pub(super) fn into_packet(self) -> Option<Box<Packet>> {
        match self {
            Self::Get(packet)
            | Self::Put(packet)
            | Self::FindHolders(packet)
            | Self::Routed(packet)
            | Self::Digest(packet)
            | Self::Repair(packet)
            | Self::HandingOver(packet)
            | Self::FindMirrors(packet) => Some(packet),
            _ => None,
        }
    }
}

/// Sends the origin of a packet its answer. If the packet was a retry, the direct link may be what failed
/// the first try, so the answer also goes through a third peer.
pub(super) fn answer(origin: Address, answer: Message, was_reliable: bool, io: &mut Io) {
    if was_reliable { io.send_both_ways(origin, answer) } else { io.send(origin, answer) }
}
