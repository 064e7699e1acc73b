//! Everything that NICE peers say to each other, and their timers.

use super::hierarchy::{AncestorNews, Attach, AttachReply, Distance, News, NotMember, Report};
use super::linearizable::ShardMessage;
use super::lookup::{
    Claim, Comparison, CopyId, Edition, GetReply, Holders, KeyCopy, Leads, Loans, Loss, Packet,
    Probe, PutReply, Transfer, TransferReply, WantValue,
};
use super::multicast::Multicast;
use super::trail::Trail;
use super::view::{ClusterId, SharedView};
use crate::overlays::common::memory::MaybeAddress;
use crate::overlays::common::transport::{Lane, Sendable};
use crate::{Address, RequestId, Time};
use nicecube_actors::engine::wire_size;
use serde::Serialize;
use std::sync::Arc;

use strum::{IntoStaticStr, VariantNames};

#[derive(Clone, Serialize, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Message {
    /// Asks for the receiver's view at a layer, or with none for the top view.
    Query {
        layer: Option<usize>,
    },
    QueryReply(SharedView),
    Join,
    /// The cluster is splitting; try again.
    Busy,
    /// From the rendezvous point to a founder. It `is_first` if no peer came before it.
    #[strum(serialize = "found")]
    FoundHierarchy {
        view: SharedView,
        is_first: bool,
    },

    Heartbeat {
        report: Report,
        news: Option<Arc<News>>,
    },
    /// A new view, sent at once by its author.
    View {
        view: SharedView,
        ancestors: Option<AncestorNews>,
    },
    #[strum(serialize = "gone")]
    NotMember(Box<NotMember>),
    /// The sender is leaving every cluster for good.
    #[strum(serialize = "farewell")]
    Leave,

    /// Asks a member for its distances to these peers, before a split.
    #[strum(serialize = "survey")]
    MeasureDistances {
        targets: Arc<[Address]>,
    },
    Distances(Vec<Distance>),
    Echo {
        sent: Time,
    },
    EchoReply {
        sent: Time,
    },

    /// To the leader of the layer above: this cluster is too small, and would join that one.
    Merge {
        view: SharedView,
        into: ClusterId,
    },
    /// From the leader of the layer above: take in this cluster; here is our new view.
    Absorb {
        view: SharedView,
        parent: SharedView,
    },
    Attach(Box<Attach>),
    AttachReply(Box<AttachReply>),
    /// To a peer that was lost: this is my top leader.
    #[strum(serialize = "hail")]
    PartitionProbe {
        top_leader: Address,
        sent: Time,
    },
    /// The sender has the same top leader.
    #[strum(serialize = "hail_reply")]
    PartitionProbeReply,
    /// On its way to the top leader: that peer is in another hierarchy.
    #[strum(serialize = "rival")]
    OtherHierarchy {
        peer: Address,
        trail: Box<Trail>,
        sent: Time,
    },

    /// These fell silent. The receiver is to look for them too, in case the sender goes.
    Lost {
        peers: Vec<Address>,
        fell_silent: bool,
    },
    /// From the rendezvous point: the joiners before this one, who may end up anywhere.
    Strangers([Option<Address>; 2]),

    // Packets, by their payload.
    Get(Box<Packet>),
    Put(Box<Packet>),
    FindHolders(Box<Packet>),
    Digest(Box<Packet>),
    Repair(Box<Packet>),
    HandingOver(Box<Packet>),
    FindMirrors(Box<Packet>),
    GetReply(Box<GetReply>),
    PutReply(PutReply),
    /// The answer to the offer of a put: the sender holds this replica, and lacks the value.
    WantValue(WantValue),
    /// The answer to a search for holders.
    Holders(Box<Holders>),
    Transfer(Box<Transfer>),
    TransferReply(Box<TransferReply>),
    /// The answer to a digest: these copies are missing or old.
    Want(Box<[CopyId]>),
    /// Copies were lost in a range that mirrors ours.
    Resync(Box<Loss>),
    /// A holder in a range that mirrors ours has gone quiet.
    Claim(Box<Claim>),
    /// The answer to a claim.
    Spares(Box<[KeyCopy]>),
    /// Keys of this cluster are still on their way to it.
    KeysComing,
    /// The answer to a search for mirrors: the sender's layer-0 cluster.
    Mirror(SharedView),
    Compare(Box<Comparison>),

    Probe(Probe),
    ProbeReply {
        cluster: ClusterId,
        sent: Time,
        /// If the sender is under that cluster, another peer that is.
        other: MaybeAddress,
        leads: Option<Leads>,
    },
    /// Asks a leader for its table of contacts, unless that is this edition.
    Borrow(Edition),
    Loans(Arc<Loans>),
    /// To a leader: this contact of its table has failed the sender.
    Doubt(Address),
    /// The sender was not the shortcut that the receiver took it for.
    Stale,

    Multicast(Box<Multicast>),

    // These two are counted by what is in them.
    Shards(Box<ShardMessage>),
    Routed(Box<Packet>),
}

