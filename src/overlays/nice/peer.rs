//! One NICE node: it hands each input to the sub-protocol that it is for.

use super::hierarchy::{Hierarchy, Watchers};
use super::linearizable::Shards;
use super::lookup::Lookup;
use super::message::{Message, Timer};
use super::multicast::Multicast;
use super::rendezvous::Rendezvous;
use super::state::{LayerState, NiceState};
use super::{Enhancement, Io, Nice};
use crate::overlays::common::link::{Linked, SeenCasts, WaveEnd};
use crate::overlays::common::marks::mark;
use crate::overlays::common::memory::distinct_others;
use crate::{Address, Arrival, Check, Holding, PeerId, Request, RequestId};
use nicecube_actors::engine::Coming;
use std::sync::Arc;
use std::time::Duration;

#[expect(clippy::large_enum_variant, reason = "all nodes but one are peers")]
pub(crate) enum Node {
    Peer(Peer),
    Rendezvous(Rendezvous),
}

pub(crate) struct Peer {
    me: Address,
    hierarchy: Hierarchy,
    lookup: Lookup,
    /// With `linearizable`, the store that serves requests. `lookup` then only routes.
    shards: Option<Box<Shards>>,
    /// Ticks since it began to leave.
    leaving: Option<u8>,
}

impl Linked for Node {
    type Settings = Nice;
    type Message = Message;
    type Timer = Timer;
    type View = NiceState;
    const RENDEZVOUS: bool = true;

    fn heartbeat(settings: &Nice) -> Duration {
        settings.heartbeat
    }

    fn start(settings: &Arc<Nice>, arrival: Arrival, io: &mut Io) -> Self {
        if io.me() == Address::RENDEZVOUS {
            return Self::Rendezvous(Rendezvous::new(arrival.restarted, settings.linearizable));
        }
        Self::Peer(Peer {
            me: io.me(),
            hierarchy: Hierarchy::start(Arc::clone(settings), arrival.contacts, io),
            lookup: Lookup::new(Arc::clone(settings), io),
            shards: settings.linearizable.then(|| Box::new(Shards::new(Arc::clone(settings), io))),
            leaving: None,
        })
    }

    fn receive(&mut self, from: Address, message: Message, io: &mut Io) {
        // An old request of a cluster that has long had its entry would be taken for another hierarchy's.
        if message.date().is_some_and(|sent| io.is_stale(from, sent)) {
            mark!(io, "a request for an entry that has been held up is dropped");
            return;
        }
        let peer = match self {
            Self::Peer(peer) => peer,
            Self::Rendezvous(point) => return point.receive(from, message, io),
        };
        if let (Message::FoundHierarchy { view, is_first: true }, None) = (&message, &peer.shards) {
            peer.lookup.found_first(view);
        }
        mark!(
            io,
            "a later founder has the shared time from the rendezvous point",
            matches!(message, Message::FoundHierarchy { is_first: false, .. })
                && io.shared_now() - io.now() > io.heartbeat()
        );
        match peer.hierarchy.receive(from, message, io) {
            Some(Message::Multicast(multicast)) => {
                multicast.receive(peer.hierarchy.membership(), io);
            }
            Some(message) => peer.receive_for_store(from, message, io),
            None => {}
        }
    }

    fn prefetch(&self, coming: Coming<'_, Message>) {
        if let Self::Peer(peer) = self {
            peer.lookup.prefetch(&coming, peer.hierarchy.membership());
        }
    }

    fn tick(&mut self, io: &mut Io) {
        let peer = match self {
            Self::Peer(peer) => peer,
            Self::Rendezvous(point) => return point.tick(io),
        };
        peer.hierarchy.tick(peer.watchers(), io);
        peer.react(io);
        let membership = peer.hierarchy.membership();
        peer.lookup.tick_routes(membership, io);
        match &mut peer.shards {
            Some(shards) => shards.tick(&peer.lookup.router(membership), io),
            None => peer.lookup.tick_store(membership, io),
        }
        if let Some(ticks) = &mut peer.leaving {
            let is_finished = peer
                .shards
                .as_ref()
                .map_or_else(|| peer.lookup.is_finished(), |it| it.is_finished());
            if io.may_stop_after(*ticks) && is_finished {
                io.stop();
            }
            *ticks = ticks.saturating_add(1);
        }
    }

    fn timer(&mut self, timer: Timer, io: &mut Io) {
        let Self::Peer(peer) = self else { return };
        let Some(timer) = peer.hierarchy.timer(timer, io) else { return };
        let membership = peer.hierarchy.membership();
        match &mut peer.shards {
            Some(shards) => shards.timer(&peer.lookup.router(membership), io),
            None => peer.lookup.timer(&timer, membership, io),
        }
    }

    fn undelivered(&mut self, to: Address, message: Message, io: &mut Io) {
        let Self::Peer(peer) = self else { return };
        let membership = peer.hierarchy.membership();
        match message {
            Message::Multicast(multicast) => multicast.undelivered(to, membership, io),
            message => peer.lookup.undelivered(to, message, membership, io),
        }
    }

