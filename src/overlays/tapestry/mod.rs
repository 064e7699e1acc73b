//! Tapestry (Zhao, Huang, Stribling, Rhea, Joseph and Kubiatowicz, 2004) in base 16: prefix
//! routing by proximity, where a missing digit is stood in for by the next that exists.

mod checks;
mod settings;

pub use settings::Tapestry;

use crate::overlays::common::dht::PrefixTable;
use crate::overlays::common::dht::{Hop, Net, Routing};
use crate::overlays::common::dht::{Id, Ids, Radix, named_message};
use crate::{Address, Check, PeerId};
use serde::Serialize;
use std::time::Duration;

const HEXADECIMAL: Radix = Radix(4);
/// Table entries checked in each heartbeat.
const PROBES_PER_TICK: usize = 5;
/// A peer looks for its own ID from elsewhere once in this many heartbeats.
const SELF_SEARCH_TICKS: usize = 4;

#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Message {
    /// Routed to the sender's own ID, and so to its surrogate.
    Join,
    /// Multicast to all that share this many digits with the receiver: that peer fills a hole.
    Newcomer(Address, usize),
    Welcome(Vec<Address>),
    /// Asks for a level of the table.
    Ask(usize),
    Peers(Vec<Address>),
    /// The sender has put the receiver in its table.
    Hello,
    /// Multicast like `Newcomer`: that peer seems to have gone.
    Suspect(Address, usize),
}
named_message!(Message);

#[derive(Serialize)]
pub(crate) struct TapestryView {
    pub id: Id,
    /// The levels and digits that have a peer.
    pub slots: Vec<(usize, usize)>,
    pub table: Vec<PeerId>,
}

pub(crate) struct Node {
    ids: Ids,
    id: Id,
    is_joined: bool,
    table: PrefixTable,
    ticks: usize,
}

impl Node {
    /// A peer that others speak of is believed in only once it has answered.
    fn consider(&self, peers: &[Address], net: &mut Net<Message>) {
        self.table.candidates(peers, net.random()).into_iter().for_each(|peer| net.probe(peer));
    }

    /// The peers of the first slot on the way to a target's surrogate. There are none if that is this peer.
    fn next_slot(&self, target: Id, progress: &mut u8) -> impl Iterator<Item = Address> + '_ {
        let filled = (usize::from(*progress)..self.table.depth()).find_map(|level| {
            let [wanted, own] = [target, self.id].map(|id| HEXADECIMAL.digit(id, level));
            let digits =
                (wanted..wanted + HEXADECIMAL.base()).map(|digit| digit % HEXADECIMAL.base());
            let mut others = digits.take_while(|digit| *digit != own);
            Some((level, others.find(|digit| self.table.nearest(level, *digit).is_some())?))
        });
        *progress = filled.map_or(*progress, |(level, _)| level as u8 + 1);
        filled.into_iter().flat_map(|(level, digit)| self.table.slot(level, digit))
    }

    /// To one peer of each longer prefix, which does the same for its own.
    fn multicast(
        &self,
        shared: usize,
        about: Address,
        message: fn(Address, usize) -> Message,
        net: &mut Net<Message>,
    ) {
        for (level, digit) in self.table.filled().into_iter().filter(|(level, _)| *level >= shared)
        {
            let next = self.table.nearest(level, digit).filter(|next| *next != about);
            next.into_iter().for_each(|next| net.send(next, message(about, level + 1)));
        }
    }
}

impl Routing for Node {
    type Settings = Tapestry;
    type Message = Message;
    type View = TapestryView;

    fn new(settings: &Tapestry, ids: Ids, me: Address, is_joined: bool) -> Self {
        Self {
            ids,
            id: ids.of(me),
            is_joined,
            table: PrefixTable::new(ids, ids.of(me), HEXADECIMAL, settings.neighbours),
            ticks: 0,
        }
    }

    fn is_joined(&self) -> bool {
        self.is_joined
    }

    fn join(&mut self, contact: Address, net: &mut Net<Message>) {
        net.route(Some(contact), self.id, Message::Join);
    }

