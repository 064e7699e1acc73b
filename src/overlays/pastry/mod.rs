//! Pastry (Rowstron and Druschel, 2001): prefix routing by proximity, and a leaf set.

mod checks;
mod settings;

pub use settings::Pastry;

use crate::overlays::common::dht::PrefixTable;
use crate::overlays::common::dht::{Hop, Net, Routing};
use crate::overlays::common::dht::{Id, Ids, Radix, named_message};
use crate::{Address, Check, PeerId};
use serde::Serialize;
use std::time::Duration;

/// Peers checked in each heartbeat, besides the two next to this one.
const PROBES_PER_TICK: usize = 3;

#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Message {
    /// Routed to the joiner's own ID. Each peer on the way sends it a row, and the last its leaves.
    Join,
    Welcome(Vec<Address>),
    /// Asks for a row of the table, or with none for the leaf set.
    Ask(Option<usize>),
    Peers(Vec<Address>),
    /// The sender has put the receiver in its state.
    Hello,
    /// That leaf seems to have failed.
    Suspect(Address),
    Leaving,
}
named_message!(Message);

#[derive(Serialize)]
pub(crate) struct PastryView {
    pub id: Id,
    /// In order round the ring, from the one above this peer to the one below it.
    pub leaves: Vec<PeerId>,
    pub table: Vec<PeerId>,
}

pub(crate) struct Node {
    ids: Ids,
    id: Id,
    half: usize,
    is_joined: bool,
    /// In order of the way up to them. The first half lie above this peer, and the last below.
    leaves: Vec<Address>,
    table: PrefixTable,
    turn: usize,
}

impl Node {
    /// Where a peer would go among the leaves, if it belongs there and is not there yet.
    fn leaf_place(&self, peer: Address) -> Option<usize> {
        let up = self.id.up_to(self.ids.of(peer));
        let at = self
            .leaves
            .binary_search_by_key(&up, |leaf| self.id.up_to(self.ids.of(*leaf)))
            .err()?;
        (up != 0 && (at < self.half || self.leaves.len() - at < self.half)).then_some(at)
    }

    fn add_leaf(&mut self, peer: Address) -> bool {
        let Some(at) = self.leaf_place(peer) else { return false };
        self.leaves.insert(at, peer);
        if self.leaves.len() > 2 * self.half {
            self.leaves.remove(self.half);
        }
        true
    }

    /// A peer that others speak of is believed in only once it has answered.
    fn consider(&self, peers: &[Address], net: &mut Net<Message>) {
        let leaves = peers.iter().copied().filter(|peer| self.leaf_place(*peer).is_some());
        leaves.chain(self.table.candidates(peers, net.random())).for_each(|peer| net.probe(peer));
    }

    fn is_among_leaves(&self, target: Id) -> bool {
        let up =
            |index: usize| self.leaves.get(index).map(|leaf| self.id.up_to(self.ids.of(*leaf)));
        let is_full = self.leaves.len() == 2 * self.half;
        !is_full || !(up(self.half - 1)..up(self.half)).contains(&Some(self.id.up_to(target)))
    }

    /// The known peer that is closest to a target, if it is closer than this one. Outside the leaves
    /// it must share as long a prefix too, or a route could loop.
    fn any_closer(&self, target: Id, but: &[Address]) -> Option<Address> {
        // The ID breaks a tie between one peer above and one below.
        let gap = |id: Id| (id.up_to(target).min(target.up_to(id)), id);
        let least = if self.is_among_leaves(target) { 0 } else { self.table.shared_digits(target) };
        let known = self
            .leaves
            .iter()
            .copied()
            .chain(self.table.peers())
            .filter(|peer| !but.contains(peer));
        let allowed = known
            .filter(|peer| self.table.radix.shared_digits(self.ids.of(*peer), target) >= least);
        let closest = allowed.min_by_key(|peer| gap(self.ids.of(*peer)));
        closest.filter(|peer| gap(self.ids.of(*peer)) < gap(self.id))
    }

    fn adjacent(&self) -> impl Iterator<Item = Address> + '_ {
        self.leaves.first().into_iter().chain(self.leaves.last()).copied()
    }
}

impl Routing for Node {
    type Settings = Pastry;
    type Message = Message;
    type View = PastryView;

    fn new(settings: &Pastry, ids: Ids, me: Address, is_joined: bool) -> Self {
        let (id, half) = (ids.of(me), settings.leaf_set / 2);
        Self {
            ids,
            id,
            half,
            is_joined,
            leaves: Vec::new(),
            table: PrefixTable::new(ids, id, Radix(settings.b), 1),
            turn: 0,
        }
    }

    fn is_joined(&self) -> bool {
        self.is_joined
    }

    fn join(&mut self, contact: Address, net: &mut Net<Message>) {
        net.route(Some(contact), self.id, Message::Join);
    }

    fn leave(&mut self, net: &mut Net<Message>) {
        self.neighbours().into_iter().for_each(|peer| net.send(peer, Message::Leaving));
    }

