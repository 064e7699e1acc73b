//! Joins the output folders of a hunt's shards.

use super::Hunt;
use super::summary::Summary;
use crate::Error;
use crate::parallel::Shard;
use crate::report::Folder;
use crate::scenario::FileHashes;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub(crate) const SUMMARY: &str = "summary.json";

/// Which shares of which hunt a summary is of.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Part {
    /// Names the overlay, the scenario with its files, and the seeds.
    hunt: String,
    shards: Vec<Shard>,
}

/// The summaries of several shards as one.
pub(crate) struct Merged {
    pub summary: Summary,
    /// The scenario of each seed that failed.
    pub failures: BTreeMap<u64, PathBuf>,
    pub warnings: Vec<String>,
}

impl Summary {
    pub(crate) fn mark_as(&mut self, shard: Shard, of: &Hunt) -> Result<(), Error> {
        let scenario = of.base.fingerprint(&mut FileHashes::default())?;
        let hunt = format!("{} {scenario:016x} {:?}", of.base.overlay_name(), of.all_seeds());
        self.part = Some(Part { hunt, shards: vec![shard] });
        Ok(())
    }

    fn read(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(SUMMARY);
        let bytes = std::fs::read(&path).map_err(Error::at(&path))?;
        let wrong = |cause: &dyn std::fmt::Display| {
            Error::Input(format!("{}: not a hunt's summary: {cause}", path.display()))
        };
        let summary: Self = serde_json::from_slice(&bytes).map_err(|error| wrong(&error))?;
        if summary.version > 0 { Ok(summary) } else { Err(wrong(&"it has no `version`")) }
    }
}

impl Merged {
    pub fn of(folders: &[PathBuf]) -> Result<Self, Error> {
        let (mut summary, mut failures, mut warnings) =
            (Summary::new(0), BTreeMap::new(), Vec::new());
        for folder in folders {
            let (shard, name) = (Summary::read(folder)?, folder.display());
            let refuse = |cause: &str| Err(Error::Input(format!("{name}: {cause}")));
            match (&shard.part, &mut summary.part) {
                (None, _) => warnings.push(format!(
                    "{name}: its summary does not say which shard of which hunt it is"
                )),
                (Some(part), known @ None) => *known = Some(part.clone()),
                (Some(part), Some(known)) => {
                    let is_cut_alike = part
                        .shards
                        .iter()
                        .zip(&known.shards)
                        .all(|(one, other)| one.is_cut_like(*other));
                    if known.hunt != part.hunt || !is_cut_alike {
                        return refuse(
                            "this is a shard of another hunt, with another scenario, other seeds or another number of shards",
                        );
                    }
                    match part.shards.iter().filter(|one| known.shards.contains(one)).count() {
                        0 => known.shards.extend(&part.shards),
                        twice if twice < part.shards.len() => {
                            return refuse(
                                "some of its shards are in another of these folders too",
                            );
                        }
                        _ => {
                            warnings.push(format!(
                                "{name}: this shard is given twice, and counts once"
                            ));
                            continue;
                        }
                    }
                }
            }
            if shard.seeds == 0 {
                warnings.push(format!("{name}: this shard has no finished seed"));
            }
            failures.extend(
                shard.failed.iter().map(|seed| (*seed, folder.join(format!("seed-{seed}.toml")))),
            );
            summary.absorb(shard);
        }
        let missing = failures.values().filter(|file: &&PathBuf| !file.exists());
        warnings.extend(
            missing.map(|file| format!("{} is missing; hunt that seed again", file.display())),
        );
        Ok(Self { summary, failures, warnings })
    }

    /// Writes the summary, and copies the scenarios and pages of the failures.
    pub fn save(&self, out: &Path) -> Result<(), Error> {
        let mut folder = Folder::open(out)?;
        for scenario in self.failures.values() {
            for file in [scenario.clone(), scenario.with_extension("html")]
                .iter()
                .filter(|file| file.exists())
            {
                let (name, content) = (
                    file.file_name().unwrap_or_default(),
                    std::fs::read(file).map_err(Error::at(file))?,
                );
                folder.write(&name.to_string_lossy(), |copy| copy.write_all(&content))?;
            }
        }
        folder.json(SUMMARY, &self.summary)?;
        folder.commit()
    }
}
