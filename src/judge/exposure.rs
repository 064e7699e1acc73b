//! The faults that a run has been exposed to.

use crate::overlay::FaultKinds;
use crate::{Fault, FaultKind, Time};
use nicecube_actors::engine::{fault_kind, longest_delay};
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Exposure {
    first: BTreeMap<FaultKind, Time>,
    last_wake: Time,
    /// Delays add up, so their sum bounds what any message has met.
    delays: Duration,
}

impl Exposure {
    pub fn note(&mut self, kind: FaultKind, at: Time) {
        self.first.entry(kind).and_modify(|first| *first = at.min(*first)).or_insert(at);
    }

    pub fn paused(&mut self, at: Time, until: Time) {
        self.note(FaultKind::Pause, at);
        self.last_wake = self.last_wake.max(until);
    }

    pub fn injected(&mut self, fault: &Fault, at: Time, until: Time) {
        self.note(fault_kind(fault), at);
        self.delays = self.delays.saturating_add(longest_delay(fault, until - at));
    }

    /// The earliest fault that is of none of these kinds.
    pub fn first_beyond(&self, covered: &FaultKinds) -> Option<(Time, FaultKind)> {
        let beyond = self.first.iter().filter(|(kind, _)| !covered.contains(kind));
        beyond.map(|(kind, at)| (*at, *kind)).min()
    }

    /// By `now`, whatever was sent before the returned time has been handled or lost.
    pub fn mail_handled(&self, now: Time, deadline: Duration) -> Time {
        // Twice, for a message that went through a relay.
        let longest = deadline.saturating_add(self.delays.saturating_mul(2));
        if now < self.last_wake + longest {
            Time::ZERO
        } else {
            Time::ZERO + (now - Time::ZERO).saturating_sub(longest)
        }
    }
}
