//! A scenario that has been checked and whose files have been read, so that it can only run.

use super::Scenario;
use super::churn::{Lifetimes, Replay};
use super::event::{Action, Problem, Verb};
use super::network;
use super::spec::WorkloadSpec;
use super::workload::Workload;
use crate::cluster::Setup;
use crate::inputs::Trace;
use crate::judge::Demands;
use crate::limits::{self, within};
use crate::report::{Expectation, Inputs};
use crate::words::counted;
use crate::{Error, Fault, PeerId, Time};
use std::time::Duration;

#[derive(Clone)]
pub(crate) struct Plan {
    pub setup: Setup,
    pub inputs: Inputs,
    pub warnings: Vec<String>,
    /// The ends of the warm-up, of the faults and the workload, and of settling.
    pub(super) phases: [Time; 3],
    pub(super) replay: Replay,
    pub(super) lifetimes: Option<Lifetimes>,
    /// When lifetimes begin to run out, or the trace begins.
    pub(super) churn_starts: Time,
    pub(super) graceful: f64,
    /// Those of `[network]`.
    pub(super) standing_faults: Vec<Fault>,
    pub(super) expectations: Vec<Expectation>,
    pub(super) workload: Option<Workload>,
    pub(super) events: Vec<Planned>,
    /// Those of the scenario, with any that are left out.
    pub(super) events_given: usize,
}

/// An event that has been checked.
#[derive(Clone)]
pub(super) struct Planned {
    /// Among the scenario's events, of which some may have been left out.
    pub place: usize,
    pub at: Time,
    pub verb: Verb,
    pub action: Action,
}

/// A join costs about as much as so many heartbeats of a peer that is in.
#[cfg(feature = "cli")]
const JOIN_HEARTBEATS: f64 = 25.0;

impl Plan {
    pub(super) fn new(scenario: &Scenario) -> Result<Self, Error> {
        let (spec, source) = (&scenario.spec, &scenario.source);
        let under =
            |table: &str, (key, cause): Problem| source.blame(&format!("{table}.{key}"), &cause);
        let check = |path: &str, valid: Result<(), String>| {
            valid.map_err(|cause| source.blame(path, &cause))
        };
        check("peers", within("the number of peers", spec.peers, limits::PEERS))?;
        check("event", within("the number of events", spec.events.len(), limits::EVENTS))?;

        for (key, span) in
            [("warmup", spec.warmup), ("duration", spec.duration), ("settle", spec.settle)]
        {
            check(key, within("a length of time", span.0, limits::SPAN))?;
        }

        let (seed, (overlay, _)) = (scenario.chosen_seed(), scenario.build_overlay()?);
        let mut expectations = Vec::new();
        for (index, text) in spec.expect.iter().enumerate() {
            let parsed = Expectation::parse(text, &overlay);
            expectations
                .push(parsed.map_err(|cause| source.blame(&format!("expect[{index}]"), &cause))?);
        }
        let linearizable = expectations.iter().any(|one| matches!(one, Expectation::Linearizable));
        let measured = Time::ZERO + spec.warmup.0;
        let mut phases =
            [measured, measured + spec.duration.0, measured + spec.duration.0 + spec.settle.0];
        // A scenario's workload that names no kind of request suits any overlay, even one that has none.
        let is_idle =
            |workload: &&WorkloadSpec| workload.mix.is_none() && overlay.playable().count() == 0;
        let workload = spec.workload.as_ref().filter(|workload| !is_idle(workload));
        let workload = workload.map(|workload| Workload::new(workload, &overlay));
        let workload = workload.transpose().map_err(|problem| under("workload", problem))?;

        if spec.network.latency.is_some() && spec.network.latency_file.is_some() {
            return Err(source.blame("network.latency", "give either this or `latency_file`"));
        }
        let latencies = network::latencies(&spec.network, seed)?;
        let (mut events, mut late) = (Vec::new(), 0);
        for (index, event) in spec.events.iter().enumerate() {
            let action = event
                .action(&overlay, &latencies)
                .map_err(|problem| under(&format!("event[{index}]"), problem))?;
            let at = Time::ZERO + event.at.0;
            if at <= phases[if event.verb.is_fault() { 1 } else { 2 }] {
                events.push(Planned { place: index, at, verb: event.verb, action });
            } else {
                late += 1;
            }
        }
        // A peer that joins while the rest settle gets as long as they did.
        let joins = events.iter().filter(|event| event.verb == Verb::Join);
        phases[2] = joins.map(|join| join.at + spec.settle.0).fold(phases[2], Time::max);
        // A write is acknowledged before all of its copies are in place, so a late one gets time too.
        let writes = events.iter().filter(|event| matches!(event.verb, Verb::Put | Verb::Delete));
        let to_spread = overlay.protocol.deadline().min(spec.settle.0);
        phases[2] = writes.map(|write| write.at + to_spread).fold(phases[2], Time::max);

        let mut warnings = latencies.account.warnings.clone();
        warnings.extend(overlay.vocabulary.iter().flat_map(|vocabulary| vocabulary.warnings()));
        let model = network::model(spec, &latencies, &mut warnings)
            .map_err(|(path, cause)| source.blame(path, &cause))?;
        if model.stable_addresses {
            check("network.stable_addresses", overlay.admits_stable_addresses())?;
        }
        let standing_faults = network::standing_faults(&spec.network, &latencies);
        let outlasts_heartbeat =
            |delay: &Duration| overlay.heartbeat.is_some_and(|beat| *delay * 2 > beat);
        if let Some(delay) = latencies.median().filter(outlasts_heartbeat) {
            warnings.push(format!("a typical round trip takes {:.1?}, longer than the heartbeat; peers will take each other for dead", delay * 2));
        }
        if spec.workload.is_some() && workload.is_none() {
            warnings.push(format!(
                "the workload is left out, since {} serves no requests",
                overlay.name
            ));
        }
        if late > 0 {
            warnings.push(format!(
                "{} left out: faults end with `duration`, and all else with `settle`",
                counted(late, "event")
            ));
        }

        let concepts = overlay.vocabulary.as_ref().map(|vocabulary| vocabulary.size());
        let mut inputs = Inputs { sites: latencies.delays.sites(), concepts, trace_hosts: None };
        let first = (0..spec.peers as u32).map(PeerId).collect();
        let (mut replay, mut lifetimes) = (Replay { first, changes: Vec::new() }, None);
        let lead = spec.churn.as_ref().and_then(|churn| churn.lead).unwrap_or_default().0;
        let churn_starts = Time::ZERO + spec.warmup.0.saturating_sub(lead);
        if let Some(churn) = &spec.churn {
            // The hosts that are up when a trace begins arrive in the first half of the warm-up.
            let (most, name) = match churn.trace {
                Some(_) => {
                    (spec.warmup.0 / 2, "with a trace, the lead is within half of `warmup`, so it")
                }
                None => (spec.warmup.0, "the lead is within `warmup`, so it"),
            };
            check("churn.lead", within(name, lead, Duration::ZERO..=most))?;
            check("churn.graceful", within("a share", churn.graceful, limits::SHARE))?;
            check("churn.trace_speed", within("the speed", churn.trace_speed, 1e-6..=1e9))?;
            if let Some(path) = &churn.trace {
                let trace = Trace::read(path, &churn.reading())?;
                inputs.trace_hosts = Some(trace.hosts.len());
                warnings.extend(trace.account.warnings.iter().cloned());
                if source.has("peers") {
                    warnings
                        .push("`peers` has no effect, since the trace says who is up".to_owned());
                }
                let lasts = (trace.length() / churn.trace_speed - lead.as_secs_f64()).max(0.0);
                if lasts < spec.duration.0.as_secs_f64() {
                    warnings
                        .push(format!("the trace's last host goes {lasts:.0} s into `duration`"));
                }
                replay =
                    Replay::new(&trace, churn.trace_speed, churn_starts, lead + spec.duration.0);
            } else {
                lifetimes = Some(Lifetimes::new(churn).map_err(|problem| under("churn", problem))?);
            }
        }

        let (clock, threads, peers) = (scenario.clock, scenario.threads, replay.first.len() as u64);
        if let Some(nodes) = inputs.sites.filter(|_| latencies.topology.is_some()) {
            let paths = nodes as u64 * peers.min(nodes as u64);
            check(
                "peers",
                within("the graph's nodes times the peers", paths, limits::GRAPH_PATHS),
            )?;
        }
        Ok(Self {
            setup: Setup {
                overlay,
                seed,
                clock,
                threads,
                latencies,
                model,
                peers,
                demands: Demands { linearizable, ..Demands::default() },
            },
            expectations,
            graceful: spec.churn.as_ref().map_or(0.0, |churn| churn.graceful),
            churn_starts,
            standing_faults,
            inputs,
            warnings,
            phases,
            replay,
            lifetimes,
            workload,
            events,
            events_given: spec.events.len(),
        })
    }

