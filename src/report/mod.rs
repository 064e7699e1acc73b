//! What a run measured, and the files that show it.

mod diagnosis;
mod expectation;
mod folder;
#[cfg(feature = "page")]
pub(crate) mod page;
mod summary;
mod timeline;
mod verdict;

pub(crate) use diagnosis::Diagnosis;
pub(crate) use expectation::Expectation;
pub(crate) use folder::{Folder, HISTORY, TRACE};
pub(crate) use timeline::{Mark, Timeline};
pub(crate) use verdict::{Tone, Trouble, describe_coverage, describe_thin};

use crate::cluster::World;
use crate::contract::{Op, Views};
use crate::error::excerpt;
use crate::measure::{BroadcastFigures, Extent, Figure, Load, Mishaps, OpFigures};
use crate::words::counted;
use crate::{Check, Clock, Error, Table};
use nicecube_actors::engine::Dropped;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Duration;

/// Of `report.json`, `state.json` and `summary.json`.
pub(crate) const VERSION: u32 = 1;

const KEYS_LOST: &str = "keys_lost";
const KEYS_LOST_TO_CRASHES: &str = "keys_lost_to_crashes";
const KEYS_OUT_OF_REACH: &str = "keys_out_of_reach";

/// Refuses a file from a later release, which would otherwise lose fields in silence.
pub(crate) fn known_version<'de, D: serde::Deserializer<'de>>(from: D) -> Result<u32, D::Error> {
    match u32::deserialize(from)? {
        VERSION => Ok(VERSION),
        other => Err(serde::de::Error::custom(format!(
            "this release reads version {VERSION}, not {other}"
        ))),
    }
}

