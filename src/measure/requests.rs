//! Counts and times of requests, in memory that does not grow with their number.

use super::{Mishaps, OpFigures, ratio};
use crate::PeerId;
use crate::contract::Op;
use crate::judge::Wrong;
use hdrhistogram::Histogram;
use nicecube_actors::engine::Delays;
use serde::{Deserialize, Serialize};
use std::time::Duration;

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    #[default]
    Ok,
    NotFound,
    Failed,
}

/// How one request went.
#[derive(Clone, Copy)]
pub(crate) struct Outcome<'a> {
    pub ending: Ending,
    pub wrong: Option<Wrong>,
    /// Unless it failed, or its time means nothing.
    pub took: Option<Duration>,
    pub path: Option<&'a [PeerId]>,
}

impl Outcome<'_> {
    pub(super) fn mishaps(&self) -> Mishaps {
        Mishaps {
            failed: (self.ending == Ending::Failed).into(),
            stale: (self.wrong == Some(Wrong::Stale)).into(),
            missing: (self.wrong == Some(Wrong::Missing)).into(),
            ..Mishaps::default()
        }
    }
}

/// So great a share of some requests took no longer than this.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Quantile {
    pub share: f64,
    pub ms: f64,
}

pub(crate) struct Requests {
    ok: u64,
    not_found: u64,
    pub mishaps: Mishaps,
    micros: Histogram<u64>,
    pub(super) routes: u64,
    hops: u64,
    routed: Duration,
    direct: Duration,
    casts: u64,
    cast_messages: u64,
}

impl Default for Requests {
    fn default() -> Self {
        let micros = Histogram::new(3).expect("three digits are within its limits");
        let (ok, not_found, mishaps, routes, hops, routed, direct) = Default::default();
        let (casts, cast_messages) = (0, 0);
        Self { ok, not_found, mishaps, micros, routes, hops, routed, direct, casts, cast_messages }
    }
}

impl Requests {
    pub(super) fn add(&mut self, outcome: Outcome) {
        self.ok += u64::from(outcome.ending == Ending::Ok);
        self.not_found += u64::from(outcome.ending == Ending::NotFound);
        self.mishaps += outcome.mishaps();
        if let Some(took) = outcome.took {
            self.micros.record(took.as_micros() as u64).expect("the histogram grows as needed");
        }
    }

    /// `path` is not empty.
    pub(super) fn add_route(&mut self, path: &[PeerId], delays: &Delays) {
        let delay = |from, to| if from == to { Duration::ZERO } else { delays.between(from, to) };
        self.routes += 1;
        self.hops += path.len() as u64 - 1;
        path.windows(2).for_each(|hop| self.routed += delay(hop[0], hop[1]));
        self.direct += delay(path[0], path[path.len() - 1]);
    }

    pub(super) fn add_cast(&mut self, messages: u64) {
        self.casts += 1;
        self.cast_messages += messages;
    }

    fn milliseconds_at(&self, share: f64) -> Option<f64> {
        (!self.micros.is_empty()).then(|| self.micros.value_at_quantile(share) as f64 / 1000.0)
    }

    /// At every hundredth, and in the tail at every thousandth.
    pub(super) fn quantiles(&self) -> Vec<Quantile> {
        let shares = (0..990)
            .step_by(10)
            .chain(990..=1000)
            .map(|thousandths| f64::from(thousandths) / 1000.0);
        shares
            .filter_map(|share| Some(Quantile { share, ms: self.milliseconds_at(share)? }))
            .collect()
    }

    /// With the ways in which a request of this kind can be wrong.
    pub fn figures(&self, op: Op) -> OpFigures {
        let quantile = |share| self.milliseconds_at(share);
        let Mishaps { failed, stale, missing, incomplete, past_ttl } = self.mishaps;
        OpFigures {
            ok: self.ok,
            not_found: self.not_found,
            failed,
            mean_ms: (!self.micros.is_empty()).then(|| self.micros.mean() / 1000.0),
            p50_ms: quantile(0.5),
            p90_ms: quantile(0.9),
            p99_ms: quantile(0.99),
            mean_hops: ratio(self.hops as f64, self.routes as f64),
            stretch: ratio(self.routed.as_secs_f64(), self.direct.as_secs_f64()),
            mean_messages: ratio(self.cast_messages as f64, self.casts as f64),
            stale: (op == Op::Get).then_some(stale),
            missing: (op == Op::Get).then_some(missing),
            incomplete: matches!(op, Op::Broadcast | Op::Query).then_some(incomplete),
            past_ttl: (op == Op::Search).then_some(past_ttl),
        }
    }
}
