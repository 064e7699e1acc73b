//! `nicecube explain`.

use super::terminal::{self, say};
use crate::scenario::explain_saved;
use crate::{Catalogue, Error};
use std::path::PathBuf;

#[derive(clap::Args)]
pub(super) struct Options {
    /// The --out folder of a run
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The `id` of a request in its history.jsonl or on its page
    id: u64,
    /// Draw the story in this page too
    #[cfg(feature = "page")]
    #[arg(long, value_name = "FILE.html", value_parser = page)]
    out: Option<PathBuf>,
}

/// Any other name may be that of a scenario, or of a file of the run.
#[cfg(feature = "page")]
fn page(name: &str) -> Result<PathBuf, &'static str> {
    let is_page = [".html", ".htm"].iter().any(|ending| name.to_lowercase().ends_with(ending));
    is_page.then(|| name.into()).ok_or("the name of a page ends in .html")
}

pub(super) fn run(options: &Options, catalogue: &Catalogue) -> Result<bool, Error> {
    let story =
        explain_saved(&options.folder, options.id.into(), catalogue, terminal::is_interrupted)?;
    say(&story);
    #[cfg(feature = "page")]
    if let Some(page) = &options.out {
        story.save_page(page)?;
        say(format!("See {}", page.display()));
    }
    Ok(true)
}
