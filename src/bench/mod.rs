//! Throughput under the real clock.

#[cfg(feature = "page")]
pub(crate) mod page;
mod relay;
mod stopwatch;

use crate::contract::Op;
use crate::scenario::Keep;
use crate::{Check, Clock, Error, Overlay, Scenario, Span};
use relay::Relay;
use serde::Serialize;
use std::time::Duration;
use stopwatch::{Stopwatch, Stretch};

const KEYS: u32 = 5000;
const IN_FLIGHT: u32 = 256;
const CASTS_IN_FLIGHT: u32 = 8;
/// The median lifetime under churn.
const LIFETIME_HEARTBEATS: u32 = 300;

/// What is measured at each size and number of threads.
#[derive(Clone)]
pub(crate) struct Work {
    /// It has the overlay.
    base: Scenario,
    op: Op,
    churn: bool,
    /// The gets are tokens that go from peer to peer, with no overlay.
    is_bare: bool,
    /// Whether an asker can see such a request end.
    is_timed: bool,
}

/// How each row is measured.
pub(crate) struct Method<'a> {
    pub duration: Duration,
    pub repeats: u32,
    /// The user's changes to the scenario.
    pub set: &'a [(String, String)],
    pub is_interrupted: fn() -> bool,
}

/// One row of the table, with what has been measured of it so far.
pub(crate) struct Row<'w> {
    work: &'w Work,
    peers: u32,
    threads: usize,
    overlay: String,
    stretches: Vec<Stretch>,
}

/// Rates and times are medians over a row's stretches.
#[derive(Serialize)]
pub(crate) struct Measurement {
    pub work: String,
    pub overlay: String,
    pub churn: bool,
    pub peers: u32,
    pub threads: usize,
    pub per_second: f64,
    pub least_per_second: f64,
    pub most_per_second: f64,
    /// Over the row with the next fewer threads.
    pub gain: Option<f64>,
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub failed: u64,
    /// Why these figures say nothing of the overlay's speed, if they do not.
    pub warning: Option<String>,
}

impl Work {
    /// Each kind of request that the scenario's overlay serves, quiet and under churn.
    pub fn of(base: &Scenario) -> Result<Vec<Self>, Error> {
        let (overlay, _) = base.build_overlay()?;
        let ops = Vec::from_iter(overlay.playable().filter(|op| *op != Op::Delete));
        if ops.is_empty() {
            return Err(Error::Input(format!("{} serves no requests to measure", overlay.name)));
        }
        let work = |op, churn| Self {
            base: base.clone(),
            op,
            churn,
            is_bare: false,
            is_timed: overlay.times(op),
        };
        Ok(ops.into_iter().flat_map(|op| [work(op, false), work(op, true)]).collect())
    }

    /// Gets and puts on the catalogue's first store, broadcasts on its first overlay that is none,
    /// and bare messages, which have no overlay that would get round churn.
    pub fn usual(names: &[&str], base: &Scenario) -> Result<Vec<Self>, Error> {
        let mut all = Vec::new();
        for op in [Op::Get, Op::Put, Op::Broadcast] {
            for name in names {
                let base = base.clone().set("overlay", name)?;
                let (overlay, _) = base.build_overlay()?;
                if overlay.served().contains(&op) && overlay.stores_keys() == op.has_key() {
                    all.extend(Self::of(&base)?.into_iter().filter(|work| work.op == op));
                    break;
                }
            }
        }
        all.push(Self {
            base: base.clone(),
            op: Op::Get,
            churn: false,
            is_bare: true,
            is_timed: true,
        });
        Ok(all)
    }

    fn name(&self) -> String {
        match self.op {
            _ if self.is_bare => "messages".to_owned(),
            Op::Get | Op::Put | Op::Broadcast => format!("{}s", self.op),
            op => op.to_string(),
        }
    }

    fn scenario(&self, peers: u32, length: Duration, method: &Method) -> Result<Scenario, Error> {
        // The upkeep of a large network must leave room for the work.
        let beat = Duration::from_millis(
            (u64::from(peers) / 10).max(100) * if self.op.is_cast() { 2 } else { 1 },
        );
        let with_users = |scenario| {
            method.set.iter().try_fold(scenario, |it: Scenario, (key, value)| it.set(key, value))
        };
        let mut scenario = with_heartbeat(&self.base, beat)?.peers(peers);
        let period = with_users(scenario.clone())?.build_overlay()?.0.period();
        let warmup = match self.is_bare {
            true => Duration::from_millis(200),
            false => Duration::from_millis(u64::from(peers) * 2).max(period * 6),
        };
        let (op, in_flight) =
            (self.op, if self.op.is_cast() { CASTS_IN_FLIGHT } else { IN_FLIGHT });
        let workload =
            format!("{{ keys = {KEYS}, in_flight = {in_flight}, mix = {{ '{op}' = 1 }} }}");
        scenario =
            scenario.warmup(warmup).set("network.latency", "0ms")?.set("workload", &workload)?;
        if self.churn {
            scenario =
                scenario.set("churn.lifetime", &Span(period * LIFETIME_HEARTBEATS).to_string())?;
        }
        if self.is_bare {
            return Ok(scenario.duration(length).overlay(Overlay::custom::<Relay>("relay", peers)));
        }
        Ok(with_users(scenario)?.duration(length))
    }
}

