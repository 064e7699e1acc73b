//! A routing rule's way to send, route and probe.

use super::requests::Answer;
use super::store::Operation;
use crate::overlays::common::dht::Id;
use crate::overlays::common::hedging::AnswerTimes;
use crate::{Address, Context, Message, PeerId, Time};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

/// Sends without an acknowledgement after which a peer has failed.
const TRIES: u8 = 5;

#[derive(Clone, Serialize)]
pub(crate) enum Wire<M> {
    Own(M),
    /// The number tells a repeat, which would otherwise multiply at every hop of a long route.
    Packet {
        number: u32,
        packet: Box<Packet<M>>,
    },
    Ping {
        number: u32,
    },
    Ack {
        number: u32,
    },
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
    /// By which a loop is noticed.
    pub path: Vec<PeerId>,
    pub payload: Payload<M>,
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
    Resend(u32),
    /// At once, when the silent peer has been taken out of the routes.
    Reroute(u32),
    Retry(u64),
    Hedge(u64),
}

impl<M: Message> Message for Wire<M> {
    fn kind(&self) -> &'static str {
        match self {
            Self::Own(message) => message.kind(),
            Self::Packet { packet, .. } => match &packet.payload {
                Payload::Own(message) => message.kind(),
                Payload::Key(operation) => operation.into(),
            },
            Self::Ping { .. } => "ping",
            Self::Ack { .. } => "ack",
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

struct Unacknowledged<M> {
    to: Address,
    /// None for a probe.
    packet: Option<Box<Packet<M>>>,
    sent: Time,
    tries: u8,
}

pub(crate) struct Outstanding<M> {
    heartbeat: Duration,
    round_trips: AnswerTimes,
    last: u32,
    waiting: BTreeMap<u32, Unacknowledged<M>>,
    /// The packets of this heartbeat and of the two before it.
    seen: [BTreeSet<(Address, u32)>; 3],
}

impl<M> Outstanding<M> {
    pub fn new(heartbeat: Duration) -> Self {
        Self {
            heartbeat,
            round_trips: AnswerTimes::new(heartbeat),
            last: 0,
            waiting: BTreeMap::new(),
            seen: Default::default(),
        }
    }

    /// Takes the state out, to be put back once a handler that needs the rest of the peer is done.
    pub fn lend(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.heartbeat))
    }
}

pub(crate) struct Net<'a, 'c, M> {
    cx: &'a mut Context<'c, Wire<M>, Timer>,
    outstanding: &'a mut Outstanding<M>,
    to_route: VecDeque<Box<Packet<M>>>,
    /// Answers of this peer to itself.
    pub(super) own_answers: Vec<Answer>,
}

impl<'c, M> Deref for Net<'_, 'c, M> {
    type Target = Context<'c, Wire<M>, Timer>;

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
        cx: &'a mut Context<'c, Wire<M>, Timer>,
        outstanding: &'a mut Outstanding<M>,
    ) -> Self {
        Self { cx, outstanding, to_route: VecDeque::new(), own_answers: Vec::new() }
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
            Some(first) => self.forward(first, packet),
            None => self.enqueue(packet),
        }
    }

    /// Ends in either `measured` or `failed`.
    pub fn probe(&mut self, peer: Address) {
        let is_probed = self
            .outstanding
            .waiting
            .values()
            .any(|other| other.to == peer && other.packet.is_none());
        if peer != self.me() && !is_probed {
            self.await_ack(peer, None);
        }
    }

    pub(super) fn post(&mut self, to: Address, wire: Wire<M>) {
        self.cx.send(to, wire);
    }

    pub(super) fn reply(&mut self, to: Address, answer: Answer) {
        if to == self.me() {
            self.own_answers.push(answer)
        } else {
            self.post(to, Wire::Reply(Box::new(answer)))
        }
    }

    pub(super) fn heartbeat(&self) -> Duration {
        self.outstanding.heartbeat
    }

    pub(super) fn reply_timeout(&self) -> Duration {
        self.outstanding.round_trips.reply_timeout(self.heartbeat())
    }

    /// Acknowledges a packet if it is `reliable`, and returns whether it is new.
    pub(super) fn accept(&mut self, from: Address, number: u32, reliable: bool) -> bool {
        if reliable {
            self.post(from, Wire::Ack { number });
        }
        let [current, earlier @ ..] = &mut self.outstanding.seen;
        !earlier.iter().any(|seen| seen.contains(&(from, number))) && current.insert((from, number))
    }

    pub(super) fn next_tick(&mut self) {
        self.outstanding.seen.rotate_right(1);
        self.outstanding.seen[0].clear();
        self.cx.after(self.outstanding.heartbeat, Timer::Tick);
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

    pub(super) fn forward(&mut self, to: Address, packet: Box<Packet<M>>) {
        if packet.reliable {
            self.await_ack(to, Some(packet))
        } else {
            let number = self.next_number();
            self.post(to, Wire::Packet { number, packet })
        }
    }

    fn next_number(&mut self) -> u32 {
        self.outstanding.last = self.outstanding.last.wrapping_add(1);
        self.outstanding.last
    }

    fn await_ack(&mut self, to: Address, packet: Option<Box<Packet<M>>>) {
        let number = self.next_number();
        self.outstanding
            .waiting
            .insert(number, Unacknowledged { to, packet, sent: self.cx.now(), tries: 0 });
        self.resend(number);
    }

    /// Returns the round trip if it was a probe.
    pub(super) fn acknowledged(&mut self, number: u32) -> Option<Duration> {
        let answered = self.outstanding.waiting.remove(&number)?;
        let (round_trip, heartbeat) = (self.now() - answered.sent, self.heartbeat());
        // After a repeat, it is not known which was answered. So it counts for one timeout at most.
        let most = if answered.tries > 1 { self.reply_timeout() } else { heartbeat };
        self.outstanding.round_trips.add(round_trip.min(most), heartbeat);
        answered.packet.is_none().then_some(round_trip)
    }

    pub(super) fn reroute(&mut self, number: u32) {
        if let Some(packet) =
            self.outstanding.waiting.remove(&number).and_then(|failed| failed.packet)
        {
            // Without acknowledgements from here on, so that copies which are only late cannot multiply.
            self.enqueue(Box::new(Packet { reliable: false, progress: 0, ..*packet }));
        }
    }

    /// Sends again, or gives up and returns the silent peer.
    pub(super) fn resend(&mut self, number: u32) -> Option<Address> {
        let timeout = self.reply_timeout();
        let waiting = self.outstanding.waiting.get_mut(&number)?;
        if waiting.tries == TRIES {
            self.cx.after(Duration::ZERO, Timer::Reroute(number));
            self.cx.takes_for_dead(waiting.to);
            return Some(waiting.to);
        }
        waiting.tries += 1;
        let wire = match &waiting.packet {
            Some(packet) => Wire::Packet { number, packet: packet.clone() },
            None => Wire::Ping { number },
        };
        self.cx.send(waiting.to, wire);
        self.cx.after(timeout * waiting.tries.div_ceil(2).into(), Timer::Resend(number));
        None
    }
}
