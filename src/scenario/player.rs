//! Plays a plan on a world: arrivals, churn, events and requests, then the final reads and checks.

use super::Plan;
use super::event::{Action, Peers};
use super::workload::{Pace, Workload};
use crate::cluster::{History, Phase, World};
use crate::overlay::{Op, Views};
use crate::report::{Film, Mark, Measured};
use crate::{Check, Clock, Error, Fault, Newcomer, PeerId, Report, Request, Time};
use nicecube_actors::engine::{Random, stream};
use rand::Rng;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// Times in a run at which figures are sampled. Every fourth is also an audit of the copies.
const SAMPLES: u32 = 120;
const SAMPLES_PER_AUDIT: u32 = 4;
/// Final reads under way at once.
const READ_BATCH: usize = 2000;
/// Random queries that are held against brute force after settling.
const FINAL_QUERIES: usize = 20;
/// Real clock: how far the player may fall behind its rate before it sheds requests itself.
const MOST_BEHIND: Duration = Duration::from_millis(250);
const MOST_WARNINGS: usize = 20;

/// Follows a run as it goes.
pub(crate) trait Attendant {
    /// Returns whether to go on.
    fn progress(&mut self, _now: Time, _phase: &'static str) -> bool {
        true
    }
}

impl Attendant for () {}

/// A run that is over.
pub(crate) struct Played {
    pub report: Report,
    pub views: Box<dyn Views>,
    pub film: Film,
    pub history: Option<History>,
    pub was_interrupted: bool,
}

enum Cue {
    /// The nth of the first peers.
    Arrive(usize),
    /// The nth change of the trace.
    Replay(usize),
    Churn(PeerId),
    Return(PeerId),
    FirstPut(u64),
    Request(u64),
    Event(usize),
    Sample(u32),
    Phase(usize),
}

impl Cue {
    /// These need the world to be at their time. The rest are sent ahead, which saves a round
    /// trip to the threads for each.
    fn is_exact(&self) -> bool {
        matches!(self, Self::Event(_) | Self::Sample(_) | Self::Phase(_))
    }
}

struct Player<'p> {
    plan: &'p Plan,
    world: World,
    random: Random,
    /// By time, then in the order in which they were added.
    agenda: BTreeMap<(Time, u64), Cue>,
    cues: u64,
    /// Above every number that the scenario uses.
    next_peer: u32,
    phase: usize,
    measured: Measured,
    film: Film,
    warnings: Vec<String>,
}

impl Plan {
    /// With a history to write, it also takes the pictures for the page.
    pub fn play(
        &self,
        history: Option<History>,
        attendant: &mut dyn Attendant,
    ) -> Result<Played, Error> {
        #[expect(clippy::disallowed_methods, reason = "the report says how long the run took")]
        let began = Instant::now();
        let film = Film::new(self.phases, history.is_some());
        let mut player = Player::new(self, World::start(self.setup.clone(), history)?, film);
        let ending = player.run(attendant);
        let Player { mut world, mut film, measured, warnings, .. } = player;
        let was_interrupted = matches!(ending, Ok(false));
        let unended = world.recorder.under_way();
        world.close_books();
        let views = world.views();
        let mut checks =
            if matches!(ending, Ok(true)) { world.checks(&*views) } else { world.safety_checks() };
        checks.extend(match ending {
            Ok(true) if unended == 0 => None,
            Ok(true) => {
                Some(Check::new("deadlines", Err(format!("{unended} requests never ended"))))
            }
            Ok(false) => Some(Check::new("finished", Err("the run was interrupted".to_owned()))),
            Err(panic) => Some(Check::new("no panic", Err(panic.to_string()))),
        });
        let mut report = Report::new(&world, &*views, &measured, checks, began.elapsed());
        (report.inputs, report.warnings) = (self.inputs, warnings);
        film.finish(&mut world, &*views);
        Ok(Played { report, views, film, history: world.recorder.history.take(), was_interrupted })
    }
}

