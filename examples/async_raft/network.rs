//! openraft's calls between nodes, as calls between peers.

use crate::storage::Machine;
use crate::{Node, Types, Write};
use nicecube::task::{self, Peer};
use nicecube::{Bytes, PeerId};
use openraft::errors::{NetworkError, RPCError, ReplicationClosed, StreamingError};
use openraft::network::{RPCOption, RaftNetworkFactory, v2::RaftNetworkV2};
use openraft::raft::{
    AppendEntriesRequest, AppendResult, SnapshotResponse, StreamAppendError, VoteRequest,
    VoteResponse,
};
use openraft::type_config::alias::{LogIdOf, SnapshotOf, VoteOf};
use openraft::{EmptyNode, OptionalSend};
use serde::Serialize;
use std::sync::Arc;

#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Message {
    /// Tells the receiver the sender's address, which is new after a reboot.
    Hello,
    Append(AppendEntriesRequest<Types>),
    AppendReply(Result<Option<LogIdOf<Types>>, StreamAppendError<Types>>),
    Vote(VoteRequest<Types>),
    VoteReply(VoteResponse<Types>),
    Snapshot(VoteOf<Types>, Box<Machine>),
    SnapshotReply(VoteOf<Types>),
    /// The application's requests, on their way to the leader.
    Get(Arc<str>),
    Put(Write),
    /// The leader's answer to either, with what a get has found.
    Done(Option<Bytes>),
}

impl nicecube::Message for Message {
    fn kind(&self) -> &'static str {
        self.into()
    }

    fn kinds() -> Vec<&'static str> {
        <Self as strum::VariantNames>::VARIANTS.to_vec()
    }

    fn serves_request(&self) -> bool {
        matches!(self, Self::Get(_) | Self::Put(_) | Self::Done(_))
    }
}

pub struct Network(pub Peer<Node>);

pub struct Link {
    peer: Peer<Node>,
    to: PeerId,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Link;

    async fn new_client(&mut self, target: u32, _: &EmptyNode) -> Link {
        Link { peer: self.0, to: PeerId(target) }
    }
}

impl Link {
    async fn call(
        &self,
        message: Message,
        option: &RPCOption,
    ) -> Result<Message, NetworkError<Types>> {
        let address = self.peer.with(|node| node.address_of(self.to));
        let reply = task::timeout(option.hard_ttl(), self.peer.call(address, message));
        reply.await.map_err(|elapsed| NetworkError::new(&elapsed))
    }
}

impl RaftNetworkV2<Types> for Link {
    type SnapshotData = Machine;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        option: RPCOption,
    ) -> Result<AppendResult<Types>, RPCError<Types>> {
        let Message::AppendReply(reply) = self.call(Message::Append(request), &option).await?
        else {
            unreachable!("a reply is of the kind of its call");
        };
        Ok(reply.map_err(Into::into))
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        option: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        let Message::VoteReply(reply) = self.call(Message::Vote(request), &option).await? else {
            unreachable!("a reply is of the kind of its call");
        };
        Ok(reply)
    }

    async fn full_snapshot(
        &mut self,
        vote: VoteOf<Types>,
        snapshot: SnapshotOf<Types, Machine>,
        _cancel: impl Future<Output = ReplicationClosed> + OptionalSend + 'static,
        option: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let request = Message::Snapshot(vote, Box::new(snapshot.snapshot));
        let Message::SnapshotReply(vote) = self.call(request, &option).await? else {
            unreachable!("a reply is of the kind of its call");
        };
        Ok(SnapshotResponse::new(vote))
    }
}
