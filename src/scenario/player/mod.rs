//! Plays a plan on a world: arrivals, churn, events and requests, then the final reads and checks.

mod events;
mod final_requests;
mod requests;
mod schedule;

use super::Plan;
use super::event::Action;
use crate::cluster::{History, LEAST_DOWN, Lines, World};
use crate::judge::{Evidence, Verdict};
use crate::measure::{Phase, Statistics};
use crate::overlay::Views;
use crate::report::{Mark, Timeline};
use crate::trace::{Notable, Trace};
use crate::words::counted;
use crate::{Check, Clock, Dice, Error, Newcomer, PeerId, Report, Time};
use events::Effects;
use nicecube_actors::engine::Scope;
use rand::Rng;
use schedule::{Next, Schedule, Stage, Task};
use std::time::{Duration, Instant};

/// The copies are audited at every fourth sample of the figures.
const SAMPLES_PER_AUDIT: u32 = 4;
const MOST_WARNINGS: usize = 20;

/// Follows a run as it goes.
pub(crate) trait Observer {
    /// Returns whether to go on.
    fn progress(&mut self, _now: Time, _phase: &'static str) -> bool {
        true
    }

    /// Called before each `progress`.
    fn read(&mut self, _now: Time, _statistics: &mut Statistics) {}
}

impl Observer for () {}

/// Stops a run once the function says that it is interrupted.
impl Observer for fn() -> bool {
    fn progress(&mut self, _: Time, _: &'static str) -> bool {
        !self()
    }
}

/// What a run keeps besides its report.
#[derive(Default)]
pub(crate) struct Keep {
    /// With a history to write, it also takes the pictures for the page.
    pub history: History,
    /// Without a file for the messages, the run is a replay, and stops once it has them.
    pub trace: Option<(Scope, Option<Lines>)>,
}

/// A run that is over.
pub(crate) struct Played {
    pub report: Report,
    pub views: Box<dyn Views>,
    pub timeline: Timeline,
    pub history: History,
    /// The failed checks that the overlay promises under the faults of this run, or the user expects.
    pub broken: Vec<Check>,
    /// The names of all such checks, whether they failed or not.
    pub promised: Vec<String>,
    pub was_interrupted: bool,
    pub notable: Notable,
    /// Each failed check, by its name.
    pub evidence: Vec<(String, Evidence)>,
    /// The peer whose code panicked, and when.
    pub panic: Option<(PeerId, Time)>,
    pub trace: Trace,
    pub trace_file: Option<Lines>,
}

struct Player<'p> {
    plan: &'p Plan,
    world: World,
    churn: Dice,
    requests: Dice,
    schedule: Schedule<'p>,
    /// Above every number that the scenario uses.
    next_peer: u32,
    stage: Stage,
    /// Link faults on peers that were not running at their start.
    awaited: Vec<(Mark, Vec<PeerId>)>,
    timeline: Timeline,
    warnings: Vec<String>,
    recovery: Option<Duration>,
}

