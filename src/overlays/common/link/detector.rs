//! Learns of deaths by silence, and of distances by timing round trips.
//!
//! Silence is counted in the detector's own ticks, so a peer that was paused or starved of CPU
//! does not wake up to find everyone dead. Nor does one that hears nothing at all take the rest for
//! dead, if it has witnesses to ask: it is far more likely to be cut off itself.

use crate::{Address, PeerId, Time};
use nicecube_actors::engine::prefetch;
use serde::Serialize;
use smallvec::SmallVec;
use std::time::Duration;

/// A heartbeat has been missed, and probing starts.
const PROBE_AFTER: u8 = 2;
/// A round of probes has failed too. Routes avoid the peer.
const SUSPECT_AFTER: u8 = 3;
/// Three rounds have failed. At 20% loss a live peer gets here about once in five million ticks.
const DEAD_AFTER: u8 = 5;

const MOST_PREFETCHED: usize = 24;

/// A clock reading in microseconds that wraps, which is enough to time a round trip.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Micros(u32);

impl Micros {
    pub fn of(time: Time) -> Self {
        Self((time.as_nanos() / 1000) as u32)
    }
}

struct Monitored {
    address: Address,
    /// Ticks since anything came from it, by any way.
    silent: u8,
    /// Ticks since anything came from it directly.
    silent_directly: u8,
    /// Who last passed on a message from it.
    relay: Option<Address>,
    /// Its last heartbeat's reading less ours on arrival, from which an echo is made.
    offset: Option<u32>,
    least_micros: u32,
    last_micros: u32,
}

#[derive(Default)]
pub(crate) struct FailureDetector {
    /// The numbers of `all`, side by side: every message that comes in is looked up here, and in a
    /// large run each cache line that it touches is a miss.
    numbers: SmallVec<[PeerId; 12]>,
    all: SmallVec<[Monitored; 7]>,
    /// Ticks since any message came.
    deaf: u8,
    /// Ticks since one came from a peer, and not from the rendezvous point.
    alone: u8,
}

impl FailureDetector {
    /// Monitors exactly these peers from now on.
    pub fn set(&mut self, peers: &[Address]) {
        self.all.retain(|monitored| peers.contains(&monitored.address));
        self.numbers.clear();
        self.numbers.extend(self.all.iter().map(|monitored| monitored.address.peer()));
        for &address in peers {
            if self.find(address).is_none() {
                self.all.push(Monitored {
                    address,
                    silent: 0,
                    silent_directly: 0,
                    relay: None,
                    offset: None,
                    least_micros: u32::MAX,
                    last_micros: 0,
                });
                self.numbers.push(address.peer());
            }
        }
    }

    pub(super) fn prefetch(&self) {
        if self.all.spilled() {
            prefetch(&*self.numbers);
            prefetch(&self.all[..self.all.len().min(MOST_PREFETCHED)]);
        }
    }

    /// Whether it has missed a heartbeat, and not answered the probes yet.
    pub fn is_quiet(&self, peer: Address) -> bool {
        self.find(peer).is_some_and(|monitored| monitored.silent >= PROBE_AFTER)
    }

    pub fn is_suspect(&self, peer: Address) -> bool {
        self.find(peer).is_some_and(|monitored| monitored.silent >= SUSPECT_AFTER)
    }

    pub fn has_suspects(&self) -> bool {
        self.all.iter().any(|monitored| monitored.silent >= SUSPECT_AFTER)
    }

    pub fn is_dead(&self, peer: Address) -> bool {
        self.find(peer).is_some_and(|monitored| monitored.silent >= DEAD_AFTER)
    }

