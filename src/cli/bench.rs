//! `nicecube bench`.

use super::assignment;
use super::terminal::{self, say};
use crate::bench::{Measurement, Method, Row, Work};
use crate::limits::{self, within};
use crate::report::{Folder, VERSION};
use crate::words::grouped;
use crate::{Catalogue, Error, Scenario, Span};
use std::path::PathBuf;
use std::time::Duration;

/// The driver looks at the figures only every few milliseconds.
const LEAST_STRETCH: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
#[command(
    after_help = "Each row is one run a round, by the real clock, over links with no delay. After a lead-in of half \
of --duration, it is measured in --repeats stretches, and has their median and their range. Its gain is \
over the row with fewer threads. Under churn, half the peers go in every 300 heartbeats, and half of those crash."
)]
pub(super) struct Options {
    /// Measure each kind of request of this overlay [default: gets, puts, broadcasts and bare messages]
    #[arg(long, value_name = "NAME")]
    overlay: Option<String>,
    /// Change one key of the scenarios, such as nice.replicas=1 or warmup=10s
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// The sizes of network
    #[arg(long, value_name = "A,B", value_delimiter = ',', default_value = "100,1000", value_parser = clap::value_parser!(u32).range(2..=100_000))]
    peers: Vec<u32>,
    /// The numbers of threads [default: 1, and one for each core]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    threads: Vec<usize>,
    /// How long to measure each run
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = Span::parse)]
    duration: Span,
    /// The stretches into which that time is divided, each of 20 ms at least
    #[arg(long, value_name = "N", default_value = "5", value_parser = clap::value_parser!(u32).range(1..=1000))]
    repeats: u32,
    /// Play all the rows so many times, in turn, and pool each one's stretches. Use 3 or more on a shared machine
    #[arg(long, value_name = "N", default_value = "1", value_parser = clap::value_parser!(u32).range(1..=1000))]
    rounds: u32,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    /// Write bench.json and report.html into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub(super) fn run(options: &Options, catalogue: &Catalogue) -> Result<bool, Error> {
    let base = Scenario::parse_with("", catalogue)?;
    let works = match &options.overlay {
        Some(name) => Work::of(&base.set("overlay", name)?)?,
        None => {
            Work::usual(&Vec::from_iter(catalogue.entries().iter().map(|entry| entry.name)), &base)?
        }
    };
    if let Some((key, _)) =
        options.set.iter().find(|(key, _)| ["overlay", "peers", "duration"].contains(&key.as_str()))
    {
        return Err(Error::Input(format!("use --{key} for that")));
    }
    let folder = options.out.as_deref().map(Folder::open).transpose()?;
    let Some(rows) = measure(&works, options)? else { return Ok(false) };
    let figures = serde_json::json!({ "version": VERSION, "rows": rows });
    if options.json {
        say(format!("{figures:#}"));
    }
    if let Some(mut folder) = folder.filter(|_| !rows.is_empty()) {
        folder.json("bench.json", &figures)?;
        #[cfg(feature = "page")]
        folder.text("report.html", &crate::bench::page::render(&rows))?;
        folder.commit()?;
    }
    Ok(true)
}

/// `None` if a check failed.
fn measure(works: &[Work], options: &Options) -> Result<Option<Vec<Measurement>>, Error> {
    let Options { set, duration, repeats, .. } = options;
    let method = Method {
        duration: duration.0,
        repeats: (*repeats).min(duration.0.div_duration_f64(LEAST_STRETCH) as u32).max(1),
        set,
        is_interrupted: terminal::is_interrupted,
    };
    let mut threads = match options.threads.is_empty() {
        true => vec![1, crate::parallel::cores()],
        false => options.threads.clone(),
    };
    threads.dedup();
    for &count in &threads {
        within("threads", count, limits::THREADS).map_err(Error::Input)?;
    }
    let mut table = Vec::new();
    for (work, peers) in
        works.iter().flat_map(|work| options.peers.iter().map(move |peers| (work, *peers)))
    {
        table.extend(threads.iter().map(|count| Row::new(work, peers, *count)));
    }
    let mut rows: Vec<Measurement> = Vec::new();
    let conclude = |row: &Row, rows: &mut Vec<Measurement>| {
        let before = rows.last().filter(|_| !rows.len().is_multiple_of(threads.len()));
        let row = beside(row.measurement(), before);
        if let Some(warning) = &row.warning {
            terminal::complain("warning", warning);
        }
        if !options.json {
            print(&row, rows.is_empty());
        }
        rows.push(row);
    };
    'rounds: for round in 1..=options.rounds {
        if options.rounds > 1 {
            terminal::complain("note", &format!("round {round} of {}", options.rounds));
        }
        for row in &mut table {
            if let Some(check) = row.play(&method)? {
                terminal::complain("error", &format!("{}: {}", check.name, check.detail));
                return Ok(None);
            }
            if terminal::is_interrupted() {
                break 'rounds;
            }
            if round == options.rounds {
                conclude(row, &mut rows);
            }
        }
    }
    // After an interruption, what the earlier rounds measured.
    for row in table[rows.len()..].iter().take_while(|row| row.is_measured()) {
        conclude(row, &mut rows);
    }
    Ok(Some(rows))
}

/// Adds the gain over a row that differs only in its threads.
fn beside(row: Measurement, before: Option<&Measurement>) -> Measurement {
    let fewer = before.filter(|before| before.threads < row.threads && before.per_second > 0.0);
    Measurement { gain: fewer.map(|fewer| row.per_second / fewer.per_second), ..row }
}

fn print(row: &Measurement, is_first: bool) {
    let line = |[work, network, peers, threads, rate, range, gain, p50, p99, failed]: [&str;
                    10]| {
        say(format!(
            "{work:<11}{network:<8}{peers:>8}{threads:>9}{rate:>13}{range:>14}{gain:>6}{p50:>10}{p99:>10}{failed:>8}"
        ));
    };
    if is_first {
        line([
            "", "network", "peers", "threads", "a second", "range", "gain", "p50 ms", "p99 ms",
            "failed",
        ]);
    }
    let [gain, p50, p99] = [row.gain, row.p50_ms, row.p99_ms]
        .map(|figure| figure.map_or("-".to_owned(), |it| format!("{it:.2}")));
    let [peers, threads, rate, failed] =
        [row.peers.into(), row.threads as u64, row.per_second.round() as u64, row.failed]
            .map(grouped);
    let off = |rate: f64| (rate / row.per_second - 1.0) * 100.0;
    let range = match row.per_second > 0.0 {
        true => format!("{:+.0}% {:+.0}%", off(row.least_per_second), off(row.most_per_second)),
        false => "-".to_owned(),
    };
    line([&row.work, row.network(), &peers, &threads, &rate, &range, &gain, &p50, &p99, &failed]);
}
