//! Which peers the driver has started and not yet ended. Peers never see it.

use crate::{Address, Dice, PeerId, Time};
use nicecube_actors::engine::mix;
use rand::RngCore;
use std::collections::BTreeMap;

pub(super) struct Entry {
    pub address: Address,
    /// When this life began, or will.
    pub since: Time,
    pub concepts: Vec<String>,
    live: bool,
    /// Its place in `running`, while it is live.
    place: usize,
}

/// Draws of a running peer, after which those that have joined are listed instead.
const DRAWS: u64 = 16;

#[derive(Clone, Copy)]
struct Running {
    address: Address,
    has_joined: bool,
}

#[derive(Default)]
pub(super) struct Roster {
    /// The latest life of every peer that there has been.
    entries: BTreeMap<PeerId, Entry>,
    /// The live peers, in an order that owes nothing to the overlay.
    running: Vec<Running>,
    has_changed: bool,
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
        self.running.len()
    }

    /// A live peer that has joined. One number picks the same on every overlay, if it has joined there.
    pub fn any_joined(&self, random: u64) -> Option<Address> {
        let pick = |among: &[Running], nth: u64| {
            among.get(mix(random.wrapping_add(nth)) as usize % among.len().max(1)).copied()
        };
        let has_joined = |peer: &Running| peer.has_joined;
        let drawn = (0..DRAWS).filter_map(|nth| pick(&self.running, nth)).find(has_joined);
        let listed = || pick(&Vec::from_iter(self.running.iter().copied().filter(has_joined)), 0);
        drawn.or_else(listed).map(|peer| peer.address)
    }

    /// The live peers that have joined, unless they are the same as at the last call.
    pub fn joined_if_changed(&mut self) -> Option<impl Iterator<Item = PeerId>> {
        let joined = self.running.iter().filter(|peer| peer.has_joined);
        std::mem::take(&mut self.has_changed).then(|| joined.map(|peer| peer.address.peer()))
    }

    pub fn has_joined(&self, peer: PeerId) -> bool {
        self.running(peer)
            .is_some_and(|entry| peer != PeerId::RENDEZVOUS && self.running[entry.place].has_joined)
    }

    pub fn unused_number(&self) -> PeerId {
        let last = self.entries.range(..PeerId::RENDEZVOUS).next_back();
        PeerId(last.map_or(0, |(peer, _)| peer.0 + 1))
    }

    /// The addresses that a user would give a new peer: some that were up at the time.
    pub fn sample(&self, most: usize, now: Time, random: &mut Dice) -> Vec<Address> {
        let mut sample: Vec<Address> = Vec::new();
        let places =
            rand::seq::index::sample(random, self.running.len(), self.running.len().min(2 * most));
        let drawn = Vec::from_iter(places.into_iter().map(|place| self.running[place]));
        let joined = drawn.iter().filter(|peer| peer.has_joined).map(|peer| peer.address);
        // In a crowd of joiners, the draw may have missed the few that are in.
        let any = std::iter::once_with(|| self.any_joined(random.next_u64())).flatten();
        for address in joined.chain(any).chain(self.live(now)) {
            if sample.len() == most {
                break;
            }
            sample.extend((!sample.contains(&address)).then_some(address));
        }
        sample
    }

    pub fn start(&mut self, peer: PeerId, since: Time, concepts: Vec<String>) -> Address {
        let lives = self.entry(peer).map_or(0, |earlier| earlier.address.incarnation() + 1);
        let address = if peer == PeerId::RENDEZVOUS {
            Address::RENDEZVOUS
        } else {
            Address::new(peer, lives)
        };
        let place = self.running.len();
        self.entries.insert(peer, Entry { address, since, concepts, live: true, place });
        self.running.extend(
            (address != Address::RENDEZVOUS).then_some(Running { address, has_joined: false }),
        );
        address
    }

    pub fn joined(&mut self, address: Address) {
        if let Some(entry) = self.life(address).filter(|_| address != Address::RENDEZVOUS) {
            let place = entry.place;
            (self.running[place].has_joined, self.has_changed) = (true, true);
        }
    }

    pub fn end(&mut self, address: Address) {
        let Some(entry) = self.life(address) else { return };
        entry.live = false;
        let place = entry.place;
        if address != Address::RENDEZVOUS {
            self.running.swap_remove(place);
            self.has_changed = true;
            if let Some(moved) =
                self.running.get(place).copied().and_then(|moved| self.life(moved.address))
            {
                moved.place = place;
            }
        }
    }

    fn life(&mut self, address: Address) -> Option<&mut Entry> {
        self.entries.get_mut(&address.peer()).filter(|entry| entry.live && entry.address == address)
    }
}
