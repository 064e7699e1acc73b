//! The faults that a run has been exposed to.

use crate::overlay::{Cover, FaultKinds};
use crate::{Fault, FaultId, FaultKind, Time};
use nicecube_actors::engine::longest_delay;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

#[derive(Default)]
pub(crate) struct Exposure {
    first: BTreeMap<FaultKind, Time>,
    /// The first two faults of all.
    earliest: Vec<(Time, FaultKind)>,
    last_wake: Time,
    /// The longest that a message waits for one access link.
    queue: Duration,
    /// The faults that make messages late, and when they are on.
    delays: Vec<(FaultId, Fault, Range<Time>)>,
}

impl Exposure {
    pub fn note(&mut self, kind: FaultKind, at: Time) {
        self.first.entry(kind).and_modify(|first| *first = at.min(*first)).or_insert(at);
        self.earliest.push((at, kind));
        self.earliest.sort_unstable();
        self.earliest.truncate(2);
    }

    pub fn queued(&mut self, longest: Duration) {
        self.note(FaultKind::Bandwidth, Time::ZERO);
        self.queue = longest;
    }

    pub fn paused(&mut self, at: Time, until: Time) {
        self.note(FaultKind::Pause, at);
        self.last_wake = self.last_wake.max(until);
    }

    pub fn injected(&mut self, id: FaultId, fault: &Fault, kind: FaultKind, on: Range<Time>) {
        self.note(kind, on.start);
        if !longest_delay(fault, on.end - on.start).is_zero() {
            self.delays.push((id, fault.clone(), on));
        }
    }

    /// One fault of the links, or else all, ended early.
    pub fn healed(&mut self, which: Option<FaultId>, now: Time) {
        let ended =
            self.delays.iter_mut().filter(|(id, ..)| which.is_none_or(|which| which == *id));
        ended.for_each(|(.., on)| on.end = on.end.min(now));
    }

    /// The fault that took the run beyond what a promise covers.
    pub fn first_beyond(&self, Cover { any, one }: &Cover) -> Option<(Time, FaultKind)> {
        let first_outside = |kinds: &FaultKinds| {
            let beyond = self.first.iter().filter(|(kind, _)| !kinds.contains(kind));
            beyond.map(|(kind, at)| (*at, *kind)).min()
        };
        let first = any.iter().try_fold(*self.earliest.first()?, |latest, kinds| {
            Some(latest.max(first_outside(kinds)?))
        })?;
        match self.earliest[..] {
            [(_, only), ref rest @ ..] if one.contains(&only) => Some(first.max(*rest.first()?)),
            _ => Some(first),
        }
    }

    /// By `now`, whatever was sent before the returned time has been handled or lost.
    pub fn mail_handled(&self, now: Time, deadline: Duration) -> Time {
        // Delays add up, so their sum bounds what any message has met.
        let each = self
            .delays
            .iter()
            .map(|(_, fault, on)| longest_delay(fault, on.end.min(now) - on.start));
        let delays = each.fold(self.queue.saturating_mul(2), Duration::saturating_add);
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
    fn a_promise_lasts_for_as_long_as_any_of_its_covers() {
        use FaultKind::{Crash, Join, Leave, Loss};
        let cover = Cover { any: vec![[Join].into(), [Loss, Leave].into()], one: [Crash].into() };
        let ends_with = |faults: &[FaultKind]| {
            let mut exposure = Exposure::default();
            (0..)
                .zip(faults)
                .for_each(|(at, kind)| exposure.note(*kind, Time::ZERO + Duration::from_secs(at)));
            exposure.first_beyond(&cover).map(|(at, _)| at.as_secs_f64() as usize)
        };
        let held: [&[FaultKind]; 4] = [&[], &[Join, Join], &[Leave, Loss], &[Crash]];
        assert_eq!(held.map(ends_with), [None; 4]);
        let ended: [&[FaultKind]; 3] =
            [&[Crash, Crash], &[Join, Join, Crash], &[Loss, Leave, Leave, Join]];
        assert_eq!(ended.map(ends_with), [Some(1), Some(2), Some(3)]);
    }

    #[test]
    fn a_hold_without_an_end_counts_for_as_long_as_it_was_on() {
        let (second, mut exposure) = (Duration::from_secs(1), Exposure::default());
        let id = crate::Cluster::builder().build().unwrap().start_fault(Fault::hold()).unwrap();
        exposure.injected(
            id,
            &Fault::hold(),
            FaultKind::Delay,
            Time::ZERO + 100 * second..Time::NEVER,
        );
        let handled =
            |exposure: &Exposure, now| exposure.mail_handled(Time::ZERO + now * second, second);
        assert_eq!(handled(&exposure, 110), Time::ZERO + 89 * second);
        exposure.healed(Some(id), Time::ZERO + 110 * second);
        assert_eq!(handled(&exposure, 500), Time::ZERO + 479 * second);
    }
}
