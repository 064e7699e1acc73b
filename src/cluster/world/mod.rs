//! The driver of one network, under both the library and the scenario player.
//!
//! It starts and ends peers, makes requests, injects faults and watches. It never mends anything.

mod inspection;
mod membership;
mod requests;

pub(crate) use inspection::Shape;

use super::history::{Change, History};
use super::recorder::Recorder;
use super::roster::Roster;
use crate::error::IN_INVARIANT;
use crate::inputs::Latencies;
use crate::judge::{Demands, Judge, Silence};
use crate::limits::{self, within};
use crate::measure::{Phase, Statistics, Totals};
use crate::parallel::cores;
use crate::trace::{Incident, Subject, Trace, TraceFile};
use crate::{
    Address, Clock, Dice, Error, Fault, FaultId, FaultKind, Holding, Overlay, PeerId, Time,
    Vocabulary,
};
use nicecube_actors::engine::{self, Cue, Handling, Happening, Inspection, Network, Observation};
use nicecube_actors::engine::{Model, Options, Panic, Requester, Scope, Stop, Traffic, Usage};
use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

/// Below this, a virtual window holds too few events to pay for a second thread.
const PEERS_WORTH_THREADS: u64 = 5000;
/// Keeps a peer's start, end and restart in order in the history.
const INSTANT: Duration = Duration::from_micros(1);
/// Real clock: the longest that the driver does not look at what has happened.
const REAL_STEP: Duration = Duration::from_millis(10);
const PREFETCHED_AHEAD: usize = 8;

#[derive(Clone)]
pub(crate) struct Setup {
    pub overlay: Overlay,
    pub seed: u64,
    pub clock: Clock,
    pub threads: Option<usize>,
    pub latencies: Latencies,
    pub model: Model,
    /// About how many there will be.
    pub peers: u64,
    pub demands: Demands,
}

/// Who gave an awaited cue.
#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    pub actor: PeerId,
    /// If it sent a message.
    pub receiver: Option<PeerId>,
}

/// A panic in the protocol's code.
#[derive(Clone)]
struct Fatal {
    peer: PeerId,
    at: Time,
    panic: Panic,
    during: String,
}

/// A stream for each kind, so that what only some overlays need moves no choice that all share.
pub(super) struct Choices {
    askers: Dice,
    pub victims: Dice,
    newcomers: Dice,
}

pub(crate) struct World {
    pub overlay: Overlay,
    pub options: Options,
    pub(super) latencies: Latencies,
    pub recorder: Recorder,
    pub(super) dice: Choices,
    pub trace_file: Option<TraceFile>,
    /// The first time that the awaited cue was given, until the player takes it.
    pub sighting: Option<Sighting>,
    network: Network,
    roster: Roster,
    /// The concepts that random peers and queries draw on.
    in_use: Vec<String>,
    panic: OnceCell<Fatal>,
    /// Crashes that are still to come, of peers that may hold keys.
    crashes: BTreeSet<Time>,
    /// Those that have been told to crash, and have not yet said what they held.
    crashing: BTreeSet<Address>,
    /// What is on the disks of lives that have ended, until the next has read it.
    disks: BTreeMap<Address, Vec<Holding>>,
    /// Whether the protocol has ever reported a copy, without which an audit can tell nothing.
    reports_holdings: bool,
}

