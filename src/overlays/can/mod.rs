//! CAN (Ratnasamy, Francis, Handley, Karp and Shenker, 2001): zones of a torus, and greedy routing.

mod checks;
mod gaps;
mod settings;
mod zone;

pub use settings::Can;

pub(crate) use zone::Zone;

use crate::overlays::common::dht::{Hop, Net, Routing};
use crate::overlays::common::dht::{Id, Ids, named_message};
use crate::{Address, Check, PeerId};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// Heartbeats of silence after which a neighbour is probed.
const SILENT_TICKS: u32 = 3;
/// Heartbeats for which a zone that a neighbour gave up may go unclaimed.
const HEIR_TICKS: usize = 4;

/// Peers with their zones.
type Map = Arc<[(Address, Vec<Zone>)]>;

#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Message {
    /// Routed to this random point.
    Join(u64),
    /// Zones for the receiver to take, and the peers around them.
    Take(Vec<Zone>, Map),
    /// The sender's zones and neighbours.
    Update(Vec<Zone>, Map),
    /// Asks for an update. It may be routed, to the owner of a point.
    Ask,
}
named_message!(Message);

#[derive(Serialize)]
pub(crate) struct CanView {
    pub zones: Vec<Zone>,
    pub neighbours: Vec<PeerId>,
}

#[derive(Default)]
struct Neighbour {
    zones: Vec<Zone>,
    around: Map,
    silent: u32,
    /// Its zones are by its own word, not by hearsay.
    is_known: bool,
}

pub(crate) struct Node {
    dimensions: u32,
    zones: Vec<Zone>,
    neighbours: BTreeMap<Address, Neighbour>,
    /// Dead neighbours, each with the heartbeats left until this peer takes their zones.
    orphans: Vec<(Neighbour, usize)>,
    gap: Option<gaps::Gap>,
}

fn volume(zones: &[Zone]) -> u128 {
    zones.iter().map(|zone| zone.volume()).sum()
}

impl Node {
    fn abuts(&self, zones: &[Zone]) -> bool {
        self.zones.iter().any(|own| zones.iter().any(|other| own.abuts(*other, self.dimensions)))
    }

    /// From the closest of some zones. Of two that are as close, one that covers the target comes first.
    fn distance(&self, zones: &[Zone], target: Id) -> Option<(u128, bool)> {
        let point = Zone::at(target);
        zones.iter().map(|zone| (zone.distance(point, self.dimensions), !zone.covers(point))).min()
    }

    fn map(&self) -> Map {
        self.neighbours.iter().map(|(peer, neighbour)| (*peer, neighbour.zones.clone())).collect()
    }

    /// Tells the neighbours, then forgets those that no longer are any.
    fn announce(&mut self, net: &mut Net<Message>) {
        let update = Message::Update(self.zones.clone(), self.map());
        self.neighbours.keys().for_each(|peer| net.send(*peer, update.clone()));
        let mut neighbours = std::mem::take(&mut self.neighbours);
        neighbours.retain(|_, neighbour| self.abuts(&neighbour.zones));
        self.neighbours = neighbours;
    }

    fn take(&mut self, zones: &[Zone], around: &Map, net: &mut Net<Message>) {
        for mut zone in zones.iter().copied() {
            if self.zones.iter().any(|own| own.covers(zone)) {
                continue;
            }
            while let Some(parent) =
                zone.parent().filter(|parent| self.zones.contains(&parent.halves(zone)[1]))
            {
                zone = parent;
            }
            self.zones.retain(|own| !zone.covers(*own));
            self.zones.push(zone);
        }
        for (peer, zones) in around.iter().filter(|(peer, _)| *peer != net.me()) {
            self.neighbours
                .entry(*peer)
                .or_insert_with(|| Neighbour { zones: zones.clone(), ..Neighbour::default() });
        }
        self.announce(net);
    }

