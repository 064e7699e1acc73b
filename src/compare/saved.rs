//! Each finished run is saved at once under a name that is a hash of all that went into it. That
//! is how a sweep resumes, and how the shards of one come together.

use crate::measure::Quantile;
use crate::report::Folder;
use crate::{Error, Report};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

const RUNS: &str = "runs";

/// One run of a [`Sweep`](crate::Sweep). It serialises as a file in `runs/`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Run {
    #[serde(deserialize_with = "crate::report::known_version")]
    pub(super) version: u32,
    /// A hash of the executable that made it, if that could be read.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) program: Option<String>,
    /// Its case's place in the sweep.
    pub(super) case: usize,
    /// The runs in the sweep, over all its shards.
    pub(super) of: u64,
    /// Names the scenario that the sweep varies.
    pub(super) base: String,
    pub(super) varied: Vec<(String, String)>,
    /// The varied keys that its overlay does not read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) unread: Vec<String>,
    pub(super) report: Report,
    /// The times of each kind of request.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub(super) quantiles: BTreeMap<String, Vec<Quantile>>,
}

/// A version number would not do, since a user's own protocol is part of the program.
pub(super) fn this_program() -> Option<String> {
    static HASH: LazyLock<Option<u64>> = LazyLock::new(|| {
        let bytes = std::fs::read(std::env::current_exe().ok()?).ok()?;
        Some(xxhash_rust::xxh3::xxh3_64(&bytes))
    });
    HASH.map(|hash| format!("{hash:016x}"))
}

impl Run {
    /// Each varied key, with its value in this run.
    pub fn varied(&self) -> &[(String, String)] {
        &self.varied
    }

    /// Its report, which names the overlay and the seed.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The varied keys that its overlay reads.
    pub(super) fn setting(&self) -> impl Iterator<Item = &(String, String)> + Clone {
        self.varied.iter().filter(|(key, _)| !self.unread.contains(key))
    }

    /// If this very program made it.
    pub(super) fn saved(out: &Path, name: &str) -> Option<Self> {
        let run = Self::read(&out.join(RUNS).join(name)).ok()?;
        (run.program.as_ref()? == &this_program()?).then_some(run)
    }

    fn read(path: &Path) -> Result<Self, Error> {
        let wrong = |cause: String| Error::Input(format!("{}: {cause}", path.display()));
        let bytes = std::fs::read(path).map_err(Error::at(path))?;
        serde_json::from_slice(&bytes).map_err(|error| wrong(format!("not a saved run: {error}")))
    }

    pub(crate) fn save(&self, out: &Path, name: &str) -> Result<(), Error> {
        let mut folder = Folder::open(&out.join(RUNS))?;
        folder.json(name, self)?;
        folder.commit()
    }
}

pub(crate) fn has_results(folder: &Path) -> bool {
    folder.join(RUNS).exists() || folder.join("results.csv").exists()
}

/// One that had no share of the runs, or was stopped before its first ended, has its table and no runs.
pub(crate) fn is_empty_shard(folder: &Path) -> bool {
    let mut saved = folder.join(RUNS).read_dir().into_iter().flatten().flatten();
    has_results(folder)
        && !saved.any(|entry| entry.path().extension().is_some_and(|it| it == "json"))
}

/// The runs saved in these folders, each once, by the names of their files.
pub(crate) fn gather(folders: &[PathBuf]) -> Result<BTreeMap<String, Run>, Error> {
    let mut runs = BTreeMap::new();
    for folder in
        folders.iter().filter(|folder| !is_empty_shard(folder)).map(|folder| folder.join(RUNS))
    {
        if !folder.exists() {
            let cause =
                "no such folder; give the --out folders of `nicecube compare` or `nicecube chaos`";
            return Err(Error::Input(format!("{}: {cause}", folder.display())));
        }
        for entry in std::fs::read_dir(&folder).map_err(Error::at(&folder))? {
            let entry = entry.map_err(Error::at(&folder))?;
            if entry.path().extension().is_some_and(|extension| extension == "json") {
                runs.insert(
                    entry.file_name().to_string_lossy().into_owned(),
                    Run::read(&entry.path())?,
                );
            }
        }
    }
    // Runs of two sweeps would be averaged into one row.
    let (mut fingerprints, mut base) = (BTreeMap::new(), None);
    for (name, run) in &runs {
        let (label, fingerprint) = (&run.varied, name.split('-').next());
        if *fingerprints.entry(label).or_insert(fingerprint) != fingerprint
            || *base.get_or_insert(&run.base) != &run.base
        {
            let cause = "these folders hold runs of different scenarios or releases; give each sweep --out folders of its own";
            return Err(Error::Input(cause.to_owned()));
        }
    }
    if runs.is_empty() {
        return Err(Error::Input("there is no finished run to merge".to_owned()));
    }
    Ok(runs)
}