impl World {
    pub fn start(setup: Setup, history: History) -> Result<Self, Error> {
        let Setup { overlay, seed, clock, threads, latencies, mut model, peers, demands } = setup;
        model.shows_views = !overlay.invariants.is_empty();
        model.follows_requests = latencies.topology.is_some() && overlay.stores_keys();
        let parallel = clock == Clock::Real || peers >= PEERS_WORTH_THREADS;
        let threads = threads.unwrap_or(if parallel { cores().min(8) } else { 1 });
        within("threads", threads, limits::THREADS).map_err(Error::Input)?;
        if let Some((key, cause)) = &overlay.problem {
            return Err(Error::Input(format!("{key}: {cause}")));
        }
        if model.stable_addresses {
            overlay.admits_stable_addresses().map_err(Error::Input)?;
        }
        let options = Options { seed, clock, threads, delays: latencies.delays.clone(), model };
        let draw = |vocabulary: &Arc<dyn Vocabulary>| {
            vocabulary.draw_in_use(&mut Dice::new(seed, "concepts"))
        };
        let in_use = overlay.vocabulary.as_ref().map(draw).unwrap_or_default();
        let mut judge = Judge::new(&overlay, clock, demands);
        if !options.model.clocks.are_perfect() {
            judge.exposure.note(FaultKind::Skew, Time::ZERO..Time::NEVER);
        }
        if options.model.access.is_limited() {
            judge.exposure.queued(options.model.access.queue);
        }
        let mut world = Self {
            in_use,
            network: overlay.protocol.start(options.clone()).map_err(Error::Thread)?,
            recorder: Recorder::new(judge, Statistics::new(&latencies), history, overlay.clone()),
            latencies,
            dice: Choices {
                askers: Dice::new(seed, "askers"),
                victims: Dice::new(seed, "victims"),
                newcomers: Dice::new(seed, "newcomers"),
            },
            trace_file: None,
            sighting: None,
            roster: Roster::default(),
            panic: OnceCell::new(),
            crashes: BTreeSet::new(),
            crashing: BTreeSet::new(),
            disks: BTreeMap::new(),
            reports_holdings: false,
            overlay,
            options,
        };
        if world.overlay.protocol.has_rendezvous() {
            world.arrive(Time::ZERO, PeerId::RENDEZVOUS).map_err(Error::Input)?;
        }
        Ok(world)
    }

    pub fn now(&self) -> Time {
        self.network.now()
    }

    pub fn deadline(&self) -> Duration {
        self.overlay.protocol.deadline()
    }

    pub fn requester(&self) -> Option<Requester> {
        self.network.requester()
    }

    pub fn traffic(&self) -> Traffic {
        self.network.traffic()
    }

    /// The protocol's counters, with the one that only the driver can keep.
    pub fn counts(&self, traffic: &Traffic) -> BTreeMap<String, u64> {
        let mut counts = traffic.counts.to_map();
        if let mistakes @ 1.. = self.recorder.judge.lives.false_evictions {
            *counts.entry("false_evictions".to_owned()).or_default() += mistakes;
        }
        counts
    }

    /// Whether most live peers have yet to join.
    pub fn is_mostly_unjoined(&self) -> bool {
        self.roster.is_mostly_unjoined()
    }

    /// Whether some live peer is not yet among those that requests and newcomers are sent to.
    pub fn awaits_joins(&self) -> bool {
        self.roster.awaits_joins()
    }

    /// From now on, requests and newcomers are sent to peers that had joined before this time.
    pub fn know_joins_until(&mut self, until: Time) {
        self.roster.know_joins_until(until);
    }

    pub fn live(&self) -> Vec<PeerId> {
        self.roster.live(self.now()).map(Address::peer).collect()
    }

    pub fn live_count(&self) -> usize {
        self.roster.live_count()
    }

    pub fn is_live(&self, peer: PeerId) -> bool {
        self.roster.running(peer).is_some()
    }

    pub fn unused_number(&self) -> PeerId {
        self.roster.unused_number()
    }

    pub fn inject(&mut self, fault: &Fault, until: Time) -> Result<FaultId, String> {
        engine::fault_problem(fault).map_or(Ok(()), Err)?;
        engine::fault_messages(fault)
            .iter()
            .try_for_each(|kind| self.overlay.knows_message(kind))?;
        let now = self.now();
        let id = self.network.inject(fault, until);
        let kinds = engine::fault_kinds(fault, self.roster.live(now).map(Address::peer));
        self.recorder.judge.exposure.injected(id, fault, kinds, now..until);
        self.note(Subject::Links(id, fault.clone()), now, until);
        Ok(id)
    }

