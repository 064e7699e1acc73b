//! A random sample of other peers, for repair only. Links alone do not hold the survivors of a
//! mass crash together.

use crate::{Address, Time};
use nicecube_actors::engine::mix;
use std::time::Duration;

const SIZE: usize = 64;
/// A rumour is passed on for this many heartbeats after its peer was last seen, so the dead drop
/// out of circulation.
const FRESH_HEARTBEATS: u32 = 40;

/// Each address has one place, by a hash that differs from peer to peer.
pub(super) struct Sample {
    salt: u64,
    seen: Box<[Option<(Address, Time)>; SIZE]>,
    fresh_for: Duration,
}

impl Sample {
    pub fn new(me: Address, heartbeat: Duration) -> Self {
        Self {
            salt: mix(me.to_bits()),
            seen: Box::new([None; SIZE]),
            fresh_for: heartbeat * FRESH_HEARTBEATS,
        }
    }

    /// An entry gives way only when it is stale, or near neighbours would crowd out the rest.
    pub fn hear(&mut self, (peer, seen): (Address, Time), now: Time) {
        let place = &mut self.seen[mix(self.salt ^ peer.to_bits()) as usize % SIZE];
        let is_own = mix(peer.to_bits()) == self.salt;
        if !is_own
            && place.is_none_or(|(old, when)| {
                when < seen && (old == peer || now - when > self.fresh_for)
            })
        {
            *place = Some((peer, seen));
        }
    }

    pub fn rumour(&self, random: u64, now: Time) -> Option<(Address, Time)> {
        self.seen[random as usize % SIZE].filter(|(_, seen)| now - *seen < self.fresh_for)
    }

    pub fn entries(&self) -> impl Iterator<Item = (Address, Time)> + '_ {
        self.seen.iter().flatten().copied()
    }

    pub fn any(&self, random: u64) -> Option<Address> {
        let (before, after) = self.seen.split_at(random as usize % SIZE);
        after.iter().chain(before).flatten().next().map(|(peer, _)| *peer)
    }
}