    fn next_hop(&self, target: Id, _: &mut u8) -> Hop {
        let level = self.table.shared_digits(target);
        let by_prefix = self.table.nearest(level, self.table.radix.digit(target, level));
        // Among the leaves, or in the rare case of an empty slot: any peer that is closer.
        let by_prefix = by_prefix.filter(|_| !self.is_among_leaves(target));
        by_prefix.or_else(|| self.any_closer(target, &[])).map_or(Hop::Here, Hop::To)
    }

    fn detour(&self, target: Id, _: &mut u8, suspects: &[Address]) -> Option<Address> {
        self.any_closer(target, suspects)
    }

    /// How far from the target the first hop leads.
    fn remoteness(&self, target: Id) -> u128 {
        let Hop::To(next) = self.next_hop(target, &mut 0) else { return 0 };
        self.ids.of(next).up_to(target).min(target.up_to(self.ids.of(next))).into()
    }

    fn passing(&mut self, joiner: Address, _: &Message, net: &mut Net<Message>) {
        let shared = self.table.shared_digits(self.ids.of(joiner));
        let row = self.table.rows(shared..shared + 1).chain([net.me()]).collect();
        net.send(joiner, Message::Peers(row));
    }

    fn receive(&mut self, from: Address, message: Message, net: &mut Net<Message>) {
        match message {
            Message::Join => net.send(from, Message::Welcome(self.leaves.clone())),
            Message::Welcome(leaves) => {
                self.is_joined = true;
                self.add_leaf(from);
                net.send(from, Message::Hello);
                self.consider(&[leaves, self.table.peers().collect()].concat(), net);
                self.table.peers().for_each(|peer| net.send(peer, Message::Hello));
            }
            Message::Ask(row) => {
                let peers = row.map_or_else(
                    || self.leaves.clone(),
                    |row| self.table.rows(row..row + 1).collect(),
                );
                net.send(from, Message::Peers(peers));
                self.consider(&[from], net);
            }
            Message::Peers(peers) => self.consider(&peers, net),
            Message::Hello => self.consider(&[from], net),
            Message::Suspect(peer) if self.leaves.contains(&peer) => net.probe(peer),
            Message::Suspect(_) => {}
            Message::Leaving => self.failed(from, net),
        }
    }

    fn tick(&mut self, net: &mut Net<Message>) {
        let known = self.neighbours();
        self.adjacent().for_each(|peer| net.probe(peer));
        known
            .iter()
            .cycle()
            .skip(self.turn % known.len().max(1))
            .take(PROBES_PER_TICK)
            .for_each(|peer| net.probe(*peer));
        self.turn += PROBES_PER_TICK;
        let adjacent = Vec::from_iter(self.adjacent());
        net.pick(&adjacent).into_iter().for_each(|leaf| net.send(leaf, Message::Ask(None)));
        if let Some(peer) = net.pick(&known) {
            net.send(peer, Message::Ask(Some(self.table.shared_digits(self.ids.of(peer)))));
        }
    }

    fn measured(&mut self, peer: Address, round_trip: Duration, net: &mut Net<Message>) {
        if (self.add_leaf(peer) | self.table.insert(peer, round_trip)) && self.is_joined {
            net.send(peer, Message::Hello);
        }
    }

    fn failed(&mut self, peer: Address, net: &mut Net<Message>) {
        let was_adjacent = self.adjacent().any(|leaf| leaf == peer);
        if let Some(at) = self.leaves.iter().position(|leaf| *leaf == peer) {
            self.leaves.remove(at);
            // The furthest leaf on that side knows the peer that is to fill the place.
            let furthest = self.leaves.get(if at < self.half {
                self.half.saturating_sub(2)
            } else {
                self.half
            });
            furthest.into_iter().for_each(|leaf| net.send(*leaf, Message::Ask(None)));
        }
        self.leaves
            .iter()
            .filter(|_| was_adjacent)
            .for_each(|leaf| net.send(*leaf, Message::Suspect(peer)));
        if let Some(level) = self.table.remove(peer) {
            let others = Vec::from_iter(self.table.rows(level..self.table.radix.levels()));
            net.pick(&others)
                .into_iter()
                .for_each(|other| net.send(other, Message::Ask(Some(level))));
        }
    }

    fn neighbours(&self) -> Vec<Address> {
        self.table
            .peers()
            .filter(|peer| !self.leaves.contains(peer))
            .chain(self.leaves.iter().copied())
            .collect()
    }

    fn view(&self) -> PastryView {
        let leaves = self.leaves.iter().map(|leaf| leaf.peer()).collect();
        PastryView { id: self.id, leaves, table: self.table.peers().map(Address::peer).collect() }
    }

    fn check(settings: &Pastry, views: &[(PeerId, &PastryView)]) -> Check {
        Check::new("leaf sets", checks::leaf_sets(settings.leaf_set / 2, views))
    }
}