    /// Where two claim one place, the wider zone gives it up, or of equal ones the higher address.
    fn settle_claims(&mut self, other: Address, zones: &[Zone], net: &mut Net<Message>) {
        for &theirs in zones {
            let yields = |own: &Zone| own.covers(theirs) && (*own != theirs || net.me() > other);
            let Some(at) = self.zones.iter().position(yields) else { continue };
            let rest = self.zones.swap_remove(at).without(theirs);
            self.zones.extend(rest);
        }
    }
}

impl Routing for Node {
    type Settings = Can;
    type Message = Message;
    type View = CanView;

    fn new(settings: &Can, _: Ids, _: Address, is_first: bool) -> Self {
        let zones = Vec::from_iter(is_first.then_some(Zone::ALL));
        Self {
            dimensions: settings.dimensions,
            zones,
            neighbours: BTreeMap::new(),
            orphans: Vec::new(),
            gap: None,
        }
    }

    fn is_joined(&self) -> bool {
        !self.zones.is_empty()
    }

    fn join(&mut self, contact: Address, net: &mut Net<Message>) {
        let point = net.random();
        net.route(Some(contact), Id(point), Message::Join(point));
    }

    /// Where their zones clash, one of the two gives way.
    fn found(&mut self, stranger: Address, net: &mut Net<Message>) {
        net.send(stranger, Message::Ask);
    }

    /// To the neighbour with which a zone makes a whole again, or else to the smallest.
    fn leave(&mut self, net: &mut Net<Message>) {
        let completes = |zone: &Zone| self.zones.iter().any(|own| own.parent() == zone.parent());
        let heir = self
            .neighbours
            .iter()
            .min_by_key(|(_, other)| (!other.zones.iter().any(completes), volume(&other.zones)));
        heir.into_iter()
            .for_each(|(heir, _)| net.send(*heir, Message::Take(self.zones.clone(), self.map())));
        self.zones.clear();
        self.announce(net);
    }

    fn next_hop(&self, target: Id, progress: &mut u8) -> Hop {
        if self.zones.iter().any(|zone| zone.covers(Zone::at(target))) {
            return Hop::Here;
        }
        self.detour(target, progress, &[]).map_or(Hop::Lost, Hop::To)
    }

    fn detour(&self, target: Id, _: &mut u8, suspects: &[Address]) -> Option<Address> {
        let others = self.neighbours.iter().filter(|(peer, _)| !suspects.contains(peer));
        let closest = others.min_by_key(|(_, neighbour)| self.distance(&neighbour.zones, target));
        closest.map(|(peer, _)| *peer)
    }

    fn remoteness(&self, target: Id) -> u128 {
        self.distance(&self.zones, target).map_or(0, |(distance, _)| distance)
    }

    fn receive(&mut self, from: Address, message: Message, net: &mut Net<Message>) {
        match message {
            // A repeat that has come round to the zone which the first one got.
            Message::Join(_) if from == net.me() => {}
            Message::Join(point) => {
                let point = Zone::at(Id(point));
                let Some(at) =
                    self.zones.iter().position(|zone| zone.covers(point) && zone.length < 64)
                else {
                    return;
                };
                let mut given = self.zones.swap_remove(at);
                // A peer that is looking after several zones gives a whole one away.
                if self.zones.is_empty() {
                    let [inner, outer] = given.halves(point);
                    (given, self.zones) = (inner, vec![outer]);
                }
                let around =
                    self.map().iter().cloned().chain([(net.me(), self.zones.clone())]).collect();
                net.send(from, Message::Take(vec![given], around));
                self.neighbours.entry(from).or_default().zones.push(given);
                self.announce(net);
            }
            Message::Take(zones, around) => self.take(&zones, &around, net),
            // A joiner that has not heard of its zone stays silent, so the zone is taken back.
            Message::Update(..) | Message::Ask if self.zones.is_empty() => {}
            Message::Ask => net.send(from, Message::Update(self.zones.clone(), self.map())),
            Message::Update(zones, around) => {
                self.settle_claims(from, &zones, net);
                let clashes = |zones: &[Zone]| {
                    zones.iter().any(|a| self.zones.iter().any(|b| a.covers(*b) || b.covers(*a)))
                };
                let is_stranger = |peer: &Address, zones: &[Zone]| {
                    !self.neighbours.contains_key(peer) && (self.abuts(zones) || clashes(zones))
                };
                let mut strangers: Vec<Address> = around
                    .iter()
                    .filter(|(peer, zones)| is_stranger(peer, zones))
                    .map(|(peer, _)| *peer)
                    .collect();
                strangers.extend(
                    (self.abuts(&zones) && !self.neighbours.contains_key(&from)).then_some(from),
                );
                let stays = self.abuts(&zones) || clashes(&zones);
                // It goes by zones that this peer no longer has, and would in the end take them.
                let is_misled =
                    around.iter().any(|(peer, zones)| *peer == net.me() && *zones != self.zones);
                strangers.extend((is_misled && !stays).then_some(from));
                // Whoever has what it gave up should speak up before this runs out.
                let before = self.neighbours.remove(&from).filter(|before| before.zones != zones);
                self.orphans.extend(before.map(|before| (before, HEIR_TICKS)));
                if stays {
                    self.neighbours
                        .insert(from, Neighbour { zones, around, silent: 0, is_known: true });
                }
                strangers.into_iter().for_each(|peer| {
                    net.send(peer, Message::Update(self.zones.clone(), [].into()))
                });
            }
        }
    }

