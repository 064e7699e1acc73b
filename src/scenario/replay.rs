//! A scenario and a seed fix a run, so its messages need not be kept: it is played again.

use super::{FileHashes, Keep, Scenario};
use crate::report::{Folder, HISTORY, TRACE, VERSION};
use crate::{Catalogue, Clock, Error, RequestId, Story};
use nicecube_actors::engine::Scope;
use serde::{Deserialize, Serialize};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use xxhash_rust::xxh3::xxh3_64;

const SCENARIO: &str = "replay.toml";
const MANIFEST: &str = "replay.json";

/// `replay.json`: what else must be the same for `replay.toml` to give the same run.
#[derive(Serialize, Deserialize)]
struct Manifest {
    #[serde(deserialize_with = "crate::report::known_version")]
    version: u32,
    program: String,
    /// The hash of `replay.toml`, if the run wrote one.
    scenario: Option<String>,
    files: Vec<InputFile>,
    /// Why the run cannot be replayed.
    obstacle: Option<String>,
    /// Whether it wrote `trace.jsonl`.
    traced: bool,
}

#[derive(Serialize, Deserialize)]
struct InputFile {
    path: PathBuf,
    hash: String,
}

/// What tells whether a replay met the same request.
#[derive(Deserialize)]
struct HistoryLine {
    id: Option<RequestId>,
    start: f64,
    end: f64,
}

fn hash_of(path: &Path) -> String {
    hexadecimal(FileHashes::default().of(path.to_owned()))
}

fn hexadecimal(hash: u64) -> String {
    format!("{hash:016x}")
}

fn program() -> &'static str {
    static HASH: LazyLock<String> =
        LazyLock::new(|| hash_of(&std::env::current_exe().unwrap_or_default()));
    &HASH
}

impl Scenario {
    /// Plays the scenario as far as a request's end, and tells its story. The request has the same
    /// `id` as in the history of a run of this scenario by the virtual clock.
    pub fn explain(&self, request: impl Into<RequestId>) -> Result<Story, Error> {
        self.explain_until(request.into(), || false)
    }

    fn explain_until(
        &self,
        id: RequestId,
        mut is_interrupted: fn() -> bool,
    ) -> Result<Story, Error> {
        if self.clock != Clock::Virtual {
            return Err(Error::Input("a run by the real clock cannot be replayed".to_owned()));
        }
        let trace = Some((Scope { requests: [id].into(), ..Scope::default() }, None));
        let played = self.plan()?.play(Keep { trace, ..Keep::default() }, &mut is_interrupted)?;
        if is_interrupted() {
            return Err(Error::Input("the replay was interrupted".to_owned()));
        }
        played.trace.story(id).ok_or_else(|| Error::Input(format!("the run has no request {id}")))
    }

    /// Call it before the run, so that the hashes are of the files that it reads. Returns whether
    /// the folder is enough for a replay.
    pub(super) fn save_for_replay(&self, folder: &mut Folder) -> Result<bool, Error> {
        let (earlier, place) =
            (Manifest::read(&folder.place(MANIFEST)).ok(), folder.place(SCENARIO));
        if earlier.as_ref().is_some_and(|earlier| earlier.traced) {
            folder.outdate(TRACE);
        }
        let written = earlier.and_then(|earlier| earlier.scenario);
        let text = if place.exists() && written != Some(hash_of(&place)) {
            Err(format!("its {SCENARIO} is your own, so it was left as it is; use another --out"))
        } else {
            folder.outdate(SCENARIO);
            let too_large = |_| format!("a scenario file holds no seed above {}", i64::MAX);
            i64::try_from(self.chosen_seed())
                .map_err(too_large)
                .and_then(|_| self.to_toml().map_err(|error| error.to_string()))
        };
        text.iter().try_for_each(|text| folder.text(SCENARIO, text))?;
        let paths = if text.is_ok() { self.files()? } else { Vec::new() };
        // A pipe can be read only once.
        let (paths, pipes): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| path.is_file());
        let obstacle = match (&text, pipes.first()) {
            _ if self.clock != Clock::Virtual => Some(
                "it was by the real clock, which does not repeat; a run with --trace keeps its messages in trace.jsonl"
                    .to_owned(),
            ),
            _ if self.overlay.is_some() => {
                Some("its overlay was given in Rust; call `Scenario::explain` there".to_owned())
            }
            (Err(cause), _) => Some(cause.clone()),
            (_, pipe) => pipe.map(|pipe| format!("{} is not a regular file", pipe.display())),
        };
        let manifest = Manifest {
            version: VERSION,
            program: program().to_owned(),
            scenario: text.ok().map(|text| hexadecimal(xxh3_64(text.as_bytes()))),
            files: paths.into_iter().map(|path| InputFile { hash: hash_of(&path), path }).collect(),
            obstacle,
            traced: self.trace.is_some(),
        };
        folder.json(MANIFEST, &manifest)?;
        Ok(manifest.obstacle.is_none())
    }
}

