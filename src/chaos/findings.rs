//! What a hunt found.

use super::shards::Part;
use crate::judge::Coverage;
use crate::report::{Folder, RequestCounts, Tone, Trouble, VERSION, describe_thin};
use crate::scenario::event::EventSpec;
use crate::scenario::spec::Spec;
use crate::words::{counted, grouped};
use crate::{Check, Error, Report, Scenario};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

/// A scenario that fails a check, made as small as it could be.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Failure {
    /// The seed that drew it and repeats it.
    pub seed: u64,
    /// The check, as the small scenario fails it.
    pub check: Check,
    /// Ready to [`run`](Scenario::run), or to save with [`to_toml`](Scenario::to_toml).
    pub scenario: Scenario,
    /// If the scenario gives another run each time, where two first differ.
    pub(super) divergence: Option<String>,
    /// Its run's warning, if the failure may be only for want of time to settle.
    pub(super) doubt: Option<String>,
}

impl Failure {
    /// Writes `seed-N.toml` into a folder, and `seed-N.html` with diagrams of what led to it.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        // The scenario goes first and alone, so that it is kept even if its page cannot be written.
        self.save_one(folder.as_ref(), "toml", &self.to_string())?;
        #[cfg(feature = "page")]
        self.save_one(folder.as_ref(), "html", &self.scenario.page()?)?;
        Ok(())
    }

    fn save_one(&self, folder: &Path, extension: &str, text: &str) -> Result<(), Error> {
        let mut folder = Folder::open(folder)?;
        folder.text(&format!("seed-{}.{extension}", self.seed), text)?;
        folder.commit()
    }

    /// The check's name and detail, in lines that are safe to print.
    pub(crate) fn finding(&self) -> Vec<String> {
        let finding = format!("{}: {}", self.check.name, self.check.detail);
        let lines = finding
            .lines()
            .chain(self.divergence.iter().chain(&self.doubt).flat_map(|words| words.lines()));
        lines.map(|line| line.replace(char::is_control, " ")).collect()
    }

    pub(crate) fn size(&self) -> String {
        let spec = &self.scenario.spec;
        format!(
            "{} and {}",
            counted(spec.peers as usize, "peer"),
            counted(spec.events.len(), "event")
        )
    }
}

/// The finding, and the scenario as a file.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "# {}", self.finding().join("\n# "))?;
        f.write_str(&self.scenario.to_toml().unwrap_or_else(|error| format!("# {error}\n")))
    }
}

/// One seed's outcome.
#[derive(Default)]
pub(super) struct Trial {
    pub faults: Vec<&'static str>,
    pub counts: BTreeMap<String, u64>,
    pub covered: BTreeMap<String, Coverage>,
    pub requests: RequestCounts,
    pub keys_lost: u64,
    pub keys_out_of_reach: u64,
    /// Requests were made, and none ended well.
    pub is_stalled: bool,
    /// If it was played twice and differed, where.
    pub divergence: Option<String>,
    pub failure: Option<Failure>,
}

impl Trial {
    /// Of the seed's own scenario and its run.
    pub fn new(spec: &Spec, report: &Report, is_stalled: bool) -> Self {
        let calm = spec.warmup.0 + spec.duration.0;
        let events = spec.events.iter().filter(|event| event.verb.is_fault() && event.at.0 <= calm);
        let events = events.map(|event| match event {
            EventSpec { from: Some(_), .. } => "bridge",
            EventSpec { keep: Some(true), .. } => "reboot",
            _ => event.verb.into(),
        });
        let standing = [
            ("bandwidth", spec.network.bandwidth.is_some()),
            ("burst", spec.network.burst.is_some()),
            ("churn", spec.churn.is_some()),
            ("skew", spec.clocks.is_some()),
        ];
        let standing = standing.into_iter().filter_map(|(name, is_on)| is_on.then_some(name));
        let (faults, counts) = (events.chain(standing).collect(), report.counts.clone());
        let mut trial = Self { faults, counts, is_stalled, ..Self::default() };
        trial.add_run(report);
        trial
    }