impl<'p> Player<'p> {
    fn new(plan: &'p Plan, world: World, film: Film) -> Self {
        let joiners = plan.events.iter().filter_map(|(.., action)| match action {
            Action::Join(peer, _) => Some(*peer),
            _ => None,
        });
        let traced = plan.replay.changes.iter().map(|(_, peer, _)| *peer);
        let highest = joiners.chain(traced).chain(plan.replay.first.iter().copied()).max();
        Self {
            plan,
            world,
            random: stream(plan.setup.seed, "player", 0),
            agenda: BTreeMap::new(),
            cues: 0,
            next_peer: highest.map_or(0, |peer| peer.0 + 1),
            phase: 0,
            measured: Measured::default(),
            film,
            warnings: plan.warnings.clone(),
        }
    }

    /// Returns whether it got to the end.
    fn run(&mut self, attendant: &mut dyn Attendant) -> Result<bool, Error> {
        let (plan, end) = (self.plan, self.plan.length());
        for fault in &plan.standing_faults {
            self.world.inject(fault, plan.phases[1]).map_err(Error::Input)?;
        }
        [Cue::Arrive(0), Cue::Replay(0), Cue::FirstPut(0), Cue::Request(0), Cue::Sample(1)]
            .into_iter()
            .for_each(|cue| self.next(cue));
        (0..plan.events.len()).for_each(|index| self.add(plan.events[index].0, Cue::Event(index)));
        (0..2).for_each(|phase| self.add(plan.phases[phase], Cue::Phase(phase + 1)));

        let slice = Duration::from_millis(if plan.setup.clock == Clock::Real { 5 } else { 500 });
        let mut now = Time::ZERO;
        loop {
            let mut horizon = end.min(now + slice);
            while let Some(entry) =
                self.agenda.first_entry().filter(|entry| entry.key().0 <= horizon)
            {
                let at = entry.key().0;
                if at > now && entry.get().is_exact() {
                    horizon = at;
                    break;
                }
                let cue = entry.remove();
                self.follow(at, cue);
            }
            if now == end {
                break;
            }
            self.advance(horizon)?;
            now = horizon;
            if !attendant.progress(now, ["warming up", "running", "settling"][self.phase]) {
                return Ok(false);
            }
        }
        attendant.progress(now, "checking");
        self.finish()?;
        Ok(true)
    }

    fn advance(&mut self, until: Time) -> Result<(), Error> {
        if let Some(workload @ Workload { pace: Pace::InFlight(wanted), .. }) = &self.plan.workload
        {
            while self.phase == 1 && self.world.now() < until {
                let now = self.world.now();
                (self.world.recorder.under_way()..*wanted)
                    .for_each(|_| self.random_request(now, workload));
                self.world.advance(until, true)?;
            }
        }
        self.world.advance(until, false)
    }

    fn add(&mut self, at: Time, cue: Cue) {
        self.cues += 1;
        self.agenda.insert((at, self.cues), cue);
    }

    /// Adds a cue of a series, unless the series is over.
    fn next(&mut self, cue: Cue) {
        let (plan, [measured, calm, end]) = (self.plan, self.plan.phases);
        // Whole microseconds of a share of the time up to `to`.
        let part = |to: Time, share: f64| {
            Time::ZERO + Duration::from_micros((to.as_secs_f64() * share * 1e6) as u64)
        };
        let (first, keys) =
            (plan.replay.first.len(), plan.workload.as_ref().map_or(0, |workload| workload.keys));
        let at = match (&cue, plan.workload.as_ref().map(|workload| workload.pace)) {
            (&Cue::Arrive(nth), _) if nth < first => {
                part(measured, 0.5 * nth as f64 / first as f64)
            }
            (&Cue::Replay(nth), _) if nth < plan.replay.changes.len() => plan.replay.changes[nth].0,
            (&Cue::FirstPut(nth), _) if nth < keys => {
                part(measured, 0.7 + 0.2 * nth as f64 / keys as f64)
            }
            (&Cue::Request(nth), Some(Pace::PerSecond(rate)))
                if (nth as f64 + 0.5) < rate * (calm - measured).as_secs_f64() =>
            {
                measured + Duration::from_secs_f64((nth as f64 + 0.5) / rate)
            }
            (&Cue::Sample(nth), _) if nth <= SAMPLES => {
                Time::ZERO + (end - Time::ZERO) * nth / SAMPLES
            }
            _ => return,
        };
        self.add(at, cue);
    }

