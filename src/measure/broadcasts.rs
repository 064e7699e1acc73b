//! What broadcasts cost, and how far they got.

use super::{BroadcastFigures, ratio};
use crate::inputs::{Link, Topology};
use crate::judge::Cast;
use crate::{PeerId, RequestId, Table, Time};
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Broadcasts {
    topology: Option<Topology>,
    count: u64,
    audience: u64,
    delivered: u64,
    messages: u64,
    hops: u64,
    took: Duration,
    /// Over all deliveries: the time since the start, and the direct delay from the sender.
    delays: Duration,
    direct_delays: Duration,
    /// The payloads that each peer sent.
    pub forwards: Table<PeerId, u64>,
    /// On a graph, the copies of each broadcast that crossed each link.
    crossings: BTreeMap<RequestId, BTreeMap<Link, u32>>,
}

impl Broadcasts {
    pub(super) fn new(topology: Option<Topology>) -> Self {
        Self { topology, ..Self::default() }
    }

    pub fn began(&mut self, audience: usize) {
        self.audience += audience as u64;
    }

    pub fn carried(&mut self, id: RequestId, from: PeerId, to: PeerId) {
        *self.forwards.entry(from).or_default() += 1;
        for link in self.topology.iter().flat_map(|topology| topology.route(from, to)) {
            *self.crossings.entry(id).or_default().entry(link).or_default() += 1;
        }
    }

    pub(super) fn delivered(&mut self, took: Duration, direct: Duration) {
        self.delays += took;
        self.direct_delays += direct;
    }

    /// At the end of the run, when nothing more can be delivered.
    pub fn add(&mut self, cast: &Cast, start: Time) {
        self.count += 1;
        self.delivered += cast.deliveries();
        self.messages += cast.messages;
        self.hops += cast.total_hops;
        self.took += cast.last_delivery - start;
    }

    pub fn figures(&self) -> Option<BroadcastFigures> {
        let each = |total: f64| total / self.count as f64;
        let busiest = self.forwards.values().max().copied().unwrap_or(0);
        let peers = each(self.audience as f64) + 1.0;
        let stress = super::Extent::of(
            self.crossings.values().flat_map(BTreeMap::values).map(|copies| u64::from(*copies)),
        );
        (self.count > 0).then(|| BroadcastFigures {
            count: self.count,
            messages: each(self.messages as f64),
            duplicates: each(self.messages.saturating_sub(self.delivered) as f64),
            reach: ratio(self.delivered as f64, self.audience as f64),
            mean_hops: ratio(self.hops as f64, self.delivered as f64),
            last_delivery_ms: each(self.took.as_secs_f64() * 1000.0),
            busiest_over_mean: ratio(busiest as f64, self.messages as f64 / peers),
            stretch: ratio(self.delays.as_secs_f64(), self.direct_delays.as_secs_f64()),
            link_stress_mean: stress.map(|stress| stress.mean),
            link_stress_max: stress.map(|stress| stress.max),
        })
    }
}
