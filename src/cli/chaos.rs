//! `nicecube chaos`.

use super::Choice;
use super::sweep::{self, Shard};
use super::terminal::{self, Watcher, say};
use crate::Error;
use crate::chaos::{Hunt, Summary, Trial};
use crate::report::{Folder, Tone};
use crate::words::{counted, grouped};
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

/// Where failing seeds go without `--out`.
const DEFAULT_FOLDER: &str = "chaos-failures";

#[derive(clap::Args)]
#[command(after_help = "Each seed draws the network's size, its settings, faults and workload. \
Whatever the scenario or --set gives is kept, and only the rest is drawn.")]
pub(super) struct Options {
    #[command(flatten)]
    choice: Choice,
    /// The seeds to try, without B
    #[arg(long, value_name = "A..B", value_parser = sweep::seeds)]
    seeds: Range<u64>,
    /// Try only the Ith of N shares of the seeds
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    shard: Shard,
}

pub(super) fn run(options: &Options) -> Result<bool, Error> {
    let base = options.choice.load(|| "".parse())?;
    base.plan()?;
    let out = options.choice.out.as_deref();
    let folder = out.map(Folder::open).transpose()?;
    let (hunt, mut summary) = (
        Hunt { base: &base, prepare: &|_, _| {} },
        Summary::new(options.seeds.end - options.seeds.start),
    );
    terminal::warn(&hunt.warnings(options.seeds.start)?);
    let seeds = options.shard.take(options.seeds.clone());
    sweep::in_parallel(
        seeds,
        "seeds",
        |seed| hunt.trial(seed, &mut Watcher(None)),
        |trial, bar| {
            summary.add(&trial);
            bar.suspend(|| save_failure(&trial, out.unwrap_or(Path::new(DEFAULT_FOLDER))))
        },
    )?;
    summary.interrupted = terminal::is_interrupted();
    if let Some(mut folder) = folder {
        folder.json("summary.json", &summary)?;
        folder.commit()?;
    }
    tally("Faults", &summary.faults);
    tally("Paths reached", &summary.reached);
    tally("Seeds on which each check was promised", &summary.checked);
    let (seeds, failed) = (counted(summary.seeds as usize, "seed"), summary.failed.len());
    let verdict = if failed == 0 {
        format!("{seeds} passed, and none failed.")
    } else {
        format!("{failed} of {seeds} failed.")
    };
    let is_whole = summary.seeds == summary.of;
    let part = format!(" This is a partial hunt, of {} in all.", grouped(summary.of));
    let verdict = if is_whole { verdict } else { verdict + &part };
    say(terminal::verdict(Tone::of(failed == 0, is_whole), &verdict));
    Ok(failed == 0)
}

fn save_failure(trial: &Trial, out: &Path) -> Result<(), Error> {
    let Some((spec, check)) = &trial.shrunk else { return Ok(()) };
    let name = format!("seed-{}.toml", spec.seed);
    let finding = format!("{}: {}", check.name, check.detail);
    let lines = Vec::from_iter(finding.lines().map(|line| line.replace(char::is_control, " ")));
    let scenario = spec.to_toml().map_err(|error| Error::Input(error.to_string()))?;
    let mut folder = Folder::open(out)?;
    folder.text(&name, &format!("# {}\n{scenario}", lines.join("\n# ")))?;
    folder.commit()?;
    let path = out.join(name).display().to_string();
    let is_plain = path.chars().all(|c| c.is_alphanumeric() || "/._-".contains(c));
    let path = if is_plain { path } else { format!("'{}'", path.replace('\'', r"'\''")) };
    say(format!("Seed {} failed. {}", spec.seed, lines.join("\n    ")));
    say(format!(
        "  Shrunk to {} and {}: nicecube run {path}\n",
        counted(spec.peers as usize, "peer"),
        counted(spec.events.len(), "event")
    ));
    Ok(())
}

fn tally(title: &str, counts: &BTreeMap<String, u64>) {
    say(title);
    counts.iter().for_each(|(name, times)| say(format!("  {name:<24}{:>12}", grouped(*times))));
    say("");
}
