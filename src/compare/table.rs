//! The figures of a comparison: a row for each run, and means with confidence intervals.

use super::Run;
use crate::overlay::Op;
use crate::report::{Folder, Tone, Trouble};
use crate::words::counted;
use crate::{Error, Report};
use std::fmt;
use std::io::Write;

pub(super) struct Metric {
    pub column: &'static str,
    pub heading: &'static str,
    pub title: &'static str,
    pub decimals: usize,
    /// What the table and the plots multiply the column by.
    pub scale: f64,
    read: fn(&Report) -> Option<f64>,
}

const fn metric(
    column: &'static str,
    heading: &'static str,
    title: &'static str,
    decimals: usize,
    read: fn(&Report) -> Option<f64>,
) -> Metric {
    let scale = if matches!(heading.as_bytes().last(), Some(b'%')) { 100.0 } else { 1.0 };
    Metric { column, heading, title, decimals, scale, read }
}

#[rustfmt::skip]
pub(super) const METRICS: &[Metric] = &[
    metric("get_success", "found %", "Gets that found their key (%)", 2, |r| r.ops.get(&Op::Get)?.success()),
    metric("get_correct", "gets ok %", "Gets that were answered, and rightly (%)", 2, |r| r.ops.get(&Op::Get).filter(|gets| gets.stale.is_some())?.correct()),
    metric("mean_hops", "hops", "Hops of a get", 2, |r| r.ops.get(&Op::Get)?.mean_hops),
    metric("stretch", "stretch", "Stretch: routed over direct delay", 2, |r| r.ops.get(&Op::Get)?.stretch),
    metric("p50_ms", "p50 ms", "Median time of a get (ms)", 0, |r| r.ops.get(&Op::Get)?.p50_ms),
    metric("p99_ms", "p99 ms", "99th percentile time of a get (ms)", 0, |r| r.ops.get(&Op::Get)?.p99_ms),
    metric("busiest_peer_share", "busiest %", "Gets through the busiest peer (%)", 1, |r| r.load.busiest_peer_share),
    metric("fullest_over_mean", "fullest ×", "Keys on the fullest peer, over the mean", 1, |r| Some(r.load.keys_per_peer?.max_over_mean())),
    metric("broadcast_reach", "reach %", "Peers that a broadcast reached (%)", 2, |r| r.broadcasts.as_ref()?.reach),
    metric("broadcast_messages", "messages", "Messages for a broadcast", 0, |r| Some(r.broadcasts.as_ref()?.messages)),
    metric("broadcast_duplicates", "duplicates", "Messages of a broadcast that reached nobody new", 0, |r| Some(r.broadcasts.as_ref()?.duplicates)),
    metric("broadcast_ms", "last ms", "Time until a broadcast's last delivery (ms)", 0, |r| Some(r.broadcasts.as_ref()?.last_delivery_ms)),
    metric("upkeep_bytes_per_peer_s", "upkeep B/s", "Upkeep for each peer (bytes a second)", 0, |r| r.load.upkeep_bytes_per_peer_s),
];

/// `results.csv` has these after all the others, whose places a script may rely on.
const LATER_COLUMNS: &[&str] = &["get_correct"];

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

pub(crate) struct Comparison {
    runs: Vec<Run>,
    /// The runs in the sweep, over all its shards.
    of: u64,
}

impl Comparison {
    /// Without the sweep's size, it goes by what the runs say.
    pub fn new(mut runs: Vec<Run>, of: Option<u64>) -> Self {
        runs.sort_by(|a, b| {
            let order = |run: &Run| {
                (run.case, run.report.overlay.clone(), run.varied.clone(), run.report.seed)
            };
            order(a).cmp(&order(b))
        });
        Self { of: of.or(runs.iter().map(|run| run.of).max()).unwrap_or(0), runs }
    }

    /// A line for each run in which a check failed.
    pub fn failures(&self) -> Vec<String> {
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
    pub fn shortfall(&self) -> Option<String> {
        let (here, of) = (self.runs.len(), self.of);
        (of > here as u64).then(|| format!("only {here} of the sweep's {of} runs are here"))
    }

    pub fn verdict(&self) -> String {
        let (failed, runs) = (self.failures().len(), counted(self.runs.len(), "run"));
        let checks = match failed {
            0 => format!("Every check held in {runs}"),
            failed => format!("A check failed in {failed} of {runs}"),
        };
        let part =
            self.shortfall().map(|shortfall| format!(" This is a partial sweep: {shortfall}."));
        self.trouble().after(&checks, failed == 0) + &part.unwrap_or_default()
    }

    pub fn tone(&self) -> Tone {
        Tone::of(self.failures().is_empty(), self.trouble().is_none() && self.shortfall().is_none())
    }

    fn trouble(&self) -> Trouble {
        Trouble::of(self.runs.iter().map(|run| &run.report))
    }

    pub fn write(&self, mut folder: Folder) -> Result<(), Error> {
        folder.write("results.csv", |file| self.write_csv(file))?;
        folder.text("report.html", &super::page::render(self))?;
        folder.commit()
    }

    pub(super) fn groups(&self) -> Vec<Group<'_>> {
        self.runs
            .chunk_by(|a, b| a.report.overlay == b.report.overlay && a.varied == b.varied)
            .map(Group)
            .collect()
    }

    /// The metrics that some run has. A key that is rightly not found is no failure, so the share
    /// that was found is shown only for runs of the first release, which have nothing better.
    pub(super) fn metrics(&self) -> Vec<&'static Metric> {
        let is_had =
            |metric: &&Metric| self.runs.iter().any(|run| (metric.read)(&run.report).is_some());
        let mut had = Vec::from_iter(METRICS.iter().filter(is_had));
        if had.iter().any(|metric| metric.column == "get_correct") {
            had.retain(|metric| metric.column != "get_success");
        }
        had
    }

    /// The headings, then a row for each case.
    pub(super) fn cells(&self) -> Vec<Vec<String>> {
        let metrics = self.metrics();
        let headings =
            ["", "checks ok"].into_iter().chain(metrics.iter().map(|metric| metric.heading));
        let row = |group: &Group| {
            let cell = |metric: &&Metric| match (group.estimate(metric), metric.decimals) {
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
        let mut metrics = Vec::from_iter(METRICS);
        metrics
            .sort_by_key(|metric| LATER_COLUMNS.iter().position(|later| *later == metric.column));
        let mut csv = csv::Writer::from_writer(file);
        let columns = ["overlay", "seed"].into_iter().chain(keys.iter().copied()).chain(["ok"]);
        csv.write_record(columns.chain(metrics.iter().map(|metric| metric.column)).map(inert))?;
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
            true => write!(f, "\nMeans over seeds, ± the 95% confidence interval."),
            false => write!(f, "\nGive --seeds 0..5 for confidence intervals."),
        }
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
