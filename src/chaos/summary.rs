//! The counts of a hunt, as `summary.json` has them and as the command words them.

use super::shards::Part;
use crate::judge::Coverage;
use crate::report::{RequestCounts, Tone, VERSION, describe_thin};
use crate::words::{counted, grouped};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fmt;

/// Of one seed or of many. A field that an earlier release did not write is read as empty.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Summary {
    /// Zero if the file had none.
    #[serde(deserialize_with = "crate::report::known_version")]
    pub(super) version: u32,
    pub(super) seeds: u64,
    pub(super) of: u64,
    pub(crate) interrupted: bool,
    pub(super) failed: Vec<u64>,
    pub(super) faults: BTreeMap<String, u64>,
    pub(super) reached: BTreeMap<String, u64>,
    /// The seeds on which each check judged anything, and so could have failed the hunt.
    pub(super) checked: BTreeMap<String, u64>,
    pub(super) covered: BTreeMap<String, Coverage>,
    pub(super) requests: RequestCounts,
    /// Whether a crash or a lapsed promise excuses them or not.
    pub(super) keys_lost: u64,
    /// Those that a store could no longer serve at the end, for want of a majority.
    pub(super) keys_out_of_reach: u64,
    /// The seeds on which requests were made and none ended well.
    pub(super) stalled: u64,
    /// If a seed that was played twice gave two runs, where they first differ.
    pub(super) divergence: Option<String>,
    /// Tells `merge` which folders belong together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) part: Option<Part>,
}

impl Summary {
    /// As [`Findings::ok`](super::Findings::ok).
    pub fn ok(&self) -> bool {
        self.failed.is_empty() && !self.is_stalled()
    }

    fn is_stalled(&self) -> bool {
        self.stalled * 2 > self.seeds
    }

    /// Of a hunt over this many seeds, in all its shards.
    pub(super) fn new(of: u64) -> Self {
        Self { version: VERSION, of, ..Self::default() }
    }

    /// Adds other seeds of the same hunt.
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