impl Plan {
    pub fn play(
        &self,
        Keep { history, trace }: Keep,
        observer: &mut dyn Observer,
    ) -> Result<Played, Error> {
        #[expect(clippy::disallowed_methods, reason = "the report says how long the run took")]
        let began = Instant::now();
        let timeline = Timeline::new(self.phases, history.is_kept());
        let mut world = World::start(self.setup.clone(), history)?;
        trace.into_iter().for_each(|(scope, file)| world.trace(scope, file));
        let mut player = Player::new(self, world, timeline);
        let ending = player.run(observer);
        let Player { mut world, mut timeline, mut warnings, recovery, .. } = player;
        if world.live_count() == 0 {
            warnings.push("no peer is alive at the end, so the checks say little".to_owned());
        }
        let was_interrupted = matches!(ending, Ok(false));
        let unended = world.recorder.under_way();
        world.close_books();
        let views = world.views();
        let is_whole = matches!(ending, Ok(true));
        let mut verdicts = match is_whole {
            true => world.verdicts(&*views),
            false => world.recorder.judge.verdicts(world.now()),
        };
        let mut report = Report::new(&world, &*views, began.elapsed());
        report.inputs = self.inputs;
        report.time.recovery_s = recovery.map(|span| span.as_secs_f64());
        report.warnings.splice(..0, warnings);
        timeline.finish(&mut world, &*views);
        let expectations = self.expectations.iter().filter(|_| is_whole);
        verdicts.extend(expectations.filter_map(|one| one.check(&report)).map(Verdict::from));
        let failure = |name, why: String| Verdict::from(Check::new(name, Err(why)));
        let panic = match world.healthy() {
            Err(Error::Panicked { peer, at, .. }) => Some((peer, at)),
            _ => None,
        };
        match world.healthy().and(ending) {
            Ok(true) if unended == 0 => {}
            Ok(true) => verdicts
                .push(failure("deadlines", format!("{} never ended", counted(unended, "request")))),
            Ok(false) => verdicts.push(failure("finished", "the run was interrupted".to_owned())),
            // It comes first, since whatever else failed may have done so for want of that peer.
            Err(panic) => verdicts.insert(0, failure("no panic", panic.to_string())),
        }
        let promised =
            verdicts.iter().filter(|verdict| verdict.is_promised).map(|verdict| &verdict.check);
        let broken = promised.clone().filter(|check| !check.ok).cloned().collect();
        let promised = promised.map(|check| check.name.clone()).collect();
        let failed = verdicts.iter().filter(|verdict| !verdict.check.ok);
        let evidence =
            failed.map(|verdict| (verdict.check.name.clone(), verdict.evidence.clone())).collect();
        verdicts.into_iter().for_each(|verdict| report.add_check(verdict.check));
        let history = std::mem::take(&mut world.recorder.history);
        let highlights = std::mem::take(&mut world.recorder.highlights);
        let (notable, trace) =
            (highlights.notable.unwrap_or_default(), highlights.trace.unwrap_or_default());
        let trace_file = world.trace_file.take();
        Ok(Played {
            report,
            views,
            timeline,
            history,
            broken,
            promised,
            was_interrupted,
            notable,
            evidence,
            panic,
            trace,
            trace_file,
        })
    }
}

impl<'p> Player<'p> {
    fn new(plan: &'p Plan, world: World, timeline: Timeline) -> Self {
        let joiners = plan.events.iter().filter_map(|(.., action)| match action {
            Action::Join(peer, _) => Some(*peer),
            _ => None,
        });
        let traced = plan.replay.changes.iter().map(|(_, peer, _)| *peer);
        let highest = joiners.chain(traced).chain(plan.replay.first.iter().copied()).max();
        Self {
            plan,
            world,
            churn: Dice::new(plan.setup.seed, "churn"),
            requests: Dice::new(plan.setup.seed, "requests"),
            schedule: Schedule::new(plan),
            next_peer: highest.map_or(0, |peer| peer.0 + 1),
            stage: Stage::WarmingUp,
            awaited: Vec::new(),
            timeline,
            warnings: plan.warnings.clone(),
            recovery: None,
        }
    }

    /// Returns whether it got to the end.
    fn run(&mut self, observer: &mut dyn Observer) -> Result<bool, Error> {
        let (plan, end) = (self.plan, self.plan.length());
        for fault in &plan.standing_faults {
            self.world.inject(fault, plan.phases[1]).map_err(Error::Input)?;
        }
        // With nothing to do, a small run goes on for longer before the driver looks again.
        let [slice, longest] = match plan.setup.clock {
            Clock::Real => [5, 5],
            _ => [500, (500_000 / plan.setup.peers.max(1)).clamp(500, 5000)],
        }
        .map(Duration::from_millis);
        let (mut now, mut horizon) = (Time::ZERO, Time::ZERO + slice);
        loop {
            match self.schedule.next(now, end.min(horizon)) {
                Next::Follow(at, task) => self.follow(at, task),
                Next::Advance(_) if now == end => break,
                Next::Advance(until) => {
                    self.advance(until)?;
                    now = until;
                    horizon = self.schedule.first_due().clamp(now + slice, now + longest);
                    observer.read(now, &mut self.world.recorder.statistics);
                    if !observer.progress(now, self.stage.into()) || self.has_replayed_enough(now) {
                        return Ok(false);
                    }
                }
            }
        }
        self.warn_of_faults_that_met_nobody();
        observer.progress(now, "checking");
        final_requests::play(&mut self.world, &mut self.requests)?;
        Ok(true)
    }

    /// A deadline after its last request, a cast has reached all that it will in time.
    fn has_replayed_enough(&self, now: Time) -> bool {
        let trace = self
            .world
            .recorder
            .highlights
            .trace
            .as_ref()
            .filter(|_| self.world.trace_file.is_none());
        trace.is_some_and(|trace| {
            trace.over_at().is_some_and(|over| now > over + self.world.deadline())
                && trace.knows_every_fate()
        })
    }

