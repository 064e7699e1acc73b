//! Plays the seeds of a hunt, and turns one that fails into a small scenario.

use super::divergence::Fingerprint;
use super::draw::{Draw, Drawn};
use super::findings::{Failure, Trial};
use super::landing::overhang;
use super::shrink::{Attempt, Shrinker};
use super::survivors::Survivors;
use crate::cluster::Selection;
use crate::report::Expectation;
use crate::scenario::spec::Spec;
use crate::scenario::{Adversary, Keep, PROGRESS, Plan, Played, TOO_LITTLE_TIME};
use crate::{Check, Clock, Error, Report, Scenario, Time, Traced};
use nicecube_actors::engine::Scope;
use std::ops::Range;

/// Few seeds stay within a promise that covers only some faults, so one in so many is played a second
/// time within such a promise.
const SEEDS_PER_MILD_RUN: u64 = 2;

/// Plays variants of one scenario, until `is_interrupted`.
pub(super) struct Runner<'a> {
    pub base: &'a Scenario,
    pub is_interrupted: fn() -> bool,
    /// Whether a run is held only to what its overlay promises, as in a hunt, or to every check.
    pub is_hunt: bool,
}

/// A scenario that failed, before shrinking.
pub(super) struct Suspect {
    /// With its shares of the peers written out as lists.
    pub spec: Spec,
    check: Check,
    fingerprint: Fingerprint,
    is_stalled: bool,
    doubt: Option<String>,
}