/// The story of a request of the run that wrote this folder.
pub(crate) fn explain_saved(
    folder: &Path,
    id: RequestId,
    catalogue: &Catalogue,
    is_interrupted: fn() -> bool,
) -> Result<Story, Error> {
    let refuse = |cause: &str| {
        Error::Input(format!("{}: cannot replay this run: {cause}", folder.display()))
    };
    let path = folder.join(MANIFEST);
    if !path.exists() {
        return Err(refuse(&format!(
            "it has no {MANIFEST}; give the --out folder of a `run` by this program"
        )));
    }
    let checked = Manifest::read(&path).and_then(|manifest| manifest.check(&folder.join(SCENARIO)));
    checked.map_err(|cause| refuse(&cause))?;
    let line = find_in_history(&folder.join(HISTORY), id)?;
    let story =
        Scenario::load_with(folder.join(SCENARIO), catalogue)?.explain_until(id, is_interrupted)?;
    let times = story
        .outline
        .as_ref()
        .map(|outline| (outline.start.as_secs_f64(), outline.end.as_secs_f64()));
    if times != Some((line.start, line.end)) {
        return Err(refuse(&format!(
            "request {id} went differently. Either the run was interrupted, or the protocol has a clock or randomness of its own"
        )));
    }
    Ok(story)
}

impl Manifest {
    fn read(path: &Path) -> Result<Self, String> {
        let wrong = |error: &dyn std::error::Error| format!("{MANIFEST}: {error}");
        serde_json::from_slice(&std::fs::read(path).map_err(|error| wrong(&error))?)
            .map_err(|error| wrong(&error))
    }

    fn check(&self, scenario: &Path) -> Result<(), String> {
        if let Some(obstacle) = &self.obstacle {
            return Err(obstacle.clone());
        } else if self.scenario != Some(hash_of(scenario)) {
            return Err(format!("{SCENARIO} has changed since"));
        } else if self.program != program() {
            return Err(format!(
                "the program has changed since; play its {SCENARIO} again, and explain that run"
            ));
        }
        match self.files.iter().find(|file| hash_of(&file.path) != file.hash) {
            Some(InputFile { path, .. }) if path.exists() => {
                Err(format!("{} has changed since", path.display()))
            }
            Some(InputFile { path, .. }) => Err(format!("{} is gone", path.display())),
            None => Ok(()),
        }
    }
}

fn find_in_history(path: &Path, id: RequestId) -> Result<HistoryLine, Error> {
    let mark = format!("\"id\":{id}");
    for line in BufReader::new(std::fs::File::open(path).map_err(Error::at(path))?).lines() {
        let line = Some(line.map_err(Error::at(path))?).filter(|line| line.contains(&mark));
        let parsed = line.and_then(|line| serde_json::from_str::<HistoryLine>(&line).ok());
        if let Some(found) = parsed.filter(|line| line.id == Some(id)) {
            return Ok(found);
        }
    }
    Err(Error::Input(format!("{}: no request has the `id` {id}", path.display())))
}
