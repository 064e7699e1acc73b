//! `nicecube compare` and `nicecube merge`.

use super::sweep::{self, Sharing};
use super::terminal::{self};
use super::{Choice, assignment, default_scenario};
use crate::compare::{self, Comparison, Record};
use crate::report::Folder;
use crate::{Catalogue, Error, Sweep};
use std::collections::BTreeSet;
use std::ops::Range;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(
    after_help = "With --out, each finished run is saved. Run the same command again to resume."
)]
pub(super) struct Options {
    #[command(flatten)]
    choice: Choice,
    /// The overlays, of those that `--help` of the program lists
    #[arg(long, value_name = "A,B", value_delimiter = ',', required = true)]
    overlays: Vec<String>,
    /// Run every one of these values of a key, such as peers=100,1000 or event.1.peers=10%,50%
    #[arg(long, value_name = "KEY=V1,V2", value_parser = variation)]
    vary: Vec<(String, Vec<String>)>,
    /// The seeds, without B [default: the scenario's]
    #[arg(long, value_name = "A..B", value_parser = sweep::seeds)]
    seeds: Option<Range<u64>>,
    #[command(flatten)]
    sharing: Sharing,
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

pub(super) fn run(options: &Options, catalogue: &Catalogue) -> Result<bool, Error> {
    let sweep = Sweep::new(options.choice.load(catalogue, default_scenario)?)
        .overlays(distinct(options.overlays.join(",").to_lowercase().split(',')));
    let sweep = options.vary.iter().fold(sweep, |sweep, (key, values)| sweep.vary(key, values));
    let sweep = options.sharing.jobs.into_iter().fold(sweep, Sweep::jobs);
    let cases = options.seeds.iter().cloned().fold(sweep, Sweep::seeds).cases()?;
    terminal::warn(&cases.warnings);
    let out = options.choice.out.as_deref();
    let folder = out.map(Folder::open).transpose()?;
    let shard = options.sharing.shard;
    let bar = terminal::bar(shard.share_of(cases.plays()), "runs");
    let swept = cases.run(shard, out, terminal::is_interrupted, || bar.inc(1));
    bar.finish_and_clear();
    let swept = swept?;
    let would_erase = |folder: &Folder| {
        swept.comparison.runs().is_empty() && folder.place("results.csv").exists()
    };
    let held = conclude(&swept.comparison, folder.filter(|folder| !would_erase(folder)));
    swept.saved.and(held)
}

pub(super) fn merge(options: &MergeOptions, catalogue: &Catalogue) -> Result<bool, Error> {
    let out = options.out.as_deref();
    let has_a_hunt = |folder: &&PathBuf| folder.join(crate::chaos::SUMMARY).exists();
    let (sweeps, hunts): (Vec<_>, Vec<_>) =
        options.folders.iter().filter(has_a_hunt).partition(|folder| compare::has_results(folder));
    if !hunts.is_empty() {
        return super::chaos::merge(&options.folders, out);
    }
    let warn = |folder: &PathBuf, doubt: &str| {
        terminal::complain("warning", &format!("{}: {doubt}", folder.display()))
    };
    sweeps
        .into_iter()
        .for_each(|folder| warn(folder, "it holds a hunt too, whose findings are left out"));
    for empty in options.folders.iter().filter(|folder| compare::is_empty_shard(folder)) {
        warn(empty, "this shard has no finished run");
    }
    if !Record::are_alike(&options.folders) {
        terminal::complain(
            "warning",
            "these folders were made by different commands, so the recorded one does not describe all their runs",
        );
    }
    let runs = compare::gather(&options.folders)?;
    let saved =
        out.map_or(Ok(()), |out| runs.iter().try_for_each(|(name, run)| run.save(out, name)));
    let comparison = Comparison::new(
        runs.into_values().collect(),
        None,
        Record::find(&options.folders, catalogue),
    );
    if let Some(shortfall) = comparison.shortfall() {
        terminal::complain("warning", &format!("{shortfall}; a shard is missing or unfinished"));
    }
    if let Some(mixture) = comparison.mixture() {
        terminal::complain("warning", &format!("{mixture}; run each shard again with one build"));
    }
    let held = conclude(&comparison, out.map(Folder::open).transpose()?);
    saved.and(held)
}

fn conclude(comparison: &Comparison, folder: Option<Folder>) -> Result<bool, Error> {
    let saved = folder.map_or(Ok(()), |folder| comparison.write(folder));
    terminal::conclude(comparison, comparison.tone(), &comparison.verdict());
    saved.map(|()| comparison.ok())
}
