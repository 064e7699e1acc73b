//! The figures of a comparison: a row for each run, and means with confidence intervals.

use super::estimate::{Domain, Estimate, Spread};
use super::metrics::{self, Metric};
use super::{Record, Run};
use crate::report::{Folder, Tone, Trouble};
use crate::words::counted;
use crate::{Error, Table};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::path::Path;

const MOST_FAILURES_SHOWN: usize = 10;

/// The runs of one case.
#[derive(Clone, Copy)]
pub(super) struct Group<'a>(pub &'a [Run]);

impl Group<'_> {
    pub fn overlay(&self) -> &str {
        &self.0[0].report.overlay
    }

    pub fn label(&self) -> String {
        let varied = self.0[0].setting().map(|(key, value)| format!(" {key}={value}"));
        self.overlay().to_owned() + &varied.collect::<String>()
    }

    pub fn estimate(&self, metric: &Metric) -> Option<Estimate> {
        let values = self.0.iter().filter_map(|run| (metric.read)(&run.report));
        let scale = if matches!(metric.domain, Domain::Percent) { 100.0 } else { 1.0 };
        Estimate::of(&Vec::from_iter(values.map(|value| value * scale)), metric.domain)
    }
}

/// The outcome of a [`Sweep`](crate::Sweep). It displays as a table of means over the seeds.
#[derive(Clone, Debug)]
pub struct Comparison {
    pub(super) runs: Vec<Run>,
    pub(super) record: Option<Record>,
    /// The runs in the sweep, over all its shards.
    of: u64,
}

impl Comparison {
    /// Whether every check held in every run.
    pub fn ok(&self) -> bool {
        self.runs.iter().all(|run| run.report.ok)
    }

    /// In order of the varied values, the overlay and the seed.
    pub fn runs(&self) -> &[Run] {
        &self.runs
    }