    pub fn add_run(&mut self, report: &Report) {
        for check in &report.checks {
            *self.covered.entry(check.name.clone()).or_default() +=
                Coverage::of_check(check).unwrap_or_default();
        }
        self.requests += report.requests();
        let trouble = Trouble::of([report]);
        self.keys_lost += trouble.keys_lost;
        self.keys_out_of_reach += trouble.keys_out_of_reach;
    }
}

/// The outcome of a [`Hunt`](crate::Hunt). It serialises as `summary.json`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Findings {
    #[serde(deserialize_with = "crate::report::known_version")]
    version: u32,
    seeds: u64,
    of: u64,
    pub(crate) interrupted: bool,
    pub(super) failed: Vec<u64>,
    faults: BTreeMap<String, u64>,
    reached: BTreeMap<String, u64>,
    /// The seeds on which each check judged anything, and so could have failed the hunt.
    checked: BTreeMap<String, u64>,
    covered: BTreeMap<String, Coverage>,
    requests: RequestCounts,
    /// Whether a crash or a lapsed promise excuses them or not.
    keys_lost: u64,
    /// Those that a store could no longer serve at the end, for want of a majority.
    keys_out_of_reach: u64,
    /// The seeds on which requests were made and none ended well.
    stalled: u64,
    /// If a seed that was played twice gave two runs, where they first differ.
    divergence: Option<String>,
    /// Tells `merge` which folders belong together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) part: Option<Part>,
    #[serde(skip)]
    failures: Vec<Failure>,
}

impl Findings {
    /// Whether every seed passed. A hunt in which most seeds served no request has proved nothing,
    /// and is not ok either.
    pub fn ok(&self) -> bool {
        self.failed.is_empty() && !self.is_stalled()
    }

    fn is_stalled(&self) -> bool {
        self.stalled * 2 > self.seeds
    }

    /// In order of seed.
    pub fn failures(&self) -> &[Failure] {
        &self.failures
    }

    /// Of a hunt over this many seeds, in all its shards.
    pub(super) fn new(of: u64) -> Self {
        Self { version: VERSION, of, ..Self::default() }
    }

    pub(super) fn has_version(&self) -> bool {
        self.version > 0
    }

    /// How many seeds were tried.
    pub(super) fn seeds(&self) -> u64 {
        self.seeds
    }

    /// Adds what another shard of the same hunt found. Its failures are known only by their seeds.
    pub(super) fn absorb(&mut self, other: Self) {
        fn add<T: Default + std::ops::AddAssign>(
            all: &mut BTreeMap<String, T>,
            more: BTreeMap<String, T>,
        ) {
            more.into_iter().for_each(|(name, count)| *all.entry(name).or_default() += count);
        }
        self.seeds += other.seeds;
        self.of = self.of.max(other.of);
        self.interrupted |= other.interrupted;
        self.failed.extend(other.failed);
        self.failed.sort_unstable();
        add(&mut self.faults, other.faults);
        add(&mut self.reached, other.reached);
        add(&mut self.checked, other.checked);
        add(&mut self.covered, other.covered);
        self.requests += other.requests;
        self.keys_lost += other.keys_lost;
        self.keys_out_of_reach += other.keys_out_of_reach;
        self.stalled += other.stalled;
        self.divergence = self.divergence.take().or(other.divergence);
    }

    /// Says that the hunt was for a time, and so is whole with the seeds up to where it got.
    pub(super) fn ask_only_for(&mut self, seeds: u64) {
        self.of = seeds;
    }

