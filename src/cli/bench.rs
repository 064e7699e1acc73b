//! `nicecube bench`.

use super::terminal::{self, say};
use crate::Error;
use crate::Span;
use crate::bench::{Measurement, Work};
use crate::report::VERSION;
use crate::words::grouped;

#[derive(clap::Args)]
#[command(
    after_help = "Each row is one run by the real clock, over links with no delay. Under churn, \
half the peers go in every 300 heartbeats, and half of those crash."
)]
pub(super) struct Options {
    /// The sizes of network
    #[arg(long, value_name = "A,B", value_delimiter = ',', default_value = "100,1000", value_parser = clap::value_parser!(u32).range(2..=100_000))]
    peers: Vec<u32>,
    /// The numbers of threads [default: 1, and one for each core]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    threads: Vec<usize>,
    /// How long to measure each row
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = Span::parse)]
    duration: Span,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(options: &Options) -> Result<bool, Error> {
    let mut threads = if options.threads.is_empty() {
        vec![1, crate::parallel::cores()]
    } else {
        options.threads.clone()
    };
    threads.dedup();
    let line = |cells: [&str; 8]| {
        let [work, network, peers, threads, rate, p50, p99, failed] = cells;
        format!(
            "{work:<11}{network:<8}{peers:>8}{threads:>9}{rate:>13}{p50:>10}{p99:>10}{failed:>8}"
        )
    };
    if !options.json {
        say(line(["", "network", "peers", "threads", "a second", "p50 ms", "p99 ms", "failed"]));
    }
    let mut rows = Vec::new();
    for (work, churn) in Work::ALL {
        for (&peers, &threads) in options
            .peers
            .iter()
            .flat_map(|peers| threads.iter().map(move |threads| (peers, threads)))
        {
            let row = Measurement::take(
                work,
                churn,
                peers,
                threads,
                options.duration,
                terminal::is_interrupted,
            )?;
            if let Some(check) = &row.failure {
                terminal::complain("error", &format!("{}: {}", check.name, check.detail));
                return Ok(false);
            }
            if terminal::is_interrupted() {
                break;
            }
            let ms = |figure: Option<f64>| figure.map_or("-".to_owned(), |ms| format!("{ms:.2}"));
            let [peers, threads, rate, failed] =
                [peers.into(), threads as u64, row.per_second as u64, row.failed].map(grouped);
            if !options.json {
                say(line([
                    work.into(),
                    if churn { "churn" } else { "quiet" },
                    &peers,
                    &threads,
                    &rate,
                    &ms(row.p50_ms),
                    &ms(row.p99_ms),
                    &failed,
                ]));
            }
            rows.push(row);
        }
    }
    if options.json {
        say(format!("{:#}", serde_json::json!({ "version": VERSION, "rows": rows })));
    }
    Ok(true)
}
