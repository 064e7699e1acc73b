//! Closing gaps, settling overlaps, and finding other cubes to merge with.

use super::message::{CubeMessage, Find, Mover, Overlap, Port, Vacancy};
use super::neighbours::Neighbours;
use super::sample::Sample;
use super::zone::Zone;
use crate::Address;
use crate::overlays::common::link::LostPeers;
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::Sendable;

/// Ticks of searching in vain, after the links into a subtree have died, before it is empty.
const EMPTY_TICKS: u8 = 3;
/// A quiet peer looks for a duplicate once in this many ticks, and an alert one on every tick.
const PROBE_TICKS: u32 = 8;
const ALERT_TICKS: u8 = 8;
/// Ticks in which those who linked to a vacant zone find the peer that has taken it.
const RELINK_TICKS: u8 = 4;

#[derive(Default)]
pub(super) struct Repairer {
    lost: LostPeers,
    ticks: u32,
    /// Where in the sample the next probe starts.
    turn: usize,
    alert: u8,
}

impl Repairer {
    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.lost.peers().iter().copied()
    }

    pub fn add_lost<M: Sendable>(&mut self, peer: Address, port: &mut Port<M>) {
        self.lost.add(peer, port.random());
    }

    /// A probe through a lost peer has come back, so that peer is in this cube.
    pub fn found(&mut self, peer: Address) {
        self.lost.remove(peer);
    }

    pub fn tick<M: Sendable>(&mut self, own: &mut Neighbours, sample: &Sample, port: &mut Port<M>) {
        let dead: Vec<Address> = own
            .table
            .links()
            .map(|link| link.address)
            .filter(|link| port.detector().is_dead(*link))
            .collect();
        for peer in dead {
            port.count("evictions", 1);
            port.takes_for_dead(peer);
            own.remove(peer);
            self.add_lost(peer, port);
        }
        own.seek_links(port, |_| true);
        self.find_links_through_sample(own, sample, port);
        self.ticks += 1;
        self.alert = self.alert.saturating_sub(1);
        // The fewer links a peer is left with, the likelier it is that others are elsewhere.
        let probes = match (self.alert > 0 || !self.lost.peers().is_empty(), own.table.slots.len())
        {
            (true, 0..=2) => 4,
            _ => usize::from(self.alert > 0 || self.ticks.is_multiple_of(PROBE_TICKS)),
        };
        mark!(
            port,
            "a peer with few links probes several others",
            probes > 1 && sample.entries().count() > 1
        );
        for _ in 0..probes {
            let Some((place, contact)) = sample.next_from(self.turn) else { break };
            self.turn = place + 1;
            probe(own, contact, None, port);
        }
        if let Some(lost) = self.lost.tick() {
            probe(own, lost, Some(lost), port);
        }
        while let Some(zone) = gap(own) {
            port.count("gap_takeovers", 1);
            self.alert = ALERT_TICKS;
            let (home, links) =
                (own.table.space.nearest(zone, own.table.me.home), own.table.links().collect());
            fill(Vacancy { links, ..Vacancy::new(zone, home, None) }, own, port);
        }
    }

    /// Searches for missing links from elsewhere in the cube too. A peer that has lost half its
    /// links turns to its whole sample.
    fn find_links_through_sample<M: Sendable>(
        &self,
        own: &Neighbours,
        sample: &Sample,
        port: &mut Port<M>,
    ) {
        let (me, slots) = (own.table.me, &own.table.slots);
        let empty: Vec<_> = slots.iter().filter(|slot| slot.link.is_none()).collect();
        if 2 * empty.len() >= slots.len() && empty.iter().any(|slot| slot.missing <= 1) {
            sample.entries().for_each(|known| {
                port.send(known.peer, CubeMessage::Introduce { peer: me.address })
            });
        }
        for slot in empty {
            let find = Find::new(me, slot.cell().beside(me.home), port.shared_now());
            sample
                .next_from(port.random() as usize)
                .into_iter()
                .for_each(|(_, contact)| port.send(contact, CubeMessage::Find(Box::new(find))));
        }
    }

    /// Of two peers that overlap, the wider keeps only the half of its zone that the other is not
    /// in. Equal zones are shared out, so two whole cubes merge by each zone splitting once.
    pub fn resolve_overlap<M: Sendable>(
        &mut self,
        Overlap { sender: other, receiver_version }: Overlap,
        own: &mut Neighbours,
        port: &mut Port<M>,
    ) {
        let (me, space) = (own.table.me, own.table.space);
        if receiver_version != me.version || !me.zone.covers(other.zone) {
            return own.meet(other, port);
        }
        let Some(halves) = space.halves(me.zone) else { return };
        let takes_upper = if me.zone == other.zone {
            me.address > other.address
        } else {
            halves[0].covers(other.zone)
        };
        let zone = halves[usize::from(takes_upper)];
        port.count("overlaps", 1);
        self.alert = ALERT_TICKS;
        own.relocate(zone, space.nearest(zone, me.home), &[other], port);
        let overlap = Overlap { sender: own.table.me, receiver_version: other.version };
        port.send(other.address, CubeMessage::Overlap(Box::new(overlap)));
        probe(own, other.address, None, port);
        if me.zone == other.zone {
            own.send_heartbeat(other.address, Some(other.home), port);
        }
    }
}

