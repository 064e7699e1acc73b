//! Joins the output folders of a hunt's shards.

use super::{Findings, Hunt};
use crate::Error;
use crate::parallel::Shard;
use crate::report::Folder;
use crate::scenario::FileHashes;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

pub(crate) const SUMMARY: &str = "summary.json";

/// Which share of which hunt a summary is of.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Part {
    /// Names the overlay, the scenario with its files, and the seeds.
    hunt: String,
    shard: Shard,
}

/// The findings of several shards as one.
pub(crate) struct Merged {
    pub findings: Findings,
    /// The scenario of each seed that failed.
    pub failures: BTreeMap<u64, PathBuf>,
    pub warnings: Vec<String>,
}

impl Findings {
    pub(crate) fn mark_as(&mut self, shard: Shard, of: &Hunt) -> Result<(), Error> {
        let scenario = of.base.fingerprint(&mut FileHashes::default())?;
        let hunt = format!("{} {scenario:016x} {:?}", of.base.overlay_name(), of.all_seeds());
        self.part = Some(Part { hunt, shard });
        Ok(())
    }

    fn read(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(SUMMARY);
        let bytes = std::fs::read(&path).map_err(Error::at(&path))?;
        let wrong = |cause: &dyn std::fmt::Display| {
            Error::Input(format!("{}: not a hunt's summary: {cause}", path.display()))
        };
        let findings: Self = serde_json::from_slice(&bytes).map_err(|error| wrong(&error))?;
        if findings.has_version() { Ok(findings) } else { Err(wrong(&"it has no `version`")) }
    }
}

impl Merged {
    pub fn of(folders: &[PathBuf]) -> Result<Self, Error> {
        let (mut findings, mut failures, mut warnings) =
            (Findings::new(0), BTreeMap::new(), Vec::new());
        let mut parts = Vec::<Part>::new();
        for folder in folders {
            let (shard, name) = (Findings::read(folder)?, folder.display());
            match &shard.part {
                None => warnings.push(format!(
                    "{name}: its summary does not say which shard of which hunt it is"
                )),
                Some(part)
                    if parts.iter().any(|known| {
                        known.hunt != part.hunt || !known.shard.is_cut_like(part.shard)
                    }) =>
                {
                    let cause = "this is a shard of another hunt, with another scenario, other seeds or another number of shards";
                    return Err(Error::Input(format!("{name}: {cause}")));
                }
                Some(part) if parts.iter().any(|known| known.shard == part.shard) => {
                    warnings.push(format!("{name}: this shard is given twice, and counts once"));
                    continue;
                }
                Some(part) => parts.push(part.clone()),
            }
            if shard.seeds() == 0 {
                warnings.push(format!("{name}: this shard has no finished seed"));
            }
            failures.extend(
                shard.failed.iter().map(|seed| (*seed, folder.join(format!("seed-{seed}.toml")))),
            );
            findings.absorb(shard);
        }
        Ok(Self { findings, failures, warnings })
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
        folder.json(SUMMARY, &self.findings)?;
        folder.commit()
    }
}