    /// When the last fault ends, if there is any. Churn lasts until settling begins.
    pub(super) fn last_fault(&self) -> Option<Time> {
        let calm = self.phases[1];
        let is_standing = self.lifetimes.is_some()
            || !self.replay.changes.is_empty()
            || !self.standing_faults.is_empty();
        let faults = self.events.iter().filter(|event| event.verb.is_fault());
        faults
            .map(|fault| calm.min(fault.at + fault.action.lasts()))
            .chain(is_standing.then_some(calm))
            .max()
    }

    /// The end of the warm-up.
    pub fn measured_from(&self) -> Time {
        self.phases[0]
    }

    pub fn length(&self) -> Time {
        self.phases[2]
    }

    /// About what share of the run's work is done at a time. A virtual second takes the longer
    /// the more peers there are, and most of all while they arrive.
    #[cfg(feature = "cli")]
    pub fn share_done(&self, now: Time) -> f64 {
        let growth = self.phases[0].as_secs_f64() / 2.0;
        let join = JOIN_HEARTBEATS * self.setup.overlay.period().as_secs_f64();
        let work = |time: f64| {
            let arrived = if time < growth { time / growth } else { 1.0 };
            let lived = arrived * time.min(growth) / 2.0 + (time - growth).max(0.0);
            if self.setup.clock == crate::Clock::Real { time } else { arrived * join + lived }
        };
        (work(now.as_secs_f64()) / work(self.length().as_secs_f64())).min(1.0)
    }
}

#[cfg(all(test, feature = "cli"))]
mod tests {
    use crate::{Scenario, Time};
    use std::time::Duration;

    #[test]
    fn progress_is_slow_while_peers_are_few_and_even_once_all_have_come() {
        let scenario: Scenario = "warmup = '4m'\nduration = '2m'\nsettle = '2m'".parse().unwrap();
        let plan = scenario.plan().unwrap();
        let [start, one, two, four, six, end] = [0, 1, 2, 4, 6, 8]
            .map(|minutes| plan.share_done(Time::ZERO + Duration::from_mins(minutes)));
        assert_eq!((start, end), (0.0, 1.0));
        assert!(one < two - one && two > 0.25);
        assert!(((six - four) - (four - two)).abs() < 1e-9);
    }
}
