//! A routing rule's way to send, route and probe.

use super::requests::Answer;
use super::store::Operation;
use crate::overlays::common::dht::Id;
use crate::overlays::common::transport::{
    Alarm, Delivery, Frame, Lane, Patience, Sendable, Transport,
};
use crate::{Address, Context, Message, PeerId};
use serde::Serialize;
use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

#[derive(Clone, Serialize)]
pub(crate) enum Wire<M> {
    Own(M),
    Packet(Box<Packet<M>>),
    /// Its acknowledgement is the answer.
    Ping,
    Left,
    /// To a peer that may be in another network.
    Hail,
    HailReply,
    Reply(Box<Answer>),
    TransferReply {
        #[serde(serialize_with = "bits")]
        id: Id,
        key: Arc<str>,
        sequence: u64,
    },
}

#[derive(Clone, Serialize)]
pub(crate) struct Packet<M> {
    pub origin: Address,
    #[serde(serialize_with = "bits")]
    pub target: Id,
    pub progress: u8,
    /// Each hop is acknowledged. First tries of requests are not, since most arrive.
    pub reliable: bool,
    /// The times that it has gone round a silent peer.
    pub detours: u8,
    /// By which a loop is noticed.
    pub path: Vec<PeerId>,
    pub payload: Payload<M>,
}

/// A peer that seems silent may only be slow, and a detour then makes a second copy of the packet. So
/// there is a limit, which is about what a route needs when half of all peers have just crashed.
const MOST_DETOURS: u8 = 6;

impl<M> Packet<M> {
    /// Only requests are in such a hurry.
    pub(super) fn may_go_round(&self) -> bool {
        let is_request =
            matches!(self.payload, Payload::Key(Operation::Get { .. } | Operation::Put { .. }));
        is_request && self.detours < MOST_DETOURS
    }
}

pub(crate) fn bits<S: serde::Serializer>(id: &Id, to: S) -> Result<S::Ok, S::Error> {
    id.0.to_le_bytes().serialize(to)
}

#[derive(Clone, Serialize)]
pub(crate) enum Payload<M> {
    Own(M),
    Key(Operation),
}

pub(crate) enum Timer {
    Tick,
    Transport(Alarm),
    Retry(u64),
    Hedge(u64),
}

impl From<Alarm> for Timer {
    fn from(alarm: Alarm) -> Self {
        Self::Transport(alarm)
    }
}

impl<M> Wire<M> {
    /// What it asks of a store, if it is routed to one.
    pub(super) fn operation(&self) -> Option<&Operation> {
        let Self::Packet(packet) = self else { return None };
        if let Payload::Key(operation) = &packet.payload { Some(operation) } else { None }
    }
}

impl<M: Message> Sendable for Wire<M> {
    fn lane(&self) -> Lane {
        match (self, self.operation()) {
            (_, Some(Operation::Transfer { .. } | Operation::Refresh { .. })) => Lane::Bulk,
            (Self::Reply(_) | Self::TransferReply { .. }, _) | (_, Some(_)) => Lane::Request,
            _ => Lane::Immediate,
        }
    }

    fn is_idempotent(&self) -> bool {
        matches!(self, Self::Ping)
    }
}

impl<M: Message> Message for Wire<M> {
    fn kind(&self) -> &'static str {
        match self {
            Self::Own(message) => message.kind(),
            Self::Packet(packet) => match &packet.payload {
                Payload::Own(message) => message.kind(),
                Payload::Key(operation) => operation.into(),
            },
            Self::Ping => "ping",
            Self::Left => "left",
            Self::Hail => "hail",
            Self::HailReply => "hail_reply",
            Self::Reply(_) => "reply",
            Self::TransferReply { .. } => "taken",
        }
    }

    fn kinds() -> Vec<&'static str> {
        [
            &M::kinds(),
            <Operation as strum::VariantNames>::VARIANTS,
            &["ping", "ack", "left", "hail", "hail_reply", "reply", "taken"],
        ]
        .concat()
    }

    fn serves_request(&self) -> bool {
        matches!(self.kind(), "get" | "put" | "reply")
    }
}

