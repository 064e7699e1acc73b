//! What the player is to do, and when.

use crate::judge::STRETCH_HEARTBEATS;
use crate::scenario::Plan;
use crate::scenario::workload::Pace;
use crate::{PeerId, Time};
use std::collections::BTreeMap;
use std::time::Duration;

pub(super) const MILLISECOND: Duration = Duration::from_millis(1);
/// Times in a run at which figures are sampled.
const SAMPLES: u32 = 120;
/// Times before settling at which the peers' copies are searched for every acknowledged write.
const AUDITS: u32 = 30;

pub(super) enum Task {
    /// The nth of the first peers.
    Arrive(usize),
    /// The nth change of the trace.
    Replay(usize),
    Churn(PeerId),
    Return(PeerId),
    FirstPut(u64),
    Request(u64),
    Event(usize),
    Phase(Stage),
    Look(Look),
}

/// A task that only reads the run. It changes nothing in it, whenever it comes.
pub(super) enum Look {
    Sample(u32),
    Audit(u32),
    /// Ends the nth stretch in which traffic is judged.
    Meter(u32),
    /// Whether the overlay has been repaired. The number counts the looks in a row that were in vain.
    Repair(u32),
    /// The adversary's vigil may be over.
    Vigil,
}

#[derive(Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Stage {
    #[strum(serialize = "warming up")]
    WarmingUp,
    Running,
    Settling,
}

pub(super) enum Next {
    Follow(Time, Task),
    /// The world must first get to this time.
    Advance(Time),
}

/// The order of the tasks of one instant.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    /// The first peer is there for the events at the start of the run.
    FirstArrival,
    /// By its place among the events, whenever it was added.
    Event(usize),
    /// In the order in which they were added.
    Other(u64),
}

/// A series has only its next task here, so the schedule does not grow with the run's length.
pub(super) struct Schedule<'p> {
    plan: &'p Plan,
    /// By time, and then by [`Turn`].
    tasks: BTreeMap<(Time, Turn), Task>,
    added: u64,
}

impl<'p> Schedule<'p> {
    pub fn new(plan: &'p Plan, keeps_timeline: bool) -> Self {
        let mut schedule = Self { plan, tasks: BTreeMap::new(), added: 0 };
        for first in [Task::Arrive(0), Task::Replay(0), Task::FirstPut(0), Task::Request(0)] {
            schedule.continue_with(first);
        }
        for (index, event) in plan.events.iter().enumerate() {
            schedule.add(event.at, Task::Event(index));
        }
        schedule.add(plan.phases[0], Task::Phase(Stage::Running));
        schedule.add(plan.phases[1], Task::Phase(Stage::Settling));
        // Each look stops the run, so none is taken that nobody will read.
        let sample = keeps_timeline.then_some(Look::Sample(1));
        for first in sample.into_iter().chain([Look::Audit(1), Look::Meter(1)]) {
            schedule.continue_with(Task::Look(first));
        }
        let all_arrived = Time::ZERO + (plan.phases[0] - Time::ZERO) / 2;
        schedule.add(all_arrived, Task::Look(Look::Repair(0)));

        schedule
    }

    pub fn add(&mut self, at: Time, task: Task) {
        // The virtual clock stops only at whole milliseconds, and a look must not make it pass a task.
        let at = if let Task::Look(_) = task { rounded_down(at, MILLISECOND) } else { at };
        self.added += 1;
        let turn = match task {
            Task::Arrive(0) => Turn::FirstArrival,
            Task::Event(index) => Turn::Event(index),
            _ => Turn::Other(self.added),
        };
        self.tasks.insert((at, turn), task);
    }

    /// Most tasks are followed ahead of their time, up to `horizon`, which saves a round trip to the
    /// threads for each. Those that read the world wait until it is at their time, and the rest
    /// until the time that `ready_at` gives for theirs.
    pub fn next(&mut self, now: Time, horizon: Time, ready_at: impl Fn(Time) -> Time) -> Next {
        let Some(first) = self.tasks.first_entry().filter(|first| first.key().0 <= horizon) else {
            return Next::Advance(horizon);
        };
        let at = first.key().0;
        let ready = match first.get() {
            Task::Event(_) | Task::Phase(_) | Task::Look(_) => at,
            _ => ready_at(at),
        };
        if ready > now { Next::Advance(ready) } else { Next::Follow(at, first.remove()) }
    }

    /// When the next task is due.
    pub fn first_due(&self) -> Time {
        self.tasks.first_key_value().map_or(Time::NEVER, |((at, _), _)| *at)
    }

    /// Adds a task of a series, unless the series is over.
    pub fn continue_with(&mut self, task: Task) {
        let (plan, [measured, calm, end]) = (self.plan, self.plan.phases);
        // Whole microseconds of a share of the time up to `to`.
        let part = |to: Time, share: f64| {
            Time::ZERO + Duration::from_micros((to.as_secs_f64() * share * 1e6) as u64)
        };
        let (first, keys) =
            (plan.replay.first.len(), plan.workload.as_ref().map_or(0, |workload| workload.keys));
        let at = match (&task, plan.workload.as_ref().map(|workload| workload.pace)) {
            (&Task::Arrive(nth), _) if nth < first => {
                part(measured, 0.5 * nth as f64 / first as f64)
            }
            (&Task::Replay(nth), _) if nth < plan.replay.changes.len() => {
                plan.replay.changes[nth].0
            }
            (&Task::FirstPut(nth), _) if nth < keys => {
                part(measured, 0.7 + 0.2 * nth as f64 / keys as f64)
            }
            (&Task::Request(nth), Some(Pace::PerSecond(rate)))
                if (nth as f64 + 0.5) < rate * (calm - measured).as_secs_f64() =>
            {
                measured + Duration::from_secs_f64((nth as f64 + 0.5) / rate)
            }
            (&Task::Look(Look::Sample(nth)), _) if nth <= SAMPLES => {
                Time::ZERO + (end - Time::ZERO) * nth / SAMPLES
            }
            (&Task::Look(Look::Audit(nth)), _) if nth <= AUDITS => {
                Time::ZERO + (calm - Time::ZERO) * nth / AUDITS
            }
            (&Task::Look(Look::Meter(nth)), _) if plan.setup.overlay.traffic_limit.is_some() => {
                Time::ZERO + plan.setup.overlay.period() * STRETCH_HEARTBEATS * nth
            }
            _ => return,
        };
        self.add(at, task);
    }
}

/// The last multiple of `step` that is not after `time`.
pub(super) fn rounded_down(time: Time, step: Duration) -> Time {
    Time::ZERO + Duration::from_nanos(time.as_nanos() - time.as_nanos() % step.as_nanos() as u64)
}
