//! The run over time: the rows of `metrics.csv`, and what the page draws.

use super::statistics::ratio;
use crate::Time;
use crate::cluster::World;
use crate::overlay::Views;
use crate::scenario::event::Verb;
use nicecube_actors::engine::{Dropped, Traffic};
use serde::Serialize;

/// One row of `metrics.csv`. Rates are over the time since the row before.
#[derive(Serialize)]
pub(super) struct Row {
    pub time_s: f64,
    pub peers: usize,
    pub ok: u64,
    pub not_found: u64,
    pub failed: u64,
    pub p50_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub messages_per_s: f64,
    pub dropped_per_s: f64,
    pub bytes_per_s: f64,
}

/// When a fault acted.
pub(crate) struct Mark {
    pub start: Time,
    pub end: Time,
    pub verb: Verb,
}

#[derive(Default)]
pub(crate) struct Film {
    pub marks: Vec<Mark>,
    pub(super) phases: [Time; 3],
    pub(super) rows: Vec<Row>,
    wanted: bool,
    last: (Time, Traffic),
}

impl Film {
    /// A film that is not `wanted` records nothing.
    pub fn new(phases: [Time; 3], wanted: bool) -> Self {
        Self { phases, wanted, ..Self::default() }
    }

    pub fn sample(&mut self, at: Time, world: &mut World) {
        if !self.wanted {
            return;
        }
        let requests = std::mem::take(&mut world.recorder.statistics.recent).figures();
        let (since, before) = std::mem::replace(&mut self.last, (at, world.traffic()));
        let rate = |count: fn(&Traffic) -> u64| {
            let rate =
                ratio((count(&self.last.1) - count(&before)) as f64, (at - since).as_secs_f64());
            (rate.unwrap_or(0.0) * 10.0).round() / 10.0
        };
        self.rows.push(Row {
            time_s: at.as_secs_f64(),
            peers: world.live_count(),
            ok: requests.ok,
            not_found: requests.not_found,
            failed: requests.failed,
            p50_ms: requests.p50_ms,
            p99_ms: requests.p99_ms,
            messages_per_s: rate(|traffic| traffic.sent),
            dropped_per_s: rate(|traffic| dropped(traffic.dropped)),
            bytes_per_s: rate(|traffic| traffic.bytes),
        });
    }

    pub fn finish(&mut self, _world: &mut World, _views: &dyn Views) {}
}

pub(super) fn dropped(causes: Dropped) -> u64 {
    causes.loss + causes.partition + causes.dead + causes.overload
}
