//! A random sample of other peers, for repair only. Links alone do not hold the survivors of a
//! mass crash together.

use super::message::Rumour;
use crate::overlays::common::memory::MaybeAddress;
use crate::{Address, Time};
use nicecube_actors::engine::{mix, prefetch};
use std::time::Duration;

const SIZE: usize = 64;
/// A rumour is passed on for this many heartbeats after its peer was last seen, so the dead drop
/// out of circulation.
const FRESH_HEARTBEATS: u32 = 40;

/// Each address has three adjacent places to try, by a hash that differs from peer to peer.
pub(super) struct Sample {
    salt: u64,
    seen: Box<[Place; SIZE]>,
    heartbeat: Duration,
}

#[derive(Clone, Copy)]
struct Place {
    peer: MaybeAddress,
    /// In heartbeats of the shared time, which keeps a peer small.
    seen: u32,
}

impl Place {
    fn rumour(self, heartbeat: Duration) -> Option<Rumour> {
        Some(Rumour { peer: self.peer.get()?, seen: Time::ZERO + heartbeat * self.seen })
    }
}

impl Sample {
    pub fn new(me: Address, heartbeat: Duration) -> Self {
        Self {
            salt: mix(me.to_bits()),
            seen: Box::new([Place { peer: MaybeAddress::NONE, seen: 0 }; SIZE]),
            heartbeat,
        }
    }

    fn places(&self, peer: Address) -> [usize; 3] {
        let hash = mix(self.salt ^ peer.to_bits());
        [0, 1, 2].map(|step| (hash as usize % SIZE + step) % SIZE)
    }

    pub fn prefetch(&self, peer: Address) {
        let [first, _, last] = self.places(peer);
        prefetch(&self.seen[first]);
        prefetch(&self.seen[last]);
    }

    pub fn prefetch_all(&self) {
        prefetch(&*self.seen);
    }

    /// An entry gives way only when it is stale, or near neighbours would crowd out the rest.
    pub fn hear(&mut self, Rumour { peer, seen }: Rumour, now: Time) {
        let (places, seen, now) = (self.places(peer), self.heartbeats(seen), self.heartbeats(now));
        let place =
            |fits: &dyn Fn(&Place) -> bool| places.into_iter().find(|at| fits(&self.seen[*at]));
        let known = place(&|old| old.peer.get() == Some(peer));
        let stale = || place(&|old| now.saturating_sub(old.seen) > FRESH_HEARTBEATS);
        let free = || place(&|old| old.peer.get().is_none()).or_else(stale);
        if let Some(at) = known.or_else(free).filter(|_| mix(peer.to_bits()) != self.salt)
            && (self.seen[at].peer.get().is_none() || self.seen[at].seen < seen)
        {
            self.seen[at] = Place { peer: peer.into(), seen };
        }
    }

    fn heartbeats(&self, time: Time) -> u32 {
        (time.as_nanos() / self.heartbeat.as_nanos() as u64).try_into().unwrap_or(u32::MAX)
    }

    /// Notes a peer that is known to be alive now.
    pub fn saw(&mut self, peer: Address, now: Time) {
        self.hear(Rumour { peer, seen: now }, now);
    }

    pub fn rumour(&self, random: u64, now: Time) -> Option<Rumour> {
        self.seen[random as usize % SIZE]
            .rumour(self.heartbeat)
            .filter(|rumour| now - rumour.seen < self.heartbeat * FRESH_HEARTBEATS)
    }

    pub fn entries(&self) -> impl Iterator<Item = Rumour> + '_ {
        self.seen.iter().filter_map(|place| place.rumour(self.heartbeat))
    }

    /// The first peer at or after a place, with its own place.
    pub fn next_from(&self, place: usize) -> Option<(usize, Address)> {
        (0..SIZE)
            .map(|step| (place % SIZE + step) % SIZE)
            .find_map(|at| Some((at, self.seen[at].peer.get()?)))
    }
}
