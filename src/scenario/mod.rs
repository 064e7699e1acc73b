//! Scenarios: from a file to a [`spec`], to a checked [`plan`], to a run by the [`player`].

pub(crate) mod builtin;
mod churn;
pub(crate) mod event;
mod key_names;
mod network;
mod plan;
mod player;
mod recording;
mod replay;
mod saving;
mod source;
pub(crate) mod spec;
mod workload;

pub use event::Event;
pub(crate) use plan::Plan;
pub(crate) use player::{Adversary, Keep, Observer, PROGRESS, Played, TOO_LITTLE_TIME, Vigil};
pub(crate) use replay::explain_saved;
pub(crate) use saving::FileHashes;
pub(crate) use spec::percentage;

use crate::contract::{Entry, Settings, TablesRead};
use crate::inputs::Text;
use crate::{Catalogue, Clock, Definition, Dice, Error, Overlay, Report, Span, limits};
use event::EventSpec;
use source::Source;
use spec::Spec;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

/// A network, its faults and its workload, from a TOML file or built in Rust.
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
    trace: Option<Range<Duration>>,
}

impl Scenario {
    /// Reads a scenario file. The paths in it are relative to its folder.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load_with(path, &Catalogue::default())
    }

    /// Reads a scenario file that may name any overlay of a catalogue, and have its table.
    pub fn load_with(path: impl AsRef<Path>, catalogue: &Catalogue) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::from_text(Text::read(path, limits::SCENARIO_BYTES)?, path.parent(), catalogue)
    }

    /// Parses such a scenario.
    pub fn parse_with(toml: &str, catalogue: &Catalogue) -> Result<Self, Error> {
        Self::from_text(Text::decode("scenario", toml.as_bytes())?, None, catalogue)
    }

    /// One of the scenarios that `nicecube scenarios` lists.
    pub fn builtin(name: &str) -> Result<Self, Error> {
        Self::builtin_with(name, &Catalogue::default())
    }

    /// The default scenario, on an overlay with these settings. Those that differ from its defaults
    /// count as given, and the hunt may draw the rest.
    pub fn of<D: Definition>(settings: D) -> Result<Self, Error> {
        let refuse = |cause: &str| {
            Error::Input(format!("a scenario cannot hold these settings of {}: {cause}", D::NAME))
        };
        let json = serde_json::to_value(&settings).map_err(|error| refuse(&error.to_string()))?;
        let mut scenario = Self::parse_with("", &Catalogue::default().with::<D>())?;
        let (mut table, defaults) = (settings.to_toml(), D::default().to_toml());
        table.retain(|key, value| defaults.get(key) != Some(value));
        scenario.source.insert(D::NAME, table);
        let scenario = scenario.set("overlay", &format!("'{}'", D::NAME))?;
        // What was saved and read back must be what was given, or a replay would differ from the run.
        let read = scenario.entry().settings(&scenario.spec.tables).to_toml();
        let is_table = json.is_null() || toml::Table::try_from(&settings).is_ok();
        if !is_table || read != settings.to_toml() {
            let cause = "they must be a struct that TOML can hold, with no `None` whose default is something else";
            return Err(refuse(cause));
        }
        Ok(scenario)
    }

    pub(crate) fn builtin_with(name: &str, catalogue: &Catalogue) -> Result<Self, Error> {
        Self::from_text(Text::decode(name, builtin::find(name)?.as_bytes())?, None, catalogue)
    }

    fn from_text(text: Text, folder: Option<&Path>, catalogue: &Catalogue) -> Result<Self, Error> {
        let source = Source::parse(text, folder, catalogue.clone())?;
        let spec = source.spec()?;
        Ok(Self {
            source,
            spec,
            seed: None,
            clock: Clock::Virtual,
            threads: None,
            overlay: None,
            trace: None,
        })
    }

    /// How many peers arrive during the warm-up (default 500).
    pub fn peers(mut self, peers: u32) -> Self {
        self.source.insert("peers", peers);
        self.spec.peers = peers.into();
        self
    }

    /// The time before `duration`, in whose first half the peers arrive (default 2 minutes).
    pub fn warmup(self, span: Duration) -> Self {
        self.with_span("warmup", span, |spec| &mut spec.warmup)
    }

    /// The time for which churn and the workload run (default 10 minutes).
    pub fn duration(self, span: Duration) -> Self {
        self.with_span("duration", span, |spec| &mut spec.duration)
    }

    /// The time without faults before the final checks (default 3 minutes).
    pub fn settle(self, span: Duration) -> Self {
        self.with_span("settle", span, |spec| &mut spec.settle)
    }

    /// Adds an event, at a time from the start of the run.
    pub fn event(mut self, at: Duration, event: Event) -> Self {
        let event = EventSpec { at: Span(at), ..event.0 };
        self.source
            .push_event(toml::Value::try_from(&event).expect("an event is made of TOML's types"));
        self.spec.events.push(event);
        self
    }

    fn with_span(mut self, key: &str, span: Duration, place: fn(&mut Spec) -> &mut Span) -> Self {
        self.source.insert(key, Span(span).to_string());
        *place(&mut self.spec) = Span(span);
        self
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

    /// Has [`run_into`](Self::run_into) write the messages that are sent in this window of the run
    /// into `trace.jsonl`. It changes nothing in the run.
    pub fn trace(self, window: Range<Duration>) -> Self {
        Self { trace: Some(window), ..self }
    }

    /// Plays the scenario. A failed check or a peer's panic is no error: it shows in the report.
    pub fn run(&self) -> Result<Report, Error> {
        Ok(self.plan()?.play(Keep::default(), &mut ())?.report)
    }

    /// Plays the scenario, and writes the report, the history and the rest into a folder.
    pub fn run_into(&self, folder: impl AsRef<Path>) -> Result<Report, Error> {
        let recorded = self.record(&self.plan()?, folder.as_ref(), &mut ())?;
        recorded.saved.map(|()| recorded.report)
    }

    /// Checks everything, and reads the files that the scenario names.
    pub(crate) fn plan(&self) -> Result<Plan, Error> {
        Plan::new(self)
    }

    /// The overlay, and the names of the tables that went into it.
    pub(crate) fn build_overlay(&self) -> Result<(Overlay, Vec<&'static str>), Error> {
        let (overlay, tables) = self.unchecked_overlay()?;
        match &overlay.problem {
            Some((key, cause)) => Err(self.source.blame(key, cause)),
            None => Ok((overlay, tables)),
        }
    }

    /// The same, even if it refuses its settings.
    pub(crate) fn unchecked_overlay(&self) -> Result<(Overlay, Vec<&'static str>), Error> {
        self.overlay_with_reads().map(|(overlay, read)| (overlay, read.names()))
    }

    /// Whether a key, such as `nice.k`, can change the run. That of another overlay's table cannot.
    pub(crate) fn reads(&self, key: &str) -> Result<bool, Error> {
        let mut steps = key.split('.');
        let table = steps.next().filter(|table| self.source.catalogue.find(table).is_some());
        let Some(table) = table else { return Ok(true) };
        let (_, read) = self.overlay_with_reads()?;
        Ok(steps.next().map_or(read.names().contains(&table), |key| read.has(table, key)))
    }

    fn overlay_with_reads(&self) -> Result<(Overlay, TablesRead), Error> {
        let peers = self.spec.peers.min(u32::MAX.into()) as u32;
        match &self.overlay {
            Some(overlay) => Ok((overlay.clone(), TablesRead::default())),
            None => self.entry().build(&self.spec.tables, peers),
        }
    }

    pub(crate) fn overlay_name(&self) -> &str {
        self.overlay.as_ref().map_or(self.entry().name, |overlay| &overlay.name)
    }

    pub(crate) fn chosen_seed(&self) -> u64 {
        self.seed.unwrap_or(self.spec.seed)
    }

    /// Draws the keys of a table that were not given.
    pub(crate) fn draw_table(
        &self,
        name: &str,
        spec: &mut Spec,
        dice: &mut Dice,
    ) -> Result<(), Error> {
        if let Some(entry) = self.source.catalogue.find(name) {
            let drawn = entry.settings(&self.spec.tables).draw(dice).to_toml();
            spec.tables.insert(entry.name, self.source.settings_over(entry, drawn)?);
        }
        Ok(())
    }

    fn entry(&self) -> &Entry {
        let catalogue = &self.source.catalogue;
        let named = self.spec.overlay.as_ref().and_then(|name| catalogue.find(name));
        named.unwrap_or(&catalogue.entries()[0])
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
            .field("overlay", &self.overlay_name())
            .field("peers", &self.spec.peers)
            .finish_non_exhaustive()
    }
}

impl std::str::FromStr for Scenario {
    type Err = Error;

    fn from_str(toml: &str) -> Result<Self, Error> {
        Self::parse_with(toml, &Catalogue::default())
    }
}

/// With every key at its default.
impl Default for Scenario {
    fn default() -> Self {
        "".parse().expect("every key is optional")
    }
}
