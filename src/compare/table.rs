//! The figures of a comparison: a row for each run, and means with confidence intervals.

use super::Run;
use super::metrics::{self, Metric};
use crate::Error;
use crate::report::{Folder, Tone, Trouble};
use crate::words::counted;
use std::fmt;
use std::io::Write;
use std::path::Path;

const MOST_FAILURES_SHOWN: usize = 10;

/// Student's t at 97.5% for 1 to 10 degrees of freedom. Past that, a series is close enough.
fn student_t(freedom: usize) -> f64 {
    const TABLE: [f64; 10] =
        [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];
    let inverse = (freedom as f64).recip();
    TABLE.get(freedom - 1).copied().unwrap_or(1.96 + 2.372 * inverse + 3.0 * inverse * inverse)
}

/// The mean, and from two values on, half the width of its 95% confidence interval.
fn estimate(values: &[f64]) -> Option<(f64, Option<f64>)> {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    let margin = || student_t(values.len() - 1) * (squares / (count - 1.0) / count).sqrt();
    (!values.is_empty()).then(|| (mean, (values.len() > 1).then(margin)))
}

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

    pub fn estimate(&self, metric: &Metric) -> Option<(f64, Option<f64>)> {
        estimate(&Vec::from_iter(
            self.0.iter().filter_map(|run| Some((metric.read)(&run.report)? * metric.scale)),
        ))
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
        runs.sort_by(|a, b| {
            let order = |run: &Run| {
                (run.case, run.report.overlay.clone(), run.varied.clone(), run.report.seed)
            };
            order(a).cmp(&order(b))
        });
        Self { of: of.or(runs.iter().map(|run| run.of).max()).unwrap_or(0), runs }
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

    pub(crate) fn verdict(&self) -> String {
        let (failed, runs) = (self.failures().len(), counted(self.runs.len(), "run"));
        let checks = match failed {
            0 => format!("Every check held in {runs}"),
            failed => format!("A check failed in {failed} of {runs}"),
        };
        let part =
            self.shortfall().map(|shortfall| format!(" This is a partial sweep: {shortfall}."));
        self.trouble().after(&checks, failed == 0) + &part.unwrap_or_default()
    }

    pub(crate) fn tone(&self) -> Tone {
        Tone::of(self.failures().is_empty(), self.trouble().is_none() && self.shortfall().is_none())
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

    /// The headings, then a row for each case.
    pub(super) fn cells(&self) -> Vec<Vec<String>> {
        let metrics = self.metrics();
        let headings = ["", "checks ok"]
            .into_iter()
            .chain(metrics.iter().map(|metric| metric.heading.as_str()));
        let row = |group: &Group| {
            let cell = |metric: &Metric| match (group.estimate(metric), metric.decimals) {
                (None, _) => "-".to_owned(),
                (Some((mean, None)), decimals) => format!("{mean:.decimals$}"),
                (Some((mean, Some(margin))), decimals) => {
                    format!("{mean:.decimals$} ±{margin:.decimals$}")
                }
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
        let has_margins = self.groups().iter().any(|group| group.0.len() > 1);
        match has_margins {
            true => writeln!(f, "\nMeans over seeds, ± the 95% confidence interval.")?,
            false => writeln!(f, "\nGive --seeds 0..5 for confidence intervals.")?,
        }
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
    fn the_interval_is_students() {
        let (mean, margin) = estimate(&[1.0, 2.0, 3.0]).unwrap();
        assert!(mean == 2.0 && (margin.unwrap() - 2.484).abs() < 0.001);
        assert!((student_t(11) - 2.201).abs() < 0.002 && (student_t(30) - 2.042).abs() < 0.002);
    }

    #[test]
    fn text_that_looks_like_a_formula_stays_text() {
        assert_eq!(["=1+1", "-3", "20ms"].map(inert), ["'=1+1", "-3", "20ms"]);
    }
}
