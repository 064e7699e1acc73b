//! What a hunt found.

use super::summary::Summary;
use crate::judge::Coverage;
use crate::report::{Folder, RequestCounts, Trouble};
use crate::scenario::event::EventSpec;
use crate::scenario::spec::Spec;
use crate::words::counted;
use crate::{Check, Error, Report, Scenario};
use serde::Serialize;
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
#[derive(Clone, Debug, Serialize)]
#[serde(transparent)]
pub struct Findings {
    pub(crate) summary: Summary,
    #[serde(skip)]
    failures: Vec<Failure>,
}

impl Findings {
    /// Whether every seed passed. A hunt in which most seeds served no request has proved nothing,
    /// and is not ok either.
    pub fn ok(&self) -> bool {
        self.summary.ok()
    }

    /// In order of seed.
    pub fn failures(&self) -> &[Failure] {
        &self.failures
    }

    /// Of a hunt over this many seeds, in all its shards.
    pub(super) fn new(of: u64) -> Self {
        Self { summary: Summary::new(of), failures: Vec::new() }
    }

    pub(super) fn add(&mut self, trial: Trial) {
        let mut faults = BTreeMap::new();
        for fault in trial.faults {
            *faults.entry(fault.to_owned()).or_default() += 1;
        }
        let judging = trial.covered.iter().filter(|(_, coverage)| coverage.judged > 0);
        self.summary.absorb(Summary {
            seeds: 1,
            failed: trial.failure.iter().map(|failure| failure.seed).collect(),
            faults,
            reached: trial.counts,
            checked: judging.map(|(check, _)| (check.clone(), 1)).collect(),
            covered: trial.covered,
            requests: trial.requests,
            keys_lost: trial.keys_lost,
            keys_out_of_reach: trial.keys_out_of_reach,
            stalled: trial.is_stalled.into(),
            divergence: trial.divergence,
            ..Summary::default()
        });
        if let Some(failure) = trial.failure {
            let place = self.failures.partition_point(|other| other.seed < failure.seed);
            self.failures.insert(place, failure);
        }
    }
}

/// The tallies, the first failure as a file, and the verdict: all that a failed test should show.
impl fmt::Display for Findings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary.tallies())?;
        self.failures.iter().take(1).try_for_each(|failure| writeln!(f, "{failure}"))?;
        f.write_str(&self.summary.verdict())
    }
}