    fn wants(&self, message: &Message, seen: &SeenCasts) -> bool {
        match (self, message) {
            (Self::Peer(peer), Message::GetReply(reply)) => peer.lookup.awaits(reply),
            (Self::Peer(Peer { shards: Some(shards), .. }), Message::Shards(it)) => {
                shards.wants(it)
            }
            (_, Message::Multicast(multicast)) => seen.is_new(multicast.id),
            _ => true,
        }
    }

    fn shed(&mut self, message: &Message, io: &mut Io) {
        if matches!(message, Message::Transfer(_) | Message::Digest(_)) {
            io.count("transfers_shed", 1);
        }
    }

    fn request(&mut self, id: RequestId, request: Request, io: &mut Io) {
        let Self::Peer(peer) = self else { return };
        let membership = peer.hierarchy.membership();
        match (request, &mut peer.shards) {
            (Request::Broadcast(payload), _) => Multicast::begin(id, payload, membership, io),
            (request, Some(shards)) => {
                shards.request(id, request, &peer.lookup.router(membership), io)
            }
            (request, None) => peer.lookup.request(id, request, membership, io),
        }
    }

    fn wave_ended(&mut self, end: WaveEnd, io: &mut Io) {
        io.finish(end.request, end.of_broadcast());
    }

    fn leave(&mut self, io: &mut Io) {
        let Self::Peer(peer) = self else { return io.stop() };
        peer.leaving = Some(0);
        peer.hierarchy.leave(io);
        if let Some(shards) = &mut peer.shards {
            shards.leave(io);
        }
    }

    fn react(&mut self, io: &mut Io) {
        if let Self::Peer(peer) = self {
            peer.react(io);
        }
    }

    fn view(&self) -> NiceState {
        let Self::Peer(peer) = self else { return NiceState::default() };
        let membership = peer.hierarchy.membership();
        let layers = membership.own_views().map(|view| LayerState {
            range: view.range,
            leader: view.leader.peer(),
            members: view.addresses().map(Address::peer).collect(),
        });
        let shards = peer.shards.as_deref();
        let known = peer.hierarchy.known_peers().chain(peer.lookup.known_peers());
        let known = known.chain(shards.into_iter().flat_map(Shards::known_peers));
        NiceState {
            local_id: membership.view(0).and_then(|view| view.member(peer.me)).map(|me| me.local.0),
            layers: layers.collect(),
            keys: shards.map_or_else(|| peer.lookup.copies(), Shards::copies),
            shards: shards.map(Shards::state),
            known_peers: distinct_others(Some(peer.me), known),
        }
    }

    fn acquaintances(&self) -> Vec<Address> {
        let Self::Peer(peer) = self else { return Vec::new() };
        let membership = peer.hierarchy.membership();
        membership.acquaintances().chain(membership.bootstrap_peers().iter().copied()).collect()
    }

    fn neighbours_to_alarm(&self, watched: Address) -> Vec<Address> {
        let Self::Peer(peer) = self else { return Vec::new() };
        peer.hierarchy.membership().led_with(watched)
    }

    fn holdings(&self) -> Vec<Holding> {
        match self {
            Self::Peer(Peer { shards: Some(shards), .. }) => shards.holdings(),
            Self::Peer(peer) => peer.lookup.holdings(),
            Self::Rendezvous(_) => Vec::new(),
        }
    }

    fn known_peers(view: &NiceState) -> usize {
        view.known_peers
    }

    fn check(settings: &Nice, views: &[(PeerId, NiceState)]) -> Vec<Check> {
        super::checks::all(settings, views)
    }
}

impl Peer {
    /// The mates of a peer that holds copies must all miss it at once, to fetch spares and to route gets
    /// round it. The linearizable store keeps an eye on its members whether or not they hold any.
    fn watchers(&self) -> Watchers {
        let may_rest = self.hierarchy.membership().settings().has(Enhancement::Rest);
        match may_rest && self.shards.is_none() && self.lookup.holds_nothing() {
            true => Watchers::LeaderAlone,
            false => Watchers::AllMates,
        }
    }

    #[inline]
    fn receive_for_store(&mut self, from: Address, message: Message, io: &mut Io) {
        let membership = self.hierarchy.membership();
        let arrived = match message {
            Message::Shards(_) => Some((from, message)),
            _ => self.lookup.receive(from, message, membership, io),
        };
        if let (Some((from, Message::Shards(message))), Some(shards)) = (arrived, &mut self.shards)
        {
            shards.receive(from, *message, &self.lookup.router(membership), io);
        }
    }

    #[inline]
    fn react(&mut self, io: &mut Io) {
        let failed_ranges = self.hierarchy.react(io);
        let membership = self.hierarchy.membership();
        if let Some(shards) = &mut self.shards {
            if failed_ranges.is_some() {
                shards.hierarchy_changed();
            }
            return shards.react(&self.lookup.router(membership), io);
        }
        if let Some(failed_ranges) = failed_ranges {
            self.lookup.hierarchy_changed(failed_ranges, membership, io);
        }
        self.lookup.save(io);
    }
}
