//! Chord (Stoica, Morris, Karger, Kaashoek and Balakrishnan, 2001): a ring with fingers.

mod checks;
mod settings;

pub use settings::Chord;

use crate::overlays::common::dht::{Hop, Net, Routing};
use crate::overlays::common::dht::{Id, Ids, named_message};
use crate::{Address, Check, PeerId};
use serde::Serialize;
use std::collections::BTreeMap;
use std::time::Duration;

const FINGERS_PER_TICK: usize = 2;

#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Message {
    /// Routed, for a finger or with none for a joiner's own ID.
    FindSuccessor(Option<u32>),
    /// A joiner is told the sender's successors too, or one death would leave it alone.
    Successor(Option<u32>, Vec<Address>),
    /// "I think that I am your predecessor."
    Notify,
    /// The answer: the sender's predecessor and successors.
    Neighbours(Option<Address>, Vec<Address>),
    /// The leaver's predecessor and successors.
    Leaving(Option<Address>, Vec<Address>),
}
named_message!(Message);

#[derive(Serialize)]
pub(crate) struct ChordView {
    pub id: Id,
    pub predecessor: Option<PeerId>,
    pub successors: Vec<PeerId>,
    pub fingers: Vec<PeerId>,
}

struct Finger {
    address: Address,
    round_trip: Option<Duration>,
}

pub(crate) struct Node {
    ids: Ids,
    me: Address,
    id: Id,
    most_successors: usize,
    is_joined: bool,
    predecessor: Option<Address>,
    successors: Vec<Address>,
    has_proximity: bool,
    /// Finger `i` is the successor of `id + 2^i`. With proximity, it may be any peer before `id + 2^(i+1)`.
    fingers: BTreeMap<u32, Finger>,
    next_finger: u32,
}

impl Node {
    fn distance(&self, peer: Address) -> u64 {
        self.id.up_to(self.ids.of(peer))
    }

    fn fingers(&self) -> impl Iterator<Item = &Address> {
        self.fingers.values().map(|finger| &finger.address)
    }

    /// The finger that a peer could be.
    fn interval_of(&self, peer: Address) -> Option<u32> {
        self.distance(peer).checked_ilog2()
    }

    /// `after` are the successors of `first`, which is the first peer that could be this finger.
    fn fix_finger(
        &mut self,
        finger: u32,
        first: Address,
        mut after: Vec<Address>,
        net: &mut Net<Message>,
    ) {
        let current = self.fingers.get(&finger).map(|known| known.address);
        match current.filter(|it| self.has_proximity && self.interval_of(*it) == Some(finger)) {
            Some(current) => {
                after.push(first);
                after.retain(|peer| *peer != current && self.interval_of(*peer) == Some(finger));
                let rival = net.pick(&after);
                [current].into_iter().chain(rival).for_each(|peer| net.probe(peer));
            }
            None => drop(self.fingers.insert(finger, Finger { address: first, round_trip: None })),
        }
    }

    /// The known peer that is closest before a target, or else the first successor, of those that are usable.
    fn towards(
        &self,
        target: Id,
        progress: &mut u8,
        is_usable: impl Fn(&&Address) -> bool,
    ) -> Option<Address> {
        let known = self.fingers().chain(&self.successors).filter(&is_usable);
        let preceding = known.filter(|peer| self.distance(**peer) < self.id.up_to(target));
        let closest = preceding.max_by_key(|peer| self.distance(**peer));
        *progress = u8::from(closest.is_none());
        closest.or_else(|| self.successors.iter().find(is_usable)).copied()
    }

    fn set_successors(&mut self, mut peers: Vec<Address>, net: &mut Net<Message>) {
        peers.retain(|peer| *peer != self.me);
        peers.sort_by_key(|peer| self.distance(*peer));
        peers.dedup();
        peers.truncate(self.most_successors);
        let before = std::mem::replace(&mut self.successors, peers);
        if let Some(successor) =
            self.successors.first().filter(|first| before.first() != Some(first))
        {
            net.send(*successor, Message::Notify);
            net.probe(*successor);
        }
    }
}

impl Routing for Node {
    type Settings = Chord;
    type Message = Message;
    type View = ChordView;

    fn new(settings: &Chord, ids: Ids, me: Address, is_joined: bool) -> Self {
        let (predecessor, successors, fingers) = Default::default();
        Self {
            ids,
            me,
            id: ids.of(me),
            most_successors: settings.successors,
            has_proximity: settings.proximity,
            is_joined,
            predecessor,
            successors,
            fingers,
            next_finger: 0,
        }
    }

    fn is_joined(&self) -> bool {
        self.is_joined
    }

    fn join(&mut self, contact: Address, net: &mut Net<Message>) {
        net.route(Some(contact), self.id, Message::FindSuccessor(None));
    }

    fn leave(&mut self, net: &mut Net<Message>) {
        for neighbour in self.predecessor.iter().chain(self.successors.first()) {
            net.send(*neighbour, Message::Leaving(self.predecessor, self.successors.clone()));
        }
    }

