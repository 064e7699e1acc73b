//! Whether the messages that a network sends stay in proportion to its peers and its requests.

use super::{Breach, Finding};
use crate::Time;
use crate::overlay::TrafficLimit;
use crate::words::grouped;
use std::collections::VecDeque;
use std::time::Duration;

/// The shortest stretch that is judged, so that one burst of repair is no storm.
const HEARTBEATS: u32 = 4;

/// The totals at one instant.
#[derive(Clone, Copy, Default)]
pub(crate) struct Meter {
    pub at: Time,
    pub sent: u64,
    pub peers: usize,
    pub keys: usize,
}

pub(crate) struct TrafficJudge {
    limit: TrafficLimit,
    heartbeat: Duration,
    deadline: Duration,
    last: Meter,
    /// Leavers go on sending, so the most that there have been count.
    most_peers: usize,
    /// What the requests of each stretch may cost, with its end. The last is the open one's.
    credits: VecDeque<(Time, f64)>,
    open_credit: f64,
    /// The greatest share of its allowance that a stretch has used.
    worst: Option<f64>,
    first_storm: Option<(Time, String)>,
}

impl TrafficJudge {
    pub(super) fn new(limit: TrafficLimit, heartbeat: Duration, deadline: Duration) -> Self {
        let (last, most_peers, credits, open_credit, worst, first_storm) = Default::default();
        Self {
            limit,
            heartbeat,
            deadline,
            last,
            most_peers,
            credits,
            open_credit,
            worst,
            first_storm,
        }
    }

    /// A request for this many peers.
    pub fn asked(&mut self, peers: usize) {
        self.open_credit += self.limit.per_request * peers as f64;
    }

    pub fn read(&mut self, meter: Meter) {
        self.most_peers = self.most_peers.max(meter.peers);
        let (start, span) = (self.last.at, meter.at - self.last.at);
        if span < self.heartbeat * HEARTBEATS {
            return;
        }
        self.credits.retain(|(end, _)| *end + self.deadline * 2 > start);
        self.credits.push_back((meter.at, std::mem::take(&mut self.open_credit)));
        let upkeep =
            self.limit.per_heartbeat * (self.most_peers + 1) as f64 + meter.keys as f64 / 8.0;
        let requests: f64 = self.credits.iter().map(|(_, credit)| credit).sum();
        let allowed = upkeep * span.div_duration_f64(self.heartbeat) + requests;
        let sent = meter.sent - std::mem::replace(&mut self.last, meter).sent;
        self.worst = Some(self.worst.unwrap_or(0.0).max(sent as f64 / allowed));
        if sent as f64 > allowed {
            let (sent, allowed) = (grouped(sent), grouped(allowed as u64));
            let storm = format!(
                "{sent} messages from {start} to {}, where {allowed} are allowed",
                meter.at
            );
            self.first_storm.get_or_insert((meter.at, storm));
        }
    }

    pub(super) fn bounded(&self, until: Time) -> Option<Finding> {
        Some(match self.first_storm.clone().filter(|(at, _)| *at <= until) {
            Some((_, storm)) => Err(Breach::by([], storm)),
            None => Ok(format!(
                "at most {:.0}% of the messages allowed",
                (self.worst? * 100.0).min(100.0).ceil()
            )),
        })
    }
}
