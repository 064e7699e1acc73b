//! What `chaos` and `compare` share: ranges of seeds, and shards.

use std::ops::Range;
use std::str::FromStr;

/// Seeds must fit a TOML integer, to be written into a scenario.
pub(super) fn seeds(text: &str) -> Result<Range<u64>, String> {
    let number =
        |text: &str| text.trim().parse::<i64>().ok().and_then(|seed| u64::try_from(seed).ok());
    let range = text.split_once("..").and_then(|(start, end)| Some(number(start)?..number(end)?));
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "expected A..B with A below B, such as 0..100".to_owned())
}

/// Every `of`th job, from the `index`th on.
#[derive(Clone, Copy)]
pub(super) struct Shard {
    index: usize,
    of: usize,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text
            .split_once('/')
            .and_then(|(index, of)| Some((index.parse().ok()?, of.parse().ok()?)));
        let valid = parts.filter(|(index, of)| (1..=*of).contains(index));
        valid
            .map(|(index, of)| Self { index, of })
            .ok_or("expected I/N with I from 1 to N, such as 2/8")
    }
}

impl Shard {
    pub fn take<T>(self, jobs: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        jobs.skip(self.index - 1).step_by(self.of)
    }
}
