//! `nicecube chaos`.

use super::Choice;
use super::sweep::{self, Sharing};
use super::terminal::{self, say};
use crate::chaos::{Merged, SUMMARY};
use crate::report::Folder;
use crate::words::{program, shell_word};
use crate::{Catalogue, Error, Failure, Hunt, Scenario, Span};
use std::ops::Range;
use std::path::{Path, PathBuf};

/// Where failing seeds go without `--out`.
const DEFAULT_FOLDER: &str = "chaos-failures";

#[derive(clap::Args)]
#[command(after_help = "Each seed draws the network's size, its settings, faults and workload. \
Whatever the scenario or --set gives is kept, and only the rest is drawn.")]
pub(super) struct Options {
    #[command(flatten)]
    choice: Choice,
    /// The seeds to try, without B
    #[arg(long, value_name = "A..B", value_parser = sweep::seeds, required_unless_present = "time")]
    seeds: Option<Range<u64>>,
    /// Begin no more seeds after this much real time, such as 10m. Without --seeds, they go on from 0
    #[arg(long = "for", value_name = "TIME", value_parser = Span::parse)]
    time: Option<Span>,
    #[command(flatten)]
    sharing: Sharing,
}

pub(super) fn run(options: &Options, catalogue: &Catalogue) -> Result<bool, Error> {
    let base = options.choice.load(catalogue, |catalogue| Scenario::parse_with("", catalogue))?;
    let hunt = options.seeds.clone().into_iter().fold(Hunt::new(base), Hunt::seeds);
    let hunt = options.time.iter().map(|time| time.0).fold(hunt, Hunt::time);
    let hunt = options.sharing.jobs.into_iter().fold(hunt, Hunt::jobs);
    terminal::warn(&hunt.warnings()?);
    let out = options.choice.out.as_deref();
    let folder = out.map(Folder::open).transpose()?;
    let seeds = options.sharing.shard.take(hunt.all_seeds());
    let bar = match options.time {
        Some(time) => terminal::counter("seeds", time),
        None => terminal::bar(seeds.size_hint().0 as u64, "seeds"),
    };
    // A failure that cannot be saved is printed in full, and the hunt goes on to tell of the others.
    let mut saved = Ok(());
    let findings = hunt.run_some(seeds, terminal::is_interrupted, |failure| {
        bar.inc(1);
        if let Some(failure) = failure
            && let Err(error) =
                bar.suspend(|| tell(failure, out.unwrap_or(Path::new(DEFAULT_FOLDER))))
        {
            saved = Err(error);
        }
    });
    bar.finish_and_clear();
    let mut summary = findings?.summary;
    say(summary.tallies() + &terminal::verdict(summary.tone(), &summary.verdict()));
    if let Some(mut folder) = folder {
        summary.mark_as(options.sharing.shard, &hunt)?;
        folder.json(SUMMARY, &summary)?;
        folder.commit()?;
    }
    saved.map(|()| summary.ok())
}

/// `nicecube merge`, on the folders of a hunt's shards.
pub(super) fn merge(folders: &[PathBuf], out: Option<&Path>) -> Result<bool, Error> {
    let merged = Merged::of(folders)?;
    terminal::warn(&merged.warnings);
    for (seed, file) in &merged.failures {
        say(format!(
            "Seed {seed} failed: {} run {}",
            program(),
            shell_word(&file.display().to_string())
        ));
    }
    let summary = &merged.summary;
    say(summary.tallies() + &terminal::verdict(summary.tone(), &summary.verdict()));
    out.map_or(Ok(()), |out| merged.save(out)).map(|()| summary.ok())
}

/// Prints a failure, and saves it in a folder.
fn tell(failure: &Failure, out: &Path) -> Result<(), Error> {
    let saved = failure.save(out);
    say(format!("Seed {} failed. {}", failure.seed, failure.finding().join("\n    ")));
    if saved.is_err() {
        say(format!("  Shrunk to {}, which could not be saved:\n\n{failure}", failure.size()));
        return saved;
    }
    let file =
        |extension| out.join(format!("seed-{}.{extension}", failure.seed)).display().to_string();
    say(format!("  Shrunk to {}: {} run {}", failure.size(), program(), shell_word(&file("toml"))));
    say(if cfg!(feature = "page") { format!("  See {}\n", file("html")) } else { String::new() });
    Ok(())
}
