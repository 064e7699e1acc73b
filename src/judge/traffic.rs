//! Whether the messages that a network sends stay in proportion to its peers and its requests.

use super::{Breach, Exposure, Tally};
use crate::contract::TrafficLimit;
use crate::words::grouped;
use crate::{Promise, Time};
use std::collections::VecDeque;
use std::time::Duration;

/// The run is judged in stretches of this length, so that one burst of repair is no storm.
pub(crate) const STRETCH_HEARTBEATS: u32 = 4;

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
    worst: f64,
    pub(super) tally: Tally,
}

impl TrafficJudge {
    pub(super) fn new(limit: TrafficLimit, heartbeat: Duration, deadline: Duration) -> Self {
        let (last, most_peers, credits, open_credit, worst, tally) = Default::default();
        Self { limit, heartbeat, deadline, last, most_peers, credits, open_credit, worst, tally }
    }

    /// So many peers are running. They may all be down again by the end of the stretch.
    pub fn saw_peers(&mut self, peers: usize) {
        self.most_peers = self.most_peers.max(peers);
    }

    /// A request for this many peers.
    pub fn asked(&mut self, peers: usize) {
        self.open_credit += self.limit.per_request * peers as f64;
    }

    /// Ends a stretch.
    pub fn read(&mut self, meter: Meter, exposure: &Exposure) {
        if meter.at <= self.last.at {
            return;
        }
        self.saw_peers(meter.peers);
        // The run's last stretch may be short, and is still allowed a whole one's burst.
        let (start, span) =
            (self.last.at, (meter.at - self.last.at).max(self.heartbeat * STRETCH_HEARTBEATS));

        self.credits.retain(|(end, _)| *end + self.deadline * 2 > start);
        self.credits.push_back((meter.at, std::mem::take(&mut self.open_credit)));
        let upkeep =
            self.limit.per_heartbeat * (self.most_peers + 1) as f64 + meter.keys as f64 / 8.0;
        let requests: f64 = self.credits.iter().map(|(_, credit)| credit).sum();
        // Messages that were held up were judged when they were sent, and each is still owed its answer.
        let released = self.last.under_way.saturating_sub(meter.under_way) as f64;
        let allowed = upkeep * span.div_duration_f64(self.heartbeat) + requests + released;
        let sent = meter.sent - std::mem::replace(&mut self.last, meter).sent;
        let is_judged = exposure.held(Promise::BoundedTraffic, start..meter.at);
        if is_judged {
            self.worst = self.worst.max(sent as f64 / allowed);
        }
        self.tally.add(is_judged, || {
            (sent as f64 > allowed).then(|| {
                let (sent, allowed, end) = (grouped(sent), grouped(allowed as u64), meter.at);
                Breach::by(
                    [],
                    format!("{sent} messages from {start} to {end}, where {allowed} are allowed"),
                )
            })
        });
    }

    pub(super) fn describe_worst(&self) -> String {
        format!("at most {:.0}% of the messages allowed", (self.worst * 100.0).min(100.0).ceil())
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
        let mut promises = crate::contract::Promises::default();
        promises.make(Promise::BoundedTraffic, crate::FaultKind::ALL);
        let exposure = Exposure::new(&promises, &promises, heartbeat);
        for &(sent, under_way) in stretches {
            meter =
                Meter { at: meter.at + heartbeat * 4, sent: meter.sent + sent, under_way, ..meter };
            judge.read(meter, &exposure);
        }
        judge.tally.breach.is_none()
    }

    #[test]
    fn a_backlog_earns_one_answer_for_each_message_when_it_is_let_go_and_none_before() {
        assert!(is_bounded(&[(20, 20), (20, 40), (60, 0)]));
        assert!(!is_bounded(&[(20, 20), (20, 40), (61, 0)]));
        assert!(!is_bounded(&[(20, 20), (21, 41)]));
    }
}
