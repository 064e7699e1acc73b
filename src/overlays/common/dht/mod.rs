//! What Chord, Pastry, Tapestry and CAN share: carrying messages by a routing rule, probing
//! peers, storing copies and retrying requests. Its policies are those of the NICE service, so
//! that a comparison shows the routing.

mod definition;
mod id;
mod net;
mod prefix_table;
mod requests;
mod ring;
mod store;
mod strangers;

pub(crate) use definition::{Replication, baseline, store, store_settings};
pub(crate) use id::{Id, Ids, Radix};
pub(crate) use net::{Net, bits};
pub(crate) use prefix_table::PrefixTable;
pub(crate) use ring::ring;
pub(crate) use store::{REFRESH_TICKS, Record, Version};

use super::transport::{
    Acknowledged, Delivery, Failure, Frame, Outcome, Patience, Receipt, Received, Transport,
    Undelivered,
};
use crate::{
    Address, Arrival, Check, Context, Holding, Message, PeerId, Protocol, Read, Request,
    RequestError, RequestId,
};
use net::{Packet, Payload, Timer, Wire};
use requests::Requests;
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;
use store::Store;
use strangers::Strangers;

/// A newcomer's keys may still be on their way for this many heartbeats.
const NEW_TICKS: u32 = 4;
/// A leaver gives up on handing its keys over after this many.
pub(crate) const MOST_LEAVING_TICKS: u32 = 60;

/// Where a message for an ID goes next.
pub(crate) enum Hop {
    Here,
    To(Address),
    /// The peer knows no way.
    Lost,
}

/// An overlay's routing state, and the messages that maintain it.
pub(crate) trait Routing: Sized + 'static {
    type Settings: Send + Sync + 'static;
    type Message: Message;
    type View: Serialize + Send + 'static;

    /// A peer that is the first is joined from the start.
    fn new(settings: &Self::Settings, ids: Ids, me: Address, is_first: bool) -> Self;
    fn is_joined(&self) -> bool;
    /// Called every other heartbeat, with the next contact, until the peer has joined.
    fn join(&mut self, contact: Address, net: &mut Net<Self::Message>);
    /// A peer that may be in another network has answered. To join once more through it does no
    /// harm if it is not, and knits the two together if it is.
    fn found(&mut self, stranger: Address, net: &mut Net<Self::Message>) {
        self.join(stranger, net);
    }
    fn leave(&mut self, net: &mut Net<Self::Message>);
    /// `progress` starts at zero and travels with the message, for the rule's own use.
    fn next_hop(&self, target: Id, progress: &mut u8) -> Hop;
    /// Another way on, for when the next hop is one of the `suspects`, which have missed an acknowledgement.
    fn detour(&self, target: Id, progress: &mut u8, suspects: &[Address]) -> Option<Address>;
    /// Orders targets by how soon a route should reach them, to pick the copy that a get asks first.
    fn remoteness(&self, target: Id) -> u128;
    /// A message that was sent directly, or routed to an ID of this peer's.
    fn receive(&mut self, from: Address, message: Self::Message, net: &mut Net<Self::Message>);
    /// A routed message on its way through.
    fn passing(
        &mut self,
        _origin: Address,
        _message: &Self::Message,
        _net: &mut Net<Self::Message>,
    ) {
    }
    fn tick(&mut self, net: &mut Net<Self::Message>);
    /// A peer answered a probe.
    fn measured(&mut self, _peer: Address, _round_trip: Duration, _net: &mut Net<Self::Message>) {}
    /// A peer answered neither a probe nor its repeats, or said that it has left.
    fn failed(&mut self, peer: Address, net: &mut Net<Self::Message>);
    fn neighbours(&self) -> Vec<Address>;
    fn view(&self) -> Self::View;
    fn check(settings: &Self::Settings, views: &[(PeerId, &Self::View)]) -> Check;
}

pub(crate) struct DhtSettings<S> {
    pub routing: S,
    pub heartbeat: Duration,
    pub replicas: u8,
    pub read: Read,
}

pub(crate) struct Dht<R: Routing> {
    transport: Transport<Wire<R::Message>>,
    peer: Peer<R>,
}

