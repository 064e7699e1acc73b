//! Plays the cases of a sweep.
//!
//! Cases that differ only in keys which their overlay does not read would all have the same run.
//! Together they are one *setting*, which is played once for each seed.

use super::{Comparison, Record, Run, saved};
use crate::parallel::{Shard, in_parallel};
use crate::report::VERSION;
use crate::scenario::Keep;
use crate::{Error, Scenario, Table};
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::Path;

/// An overlay with one value of each varied key.
pub(super) struct Case {
    pub scenario: Scenario,
    pub varied: Vec<(String, String)>,
    /// The varied keys that its overlay does not read.
    pub unread: Vec<String>,
    /// Of the release, the scenario but for its overlay, and the content of the files that it names.
    pub fingerprint: u64,
}

/// A sweep whose every case has been checked.
pub(crate) struct Cases {
    pub(super) cases: Vec<Case>,
    /// The fingerprint before any key was varied.
    pub(super) base: u64,
    pub(super) seeds: Range<u64>,
    pub(super) jobs: Option<usize>,
    pub(super) record: Record,
    pub warnings: BTreeSet<String>,
}

/// A sweep has its table even if its runs could not all be saved.
pub(crate) struct Swept {
    pub comparison: Comparison,
    pub saved: Result<(), Error>,
}

/// The places of some cases.
type Setting = Vec<usize>;

impl Case {
    fn file_name(&self, seed: u64) -> String {
        format!("{:016x}-{}-{seed}.json", self.fingerprint, self.scenario.overlay_name())
    }
}

impl Cases {
    /// How many runs must in fact be played.
    pub fn plays(&self) -> u64 {
        self.seed_count().saturating_mul(self.settings().len() as u64)
    }

    fn seed_count(&self) -> u64 {
        self.seeds.end - self.seeds.start
    }

    /// One for each case and seed.
    fn runs(&self) -> u64 {
        self.seed_count().saturating_mul(self.cases.len() as u64)
    }

    fn settings(&self) -> Vec<Setting> {
        let mut settings = Table::<_, Setting>::default();
        for (place, Case { scenario, varied, unread, .. }) in self.cases.iter().enumerate() {
            let read = Vec::from_iter(varied.iter().filter(|(key, _)| !unread.contains(key)));
            settings.entry((scenario.overlay_name(), read)).or_default().push(place);
        }
        settings.into_values().collect()
    }

    /// Plays a shard's runs, but for those that are saved in `out`.
    ///
    /// Each setting's seeds are dealt out to the shards in turn, so that all get as many costly runs.
    /// They are played seed by seed, so that a sweep that is cut short still has every setting.
    pub fn run(
        &self,
        shard: Shard,
        out: Option<&Path>,
        is_interrupted: fn() -> bool,
        mut on_play: impl FnMut(),
    ) -> Result<Swept, Error> {
        let (settings, mut runs, mut saved) = (self.settings(), Vec::new(), Ok(()));
        let own = |seed: u64| {
            let number = move |nth: usize| {
                nth as u128 * u128::from(self.seed_count()) + u128::from(seed - self.seeds.start)
            };
            let own = settings.iter().enumerate().filter(move |(nth, _)| shard.has(number(*nth)));
            own.map(move |(_, setting)| (setting, seed))
        };
        in_parallel(
            self.seeds.clone().flat_map(own),
            self.jobs,
            |(setting, seed)| self.play(setting, seed, out, is_interrupted),
            |played| {
                for run in played {
                    if let Some(out) = out.filter(|_| saved.is_ok()) {
                        saved = self.save(&run, out);
                    }
                    runs.push(run);
                }
                on_play();
                Ok(())
            },
        )?;
        Ok(Swept {
            comparison: Comparison::new(runs, Some(self.runs()), Some(self.record.clone())),
            saved,
        })
    }

    fn save(&self, run: &Run, out: &Path) -> Result<(), Error> {
        let name = self.cases[run.case].file_name(run.report.seed);
        let is_up_to_date =
            Run::saved(out, &name).is_some_and(|old| (old.case, old.of) == (run.case, run.of));
        if is_up_to_date { Ok(()) } else { run.save(out, &name) }
    }

    /// A run for each of the setting's cases, or `None` if it was interrupted.
    fn play(
        &self,
        setting: &Setting,
        seed: u64,
        out: Option<&Path>,
        mut is_interrupted: fn() -> bool,
    ) -> Result<Option<Vec<Run>>, Error> {
        let saved = |place: &usize| Run::saved(out?, &self.cases[*place].file_name(seed));
        let (report, quantiles) = match setting.iter().find_map(saved) {
            Some(run) => (run.report, run.quantiles),
            None => {
                let plan = self.cases[setting[0]].scenario.clone().seed(seed).plan()?;
                let played = plan.play(Keep::default(), &mut is_interrupted)?;
                if played.was_interrupted {
                    return Ok(None);
                }
                (played.report, played.quantiles)
            }
        };
        let run = |&place: &usize| {
            let case = &self.cases[place];
            Run {
                version: VERSION,
                program: saved::this_program(),
                case: place,
                of: self.runs(),
                base: format!("{:016x}", self.base),
                varied: case.varied.clone(),
                unread: case.unread.clone(),
                report: report.clone(),
                quantiles: quantiles.clone(),
            }
        };
        Ok(Some(setting.iter().map(run).collect()))
    }
}
