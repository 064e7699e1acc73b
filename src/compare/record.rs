//! What a sweep was: the `scenario.toml` of its folder.

use crate::words::shell_word;
use crate::{Catalogue, Error, Scenario};
use std::ops::Range;
use std::path::PathBuf;

pub(super) const FILE: &str = "scenario.toml";
/// Tells the file from a user's own of the same name.
pub(super) const BEGINNING: &str = "# This folder's sweep: compare";

#[derive(Clone, Debug)]
pub(crate) struct Record {
    /// The scenario before any key was varied, under a comment with the rest of the command.
    pub(super) toml: String,
    /// Its keys that do not have their defaults, with their values.
    pub(super) differences: Vec<(String, String)>,
}

impl Record {
    /// `tables` are those that some overlay of the sweep reads.
    pub(super) fn new(
        base: &Scenario,
        tables: &[&'static str],
        overlays: &[&str],
        vary: &[(String, Vec<String>)],
        seeds: &Range<u64>,
    ) -> Result<Self, Error> {
        let mut flags = format!("--overlays {} --seeds {seeds:?}", shell_word(&overlays.join(",")));
        for (key, values) in vary {
            flags += &format!(" --vary {}", shell_word(&format!("{key}={}", values.join(","))));
        }
        let comment = format!("{BEGINNING} {FILE} {}", flags.replace(char::is_control, " "));
        let toml = format!("{comment}\n{}", base.to_toml_with(tables)?);
        Ok(Self { toml, differences: base.differences()? })
    }

    /// Whether some folders' sweeps had the same overlays, seeds and varied values.
    pub fn are_alike(folders: &[PathBuf]) -> bool {
        let commands = Vec::from_iter(saved_in(folders));
        commands.windows(2).all(|pair| pair[0].lines().next() == pair[1].lines().next())
    }

    /// That of the first of some shards' folders that has one. Those of earlier releases have none.
    pub fn find(folders: &[PathBuf], catalogue: &Catalogue) -> Option<Self> {
        let toml = saved_in(folders).next()?;
        let differences = Scenario::parse_with(&toml, catalogue).and_then(|it| it.differences());
        Some(Self { differences: differences.unwrap_or_default(), toml })
    }
}

fn saved_in(folders: &[PathBuf]) -> impl Iterator<Item = String> {
    let all = folders.iter().filter_map(|folder| std::fs::read_to_string(folder.join(FILE)).ok());
    all.filter(|toml| toml.starts_with(BEGINNING))
}