/// All of a peer that is above its transport.
struct Peer<R> {
    routing: R,
    store: Store,
    requests: Requests,
    contacts: Vec<Address>,
    strangers: Strangers,
    /// Those that have not acknowledged a request, and are being probed. Routes go round them meanwhile.
    suspects: Vec<Address>,
    ticks: u32,
    joined_at: Option<u32>,
    left_at: Option<u32>,
}

#[derive(Serialize)]
pub(crate) struct DhtView<V> {
    #[serde(flatten)]
    routing: V,
    known_peers: usize,
}

type Cx<'a, R> = Context<'a, Frame<Wire<<R as Routing>::Message>>, Timer>;

impl<R: Routing> Protocol for Dht<R> {
    type Settings = DhtSettings<R::Settings>;
    type Message = Frame<Wire<R::Message>>;
    type Timer = Timer;
    type View = DhtView<R::View>;

    fn start(settings: &Arc<Self::Settings>, arrival: Arrival, cx: &mut Cx<R>) -> Self {
        let (heartbeat, is_first) = (settings.heartbeat, arrival.contacts.is_empty());
        let ids = Ids(arrival.seed);
        let peer = Peer {
            routing: R::new(&settings.routing, ids, cx.me(), is_first),

            store: Store::new(settings.replicas),
            requests: Requests::new(settings.replicas, settings.read, heartbeat),
            contacts: arrival.contacts,
            strangers: Strangers::default(),
            suspects: Vec::new(),
            ticks: 0,
            joined_at: None,
            left_at: None,
        };
        let phase = cx.random_span(heartbeat);
        cx.after(phase, Timer::Tick);
        let mut started = Self { transport: Transport::new(heartbeat), peer };
        started.with(cx, Peer::try_to_join);
        started
    }

    fn receive(&mut self, from: Address, frame: Self::Message, cx: &mut Cx<R>) {
        self.peer.suspects.retain(|suspect| *suspect != from);
        self.with(cx, |peer, net| match net.transport.receive(from, frame, |_| true, net.cx) {
            Received::Message(message, receipt) => peer.handle(from, message, receipt, net),
            Received::Duplicate(Some(receipt)) => receipt.acknowledge(Outcome::Done, net.cx),
            Received::Acknowledged(Acknowledged { message: Wire::Ping, round_trip, .. })
                if peer.left_at.is_none() =>
            {
                peer.routing.measured(from, round_trip, net);
            }
            _ => {}
        });
    }

    fn timer(&mut self, timer: Timer, cx: &mut Cx<R>) {
        self.with(cx, |peer, net| match timer {
            Timer::Tick => peer.tick(net),
            Timer::Retry(sequence) => peer.requests.retry(sequence, net),
            Timer::Hedge(sequence) => peer.requests.hedge(sequence, net),
            Timer::Transport(alarm) => net.transport.alarm(alarm, net.cx),
        });
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx<R>) {
        if self.transport.is_too_busy_for(&request) {
            return cx.finish(id, Err(RequestError::Overloaded));
        }
        self.with(cx, |peer, net| {
            peer.requests.begin(id, request, |place| peer.routing.remoteness(place), net)
        });
    }

    fn leave(&mut self, cx: &mut Cx<R>) {
        self.with(cx, |peer, net| {
            peer.contacts.extend(peer.routing.neighbours());
            peer.left_at = Some(peer.ticks);
            peer.routing.leave(net);
            peer.store.hand_over(|_| false, net);
        });
    }

    fn view(&self) -> Self::View {
        let routing = &self.peer.routing;
        DhtView { routing: routing.view(), known_peers: routing.neighbours().len() }
    }

    fn holdings(&self) -> Vec<Holding> {
        self.peer.store.holdings(|id| self.peer.owns(id))
    }

    fn check(settings: &Self::Settings, views: &[(PeerId, Self::View)]) -> Vec<Check> {
        vec![R::check(
            &settings.routing,
            &Vec::from_iter(views.iter().map(|(peer, view)| (*peer, &view.routing))),
        )]
    }

    fn known_peers(view: &Self::View) -> usize {
        view.known_peers
    }

    fn deadline(settings: &Self::Settings) -> Duration {
        crate::overlays::common::timing::deadline(settings.heartbeat)
    }
}

