//! How late a message can be under the faults so far.

use crate::{Fault, FaultId, Time};
use nicecube_actors::engine::longest_delay;
use std::ops::Range;
use std::time::Duration;

/// A fault that makes messages late.
struct Delay {
    id: FaultId,
    fault: Fault,
    on: Range<Time>,
}

pub(super) struct Lateness {
    /// Without a fault, every exchange of messages is over within a request's deadline.
    deadline: Duration,
    /// The longest that a message waits for one access link.
    queue: Duration,
    /// The end of the last pause, until which mail may wait.
    last_wake: Time,
    delays: Vec<Delay>,
}

impl Lateness {
    pub fn new(deadline: Duration) -> Self {
        Self { deadline, queue: Duration::ZERO, last_wake: Time::ZERO, delays: Vec::new() }
    }

    pub fn queued(&mut self, longest: Duration) {
        self.queue = longest;
    }

    pub fn paused_until(&mut self, wake: Time) {
        self.last_wake = self.last_wake.max(wake);
    }

    /// Whether a fault can make one message later than a request's deadline, however briefly it is on.
    pub fn outlasts_a_request(&self, fault: &Fault) -> bool {
        longest_delay(fault, Duration::ZERO) > self.deadline
    }

    pub fn injected(&mut self, id: FaultId, fault: &Fault, on: Range<Time>) {
        if !longest_delay(fault, on.end - on.start).is_zero() {
            let handled = self.mail_handled(on.start);
            self.delays.retain(|delay| delay.on.end >= handled);
            self.delays.push(Delay { id, fault: fault.clone(), on });
        }
    }

    /// One fault of the links, or else all, ended early.
    pub fn healed(&mut self, which: Option<FaultId>, now: Time) {
        for delay in &mut self.delays {
            if which.is_none_or(|which| which == delay.id) {
                delay.on.end = delay.on.end.min(now);
            }
        }
    }

    /// By `now`, whatever was sent before the returned time has been handled or lost.
    pub fn mail_handled(&self, now: Time) -> Time {
        // A delay that ended before the time found so far touched no later message. Without it the
        // time is later still, and so on until no more drop out.
        let mut handled = Time::ZERO;
        loop {
            let recent = self.delays.iter().filter(|delay| delay.on.end >= handled);
            let each = recent
                .map(|Delay { fault, on, .. }| longest_delay(fault, on.end.min(now) - on.start));
            // Delays add up, as do the queues at both ends. A message through a relay meets all twice.
            let one_way = each.fold(self.queue.saturating_mul(2), Duration::saturating_add);
            let longest = self.deadline.saturating_add(one_way.saturating_mul(2));
            let later = Time::ZERO + (now - Time::ZERO).saturating_sub(longest);
            if later == handled {
                return if handled < self.last_wake { Time::ZERO } else { handled };
            }
            handled = later;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hold_counts_for_as_long_as_it_was_on_until_its_mail_has_landed() {
        let at = |seconds| Time::ZERO + Duration::from_secs(seconds);
        let mut lateness = Lateness::new(Duration::from_secs(1));
        let id = crate::Cluster::builder().build().unwrap().start_fault(Fault::hold()).unwrap();
        lateness.injected(id, &Fault::hold(), at(100)..Time::NEVER);
        assert_eq!(lateness.mail_handled(at(110)), at(89));
        lateness.healed(Some(id), at(110));
        assert_eq!([120, 500].map(|now| lateness.mail_handled(at(now))), [at(99), at(499)]);
    }
}
