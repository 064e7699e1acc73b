//! Plays a plan on a world: arrivals, churn, events and requests, then the checks and the final reads.
//!
//! What happens in a run depends on the plan alone, and not on when the player stops to look at it.
//! Most tasks are followed ahead of their time, and all that those read from the run is which peers
//! have joined. So each is shown the joins up to the last whole *step* before it, and no later ones.

mod adversary;
mod conclusion;
mod events;
mod final_requests;
mod looks;
mod requests;
mod schedule;
mod turnover;

pub(crate) use adversary::{Adversary, Vigil};
pub(crate) use conclusion::{PROGRESS, TOO_LITTLE_TIME};

use super::Plan;
use super::event::Action;
use super::plan::Planned;
use crate::cluster::{History, LEAST_DOWN, Shape, World};
use crate::contract::Views;
use crate::judge::{Evidence, Moment};
use crate::measure::{Phase, Quantile, Statistics};
use crate::report::{Mark, Timeline};
use crate::trace::{Notable, Trace, TraceFile};
use crate::words::counted;
use crate::{Clock, Dice, Error, PeerId, Promise, Report, Time};
use events::Effects;
use nicecube_actors::engine::Scope;
use schedule::{MILLISECOND, Next, Schedule, Stage, Task, rounded_down};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};
use turnover::{Age, Down};

const MOST_WARNINGS: usize = 20;
/// A step is a tenth of a heartbeat, and no more than this.
const LONGEST_STEP: Duration = Duration::from_millis(500);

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
    pub trace: Option<(Scope, Option<TraceFile>)>,
}

/// A run that is over.
pub(crate) struct Played {
    pub report: Report,
    pub views: Box<dyn Views>,
    pub timeline: Timeline,
    pub history: History,
    /// The times of each kind of request in `duration`.
    pub quantiles: BTreeMap<String, Vec<Quantile>>,
    pub was_interrupted: bool,
    pub notable: Notable,
    /// Each failed check, by its name.
    pub evidence: Vec<(String, Evidence)>,
    /// For each event that took a share or a group of the peers, by its place: whom it found.
    pub victims: BTreeMap<usize, Vec<PeerId>>,
    pub trace: Trace,
    pub trace_file: Option<TraceFile>,
}

impl Played {
    /// Of a panic or a broken invariant.
    pub fn moment(&self) -> Option<Moment> {
        self.evidence.iter().find_map(|(_, evidence)| evidence.moment)
    }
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
    step: Duration,
    /// Until then, a workload with `in_flight` makes no request, since it has just found no peer to ask.
    next_top_up: Time,
    down: BTreeMap<PeerId, Down>,
    /// Those that are down, and have gone by the trace.
    absent: BTreeSet<PeerId>,
    /// Whether the lifetime of any peer has ended.
    has_churned: bool,
    /// When the last fault ends, if there is any.
    last_fault: Option<Time>,
    /// Link faults on peers that were not running at their start.
    awaited: Vec<(Mark, Vec<PeerId>)>,
    timeline: Timeline,
    warnings: Vec<String>,
    recovery: Option<Duration>,
    victims: BTreeMap<usize, Vec<PeerId>>,
    adversary: Option<&'p mut dyn Adversary>,
    vigil: Vigil,
    /// The adversary's, which are numbered after the plan's.
    added_events: Vec<Planned>,
}

impl Plan {
    pub fn play(&self, keep: Keep, observer: &mut dyn Observer) -> Result<Played, Error> {
        self.play_against(None, keep, observer)
    }

    /// An adversary needs the virtual clock.
    pub fn play_against<'p>(
        &'p self,
        adversary: Option<&'p mut dyn Adversary>,
        Keep { history, trace }: Keep,
        observer: &mut dyn Observer,
    ) -> Result<Played, Error> {
        #[expect(clippy::disallowed_methods, reason = "the report says how long the run took")]
        let began = Instant::now();
        let timeline = Timeline::new(self.phases, history.is_kept());
        let mut world = World::start(self.setup.clone(), history)?;
        trace.into_iter().for_each(|(scope, file)| world.trace(scope, file));
        let mut player = Player { adversary, ..Player::new(self, world, timeline) };
        let ending = player.run(observer);
        Ok(player.conclude(ending, began.elapsed()))
    }
}

