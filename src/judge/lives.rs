//! When each life of each peer began and ended. Lives are numbered densely, so that a set of them
//! takes a bit for each, and a few bytes where their numbers are in a row.

use crate::{Address, PeerId, Table, Time};
use roaring::RoaringBitmap;
use std::time::Duration;

pub(super) struct Life {
    began: Time,
    pub joined: Time,
    /// When it crashed or was told to leave.
    pub went: Time,
    stopped: Time,
    /// Until then, whoever takes it for dead joins in a mistake that has been counted.
    mistaken_until: Time,
}

#[derive(Default)]
pub(crate) struct Lives {
    has_any_crashed: bool,
    all: Table<Address, Life>,
    /// Those that have begun and not gone.
    present: RoaringBitmap,
    /// The times that a live peer was taken for dead.
    pub false_evictions: u64,
}

impl Lives {
    pub fn began(&mut self, peer: Address, began: Time) {
        let never = Time::NEVER;
        let life =
            Life { began, joined: never, went: never, stopped: never, mistaken_until: began };
        let (number, _) = self.all.insert_full(peer, life);
        if peer != Address::RENDEZVOUS {
            self.present.insert(number as u32);
        }
    }

    pub fn joined(&mut self, peer: Address, at: Time) {
        self.all.entry(peer).and_modify(|life| life.joined = life.joined.min(at));
    }

    pub fn went(&mut self, peer: Address, at: Time) {
        if let Some((number, _, life)) = self.all.get_full_mut(&peer) {
            life.went = life.went.min(at);
            self.present.remove(number as u32);
        }
    }

    pub fn stopped(&mut self, peer: Address, at: Time) {
        self.went(peer, at);
        self.all.entry(peer).and_modify(|life| life.stopped = life.stopped.min(at));
    }

    /// The last life of a peer that had begun by some time, or else its first.
    pub fn life_at(&self, peer: PeerId, at: Time) -> Address {
        let has_begun = |life: &Address| self.all.get(life).is_some_and(|life| life.began <= at);
        let later = (1..).map(|nth| Address::new(peer, nth)).take_while(has_begun);
        later.last().unwrap_or(Address::new(peer, 0))
    }

    pub fn crashed(&mut self) {
        self.has_any_crashed = true;
    }

    /// Of the peers and the rendezvous point, with its disk or without.
    pub fn has_any_crashed(&self) -> bool {
        self.has_any_crashed
    }

    pub fn has_joined(&self, peer: Address) -> bool {
        self.all.get(&peer).is_some_and(|life| life.joined < Time::NEVER)
    }

    /// Several peers watch each, so all who take it for dead within one `spell` count once.
    pub fn taken_for_dead(&mut self, peer: Address, at: Time, spell: Duration) {
        if let Some(life) = self.all.get_mut(&peer)
            && (life.mistaken_until..life.went).contains(&at)
        {
            life.mistaken_until = at + spell;
            self.false_evictions += 1;
        }
    }

    /// Whether a peer ran at any moment of a span, if only to finish leaving.
    pub fn ran_within(&self, peer: PeerId, start: Time, end: Time) -> bool {
        let mut lives = (0..).map_while(|nth| self.all.get(&Address::new(peer, nth)));
        lives.any(|life| life.began <= end && life.stopped >= start)
    }

    /// Whether any other peer was in the overlay throughout a span.
    pub(super) fn has_company(&self, peer: Address, span: &std::ops::Range<Time>) -> bool {
        let mut others = self.all.iter().filter(|(other, _)| **other != peer);
        others.any(|(_, life)| life.joined <= span.start && life.went > span.end)
    }

    /// Whether one peer at most was in the overlay at some time.
    pub(super) fn was_alone(&self, at: Time) -> bool {
        let peers = self.all.iter().filter(|(address, _)| **address != Address::RENDEZVOUS);
        peers.filter(|(_, life)| (life.joined..life.went).contains(&at)).nth(1).is_none()
    }

    pub(super) fn present(&self) -> &RoaringBitmap {
        &self.present
    }

    pub(super) fn number(&self, peer: Address) -> Option<u32> {
        self.all.get_index_of(&peer).map(|number| number as u32)
    }

    pub(super) fn life(&self, number: u32) -> &Life {
        &self.all[number as usize]
    }

    pub(super) fn peer(&self, number: u32) -> PeerId {
        self.all.keys()[number as usize].peer()
    }
}