/// The verdict and the figures of a run. It displays as the command's summary, and serialises
/// as `report.json`, whose fields `docs/output.md` describes. A saved one deserialises again.
// Saved reports must open for good, so a field added here or below needs `#[serde(default)]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    #[serde(deserialize_with = "known_version")]
    pub(crate) version: u32,
    pub(crate) overlay: String,
    pub(crate) seed: u64,
    pub(crate) clock: Clock,
    pub(crate) threads: usize,
    pub(crate) ok: bool,
    pub(crate) digest: String,
    pub(crate) peers: usize,
    pub(crate) checks: Vec<Check>,
    pub(crate) time: Times,
    pub(crate) messages: Messages,
    pub(crate) ops: Table<String, OpFigures>,
    #[serde(default)]
    pub(crate) outside_duration: Mishaps,
    pub(crate) broadcasts: Option<BroadcastFigures>,
    pub(crate) load: Load,
    pub(crate) counts: BTreeMap<String, u64>,
    #[serde(default)]
    pub(crate) figures: BTreeMap<String, Figure>,
    pub(crate) inputs: Inputs,
    pub(crate) warnings: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Times {
    pub simulated_s: f64,
    pub wall_s: f64,
    /// From the end of the last fault until the checks of repair first held.
    #[serde(default)]
    pub recovery_s: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Messages {
    pub sent: u64,
    pub delivered: u64,
    pub duplicated: u64,
    pub bytes: u64,
    pub dropped: Dropped,
    pub by_type: BTreeMap<String, u64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Inputs {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sites: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub concepts: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace_hosts: Option<usize>,
}

/// How many requests were made, and how many of them ended well.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct RequestCounts {
    pub made: u64,
    pub answered: u64,
}

impl std::ops::AddAssign for RequestCounts {
    fn add_assign(&mut self, more: Self) {
        (self.made, self.answered) = (self.made + more.made, self.answered + more.answered);
    }
}

impl Report {
    /// Whether no check failed. Each of the [`checks`](Self::checks) says how much it judged.
    pub fn ok(&self) -> bool {
        self.ok
    }

    /// Each check with what it found.
    pub fn checks(&self) -> &[Check] {
        &self.checks
    }

    /// A hash of every delivery. Under the virtual clock it depends on the scenario and seed alone.
    pub fn digest(&self) -> &str {
        &self.digest
    }

    /// What was odd about the scenario, its files or its events.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A number of `report.json` by its path. It is an error if the report has none there.
    ///
    /// ```
    /// let scenario: nicecube::Scenario = "peers = 10\nworkload = { keys = 20, rate = 1 }".parse()?;
    /// let report = scenario.run()?;
    /// assert!(report.figure("ops.get.p50_ms")? < 500.0);
    /// assert!(report.figure("ops.get.p55_ms").is_err());
    /// # Ok::<(), nicecube::Error>(())
    /// ```
    pub fn figure(&self, path: &str) -> Result<f64, Error> {
        expectation::figure(&self.to_json(), path)
            .ok_or_else(|| Error::Input(format!("the report has no figure `{}`", excerpt(path))))
    }

    /// The content of `report.json`.
    pub fn to_json(&self) -> serde_json::Value {
        serde_json::to_value(self).expect("a report has only text keys")
    }

    /// With the figures, and no checks yet.
    pub(crate) fn new(world: &World, views: &dyn Views, wall: Duration) -> Self {
        let (traffic, statistics) = (world.traffic(), &world.recorder.statistics);
        let mut counts: BTreeMap<_, _> =
            world.overlay.counters.iter().flatten().map(|name| ((*name).to_owned(), 0)).collect();
        counts.extend(world.counts(&traffic));
        if world.overlay.stores_keys() {
            let ledger = &world.recorder.judge.ledger;
            counts.insert(KEYS_LOST.to_owned(), ledger.lost());
            counts.insert(KEYS_LOST_TO_CRASHES.to_owned(), ledger.lost_to_crashes());
            if world.overlay.out_of_reach.is_some() {
                counts.insert(KEYS_OUT_OF_REACH.to_owned(), ledger.out_of_reach.len() as u64);
            }
        }
        let declared =
            world.overlay.figures.iter().flatten().map(|name| (*name, Figure::default()));
        let recorded = statistics.recorded.iter().map(|(name, values)| (*name, values.figure()));
        let figures =
            declared.chain(recorded).map(|(name, figure)| (name.to_owned(), figure)).collect();
        let unsound = statistics.recorded.iter().filter(|(_, values)| values.refused > 0);
        let warnings = unsound
            .map(|(name, values)| {
                format!(
                    "`{name}` leaves out {} that were not finite",
                    counted(values.refused as usize, "value")
                )
            })
            .collect();
        let stocks = if world.overlay.stores_keys() { world.stocks() } else { Vec::new() };
        let load = Load {
            keys_per_peer: Extent::of(stocks.iter().map(|stock| stock.values))
                .and_then(Extent::unless_zero),
            tombstones_per_peer: Extent::of(stocks.iter().map(|stock| stock.tombstones)),
            state_per_peer: Extent::of(world.known_peers(views)).and_then(Extent::unless_zero),
            ..statistics.load()
        };
        Self {
            version: VERSION,
            overlay: world.overlay.name.clone(),
            seed: world.options.seed,
            clock: world.options.clock,
            threads: world.options.threads,
            ok: true,
            digest: format!("{:016x}", traffic.digest),
            peers: views.len(),
            checks: Vec::new(),
            time: Times {
                simulated_s: world.now().as_secs_f64(),
                wall_s: wall.as_secs_f64(),
                recovery_s: None,
            },
            messages: Messages {
                sent: traffic.sent,
                delivered: traffic.delivered,
                duplicated: traffic.duplicated,
                bytes: traffic.bytes,
                dropped: traffic.dropped,
                by_type: traffic.by_kind.to_map(),
            },
            ops: statistics.ops(world.overlay.playable()),
            outside_duration: statistics.outside_duration,
            broadcasts: statistics.broadcasts.figures(),
            load,
            counts,
            figures,
            inputs: Inputs::default(),
            warnings,
        }
    }

    pub(crate) fn op(&self, op: Op) -> Option<&OpFigures> {
        self.ops.get(op.name())
    }

    /// The requests of `duration`, of every kind.
    pub(crate) fn requests(&self) -> RequestCounts {
        let mut all = RequestCounts::default();
        for figures in self.ops.values() {
            all +=
                RequestCounts { made: figures.total(), answered: figures.ok + figures.not_found };
        }
        all
    }

    pub(crate) fn add_check(&mut self, check: Check) {
        self.ok &= check.ok;
        self.checks.push(check);
    }

    pub(crate) fn first_failure(&self) -> Option<&Check> {
        self.checks.iter().find(|check| !check.ok)
    }
}
