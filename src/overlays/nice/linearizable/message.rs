//! What peers say to each other about shards.

use super::config::{Config, ConfigId, Known, Member, MemberId};
use super::directory::Locate;
use super::fetch::{Fetch, Page};
use super::nomination::Nomination;
use super::paxos::{Proposal, Reply};
use super::register::{Read, Vote, Write};
use super::status::Status;
use crate::Address;
use crate::overlays::common::transport::Lane;
use crate::overlays::nice::lookup::{Record, SequenceNumber};
use serde::Serialize;
use strum::{IntoStaticStr, VariantNames};

#[derive(Clone, Serialize, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum ShardMessage {
    Locate(Locate),
    /// The configuration of a request's key, or none from a directory that does not know it.
    Located {
        sequence: SequenceNumber,
        config: Option<Config>,
    },
    Read(Read),
    ReadReply(Vote, Option<Record>),
    Write(Write),
    WriteReply(Vote),

    /// To a directory: the sender's configuration, and the successors that it knows of.
    Publish {
        about: Known,
        configs: Vec<Config>,
    },
    /// The receiver may not know of these. It never answers.
    Configs(Vec<Config>),
    Status(Status),

    Nominate(Nomination),
    Volunteer {
        config: ConfigId,
        member: Member,
    },
    Propose(Known, Proposal),
    ProposeReply {
        config: ConfigId,
        voter: MemberId,
        reply: Reply,
    },
    Fetch(Fetch),
    Page(Page),

    /// From the rendezvous point to the first peer that it ever heard from, until that one answers.
    /// It names the life that was chosen. A later life obeys only if its disk tells it what that one did.
    FoundShard(Address),
    FoundShardReply,
}

impl ShardMessage {
    pub fn lane(&self) -> Lane {
        match self {
            Self::Locate(_) | Self::Located { .. } => Lane::Request,
            Self::Read(_) | Self::ReadReply(..) | Self::Write(_) | Self::WriteReply(_) => {
                Lane::Request
            }
            Self::Publish { .. } | Self::Fetch(_) | Self::Page(_) => Lane::Bulk,
            _ => Lane::Control,
        }
    }
}
