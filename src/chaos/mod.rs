//! The hunt for failures: each seed draws a scenario, and one that fails is shrunk.

mod draw;
mod shrink;

use crate::report::VERSION;
use crate::scenario::spec::Spec;
use crate::scenario::{Attendant, Plan};
use crate::{Check, Error, Report, Scenario};
use serde::Serialize;
use std::collections::BTreeMap;

/// `summary.json`.
#[derive(Serialize)]
pub(crate) struct Summary {
    version: u32,
    pub seeds: u64,
    pub interrupted: bool,
    pub failed: Vec<u64>,
    pub faults: BTreeMap<String, u64>,
    pub reached: BTreeMap<String, u64>,
}

/// One seed's outcome.
pub(crate) struct Trial {
    pub spec: Spec,
    pub report: Report,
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
    pub fn trial(&self, seed: u64, attendant: &mut dyn Attendant) -> Result<Trial, Error> {
        let spec = draw::scenario(self.base, seed);
        let report = self.play(&spec, attendant)?;
        let shrunk = report.first_failure().map(|failure| {
            shrink::shrink(spec.clone(), failure.clone(), |smaller| {
                let report = self.play(smaller, attendant).ok()?;
                report.checks.into_iter().find(|check| !check.ok && check.name == failure.name)
            })
        });
        Ok(Trial { spec, report, shrunk })
    }

    /// What is odd about the user's files and events.
    pub fn warnings(&self, seed: u64) -> Result<Vec<String>, Error> {
        Ok(self.base.with_spec(draw::scenario(self.base, seed)).plan()?.warnings)
    }

    fn play(&self, spec: &Spec, attendant: &mut dyn Attendant) -> Result<Report, Error> {
        let mut plan = self.base.with_spec(spec.clone()).threads(1).plan()?;
        (self.prepare)(spec, &mut plan);
        Ok(plan.play(None, attendant)?.report)
    }
}

impl Default for Summary {
    fn default() -> Self {
        let (failed, faults, reached) = Default::default();
        Self { version: VERSION, seeds: 0, interrupted: false, failed, faults, reached }
    }
}

impl Summary {
    pub fn add(&mut self, trial: &Trial) {
        self.seeds += 1;
        if !trial.report.ok {
            self.failed.push(trial.spec.seed);
            self.failed.sort_unstable();
        }
        let Spec { warmup, duration, events, .. } = &trial.spec;
        for event in events
            .iter()
            .filter(|event| event.verb.is_fault() && event.at.0 <= warmup.0 + duration.0)
        {
            *self.faults.entry(event.verb.to_string()).or_default() += 1;
        }
        for (path, times) in &trial.report.counts {
            *self.reached.entry(path.clone()).or_default() += times;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Nice;
    use crate::nice::planted::Bug;

    fn is_found_and_shrunk(bug: Bug) {
        let base: Scenario = "".parse().unwrap();
        let prepare = |spec: &Spec, plan: &mut Plan| {
            plan.setup.overlay = Nice { bug: Some(bug), ..spec.nice.settings() }.into();
        };
        let (sound, buggy) =
            (Hunt { base: &base, prepare: &|_, _| {} }, Hunt { base: &base, prepare: &prepare });
        let mut trials = (0..40).map(|seed| buggy.trial(seed, &mut ()).unwrap());
        let trial = trials.find(|trial| !trial.report.ok).expect("forty seeds find the bug");
        let (small, failure) = trial.shrunk.unwrap();
        assert!(small.events.len() <= 2 && small.peers <= 20, "{small:?}");

        let replayed: Scenario = small.to_toml().unwrap().parse().unwrap();
        assert!(buggy.play(&replayed.spec, &mut ()).unwrap().checks.contains(&failure));
        assert!(sound.play(&replayed.spec, &mut ()).unwrap().ok);
    }

    #[test]
    fn a_drawn_scenario_has_room_for_the_events_that_were_given() {
        let base: Scenario =
            "event = [{ at = '11m', do = 'crash', peers = [300] }]".parse().unwrap();
        let spec = draw::scenario(&base, 1);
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
