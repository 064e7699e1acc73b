//! The hunt for failures: each seed draws a scenario, and one that fails is shrunk.

mod draw;
mod findings;
mod harsh;
mod lone;
mod realism;
mod shrink;
mod survivors;

pub use findings::{Failure, Findings};

use crate::parallel::{cores, in_parallel};
use crate::report::Expectation;
use crate::scenario::event::EventSpec;
use crate::scenario::spec::Spec;
use crate::scenario::{Keep, PROGRESS, Played};
use crate::{Check, Clock, Error, Scenario};
use draw::Draw;
use findings::Trial;
use std::ops::Range;

const SEEDS_PER_SECOND_RUN: u64 = 2;

/// Plays random scenarios on every core, and shrinks those that break a promise of the overlay or
/// an expectation. Whatever the given scenario sets is kept, and the rest is drawn.
///
/// ```
/// use nicecube::{Hunt, Scenario};
///
/// let scenario = Scenario::default().peers(12);
/// let findings = Hunt::new(scenario.clone()).seeds(0..4).run()?;
/// assert!(findings.ok(), "{findings}");
///
/// // NICE does not promise this.
/// let failure = Hunt::new(scenario.expect("ops.get.stale == 0")?).first_failure()?.unwrap();
/// assert!(!failure.scenario.run()?.ok());
/// # Ok::<(), nicecube::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Hunt {
    base: Scenario,
    seeds: Range<u64>,
}

/// A scenario that failed, before shrinking.
struct Suspect {
    spec: Spec,
    check: Check,
}

/// Plays variants of one scenario, until `is_interrupted`.
struct Runner<'a> {
    base: &'a Scenario,
    is_interrupted: fn() -> bool,
    /// Whether a run is held only to what its overlay promises, as in a hunt, or to every check.
    is_hunt: bool,
}

impl Hunt {
    /// Over the seeds 0 to 99, unless it is given others.
    pub fn new(scenario: Scenario) -> Self {
        Self { base: scenario, seeds: 0..100 }
    }

    /// The seeds to try.
    pub fn seeds(self, seeds: Range<u64>) -> Self {
        Self { seeds, ..self }
    }

    /// Tries every seed.
    pub fn run(&self) -> Result<Findings, Error> {
        self.run_some(self.seeds.clone(), || false, |_| {})
    }

    /// Stops at the lowest seed that fails, and shrinks only that.
    pub fn first_failure(&self) -> Result<Option<Failure>, Error> {
        let (draw, runner) =
            (self.draw()?, Runner { base: &self.base, is_interrupted: || false, is_hunt: true });
        let batch = 4 * cores();
        for first in self.seeds.clone().step_by(batch) {
            let mut suspects = Vec::new();
            let work =
                |seed| runner.trial(&draw, seed).map(|played| played.map(|(_, suspect)| suspect));
            in_parallel((first..self.seeds.end).take(batch), work, |suspect| {
                suspects.extend(suspect);
                Ok(())
            })?;
            if let Some(suspect) = suspects.into_iter().min_by_key(|suspect| suspect.spec.seed) {
                return runner.shrink(suspect).map(Some);
            }
        }
        Ok(None)
    }

    /// Tries some of the seeds, and tells `on_seed` of each as it ends.
    pub(crate) fn run_some(
        &self,
        seeds: impl Iterator<Item = u64> + Send,
        is_interrupted: fn() -> bool,
        mut on_seed: impl FnMut(Option<&Failure>),
    ) -> Result<Findings, Error> {
        let (draw, runner) =
            (self.draw()?, Runner { base: &self.base, is_interrupted, is_hunt: true });
        let mut findings = Findings::new(self.seeds.end - self.seeds.start);
        let work = |seed| {
            let Some((trial, suspect)) = runner.trial(&draw, seed)? else { return Ok(None) };
            // After an interrupt this returns at once, with the failure as small as it has got.
            let failure = suspect.map(|suspect| runner.shrink(suspect)).transpose()?;
            Ok(Some(Trial { failure, ..trial }))
        };
        in_parallel(seeds, work, |trial| {
            on_seed(trial.failure.as_ref());

            findings.add(trial);
            Ok(())
        })?;
        findings.interrupted = is_interrupted();
        Ok(findings)
    }

    /// What is odd about the user's files and events.
    pub(crate) fn warnings(&self) -> Result<Vec<String>, Error> {
        let draw = self.draw()?;
        let spec = draw.scenario(self.seeds.start)?;
        Ok(self.base.with_spec(spec).plan()?.warnings)
    }

