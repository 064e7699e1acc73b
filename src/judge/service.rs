//! Whether requests ended as they should: served where that is promised, and not by a peer alone.

use super::{Breach, Call, Finding, Lives};
use crate::overlay::Op;
use crate::{Address, RequestError, RequestId, Time};
use std::time::Duration;

/// A peer that has heard nothing for this many heartbeats must know that it may be cut off.
const LONE_HEARTBEATS: u32 = 4;

/// A time in which a peer had no message.
pub(crate) struct Silence {
    pub span: std::ops::Range<Time>,
    /// Its length by the peer's own clock.
    pub felt: Duration,
}

/// When the first of some requests ended, and the first of them that went wrong.
#[derive(Default)]
struct Record {
    first: Option<Time>,
    wrong: Option<(Time, Breach)>,
}

impl Record {
    fn before(&self, until: Time, fine: &str) -> Option<Finding> {
        let wrong = self.wrong.clone().filter(|(at, _)| *at < until);
        (self.first? < until).then(|| wrong.map_or(Ok(fine.to_owned()), |(_, how)| Err(how)))
    }
}

pub(crate) struct Service {
    heartbeat: Duration,
    requests: Record,
    writes: Record,
}

impl Service {
    pub(super) fn new(heartbeat: Duration) -> Self {
        Self { heartbeat, requests: Record::default(), writes: Record::default() }
    }

    pub fn ended(&mut self, call: Call, op: Op, error: Option<&RequestError>) {
        let Call { id, peer, start, end } = call;
        if matches!(op, Op::Put | Op::Delete) {
            self.writes.first.get_or_insert(end);
        }
        // Its time to live may rightly stop it on a way round.
        if op == Op::Search {
            return;
        }
        self.requests.first.get_or_insert(end);
        if let Some(error @ (RequestError::Timeout | RequestError::Incomplete)) = error {
            let how = || format!("request {id}, peer {peer}'s {op} at {start}, failed: {error}");
            self.requests.wrong.get_or_insert_with(|| (end, Breach::by([id], how())));
        }
    }

    /// A write is acknowledged at the end of a silence.
    pub fn written_unprompted(
        &mut self,
        id: RequestId,
        by: Address,
        Silence { span, felt }: &Silence,
        lives: &Lives,
    ) {
        let peer = by.peer();
        if *felt > self.heartbeat * LONE_HEARTBEATS && lives.has_company(by, span) {
            let how = format!(
                "peer {peer} acknowledged request {id} at {}, having heard nothing since {}",
                span.end, span.start
            );
            self.writes.wrong.get_or_insert((span.end, Breach::by([id], how)));
        }
    }

    pub(super) fn served(&self, until: Time) -> Option<Finding> {
        self.requests.before(until, "no request timed out or ended incomplete")
    }

    pub(super) fn no_lone_writes(&self, until: Time) -> Option<Finding> {
        self.writes.before(until, "no peer that was cut off acknowledged a write")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PeerId;

    fn at(seconds: u64) -> Time {
        Time::ZERO + Duration::from_secs(seconds)
    }

    #[test]
    fn a_write_after_a_long_silence_fails_the_check_unless_nobody_else_was_there() {
        let holds = |silence: u64, other_goes: u64| {
            let (mut lives, mut service) = (Lives::default(), Service::new(Duration::from_secs(5)));
            let [writer, other] = [0, 1].map(|peer| Address::new(PeerId(peer), 0));
            lives.began(other, at(0));
            lives.joined(other, at(1));
            lives.went(other, at(other_goes));
            let call = Call { id: 1.into(), peer: writer.peer(), start: at(99), end: at(100) };
            let silence =
                Silence { span: at(100 - silence)..at(100), felt: Duration::from_secs(silence) };
            service.written_unprompted(call.id, writer, &silence, &lives);
            service.ended(call, Op::Put, None);
            service.no_lone_writes(Time::NEVER).unwrap().is_ok()
        };
        assert_eq!([holds(21, 200), holds(19, 200), holds(21, 90)], [false, true, true]);
    }

    #[test]
    fn a_timeout_fails_the_check_only_while_service_is_promised() {
        let mut service = Service::new(Duration::from_secs(5));
        let call = |end: u64| Call { id: end.into(), peer: PeerId(0), start: at(0), end: at(end) };
        service.ended(call(1), Op::Get, Some(&RequestError::PeerGone));
        service.ended(call(60), Op::Get, Some(&RequestError::Timeout));
        assert!(
            service.served(at(50)).unwrap().is_ok() && service.served(at(70)).unwrap().is_err()
        );
    }
}