impl<R: Routing> Dht<R> {
    /// Runs a handler, then routes whatever it handed in for routing or the transport gave up on.
    fn with(&mut self, cx: &mut Cx<R>, handler: impl FnOnce(&mut Peer<R>, &mut Net<R::Message>)) {
        let (peer, net) = (&mut self.peer, &mut Net::new(cx, &mut self.transport));
        handler(peer, net);
        loop {
            if let Some(packet) = net.next_to_route() {
                peer.route(*packet, net);
                while let Some(answer) = net.own_answers.pop() {
                    peer.requests.answered(answer, net);
                }
            } else if let Some(undelivered) = net.transport.next_undelivered() {
                peer.undelivered(undelivered, net);
            } else {
                break;
            }
        }
        if peer.joined_at.is_none() && peer.routing.is_joined() {
            peer.joined_at = Some(peer.ticks);
            net.joined();
            peer.strangers.joined(&peer.contacts, net);
        }
    }
}

impl<R: Routing> Peer<R> {
    /// A peer that acknowledges nothing has failed, and a packet for it is routed anew.
    fn undelivered(
        &mut self,
        undelivered: Undelivered<Wire<R::Message>>,
        net: &mut Net<R::Message>,
    ) {
        let Undelivered { to, message, delivery, failure, .. } = undelivered;
        net.count("messages_shed", (failure == Failure::Shed).into());
        if failure == Failure::Shed || !matches!(delivery, Delivery::Reliable(_)) {
            return;
        }
        let request = net.traced_request();
        if let (Wire::Packet(packet), Delivery::Reliable(Patience::Hasty)) = (&message, delivery) {
            return self.go_round(to, packet, net);
        }
        net.takes_for_dead(to);
        self.strangers.lost.add(to, net.random());
        self.lose(to, net);
        if let Wire::Packet(packet) = message {
            net.on_behalf_of(request);
            // Without acknowledgements from here on, so that copies which are only late cannot multiply.
            net.enqueue(Box::new(Packet { reliable: false, progress: 0, ..*packet }));
        }
    }

    /// A request does not wait to learn whether a silent peer has failed.
    fn go_round(
        &mut self,
        silent: Address,
        packet: &Packet<R::Message>,
        net: &mut Net<R::Message>,
    ) {
        let request = net.traced_request();
        net.on_behalf_of(None);
        net.probe(silent);
        if !self.suspects.contains(&silent) {
            self.suspects.push(silent);
        }
        // Where nothing comes back in time, the packet is most likely late and not lost.
        if !net.transport.is_stalled() {
            net.on_behalf_of(request);
            net.enqueue(Box::new(Packet {
                detours: packet.detours + 1,
                progress: 0,
                ..packet.clone()
            }));
        }
    }

    fn is_in(&self) -> bool {
        self.routing.is_joined() && self.left_at.is_none()
    }

    fn owns(&self, id: Id) -> bool {
        self.is_in() && matches!(self.routing.next_hop(id, &mut 0), Hop::Here)
    }

    fn try_to_join(&mut self, net: &mut Net<R::Message>) {
        if !self.routing.is_joined() && !self.contacts.is_empty() {
            self.routing.join(self.contacts[0], net);
            self.contacts.rotate_left(1);
        }
    }

    fn lose(&mut self, peer: Address, net: &mut Net<R::Message>) {
        // The repair is upkeep, even if a request found the need of it.
        net.on_behalf_of(None);
        self.suspects.retain(|suspect| *suspect != peer);
        if self.left_at.is_none() {
            self.routing.failed(peer, net);
        }
    }

    fn tick(&mut self, net: &mut Net<R::Message>) {
        net.cx.after(net.heartbeat(), Timer::Tick);
        net.transport.tick(net.cx);
        self.ticks += 1;
        match self.left_at.map(|left| self.ticks - left) {
            Some(gone) if gone > 2 && self.store.is_empty() || gone > MOST_LEAVING_TICKS => {
                return net.stop();
            }
            Some(_) => {}
            None if self.routing.is_joined() => {
                self.routing.tick(net);
                self.strangers.tick(self.routing.neighbours(), &self.contacts, net);
            }
            None if self.ticks.is_multiple_of(2) => self.try_to_join(net),
            None => {}
        }
        let (routing, is_in) = (&self.routing, self.is_in());
        self.store.hand_over(|id| is_in && matches!(routing.next_hop(id, &mut 0), Hop::Here), net);
        self.store.refresh(self.ticks, net);
    }