impl Runner<'_> {
    /// Plays one seed, and if asked sees whether it replays. `None` if it was interrupted.
    pub fn trial(
        &self,
        draw: &Draw,
        seed: u64,
        tries_replay: bool,
    ) -> Result<Option<(Trial, Option<Suspect>)>, Error> {
        let (spec, played) = self.play_drawn(draw.scenario(seed)?)?;
        if played.was_interrupted {
            return Ok(None);
        }
        let mut trial = Trial::new(&spec, &played.report, is_stalled(&played.report));
        if tries_replay {
            trial.divergence = self.divergence(&spec, &Fingerprint::of(&played.report))?;
        }
        // What it promises may depend on the settings that were drawn.
        let (overlay, _) = self.base.with_spec(spec.clone()).build_overlay()?;
        let narrower = overlay.promises.narrower(&draw.overlay.bounds.faults);
        let mut suspect = self.suspect(spec, played);
        if suspect.is_none() && !narrower.is_empty() && seed.is_multiple_of(SEEDS_PER_MILD_RUN) {
            let mildness = &narrower[(seed / SEEDS_PER_MILD_RUN) as usize % narrower.len()];
            let (spec, played) = self.play_drawn(draw.mild_scenario(seed, mildness)?)?;
            if played.was_interrupted {
                return Ok(None);
            }
            trial.add_run(&played.report);
            suspect = self.suspect(spec, played);
        }
        Ok(Some((trial, suspect)))
    }

    /// `None` if the run of this scenario did not fail.
    pub fn suspect(&self, mut spec: Spec, played: Played) -> Option<Suspect> {
        // An expectation whose figure is merely absent tells least.
        let check =
            self.failed(&played.report).min_by_key(|check| Expectation::lacked_evidence(check))?;
        // Shares all draw on one stream, so to drop one would change the victims of the rest. The
        // name of a group says more than its peers do, and stays.
        let has_other_share =
            spec.events.iter().any(|event| matches!(event.from, Some(Selection::Share(_))));
        for (place, victims) in played.victims.into_iter().filter(|_| !has_other_share) {
            if let Some(peers @ Selection::Share(..1.0)) = &mut spec.events[place].peers {
                *peers = Selection::Listed(victims);
            }
        }
        // The order of the events of one instant is kept, and so the run is the same.
        spec.events.sort_by_key(|event| event.at);
        let (check, fingerprint) = (check.clone(), Fingerprint::of(&played.report));
        Some(Suspect {
            spec,
            check,
            fingerprint,
            is_stalled: is_stalled(&played.report),
            doubt: doubt(&played.report),
        })
    }

    /// After an interrupt it returns at once, with the failure as small as it has got.
    pub fn shrink(&self, suspect: Suspect) -> Result<Failure, Error> {
        let Suspect { mut spec, mut check, mut fingerprint, is_stalled: was_stalled, doubt } =
            suspect;
        // What fails only now and then cannot be shrunk: most steps would seem to mend it.
        let mut divergence = self.divergence(&spec, &fingerprint)?;
        if divergence.is_none() {
            let overlay = self.base.unchecked_overlay()?.0;
            let kind = |check: &Check| (check.name.clone(), Expectation::lacked_evidence(check));
            let excess = |spec: &Spec| {
                Survivors::after(
                    &spec.events,
                    spec.peers as u32,
                    overlay.bounds.survivors,
                    &overlay,
                )
                .excess()
            };
            let (wanted, most_excess, most_overhang) =
                (kind(&check), excess(&spec), overhang(&spec));
            // A smaller scenario must not fail for a reason that the larger did not have: too few
            // survivors, too little quiet time, or no request served.
            let attempt = |smaller: &Spec| {
                let is_fair = excess(smaller) <= most_excess && overhang(smaller) <= most_overhang;
                let Some(played) = is_fair.then(|| self.play(smaller).ok()).flatten() else {
                    return Some(Attempt { failure: None, messages: 0 });
                };
                let report = (!played.was_interrupted).then_some(played.report)?;
                let failure = self.failed(&report).find(|check| kind(check) == wanted).cloned();
                let failure = failure.filter(|_| was_stalled || !is_stalled(&report));
                if failure.is_some() {
                    fingerprint = Fingerprint::of(&report);
                }
                Some(Attempt { failure, messages: report.messages.sent })
            };
            let least_peers = (*overlay.bounds.peers.start()).into();
            let mut shrinker = Shrinker::new(spec, check, least_peers, overlay.period(), attempt);
            shrinker.shrink();
            Shrinker { spec, failure: check, .. } = shrinker;
            divergence = self.divergence(&spec, &fingerprint)?;
        }
        Ok(Failure {
            seed: spec.seed,
            check,
            scenario: self.base.with_spec(spec).spelt_out()?,
            divergence,
            doubt,
        })
    }

    /// The checks that count against a run. Drawn faults may well stop all requests for one seed.
    fn failed<'r>(&self, report: &'r Report) -> impl Iterator<Item = &'r Check> {
        report.checks.iter().filter(|check| !(check.ok || self.is_hunt && check.name == PROGRESS))
    }

    pub fn play(&self, spec: &Spec) -> Result<Played, Error> {
        self.plan(spec)?.play(Keep::default(), &mut { self.is_interrupted })
    }

    /// The messages that one play sends in a window.
    pub fn trace(&self, spec: &Spec, window: Range<Time>) -> Result<Vec<Traced>, Error> {
        let keep =
            Keep { trace: Some((Scope { window, ..Scope::default() }, None)), ..Keep::default() };
        let mut played = self.plan(spec)?.play(keep, &mut { self.is_interrupted })?;
        Ok(played.trace.take(true).collect())
    }

    /// Returns the scenario with the events that its ambush has added, and its run.
    fn play_drawn(&self, Drawn { mut spec, mut ambush }: Drawn) -> Result<(Spec, Played), Error> {
        let plan = self.plan(&spec)?;
        let adversary = ambush.as_mut().map(|ambush| ambush as &mut dyn Adversary);
        let played = plan.play_against(adversary, Keep::default(), &mut { self.is_interrupted })?;
        let struck = ambush.map(|ambush| ambush.struck).unwrap_or_default();
        let is_in_doubt = !struck.is_empty() && self.failed(&played.report).next().is_some();
        spec.events.extend(struck);
        // The player could not know which strike was the last, so it looked for a repair at other
        // times than it will in a replay. The replay's verdict is the one that a user can repeat.
        if is_in_doubt {
            let listed = self.play(&spec)?;
            if listed.report.digest() == played.report.digest() {
                return Ok((spec, listed));
            }
        }
        Ok((spec, played))
    }

    fn plan(&self, spec: &Spec) -> Result<Plan, Error> {
        let mut plan = self.base.with_spec(spec.clone()).clock(Clock::Virtual).threads(1).plan()?;
        plan.setup.demands.basics = !self.is_hunt;
        Ok(plan)
    }
}

/// Whether requests were made and none ended well.
fn is_stalled(report: &Report) -> bool {
    report.checks.iter().any(|check| check.name == PROGRESS && !check.ok)
}

/// The run's warning that it had too little time to settle, if it has one.
fn doubt(report: &Report) -> Option<String> {
    let warning = report.warnings.iter().find(|warning| warning.starts_with(TOO_LITTLE_TIME))?;
    Some(format!("warning: {warning}"))
}