impl<'p> Player<'p> {
    fn new(plan: &'p Plan, world: World, timeline: Timeline) -> Self {
        let joiners = plan.events.iter().filter_map(|event| match &event.action {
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
            schedule: Schedule::new(plan, timeline.wanted),
            next_peer: highest.map_or(0, |peer| peer.0 + 1),
            stage: Stage::WarmingUp,
            step: Duration::from_millis(plan.setup.overlay.period().as_millis() as u64 / 10)
                .clamp(MILLISECOND, LONGEST_STEP),
            next_top_up: Time::ZERO,
            down: BTreeMap::new(),
            absent: BTreeSet::new(),
            has_churned: false,
            last_fault: plan.last_fault(),
            awaited: Vec::new(),
            timeline,
            warnings: plan.warnings.clone(),
            recovery: None,
            victims: BTreeMap::new(),
            adversary: None,
            vigil: Vigil::default(),
            added_events: Vec::new(),
        }
    }

    /// Returns the overlay's shape after settling, if it got that far.
    fn run(&mut self, observer: &mut dyn Observer) -> Result<Option<Shape>, Error> {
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
        let slice = slice.min(self.longest_lead());
        self.renew_vigil();
        let (mut now, mut horizon) = (Time::ZERO, Time::ZERO + slice);
        loop {
            let ready_at = self.readiness();
            match self.schedule.next(now, end.min(horizon), ready_at) {
                Next::Follow(at, task) => self.follow(at, task),
                Next::Advance(_) if now == end => break,
                Next::Advance(until) => {
                    now = self.advance(until)?;
                    self.strike_if_cued();
                    horizon = self.schedule.first_due().clamp(now + slice, now + longest);
                    horizon = rounded_down(horizon, MILLISECOND);
                    observer.read(now, &mut self.world.recorder.statistics);
                    if !observer.progress(now, self.stage.into()) || self.has_replayed_enough(now) {
                        return Ok(None);
                    }
                }
            }
        }
        self.warn_of_faults_that_met_nobody();
        self.world.meter_traffic();
        observer.progress(now, "checking");
        final_requests::play(&mut self.world, &mut self.requests).map(Some)
    }

    /// How far the run must have got before a task of some time can be followed.
    fn readiness(&self) -> impl Fn(Time) -> Time + use<> {
        let step = match self.plan.setup.clock {
            // Each request that ends starts another, at a peer that must be live at that moment.
            Clock::Virtual if self.in_flight().is_some() => Some(MILLISECOND),
            // The adversary may strike at any moment, before the next task.
            Clock::Virtual if self.vigil.cue.is_some() => Some(MILLISECOND),
            Clock::Virtual if self.world.awaits_joins() => Some(self.step),
            _ => None,
        };
        move |at| step.map_or(Time::ZERO, |step| rounded_down(at, step))
    }

    /// Shows a task the joins that it may know of. The real clock does not repeat, and withholds none.
    fn reveal_joins(&mut self, at: Time) {
        if self.plan.setup.clock == Clock::Virtual {
            self.world.know_joins_until(rounded_down(at, self.step));
        }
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
        self.reveal_joins(at);
        match task {
            Task::Arrive(nth) => {
                self.arrive(at, plan.replay.first[nth]);
                self.schedule.continue_with(Task::Arrive(nth + 1));
            }
            Task::Replay(nth) => {
                let (_, peer, comes) = plan.replay.changes[nth];
                self.replay(at, peer, comes);
                self.schedule.continue_with(Task::Replay(nth + 1));
            }
            Task::Churn(peer) => self.end_lifetime(at, peer),
            Task::Return(peer) => self.bring_back(at, peer),
            Task::FirstPut(nth) => {
                if let Some(workload) = &plan.workload {
                    let put = workload.put(nth, &mut self.world);
                    self.request_anywhere(at, put, Phase::Unmeasured);
                }
                self.schedule.continue_with(Task::FirstPut(nth + 1));
            }
            Task::Request(nth) => self.paced_request(at, nth),
            Task::Event(index) => self.event(index),
            Task::Look(look) => self.look(at, look),
            Task::Phase(stage) => {
                if stage == Stage::Running {
                    self.warn_of_a_short_warmup();
                }
                self.enter(stage);
                self.world.mark();
            }
        }
    }

    /// A fault may be what holds a few peers up, so then it takes most of them to earn a warning.
    fn warn_of_a_short_warmup(&mut self) {
        let plan = self.plan;
        let is_undisturbed = plan.standing_faults.is_empty()
            && self.timeline.marks.is_empty()
            && plan.churn_starts == plan.phases[0];
        let is_forming =
            !plan.replay.first.is_empty() && self.world.recorder.judge.exposure.awaits_formation();
        if self.world.is_mostly_unjoined()
            || is_undisturbed && is_forming && !self.world.look_for_repair()
        {
            self.warnings.push("the overlay had not formed when `warmup` ended, so the figures include its growth, and some promises begin later".to_owned());
        }
    }

    fn event(&mut self, index: usize) {
        let Planned { place, at, verb, ref action } =
            match index.checked_sub(self.plan.events.len()) {
                None => self.plan.events[index].clone(),
                Some(added) => self.added_events[added].clone(),
            };
        // A loss that has already happened is not to be excused by this fault.
        if verb.is_fault() && self.world.recorder.judge.exposure.may_lapse(Promise::Durability, at)
        {
            self.world.audit();
        }
        let Effects { end, joined, down, awaited, mishaps, victims } =
            events::enact(action, at, self.plan.phases, &mut self.world);
        self.victims.extend(victims.map(|victims| (place, victims)));
        if let Some(peer) = joined {
            self.down.remove(&peer);
            self.draw_lifetime(at, peer, Age::New);
        }
        for peer in down {
            self.down.insert(peer, Down::WithinLifetime);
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
