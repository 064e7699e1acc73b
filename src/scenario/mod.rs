//! Scenarios: from a file to a [`spec`], to a checked [`plan`], to a run by the [`player`].

pub(crate) mod builtin;
mod churn;
pub(crate) mod event;
mod overlays;
mod plan;
mod player;
mod source;
pub(crate) mod spec;
mod workload;

pub(crate) use plan::Plan;
pub(crate) use player::{Attendant, Played};

use crate::cluster::History;
use crate::inputs::Text;
use crate::report::Folder;
use crate::{Clock, Error, Overlay, Report, limits};
use source::Source;
use spec::Spec;
use std::path::Path;

/// A network, its faults and its workload, as a TOML file describes them.
///
/// ```
/// use nicecube::Scenario;
///
/// let scenario: Scenario = "peers = 30\n[workload]\nkeys = 50\nrate = 2".parse()?;
/// let report = scenario.set("network.loss", "0.05")?.seed(9).run()?;
/// assert!(report.ok(), "{report}");
/// # Ok::<(), nicecube::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Scenario {
    source: Source,
    pub(crate) spec: Spec,
    seed: Option<u64>,
    clock: Clock,
    threads: Option<usize>,
    overlay: Option<Overlay>,
}

impl Scenario {
    /// Reads a scenario file. The paths in it are relative to its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::from_text(Text::read(path, limits::SCENARIO_BYTES)?, path.parent())
    }

    /// One of the scenarios that `nicecube scenarios` lists.
    pub fn builtin(name: &str) -> Result<Self, Error> {
        Self::from_text(Text::decode(name, builtin::find(name)?.as_bytes())?, None)
    }

    fn from_text(text: Text, folder: Option<&Path>) -> Result<Self, Error> {
        let source = Source::parse(text, folder)?;
        let spec = source.spec()?;
        Ok(Self { source, spec, seed: None, clock: Clock::Virtual, threads: None, overlay: None })
    }

    /// Changes one key, as `--set` does: `set("nice.k", "4")`.
    pub fn set(mut self, key: &str, value: &str) -> Result<Self, Error> {
        self.source.set(key, value)?;
        self.spec = self.source.spec()?;
        match key.trim().to_lowercase().as_str() {
            "seed" => self.seed = None,
            "overlay" => self.overlay = None,
            _ => {}
        }
        Ok(self)
    }

    /// Adds something that must hold, as an entry of `expect` does. It becomes a check.
    ///
    /// ```
    /// let scenario: nicecube::Scenario = "peers = 10\nworkload = { keys = 20, rate = 1 }".parse()?;
    /// assert!(scenario.clone().expect("ops.get.failed == 0")?.run()?.ok());
    /// assert!(!scenario.expect("ops.get.p99_ms < 1")?.run()?.ok());
    /// # Ok::<(), nicecube::Error>(())
    /// ```
    pub fn expect(self, expectation: &str) -> Result<Self, Error> {
        let all = [&self.spec.expect[..], &[expectation.to_owned()]].concat();
        self.set("expect", &toml::Value::from(all).to_string())
    }

    /// Uses this seed instead of the file's.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// What moves time (default virtual).
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// Threads for the actors. By default one for a small virtual run, else one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Runs this overlay instead of the file's, such as one from [`Overlay::custom`]. It brings
    /// its own settings, so tables such as `[nice]` are then not read.
    pub fn overlay(self, overlay: impl Into<Overlay>) -> Self {
        Self { overlay: Some(overlay.into()), ..self }
    }

    /// Plays the scenario. A failed check or a peer's panic is no error: it shows in the report.
    pub fn run(&self) -> Result<Report, Error> {
        Ok(self.plan()?.play(History::default(), &mut ())?.report)
    }

    /// Plays the scenario, and writes the report, the history and the rest into a folder.
    pub fn run_into(&self, folder: impl AsRef<Path>) -> Result<Report, Error> {
        Folder::record(&self.plan()?, folder.as_ref(), &mut ())
    }

    /// Checks everything, and reads the files that the scenario names.
    pub(crate) fn plan(&self) -> Result<Plan, Error> {
        Plan::new(self)
    }

    /// The same scenario with other content. Errors in it are no longer traced to lines.
    pub(crate) fn with_spec(&self, spec: Spec) -> Self {
        Self { spec, seed: None, ..self.clone() }
    }

    /// Whether the user gave a key, such as `nice.k`.
    pub(crate) fn has(&self, key: &str) -> bool {
        self.source.has(key)
    }
}

impl std::fmt::Debug for Scenario {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scenario")
            .field("overlay", &self.spec.overlay)
            .field("peers", &self.spec.peers)
            .finish_non_exhaustive()
    }
}

impl std::str::FromStr for Scenario {
    type Err = Error;

    fn from_str(toml: &str) -> Result<Self, Error> {
        Self::from_text(Text::decode("scenario", toml.as_bytes())?, None)
    }
}
