//! Runs overlays, settings and seeds side by side.
//!
//! Each finished run is saved at once under a name that is a hash of all that went into it. That
//! is how a sweep resumes, and how the shards of one come together.

mod page;
mod table;

pub(crate) use table::Comparison;

use crate::cluster::History;
use crate::error::excerpt;
use crate::report::{Folder, VERSION};
use crate::scenario::Attendant;
use crate::scenario::spec::{OverlayName, Spec};
use crate::{Error, Report, Scenario};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

const RUNS: &str = "runs";
const MOST_CASES: usize = 100_000;

/// An overlay with one value of each varied key.
pub(crate) struct Case {
    scenario: Scenario,
    varied: Vec<(String, String)>,
    /// Of the release, the scenario but for its overlay, and the content of the files that it names.
    fingerprint: u64,
    /// The same before any key was varied.
    base: u64,
    pub warnings: Vec<String>,
}

/// A file in `runs/`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Run {
    #[serde(deserialize_with = "crate::report::known_version")]
    version: u32,
    /// Its case's place in the sweep.
    case: usize,
    /// The runs in the sweep, over all its shards.
    of: u64,
    /// Names the scenario that the sweep varies.
    base: String,
    varied: Vec<(String, String)>,
    report: Report,
}

/// Every combination, each checked before any is run.
pub(crate) fn cases(
    base: &Scenario,
    overlays: &[String],
    vary: &[(String, Vec<String>)],
) -> Result<Vec<Case>, Error> {
    let count =
        vary.iter().fold(overlays.len(), |count, (_, values)| count.saturating_mul(values.len()));
    crate::limits::within("the number of combinations", count, 1..=MOST_CASES)
        .map_err(Error::Input)?;
    let mut combinations = vec![Vec::new()];
    for (nth, (key, values)) in vary.iter().enumerate() {
        if vary[..nth].iter().any(|(earlier, _)| earlier == key) {
            return Err(Error::Input(format!(
                "--vary has `{}` twice; give all its values at once",
                excerpt(key)
            )));
        }
        let extended = |so_far: &Vec<(String, String)>| {
            Vec::from_iter(
                values.iter().map(|value| [&so_far[..], &[(key.clone(), value.clone())]].concat()),
            )
        };
        combinations = combinations.iter().flat_map(extended).collect();
    }
    let (mut all, mut contents) = (Vec::new(), BTreeMap::new());
    for (varied, overlay) in
        combinations.iter().flat_map(|varied| overlays.iter().map(move |overlay| (varied, overlay)))
    {
        let scenario = varied
            .iter()
            .try_fold(base.clone().set("overlay", overlay)?, |scenario, (key, value)| {
                scenario.set(key, value)
            })?;
        all.push(Case {
            warnings: scenario.plan()?.warnings,
            fingerprint: fingerprint(&scenario, varied, &mut contents),
            base: fingerprint(base, &[], &mut contents),
            scenario: scenario.threads(1),
            varied: varied.clone(),
        });
    }
    Ok(all)
}

/// `contents` keeps the hashes of files, so that each is read once.
fn fingerprint(
    scenario: &Scenario,
    varied: &[(String, String)],
    contents: &mut BTreeMap<PathBuf, u64>,
) -> u64 {
    let (mut spec, mut hash) =
        (Spec { overlay: OverlayName::Nice, ..scenario.spec.clone() }, Xxh3::new());
    let trace = spec.churn.as_mut().and_then(|churn| churn.trace.take());
    let paths = [spec.network.latency_file.take(), spec.concepts.ontology.take(), trace];
    for path in paths.into_iter().flatten() {
        // One that cannot be read is refused by any run that needs it.
        let content = |path: &PathBuf| xxh3_64(&std::fs::read(path).unwrap_or_default());
        hash.update(&contents.entry(path).or_insert_with_key(content).to_le_bytes());
    }
    hash.update(format!("{} {spec:?} {varied:?}", env!("CARGO_PKG_VERSION")).as_bytes());
    hash.digest()
}

impl Case {
    /// Plays one seed, unless `out` already has its result. `None` if it was interrupted.
    pub fn run(
        &self,
        (case, of): (usize, u64),
        seed: u64,
        out: Option<&Path>,
        attendant: &mut dyn Attendant,
    ) -> Result<Option<Run>, Error> {
        let name = format!(
            "{:016x}-{}-{seed}.json",
            self.fingerprint,
            <&str>::from(self.scenario.spec.overlay)
        );
        if let Some(saved) = out.and_then(|out| Run::read(&out.join(RUNS).join(&name)).ok()) {
            return Ok(Some(Run { case, of, ..saved }));
        }
        let played =
            self.scenario.clone().seed(seed).plan()?.play(History::default(), attendant)?;
        if played.was_interrupted {
            return Ok(None);
        }
        let (base, varied) = (format!("{:016x}", self.base), self.varied.clone());
        let run = Run { version: VERSION, case, of, base, varied, report: played.report };
        out.map_or(Ok(()), |out| run.save(out, &name))?;
        Ok(Some(run))
    }
}

impl Run {
    fn read(path: &Path) -> Result<Self, Error> {
        let wrong = |cause: String| Error::Input(format!("{}: {cause}", path.display()));
        let bytes = std::fs::read(path).map_err(Error::at(path))?;
        serde_json::from_slice(&bytes).map_err(|error| wrong(format!("not a saved run: {error}")))
    }

    fn save(&self, out: &Path, name: &str) -> Result<(), Error> {
        let mut folder = Folder::open(&out.join(RUNS))?;
        folder.json(name, self)?;
        folder.commit()
    }
}

/// The runs saved in these folders, each once. They are saved in `out` too.
pub(crate) fn gather(folders: &[PathBuf], out: Option<&Path>) -> Result<Vec<Run>, Error> {
    let mut runs = BTreeMap::new();
    // A shard that had no share of the runs has its table, and nothing else.
    let is_empty =
        |folder: &&PathBuf| !folder.join(RUNS).exists() && folder.join("results.csv").exists();
    for folder in folders.iter().filter(|folder| !is_empty(folder)).map(|folder| folder.join(RUNS))
    {
        if !folder.exists() {
            let cause = "no such folder; give the --out folders of `nicecube compare`";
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
    if let Some(out) = out {
        runs.iter().try_for_each(|(name, run)| run.save(out, name))?;
    }
    Ok(runs.into_values().collect())
}
