//! Figures over the requests of a run, gathered in memory that does not grow with its length.

use crate::cluster::{Ending, Spread, World};
use crate::overlay::{Op, Views};
use crate::scenario::inputs::Latencies;
use crate::{PeerId, Table, Time};
use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct OpFigures {
    pub ok: u64,
    pub not_found: u64,
    pub failed: u64,
    pub p50_ms: Option<f64>,
    pub p90_ms: Option<f64>,
    pub p99_ms: Option<f64>,
    pub mean_hops: Option<f64>,
    pub stretch: Option<f64>,
}

impl OpFigures {
    pub fn total(&self) -> u64 {
        self.ok + self.not_found + self.failed
    }

    pub fn success(&self) -> Option<f64> {
        ratio(self.ok as f64, self.total() as f64)
    }
}

/// Means over the broadcasts of `duration` and the final one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct BroadcastFigures {
    pub count: u64,
    pub messages: f64,
    pub duplicates: f64,
    pub reach: Option<f64>,
    pub mean_hops: Option<f64>,
    pub last_delivery_ms: f64,
    pub busiest_over_mean: Option<f64>,
    pub link_stress_mean: Option<f64>,
    pub link_stress_max: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Load {
    pub busiest_peer_share: Option<f64>,
    pub keys_per_peer: Option<Extent>,
    pub state_per_peer: Option<Extent>,
    pub upkeep_bytes_per_peer_s: Option<f64>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub mean: f64,
    pub max: u64,
}

impl Extent {
    fn of(values: impl Iterator<Item = usize>) -> Option<Self> {
        let (count, sum, max) =
            values.fold((0, 0, 0), |(count, sum, max), v| (count + 1, sum + v, max.max(v)));
        (sum > 0).then(|| Self { mean: sum as f64 / f64::from(count), max: max as u64 })
    }

    pub fn max_over_mean(self) -> f64 {
        self.max as f64 / self.mean
    }
}