    fn tick(&mut self, net: &mut Net<Message>) {
        for (peer, neighbour) in &mut self.neighbours {
            neighbour.silent += 1;
            if neighbour.silent >= SILENT_TICKS {
                net.probe(*peer);
            }
        }
        // Two that border each other may have no neighbour in common, so look two steps away too.
        let around = Vec::from_iter(
            self.neighbours
                .values()
                .flat_map(|neighbour| neighbour.around.iter().map(|(peer, _)| *peer)),
        );
        if let Some(peer) = net.pick(&around).filter(|peer| !self.neighbours.contains_key(peer)) {
            net.send(peer, Message::Ask);
        }
        for (mut orphan, left) in std::mem::take(&mut self.orphans) {
            let heard = self
                .neighbours
                .values()
                .filter(|neighbour| neighbour.silent < SILENT_TICKS && neighbour.is_known);
            for taken in heard.flat_map(|neighbour| &neighbour.zones).chain(&self.zones) {
                orphan.zones = orphan.zones.iter().flat_map(|zone| zone.without(*taken)).collect();
            }
            // What it was last known to have may be out of date, so only what borders us is taken.
            let (near, far): (Vec<Zone>, _) =
                orphan.zones.iter().partition(|zone| self.abuts(&[**zone]));
            if near.is_empty() {
            } else if left > 0 {
                self.orphans.push((orphan, left - 1));
            } else {
                self.take(&near, &orphan.around, net);
                self.orphans.push((Neighbour { zones: far, ..orphan }, 2));
            }
        }
        self.look_for_gaps(net);
        self.announce(net);
    }

    /// A neighbour that answers probes but sends no updates does not have the zone after all.
    fn measured(&mut self, peer: Address, _: Duration, net: &mut Net<Message>) {
        if self.neighbours.get(&peer).is_some_and(|neighbour| neighbour.silent >= 2 * SILENT_TICKS)
        {
            self.failed(peer, net);
        }
    }

    /// The takeover timer: the less volume a neighbour has, the sooner it takes the zones.
    fn failed(&mut self, peer: Address, net: &mut Net<Message>) {
        let Some(dead) = self.neighbours.remove(&peer) else { return };
        let own = (volume(&self.zones), net.me());
        let smaller = dead
            .around
            .iter()
            .filter(|(other, zones)| *other != own.1 && (volume(zones), *other) < own)
            .count();
        self.orphans.push((dead, 1 + 3 * smaller));
    }

    fn neighbours(&self) -> Vec<Address> {
        self.neighbours.keys().copied().collect()
    }

    fn view(&self) -> CanView {
        CanView {
            zones: self.zones.clone(),
            neighbours: self.neighbours.keys().map(|peer| peer.peer()).collect(),
        }
    }

    fn check(settings: &Can, views: &[(PeerId, &CanView)]) -> Check {
        Check::new("zones", checks::zones(settings.dimensions, views))
    }
}
