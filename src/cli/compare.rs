//! `nicecube compare` and `nicecube merge`.

use super::sweep::{self, Shard};
use super::terminal::{self, Watcher, say};
use super::{Choice, assignment, default_scenario};
use crate::Error;
use crate::compare::{self, Comparison};
use crate::report::Folder;
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::PathBuf;

const MOST_FAILURES_SHOWN: usize = 10;

#[derive(clap::Args)]
#[command(
    after_help = "With --out, each finished run is saved. Run the same command again to resume."
)]
pub(super) struct Options {
    #[command(flatten)]
    choice: Choice,
    /// Any of nice, hypercube, concepts, chord, pastry, can, tapestry and flood
    #[arg(long, value_name = "A,B", value_delimiter = ',', required = true)]
    overlays: Vec<String>,
    /// Run every one of these values of a key, such as peers=100,1000
    #[arg(long, value_name = "KEY=V1,V2", value_parser = variation)]
    vary: Vec<(String, Vec<String>)>,
    /// The seeds, without B [default: the scenario's]
    #[arg(long, value_name = "A..B", value_parser = sweep::seeds)]
    seeds: Option<Range<u64>>,
    /// Make only the Ith of N shares of the runs
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    shard: Shard,
}

#[derive(clap::Args)]
pub(super) struct MergeOptions {
    /// The --out folders of the shards
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Write the results into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn variation(text: &str) -> Result<(String, Vec<String>), String> {
    let (key, values) = assignment(text)?;
    match key.to_lowercase() {
        key if key == "seed" || key == "overlay" => Err(format!("use --{key}s for that")),
        key => {
            let mut depth = 0;
            let separates = |c| {
                depth += i32::from("{[".contains(c)) - i32::from("}]".contains(c));
                c == ',' && depth == 0
            };
            Ok((key, distinct(values.split(separates))))
        }
    }
}

fn distinct<'a>(values: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let mut seen = BTreeSet::new();
    values
        .into_iter()
        .map(str::trim)
        .filter(|value| seen.insert(*value))
        .map(str::to_owned)
        .collect()
}

pub(super) fn run(options: &Options) -> Result<bool, Error> {
    let base = options.choice.load(default_scenario)?;
    let overlays = distinct(options.overlays.join(",").to_lowercase().split(','));
    let cases = compare::cases(&base, &overlays, &options.vary)?;
    terminal::warn(BTreeSet::from_iter(cases.iter().flat_map(|case| &case.warnings)));
    let seeds = options.seeds.clone().unwrap_or(base.spec.seed..base.spec.seed + 1);
    let out = options.choice.out.as_deref();
    let (folder, mut runs) = (out.map(Folder::open).transpose()?, Vec::new());
    // Seed by seed, so that a sweep cut short still has every case.
    let count = (seeds.end - seeds.start).saturating_mul(cases.len() as u64);
    let jobs = (0..count)
        .map(|job| ((job % cases.len() as u64) as usize, seeds.start + job / cases.len() as u64));
    let work =
        |(case, seed): (usize, u64)| cases[case].run((case, count), seed, out, &mut Watcher(None));
    sweep::in_parallel(options.shard.take(jobs), "runs", work, |run, _| {
        runs.extend(run);
        Ok(())
    })?;
    conclude(&Comparison::new(runs, Some(count)), folder)
}

pub(super) fn merge(options: &MergeOptions) -> Result<bool, Error> {
    let out = options.out.as_deref();
    let comparison = Comparison::new(compare::gather(&options.folders, out)?, None);
    if let Some(shortfall) = comparison.shortfall() {
        terminal::complain("warning", &format!("{shortfall}; a shard is missing or unfinished"));
    }
    conclude(&comparison, out.map(Folder::open).transpose()?)
}

fn conclude(comparison: &Comparison, folder: Option<Folder>) -> Result<bool, Error> {
    folder.map_or(Ok(()), |folder| comparison.write(folder))?;
    let failures = comparison.failures();
    say(comparison);
    failures.iter().take(MOST_FAILURES_SHOWN).for_each(say);
    say(terminal::verdict(comparison.tone(), &comparison.verdict()));
    Ok(failures.is_empty())
}
