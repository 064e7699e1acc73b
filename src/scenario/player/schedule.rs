//! What the player is to do, and when.

use crate::scenario::Plan;
use crate::scenario::workload::Pace;
use crate::{PeerId, Time};
use std::collections::BTreeMap;
use std::time::Duration;

/// Times in a run at which figures are sampled.
const SAMPLES: u32 = 120;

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
    Sample(u32),
    /// Looks whether the overlay has recovered from the last fault.
    Recovery,
    Phase(Stage),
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

/// A series has only its next task here, so the schedule does not grow with the run's length.
pub(super) struct Schedule<'p> {
    plan: &'p Plan,
    /// By time, then in the order in which they were added.
    tasks: BTreeMap<(Time, u64), Task>,
    added: u64,
}

impl<'p> Schedule<'p> {
    pub fn new(plan: &'p Plan) -> Self {
        let mut schedule = Self { plan, tasks: BTreeMap::new(), added: 0 };
        for first in
            [Task::Arrive(0), Task::Replay(0), Task::FirstPut(0), Task::Request(0), Task::Sample(1)]
        {
            schedule.continue_with(first);
        }
        for (index, (at, ..)) in plan.events.iter().enumerate() {
            schedule.add(*at, Task::Event(index));
        }
        schedule.add(plan.phases[0], Task::Phase(Stage::Running));
        schedule.add(plan.phases[1], Task::Phase(Stage::Settling));
        plan.last_fault()
            .into_iter()
            .for_each(|end| schedule.add(end + plan.setup.overlay.period(), Task::Recovery));
        schedule
    }

    pub fn add(&mut self, at: Time, task: Task) {
        self.added += 1;
        self.tasks.insert((at, self.added), task);
    }

    /// Most tasks are followed ahead of their time, up to `horizon`, which saves a round trip to the
    /// threads for each. Those that read the world wait until it is at their time.
    pub fn next(&mut self, now: Time, horizon: Time) -> Next {
        let Some(first) = self.tasks.first_entry().filter(|first| first.key().0 <= horizon) else {
            return Next::Advance(horizon);
        };
        match (first.key().0, first.get()) {
            (at, Task::Event(_) | Task::Sample(_) | Task::Recovery | Task::Phase(_))
                if at > now =>
            {
                Next::Advance(at)
            }
            (at, _) => Next::Follow(at, first.remove()),
        }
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
            (&Task::Sample(nth), _) if nth <= SAMPLES => {
                Time::ZERO + (end - Time::ZERO) * nth / SAMPLES
            }
            _ => return,
        };
        self.add(at, task);
    }
}