    fn follow(&mut self, at: Time, task: Task) {
        let plan = self.plan;
        // A peer that an event has already started or ended is left as it is.
        match task {
            Task::Arrive(nth) => {
                let peer = plan.replay.first[nth];
                if self.world.arrive(at, peer).is_ok() {
                    self.draw_lifetime(at, peer);
                }
                self.schedule.continue_with(Task::Arrive(nth + 1));
            }
            Task::Replay(nth) => {
                let (_, peer, comes) = plan.replay.changes[nth];
                if comes {
                    self.join(at, peer);
                } else {
                    self.depart(at, peer);
                }
                self.schedule.continue_with(Task::Replay(nth + 1));
            }
            Task::Churn(peer) => {
                if self.depart(at, peer) {
                    self.next_peer += 1;
                    self.join(at, PeerId(self.next_peer - 1));
                }
            }
            Task::Return(peer) => drop(self.world.join(at, peer, &Newcomer::default())),
            Task::FirstPut(nth) => {
                if let Some(workload) = &plan.workload {
                    let put = workload.put(nth, &mut self.world);
                    self.request_anywhere(at, put, Phase::Unmeasured);
                }
                self.schedule.continue_with(Task::FirstPut(nth + 1));
            }
            Task::Request(nth) => self.paced_request(at, nth),
            Task::Event(index) => self.event(index),
            Task::Sample(nth) => {
                self.world.meter_traffic();
                self.timeline.sample(at, &mut self.world);
                if nth.is_multiple_of(SAMPLES_PER_AUDIT) {
                    self.world.audit();
                }
                self.schedule.continue_with(Task::Sample(nth + 1));
            }
            Task::Recovery => {
                let since = at - plan.last_fault().unwrap_or(at);
                if self.world.is_repaired() {
                    self.recovery = Some(since);
                } else {
                    // Ever more seldom, so that a network that stays broken costs few looks.
                    self.schedule
                        .add(at + plan.setup.overlay.period().max(since / 10), Task::Recovery);
                }
            }
            Task::Phase(stage) => {
                self.enter(stage);
                self.world.mark();
            }
        }
    }

    fn join(&mut self, at: Time, peer: PeerId) {
        if self.world.join(at, peer, &Newcomer::default()).is_ok() {
            self.draw_lifetime(at, peer);
        }
    }

    fn draw_lifetime(&mut self, at: Time, peer: PeerId) {
        let ([measured, calm, _], Some(lifetimes)) = (self.plan.phases, self.plan.lifetimes) else {
            return;
        };
        let goes = at.max(measured) + lifetimes.draw(&mut self.churn);
        if goes < calm {
            self.schedule.add(goes, Task::Churn(peer));
        }
    }

    /// Returns whether the peer was running.
    fn depart(&mut self, at: Time, peer: PeerId) -> bool {
        if self.churn.random_bool(self.plan.graceful) {
            self.world.leave(at, peer).is_ok()
        } else {
            self.world.crash(at, peer).is_ok()
        }
    }

    fn event(&mut self, index: usize) {
        let (at, verb, ref action) = self.plan.events[index];
        let Effects { end, joined, down, awaited, mishaps } =
            events::enact(action, at, self.plan.phases, &mut self.world);
        joined.into_iter().for_each(|peer| self.draw_lifetime(at, peer));
        for peer in down {
            self.schedule.add(end.max(at + LEAST_DOWN), Task::Return(peer));
        }
        let mark = Mark { start: at, end, label: verb.into() };
        self.timeline.marks.extend(verb.is_fault().then_some(mark));
        self.awaited.extend((!awaited.is_empty()).then_some((mark, awaited)));
        self.warn(mark, mishaps);
    }

    fn warn_of_faults_that_met_nobody(&mut self) {
        for (mark, mut peers) in std::mem::take(&mut self.awaited) {
            let lives = &self.world.recorder.judge.lives;
            peers.retain(|peer| !lives.ran_within(*peer, mark.start, mark.end));
            let mishap = match peers[..] {
                [] => continue,
                [peer] => format!("peer {peer} is not running"),
                [peer, ..] => {
                    format!("peer {peer} is not running, nor {}", counted(peers.len() - 1, "other"))
                }
            };
            self.warn(mark, vec![mishap]);
        }
    }

    fn warn(&mut self, Mark { start: at, label, .. }: Mark, mishaps: Vec<String>) {
        let room = MOST_WARNINGS.saturating_sub(self.warnings.len());
        let warn = |why| format!("the {label} at {:.1} s: {why}", at.as_secs_f64());
        self.warnings.extend(mishaps.into_iter().take(room).map(warn));
    }
}
