//! The faults that a run has been exposed to.

use crate::overlay::FaultKinds;
use crate::{Fault, FaultId, FaultKind, Time};
use nicecube_actors::engine::{fault_kind, longest_delay};
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Exposure {
    first: BTreeMap<FaultKind, Time>,
    last_wake: Time,
    /// The faults that make messages late, and when they are on.
    delays: Vec<(FaultId, Fault, Range<Time>)>,
}

impl Exposure {
    pub fn note(&mut self, kind: FaultKind, at: Time) {
        self.first.entry(kind).and_modify(|first| *first = at.min(*first)).or_insert(at);
    }

    pub fn paused(&mut self, at: Time, until: Time) {
        self.note(FaultKind::Pause, at);
        self.last_wake = self.last_wake.max(until);
    }

    pub fn injected(&mut self, id: FaultId, fault: &Fault, at: Time, until: Time) {
        self.note(fault_kind(fault), at);
        if !longest_delay(fault, until - at).is_zero() {
            self.delays.push((id, fault.clone(), at..until));
        }
    }

    /// One fault of the links, or else all, ended early.
    pub fn healed(&mut self, which: Option<FaultId>, now: Time) {
        let ended =
            self.delays.iter_mut().filter(|(id, ..)| which.is_none_or(|which| which == *id));
        ended.for_each(|(.., on)| on.end = on.end.min(now));
    }

    /// The earliest fault that is of none of these kinds.
    pub fn first_beyond(&self, covered: &FaultKinds) -> Option<(Time, FaultKind)> {
        let beyond = self.first.iter().filter(|(kind, _)| !covered.contains(kind));
        beyond.map(|(kind, at)| (*at, *kind)).min()
    }

    /// By `now`, whatever was sent before the returned time has been handled or lost.
    pub fn mail_handled(&self, now: Time, deadline: Duration) -> Time {
        // Delays add up, so their sum bounds what any message has met.
        let each = self
            .delays
            .iter()
            .map(|(_, fault, on)| longest_delay(fault, on.end.min(now) - on.start));
        let delays = each.fold(Duration::ZERO, Duration::saturating_add);
        // Twice, for a message that went through a relay.
        let longest = deadline.saturating_add(delays.saturating_mul(2));
        if now < self.last_wake + longest {
            Time::ZERO
        } else {
            Time::ZERO + (now - Time::ZERO).saturating_sub(longest)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hold_without_an_end_counts_for_as_long_as_it_was_on() {
        let (second, mut exposure) = (Duration::from_secs(1), Exposure::default());
        let id = crate::Cluster::builder().build().unwrap().start_fault(Fault::hold()).unwrap();
        exposure.injected(id, &Fault::hold(), Time::ZERO + 100 * second, Time::NEVER);
        let handled =
            |exposure: &Exposure, now| exposure.mail_handled(Time::ZERO + now * second, second);
        assert_eq!(handled(&exposure, 110), Time::ZERO + 89 * second);
        exposure.healed(Some(id), Time::ZERO + 110 * second);
        assert_eq!(handled(&exposure, 500), Time::ZERO + 479 * second);
    }
}
