//! The hunt for failures: each seed draws a scenario, and one that fails is shrunk.

mod divergence;
mod draw;
mod findings;
mod landing;
mod runner;
mod shards;
mod shrink;
mod summary;
mod survivors;

pub use findings::{Failure, Findings};
#[cfg(feature = "cli")]
pub(crate) use shards::{Merged, SUMMARY};

use crate::parallel::in_parallel;
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::Spec;
use crate::{Error, PeerId, Scenario};
use draw::Draw;
use findings::Trial;
use runner::Runner;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The first seed and one in so many after it are played twice, to see that the seed fixes the run.
const SEEDS_PER_REPLAY: usize = 50;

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
    seeds: Option<Range<u64>>,
    time: Option<Duration>,
    jobs: Option<usize>,
}

impl Hunt {
    /// Over the seeds 0 to 99, unless it is given others or a time.
    pub fn new(scenario: Scenario) -> Self {
        Self { base: scenario, seeds: None, time: None, jobs: None }
    }

    /// The seeds to try.
    pub fn seeds(self, seeds: Range<u64>) -> Self {
        Self { seeds: Some(seeds), ..self }
    }

    /// Begins no more seeds after this much real time. Those under way are finished, and shrunk if
    /// they fail. Without [`seeds`](Self::seeds), it goes on from seed 0 for as long as that takes.
    pub fn time(self, limit: Duration) -> Self {
        Self { time: Some(limit), ..self }
    }

    /// Plays so many seeds at a time (default one for each core).
    pub fn jobs(self, jobs: usize) -> Self {
        Self { jobs: Some(jobs), ..self }
    }

    /// Tries every seed.
    pub fn run(&self) -> Result<Findings, Error> {
        self.run_some(self.all_seeds(), || false, |_| {})
    }

    /// Stops at the lowest seed that fails, and shrinks only that.
    pub fn first_failure(&self) -> Result<Option<Failure>, Error> {
        self.first_suspect()?.map(|suspect| self.runner(|| false).shrink(suspect)).transpose()
    }

    /// The scenario of the lowest seed that fails, as it was drawn.
    #[cfg(test)]
    pub(crate) fn first_failing_scenario(&self) -> Option<Scenario> {
        Some(self.base.with_spec(self.first_suspect().unwrap()?.spec))
    }

    fn first_suspect(&self) -> Result<Option<runner::Suspect>, Error> {
        let (draw, runner) = (self.draw()?, self.runner(|| false));
        let (lowest, mut suspects) = (AtomicU64::new(u64::MAX), Vec::new());
        // Seeds are begun in order, so every one below a failure has been begun by then.
        let seeds = self.in_time(self.all_seeds()).take_while(|seed| *seed < lowest.load(Relaxed));
        let work = |seed| {
            let suspect = runner.trial(&draw, seed, false)?.and_then(|(_, suspect)| suspect);
            lowest.fetch_min(if suspect.is_some() { seed } else { u64::MAX }, Relaxed);
            Ok(Some(suspect))
        };
        in_parallel(seeds, self.jobs, work, |suspect| {
            suspects.extend(suspect);
            Ok(())
        })?;
        Ok(suspects.into_iter().min_by_key(|suspect| suspect.spec.seed))
    }

    pub(crate) fn all_seeds(&self) -> Range<u64> {
        let endless = if self.time.is_some() { i64::MAX as u64 } else { 100 };
        self.seeds.clone().unwrap_or(0..endless)
    }

    /// Tries some of the seeds, and tells `on_seed` of each as it ends.
    pub(crate) fn run_some(
        &self,
        seeds: impl Iterator<Item = u64> + Send,
        is_interrupted: fn() -> bool,
        mut on_seed: impl FnMut(Option<&Failure>),
    ) -> Result<Findings, Error> {
        let (draw, runner) = (self.draw()?, self.runner(is_interrupted));
        let all = self.all_seeds();
        let mut findings = Findings::new(all.end - all.start);
        let reached = AtomicU64::new(0);
        let work = |(nth, seed): (usize, u64)| {
            reached.fetch_max(seed + 1, Relaxed);
            let tries_replay = nth.is_multiple_of(SEEDS_PER_REPLAY);
            let Some((trial, suspect)) = runner.trial(&draw, seed, tries_replay)? else {
                return Ok(None);
            };
            let failure = suspect.map(|suspect| runner.shrink(suspect)).transpose()?;
            Ok(Some(Trial { failure, ..trial }))
        };
        in_parallel(self.in_time(seeds).enumerate(), self.jobs, work, |trial| {
            on_seed(trial.failure.as_ref());
            findings.add(trial);
            Ok(())
        })?;
        findings.summary.interrupted = is_interrupted();
        if self.seeds.is_none() && self.time.is_some() {
            // One shard has left out the seeds of the others on its way there.
            findings.summary.of = reached.into_inner();
        }
        Ok(findings)
    }

    /// What is odd about the user's files and events.
    pub(crate) fn warnings(&self) -> Result<Vec<String>, Error> {
        let spec = self.draw()?.scenario(self.all_seeds().start)?.spec;
        let events = &self.base.spec.events;
        let joiners = Vec::from_iter(
            events.iter().filter(|event| event.verb == Verb::Join).map(|join| join.peer),
        );
        let is_absent = |peer: &u32| {
            u64::from(*peer) >= spec.peers
                && *peer != PeerId::RENDEZVOUS.0
                && !joiners.contains(&Some(*peer))
        };
        let absent = events.iter().flat_map(EventSpec::named_peers).find(is_absent);
        let mut warnings = self.base.with_spec(spec.clone()).plan()?.warnings;
        if let Some(peer) = absent.filter(|_| self.base.spec.churn.is_none()) {
            warnings.push(format!(
                "an event names peer {peer}, which is not among the first peers and never joins"
            ));
        }
        Ok(warnings)
    }

    /// The seeds for which there is time. The first is tried however little there is.
    #[expect(clippy::disallowed_methods, reason = "the limit is in real time, and no run sees it")]
    fn in_time(&self, seeds: impl Iterator<Item = u64>) -> impl Iterator<Item = u64> {
        let (began, limit) = (Instant::now(), self.time.unwrap_or(Duration::MAX));
        let timely =
            seeds.enumerate().take_while(move |(nth, _)| *nth == 0 || began.elapsed() < limit);
        timely.map(|(_, seed)| seed)
    }

    fn draw(&self) -> Result<Draw<'_>, Error> {
        crate::limits::seeds(&self.all_seeds()).map_err(Error::Input)?;
        Draw::new(&self.base)
    }

    fn runner(&self, is_interrupted: fn() -> bool) -> Runner<'_> {
        Runner { base: &self.base, is_interrupted, is_hunt: true }
    }
}

impl Scenario {
    /// Plays the scenario by the virtual clock and, if a check fails, makes it smaller for as long
    /// as that check still does.
    pub fn shrink(&self) -> Result<Option<Failure>, Error> {
        let runner = Runner { base: self, is_interrupted: || false, is_hunt: false };
        let spec = Spec { seed: self.chosen_seed(), ..self.spec.clone() };
        let played = runner.play(&spec)?;
        runner.suspect(spec, played).map(|suspect| runner.shrink(suspect)).transpose()
    }
}
