//! Chooses each parcel's next hop: through the leaders (report, figure 4), or across by contacts.

use super::contacts::Contacts;
use super::key::{Key, Replica};
use super::parcel::{Cargo, Parcel, Way};
use crate::Address;
use crate::overlays::nice::hierarchy::Standing;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::range::GlobalId;
use crate::overlays::nice::view::{Member, View};
use crate::overlays::nice::{Io, Mode};
use std::time::Duration;

/// Up and down the tallest hierarchy, with room for detours. Stale views can make a loop.
const MOST_HOPS: u8 = 40;

/// The next peer, and how the parcel travels there.
type Hop = (Address, Way);

/// One step of the report's figure 4.
pub(in crate::overlays::nice) enum Step<'a> {
    /// The ID is in this peer's own layer-0 cluster.
    Arrived,
    /// Down to the member of this cluster whose lower range holds the ID.
    Down(&'a View),
    /// Up to the leader of this cluster, the highest that the peer is in.
    Up(&'a View),
}

/// `views` are those of a peer's own clusters, from layer 0 up.
pub(in crate::overlays::nice) fn step<'a>(
    views: impl Iterator<Item = &'a View>,
    id: GlobalId,
) -> Option<Step<'a>> {
    let mut highest = None;
    for view in views {
        if view.range.contains(id) {
            return Some(if view.layer == 0 { Step::Arrived } else { Step::Down(view) });
        }
        highest = Some(view);
    }
    highest.map(Step::Up)
}

pub(super) struct Router<'s> {
    pub standing: &'s Standing,
    contacts: &'s Contacts,
}

impl<'s> Router<'s> {
    pub fn new(standing: &'s Standing, contacts: &'s Contacts) -> Self {
        Self { standing, contacts }
    }

    /// Sends off a parcel of this peer's own.
    pub fn dispatch(&self, parcel: Box<Parcel>, io: &mut Io) {
        if let Some(own) = self.forward(parcel, None, io) {
            io.send(io.me(), own.into_message());
        }
    }

    /// Passes on a parcel that has come in, and returns any part of it that is for this peer.
    pub fn pass(&self, mut parcel: Box<Parcel>, from: Address, io: &mut Io) -> Option<Box<Parcel>> {
        if let Cargo::Get { path, .. } = &mut parcel.cargo
            && from != io.me()
        {
            path.push(io.me().peer());
        }
        // A loop must end soon: on a network that duplicates, what goes round it multiplies.
        if from != io.me() {
            parcel.hops += if parcel.trail.contains(&io.me().peer()) { MOST_HOPS / 4 } else { 0 };
            parcel.trail = [io.me().peer(), parcel.trail[0], parcel.trail[1]];
        }
        if let Way::Across(layer) = parcel.way
            && self
                .first_id(&parcel.cargo)
                .and_then(|id| self.over(id))
                .is_none_or(|v| v.layer >= layer.into())
        {
            io.send(from, Message::Stale);
            parcel.way = Way::Leaders;
        }
        self.forward(parcel, None, io)
    }

    /// Sends a parcel again, by a way that avoids a peer which did not acknowledge it.
    pub fn go_round(&self, mut parcel: Box<Parcel>, silent: Address, io: &mut Io) {
        if parcel.way != Way::Leaders {
            parcel.way = Way::Free;
        }
        // Each silent peer costs seconds, and the origin tries again anyway.
        parcel.hops += MOST_HOPS / 4;
        if let Some(own) = self.forward(parcel, Some(silent), io) {
            io.send(io.me(), own.into_message());
        }
    }

    /// The copy under the lowest common cluster, and of those the one with the nearest contact.
    pub fn nearest(&self, key: &Key) -> Replica {
        let replicas = self.standing.settings().replicas;
        let above = |replica| {
            let id = key.global_of(replica, replicas);
            self.over(id).map(|view| (replica, view, id))
        };
        let distance = |view: &View, id| {
            self.contacts.under(view.seat_over(id).cluster).map_or(Duration::MAX, |(_, far)| far)
        };
        let nearest =
            Replica::all(replicas).filter_map(above).min_by(|(_, a, at_a), (_, b, at_b)| {
                a.layer.cmp(&b.layer).then_with(|| distance(a, *at_a).cmp(&distance(b, *at_b)))
            });
        nearest.map_or(Replica(0), |(replica, ..)| replica)
    }