    fn follow(&mut self, at: Time, cue: Cue) {
        let plan = self.plan;
        // A peer that an event has already started or ended is left as it is.
        match cue {
            Cue::Arrive(nth) => {
                let _ = self.join(at, plan.replay.first[nth], &Newcomer::default());
                self.next(Cue::Arrive(nth + 1));
            }
            Cue::Replay(nth) => {
                let (_, peer, comes) = plan.replay.changes[nth];
                let _ = if comes {
                    self.join(at, peer, &Newcomer::default())
                } else {
                    self.depart(at, peer)
                };
                self.next(Cue::Replay(nth + 1));
            }
            Cue::Churn(peer) => {
                if self.depart(at, peer).is_ok() {
                    self.next_peer += 1;
                    let _ = self.join(at, PeerId(self.next_peer - 1), &Newcomer::default());
                }
            }
            Cue::Return(peer) => drop(self.world.join(at, peer, &Newcomer::default())),
            Cue::FirstPut(nth) => {
                self.request_anywhere(at, Workload::put(nth, &self.world), Phase::Unmeasured);
                self.next(Cue::FirstPut(nth + 1));
            }
            Cue::Request(nth) => self.paced_request(at, nth),
            Cue::Event(index) => self.event(index),
            Cue::Sample(nth) => {
                self.film.sample(at, &mut self.world);
                if nth.is_multiple_of(SAMPLES_PER_AUDIT) {
                    self.world.audit();
                }
                self.next(Cue::Sample(nth + 1));
            }
            Cue::Phase(phase) => {
                self.phase = phase;
                self.measured.mark(phase == 1, &self.world);
            }
        }
    }

    fn join(&mut self, at: Time, peer: PeerId, newcomer: &Newcomer) -> Result<(), String> {
        self.world.join(at, peer, newcomer)?;
        let [measured, calm, _] = self.plan.phases;
        let goes = self
            .plan
            .lifetimes
            .map(|lifetimes| at.max(measured) + lifetimes.draw(&mut self.random));
        if let Some(goes) = goes.filter(|goes| *goes < calm) {
            self.add(goes, Cue::Churn(peer));
        }
        Ok(())
    }

    fn depart(&mut self, at: Time, peer: PeerId) -> Result<(), String> {
        if self.random.random_bool(self.plan.graceful) {
            self.world.leave(at, peer)
        } else {
            self.world.crash(at, peer)
        }
    }

    fn paced_request(&mut self, at: Time, nth: u64) {
        let Some(workload @ Workload { pace: Pace::PerSecond(rate), .. }) = &self.plan.workload
        else {
            return;
        };
        let behind = if nth.is_multiple_of(64) { self.world.now() - at } else { Duration::ZERO };
        if behind <= MOST_BEHIND {
            self.random_request(at, workload);
            return self.next(Cue::Request(nth + 1));
        }
        let missed = (behind.min(self.plan.phases[1] - at).as_secs_f64() * rate) as u64 + 1;
        self.world.recorder.statistics.shed(workload.draw_op(&mut self.random), missed);
        self.next(Cue::Request(nth + missed));
    }

    fn random_request(&mut self, at: Time, workload: &Workload) {
        let request = workload.draw(&self.world, &mut self.random);
        self.request_anywhere(at, request, Phase::Measured);
    }

    fn request_anywhere(&mut self, at: Time, request: Request, phase: Phase) {
        const NOBODY: &str =
            "some requests were never made, because no peer had joined; they count as failed";
        if let Some(peer) = self.world.random_peer() {
            return self
                .world
                .request(at, peer, request, phase)
                .expect("a peer that has joined is running");
        }
        if phase == Phase::Measured {
            self.world.recorder.statistics.shed(Op::of(&request), 1);
            self.warnings
                .extend(self.warnings.iter().all(|said| said != NOBODY).then(|| NOBODY.to_owned()));
        }
    }

