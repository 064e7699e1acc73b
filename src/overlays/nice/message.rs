//! Everything that NICE peers say to each other, and their timers.

use super::hierarchy::{Attach, Beat, Verdict};
use super::lookup::{Got, Key, Parcel, Replica, Ticket};
use super::multicast::Multicast;
use super::view::{ClusterId, Lineage, Shared, Stamp};
use crate::{Address, RequestId, Time};
use nicecube_actors::engine::wire_size;
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;
use strum::{IntoStaticStr, VariantNames};

#[derive(Clone, Serialize, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Message {
    /// Asks for the receiver's view at a layer, or with none for the top view.
    Query(Option<usize>),
    QueryReply(Shared),
    Join,
    /// The cluster is splitting; try again.
    Busy,
    /// From the rendezvous point to a founder: its view, and whether no peer came before it.
    Found(Shared, bool),

    /// A leader adds the lineage for a member whose own is out of date.
    Heartbeat(Arc<Beat>, Option<Lineage>),
    /// A new view, sent at once by its author.
    View(Shared, Lineage),
    /// The sender is not in the view with that layer and stamp; here is the one that it is in.
    Gone(Box<(usize, Stamp, Option<Shared>)>),
    /// The sender is leaving every cluster for good.
    Farewell,

    /// Asks a member for its distances to these peers, before a split.
    Survey(Arc<[Address]>),
    Distances(Vec<(Address, Duration)>),
    Echo(Time),
    EchoReply(Time),

    /// To the leader of the layer above: this cluster is too small, and would join that one.
    Merge(Shared, ClusterId),
    /// From the leader of the layer above: take in this cluster; here is our new view.
    Absorb(Shared, Shared),
    Attach(Box<Attach>),
    /// About the request for the view with that layer and stamp.
    AttachReply(Box<(usize, Stamp, Verdict)>),
    /// To a peer that was lost: this is my top leader.
    Hail(Address),
    HailReply,
    /// On its way to the top leader: that peer is in another hierarchy.
    Rival(Address, u8),

    // Parcels, by their cargo.
    Get(Box<Parcel>),
    Put(Box<Parcel>),
    Transfer(Box<Parcel>),
    Digest(Box<Parcel>),
    Repair(Box<Parcel>),
    GetReply(Box<Got>),
    PutReply(Ticket, Replica),
    TransferReply(Box<(Ticket, Vec<(Key, Replica)>)>),
    /// The answer to a digest: these copies are missing or old.
    Want(Vec<(Key, Replica)>),
    /// Copies were lost in a range that mirrors ours.
    Resync,

    /// Are you under this cluster of that layer?
    Probe(ClusterId, u8, Time),
    /// If so, here is another peer that is.
    ProbeReply(ClusterId, Time, Option<Address>),
    /// The sender was not the shortcut that the receiver took it for.
    Stale,

    Multicast(Box<Multicast>),
}

impl crate::Message for Message {
    fn kind(&self) -> &'static str {
        self.into()
    }

    fn kinds() -> Vec<&'static str> {
        Self::VARIANTS.to_vec()
    }

    fn payload_of(&self) -> Option<RequestId> {
        match self {
            Self::Multicast(multicast) => Some(multicast.id),
            _ => None,
        }
    }

    fn serves_request(&self) -> bool {
        matches!(self, Self::Get(_) | Self::Put(_) | Self::GetReply(_) | Self::PutReply(..))
    }

    fn size(&self) -> usize {
        // The lone bytes are for the variant, the option and the lineage's length.
        let views = |lineage: &Lineage| 1 + lineage.iter().map(Shared::size).sum::<usize>();
        match self {
            Self::Heartbeat(beat, lineage) => 2 + beat.size + lineage.as_ref().map_or(0, views),
            Self::View(view, lineage) => 1 + view.size() + views(lineage),
            Self::QueryReply(view) => 1 + view.size(),
            _ => wire_size(self),
        }
    }
}

/// A number tells a timer from those that it has replaced.
pub(crate) enum Timer {
    Join(u32),
    Survey(u32),
    Split(u32),
    Requests,
    Transfers,
}
