//! Throughput under the real clock.

mod relay;

use crate::overlay::Op;
use crate::scenario::Keep;
use crate::scenario::Observer;
use crate::{Catalogue, Check, Clock, Error, Overlay, Scenario, Span, Time};
use relay::Relay;
use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Work {
    Gets,
    Puts,
    Broadcasts,
    Messages,
}

impl Work {
    /// With whether there is churn. Bare messages have no overlay that would get round it.
    pub const ALL: [(Self, bool); 7] = [
        (Self::Gets, false),
        (Self::Gets, true),
        (Self::Puts, false),
        (Self::Puts, true),
        (Self::Broadcasts, false),
        (Self::Broadcasts, true),
        (Self::Messages, false),
    ];
}

#[derive(Serialize)]
pub(crate) struct Measurement {
    work: Work,
    churn: bool,
    peers: u32,
    threads: usize,
    pub per_second: f64,
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub failed: u64,
    #[serde(skip)]
    pub failure: Option<Check>,
}

/// Ends a run with its `duration`, since settling would only take time.
struct Stopwatch(fn() -> bool);

impl Observer for Stopwatch {
    fn progress(&mut self, _: Time, phase: &'static str) -> bool {
        phase != "settling" && !self.0()
    }
}

/// The first built-in store for a request of a key, and else the first overlay that is no store.
fn made_for(op: Op) -> Result<&'static str, Error> {
    for entry in Catalogue::default().entries() {
        let (overlay, _) = entry.build(&Default::default(), 0)?;
        if overlay.served().contains(&op) && overlay.stores_keys() == op.has_key() {
            return Ok(entry.name);
        }
    }
    Err(Error::Input(format!("no overlay serves a {op}")))
}

impl Measurement {
    pub fn take(
        work: Work,
        churn: bool,
        peers: u32,
        threads: usize,
        duration: Span,
        is_interrupted: fn() -> bool,
    ) -> Result<Self, Error> {
        let (op, in_flight) = match work {
            Work::Gets | Work::Messages => (Op::Get, 256),
            Work::Puts => (Op::Put, 256),
            Work::Broadcasts => (Op::Broadcast, 8),
        };
        let overlay = made_for(op)?;
        // The upkeep of a large network must leave room for the work.
        let heartbeat =
            (u64::from(peers) / 10).max(100) * if work == Work::Broadcasts { 2 } else { 1 };
        let warmup = if work == Work::Messages { 200 } else { (u64::from(peers) * 2).max(600) };
        let churn_table =
            if churn { format!("churn.lifetime = '{}ms'", 300 * heartbeat) } else { String::new() };
        let toml = format!(
            "overlay = '{overlay}'\npeers = {peers}\nwarmup = '{warmup}ms'\nduration = '{}'\nnetwork.latency = '0ms'\n{churn_table}
             {overlay}.heartbeat = '{heartbeat}ms'\nworkload = {{ keys = 5000, in_flight = {in_flight}, mix = {{ {op} = 1 }} }}",
            duration,
        );
        let mut scenario = toml.parse::<Scenario>()?.clock(Clock::Real).threads(threads);
        if work == Work::Messages {
            scenario = scenario.overlay(Overlay::custom::<Relay>("relay", peers));
        }
        let report = scenario.plan()?.play(Keep::default(), &mut Stopwatch(is_interrupted))?.report;
        // The stopwatch cuts every run short.
        let failure =
            report.checks.iter().find(|check| !check.ok && check.name != "finished").cloned();
        let figures = &report.ops[op.name()];
        let (done, hops) = match work {
            Work::Messages => (figures.not_found, f64::from(relay::HOPS)),
            _ => (figures.ok, 1.0),
        };
        Ok(Self {
            work,
            churn,
            peers,
            threads,
            per_second: done as f64 * hops / duration.0.as_secs_f64().max(1e-3),
            p50_ms: figures.p50_ms.map(|ms| ms / hops),
            p99_ms: figures.p99_ms.map(|ms| ms / hops),
            failed: figures.total() - done,
            failure,
        })
    }
}
