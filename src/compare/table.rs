//! The figures of a comparison: a row for each run, and means with confidence intervals.

use super::Run;
use super::estimate::{Domain, Estimate, Spread};
use super::metrics::{self, Metric};
use crate::Error;
use crate::report::{Folder, Tone, Trouble};
use crate::words::counted;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::io::Write;
use std::path::Path;

const MOST_FAILURES_SHOWN: usize = 10;

/// The runs of one case.
pub(super) struct Group<'a>(&'a [Run]);

impl Group<'_> {
    pub fn overlay(&self) -> &str {
        &self.0[0].report.overlay
    }

    pub fn label(&self) -> String {
        let varied = self.0[0].varied.iter().map(|(key, value)| format!(" {key}={value}"));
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
    runs: Vec<Run>,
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

    /// Writes `results.csv` and `report.html` into a folder.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        self.write(Folder::open(folder.as_ref())?)
    }

    /// Without the sweep's size, it goes by what the runs say.
    pub(crate) fn new(mut runs: Vec<Run>, of: Option<u64>) -> Self {
        // The runs of a sweep that was extended have different places for one case. The largest sweep's count.
        let case_of = |run: &Run| (run.report.overlay.clone(), run.varied.clone());
        runs.sort_by_key(|run| run.of);
        let places = BTreeMap::from_iter(runs.iter().map(|run| (case_of(run), run.case)));
        runs.sort_by_cached_key(|run| (places[&case_of(run)], case_of(run), run.report.seed));
        // Each case should have every seed that any has.
        let seeds = BTreeSet::from_iter(runs.iter().map(|run| run.report.seed));
        let sizes = runs.iter().map(|run| run.of).chain([(places.len() * seeds.len()) as u64]);
        Self { of: of.or(sizes.max()).unwrap_or(0), runs }
    }

    /// A line for each run in which a check failed.
    pub(crate) fn failures(&self) -> Vec<String> {
        let failed = self.runs.iter().filter_map(|run| Some((run, run.report.first_failure()?)));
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
        let (failed, runs) = (self.failures().len(), counted(self.runs.len(), "run"));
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
        Trouble::of(self.runs.iter().map(|run| &run.report))
    }

    pub(crate) fn write(&self, mut folder: Folder) -> Result<(), Error> {
        folder.write("results.csv", |file| self.write_csv(file))?;
        #[cfg(feature = "page")]
        folder.text("report.html", &super::page::render(self))?;
        folder.commit()
    }

    pub(super) fn groups(&self) -> Vec<Group<'_>> {
        self.runs
            .chunk_by(|a, b| a.report.overlay == b.report.overlay && a.varied == b.varied)
            .map(Group)
            .collect()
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

    fn write_csv(&self, file: &mut dyn Write) -> std::io::Result<()> {
        let mut keys: Vec<&str> = Vec::new();
        for (key, _) in self.runs.iter().flat_map(|run| &run.varied) {
            keys.extend((!keys.contains(&key.as_str())).then_some(key.as_str()));
        }
        let metrics = metrics::all(&self.runs);
        let mut csv = csv::Writer::from_writer(file);
        let columns = ["overlay", "seed"].into_iter().chain(keys.iter().copied()).chain(["ok"]);
        csv.write_record(
            columns.chain(metrics.iter().map(|metric| metric.column.as_str())).map(inert),
        )?;
        for Run { report, varied, .. } in &self.runs {
            let value = |key: &&str| {
                varied
                    .iter()
                    .find(|(known, _)| known == key)
                    .map_or(String::new(), |(_, value)| inert(value))
            };
            let figures = metrics.iter().map(|metric| {
                (metric.read)(report).map_or(String::new(), |figure| figure.to_string())
            });
            let labels = [inert(&report.overlay), report.seed.to_string()]
                .into_iter()
                .chain(keys.iter().map(value));
            csv.write_record(labels.chain([report.ok.to_string()]).chain(figures))?;
        }
        csv.flush()
    }
}

/// Keeps a spreadsheet from taking a user's text for a formula.
fn inert(text: &str) -> String {
    let looks_like_one =
        text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err();
    format!("{}{text}", if looks_like_one { "'" } else { "" })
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_that_looks_like_a_formula_stays_text() {
        assert_eq!(["=1+1", "-3", "20ms"].map(inert), ["'=1+1", "-3", "20ms"]);
    }
}