    /// `progress` is 1 once a peer has taken the receiver for the target's successor.
    fn next_hop(&self, target: Id, progress: &mut u8) -> Hop {
        let Some(&successor) = self.successors.first() else { return Hop::Here };
        let ahead = self.id.up_to(target);
        match self.predecessor {
            Some(predecessor) if ahead == 0 || ahead > self.distance(predecessor) => {
                return Hop::Here;
            }
            Some(predecessor) if *progress == 1 => return Hop::To(predecessor),
            None if *progress == 1 => return Hop::Here,
            _ => {}
        }
        Hop::To(self.towards(target, progress, |_| true).unwrap_or(successor))
    }

    /// A packet that is walking back along the predecessors has no other way.
    fn detour(&self, target: Id, progress: &mut u8, suspects: &[Address]) -> Option<Address> {
        (*progress == 0).then(|| self.towards(target, progress, |peer| !suspects.contains(peer)))?
    }

    fn remoteness(&self, target: Id) -> u128 {
        self.id.up_to(target).into()
    }

    fn receive(&mut self, from: Address, message: Message, net: &mut Net<Message>) {
        match message {
            Message::FindSuccessor(Some(finger)) => {
                let rivals = if self.has_proximity { self.successors.clone() } else { Vec::new() };
                net.send(from, Message::Successor(Some(finger), rivals))
            }
            Message::FindSuccessor(None) => {
                net.send(from, Message::Successor(None, self.successors.clone()))
            }
            Message::Successor(Some(finger), after) => self.fix_finger(finger, from, after, net),
            Message::Successor(None, after) => {
                self.is_joined = true;
                self.set_successors([&self.successors[..], &[from], &after].concat(), net);
            }
            Message::Notify if self.is_joined => {
                let before = self.predecessor;
                if before.is_none_or(|predecessor| self.distance(from) > self.distance(predecessor))
                {
                    self.predecessor = Some(from);
                    before.into_iter().for_each(|old| {
                        net.send(old, Message::Neighbours(Some(from), self.successors.clone()))
                    });
                }
                if self.successors.is_empty() {
                    self.set_successors(vec![from], net);
                }
                net.send(from, Message::Neighbours(self.predecessor, self.successors.clone()));
            }
            Message::Neighbours(between, mut after) if self.successors.first() == Some(&from) => {
                after.extend(between.into_iter().chain([from]));
                self.set_successors(after, net);
            }
            Message::Leaving(predecessor, successors) => {
                if self.predecessor == Some(from) {
                    self.predecessor = predecessor.filter(|peer| *peer != self.me);
                }
                if self.successors.first() == Some(&from) {
                    self.set_successors(successors, net);
                }
                self.failed(from, net);
            }
            Message::Notify | Message::Neighbours(..) => {}
        }
    }

    fn tick(&mut self, net: &mut Net<Message>) {
        self.predecessor.into_iter().for_each(|predecessor| net.probe(predecessor));
        let Some(&successor) = self.successors.first() else { return };
        net.send(successor, Message::Notify);
        net.probe(successor);
        // The fingers below this one would all be the successor.
        let lowest = self.distance(successor).max(1).ilog2();
        self.fingers.retain(|finger, _| *finger >= lowest);
        for _ in 0..FINGERS_PER_TICK {
            self.next_finger =
                self.next_finger.checked_sub(1).filter(|finger| *finger >= lowest).unwrap_or(63);
            let target = Id(self.id.0.wrapping_add(1 << self.next_finger));
            net.route(None, target, Message::FindSuccessor(Some(self.next_finger)));
        }
    }

    fn measured(&mut self, peer: Address, round_trip: Duration, _: &mut Net<Message>) {
        let interval = self.interval_of(peer).filter(|_| self.has_proximity);
        if let Some(finger) = interval.and_then(|interval| self.fingers.get_mut(&interval))
            && (finger.address == peer || finger.round_trip.is_none_or(|known| round_trip < known))
        {
            *finger = Finger { address: peer, round_trip: Some(round_trip) };
        }
    }

    fn failed(&mut self, peer: Address, net: &mut Net<Message>) {
        self.predecessor.take_if(|predecessor| *predecessor == peer);
        self.fingers.retain(|_, finger| finger.address != peer);
        let mut rest: Vec<Address> =
            self.successors.iter().copied().filter(|successor| *successor != peer).collect();
        if rest.is_empty() {
            rest.extend(self.fingers().chain(&self.predecessor));
        }
        self.set_successors(rest, net);
    }

    fn neighbours(&self) -> Vec<Address> {
        let all = self.fingers().chain(&self.successors).chain(&self.predecessor).copied();
        all.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }

    fn view(&self) -> ChordView {
        ChordView {
            id: self.id,
            predecessor: self.predecessor.map(Address::peer),
            successors: self.successors.iter().map(|peer| peer.peer()).collect(),
            fingers: self.fingers().map(|peer| peer.peer()).collect(),
        }
    }

    fn check(_: &Chord, views: &[(PeerId, &ChordView)]) -> Check {
        Check::new("ring", checks::one_ring(views))
    }
}
