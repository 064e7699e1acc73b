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
    /// Sent, and neither delivered nor dropped.
    pub under_way: u64,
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
        // Messages that were held up were judged when they were sent, and each is still owed its answer.
        let released = self.last.under_way.saturating_sub(meter.under_way) as f64;
        let allowed = upkeep * span.div_duration_f64(self.heartbeat) + requests + released;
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

#[cfg(test)]
mod tests {
    use super::*;

    /// One message a second is allowed. Each stretch is 20 s, with its messages and its backlog.
    fn is_bounded(stretches: &[(u64, u64)]) -> bool {
        let limit = TrafficLimit { per_heartbeat: 5.0, per_request: 0.0 };
        let heartbeat = Duration::from_secs(5);
        let (mut judge, mut meter) =
            (TrafficJudge::new(limit, heartbeat, heartbeat), Meter::default());
        for &(sent, under_way) in stretches {
            meter =
                Meter { at: meter.at + heartbeat * 4, sent: meter.sent + sent, under_way, ..meter };
            judge.read(meter);
        }
        judge.bounded(Time::NEVER).unwrap().is_ok()
    }

    #[test]
    fn a_backlog_earns_one_answer_for_each_message_when_it_is_let_go_and_none_before() {
        assert!(is_bounded(&[(20, 20), (20, 40), (60, 0)]));
        assert!(!is_bounded(&[(20, 20), (20, 40), (61, 0)]));
        assert!(!is_bounded(&[(20, 20), (21, 41)]));
    }
}
