//! Figures over the requests and the traffic of a run.

mod broadcasts;
mod distribution;
mod figures;
mod links;
mod requests;
mod stress;

pub(crate) use distribution::{Distribution, Figure};
pub(crate) use figures::{BroadcastFigures, Extent, Load, Mishaps, OpFigures, ratio};
pub(crate) use links::LinkFigures;
pub(crate) use requests::{Ending, Outcome, Quantile, Requests};

use crate::contract::Op;
use crate::inputs::Latencies;
use crate::{PeerId, Table, Time};
use broadcasts::Broadcasts;
use nicecube_actors::engine::{Delays, LinkUse, Usage};
use std::collections::BTreeMap;
use std::time::Duration;
use stress::GetStress;

/// The part of a run in which a request begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Unmeasured,
    Measured,
    Final,
}

/// The totals at the start or the end of `duration`.
#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub at: Time,
    pub bytes: u64,
    pub upkeep_bytes: u64,
    pub uplinks: LinkUse,
    pub downlinks: LinkUse,
    pub peers: usize,
}

pub(crate) struct Statistics {
    delays: Delays,
    ops: BTreeMap<Op, Requests>,
    /// All kinds together, since the last sample.
    pub recent: Requests,
    pub outside_duration: Mishaps,
    /// When each incomplete cast of `duration` ended.
    pub incomplete: Vec<Time>,
    /// The gets that each peer forwarded or answered.
    pub lookups: Table<PeerId, u64>,
    /// The messages that each peer got in `duration`.
    pub received: Table<PeerId, u64>,
    /// For how long each peer's uplink and downlink were busy in `duration`, where they have limits.
    pub busy: Table<PeerId, [Duration; 2]>,
    /// What the protocol has recorded, by name.
    pub recorded: BTreeMap<&'static str, Distribution>,
    pub broadcasts: Broadcasts,
    pub gets: GetStress,
    start: Option<Totals>,
    end: Option<Totals>,
}

impl Statistics {
    pub fn new(latencies: &Latencies) -> Self {
        let (ops, recent, outside_duration, incomplete, lookups, received) = Default::default();
        Self {
            delays: latencies.delays.clone(),
            ops,
            recent,
            outside_duration,
            incomplete,
            lookups,
            received,
            busy: Table::default(),
            recorded: BTreeMap::new(),
            broadcasts: Broadcasts::new(latencies.topology.clone()),
            gets: GetStress::new(latencies.topology.clone()),
            start: None,
            end: None,
        }
    }

    /// The first call begins `duration`, and the second ends it.
    pub fn mark(&mut self, totals: Totals) {
        *(if self.start.is_none() { &mut self.start } else { &mut self.end }) = Some(totals);
    }

    pub fn add_usage(&mut self, peer: PeerId, Usage { received, uplink, downlink }: Usage) {
        if self.start.is_some() && self.end.is_none() && peer != PeerId::RENDEZVOUS {
            *self.received.entry(peer).or_default() += received;
            if uplink.or(downlink).is_some() {
                let [up, down] = self.busy.entry(peer).or_default();
                (*up, *down) =
                    (*up + uplink.unwrap_or_default(), *down + downlink.unwrap_or_default());
            }
        }
    }

    pub fn request(&mut self, op: Op, phase: Phase, outcome: Outcome) {
        if phase != Phase::Measured {
            return self.add_mishaps(op, phase, outcome.mishaps());
        }
        let requests = self.ops.entry(op).or_default();
        requests.add(outcome);
        self.recent.add(outcome);
        if let Some(path) = outcome.path {
            requests.add_route(path, &self.delays);
            path[1..].iter().for_each(|peer| *self.lookups.entry(*peer).or_default() += 1);
        }
    }

    /// A broadcast has reached a peer, so long after its start.
    pub fn delivered(&mut self, [sender, receiver]: [PeerId; 2], took: Duration) {
        self.broadcasts.delivered(took, self.delays.between(sender, receiver));
    }

    /// So many messages have carried the payload of a cast of `duration`.
    pub fn add_cast(&mut self, op: Op, messages: u64) {
        self.ops.entry(op).or_default().add_cast(messages);
    }

    /// The times of each kind of request that has any.
    pub fn quantiles(&self) -> BTreeMap<String, Vec<Quantile>> {
        let all = self.ops.iter().map(|(op, requests)| (op.to_string(), requests.quantiles()));
        all.filter(|(_, quantiles)| !quantiles.is_empty()).collect()
    }

    /// A final request that is wrong shows as a lost key or a failed check instead.
    pub fn add_mishaps(&mut self, op: Op, phase: Phase, mishaps: Mishaps) {
        match phase {
            Phase::Measured => self.ops.entry(op).or_default().mishaps += mishaps,
            Phase::Unmeasured => self.outside_duration += mishaps,
            Phase::Final => self.outside_duration.failed += mishaps.failed,
        }
    }

    /// Requests that the driver itself could not make.
    pub fn shed(&mut self, op: Op, phase: Phase, failed: u64) {
        self.add_mishaps(op, phase, Mishaps { failed, ..Mishaps::default() });
    }

    /// The figures of one kind of request, which then start again from nothing.
    pub fn take(&mut self, op: Op) -> OpFigures {
        self.ops.remove(&op).unwrap_or_default().figures(op)
    }

    pub fn ops(&self, served: impl Iterator<Item = Op>) -> Table<String, OpFigures> {
        let none = Requests::default();
        let figures = |op: Op| (op.to_string(), self.ops.get(&op).unwrap_or(&none).figures(op));
        std::collections::BTreeSet::from_iter(served).into_iter().map(figures).collect()
    }

    /// All but what only the peers' views and holdings can tell.
    pub fn load(&self) -> Load {
        let routed = self.ops.get(&Op::Get).map_or(0, |gets| gets.routes);
        let busiest = self.lookups.values().max().copied().unwrap_or(0);
        let rate = |bytes: fn(Totals) -> u64| {
            let (start, end) = self.start.zip(self.end)?;
            let peer_seconds =
                (end.at - start.at).as_secs_f64() * (start.peers + end.peers) as f64 / 2.0;
            ratio((bytes(end) - bytes(start)) as f64, peer_seconds)
        };
        let links = |direction: usize, total: fn(Totals) -> LinkUse| {
            let (start, end) = self.start.zip(self.end)?;
            let busiest = self.busy.values().map(|both| both[direction]).max()?;
            LinkFigures::new(
                [start, end].map(total),
                end.at - start.at,
                (start.peers + end.peers) as f64 / 2.0,
                busiest,
            )
        };
        Load {
            uplinks: links(0, |totals| totals.uplinks),
            downlinks: links(1, |totals| totals.downlinks),
            busiest_peer_share: ratio(busiest as f64, routed as f64),
            upkeep_bytes_per_peer_s: rate(|totals| totals.upkeep_bytes),
            request_bytes_per_peer_s: rate(|totals| totals.bytes - totals.upkeep_bytes),
            get_links: self.gets.links(),
            get_busiest_link: self.gets.busiest_link(),
            messages_per_peer: self.end.and(Extent::of(self.received.values().copied())),
            ..Load::default()
        }
    }
}
