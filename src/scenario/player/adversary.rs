//! Lets somebody add faults to a run as it goes, at moments that only the run reveals.
//!
//! What is added is ordinary events. The player follows them exactly as it would have if the
//! scenario had listed them after its own, so a scenario that does gives the same run.

use super::Player;
use super::schedule::{Look, Task};
use crate::Time;
use crate::cluster::Sighting;
use crate::scenario::event::EventSpec;
use crate::scenario::plan::Planned;
use nicecube_actors::engine::{Cue, Traffic};

/// What an adversary does from now on.
#[derive(Clone, Copy, Default)]
pub(crate) struct Vigil {
    pub cue: Option<Cue>,
    /// When to ask it again, in whole milliseconds, unless it strikes sooner.
    pub until: Time,
}

pub(crate) trait Adversary {
    /// `seen` counts what the peers have sent and counted so far.
    fn vigil(&mut self, now: Time, seen: &Traffic) -> Vigil;

    /// The cue has just been given. Returns faults that begin now or later, in whole milliseconds.
    fn strike(&mut self, now: Time, sighting: Sighting) -> Vec<EventSpec>;
}

impl Player<'_> {
    pub(super) fn renew_vigil(&mut self) {
        let Some(adversary) = &mut self.adversary else { return };
        self.vigil = adversary.vigil(self.world.now(), &self.world.traffic());
        self.world.await_cue(self.vigil.cue);
        self.schedule.add(self.vigil.until, Task::Look(Look::Vigil));
    }

    pub(super) fn strike_if_cued(&mut self) {
        let (Some(sighting), Some(adversary)) = (self.world.sighting.take(), &mut self.adversary)
        else {
            return;
        };
        for event in adversary.strike(self.world.now(), sighting) {
            let action = event
                .action(&self.plan.setup.overlay, &self.plan.setup.latencies)
                .expect("the hunt's events are sound");
            let at = Time::ZERO + event.at.0;
            self.schedule.add(at, Task::Event(self.plan.events.len() + self.added_events.len()));
            // Recovery is timed from the last fault, which this may now be.
            let end = self.plan.phases[1].min(at + action.lasts());
            if Some(end) > self.last_fault {
                (self.last_fault, self.recovery) = (Some(end), None);
            }
            let place = self.plan.events_given + self.added_events.len();
            self.added_events.push(Planned { place, at, verb: event.verb, action });
        }
        self.renew_vigil();
    }
}
