//! The run over time: the rows of `metrics.csv`, and what the page draws.

use crate::cluster::World;
use crate::contract::{Op, Views};
use crate::measure::{LinkFigures, ratio};
use crate::{PeerId, Picture, Time};
use nicecube_actors::engine::{Dropped, LinkUse, Traffic};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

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
    pub stale: u64,
    pub missing: u64,
    pub incomplete: u64,
    pub uplink_use: Option<f64>,
    pub downlink_use: Option<f64>,
    pub uplink_queue_ms: Option<f64>,
    pub downlink_queue_ms: Option<f64>,
}

/// Tiles, lines and labels in all the frames of a page together.
const MOST_DRAWN: usize = 150_000;

pub(super) struct Route {
    pub key: Arc<str>,
    /// Each peer with the delay up to it in milliseconds.
    pub stops: Vec<(PeerId, f64)>,
    pub direct_ms: f64,
}

/// The overlay's shape at one instant.
#[derive(Serialize)]
pub(super) struct Frame {
    seconds: u64,
    peers: usize,
    #[serde(flatten)]
    picture: Picture,
}

/// One of a protocol's own figures over time.
#[derive(Default)]
pub(super) struct Trend {
    /// Each row's time, and the mean of what was recorded since the row before.
    pub means: Vec<(f64, f64)>,
    count: u64,
    sum: f64,
}

/// When a fault acted.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    pub start: Time,
    pub end: Time,
    pub label: &'static str,
}

#[derive(Default)]
pub(crate) struct Timeline {
    pub marks: Vec<Mark>,
    pub(super) phases: [Time; 3],
    pub(super) rows: Vec<Row>,
    pub(super) frames: Vec<Frame>,
    /// The title and the note of the frames.
    pub(super) legend: (String, String),
    pub(super) trends: BTreeMap<&'static str, Trend>,
    pub(super) route: Option<Route>,
    /// Who sent a broadcast to whom.
    pub(super) tree: Vec<(PeerId, PeerId)>,
    /// A title, a name for the figure, and the figure of each peer from the highest down.
    pub(super) loads: Vec<(&'static str, &'static str, Vec<u64>)>,
    /// Elements drawn so far, which a large network must make last for the whole run.
    drawn: usize,
    pub wanted: bool,
    last: (Time, Traffic),
}

impl Timeline {
    /// A timeline that is not `wanted` records nothing.
    pub fn new(phases: [Time; 3], wanted: bool) -> Self {
        Self { phases, wanted, ..Self::default() }
    }

    pub fn sample(&mut self, at: Time, world: &mut World) {
        let allowance = MOST_DRAWN as f64 * at.as_secs_f64() / self.phases[2].as_secs_f64();
        let expected =
            self.frames.last().map_or(world.live_count(), |frame| frame.picture.elements());
        if (self.drawn + expected) as f64 <= allowance
            && at < self.phases[2]
            && world.overlay.painter.is_some()
        {
            self.paint(at, world, &*world.views());
        }
        for (name, values) in &world.recorder.statistics.recorded {
            let trend = self.trends.entry(name).or_default();
            let mean = ratio(values.sum - trend.sum, (values.count - trend.count) as f64);
            trend.means.extend(mean.map(|mean| (at.as_secs_f64(), mean)));
            (trend.count, trend.sum) = (values.count, values.sum);
        }
        let requests = std::mem::take(&mut world.recorder.statistics.recent).figures(Op::Get);
        let (since, before) = std::mem::replace(&mut self.last, (at, world.traffic()));
        let rate = |count: fn(&Traffic) -> u64| {
            let rate =
                ratio((count(&self.last.1) - count(&before)) as f64, (at - since).as_secs_f64());
            (rate.unwrap_or(0.0) * 10.0).round() / 10.0
        };
        let links = |total: fn(&Traffic) -> LinkUse| {
            LinkFigures::new(
                [&before, &self.last.1].map(total),
                at - since,
                world.live_count() as f64,
                Duration::ZERO,
            )
        };
        let (up, down) = (links(|traffic| traffic.uplinks), links(|traffic| traffic.downlinks));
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
            stale: requests.mishaps().stale,
            missing: requests.mishaps().missing,
            incomplete: 0,
            uplink_use: up.map(|links| links.mean_use),
            downlink_use: down.map(|links| links.mean_use),
            uplink_queue_ms: up.map(|links| links.mean_queue_ms),
            downlink_queue_ms: down.map(|links| links.mean_queue_ms),
        });
    }

    fn paint(&mut self, at: Time, world: &World, views: &dyn Views) {
        let Some(painter) = &world.overlay.painter else { return };
        let picture = (painter.paint)(views);
        self.legend = (painter.title.clone(), painter.note.clone());
        self.drawn += picture.elements();
        self.frames.push(Frame {
            seconds: at.as_secs_f64().round() as u64,
            peers: views.len(),
            picture,
        });
    }

    pub fn finish(&mut self, world: &mut World, views: &dyn Views) {
        if !self.wanted {
            return;
        }
        self.paint(world.now(), world, views);
        let samples = std::mem::take(&mut world.recorder.samples);
        self.tree = samples.tree;
        self.route = samples.route.map(|(key, path)| {
            let delay = |from, to| world.options.delays.between(from, to).as_secs_f64() * 1000.0;
            let mut stops = vec![(path[0], 0.0)];
            for hop in path.windows(2) {
                stops.push((hop[1], stops[stops.len() - 1].1 + delay(hop[0], hop[1])));
            }
            Route { key, stops, direct_ms: delay(path[0], path[path.len() - 1]) }
        });
        let (statistics, stocks) = (&world.recorder.statistics, world.stocks());
        for end in &statistics.incomplete {
            let row = self.rows.partition_point(|row| row.time_s <= end.as_secs_f64());
            let last = self.rows.len().saturating_sub(1);
            self.rows.get_mut(row.min(last)).into_iter().for_each(|row| row.incomplete += 1);
        }
        let busy = |direction: usize| {
            statistics.busy.values().map(|both| both[direction].as_millis() as u64).collect()
        };
        let loads: [(_, _, Vec<u64>); 7] = [
            ("Time on each peer's uplink (ms)", "busy", busy(0)),
            ("Time on each peer's downlink (ms)", "busy", busy(1)),
            ("Messages to each peer", "received", statistics.received.values().copied().collect()),
            (
                "Tombstones on each peer",
                "held",
                stocks.iter().map(|stock| stock.tombstones).collect(),
            ),
            ("Keys on each peer", "copies", stocks.iter().map(|stock| stock.values).collect()),
            (
                "Gets through each peer",
                "forwarded or answered",
                statistics.lookups.values().copied().collect(),
            ),
            (
                "Broadcast messages from each peer",
                "sent",
                statistics.broadcasts.forwards.values().copied().collect(),
            ),
        ];
        for (title, name, mut each) in
            loads.into_iter().filter(|(.., each)| each.iter().any(|load| *load > 0))
        {
            each.resize(each.len().max(views.len()), 0);
            each.sort_unstable_by(|a, b| b.cmp(a));
            self.loads.push((title, name, each));
        }
    }
}

pub(super) fn dropped(causes: Dropped) -> u64 {
    causes.loss + causes.partition + causes.dead + causes.overload + causes.queue
}
