//! What a hunt found.

use crate::report::{Folder, Tone, VERSION};
use crate::words::{counted, grouped};
use crate::{Check, Error, Scenario};
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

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
}

impl Failure {
    /// Writes `seed-N.toml` into a folder, and `seed-N.html` with diagrams of what led to it.
    pub fn save(&self, folder: impl AsRef<std::path::Path>) -> Result<(), Error> {
        let mut folder = Folder::open(folder.as_ref())?;
        folder.text(&format!("seed-{}.toml", self.seed), &self.to_string())?;
        #[cfg(feature = "page")]
        folder.text(&format!("seed-{}.html", self.seed), &self.scenario.page()?)?;
        folder.commit()
    }

    /// The check's name and detail, in lines that are safe to print.
    pub(crate) fn finding(&self) -> Vec<String> {
        let finding = format!("{}: {}", self.check.name, self.check.detail);
        finding.lines().map(|line| line.replace(char::is_control, " ")).collect()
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
    pub checked: BTreeSet<String>,
    pub failure: Option<Failure>,
}

/// The outcome of a [`Hunt`](crate::Hunt). It serialises as `summary.json`.
#[derive(Clone, Debug, Serialize)]
pub struct Findings {
    version: u32,
    seeds: u64,
    of: u64,
    pub(crate) interrupted: bool,
    failed: Vec<u64>,
    faults: BTreeMap<&'static str, u64>,
    reached: BTreeMap<String, u64>,
    /// The seeds on which each check was promised, and so could have failed the hunt.
    checked: BTreeMap<String, u64>,
    #[serde(skip)]
    failures: Vec<Failure>,
}

impl Findings {
    /// Whether every seed passed.
    pub fn ok(&self) -> bool {
        self.failures.is_empty()
    }

    /// In order of seed.
    pub fn failures(&self) -> &[Failure] {
        &self.failures
    }

    /// Of a hunt over this many seeds, in all its shards.
    pub(super) fn new(of: u64) -> Self {
        let (seeds, interrupted, failed, faults, reached, checked, failures) = Default::default();
        Self {
            version: VERSION,
            seeds,
            of,
            interrupted,
            failed,
            faults,
            reached,
            checked,
            failures,
        }
    }

    pub(super) fn add(&mut self, trial: Trial) {
        self.seeds += 1;
        if let Some(failure) = trial.failure {
            let place = self.failed.partition_point(|seed| *seed < failure.seed);
            self.failed.insert(place, failure.seed);
            self.failures.insert(place, failure);
        }
        trial.faults.into_iter().for_each(|fault| *self.faults.entry(fault).or_default() += 1);
        trial
            .counts
            .into_iter()
            .for_each(|(path, times)| *self.reached.entry(path).or_default() += times);
        trial.checked.into_iter().for_each(|check| *self.checked.entry(check).or_default() += 1);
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
        tally("Faults", &self.faults)
            + &tally("Paths reached", &self.reached)
            + &tally("Seeds on which each check was promised", &self.checked)
    }

    pub(crate) fn verdict(&self) -> String {
        let seeds = counted(self.seeds as usize, "seed");
        let verdict = match self.failed.len() {
            0 => format!("{seeds} passed, and none failed."),
            failed => format!("{failed} of {seeds} failed."),
        };
        match self.seeds == self.of {
            true => verdict,
            false => format!("{verdict} This is a partial hunt, of {} in all.", grouped(self.of)),
        }
    }

    pub(crate) fn tone(&self) -> Tone {
        Tone::of(self.ok(), self.seeds == self.of)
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