    fn event(&mut self, index: usize) {
        let (at, verb, action) = &self.plan.events[index];
        let (at, [measured, calm, _]) = (*at, self.plan.phases);
        let until = |span: &Duration| calm.min(at + *span);
        let mut outcomes = Vec::new();
        let mut end = at;
        match action {
            Action::Join(peer, newcomer) => {
                let absent = newcomer.via.filter(|via| !self.world.is_live(*via));
                outcomes.extend(
                    absent.map(|via| Err(format!("peer {via}, its `via`, is not running"))),
                );
                outcomes.push(self.join(at, *peer, newcomer));
            }
            Action::Leave(peers) => {
                self.each(peers, &mut outcomes, |player, peer| player.world.leave(at, peer))
            }
            Action::Crash(peers) => {
                self.each(peers, &mut outcomes, |player, peer| player.world.crash(at, peer))
            }
            Action::Restart(peers, down) => {
                end = until(down);
                self.each(peers, &mut outcomes, |player, peer| {
                    player.world.crash(at, peer)?;
                    player.add(end.max(at + Duration::from_millis(20)), Cue::Return(peer));
                    Ok(())
                });
            }
            Action::Pause(peers, span) => {
                end = until(span);
                self.each(peers, &mut outcomes, |player, peer| player.world.pause(at, peer, end));
            }
            Action::Partition { side, one_way, lasts } => {
                let side = self.resolve(side, &mut outcomes);
                let fault =
                    if *one_way { Fault::one_way_partition(side) } else { Fault::partition(side) };
                end = until(lasts);
                outcomes.push(self.world.inject(&fault, end));
            }
            Action::Links(fault, peers, lasts) => {
                let peers = peers.as_ref().map(|peers| self.resolve(peers, &mut outcomes));
                end = until(lasts);
                outcomes.push(
                    self.world.inject(&peers.into_iter().fold(fault.clone(), Fault::at), end),
                );
            }
            Action::Request(peer, request) => {
                let phase = if (measured..calm).contains(&at) {
                    Phase::Measured
                } else {
                    Phase::Unmeasured
                };
                outcomes.push(self.world.request(at, *peer, request.clone(), phase));
            }
        }
        if verb.is_fault() {
            self.film.marks.push(Mark { start: at, end, verb: *verb });
        }
        let room = MOST_WARNINGS.saturating_sub(self.warnings.len());
        let warn = |why| format!("the {verb} at {:.1} s: {why}", at.as_secs_f64());
        self.warnings.extend(outcomes.into_iter().filter_map(Result::err).take(room).map(warn));
    }

    fn each(
        &mut self,
        peers: &Peers,
        outcomes: &mut Vec<Result<(), String>>,
        mut act: impl FnMut(&mut Self, PeerId) -> Result<(), String>,
    ) {
        for peer in self.resolve(peers, outcomes).into_iter().collect::<Vec<_>>() {
            if self.world.is_live(peer) {
                outcomes.push(act(self, peer));
            }
        }
    }

    /// A listed peer that is gone gets a warning, but stays listed: a link fault holds for it if
    /// it comes back.
    fn resolve(&mut self, peers: &Peers, outcomes: &mut Vec<Result<(), String>>) -> Vec<PeerId> {
        let found = match peers {
            Peers::Listed(listed) => listed.clone(),
            Peers::Group(group) => self.world.select(*group).unwrap_or_default(),
        };
        let gone = found.iter().filter(|peer| !self.world.is_live(**peer));
        outcomes.extend(gone.map(|peer| Err(format!("peer {peer} is not running"))));
        outcomes.extend(found.is_empty().then(|| Err("it found no peers to act on".to_owned())));
        found
    }

    /// Reads every key that was ever written, and broadcasts once where broadcasts matter.
    fn finish(&mut self) -> Result<(), Error> {
        self.drain()?;
        let keys = self.world.recorder.ledger.keys();
        for batch in keys.chunks(READ_BATCH) {
            for key in batch {
                self.request_anywhere(self.world.now(), Request::Get(key.clone()), Phase::Final);
            }
            self.drain()?;
        }
        for _ in 0..FINAL_QUERIES {
            if let Some(query) = self.world.random_query(&mut self.random) {
                self.request_anywhere(self.world.now(), query, Phase::Final);
            }
        }
        let overlay = &self.world.overlay;
        if overlay.serves.contains(&Op::Broadcast)
            && (!overlay.stores_keys() || self.world.recorder.has_broadcast)
        {
            self.request_anywhere(self.world.now(), Request::Broadcast([].into()), Phase::Final);
        }
        self.drain()
    }

    fn drain(&mut self) -> Result<(), Error> {
        let limit = self.world.now() + self.world.deadline() * 2;
        self.world.advance(self.world.now(), false)?;
        while self.world.recorder.under_way() > 0 && self.world.now() < limit {
            self.world.advance(self.world.now() + Duration::from_millis(50), false)?;
        }
        Ok(())
    }
}
