//! Which peers the driver has started and not yet ended. Peers never see it.

use crate::{Address, Dice, PeerId, Time};
use rand::seq::IndexedRandom;
use std::collections::BTreeMap;

pub(super) struct Entry {
    pub address: Address,
    /// When this life began, or will.
    pub since: Time,
    pub concepts: Vec<String>,
    live: bool,
    /// Its place in `ready`, once it has joined.
    place: Option<usize>,
}

#[derive(Default)]
pub(super) struct Roster {
    /// The latest life of every peer that there has been.
    entries: BTreeMap<PeerId, Entry>,
    ready: Vec<Address>,
    live: usize,
}

impl Roster {
    pub fn entry(&self, peer: PeerId) -> Option<&Entry> {
        self.entries.get(&peer)
    }

    pub fn concepts(&self, peer: PeerId) -> &[String] {
        self.entry(peer).map_or(&[], |entry| &entry.concepts)
    }

    pub fn running(&self, peer: PeerId) -> Option<&Entry> {
        self.entry(peer).filter(|entry| entry.live)
    }

    /// Live peers whose life has begun by `now`, in order.
    pub fn live(&self, now: Time) -> impl Iterator<Item = Address> + '_ {
        let begun = self.entries.values().filter(move |entry| entry.live && entry.since <= now);
        begun.map(|entry| entry.address).filter(|address| *address != Address::RENDEZVOUS)
    }

    pub fn live_count(&self) -> usize {
        self.live - usize::from(self.running(PeerId::RENDEZVOUS).is_some())
    }

    /// Live peers that have joined.
    pub fn ready(&self) -> &[Address] {
        &self.ready
    }

    pub fn has_joined(&self, peer: PeerId) -> bool {
        self.running(peer).is_some_and(|entry| entry.place.is_some())
    }

    pub fn unused_number(&self) -> PeerId {
        let last = self.entries.range(..PeerId::RENDEZVOUS).next_back();
        PeerId(last.map_or(0, |(peer, _)| peer.0 + 1))
    }

    /// The addresses that a user would give a new peer: some that were up at the time.
    pub fn sample(&self, most: usize, now: Time, random: &mut Dice) -> Vec<Address> {
        let mut sample: Vec<Address> = self.ready.choose_multiple(random, most).copied().collect();
        let joining = self.live(now).filter(|address| !self.has_joined(address.peer()));
        sample.extend(joining.take(most - sample.len()));
        sample
    }

    pub fn start(&mut self, peer: PeerId, since: Time, concepts: Vec<String>) -> Address {
        let lives = self.entry(peer).map_or(0, |earlier| earlier.address.incarnation() + 1);
        let address = if peer == PeerId::RENDEZVOUS {
            Address::RENDEZVOUS
        } else {
            Address::new(peer, lives)
        };
        self.entries.insert(peer, Entry { address, since, concepts, live: true, place: None });
        self.live += 1;
        address
    }

    pub fn joined(&mut self, address: Address) {
        if let Some(entry) = self.entries.get_mut(&address.peer())
            && address != Address::RENDEZVOUS
            && (entry.live && entry.address == address && entry.place.is_none())
        {
            entry.place = Some(self.ready.len());
            self.ready.push(address);
        }
    }

    pub fn end(&mut self, address: Address) {
        let entry = self.entries.get_mut(&address.peer());
        let Some(entry) = entry.filter(|entry| entry.live && entry.address == address) else {
            return;
        };
        entry.live = false;
        self.live -= 1;
        if let Some(place) = entry.place.take() {
            self.ready.swap_remove(place);
            if let Some(moved) =
                self.ready.get(place).and_then(|moved| self.entries.get_mut(&moved.peer()))
            {
                moved.place = Some(place);
            }
        }
    }
}