pub(crate) fn ratio(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

/// The totals at the start and the end of `duration`: the time, upkeep bytes and live peers.
#[derive(Default)]
pub(crate) struct Measured([Option<(Time, u64, usize)>; 2]);

impl Measured {
    pub fn mark(&mut self, is_start: bool, world: &World) {
        self.0[usize::from(!is_start)] =
            Some((world.now(), world.traffic().upkeep_bytes, world.live_count()));
    }

    fn upkeep_per_peer(&self) -> Option<f64> {
        let (start, end) = (self.0[0]?, self.0[1]?);
        ratio(
            (end.1 - start.1) as f64,
            (end.0 - start.0).as_secs_f64() * (start.2 + end.2) as f64 / 2.0,
        )
    }
}

impl Load {
    pub fn new(world: &World, views: &dyn Views, measured: &Measured) -> Self {
        let statistics = &world.recorder.statistics;
        let routed = statistics.ops.get(&Op::Get).map_or(0, |gets| gets.routes);
        let busiest = statistics.lookups.values().max().copied().unwrap_or(0);
        Self {
            busiest_peer_share: ratio(busiest as f64, routed as f64),
            keys_per_peer: Extent::of(world.keys_held().into_iter().map(|(_, keys)| keys)),
            state_per_peer: Extent::of((0..views.len()).map(|index| views.known_peers(index))),
            upkeep_bytes_per_peer_s: measured.upkeep_per_peer(),
        }
    }
}

/// Requests of one kind.
pub(super) struct Requests {
    endings: [u64; 3],
    /// Of those that were answered.
    micros: Histogram<u64>,
    routes: u64,
    hops: u64,
    routed: Duration,
    direct: Duration,
}

impl Default for Requests {
    fn default() -> Self {
        let micros = Histogram::new(3).expect("three digits are within its limits");
        Self {
            endings: [0; 3],
            micros,
            routes: 0,
            hops: 0,
            routed: Duration::ZERO,
            direct: Duration::ZERO,
        }
    }
}

impl Requests {
    fn add(&mut self, ending: Ending, took: Option<Duration>) {
        self.endings[ending as usize] += 1;
        if let Some(took) = took {
            self.micros.record(took.as_micros() as u64).expect("the histogram grows as needed");
        }
    }

    pub fn figures(&self) -> OpFigures {
        let quantile =
            |q| (!self.micros.is_empty()).then(|| self.micros.value_at_quantile(q) as f64 / 1000.0);
        let [ok, not_found, failed] = self.endings;
        OpFigures {
            ok,
            not_found,
            failed,
            p50_ms: quantile(0.5),
            p90_ms: quantile(0.9),
            p99_ms: quantile(0.99),
            mean_hops: ratio(self.hops as f64, self.routes as f64),
            stretch: ratio(self.routed.as_secs_f64(), self.direct.as_secs_f64()),
        }
    }
}

#[derive(Default)]
struct Broadcasts {
    count: u64,
    audience: u64,
    delivered: u64,
    messages: u64,
    hops: u64,
    took: Duration,
    links_used: u64,
    link_crossings: u64,
    most_crossings: u64,
}

pub(crate) struct Statistics {
    latencies: Latencies,
    times_casts: bool,
    ops: BTreeMap<Op, Requests>,
    /// All kinds together, since the last sample.
    pub(super) recent: Requests,
    /// The gets that each peer forwarded or answered.
    pub(super) lookups: Table<PeerId, u64>,
    /// The broadcast payloads that each peer sent.
    pub(super) forwards: Table<PeerId, u64>,
    broadcasts: Broadcasts,
}

impl Statistics {
    pub fn new(latencies: Latencies, times_casts: bool) -> Self {
        let (ops, recent, lookups, forwards, broadcasts) = Default::default();
        Self { latencies, times_casts, ops, recent, lookups, forwards, broadcasts }
    }

    pub fn request(&mut self, op: Op, ending: Ending, took: Duration, path: Option<&[PeerId]>) {
        let took =
            (ending != Ending::Failed && (self.times_casts || !op.is_cast())).then_some(took);
        let requests = self.ops.entry(op).or_default();
        requests.add(ending, took);
        self.recent.add(ending, took);
        let Some(path @ [first, ..]) = path else { return };
        let delay = |from, to| {
            if from == to { Duration::ZERO } else { self.latencies.delays.between(from, to) }
        };
        requests.routes += 1;
        requests.hops += path.len() as u64 - 1;
        requests.routed += path.windows(2).map(|hop| delay(hop[0], hop[1])).sum();
        requests.direct += delay(*first, path[path.len() - 1]);
        path[1..].iter().for_each(|peer| *self.lookups.entry(*peer).or_default() += 1);
    }

    /// Requests that the driver itself had no time to make.
    pub fn shed(&mut self, op: Op, count: u64) {
        self.ops.entry(op).or_default().endings[Ending::Failed as usize] += count;
    }

    pub fn broadcast_began(&mut self, audience: usize) {
        self.broadcasts.audience += audience as u64;
    }

    pub fn broadcast(
        &mut self,
        spread: &Spread,
        hops: u64,
        took: Duration,
        carried: &[(PeerId, PeerId)],
    ) {
        let totals = &mut self.broadcasts;
        totals.count += 1;
        totals.delivered += spread.delivered.len() as u64;
        totals.messages += spread.messages;
        totals.hops += hops;
        totals.took += took;
        carried.iter().for_each(|(from, ..)| *self.forwards.entry(*from).or_default() += 1);
        let Some(topology) = &self.latencies.topology else { return };
        let mut crossings = BTreeMap::<_, u64>::new();
        for link in carried.iter().flat_map(|(from, to)| topology.route(*from, *to)) {
            *crossings.entry(link).or_default() += 1;
        }
        totals.links_used += crossings.len() as u64;
        totals.link_crossings += crossings.values().sum::<u64>();
        totals.most_crossings = crossings.into_values().fold(totals.most_crossings, u64::max);
    }

    pub(super) fn ops(&self, served: &[Op]) -> BTreeMap<Op, OpFigures> {
        let figures = |op: &Op| (*op, self.ops.get(op).map(Requests::figures).unwrap_or_default());
        served.iter().filter(|op| **op != Op::Publish).map(figures).collect()
    }

    pub(super) fn broadcasts(&self) -> Option<BroadcastFigures> {
        let totals = &self.broadcasts;
        let each = |total: f64| total / totals.count as f64;
        let busiest = self.forwards.values().max().copied().unwrap_or(0);
        let peers = each(totals.audience as f64) + 1.0;
        (totals.count > 0).then(|| BroadcastFigures {
            count: totals.count,
            messages: each(totals.messages as f64),
            duplicates: each(totals.messages.saturating_sub(totals.delivered) as f64),
            reach: ratio(totals.delivered as f64, totals.audience as f64),
            mean_hops: ratio(totals.hops as f64, totals.delivered as f64),
            last_delivery_ms: each(totals.took.as_secs_f64() * 1000.0),
            busiest_over_mean: ratio(busiest as f64, totals.messages as f64 / peers),
            link_stress_mean: ratio(totals.link_crossings as f64, totals.links_used as f64),
            link_stress_max: (totals.links_used > 0).then_some(totals.most_crossings),
        })
    }
}