    /// Writes `results.csv`, `latencies.csv`, `scenario.toml`, `report.html` and `plots/` into a folder.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        self.write(Folder::open(folder.as_ref())?)
    }

    /// Without the sweep's size, it goes by what the runs say.
    pub(crate) fn new(mut runs: Vec<Run>, of: Option<u64>, record: Option<Record>) -> Self {
        // The runs of a sweep that was extended have different places for one case. The largest sweep's count.
        let case_of = |run: &Run| (run.report.overlay.clone(), run.varied.clone());
        runs.sort_by_key(|run| run.of);
        let places = BTreeMap::from_iter(runs.iter().map(|run| (case_of(run), run.case)));
        runs.sort_by_cached_key(|run| (places[&case_of(run)], case_of(run), run.report.seed));
        // Each case should have every seed that any has.
        let seeds = BTreeSet::from_iter(runs.iter().map(|run| run.report.seed));
        let sizes = runs.iter().map(|run| run.of).chain([(places.len() * seeds.len()) as u64]);
        Self { of: of.or(sizes.max()).unwrap_or(0), runs, record }
    }

    /// A line for each run in which a check failed.
    pub(crate) fn failures(&self) -> Vec<String> {
        let failed =
            self.distinct_runs().filter_map(|run| Some((run, run.report.first_failure()?)));
        let label = |run| Group(std::slice::from_ref(run)).label();
        failed
            .map(|(run, check)| {
                format!(
                    "{}, seed {}: {}: {}",
                    label(run),
                    run.report.seed,
                    check.name,
                    check.detail
                )
            })
            .collect()
    }

    /// Says so if the sweep has runs that are not here.
    pub(crate) fn shortfall(&self) -> Option<String> {
        let (here, of) = (self.runs.len(), self.of);
        (of > here as u64).then(|| format!("only {here} of the sweep's {of} runs are here"))
    }

    /// Says so if the runs were not all made by one program.
    pub(crate) fn mixture(&self) -> Option<&'static str> {
        let is_mixed = self.runs.windows(2).any(|pair| pair[0].program != pair[1].program);
        is_mixed.then_some("the runs were made by different builds of the program")
    }

    pub(crate) fn verdict(&self) -> String {
        let (failed, runs) = (self.failures().len(), counted(self.distinct_runs().count(), "run"));
        let checks = match failed {
            0 => format!("Every check held in {runs}"),
            failed => format!("A check failed in {failed} of {runs}"),
        };
        let part =
            self.shortfall().map(|shortfall| format!(" This is a partial sweep: {shortfall}."));
        let mixed = self.mixture().map(|mixture| format!(" Take care: {mixture}."));
        self.trouble().after(&checks, failed == 0)
            + &part.unwrap_or_default()
            + &mixed.unwrap_or_default()
    }

    pub(crate) fn tone(&self) -> Tone {
        Tone::of(
            self.failures().is_empty(),
            self.trouble().is_none() && self.shortfall().is_none() && self.mixture().is_none(),
        )
    }

    fn trouble(&self) -> Trouble {
        Trouble::of(self.distinct_runs().map(|run| &run.report))
    }

    /// Each case, also those that repeat another because their overlay does not read a varied key.
    pub(super) fn cases(&self) -> impl Iterator<Item = Group<'_>> {
        self.runs
            .chunk_by(|a, b| a.report.overlay == b.report.overlay && a.varied == b.varied)
            .map(Group)
    }

    /// The cases without those repeats.
    pub(super) fn groups(&self) -> Vec<Group<'_>> {
        let mut seen = BTreeSet::new();
        self.cases().filter(|case| seen.insert(case.label())).collect()
    }

    fn distinct_runs(&self) -> impl Iterator<Item = &Run> {
        self.groups().into_iter().flat_map(|group| group.0)
    }

    pub(super) fn overlays(&self) -> Vec<&str> {
        distinct(self.runs.iter().map(|run| run.report.overlay.as_str()))
    }

    pub(super) fn varied_keys(&self) -> Vec<&str> {
        distinct(self.runs.iter().flat_map(|run| &run.varied).map(|(key, _)| key.as_str()))
    }

    pub(super) fn metrics(&self) -> Vec<Metric> {
        metrics::shown(&self.runs)
    }

    pub(super) fn legend(&self) -> String {
        let (groups, metrics) = (self.groups(), self.metrics());
        if groups.iter().all(|group| group.0.len() < 2) {
            return "Give --seeds 0..5 for confidence intervals.".to_owned();
        }
        let mut all =
            groups.iter().flat_map(|group| metrics.iter().filter_map(|it| group.estimate(it)));
        let ranges = match all.any(|estimate| matches!(estimate.spread, Spread::Range(_))) {
            true => {
                " Square brackets hold the least and the greatest, where an interval needs more seeds."
            }
            false => "",
        };
        format!("Means over seeds, with 95% confidence intervals.{ranges}")
    }

    /// The headings, then a row for each case.
    pub(super) fn cells(&self) -> Vec<Vec<String>> {
        let metrics = self.metrics();
        let headings = ["", "checks ok"]
            .into_iter()
            .chain(metrics.iter().map(|metric| metric.heading.as_str()));
        let row = |group: &Group| {
            let cell = |metric: &Metric| {
                group.estimate(metric).map_or("-".to_owned(), |it| it.text(metric.decimals))
            };
            let held =
                format!("{}/{}", group.0.iter().filter(|run| run.report.ok).count(), group.0.len());
            [group.label(), held].into_iter().chain(metrics.iter().map(cell)).collect()
        };
        [headings.map(str::to_owned).collect()]
            .into_iter()
            .chain(self.groups().iter().map(row))
            .collect()
    }
}

/// In the order in which they first come.
fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    Table::from_iter(names.map(|name| (name, ()))).into_keys().collect()
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = self.cells();
        let width =
            |column: usize| cells.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
        for row in &cells {
            write!(f, "{:<1$}", row[0], width(0))?;
            row.iter()
                .enumerate()
                .skip(1)
                .try_for_each(|(column, cell)| write!(f, "  {cell:>0$}", width(column)))?;
            writeln!(f)?;
        }
        writeln!(f, "\n{}", self.legend())?;
        let failures = self.failures();
        failures
            .iter()
            .take(MOST_FAILURES_SHOWN)
            .try_for_each(|failure| writeln!(f, "{failure}"))?;
        f.write_str(&self.verdict())
    }
}