    /// From now on, a peer that gives this cue is a [`Sighting`].
    pub fn await_cue(&mut self, cue: Option<Cue>) {
        self.network.await_cue(cue);
        self.sighting = None;
    }

    /// Ends one fault of the links, or else all.
    pub fn heal(&mut self, fault: Option<FaultId>) {
        let now = self.now();
        self.recorder.highlights.trace.iter_mut().for_each(|trace| trace.healed(fault, now));
        self.recorder.judge.exposure.healed(fault, now);
        self.network.heal(fault);
    }

    /// From now on. Without a file to stream them into, the messages are kept.
    pub fn trace(&mut self, scope: Scope, file: Option<TraceFile>) {
        self.network.trace(&scope);
        (self.recorder.highlights.trace, self.trace_file) =
            (Some(Trace::new(scope, self.deadline())), file);
    }

    /// Writes the traced messages whose fate is known, or all once the run `is_over`.
    fn stream_trace(&mut self, is_over: bool) {
        if let (Some(trace), Some(file)) =
            (&mut self.recorder.highlights.trace, &mut self.trace_file)
        {
            trace.take(is_over).for_each(|message| file.write(&message));
        }
    }

    fn note(&mut self, subject: Subject, start: Time, end: Time) {
        if let Some(trace) =
            self.recorder.highlights.trace.as_mut().filter(|_| self.trace_file.is_none())
        {
            trace.note(Incident { subject, start, end });
        }
    }

    /// Begins or ends the part of the run that is measured.
    pub fn mark(&mut self) {
        for (peer, usage) in self.inspect::<Usage>(Inspection::Usage, None) {
            self.recorder.statistics.add_usage(peer.peer(), usage);
        }
        let (at, Traffic { bytes, upkeep_bytes, uplinks, downlinks, .. }) =
            (self.now(), self.traffic());
        self.recorder.statistics.mark(Totals {
            at,
            bytes,
            upkeep_bytes,
            uplinks,
            downlinks,
            peers: self.live_count(),
        });
    }

    /// Lets time pass up to `until` at most. It stops on the way after
    /// each crash, to see who still holds what the peer held.
    pub fn advance(&mut self, until: Time, stop: Stop) -> Result<(), Error> {
        loop {
            self.healthy()?;
            let next = match self.options.clock {
                Clock::Virtual => self.crashes.first().map_or(until, |crash| *crash + INSTANT),
                _ => self.now() + REAL_STEP,
            };
            let mut observations = self.network.advance(next.min(until), stop).into_iter();
            while let Some(observation) = observations.next() {
                if let Some(coming) = observations.as_slice().get(PREFETCHED_AHEAD) {
                    self.prefetch(coming);
                }
                self.observe(observation);
            }
            let now = self.now();
            while self.crashes.first().is_some_and(|crash| *crash < now) {
                self.crashes.pop_first();
            }
            let is_unread = |life: &Address| {
                let next = self.roster.entry(life.peer()).filter(|next| next.address != *life);
                next.is_none_or(|next| next.since + REAL_STEP >= now)
            };
            self.disks.retain(|life, _| is_unread(life) && *life != Address::RENDEZVOUS);
            self.look_for_survivors();
            self.stream_trace(false);
            if stop != Stop::OnTime || next >= until {
                return self.healthy();
            }
        }
    }

    /// Takes in what has happened, and lets no virtual time pass.
    pub fn catch_up(&mut self) -> Result<(), Error> {
        self.advance(self.now(), Stop::OnTime)
    }

    /// The first panic, from then on.
    pub fn healthy(&self) -> Result<(), Error> {
        let Some(Fatal { peer, at, panic, during }) = self.panic.get().cloned() else {
            return Ok(());
        };
        let (seed, Panic { message, place }) = (self.options.seed, panic);
        Err(Error::Panicked { peer, seed, message, place, at, during })
    }

