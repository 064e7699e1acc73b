//! A scenario and a seed fix a run, so its messages need not be kept: it is played again.

use super::{FileHashes, Keep, Scenario};
use crate::report::{Folder, HISTORY, VERSION};
use crate::{Catalogue, Clock, Error, RequestId, Story};
use nicecube_actors::engine::Scope;
use serde::{Deserialize, Serialize};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

const SCENARIO: &str = "replay.toml";
const MANIFEST: &str = "replay.json";

/// `replay.json`: what else must be the same for `replay.toml` to give the same run.
#[derive(Serialize, Deserialize)]
struct Manifest {
    #[serde(deserialize_with = "crate::report::known_version")]
    version: u32,
    program: String,
    clock: Clock,
    /// The overlay was given in Rust, so the scenario does not have it.
    overlay_from_code: bool,
    files: Vec<InputFile>,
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
    format!("{:016x}", FileHashes::default().of(path.to_owned()))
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

    /// Call it before the run, so that the hashes are of the files that it reads.
    pub(super) fn save_for_replay(&self, folder: &mut Folder) -> Result<(), Error> {
        let file = |path: PathBuf| InputFile { hash: hash_of(&path), path };
        let manifest = Manifest {
            version: VERSION,
            program: program().to_owned(),
            clock: self.clock,
            overlay_from_code: self.overlay.is_some(),
            files: self.files()?.into_iter().map(file).collect(),
        };
        folder.text(SCENARIO, &self.to_toml()?)?;
        folder.json(MANIFEST, &manifest)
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
    let manifest: Manifest =
        serde_json::from_slice(&std::fs::read(&path).map_err(Error::at(&path))?)
            .map_err(|error| refuse(&format!("{MANIFEST}: {error}")))?;
    manifest.check().map_err(|cause| refuse(&cause))?;
    let line = find_in_history(&folder.join(HISTORY), id)?;
    let story =
        Scenario::load_with(folder.join(SCENARIO), catalogue)?.explain_until(id, is_interrupted)?;
    let times = story
        .outline
        .as_ref()
        .map(|outline| (outline.start.as_secs_f64(), outline.end.as_secs_f64()));
    if times != Some((line.start, line.end)) {
        return Err(refuse(&format!(
            "request {id} went differently. Either {SCENARIO} has changed, the run was interrupted, or the protocol has a clock or randomness of its own"
        )));
    }
    Ok(story)
}

impl Manifest {
    fn check(&self) -> Result<(), String> {
        if self.clock != Clock::Virtual {
            return Err(
                "it was by the real clock, which does not repeat; run it again with --trace"
                    .to_owned(),
            );
        } else if self.overlay_from_code {
            return Err("its overlay was given in Rust; call `Scenario::explain` there".to_owned());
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
