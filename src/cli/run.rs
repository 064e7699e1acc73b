//! `nicecube run`.

use super::terminal::{self, Watcher, say};
use super::{Choice, default_scenario};
use crate::scenario::Keep;
use crate::{Catalogue, Clock, Error, Scenario, Span};
use std::ops::Range;
use std::time::Duration;

#[derive(Clone, Copy, clap::ValueEnum)]
enum ClockName {
    /// As fast as the CPU allows; the seed fixes the run
    Virtual,
    /// The wall clock, with threads that run freely
    Real,
}

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    choice: Choice,
    /// Use this seed instead of the scenario's
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// What moves time
    #[arg(long, default_value = "virtual")]
    clock: ClockName,
    /// Threads for the actors [default: one for a small virtual run, else one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Write the messages sent in this window of the run into trace.jsonl, such as 130s..135s
    #[arg(long, value_name = "FROM..TO", requires = "out", value_parser = window)]
    trace: Option<Range<Duration>>,
    /// Print report.json instead of the summary
    #[arg(long)]
    json: bool,
}

fn window(text: &str) -> Result<Range<Duration>, String> {
    let (start, end) = text.split_once("..").ok_or("expected FROM..TO, such as 130s..135s")?;
    let window = Span::parse(start)?.0..Span::parse(end)?.0;
    if window.is_empty() { Err("FROM must be before TO".to_owned()) } else { Ok(window) }
}

pub(super) fn run(options: &Options, catalogue: &Catalogue) -> Result<bool, Error> {
    let clock = match options.clock {
        ClockName::Virtual => Clock::Virtual,
        ClockName::Real => Clock::Real,
    };
    let scenario = options.choice.load(catalogue, default_scenario)?.clock(clock);
    let scenario = options.seed.into_iter().fold(scenario, Scenario::seed);
    let scenario = options.threads.into_iter().fold(scenario, Scenario::threads);
    let scenario = options.trace.clone().into_iter().fold(scenario, Scenario::trace);
    let plan = scenario.plan()?;
    terminal::warn(&plan.warnings);

    let mut watcher = Watcher::new(&plan);
    let outcome = match &options.choice.out {
        Some(folder) => {
            scenario.record(&plan, folder, &mut watcher).map(|it| (it.report, it.saved))
        }
        None => plan.play(Keep::default(), &mut watcher).map(|played| (played.report, Ok(()))),
    };
    drop(watcher);
    let (report, saved) = outcome?;
    terminal::warn(&report.warnings[plan.warnings.len()..]);
    if options.json {
        say(format!("{:#}", report.to_json()));
    } else {
        terminal::conclude(&report, report.tone(), &report.verdict());
        options
            .choice
            .out
            .iter()
            .filter(|_| saved.is_ok())
            .for_each(|folder| say(format!("See {}", folder.join("report.html").display())));
    }
    saved.map(|()| report.ok)
}
