//! What is routed by global ID.

use super::key::{Key, KeyCopy, Record, Replica, Version};
use crate::overlays::nice::message::Message;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::Shared;
use crate::{Address, PeerId};
use serde::Serialize;

/// Ties a reply to what it answers, among the tickets of one sender.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Ticket(u64);

impl Ticket {
    /// No reply is wanted.
    pub const NONE: Self = Self(0);

    pub fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

#[derive(Clone, Serialize)]
pub(crate) struct Parcel {
    pub origin: Address,
    pub ticket: Ticket,
    /// Hops that a router chose. One straight to a cached holder does not count.
    pub hops: u8,
    /// The last peers that it passed.
    pub trail: [PeerId; 3],
    pub way: Way,
    /// Each hop is acknowledged. First tries are not, since most arrive.
    pub careful: bool,
    pub cargo: Cargo,
}

/// How a parcel is travelling.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) enum Way {
    /// Any way that the next peer likes.
    Free,
    /// Across a cluster of this layer. The next peer should be closer than that.
    Across(u8),
    /// Up and down through the leaders, as in the report.
    Leaders,
}

#[derive(Clone, Serialize)]
pub(crate) enum Cargo {
    Get {
        key: Key,
        replica: Replica,
        /// Kept for the history; a deployment would not send it.
        #[serde(skip)]
        path: Vec<PeerId>,
    },
    Put(KeyCopy),
    Transfer(Vec<KeyCopy>),
    Digest(Vec<Summary>),
    /// For every cluster in this range.
    Repair(Range),
}

#[derive(Clone, Serialize)]
pub(crate) struct Summary {
    pub key: Key,
    pub replica: Replica,
    pub version: Version,
}

/// The answer to a get.
#[derive(Clone, Serialize)]
pub(crate) struct Got {
    pub ticket: Ticket,
    pub replica: Replica,
    pub record: Option<Record>,
    /// False if the key is missing but may still be on its way.
    pub sure: bool,
    /// The holder's cluster, for the cache of an asker that had to route.
    pub cluster: Option<Shared>,
    #[serde(skip)]
    pub path: Vec<PeerId>,
}

impl Parcel {
    pub fn new(origin: Address, ticket: Ticket, cargo: Cargo) -> Box<Self> {
        Self::attempt(origin, ticket, cargo, 0)
    }

    /// A parcel for the given try, counted from 0. Retries are careful, and every third goes
    /// through the leaders in case the shortcuts mislead.
    pub fn attempt(origin: Address, ticket: Ticket, cargo: Cargo, attempt: u32) -> Box<Self> {
        let way = if attempt % 3 == 2 { Way::Leaders } else { Way::Free };
        Box::new(Self {
            origin,
            ticket,
            hops: 0,
            trail: [origin.peer(); 3],
            way,
            careful: attempt > 0,
            cargo,
        })
    }

    pub fn into_message(self: Box<Self>) -> Message {
        match self.cargo {
            Cargo::Get { .. } => Message::Get(self),
            Cargo::Put(_) => Message::Put(self),
            Cargo::Transfer(_) => Message::Transfer(self),
            Cargo::Digest(_) => Message::Digest(self),
            Cargo::Repair(_) => Message::Repair(self),
        }
    }
}

impl Message {
    pub(super) fn into_parcel(self) -> Option<Box<Parcel>> {
        match self {
            Self::Get(parcel)
            | Self::Put(parcel)
            | Self::Transfer(parcel)
            | Self::Digest(parcel)
            | Self::Repair(parcel) => Some(parcel),
            _ => None,
        }
    }
}
