//! Sends packets on their way, hop by hop, and again round a peer that is silent.

use super::cache::Cache;
use super::contacts::Contacts;
use super::key::{CopyId, Key, KeyCopy, Replica};
use super::next_hop::{Hop, Journey};
use super::packet::{Notice, Packet, Payload, RouteMode, SequenceNumber, Summary};
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::common::timing::deadline;
use crate::overlays::common::transport::{Delivery, Patience};
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::range::{GlobalId, Range};
use std::time::Duration;

/// Up and down the tallest hierarchy, with room for detours.
const MOST_HOPS: u8 = 40;

/// The silent peers that one packet may go round. Each may be merely slow and pass it on too, so every
/// one of them can double it.
const MOST_FORKS: u8 = 4;
/// A route by contacts is seldom longer.
const USUAL_HOPS: u8 = 3;
/// A request that is still being misled after so many hops goes on through the leaders, whose views
/// agree. Upkeep does so the first time.
const MOST_HOPS_ACROSS: u8 = 3 * USUAL_HOPS;

pub(in crate::overlays::nice) struct Router<'s> {
    pub membership: &'s Membership,
    pub(super) contacts: &'s Contacts,
    /// For a peer in no cluster: one that is known to be in one.
    entry: Option<Address>,
}

impl<'s> Router<'s> {
    pub(super) fn new(membership: &'s Membership, contacts: &'s Contacts) -> Self {
        Self { membership, contacts, entry: None }
    }

    pub fn entering_by(&self, entry: Option<Address>) -> Self {
        Self { entry, ..*self }
    }

    /// Sends off a packet of this peer's own.
    pub fn dispatch(&self, mut packet: Box<Packet>, io: &mut Io) {
        packet.expires.get_or_insert_with(|| io.shared_now() + deadline(io.heartbeat()));
        if let Some(own) = self.forward(packet, None, io) {
            io.send(io.me(), own.into_message());
        }
    }

    /// Sends a message to one peer of each cluster in a range. `attempt` is as in [`Packet::attempt`].
    pub fn send_to_clusters(&self, range: Range, message: Message, attempt: u32, io: &mut Io) {
        let payload = Payload::Enclosed(range, Box::new(message));
        self.dispatch(Packet::attempt(io.me(), SequenceNumber::NONE, payload, attempt), io);
    }

    /// Passes on a packet that has come in, and returns any part of it that is for this peer.
    pub fn pass(&self, mut packet: Box<Packet>, from: Address, io: &mut Io) -> Option<Box<Packet>> {
        if packet.has_expired(io.shared_now()) {
            mark!(io, "a packet that has been held up for long is dropped");
            // A leaver has no heartbeats to keep its clock up, so all that it sends could seem old.
            if from == packet.origin && packet.route_mode == RouteMode::Free {
                io.tell_time(from);
            }
            return None;
        }
        if from != io.me() {
            packet.trail.pass(io.me().peer());
            if let Payload::Get { path, .. } = &mut packet.payload {
                path.push(io.me().peer());
            }
        }
        if let RouteMode::Across(layer) = packet.route_mode
            && self
                .first_id(&packet.payload)
                .and_then(|id| self.over(id))
                .is_none_or(|v| v.layer >= layer.into())
        {
            io.send(from, Message::Stale);
            packet.route_mode =
                if packet.payload.is_request() { RouteMode::Free } else { RouteMode::Leaders };
        }
        if !matches!(packet.route_mode, RouteMode::Across(_)) && packet.hops > MOST_HOPS_ACROSS {
            packet.route_mode = RouteMode::Leaders;
        }
        self.forward(packet, None, io)
    }

    /// Sends a packet again, by a way that avoids a peer which did not acknowledge it.
    pub fn reroute(&self, mut packet: Box<Packet>, silent: Address, io: &mut Io) {
        // Where nothing comes back in time, another way would be as slow.
        if packet.forks >= MOST_FORKS || io.transport().is_stalled() {
            return;
        }
        // A peer in no cluster has no round trips to go by, and would take the slow for silent.
        if self.membership.height() == 0 {
            mark!(io, "a peer in no cluster does not reroute");
            return;
        }
        let was_hasty = patience(&packet, io) == Patience::Once;
        if packet.route_mode != RouteMode::Leaders {
            packet.route_mode = RouteMode::Free;
        }
        // A peer that had every try has cost seconds, and the origin tries again anyway.
        packet.forks = if was_hasty { packet.forks + 1 } else { MOST_FORKS };
        if let Some(own) = self.forward(packet, Some(silent), io) {
            io.send(io.me(), own.into_message());
        }
    }

