//! Learns of deaths by silence, and of distances by timing round trips.
//!
//! Silence is counted in the detector's own ticks, so a peer that was paused or starved of CPU
//! does not wake up to find everyone dead. Nor does one that hears nothing at all take the rest for
//! dead, if there is a rendezvous point to ask: it is far more likely to be cut off itself.

use super::ranging::{LastHeartbeat, Timestamps};
use super::rest::{Alarm, Beat, Pace, REST_TICKS, Schedule};
use crate::overlays::common::memory::MaybeAddress;
use crate::overlays::common::transport::{DEAD_AFTER_HEARTBEATS, Micros, Silence};
use crate::{Address, PeerId};
use nicecube_actors::engine::prefetch;
use smallvec::SmallVec;
use std::time::Duration;

/// A heartbeat has been missed, and probing starts.
const PROBE_AFTER: u8 = 2;
/// A round of probes has failed too. Routes avoid the peer.
const SUSPECT_AFTER: u8 = PROBE_AFTER + 1;
/// Three rounds have failed. At 20% loss a live peer gets here about once in five million ticks.
const DEAD_AFTER: u8 = DEAD_AFTER_HEARTBEATS;
const _: () = assert!(DEAD_AFTER == PROBE_AFTER + 3);

/// A peer whose own link is full may be the one that drops its neighbours' answers. So it gives a
/// suspect this many times as long, as in Lifeguard (Dadgar, Phillips and Currey, 2018).
const SWAMPED_SLOWDOWN: u8 = 3;

/// As many `false_alarms` as a loss of 10% keeps up with five neighbours.
const LOSSY_FROM: u8 = 32;
const MOST_PREFETCHED: usize = 24;

struct Monitored {
    address: Address,
    /// Ticks since anything came from it, by any way.
    unheard: u8,
    /// Those of them in which it owed a heartbeat.
    silent: u8,
    /// The same, for what came directly.
    silent_directly: u8,
    /// The ticks until its [rest](super::rest) ends. It owes a heartbeat by the last of them.
    excused: u8,
    /// Of this peer's heartbeats to it.
    schedule: Schedule,
    /// Who last passed on a message from it.
    relay: MaybeAddress,
    last_heartbeat: Option<LastHeartbeat>,
    /// The least round trip, or the greatest number if none has been timed.
    distance_micros: u32,
}

impl Monitored {
    fn alarm(&self, now: Micros) -> Option<Alarm> {
        let silence = now.elapsed_since(self.last_heartbeat?.arrived);
        Some(Alarm { suspect: self.address, silent_millis: silence.as_millis() as u32 })
    }

    /// Ends its rest, as if that had ended so many ticks ago.
    fn owes_since(&mut self, ticks: u8) {
        self.excused = 0;
        self.silent = self.silent.max(ticks.min(self.unheard));
        self.silent_directly = self.silent_directly.max(self.silent);
    }
}

#[derive(Default)]
pub(crate) struct FailureDetector {
    /// The numbers of `all`, side by side: every message that comes in is looked up here, and in a
    /// large run each cache line that it touches is a miss.
    numbers: SmallVec<[PeerId; 8]>,
    all: SmallVec<[Monitored; 7]>,
    silence: Silence,
    /// Counts round and round while this peer is swamped.
    swamped_ticks: u8,
    /// Counts the neighbours that were quiet and yet alive, in sixteenths. It loses a quarter in each tick.
    false_alarms: u8,
}

