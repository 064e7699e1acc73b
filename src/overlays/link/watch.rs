//! Learns of deaths by silence, and of distances by timing round trips.
//!
//! Silence is counted in the watcher's own ticks, so a peer that was paused or starved of CPU
//! does not wake up to find everyone dead.

use crate::{Address, PeerId, Time};
use serde::Serialize;
use smallvec::SmallVec;
use std::time::Duration;

/// A heartbeat has been missed, and probing starts.
const PROBE_AFTER: u8 = 2;
/// A round of probes has failed too. Routes avoid the peer.
const SUSPECT_AFTER: u8 = 3;
/// Three rounds have failed. At 20% loss a live peer gets here about once in five million ticks.
const DEAD_AFTER: u8 = 5;

/// A clock reading in microseconds that wraps, which is enough to time a round trip.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Micros(u32);

impl Micros {
    pub fn of(time: Time) -> Self {
        Self((time.as_nanos() / 1000) as u32)
    }
}

struct Watched {
    address: Address,
    /// Ticks since anything came from it, by any way.
    silent: u8,
    /// Ticks since anything came from it directly.
    unheard: u8,
    /// Who last passed on a message from it.
    relay: Option<Address>,
    /// Its last heartbeat's reading less ours on arrival, from which an echo is made.
    offset: Option<u32>,
    least_micros: u32,
    last_micros: u32,
}

#[derive(Default)]
pub(crate) struct Watch {
    /// The numbers of `all`, side by side: every message that comes in is looked up here, and in a
    /// large run each cache line that it touches is a miss.
    numbers: SmallVec<[PeerId; 12]>,
    all: SmallVec<[Watched; 8]>,
}

impl Watch {
    /// Watches exactly these peers from now on.
    pub fn set(&mut self, peers: &[Address]) {
        self.all.retain(|watched| peers.contains(&watched.address));
        self.numbers = self.all.iter().map(|watched| watched.address.peer()).collect();
        for &address in peers {
            if self.find(address).is_none() {
                self.all.push(Watched {
                    address,
                    silent: 0,
                    unheard: 0,
                    relay: None,
                    offset: None,
                    least_micros: u32::MAX,
                    last_micros: 0,
                });
                self.numbers.push(address.peer());
            }
        }
    }

    pub fn is_suspect(&self, peer: Address) -> bool {
        self.find(peer).is_some_and(|watched| watched.silent >= SUSPECT_AFTER)
    }

    pub fn is_dead(&self, peer: Address) -> bool {
        self.find(peer).is_some_and(|watched| watched.silent >= DEAD_AFTER)
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub fn hears_anyone(&self) -> bool {
        self.all.iter().any(|watched| watched.silent < SUSPECT_AFTER)
    }

    /// The least round trip measured, which jitter and queues cannot move.
    pub fn distance(&self, peer: Address) -> Option<Duration> {
        let micros = self.find(peer)?.least_micros;
        (micros != u32::MAX).then(|| Duration::from_micros(micros.into()))
    }

    pub(super) fn longest_round_trip(&self) -> Duration {
        let longest = self.all.iter().map(|watched| watched.last_micros).max();
        Duration::from_micros(longest.unwrap_or(0).into())
    }

    /// Counts a period of silence, and returns the peers to probe.
    pub(super) fn tick(&mut self) -> Vec<Address> {
        for watched in &mut self.all {
            watched.silent = watched.silent.saturating_add(1);
            watched.unheard = watched.unheard.saturating_add(1);
        }
        let quiet = self.all.iter().filter(|w| (PROBE_AFTER..DEAD_AFTER).contains(&w.silent));
        quiet.map(|watched| watched.address).collect()
    }

    pub(super) fn heard(&mut self, from: Address, relay: Option<Address>) {
        if let Some(watched) = self.find_mut(from) {
            watched.silent = 0;
            match relay {
                Some(_) => watched.relay = relay,
                None => watched.unheard = 0,
            }
        }
    }

    pub(super) fn timed(&mut self, from: Address, now: Micros, sent: Micros, echo: Option<Micros>) {
        let Some(watched) = self.find_mut(from) else { return };
        watched.offset = Some(sent.0.wrapping_sub(now.0));
        // Rounding can put the echo of an instant round trip just ahead of the clock.
        if let Some(micros) = echo.map(|echo| (now.0.wrapping_sub(echo.0) as i32).max(0) as u32) {
            watched.last_micros = micros;
            watched.least_micros = watched.least_micros.min(micros);
        }
    }

    /// The peer's last reading, moved on by the time for which we have held it.
    pub(super) fn echo(&self, to: Address, now: Micros) -> Option<Micros> {
        Some(Micros(now.0.wrapping_add(self.find(to)?.offset?)))
    }

    /// The way round, if the peer lives but its direct link does not.
    pub(super) fn detour(&self, to: Address) -> Option<Address> {
        self.find(to).filter(|watched| watched.unheard >= PROBE_AFTER)?.relay
    }

    /// Peers that could pass a message on to `to`.
    pub(super) fn relays(&self, to: Address) -> Vec<Address> {
        let sound = self.all.iter().filter(|w| w.unheard < PROBE_AFTER && w.address != to);
        sound.map(|watched| watched.address).collect()
    }

    fn position(&self, peer: Address) -> Option<usize> {
        let mut numbers = self.numbers.iter().enumerate();
        numbers.position(|(at, number)| *number == peer.peer() && self.all[at].address == peer)
    }

    fn find(&self, peer: Address) -> Option<&Watched> {
        self.position(peer).map(|at| &self.all[at])
    }

    fn find_mut(&mut self, peer: Address) -> Option<&mut Watched> {
        self.position(peer).map(|at| &mut self.all[at])
    }
}