    pub(super) fn add(&mut self, trial: Trial) {
        self.seeds += 1;
        self.divergence = self.divergence.take().or(trial.divergence);
        if let Some(failure) = trial.failure {
            let place = self.failed.partition_point(|seed| *seed < failure.seed);
            self.failed.insert(place, failure.seed);
            self.failures.insert(place, failure);
        }
        trial
            .faults
            .into_iter()
            .for_each(|fault| *self.faults.entry(fault.to_owned()).or_default() += 1);
        trial
            .counts
            .into_iter()
            .for_each(|(path, times)| *self.reached.entry(path).or_default() += times);
        for (check, coverage) in trial.covered {
            if coverage.judged > 0 {
                *self.checked.entry(check.clone()).or_default() += 1;
            }
            *self.covered.entry(check).or_default() += coverage;
        }
        self.requests += trial.requests;
        self.keys_lost += trial.keys_lost;
        self.keys_out_of_reach += trial.keys_out_of_reach;
        self.stalled += u64::from(trial.is_stalled);
    }

    /// What was drawn, reached and checked.
    pub(crate) fn tallies(&self) -> String {
        fn tally(title: &str, counts: &BTreeMap<impl fmt::Display, u64>) -> String {
            let lines =
                counts.iter().map(|(name, times)| format!("  {name:<24}{:>12}\n", grouped(*times)));
            if counts.is_empty() {
                String::new()
            } else {
                format!("{title}\n{}\n", String::from_iter(lines))
            }
        }
        let mut checks = format!("{:<26}{:>12}{:>14}{:>14}\n", "Checks", "seeds", "judged", "of");
        for (name, Coverage { judged, of }) in &self.covered {
            let [seeds, judged, of] =
                [self.checked.get(name).unwrap_or(&0), judged, of].map(|count| grouped(*count));
            checks += &format!("  {name:<24}{seeds:>12}{judged:>14}{of:>14}\n");
        }
        let divergence =
            self.divergence.as_ref().map(|words| format!("{words}\n\n")).unwrap_or_default();
        tally("Faults", &self.faults)
            + &tally("Paths reached", &self.reached)
            + &checks
            + "\n"
            + &divergence
    }

    pub(crate) fn verdict(&self) -> String {
        let seeds = counted(self.seeds as usize, "seed");
        let RequestCounts { made, answered } = self.requests;
        let sentences = [
            Some(match self.failed.len() {
                0 if self.is_stalled() => format!(
                    "The hunt proved little: on {} of {seeds} no request ended well.",
                    grouped(self.stalled)
                ),
                0 => format!("{seeds} passed, and none failed."),
                failed => format!("{failed} of {seeds} failed."),
            }),
            (made > 0).then(|| {
                format!(
                    "{} of {} ended well.",
                    grouped(answered),
                    counted(made as usize, "request")
                )
            }),
            (self.keys_lost > 0).then(|| {
                format!(
                    "The seeds lost {}, excused or not.",
                    counted(self.keys_lost as usize, "key")
                )
            }),
            (self.keys_out_of_reach > 0).then(|| {
                format!(
                    "Crashes left {} out of reach.",
                    counted(self.keys_out_of_reach as usize, "key")
                )
            }),
            describe_thin(self.covered.iter().map(|(name, all)| (name.as_str(), *all))),
            self.divergence.as_ref().map(|_| "A seed does not replay.".to_owned()),
            (self.seeds != self.of)
                .then(|| format!("This is a partial hunt, of {} in all.", grouped(self.of))),
        ];
        Vec::from_iter(sentences.into_iter().flatten()).join(" ")
    }

    pub(crate) fn tone(&self) -> Tone {
        let is_thin = self.covered.values().any(|coverage| coverage.is_thin());
        Tone::of(
            self.ok(),
            self.seeds == self.of
                && self.keys_lost + self.keys_out_of_reach == 0
                && !is_thin
                && self.divergence.is_none(),
        )
    }
}

/// The tallies, the first failure as a file, and the verdict: all that a failed test should show.
impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.tallies())?;
        self.failures.iter().take(1).try_for_each(|failure| writeln!(f, "{failure}"))?;
        f.write_str(&self.verdict())
    }
}
