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
    state: State,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// With its place in `running`.
    Live(usize),
    /// It has been told to leave, and still runs.
    Leaving,
    Gone,
}

impl Entry {
    fn is_live(&self) -> bool {
        matches!(self.state, State::Live(_))
    }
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
    /// How many of `running` are not known to have joined.
    unjoined: usize,
    /// If there is one, the joins from this time on are not used yet, and wait in `withheld`.
    known_until: Option<Time>,
    withheld: Vec<(Time, Address)>,
}

impl Roster {
    pub fn entry(&self, peer: PeerId) -> Option<&Entry> {
        self.entries.get(&peer)
    }

    pub fn concepts(&self, peer: PeerId) -> &[String] {
        self.entry(peer).map_or(&[], |entry| &entry.concepts)
    }

    pub fn running(&self, peer: PeerId) -> Option<&Entry> {
        self.entry(peer).filter(|entry| entry.is_live())
    }

    /// A peer that is live, or still leaving.
    pub fn unended(&self, peer: PeerId) -> Option<&Entry> {
        self.entry(peer).filter(|entry| entry.state != State::Gone)
    }

    /// Live peers whose life has begun by `now`, in order.
    pub fn live(&self, now: Time) -> impl Iterator<Item = Address> + '_ {
        let begun =
            self.entries.values().filter(move |entry| entry.is_live() && entry.since <= now);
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

    pub fn is_mostly_unjoined(&self) -> bool {
        self.unjoined * 2 > self.running.len()
    }

    pub fn awaits_joins(&self) -> bool {
        self.unjoined > 0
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
        let state = State::Live(self.running.len());
        self.entries.insert(peer, Entry { address, since, concepts, state });
        if address != Address::RENDEZVOUS {
            self.running.push(Running { address, has_joined: false });
            self.unjoined += 1;
        }
        address
    }

    pub fn joined(&mut self, address: Address, at: Time) {
        if self.known_until.is_some_and(|until| at >= until) {
            self.withheld.push((at, address));
        } else if let Some(&mut Entry { state: State::Live(place), .. }) = self.life(address)
            && address != Address::RENDEZVOUS
            && !self.running[place].has_joined
        {
            (self.running[place].has_joined, self.has_changed) = (true, true);
            self.unjoined -= 1;
        }
    }

    /// From now on it picks askers and contacts by the joins before this time alone, however far the
    /// run has got.
    pub fn know_joins_until(&mut self, until: Time) {
        if self.known_until.replace(until) != Some(until) {
            for (at, address) in std::mem::take(&mut self.withheld) {
                self.joined(address, at);
            }
        }
    }

    pub fn begin_leaving(&mut self, address: Address) {
        self.retire(address, State::Leaving);
    }

    pub fn end(&mut self, address: Address) {
        self.retire(address, State::Gone);
    }

    fn retire(&mut self, address: Address, state: State) {
        let Some(entry) = self.life(address) else { return };
        if let State::Live(place) = std::mem::replace(&mut entry.state, state)
            && address != Address::RENDEZVOUS
        {
            self.unjoined -= usize::from(!self.running.swap_remove(place).has_joined);
            self.has_changed = true;
            let moved = self.running.get(place).copied();
            if let Some(moved) = moved.and_then(|moved| self.life(moved.address)) {
                moved.state = State::Live(place);
            }
        }
    }

    fn life(&mut self, address: Address) -> Option<&mut Entry> {
        self.entries.get_mut(&address.peer()).filter(|entry| entry.address == address)
    }
}