impl FailureDetector {
    /// Monitors exactly these peers from now on.
    pub fn set(&mut self, peers: &[Address]) {
        let (mut is_wanted, known) =
            (SmallVec::<[_; 64]>::from_elem(false, self.all.len()), self.all.len());
        for &address in peers {
            if let Some(at) = self.position(address) {
                is_wanted[at] = true;
            } else {
                is_wanted.push(true);
                self.all.push(Monitored {
                    address,
                    unheard: 0,
                    silent: 0,
                    silent_directly: 0,
                    excused: 0,
                    schedule: Schedule::default(),
                    relay: MaybeAddress::NONE,
                    last_heartbeat: None,
                    distance_micros: u32::MAX,
                });
                self.numbers.push(address.peer());
            }
        }
        if is_wanted[..known].contains(&false) {
            let mut is_wanted = is_wanted.into_iter();
            self.all.retain(|_| is_wanted.next() == Some(true));
            self.numbers = self.all.iter().map(|monitored| monitored.address.peer()).collect();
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

    pub fn has_quiet(&self) -> bool {
        self.all.iter().any(|monitored| monitored.silent >= PROBE_AFTER)
    }

    pub fn is_dead(&self, peer: Address) -> bool {
        self.find(peer).is_some_and(|monitored| monitored.silent >= DEAD_AFTER)
    }

    /// Whether it is a neighbour whose heartbeats come.
    pub(super) fn is_heard(&self, peer: Address) -> bool {
        self.find(peer).is_some_and(|it| it.last_heartbeat.is_some() && it.silent < PROBE_AFTER)
    }

    /// Whether live neighbours often miss a heartbeat. One unanswered message then says little about its receiver.
    pub fn is_lossy(&self) -> bool {
        self.false_alarms >= LOSSY_FROM
    }

    pub fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// How long this peer has heard nothing from anyone, neighbour or not.
    pub fn silence(&self) -> Silence {
        self.silence
    }

    /// The least round trip measured, which jitter and queues cannot move.
    pub fn distance(&self, peer: Address) -> Option<Duration> {
        let micros = self.find(peer)?.distance_micros;
        (micros != u32::MAX).then(|| Duration::from_micros(micros.into()))
    }

    /// Counts a period of silence, and returns the peers to probe.
    pub(super) fn tick(&mut self, has_rendezvous: bool, is_swamped: bool) -> Vec<Address> {
        self.silence.tick();
        self.false_alarms -= self.false_alarms.div_ceil(4);
        if self.all.spilled() && self.all.capacity() > self.all.len() {
            let grown =
                std::mem::replace(&mut self.all, SmallVec::with_capacity(self.numbers.len()));
            self.all.extend(grown);
        }
        self.swamped_ticks =
            if is_swamped { (self.swamped_ticks + 1) % SWAMPED_SLOWDOWN } else { 0 };
        let withholds_judgement =
            self.swamped_ticks > 0 || has_rendezvous && self.silence.connectivity().is_deaf();
        for monitored in &mut self.all {
            monitored.unheard = monitored.unheard.saturating_add(1);
            monitored.excused = monitored.excused.saturating_sub(1);
            if monitored.excused > 0 {
                continue;
            }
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
        if self.silence.heartbeats() >= DEAD_AFTER {
            let spared = self.all.iter_mut().filter(|monitored| monitored.silent < DEAD_AFTER);
            spared.for_each(|monitored| (monitored.silent, monitored.silent_directly) = (0, 0));
        }
        self.silence.heard(from);
        if let Some(monitored) = self.find_mut(from) {
            let was_quiet = monitored.silent >= PROBE_AFTER;
            (monitored.unheard, monitored.silent) = (0, 0);
            match relay {
                Some(relay) => monitored.relay = relay.into(),
                None => monitored.silent_directly = 0,
            }
            self.false_alarms = self.false_alarms.saturating_add(16 * u8::from(was_quiet));
        }
    }

    /// Takes the timestamps of a heartbeat, and returns the round trip if they tell it.
    pub(super) fn timed(
        &mut self,
        from: Address,
        stamps: Timestamps,
        now: Micros,
        heartbeat: Duration,
    ) -> Option<Duration> {
        let monitored = self.find_mut(from)?;
        monitored.excused = if stamps.rests { REST_TICKS } else { 0 };
        let round_trip = stamps.arrive(now, &mut monitored.last_heartbeat, heartbeat)?;
        monitored.distance_micros = monitored.distance_micros.min(round_trip.as_micros() as u32);
        Some(round_trip)
    }

    /// The timestamps for a heartbeat to a peer.
    pub(super) fn timestamps(&self, to: Address, now: Micros, heartbeat: Duration) -> Timestamps {
        Timestamps::new(now, self.find(to).and_then(|it| it.last_heartbeat), heartbeat)
    }

    /// The way round, if the peer lives but its direct link does not.
    pub(super) fn detour(&self, to: Address) -> Option<Address> {
        self.find(to).filter(|monitored| monitored.silent_directly >= PROBE_AFTER)?.relay.get()
    }

    /// A peer that has long been the only way to some other. That is believed sooner when several
    /// links fail at once, which loss alone seldom brings about.
    pub(super) fn bridge(&self) -> Option<Address> {
        let cut = self.all.iter().filter(|m| m.silent_directly >= SUSPECT_AFTER);
        let least = if cut.clone().count() > 1 { SUSPECT_AFTER } else { DEAD_AFTER };
        cut.filter(|m| m.silent_directly >= least && m.silent < SUSPECT_AFTER)
            .find_map(|m| m.relay.get())
    }

    /// Whether what it has missed is more than a lost heartbeat.
    pub(super) fn sees_trouble(&self) -> bool {
        let mut missed = self.all.iter().filter(|it| it.silent_directly >= PROBE_AFTER);
        missed.next().is_some_and(|it| it.silent_directly >= SUSPECT_AFTER)
            || missed.next().is_some()
    }

    /// Whether a heartbeat to a peer is due in this tick. A link rests only once it has been timed.
    pub(super) fn next_beat(&mut self, to: Address, pace: Pace) -> Beat {
        match self.find_mut(to) {
            Some(monitored) => {
                let beat = monitored.schedule.next(pace);
                if monitored.distance_micros == u32::MAX && beat == Beat::SendAndRest {
                    monitored.schedule.wake();
                    return Beat::Send;
                }
                beat
            }
            None => Beat::Send,
        }
    }

    /// This peer is to send a neighbour heartbeats in every tick, for a while.
    pub(super) fn wake(&mut self, to: Address) {
        if let Some(monitored) = self.find_mut(to) {
            monitored.schedule.wake();
        }
    }

    /// Returns whether the neighbour was resting. If so it is to be pinged, and owes an answer by the next tick.
    pub(super) fn end_rest(&mut self, peer: Address) -> bool {
        let resting = self.find_mut(peer).filter(|monitored| monitored.excused > 0);
        resting.map(|monitored| monitored.owes_since(PROBE_AFTER - 1)).is_some()
    }

    pub(super) fn resting(&self) -> Vec<Address> {
        self.all.iter().filter(|it| it.excused > 0).map(|monitored| monitored.address).collect()
    }

    /// One for each suspect that is not yet dead.
    pub(super) fn alarms(&self, now: Micros) -> Vec<Alarm> {
        let suspects =
            self.all.iter().filter(|it| (SUSPECT_AFTER..DEAD_AFTER).contains(&it.silent));
        suspects.filter_map(|suspect| suspect.alarm(now)).collect()
    }

    /// One for a neighbour whose heartbeat is overdue, however little.
    pub(super) fn early_alarm(
        &self,
        peer: Address,
        now: Micros,
        heartbeat: Duration,
    ) -> Option<Alarm> {
        let owing = self.find(peer).filter(|it| it.silent > 0 && it.excused == 0)?;
        owing.alarm(now).filter(|alarm| u128::from(alarm.silent_millis) > heartbeat.as_millis())
    }

    /// Takes a watcher's word that a peer has been silent for so many ticks. This peer still gives it
    /// two rounds of probes. Returns whether the first of those is to go now.
    pub(super) fn alarmed(&mut self, suspect: Address, ticks: u8) -> bool {
        self.find_mut(suspect).is_some_and(|monitored| {
            let was_probed = monitored.silent >= PROBE_AFTER;
            monitored.owes_since(ticks.min(SUSPECT_AFTER));
            !was_probed
        })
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