    /// Those for whom this peer was the only one of its prefix are all in its last level.
    fn leave(&mut self, net: &mut Net<Message>) {
        self.multicast(self.table.depth().saturating_sub(1), net.me(), Message::Suspect, net);
    }

    /// `progress` is the number of digits that have been resolved.
    fn next_hop(&self, target: Id, progress: &mut u8) -> Hop {
        self.next_slot(target, progress).next().map_or(Hop::Here, Hop::To)
    }

    /// By a backup of the same slot.
    fn detour(&self, target: Id, progress: &mut u8, suspects: &[Address]) -> Option<Address> {
        self.next_slot(target, progress).find(|peer| !suspects.contains(peer))
    }

    fn remoteness(&self, target: Id) -> u128 {
        (self.id.0 ^ target.0).into()
    }

    fn receive(&mut self, from: Address, message: Message, net: &mut Net<Message>) {
        match message {
            Message::Join if from == net.me() => {}
            Message::Join => {
                let shared = self.table.shared_digits(self.ids.of(from));
                net.send(from, Message::Welcome(self.table.rows(0..shared + 1).collect()));
                self.receive(from, Message::Newcomer(from, shared), net);
            }
            Message::Newcomer(newcomer, shared) => {
                self.multicast(shared, newcomer, Message::Newcomer, net);
                self.consider(&[newcomer], net);
            }
            Message::Welcome(peers) => {
                // Until they are measured, the surrogate's neighbours stand in as far-away ones.
                for peer in peers.into_iter().chain([from]) {
                    self.table.insert(peer, Duration::MAX);
                    net.probe(peer);
                }
                self.is_joined = true;
            }
            Message::Ask(level) => {
                net.send(from, Message::Peers(self.table.rows(level..level + 1).collect()));
                self.consider(&[from], net);
            }
            Message::Peers(peers) => self.consider(&peers, net),
            Message::Hello => self.consider(&[from], net),
            Message::Suspect(peer, shared) => {
                self.multicast(shared, peer, Message::Suspect, net);
                self.table
                    .peers()
                    .filter(|known| *known == peer)
                    .for_each(|known| net.probe(known));
            }
        }
    }

    fn tick(&mut self, net: &mut Net<Message>) {
        self.ticks += 1;
        let (known, level) = (self.neighbours(), self.ticks % self.table.depth().max(1));
        let due = known.iter().cycle().skip(self.ticks * PROBES_PER_TICK % known.len().max(1));
        due.take(PROBES_PER_TICK).for_each(|peer| net.probe(*peer));
        let sharing = Vec::from_iter(self.table.rows(level..HEXADECIMAL.levels()));
        net.pick(&sharing).into_iter().for_each(|peer| net.send(peer, Message::Ask(level)));
        if let Some(first) =
            net.pick(&known).filter(|_| self.ticks.is_multiple_of(SELF_SEARCH_TICKS))
        {
            net.route(Some(first), self.id, Message::Join);
        }
    }

    fn measured(&mut self, peer: Address, round_trip: Duration, net: &mut Net<Message>) {
        if self.table.insert(peer, round_trip) {
            net.send(peer, Message::Hello);
        }
    }

    fn failed(&mut self, peer: Address, net: &mut Net<Message>) {
        if let Some(level) = self.table.remove(peer) {
            let sharing = Vec::from_iter(self.table.rows(level..HEXADECIMAL.levels()));
            net.pick(&sharing).into_iter().for_each(|other| net.send(other, Message::Ask(level)));
        }
    }

    fn neighbours(&self) -> Vec<Address> {
        self.table.peers().collect()
    }

    fn view(&self) -> TapestryView {
        TapestryView {
            id: self.id,
            slots: self.table.filled(),
            table: self.table.peers().map(Address::peer).collect(),
        }
    }

    fn check(_: &Tapestry, views: &[(PeerId, &TapestryView)]) -> Check {
        Check::new("tables", checks::tables(views))
    }
}
