//! Whether requests ended as they should: served where that is promised, and not by a peer alone.

use super::{Breach, Call, Exposure, Lives, Tally};
use crate::contract::Op;
use crate::{Address, Clock, Promise, RequestError, RequestId, Time};
use std::time::Duration;

/// A peer that has heard nothing for this many heartbeats must know that it may be cut off.
const LONE_HEARTBEATS: u32 = 4;

/// A time in which a peer had no message.
pub(crate) struct Silence {
    pub span: std::ops::Range<Time>,
    /// Its length by the peer's own clock.
    pub felt: Duration,
}

pub(crate) struct Service {
    heartbeat: Duration,
    /// The real clock measures the machine too, so nothing is judged by it.
    clock: Clock,
    pub(super) requests: Tally,
    pub(super) writes: Tally,
    /// What is wrong with the write that is about to be acknowledged.
    lone_write: Option<Breach>,
}

impl Service {
    pub(super) fn new(heartbeat: Duration, clock: Clock) -> Self {
        let (requests, writes) = Default::default();
        Self { heartbeat, clock, requests, writes, lone_write: None }
    }

    pub fn ended(
        &mut self,
        call: Call,
        op: Op,
        error: Option<&RequestError>,
        exposure: &Exposure,
        lives: &Lives,
    ) {
        let Call { id, peer, start, end } = call;
        let is_judged =
            |promise| self.clock == Clock::Virtual && exposure.held(promise, start..end);
        let is_write = matches!(op, Op::Put | Op::Delete);
        if is_write && error.is_none() {
            let lone_write = self.lone_write.take();
            self.writes.add(is_judged(Promise::NoLoneWrites), || lone_write);
        }
        // Its time to live may rightly stop it on a way round.
        if op == Op::Search {
            return;
        }
        // A request that was refused, or whose asker went, shows neither service nor a lack of it.
        let is_unserved = match error {
            Some(RequestError::Timeout | RequestError::Incomplete) => true,
            // A crash can take a key's majority for good, and no repair brings that back.
            Some(RequestError::NoMajority) => !lives.has_any_crashed(),
            _ => false,
        };
        // The last peer cannot know that it is not cut off, and may have promised not to write then.
        let may_refuse =
            || is_write && exposure.is_made(Promise::NoLoneWrites) && lives.was_alone(start);
        let is_telling = error.is_none() || is_unserved && !may_refuse();
        self.requests.add(is_telling && is_judged(Promise::Available), || {
            let how = format!("request {id}, peer {peer}'s {op} at {start}, failed: {}", error?);
            Some(Breach::by([id], how))
        });
    }

    /// A request of the workload that no peer was there to make.
    pub fn not_made(&mut self, op: Op) {
        if op != Op::Search {
            self.requests.add(false, || None);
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
            self.lone_write = Some(Breach::by([id], how));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contract::Promises;
    use crate::{FaultKind, PeerId};

    /// Of both promises, under joins alone.
    fn exposure() -> Exposure {
        let mut promises = Promises::default();
        promises.make(Promise::Available, &[FaultKind::Join]);
        promises.make(Promise::NoLoneWrites, &[FaultKind::Join]);
        Exposure::new(&promises, &promises, Duration::ZERO)
    }

    fn at(seconds: u64) -> Time {
        Time::ZERO + Duration::from_secs(seconds)
    }

    #[test]
    fn a_write_after_a_long_silence_fails_the_check_unless_nobody_else_was_there() {
        let holds = |silence: u64, other_goes: u64| {
            let (mut lives, mut service) =
                (Lives::default(), Service::new(Duration::from_secs(5), Clock::Virtual));
            let [writer, other] = [0, 1].map(|peer| Address::new(PeerId(peer), 0));
            lives.began(other, at(0));
            lives.joined(other, at(1));
            lives.went(other, at(other_goes));
            let call = Call { id: 1.into(), peer: writer.peer(), start: at(99), end: at(100) };
            let silence =
                Silence { span: at(100 - silence)..at(100), felt: Duration::from_secs(silence) };
            service.written_unprompted(call.id, writer, &silence, &lives);
            service.ended(call, Op::Put, None, &exposure(), &lives);
            service.writes.breach.is_none()
        };
        assert_eq!([holds(21, 200), holds(19, 200), holds(21, 90)], [false, true, true]);
    }

    #[test]
    fn a_timeout_fails_the_check_only_while_service_is_promised() {
        let mut service = Service::new(Duration::from_secs(5), Clock::Virtual);
        let call = |end: u64| Call { id: end.into(), peer: PeerId(0), start: at(0), end: at(end) };
        let mut exposure = exposure();
        exposure.note(FaultKind::Pause, at(50)..at(51));
        service.ended(
            call(1),
            Op::Get,
            Some(&RequestError::PeerGone),
            &exposure,
            &Lives::default(),
        );
        service.ended(
            call(60),
            Op::Get,
            Some(&RequestError::Timeout),
            &exposure,
            &Lives::default(),
        );
        assert!(service.requests.breach.is_none() && service.requests.coverage.judged == 0);
        service.ended(
            call(40),
            Op::Get,
            Some(&RequestError::Timeout),
            &exposure,
            &Lives::default(),
        );
        assert!(service.requests.breach.is_some());
    }
}
