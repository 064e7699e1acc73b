//! Makes a failing scenario smaller, for as long as it still fails.
//!
//! Events are taken away by halves, quarters and so on (delta debugging; Zeller and Hildebrandt,
//! 2002). But to take one away changes the timing of all that follows, so in a dense schedule most
//! events seem needed when they only happen to set the stage. When no step helps any more and many
//! are left, the schedule is shaken: some events go and the others move a little, at random, until
//! the failure shows again with fewer.

mod steps;

use crate::scenario::spec::Spec;
use crate::{Check, Dice};
use std::time::Duration;

/// The messages that the runs of one shrinking may send, which is some seconds of work. A budget in
/// seconds would give another result on each machine.
const BUDGET: u64 = 8_000_000;
/// What setting up a run costs, in messages.
const RUN_COST: u64 = 1_000;
/// A large scenario gets so many runs, whatever they cost.
const LEAST_RUNS: u32 = 100;
/// So few events can be read, and are not worth shaking.
const FEW_EVENTS: usize = 4;

/// One run of a candidate.
pub(super) struct Attempt {
    /// The check in question, if it failed.
    pub failure: Option<Check>,
    pub messages: u64,
}

pub(super) struct Shrinker<F> {
    pub spec: Spec,
    pub failure: Check,
    least_peers: u64,
    heartbeat: Duration,
    /// Plays a candidate. `None` means that the hunt was interrupted.
    play: F,
    spent: u64,
    runs: u32,
    was_interrupted: bool,
}

impl<F: FnMut(&Spec) -> Option<Attempt>> Shrinker<F> {
    pub fn new(spec: Spec, failure: Check, least_peers: u64, heartbeat: Duration, play: F) -> Self {
        Self {
            spec,
            failure,
            least_peers,
            heartbeat,
            play,
            spent: 0,
            runs: 0,
            was_interrupted: false,
        }
    }

    pub fn shrink(&mut self) {
        let mut dice = Dice::new(self.spec.seed, "shaking");
        let (least_peers, heartbeat) = (self.least_peers, self.heartbeat);
        while self.has_budget() {
            // The steps that make later runs cheaper come first.
            let has_shrunk = self.repeat(steps::shorter)
                | self.repeat(steps::without_a_kind_of_event)
                | self.repeat(steps::calmer)
                | self.drop_events()
                | self.repeat(|spec| steps::fewer_peers(spec, least_peers))
                | self.repeat(|spec| steps::earlier(spec, heartbeat))
                | self.repeat(steps::merged);
            if !has_shrunk && !self.shake(&mut dice) && !self.repeat(steps::simpler) {
                return;
            }
        }
    }

    /// Keeps a candidate if it fails.
    pub fn adopt(&mut self, candidate: Spec) -> bool {
        let Some(Attempt { failure, messages }) = (self.play)(&candidate) else {
            self.was_interrupted = true;
            return false;
        };
        (self.spent, self.runs) = (self.spent + messages + RUN_COST, self.runs + 1);
        failure.map(|failure| (self.spec, self.failure) = (candidate, failure)).is_some()
    }

    fn has_budget(&self) -> bool {
        !self.was_interrupted && (self.spent < BUDGET || self.runs < LEAST_RUNS)
    }

    /// Takes the first of a step's candidates that fails, again and again. Returns whether any did.
    fn repeat(&mut self, step: impl Fn(&Spec) -> Vec<Spec>) -> bool {
        let mut has_shrunk = false;
        while step(&self.spec)
            .into_iter()
            .any(|candidate| self.has_budget() && self.adopt(candidate))
        {
            has_shrunk = true;
        }
        has_shrunk
    }

    /// From the last events to the first, since taking away a later one changes less of the run.
    fn drop_events(&mut self) -> bool {
        let before = self.spec.events.len();
        let mut size = before;
        while size > 0 {
            let mut end = self.spec.events.len();
            while end > 0 && self.has_budget() {
                let (start, mut candidate) = (end.saturating_sub(size), self.spec.clone());
                candidate.events.drain(start..end);
                self.adopt(candidate);
                end = start;
            }
            size = if size == 1 { 0 } else { size.min(self.spec.events.len()).div_ceil(2) };
        }
        self.spec.events.len() < before
    }

    /// Returns whether it has got rid of an event.
    fn shake(&mut self, dice: &mut Dice) -> bool {
        let before = self.spec.events.len();
        while self.spec.events.len() == before && before > FEW_EVENTS && self.has_budget() {
            self.adopt(steps::shaken(&self.spec, self.heartbeat, dice));
        }
        self.spec.events.len() < before
    }
}