    /// The copy to ask first, and how long it took last time if it is known to.
    pub(super) fn nearest(&self, key: &Key, cache: &Cache) -> (Replica, Duration) {
        let replicas = self.membership.settings().replicas;
        let own = self.membership.view(0).map(|view| view.range);
        let took = |id| match own.is_some_and(|own| own.contains(id)) {
            true => Some(Duration::ZERO),
            false => Some(cache.over(id)?.took),
        };
        let known = Replica::all(replicas)
            .filter_map(|replica| Some((replica, took(key.global_of(replica, replicas))?)));
        known
            .min_by_key(|(_, took)| *took)
            .unwrap_or_else(|| (self.nearest_by_views(key), Duration::ZERO))
    }

    fn nearest_by_views(&self, key: &Key) -> Replica {
        let replicas = self.membership.settings().replicas;
        let nearest =
            Replica::all(replicas).min_by_key(|it| self.remoteness(key.global_of(*it, replicas)));
        nearest.unwrap_or(Replica(0))
    }

    /// The ID that a route should reach soonest.
    pub fn nearest_of(&self, ids: impl Iterator<Item = GlobalId>) -> GlobalId {
        ids.min_by_key(|id| self.remoteness(*id)).unwrap_or_default()
    }

    /// The layer of the lowest cluster that is over both this peer and an ID, and then the distance to
    /// the contact on the way there.
    fn remoteness(&self, id: GlobalId) -> (usize, Duration) {
        let Some(view) = self.over(id) else { return (usize::MAX, Duration::MAX) };
        let contact = self.contacts.under(view.entry_over(id).cluster);
        (view.layer, contact.map_or(Duration::MAX, |contact| contact.distance()))
    }

    fn first_id(&self, payload: &Payload) -> Option<GlobalId> {
        let (key, replica) = match payload {
            Payload::Get { key, replica, .. } => (key, *replica),
            Payload::Put(copy) => (&copy.key, copy.replica),
            Payload::Offer(summary) => (&summary.key, summary.replica),
            Payload::AskTime(copy) => (&copy.key, copy.replica),
            Payload::Digest(all) => all.first().map(|summary| (&summary.key, summary.replica))?,
            Payload::Notice(_, range) | Payload::Enclosed(range, _) => {
                return Some(GlobalId(range.low));
            }
        };
        Some(key.global_of(replica, self.membership.settings().replicas))
    }

    fn forward(
        &self,
        packet: Box<Packet>,
        silent: Option<Address>,
        io: &mut Io,
    ) -> Option<Box<Packet>> {
        if self.membership.height() == 0 {
            self.through_a_bootstrap_peer(packet, io);
            return None;
        }
        let is_urgent = packet.payload.is_request();
        let journey = Journey { mode: packet.route_mode, trail: &packet.trail, is_urgent, silent };
        let hop = match &packet.payload {
            Payload::Get { key, replica, way, .. } => {
                self.hop_for_get(key, *replica, *way, journey, io)
            }
            Payload::Put(KeyCopy { key, replica, .. })
            | Payload::Offer(Summary { key, replica, .. })
            | Payload::AskTime(CopyId { key, replica }) => {
                self.hop_for_copy(key, *replica, journey, io)
            }
            Payload::Notice(_, range) | Payload::Enclosed(range, _) => {
                match self.membership.view(0)?.range.contains(GlobalId(range.low)) {
                    true => Some((io.me(), journey.mode)),
                    false => self.towards(GlobalId(range.low), journey, io),
                }
            }
            Payload::Digest(_) => return self.forward_digest(*packet, silent, io),
        };
        send(hop?, packet, io)
    }