    /// Whether it is a neighbour whose heartbeats come.
    pub(super) fn is_heard(&self, peer: Address) -> bool {
        self.find(peer).is_some_and(|it| it.offset.is_some() && it.silent < PROBE_AFTER)
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// Whether a message from any peer has come lately.
    pub fn hears_anyone(&self) -> bool {
        self.alone < SUSPECT_AFTER
    }

    /// Whether no peer has been heard lately, and nothing at all for a heartbeat.
    pub fn is_cut_off(&self) -> bool {
        !self.hears_anyone() && self.deaf_ticks() > 0
    }

    /// The whole heartbeats that have passed without any message.
    pub fn deaf_ticks(&self) -> u8 {
        self.deaf.saturating_sub(1)
    }

    pub(super) fn needs_witness(&self) -> bool {
        self.alone >= PROBE_AFTER
    }

    /// The least round trip measured, which jitter and queues cannot move.
    pub fn distance(&self, peer: Address) -> Option<Duration> {
        let micros = self.find(peer)?.least_micros;
        (micros != u32::MAX).then(|| Duration::from_micros(micros.into()))
    }

    pub(super) fn longest_round_trip(&self) -> Duration {
        let longest = self.all.iter().map(|monitored| monitored.last_micros).max();
        Duration::from_micros(longest.unwrap_or(0).into())
    }

    /// The most by which a neighbour's last round trip exceeded its least.
    pub(super) fn longest_queueing(&self) -> Duration {
        let extra = self.all.iter().map(|it| it.last_micros.saturating_sub(it.least_micros));
        Duration::from_micros(extra.max().unwrap_or(0).into())
    }

    /// The lower median of the last round trips, which one slow peer does not move.
    pub(super) fn typical_round_trip(&self) -> Option<Duration> {
        let measured = self.all.iter().filter(|monitored| monitored.least_micros != u32::MAX);
        let mut all: SmallVec<[u32; 16]> =
            measured.map(|monitored| monitored.last_micros).collect();
        all.sort_unstable();
        all.get(all.len().saturating_sub(1) / 2)
            .map(|micros| Duration::from_micros((*micros).into()))
    }

    /// Counts a period of silence, and returns the peers to probe.
    pub(super) fn tick(&mut self, has_witnesses: bool) -> Vec<Address> {
        (self.deaf, self.alone) = (self.deaf.saturating_add(1), self.alone.saturating_add(1));
        if self.all.spilled() && self.all.capacity() > self.all.len() {
            let grown =
                std::mem::replace(&mut self.all, SmallVec::with_capacity(self.numbers.len()));
            self.all.extend(grown);
        }
        let withholds_judgement = has_witnesses && self.deaf_ticks() > 0;
        for monitored in &mut self.all {
            if !withholds_judgement || monitored.silent < SUSPECT_AFTER {
                monitored.silent = monitored.silent.saturating_add(1);
            }
            monitored.silent_directly = monitored.silent_directly.saturating_add(1);
        }
        let quiet = self.all.iter().filter(|w| (PROBE_AFTER..DEAD_AFTER).contains(&w.silent));
        quiet.map(|monitored| monitored.address).collect()
    }

    pub(super) fn heard(&mut self, from: Address, relay: Option<Address>) {
        // When the links come back, every neighbour has a heartbeat in which to be heard too.
        if std::mem::take(&mut self.deaf) > DEAD_AFTER {
            let spared = self.all.iter_mut().filter(|monitored| monitored.silent < DEAD_AFTER);
            spared.for_each(|monitored| (monitored.silent, monitored.silent_directly) = (0, 0));
        }
        if from != Address::RENDEZVOUS {
            self.alone = 0;
        }
        if let Some(monitored) = self.find_mut(from) {
            monitored.silent = 0;
            match relay {
                Some(_) => monitored.relay = relay,
                None => monitored.silent_directly = 0,
            }
        }
    }

    /// Returns the round trip, if the heartbeat tells it.
    pub(super) fn timed(
        &mut self,
        from: Address,
        now: Micros,
        sent: Micros,
        echo: Option<Micros>,
    ) -> Option<Duration> {
        let monitored = self.find_mut(from)?;
        monitored.offset = Some(sent.0.wrapping_sub(now.0));
        // Rounding can put the echo of an instant round trip just ahead of the clock.
        let micros = (now.0.wrapping_sub(echo?.0) as i32).max(0) as u32;
        monitored.last_micros = micros;
        monitored.least_micros = monitored.least_micros.min(micros);
        Some(Duration::from_micros(micros.into()))
    }

    /// The peer's last reading, moved on by the time for which we have held it.
    pub(super) fn echo(&self, to: Address, now: Micros) -> Option<Micros> {
        Some(Micros(now.0.wrapping_add(self.find(to)?.offset?)))
    }

    /// The way round, if the peer lives but its direct link does not.
    pub(super) fn detour(&self, to: Address) -> Option<Address> {
        self.find(to).filter(|monitored| monitored.silent_directly >= PROBE_AFTER)?.relay
    }

    /// A peer that has long been the only way to some other. That is believed sooner when several
    /// links fail at once, which loss alone seldom brings about.
    pub(super) fn bridge(&self) -> Option<Address> {
        let cut = self.all.iter().filter(|m| m.silent_directly >= SUSPECT_AFTER);
        let least = if cut.clone().count() > 1 { SUSPECT_AFTER } else { DEAD_AFTER };
        cut.filter(|m| m.silent_directly >= least && m.silent < SUSPECT_AFTER).find_map(|m| m.relay)
    }

    pub(super) fn monitored(&self) -> impl Iterator<Item = Address> + '_ {
        self.all.iter().map(|monitored| monitored.address)
    }

    /// Peers that could pass a message on to `to`.
    pub(super) fn relays(&self, to: Address) -> Vec<Address> {
        let live = self.all.iter().filter(|w| w.silent_directly < PROBE_AFTER && w.address != to);
        live.map(|monitored| monitored.address).collect()
    }

    fn position(&self, peer: Address) -> Option<usize> {
        let mut numbers = self.numbers.iter().enumerate();
        numbers.position(|(at, number)| *number == peer.peer() && self.all[at].address == peer)
    }

    fn find(&self, peer: Address) -> Option<&Monitored> {
        self.position(peer).map(|at| &self.all[at])
    }

    fn find_mut(&mut self, peer: Address) -> Option<&mut Monitored> {
        self.position(peer).map(|at| &mut self.all[at])
    }
}