    fn over(&self, id: GlobalId) -> Option<&'s View> {
        self.standing.views().map(|view| &**view).find(|view| view.range.contains(id))
    }

    fn first_id(&self, cargo: &Cargo) -> Option<GlobalId> {
        let (key, replica) = match cargo {
            Cargo::Get { key, replica, .. } => (key, *replica),
            Cargo::Put(copy) => (&copy.key, copy.replica),
            Cargo::Transfer(copies) => copies.first().map(|copy| (&copy.key, copy.replica))?,
            Cargo::Digest(all) => all.first().map(|summary| (&summary.key, summary.replica))?,
            Cargo::Repair(range) => return Some(GlobalId(range.low)),
        };
        Some(key.global_of(replica, self.standing.settings().replicas))
    }

    fn forward(
        &self,
        mut parcel: Box<Parcel>,
        avoid: Option<Address>,
        io: &mut Io,
    ) -> Option<Box<Parcel>> {
        if self.standing.height() == 0 {
            self.through_a_door(parcel, io);
            return None;
        }
        let (way, me) = (parcel.way, io.me());
        let hop_for = |key: &Key, replica: Replica| self.hop_for(key, replica, way, avoid, io);
        let batches = match &mut parcel.cargo {
            Cargo::Get { key, replica, .. } => return send(hop_for(key, *replica)?, parcel, io),
            Cargo::Put(copy) => return send(hop_for(&copy.key, copy.replica)?, parcel, io),
            Cargo::Repair(range) => {
                let id = GlobalId(range.low);
                let arrived = self.standing.view(0)?.range.contains(id);
                let hop = if arrived { (me, way) } else { self.towards(id, way, avoid, io)? };
                return send(hop, parcel, io);
            }
            Cargo::Transfer(copies) => {
                sort(copies, Cargo::Transfer, |c| hop_for(&c.key, c.replica))
            }
            Cargo::Digest(all) => sort(all, Cargo::Digest, |s| hop_for(&s.key, s.replica)),
        };
        let mut own = None;
        for (hop, cargo) in batches {
            own = send(hop, Box::new(Parcel { cargo, ..*parcel }), io).or(own);
        }
        own
    }

    /// A peer that is in no cluster hands parcels to any peer that it once knew.
    fn through_a_door(&self, mut parcel: Box<Parcel>, io: &mut Io) {
        let doors = self.standing.doors();
        // The first doors are its last mates, which a first try prefers.
        let near = &doors[..doors.len().min(self.standing.settings().k)];
        let door = io.pick(if parcel.careful { doors } else { near });
        let last_resort = parcel.hops == 0 && parcel.way == Way::Leaders;
        let to = match door {
            Some(door) if !last_resort || !matches!(parcel.cargo, Cargo::Transfer(_)) => door,
            _ => Address::RENDEZVOUS,
        };
        parcel.hops += MOST_HOPS / 10;
        send((to, Way::Free), parcel, io);
    }

    fn hop_for(
        &self,
        key: &Key,
        replica: Replica,
        way: Way,
        avoid: Option<Address>,
        io: &Io,
    ) -> Option<Hop> {
        let replicas = self.standing.settings().replicas;
        match key.holder(replica, replicas, self.standing.view(0)?) {
            Some(holder) => (Some(holder) != avoid).then_some((holder, Way::Free)),
            None => self.towards(key.global_of(replica, replicas), way, avoid, io),
        }
    }

    /// The next hop for an ID outside this peer's own layer-0 cluster.
    fn towards(&self, id: GlobalId, way: Way, avoid: Option<Address>, io: &Io) -> Option<Hop> {
        let sound = |layer: usize, peer: Address| {
            peer != io.me() && Some(peer) != avoid && !self.standing.is_doubtful(layer, peer, io)
        };
        let door = |view: &View, seat: &Member| seat.doors().find(|door| sound(view.layer, *door));
        if way == Way::Leaders || self.standing.settings().mode == Mode::Paper {
            let next = match step(self.standing.own_views().map(|view| &**view), id)? {
                Step::Down(view) => door(view, view.seat_over(id)),
                Step::Up(view) => Some(view.leader).filter(|leader| sound(view.layer, *leader)),
                Step::Arrived => None,
            };
            if let Some(next) = next {
                return Some((next, Way::Leaders));
            }
        }
        // Across, which is also the way round a leader that is dead or has no seat.
        let view = self.over(id)?;
        let seat = view.seat_over(id);
        let contact = self.contacts.under(seat.cluster).map(|(peer, _)| peer);
        let next = contact.filter(|peer| sound(view.layer, *peer)).or_else(|| door(view, seat))?;
        Some((next, if way == Way::Leaders { way } else { Way::Across(view.layer as u8) }))
    }
}

/// Returns the parcel if the hop is to this peer itself.
fn send((to, way): Hop, mut parcel: Box<Parcel>, io: &mut Io) -> Option<Box<Parcel>> {
    if to == io.me() {
        return Some(parcel);
    }
    if parcel.hops < MOST_HOPS {
        parcel.hops += 1;
        parcel.way = way;
        if parcel.careful {
            io.send_reliably(to, parcel.into_message());
        } else {
            io.send(to, parcel.into_message());
        }
    }
    None
}

/// Sorts a batch by next hop. Items with none are dropped, and their sender tries again.
fn sort<T>(
    items: &mut Vec<T>,
    wrap: fn(Vec<T>) -> Cargo,
    hop_for: impl Fn(&T) -> Option<Hop>,
) -> Vec<(Hop, Cargo)> {
    let mut groups: Vec<(Hop, Vec<T>)> = Vec::new();
    for item in std::mem::take(items) {
        let Some(hop) = hop_for(&item) else { continue };
        match groups.iter_mut().find(|(known, _)| *known == hop) {
            Some((_, group)) => group.push(item),
            None => groups.push((hop, vec![item])),
        }
    }
    groups.into_iter().map(|(hop, group)| (hop, wrap(group))).collect()
}