    /// The copies of a digest may each have another next hop.
    fn forward_digest(
        &self,
        mut packet: Packet,
        silent: Option<Address>,
        io: &mut Io,
    ) -> Option<Box<Packet>> {
        let Payload::Digest(all) = &mut packet.payload else { unreachable!("it is a digest") };
        let journey =
            Journey { mode: packet.route_mode, trail: &packet.trail, is_urgent: false, silent };
        let batches =
            sort(std::mem::take(all), |it| self.hop_for_copy(&it.key, it.replica, journey, io));
        let mut own = None;
        for (hop, payload) in batches {
            own =
                send(hop, Box::new(Packet { payload, trail: packet.trail.clone(), ..packet }), io)
                    .or(own);
        }
        own
    }

    /// A peer that is in no cluster hands packets to any peer that it once knew.
    fn through_a_bootstrap_peer(&self, mut packet: Box<Packet>, io: &mut Io) {
        // Leavers with nobody else to turn to would pass it round among themselves.
        if packet.trail.has_returned() {
            mark!(io, "a leaver drops a packet that has come back");
            return;
        }
        let peers = self.membership.bootstrap_peers();
        // The first of them are its last mates, which a first try prefers.
        let near = &peers[..peers.len().min(self.membership.settings().k)];
        let peer = self.entry.or_else(|| io.pick(if packet.reliable { peers } else { near }));
        mark!(
            io,
            "a leaver hands over by the peer that last answered",
            self.entry.is_some_and(|entry| !near.contains(&entry))
        );
        let last_resort = packet.hops == 0 && packet.route_mode == RouteMode::Leaders;
        let is_search = matches!(
            packet.payload,
            Payload::Notice(Notice::FindHolders, _) | Payload::Enclosed(..)
        );
        let to = match peer {
            Some(peer) if !last_resort || !is_search => peer,
            _ => Address::RENDEZVOUS,
        };
        packet.hops += MOST_HOPS / 10;
        send((to, RouteMode::Free), packet, io);
    }
}

/// A hop across has many peers to choose from, so a request turns to the next as soon as one is late. The last
/// choice has every try, which include a way round a cut link. So has every peer where messages are often lost.
fn patience(packet: &Packet, io: &Io) -> Patience {
    let has_choice = matches!(packet.route_mode, RouteMode::Across(_) | RouteMode::Sideways)
        && packet.payload.is_request()
        && packet.forks + 1 < MOST_FORKS;
    if has_choice && !io.detector().is_lossy() { Patience::Once } else { Patience::Brief }
}

/// Returns the packet if the hop is to this peer itself.
fn send((to, route_mode): Hop, mut packet: Box<Packet>, io: &mut Io) -> Option<Box<Packet>> {
    if to == io.me() {
        return Some(packet);
    }
    mark!(
        io,
        "a packet is dropped in a loop",
        packet.hops < MOST_HOPS && !packet.trail.may_go_on()
    );
    if packet.hops < MOST_HOPS && packet.trail.may_go_on() {
        packet.hops += 1;
        packet.route_mode = route_mode;
        // It would be sent again and again to a mate that is about to be evicted.
        if matches!(packet.payload, Payload::Digest(_))
            && packet.reliable
            && io.detector().is_quiet(to)
        {
            return None;
        }
        // A network that duplicates would double a packet at every hop. Only the short first try of a
        // request, which is most of the traffic, saves its receivers the work of dropping copies.
        let may_multiply =
            !packet.payload.is_request() || packet.hops > USUAL_HOPS || packet.trail.has_returned();
        let delivery = match (packet.reliable, may_multiply) {
            (true, _) => Delivery::Reliable(patience(&packet, io)),
            (false, true) => Delivery::AtMostOnce,
            (false, false) => Delivery::Datagram,
        };
        io.send_as(to, packet.into_message(), delivery);
    }
    None
}

/// Sorts a digest by next hop. Items with none are dropped, and their sender tries again.
fn sort(
    items: Vec<Summary>,
    mut hop_for: impl FnMut(&Summary) -> Option<Hop>,
) -> Vec<(Hop, Payload)> {
    let mut groups: Vec<(Hop, Vec<Summary>)> = Vec::new();
    for item in items {
        let Some(hop) = hop_for(&item) else { continue };
        match groups.iter_mut().find(|(known, _)| *known == hop) {
            Some((_, group)) => group.push(item),
            None => groups.push((hop, vec![item])),
        }
    }
    groups.into_iter().map(|(hop, group)| (hop, Payload::Digest(group))).collect()
}