pub(crate) struct Net<'a, 'c, M> {
    pub(super) cx: &'a mut Context<'c, Frame<Wire<M>>, Timer>,
    pub(super) transport: &'a mut Transport<Wire<M>>,
    to_route: VecDeque<Box<Packet<M>>>,
    /// Answers of this peer to itself.
    pub(super) own_answers: Vec<Answer>,
}

impl<'c, M> Deref for Net<'_, 'c, M> {
    type Target = Context<'c, Frame<Wire<M>>, Timer>;

    fn deref(&self) -> &Self::Target {
        self.cx
    }
}

impl<M> DerefMut for Net<'_, '_, M> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.cx
    }
}

impl<'a, 'c, M: Message> Net<'a, 'c, M> {
    pub(super) fn new(
        cx: &'a mut Context<'c, Frame<Wire<M>>, Timer>,
        transport: &'a mut Transport<Wire<M>>,
    ) -> Self {
        Self { cx, transport, to_route: VecDeque::new(), own_answers: Vec::new() }
    }

    pub fn send(&mut self, to: Address, message: M) {
        if to != self.me() {
            self.post(to, Wire::Own(message));
        }
    }

    /// Routes a message to the owner of `target`, starting at `first` if that is given.
    pub fn route(&mut self, first: Option<Address>, target: Id, message: M) {
        let packet = self.packet(target, Payload::Own(message), true);
        match first {
            Some(first) => self.forward(first, packet, Patience::Firm),
            None => self.enqueue(packet),
        }
    }

    /// Ends in either `measured` or `failed`.
    pub fn probe(&mut self, peer: Address) {
        let is_probed = self
            .transport
            .outgoing()
            .any(|other| other.to == peer && matches!(other.message, Wire::Ping));
        if peer != self.me() && !is_probed {
            self.transport.send(peer, Wire::Ping, Delivery::Reliable(Patience::Firm), self.cx);
        }
    }

    pub(super) fn post(&mut self, to: Address, wire: Wire<M>) {
        self.transport.send(to, wire, Delivery::Datagram, self.cx);
    }

    pub(super) fn reply(&mut self, to: Address, answer: Answer) {
        if to == self.me() {
            self.own_answers.push(answer)
        } else {
            self.post(to, Wire::Reply(Box::new(answer)))
        }
    }

    pub(super) fn heartbeat(&self) -> Duration {
        self.transport.heartbeat()
    }

    /// Whether such an operation of this peer's own is still on its way to the first hop.
    pub(super) fn is_sending_own(&self, is_meant: impl Fn(&Operation) -> bool) -> bool {
        self.transport.outgoing().any(|outgoing| {
            let is_own =
                matches!(outgoing.message, Wire::Packet(packet) if packet.origin == self.me());
            outgoing.is_moving && is_own && outgoing.message.operation().is_some_and(&is_meant)
        })
    }

    pub(super) fn route_operation(&mut self, target: Id, operation: Operation, reliable: bool) {
        let packet = self.packet(target, Payload::Key(operation), reliable);
        self.enqueue(packet);
    }

    fn packet(&self, target: Id, payload: Payload<M>, reliable: bool) -> Box<Packet<M>> {
        Box::new(Packet {
            origin: self.me(),
            target,
            progress: 0,
            reliable,
            detours: 0,
            path: vec![self.me().peer()],
            payload,
        })
    }

    pub(super) fn enqueue(&mut self, packet: Box<Packet<M>>) {
        self.to_route.push_back(packet);
    }

    pub(super) fn next_to_route(&mut self) -> Option<Box<Packet<M>>> {
        self.to_route.pop_front()
    }

    pub(super) fn forward(&mut self, to: Address, packet: Box<Packet<M>>, patience: Patience) {
        let delivery =
            if packet.reliable { Delivery::Reliable(patience) } else { Delivery::AtMostOnce };
        self.transport.send(to, Wire::Packet(packet), delivery, self.cx);
    }
}
