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
    #[arg(long, value_name = "FILE.html")]
    out: Option<PathBuf>,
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