    fn panicked(&self, peer: PeerId, at: Time, panic: Panic, during: String) {
        self.panic.get_or_init(|| Fatal { peer, at, panic, during });
    }

    fn prefetch(&self, coming: &Observation) {
        coming.prefetch();
        if let Happening::Finished(id, _) = coming.what {
            self.recorder.prefetch(id);
        }
    }

    fn observe(&mut self, Observation { at, peer, what }: Observation) {
        let Recorder { judge, statistics, history, highlights, .. } = &mut self.recorder;
        match what {
            Happening::Joined => {
                self.roster.joined(peer, at);
                judge.lives.joined(peer, at);
                history.change_ended(Change::Join, peer, at, None);
            }
            Happening::Stopped => self.ended(peer, at, Change::Leave),
            Happening::Crashed(holdings) => {
                let (kept, gone): (Vec<_>, Vec<_>) =
                    holdings.into_iter().partition(|copy| copy.is_on_disk);
                judge.ledger.crashed(at, &gone);
                judge.lives.crashed();
                self.disks.retain(|life, _| life.peer() != peer.peer() || *life >= peer);
                self.disks.entry(peer).and_modify(|disk| *disk = kept);
                self.ended(peer, at, Change::Crash);
            }
            Happening::Panicked(found) => self.panicked(peer.peer(), at, found.0, during(&found.1)),
            Happening::Used(usage) => statistics.add_usage(peer.peer(), *usage),
            Happening::Asked(id, request) => {
                self.record(id, peer.peer(), request, at, Phase::Unmeasured)
            }
            Happening::Started(id, request) => {
                self.record(id, peer.peer(), request, at, Phase::Measured)
            }
            Happening::Recorded(name, value) => {
                statistics.recorded.entry(name).or_default().add(value)
            }
            Happening::Unprompted { id, last_heard, felt } => {
                self.recorder.unprompted(id, peer, &Silence { span: last_heard..at, felt });
            }
            Happening::TakenForDead(other) => {
                let is_stable = self.options.model.stable_addresses;
                let life = if is_stable { judge.lives.life_at(other.peer(), at) } else { other };
                judge.lives.taken_for_dead(life, at, self.overlay.protocol.deadline());
            }
            Happening::Cued(receiver) => {
                self.sighting.get_or_insert(Sighting { actor: peer.peer(), receiver });
            }
            Happening::Shown(shown) => {
                if let Err(panic) = judge.invariants.shown(peer, at, *shown) {
                    self.panicked(peer.peer(), at, panic, IN_INVARIANT.to_owned());
                }
            }
            Happening::NeverBegun(id) => self.recorder.never_began(id),
            Happening::Finished(id, outcome) => self.recorder.ended(id, at, outcome),
            Happening::Delivered { id, hops } => {
                let receiver = (peer, self.roster.concepts(peer.peer()));
                judge.casts.delivered(id, receiver, hops, at, &judge.lives);
                self.recorder.delivered(id, peer.peer(), at);
            }
            Happening::Carried(id, to) => self.recorder.carried(id, peer.peer(), to.peer()),
            Happening::Served(id, to) => statistics.gets.served(id, peer.peer(), to),
            Happening::Sent(sent) => {
                if let Some(trace) = &mut highlights.trace {
                    trace.sent(at, peer.peer(), *sent);
                }
            }
            Happening::Ended(key, fate) => {
                highlights.trace.iter_mut().for_each(|trace| trace.ended(at, key, fate))
            }
            Happening::Answered(..) => {}
        }
    }

    pub fn close_books(&mut self) {
        self.stream_trace(true);
        self.recorder.close(self.network.now());
    }
}

fn during(handling: &Handling) -> String {
    match handling {
        Handling::Method(name) => format!("in `{name}`"),
        Handling::Message { kind, from } => format!("in `receive`, of a `{kind}` from peer {from}"),
        Handling::Request(request) => {
            format!("in `request`, of a {}", crate::words::request(request))
        }
    }
}