/// Sets it in each of the overlay's tables that takes it: `concepts` has the hypercube's.
fn with_heartbeat(base: &Scenario, heartbeat: Duration) -> Result<Scenario, Error> {
    let (_, tables) = base.build_overlay()?;
    Ok(tables.iter().fold(base.clone(), |scenario, table| {
        let set = scenario.clone().set(&format!("{table}.heartbeat"), &Span(heartbeat).to_string());
        set.ok().filter(|set| set.build_overlay().is_ok()).unwrap_or(scenario)
    }))
}

impl<'w> Row<'w> {
    pub fn new(work: &'w Work, peers: u32, threads: usize) -> Self {
        Self { work, peers, threads, overlay: String::new(), stretches: Vec::new() }
    }

    /// Plays one more run, and returns any check that it failed.
    pub fn play(&mut self, method: &Method) -> Result<Option<Check>, Error> {
        let lead_in = method.duration / 2;
        let scenario = self.work.scenario(self.peers, lead_in + method.duration, method)?;
        let plan = scenario.clock(Clock::Real).threads(self.threads).plan()?;
        let (op, start) = (self.work.op, plan.measured_from() + lead_in);
        let mut stopwatch =
            Stopwatch::new(op, start, method.duration, method.repeats, method.is_interrupted);
        let report = plan.play(Keep::default(), &mut stopwatch)?.report;
        self.overlay = report.overlay;
        if !(method.is_interrupted)() {
            self.stretches.append(&mut stopwatch.stretches);
        }
        // The stopwatch cuts every run short.
        Ok(report.checks.into_iter().find(|check| !check.ok && check.name != "finished"))
    }

    pub fn is_measured(&self) -> bool {
        !self.stretches.is_empty()
    }

    pub fn measurement(&self) -> Measurement {
        let Self { work, peers, threads, ref stretches, .. } = *self;
        let hops = if work.is_bare { f64::from(relay::HOPS) } else { 1.0 };
        let done = |it: &Stretch| if work.is_bare { it.figures.not_found } else { it.figures.ok };
        let sorted = |figure: &dyn Fn(&Stretch) -> Option<f64>| {
            let mut values = Vec::from_iter(stretches.iter().filter_map(figure));
            values.sort_by(f64::total_cmp);
            values
        };
        let rates = sorted(&|it| Some(done(it) as f64 * hops / it.length.as_secs_f64().max(1e-3)));
        let (name, overlay) = (work.name(), self.overlay.clone());
        let per_second = median(&rates).unwrap_or(0.0);
        let failed = stretches.iter().map(|it| it.figures.total() - done(it)).sum();
        let warning = if !work.is_timed {
            Some(format!(
                "a sender cannot see {name} of {overlay} end, so their rate is not their speed"
            ))
        } else if per_second == 0.0 && failed == 0 {
            Some(format!(
                "hardly any {name} of {overlay} ended in the time, so a rate of 0 says nothing; try a longer --duration"
            ))
        } else {
            None
        };
        Measurement {
            work: name,
            overlay,
            churn: work.churn,
            peers,
            threads,
            per_second,
            least_per_second: rates.first().copied().unwrap_or(0.0),
            most_per_second: rates.last().copied().unwrap_or(0.0),
            gain: None,
            p50_ms: median(&sorted(&|it| it.figures.p50_ms)).map(|ms| ms / hops),
            p99_ms: median(&sorted(&|it| it.figures.p99_ms)).map(|ms| ms / hops),
            failed,
            warning,
        }
    }
}

fn median(sorted: &[f64]) -> Option<f64> {
    Some(sorted.get(sorted.len() / 2)?.midpoint(sorted[(sorted.len() - 1) / 2]))
}

impl Measurement {
    pub fn network(&self) -> &'static str {
        if self.churn { "churn" } else { "quiet" }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Catalogue;

    #[test]
    fn every_overlay_built_in_takes_the_heartbeat_of_a_benchmark() {
        let heartbeat = Duration::from_millis(200);
        for entry in Catalogue::default().entries() {
            let base = "".parse::<Scenario>().unwrap().set("overlay", entry.name).unwrap();
            let (overlay, _) = with_heartbeat(&base, heartbeat).unwrap().build_overlay().unwrap();
            assert_eq!(overlay.period(), heartbeat, "{}", entry.name);
        }
    }
}