    fn handle(
        &mut self,
        from: Address,
        message: Wire<R::Message>,
        receipt: Option<Receipt>,
        net: &mut Net<R::Message>,
    ) {
        // Others must route neither by a leaver, nor by a joiner that has yet to hear that it is in.
        if let Some(receipt) = receipt.filter(|_| self.is_in() || !matches!(message, Wire::Ping)) {
            receipt.acknowledge(Outcome::Done, net.cx);
        }
        match message {
            Wire::Own(_) | Wire::Ping if self.left_at.is_some() => net.post(from, Wire::Left),
            Wire::Own(message) => self.routing.receive(from, message, net),
            Wire::Ping => {}
            Wire::Left => self.lose(from, net),
            Wire::Hail | Wire::HailReply if !self.is_in() => {}
            Wire::Hail => {
                net.post(from, Wire::HailReply);
                if self.routing.neighbours().is_empty() {
                    self.routing.found(from, net);
                }
            }
            Wire::HailReply => {
                self.strangers.lost.remove(from);
                self.routing.found(from, net);
            }
            Wire::Packet(mut packet) => {
                if self.left_at.is_some() {
                    net.post(from, Wire::Left);
                }
                // A packet that comes round again is in a loop, and its origin will try anew.
                if !packet.path[1..].contains(&net.me().peer()) {
                    packet.path.push(net.me().peer());
                    net.enqueue(packet);
                }
            }
            Wire::Reply(reply) => self.requests.answered(*reply, net),
            Wire::TransferReply { id, key, sequence } => {
                let is_own = self.owns(id);
                self.store.release(id, key, sequence, is_own, net);
            }
        }
    }

    fn next_hop(&self, target: Id, progress: &mut u8) -> Hop {
        let mut by_detour = *progress;
        let hop = self.routing.next_hop(target, progress);
        if matches!(hop, Hop::To(next) if self.suspects.contains(&next))
            && let Some(other) = self.routing.detour(target, &mut by_detour, &self.suspects)
        {
            *progress = by_detour;
            return Hop::To(other);
        }
        hop
    }

    fn route(&mut self, mut packet: Packet<R::Message>, net: &mut Net<R::Message>) {
        let hop = if self.is_in() {
            self.next_hop(packet.target, &mut packet.progress)
        } else {
            packet.progress = 0;
            net.pick(&self.contacts).map_or(Hop::Lost, Hop::To)
        };
        if let (Payload::Own(message), true) = (&packet.payload, self.is_in()) {
            self.routing.passing(packet.origin, message, net);
        }
        match (hop, packet.payload) {
            (Hop::Here, Payload::Own(message)) => self.routing.receive(packet.origin, message, net),
            (Hop::Here, Payload::Key(operation)) => {
                let is_new = self.joined_at.is_none_or(|joined| self.ticks < joined + NEW_TICKS);
                self.store.serve(packet.origin, packet.target, operation, packet.path, is_new, net);
            }
            (Hop::To(next), payload) => {
                let packet = Box::new(Packet { payload, ..packet });
                // To a suspect there is no other way, so the packet waits for the verdict.
                let may_go_round = packet.may_go_round() && !self.suspects.contains(&next);
                net.forward(
                    next,
                    packet,
                    if may_go_round { Patience::Hasty } else { Patience::Firm },
                );
            }
            (Hop::Lost, _) => {}
        }
    }
}

/// Implements [`Message`](crate::Message) for an enum that derives its names.
macro_rules! named_message {
    ($message:ty $(, $more:item)*) => {
        impl crate::Message for $message {
            fn kind(&self) -> &'static str {
                self.into()
            }

            fn kinds() -> Vec<&'static str> {
                <Self as strum::VariantNames>::VARIANTS.to_vec()
            }

            $($more)*
        }
    };
}
pub(crate) use named_message;
