//! What `chaos` and `compare` share: ranges of seeds, and shards.

use crate::parallel::Shard;
use std::ops::Range;

/// Seeds must fit a TOML integer, to be written into a scenario.
pub(super) fn seeds(text: &str) -> Result<Range<u64>, String> {
    let number =
        |text: &str| text.trim().parse::<i64>().ok().and_then(|seed| u64::try_from(seed).ok());
    let range = text.split_once("..").and_then(|(start, end)| Some(number(start)?..number(end)?));
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "expected A..B with A below B, such as 0..100".to_owned())
}

/// How the work is shared out.
#[derive(clap::Args)]
pub(super) struct Sharing {
    /// Do only the Ith of N shares of the work
    #[arg(long, value_name = "I/N", default_value = "1/1")]
    pub shard: Shard,
    /// Play so many runs at a time [default: one for each core]
    #[arg(long, value_name = "N")]
    pub jobs: Option<usize>,
}