    fn draw(&self) -> Result<Draw<'_>, Error> {
        crate::limits::seeds(&self.seeds).map_err(Error::Input)?;
        Draw::new(&self.base)
    }
}

impl Scenario {
    /// Plays the scenario by the virtual clock and, if a check fails, makes it smaller for as long
    /// as that check still does.
    pub fn shrink(&self) -> Result<Option<Failure>, Error> {
        let runner = Runner { base: self, is_interrupted: || false, is_hunt: false };
        let spec = Spec { seed: self.chosen_seed(), ..self.spec.clone() };
        let check = most_telling(runner.failed(runner.play(&spec)?));
        check.map(|check| runner.shrink(Suspect { spec, check })).transpose()
    }
}

/// An expectation whose figure is merely absent tells least.
fn most_telling(failed: Vec<Check>) -> Option<Check> {
    failed.into_iter().min_by_key(Expectation::lacked_evidence)
}

impl Runner<'_> {
    /// Plays a scenario with every kind of fault. Few of those stay within a promise that covers
    /// only some kinds, so every few seeds play theirs again with only the faults of one.
    /// `None` if it was interrupted.
    fn trial(&self, draw: &Draw, seed: u64) -> Result<Option<(Trial, Option<Suspect>)>, Error> {
        let mut spec = draw.scenario(seed)?;
        let played = self.play(&spec)?;
        if played.was_interrupted {
            return Ok(None);
        }
        let faults = spec
            .events
            .iter()
            .filter(|event| event.verb.is_fault() && event.at.0 <= spec.warmup.0 + spec.duration.0);
        let standing = [
            ("bandwidth", spec.network.bandwidth.is_some()),
            ("burst", spec.network.burst.is_some()),
            ("skew", spec.clocks.is_some()),
        ];
        let mut trial = Trial {
            faults: faults
                .map(|event| match event {
                    EventSpec { from: Some(_), .. } => "bridge",
                    EventSpec { keep: Some(true), .. } => "reboot",
                    _ => event.verb.into(),
                })
                .chain(standing.into_iter().filter_map(|(name, is_on)| is_on.then_some(name)))
                .collect(),
            counts: played.report.counts.clone(),
            is_stalled: played
                .report
                .checks
                .iter()
                .any(|check| check.name == PROGRESS && !check.ok),
            ..Trial::default()
        };
        trial.add_run(&played.report);
        let mut broken = self.failed(played);
        // What it promises may depend on the settings that were drawn.
        let (overlay, _) = self.base.with_spec(spec.clone()).build_overlay()?;
        let narrower = overlay.promises.narrower(&draw.overlay.bounds.faults);
        if broken.is_empty() && !narrower.is_empty() && seed.is_multiple_of(SEEDS_PER_SECOND_RUN) {
            spec = draw.mild_scenario(
                seed,
                &narrower[(seed / SEEDS_PER_SECOND_RUN) as usize % narrower.len()],
            )?;
            let played = self.play(&spec)?;
            if played.was_interrupted {
                return Ok(None);
            }
            trial.add_run(&played.report);
            broken = self.failed(played);
        }
        Ok(Some((trial, most_telling(broken).map(|check| Suspect { spec, check }))))
    }

    /// The checks that count against a run. Drawn faults may well stop all requests for one seed.
    fn failed(&self, played: Played) -> Vec<Check> {
        let counts = |check: &Check| !(check.ok || self.is_hunt && check.name == PROGRESS);
        played
            .report
            .checks
            .into_iter()
            .filter(|check| !played.was_interrupted && counts(check))
            .collect()
    }

    fn shrink(&self, suspect: Suspect) -> Result<Failure, Error> {
        let Suspect { spec, check } = suspect;
        let kind = |check: &Check| (check.name.clone(), Expectation::lacked_evidence(check));
        let (wanted, overlay) = (kind(&check), self.base.unchecked_overlay()?.0);
        let least_peers = *overlay.bounds.peers.start();
        let (spec, check) = shrink::shrink(spec, check, least_peers.into(), |smaller| {
            survivors::are_spared(smaller, &self.base.spec.events, &overlay).then_some(())?;
            self.failed(self.play(smaller).ok()?).into_iter().find(|check| kind(check) == wanted)
        });
        Ok(Failure { seed: spec.seed, check, scenario: self.base.with_spec(spec).spelt_out()? })
    }

    fn play(&self, spec: &Spec) -> Result<Played, Error> {
        let mut plan = self.base.with_spec(spec.clone()).clock(Clock::Virtual).threads(1).plan()?;
        plan.setup.demands.basics = !self.is_hunt;
        plan.play(Keep::default(), &mut { self.is_interrupted })
    }
}