impl From<ShardMessage> for Message {
    fn from(message: ShardMessage) -> Self {
        Self::Shards(Box::new(message))
    }
}

impl crate::Message for Message {
    fn kind(&self) -> &'static str {
        self.of_shards().map_or_else(|| self.into(), Into::into)
    }

    fn kinds() -> Vec<&'static str> {
        let own = Self::VARIANTS.iter().filter(|kind| !["shards", "routed"].contains(kind));
        own.chain(ShardMessage::VARIANTS).copied().collect()
    }

    fn payload_of(&self) -> Option<RequestId> {
        match self {
            Self::Multicast(multicast) => Some(multicast.id.request),
            _ => None,
        }
    }

    fn serves_request(&self) -> bool {
        matches!(
            self,
            Self::Get(_)
                | Self::Put(_)
                | Self::GetReply(_)
                | Self::PutReply(_)
                | Self::WantValue(_)
        ) || self.of_shards().is_some_and(|message| message.lane() == Lane::Request)
    }

    fn size(&self) -> usize {
        // The lone bytes are for the variant and the option.
        match self {
            Self::Heartbeat { report, news } => {
                2 + report.size() + news.as_deref().map_or(0, News::size)
            }
            Self::View { view, ancestors } => {
                2 + view.size() + ancestors.as_ref().map_or(0, AncestorNews::size)
            }
            Self::QueryReply(view) => 1 + view.size(),
            Self::Loans(loans) => 1 + loans.size,
            _ => wire_size(self),
        }
    }
}

impl Message {
    /// What it says about shards, whether it goes directly or is routed.
    pub(super) fn of_shards(&self) -> Option<&ShardMessage> {
        match self {
            Self::Shards(message) => Some(message),
            Self::Routed(packet) => packet.enclosed()?.of_shards(),
            _ => None,
        }
    }

    /// For a message by which hierarchies find each other: when it began its last hop, by the shared
    /// time. These are repeated for as long as they are needed, so an old one is of no use.
    pub(super) fn date(&self) -> Option<Time> {
        match self {
            Self::Attach(attach) => Some(attach.sent),
            Self::PartitionProbe { sent, .. } | Self::OtherHierarchy { sent, .. } => Some(*sent),
            _ => None,
        }
    }
}

impl Sendable for Message {
    fn lane(&self) -> Lane {
        match self {
            Self::Get(_) | Self::Put(_) | Self::GetReply(_) | Self::PutReply(_) => Lane::Request,
            Self::WantValue(_) | Self::Multicast(_) => Lane::Request,
            // Every joiner asks the same few leaders, whose heartbeats a crowd must not push out.
            Self::QueryReply(_) => Lane::Request,
            Self::View { .. } | Self::Attach(_) => Lane::Control,
            Self::NotMember(_) | Self::Merge { .. } | Self::Absorb { .. } => Lane::Control,
            // Gets are waiting for the custody in it.
            Self::Transfer(transfer) if transfer.is_brief() => Lane::Immediate,
            Self::Loans(_) | Self::FindHolders(_) | Self::Holders(_) => Lane::Bulk,
            Self::Transfer(_) | Self::Digest(_) | Self::TransferReply(_) | Self::Want(_) => {
                Lane::Bulk
            }
            Self::Repair(_) | Self::FindMirrors(_) => Lane::Bulk,
            // It says that copies are slow to come, so it must not wait behind them.
            Self::HandingOver(_) => Lane::Immediate,
            Self::Spares(_) | Self::Mirror(_) | Self::Compare(_) => Lane::Bulk,
            _ => self.of_shards().map_or(Lane::Immediate, ShardMessage::lane),
        }
    }

    fn progress(&self) -> u32 {
        if let Self::Multicast(multicast) = self { multicast.progress() } else { 0 }
    }
}

/// A number tells a timer from those that it has replaced.
pub(crate) enum Timer {
    Join(u32),
    MeasureDistances(u32),
    Split(u32),
    Requests,
    Transfers,
    Standby,
    Shards,
}