/// Looks for the cover of this peer's own home, starting elsewhere. Any other is a duplicate.
pub(super) fn probe<M: Sendable>(
    own: &Neighbours,
    contact: Address,
    through: Option<Address>,
    port: &mut Port<M>,
) {
    let asker = own.table.me;
    let find = Find { through, ..Find::new(asker, asker.home, port.shared_now()) };
    port.send(contact, CubeMessage::Find(Box::new(find)));
}

/// The smallest empty subtree that this peer must see to, as the first peer of its sibling.
fn gap(own: &mut Neighbours) -> Option<Zone> {
    let table = &mut own.table;
    table.slots.iter().find(|slot| slot.missing >= EMPTY_TICKS)?;
    let is_empty = |zone: &Zone| {
        table
            .slots
            .iter()
            .filter(|slot| zone.overlaps(slot.cell().zone))
            .all(|slot| slot.missing >= EMPTY_TICKS)
    };
    let led =
        table.space.descent(table.me.zone).filter(|[ours, _]| ours.start == table.me.zone.start);
    let zone = led.map(|[_, other]| other).filter(is_empty).last()?;
    table
        .slots
        .iter_mut()
        .filter(|slot| zone.overlaps(slot.cell().zone))
        .for_each(|slot| slot.missing = 1);
    Some(zone)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Departure {
    ForGood,
    ToAnotherZone,
}

/// Offers this peer's zone to its sibling subtree.
pub(super) fn vacate<M: Sendable>(own: &mut Neighbours, departure: Departure, port: &mut Port<M>) {
    let (me, space) = (own.table.me, own.table.space);
    let Some(sibling) = space.sibling(me.zone) else { return };
    let Some(successor) = own.table.links().find(|link| sibling.covers(link.zone)) else { return };
    let mut movers = own.movers().to_vec();
    if departure == Departure::ToAnotherZone {
        // Its filter climbs one dimension in each heartbeat.
        let ticks_left = space.dimensions(me.zone) as u8 + RELINK_TICKS;
        movers.push(Mover { address: me.address, filter: own.filter(), ticks_left });
    }
    let (links, followers) = (own.table.links().collect(), own.followers().collect());
    let vacancy =
        Vacancy { links, followers, movers, ..Vacancy::new(me.zone, me.home, Some(me.address)) };
    port.send_reliably(successor.address, CubeMessage::Vacancy(Box::new(vacancy)));
}

/// A sibling that is one zone takes the vacant one in. Where the sibling is a whole subtree, one
/// of its deepest peers moves over instead, so that every zone stays a prefix.
pub(super) fn fill<M: Sendable>(mut vacancy: Vacancy, own: &mut Neighbours, port: &mut Port<M>) {
    let (me, space, zone) = (own.table.me, own.table.space, vacancy.zone);
    own.forget(|link| {
        link.zone.overlaps(zone)
            && (Some(link.address) == vacancy.left_by || port.detector().is_suspect(link.address))
    });
    let Some(sibling) = space.sibling(zone).filter(|sibling| sibling.covers(me.zone)) else {
        return;
    };
    if own.table.links().any(|link| link.zone.overlaps(zone)) {
        return;
    }
    if sibling == me.zone {
        port.count("zone_merges", 1);
        own.relocate(
            Zone { start: zone.start.min(me.zone.start), width: zone.width + me.zone.width },
            me.home,
            &[],
            port,
        );
    } else if own.table.sibling_leaf().is_some() {
        port.count("zone_moves", 1);
        vacate(own, Departure::ToAnotherZone, port);
        own.relocate(zone, vacancy.home, &vacancy.links, port);
    } else {
        let below = space.sibling(me.zone).unwrap_or(me.zone);
        let deeper = own.table.links().find(|link| below.covers(link.zone));
        // Each hop searches a narrower subtree, so the route ends. The zones of the peers on it need
        // not get narrower: with a base of three, digit 2 hands on to digit 0, which is as wide.
        if let Some(deeper) = deeper.filter(|_| below.width < vacancy.below) {
            mark!(
                port,
                "a vacancy goes on to a zone that is no narrower",
                deeper.zone.width >= me.zone.width
            );
            vacancy.below = below.width;
            port.send_reliably(deeper.address, CubeMessage::Vacancy(Box::new(vacancy)));
        }
        return;
    }
    own.set_movers([own.movers(), &vacancy.movers].concat());
    for follower in vacancy.followers.into_iter().filter(|follower| *follower != me.address) {
        own.send_heartbeat(follower, None, port);
    }
}
