//! The hunt for failures: each seed draws a scenario, and one that fails is shrunk.

mod draw;
mod shrink;

use crate::cluster::History;
use crate::report::{Expectation, VERSION};
use crate::scenario::event::Verb;
use crate::scenario::spec::Spec;
use crate::scenario::{Attendant, Plan, Played};
use crate::{Check, Error, FaultKind, Scenario};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};

const SEEDS_PER_SECOND_RUN: u64 = 4;

/// `summary.json`.
#[derive(Serialize)]
pub(crate) struct Summary {
    version: u32,
    pub seeds: u64,
    pub of: u64,
    pub interrupted: bool,
    pub failed: Vec<u64>,
    pub faults: BTreeMap<String, u64>,
    pub reached: BTreeMap<String, u64>,
    /// The seeds on which each check was promised, and so could have failed the hunt.
    pub checked: BTreeMap<String, u64>,
}

/// One seed's outcome.
pub(crate) struct Trial {
    pub seed: u64,
    faults: Vec<Verb>,
    counts: BTreeMap<String, u64>,
    checked: BTreeSet<String>,
    /// If it failed: the smallest scenario found that fails the same check, and how.
    pub shrunk: Option<(Spec, Check)>,
}

pub(crate) struct Hunt<'a> {
    /// What the user gave is kept, and the rest is drawn.
    pub base: &'a Scenario,
    /// Changes each plan before it is played.
    pub prepare: &'a (dyn Fn(&Spec, &mut Plan) + Sync),
}

impl Hunt<'_> {
    /// Plays a scenario with every kind of fault. Few of those stay within a promise that covers
    /// only some kinds, so every few seeds play theirs again with only the faults of one.
    pub fn trial(&self, seed: u64, attendant: &mut dyn Attendant) -> Result<Trial, Error> {
        let mut spec = draw::scenario(self.base, seed, FaultKind::ALL);
        let plan = self.plan(&spec)?;
        let played = plan.play(History::default(), attendant)?;
        let mut trial = Trial {
            seed,
            faults: spec
                .events
                .iter()
                .filter(|event| {
                    event.verb.is_fault() && event.at.0 <= spec.warmup.0 + spec.duration.0
                })
                .map(|event| event.verb)
                .collect(),
            counts: played.report.counts,
            checked: played.promised.into_iter().collect(),
            shrunk: None,
        };
        let (mut broken, narrower) = (played.broken, plan.setup.overlay.promises.narrower());
        if broken.is_empty() && !narrower.is_empty() && seed.is_multiple_of(SEEDS_PER_SECOND_RUN) {
            let kinds = narrower[(seed / SEEDS_PER_SECOND_RUN) as usize % narrower.len()];
            spec = draw::scenario(self.base, seed, &Vec::from_iter(kinds.iter().copied()));
            let played = self.play(&spec, attendant)?;
            trial.checked.extend(played.promised);
            broken = played.broken;
        }
        // An expectation whose figure is merely absent is the least telling failure.
        let failure = broken.into_iter().min_by_key(Expectation::lacked_its_figure);
        trial.shrunk = failure.map(|failure| {
            let is_alike = |check: &Check| {
                check.name == failure.name
                    && Expectation::lacked_its_figure(check)
                        == Expectation::lacked_its_figure(&failure)
            };
            shrink::shrink(spec, failure.clone(), |smaller| {
                self.play(smaller, attendant).ok()?.broken.into_iter().find(is_alike)
            })
        });
        Ok(trial)
    }

    /// What is odd about the user's files and events.
    pub fn warnings(&self, seed: u64) -> Result<Vec<String>, Error> {
        Ok(self.plan(&draw::scenario(self.base, seed, FaultKind::ALL))?.warnings)
    }

    fn plan(&self, spec: &Spec) -> Result<Plan, Error> {
        let mut plan = self.base.with_spec(spec.clone()).threads(1).plan()?;
        (self.prepare)(spec, &mut plan);
        Ok(plan)
    }

    fn play(&self, spec: &Spec, attendant: &mut dyn Attendant) -> Result<Played, Error> {
        self.plan(spec)?.play(History::default(), attendant)
    }
}

impl Summary {
    /// Of a hunt over this many seeds, in all its shards.
    pub fn new(of: u64) -> Self {
        let (failed, faults, reached, checked) = Default::default();
        Self {
            version: VERSION,
            seeds: 0,
            of,
            interrupted: false,
            failed,
            faults,
            reached,
            checked,
        }
    }

    pub fn add(&mut self, trial: &Trial) {
        self.seeds += 1;
        if trial.shrunk.is_some() {
            self.failed.push(trial.seed);
            self.failed.sort_unstable();
        }
        for verb in &trial.faults {
            *self.faults.entry(verb.to_string()).or_default() += 1;
        }
        for (path, times) in &trial.counts {
            *self.reached.entry(path.clone()).or_default() += times;
        }
        for check in &trial.checked {
            *self.checked.entry(check.clone()).or_default() += 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Nice;
    use crate::overlays::nice::planted::Bug;

    fn is_found_and_shrunk(bug: Bug) {
        let base: Scenario = "".parse().unwrap();
        let prepare = |spec: &Spec, plan: &mut Plan| {
            plan.setup.overlay = Nice { bug: Some(bug), ..spec.nice.settings() }.into();
        };
        let (sound, buggy) =
            (Hunt { base: &base, prepare: &|_, _| {} }, Hunt { base: &base, prepare: &prepare });
        let mut trials = (0..40).map(|seed| buggy.trial(seed, &mut ()).unwrap());
        let trial = trials.find(|trial| trial.shrunk.is_some()).expect("forty seeds find the bug");
        let (small, failure) = trial.shrunk.unwrap();
        assert!(small.events.len() <= 2 && small.peers <= 20, "{small:?}");

        let replayed: Scenario = small.to_toml().unwrap().parse().unwrap();
        assert!(buggy.play(&replayed.spec, &mut ()).unwrap().broken.contains(&failure));
        assert!(sound.play(&replayed.spec, &mut ()).unwrap().report.ok);
    }

    #[test]
    fn a_drawn_scenario_has_room_for_the_events_that_were_given() {
        let base: Scenario =
            "event = [{ at = '11m', do = 'crash', peers = [300] }]".parse().unwrap();
        let spec = draw::scenario(&base, 1, FaultKind::ALL);
        assert!(spec.peers == 301 && (spec.warmup.0 + spec.duration.0).as_secs() > 660);
    }

    #[test]
    fn finds_a_key_dropped_before_its_acknowledgement() {
        is_found_and_shrunk(Bug::DropBeforeAcknowledgement);
    }

    #[test]
    fn finds_a_delete_that_is_acknowledged_but_not_stored() {
        is_found_and_shrunk(Bug::AcknowledgeUnstoredDelete);
    }

    #[test]
    fn finds_an_old_version_that_overwrites_a_new_one() {
        is_found_and_shrunk(Bug::LastArrivalWins);
    }
}
