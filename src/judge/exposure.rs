//! When each promise held, worked out from one log of the run's faults.
//!
//! A fault stays in the log until it is *repaired*: it is over, the messages that it touched have
//! all landed, and the driver has then seen the checks of repair hold. A promise *lapses* when the
//! faults in the log go beyond what it covers, and holds again at the repair that brings them back
//! within it. So a fault excuses only what comes after it, and only until it is mended. Every check
//! asks [`Exposure::held_since`] whether to judge something, and nothing else decides that.

use super::lateness::Lateness;
use crate::contract::{Cover, FaultKinds, Promises};
use crate::words::counted;
use crate::{Fault, FaultId, FaultKind, Promise, Time};
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

struct Logged {
    kind: FaultKind,
    on: Range<Time>,
    /// Of a fault of the links, which can be ended early.
    id: Option<FaultId>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Onset {
    at: Time,
    kind: FaultKind,
}

/// All that a [`Cover`] needs to know of some faults, however many they are.
#[derive(Default)]
struct Onsets {
    first_of_kind: BTreeMap<FaultKind, Time>,
    first_two: Vec<Onset>,
}

impl Onsets {
    fn of<'a>(faults: impl IntoIterator<Item = &'a Logged>) -> Self {
        let mut onsets = Self::default();
        faults.into_iter().for_each(|fault| onsets.add(fault));
        onsets
    }

    fn add(&mut self, fault: &Logged) {
        let (at, kind) = (fault.on.start, fault.kind);
        self.first_of_kind.entry(kind).and_modify(|first| *first = at.min(*first)).or_insert(at);
        self.first_two.push(Onset { at, kind });
        self.first_two.sort_unstable();
        self.first_two.truncate(2);
    }

    /// The fault with which these went beyond a cover, if they did.
    fn first_beyond(&self, Cover { any, one }: &Cover) -> Option<Onset> {
        let first_outside = |kinds: &FaultKinds| {
            let outside = self.first_of_kind.iter().filter(|(kind, _)| !kinds.contains(kind));
            outside.map(|(&kind, &at)| Onset { at, kind }).min()
        };
        let first = *self.first_two.first()?;
        let beyond_every_set =
            any.iter().try_fold(first, |latest, kinds| Some(latest.max(first_outside(kinds)?)))?;
        if one.contains(&first.kind) {
            Some(beyond_every_set.max(*self.first_two.get(1)?))
        } else {
            Some(beyond_every_set)
        }
    }
}

/// A stretch of the run in which a promise did not hold.
struct Lapse {
    cause: Onset,
    /// [`Time::NEVER`] until it is repaired.
    end: Time,
}

/// One promise through the run.
struct Standing {
    cover: Cover,
    /// The first peers' arrival is many joins. A promise that does not cover those begins once the
    /// overlay has formed. Repair is what forms it, and so cannot wait for that.
    awaits_formation: bool,
    /// In order. Only the last may be open.
    lapses: Vec<Lapse>,
}

impl Standing {
    fn open_lapse(&mut self) -> Option<&mut Lapse> {
        self.lapses.last_mut().filter(|lapse| lapse.end == Time::NEVER)
    }

    /// The driver notes some faults ahead of their time, so a later note can move a lapse forward.
    fn meet(&mut self, unrepaired: &Onsets) {
        let Some(cause) = unrepaired.first_beyond(&self.cover) else { return };
        match self.open_lapse() {
            Some(open) => open.cause = open.cause.min(cause),
            None => self.lapses.push(Lapse { cause, end: Time::NEVER }),
        }
    }

    /// Whether its lapse would end now if only these faults were left.
    fn would_resume(&self, left: &Onsets, now: Time) -> bool {
        self.lapses.last().is_some_and(|lapse| lapse.end == Time::NEVER && lapse.cause.at <= now)
            && left.first_beyond(&self.cover).is_none_or(|cause| cause.at > now)
    }
}

pub(crate) struct Exposure {
    unrepaired: Vec<Logged>,
    onsets: Onsets,
    promises: BTreeMap<Promise, Standing>,
    /// The faults from which the overlay itself promises to recover. After any other, checks that
    /// hold may do so by luck, so they count as no repair.
    recovers_from: Cover,
    /// When the checks of repair first held, with all the first peers there.
    formed: Time,
    lateness: Lateness,
}

impl Exposure {
    /// `held_to` is what the run is judged by, and `made` what the overlay promises.
    pub fn new(held_to: &Promises, made: &Promises, deadline: Duration) -> Self {
        let standing = |(promise, cover): (Promise, &Cover)| {
            let awaits_formation = promise != Promise::Repair && !cover.has_many(FaultKind::Join);
            (promise, Standing { cover: cover.clone(), awaits_formation, lapses: Vec::new() })
        };
        Self {
            unrepaired: Vec::new(),
            onsets: Onsets::default(),
            promises: held_to.iter().map(standing).collect(),
            recovers_from: made.covers(Promise::Repair).cloned().unwrap_or_default(),
            formed: Time::NEVER,
            lateness: Lateness::new(deadline),
        }
    }

    pub fn note(&mut self, kind: FaultKind, on: Range<Time>) {
        self.log(Logged { kind, on, id: None });
    }

    /// Access links have limits for the whole run, and a message waits this long at most for one.
    pub fn queued(&mut self, longest: Duration) {
        self.note(FaultKind::Bandwidth, Time::ZERO..Time::NEVER);
        self.lateness.queued(longest);
    }

    pub fn paused(&mut self, on: Range<Time>) {
        self.lateness.paused_until(on.end);
        self.note(FaultKind::Pause, on);
    }

    pub fn injected(&mut self, id: FaultId, fault: &Fault, kinds: &[FaultKind], on: Range<Time>) {
        self.lateness.injected(id, fault, on.clone());
        // Jitter that can outlast a request silences a link for as long as a delay would.
        let is_delay_too = kinds == [FaultKind::Jitter] && self.lateness.outlasts_a_request(fault);
        for &kind in kinds.iter().chain(is_delay_too.then_some(&FaultKind::Delay)) {
            self.log(Logged { kind, on: on.clone(), id: Some(id) });
        }
    }

    fn log(&mut self, fault: Logged) {
        self.onsets.add(&fault);
        self.unrepaired.push(fault);
        self.promises.values_mut().for_each(|standing| standing.meet(&self.onsets));
    }

    /// One fault of the links, or else all, ended early.
    pub fn healed(&mut self, which: Option<FaultId>, now: Time) {
        self.lateness.healed(which, now);
        for fault in &mut self.unrepaired {
            if fault.id.is_some_and(|id| which.is_none_or(|which| which == id)) {
                fault.on.end = fault.on.end.min(now);
            }
        }
    }

    /// By `now`, whatever was sent before the returned time has been handled or lost.
    pub fn mail_handled(&self, now: Time) -> Time {
        self.lateness.mail_handled(now)
    }

    /// The faults that a repair would mend now are those that ended before this.
    fn repairable_until(&self, now: Time) -> Time {
        match self.onsets.first_beyond(&self.recovers_from) {
            Some(cause) if cause.at <= now => Time::ZERO,
            _ => self.mail_handled(now),
        }
    }

    /// Whether seeing the checks of repair hold now would change what is promised. To look costs
    /// the view of every peer, so the driver asks this first.
    pub fn awaits_repair(&self, now: Time) -> bool {
        let until = self.repairable_until(now);
        let left = Onsets::of(self.unrepaired.iter().filter(|fault| fault.on.end >= until));
        let is_waiting = |standing: &Standing| {
            let holds = left.first_beyond(&standing.cover).is_none();
            let is_forming = standing.awaits_formation && self.formed == Time::NEVER;
            // A promise through one fault has not lapsed yet, but would at the next.
            let is_used_up = !standing.cover.one.is_empty()
                && left.first_two.len() < self.onsets.first_two.len();
            standing.would_resume(&left, now) || holds && (is_forming || is_used_up)
        };
        self.promises.values().any(is_waiting)
    }

    /// The checks of repair hold now.
    pub fn saw_repair(&mut self, now: Time) {
        self.formed = self.formed.min(now);
        let until = self.repairable_until(now);
        self.unrepaired.retain(|fault| fault.on.end >= until);
        self.onsets = Onsets::of(&self.unrepaired);
        for standing in self.promises.values_mut() {
            if standing.would_resume(&self.onsets, now) {
                standing.open_lapse().expect("it would resume").end = now;
            }
            // A lapse that was noted ahead is worked out anew from the faults that are left.
            standing.lapses.pop_if(|lapse| lapse.cause.at > now);
            standing.meet(&self.onsets);
        }
    }

    /// Whether some promise has yet to begin, because the overlay has not been seen to have formed.
    pub fn awaits_formation(&self) -> bool {
        self.formed == Time::NEVER
            && self.promises.values().any(|standing| standing.awaits_formation)
    }

    pub fn is_made(&self, promise: Promise) -> bool {
        self.promises.contains_key(&promise)
    }

    /// Whether a promise holds now, and some fault could make it lapse.
    pub fn may_lapse(&self, promise: Promise, now: Time) -> bool {
        self.held_since(promise, now).is_some() && !self.promises[&promise].cover.is_total()
    }

    /// If a promise holds at a time, since when it has done so without a break.
    pub fn held_since(&self, promise: Promise, at: Time) -> Option<Time> {
        let Standing { awaits_formation, lapses, .. } = self.promises.get(&promise)?;
        let begun = &lapses[..lapses.partition_point(|lapse| lapse.cause.at <= at)];
        let formed = if *awaits_formation { self.formed } else { Time::ZERO };
        let since = begun.last().map_or(formed, |last| last.end.max(formed));
        (since <= at).then_some(since)
    }

    /// Whether a promise held from the start of a span to its end.
    pub fn held(&self, promise: Promise, span: Range<Time>) -> bool {
        self.held_since(promise, span.end).is_some_and(|since| since <= span.start)
    }

    /// When a promise did not hold, in words.
    pub fn describe_lapses(&self, promise: Promise) -> Option<String> {
        let Standing { awaits_formation, lapses, .. } = self.promises.get(&promise)?;
        let Some((Lapse { cause: Onset { at, kind }, end }, later)) = lapses.split_first() else {
            return awaits_formation.then(|| match self.formed {
                Time::NEVER => "not promised, since the overlay never formed".to_owned(),
                formed => format!("not promised until the overlay had formed, at {formed}"),
            });
        };
        let mut words = format!("not promised from the {kind} at {at}");
        if *end < Time::NEVER {
            words += &format!(" until the repair at {end}");
        }
        if !later.is_empty() {
            words += &format!(", nor in {}", counted(later.len(), "later lapse"));
        }
        Some(words)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use FaultKind::{Crash, Join, Leave, Loss, Partition};

    const PROMISE: Promise = Promise::Available;

    fn at(seconds: u64) -> Time {
        Time::ZERO + Duration::from_secs(seconds)
    }

    /// Of a promise under joins, or losses and leaves, or one crash. Mail takes 10 s at most.
    fn exposure(recovers_from: &[FaultKind]) -> Exposure {
        let mut promises = Promises::default();
        promises.make(Promise::Repair, recovers_from);
        promises.make(PROMISE, &[Join]);
        promises.also(PROMISE, &[Loss, Leave]);
        promises.extend(PROMISE, &[Crash]);
        Exposure::new(&promises, &promises, Duration::from_secs(10))
    }

    #[test]
    fn a_promise_lasts_for_as_long_as_any_of_its_covers() {
        let lapses_at = |faults: &[FaultKind]| {
            let mut exposure = exposure(FaultKind::ALL);
            (0..).zip(faults).for_each(|(nth, kind)| exposure.note(*kind, at(nth)..at(nth)));
            (0..9).find(|second| exposure.held_since(PROMISE, at(*second)).is_none())
        };
        let held: [&[FaultKind]; 4] = [&[], &[Join, Join], &[Leave, Loss], &[Crash]];
        assert_eq!(held.map(lapses_at), [None; 4]);
        let ended: [&[FaultKind]; 3] =
            [&[Crash, Crash], &[Join, Join, Crash], &[Loss, Leave, Leave, Join]];
        assert_eq!(ended.map(lapses_at), [Some(1), Some(2), Some(3)]);
    }

    #[test]
    fn a_promise_holds_again_once_its_fault_is_over_its_mail_is_in_and_repair_is_seen() {
        let mut exposure = exposure(FaultKind::ALL);
        exposure.note(Partition, at(20)..at(30));
        for early in [25, 35] {
            assert!(!exposure.awaits_repair(at(early)));
            exposure.saw_repair(at(early));
        }
        assert!(exposure.awaits_repair(at(45)));
        exposure.saw_repair(at(50));
        let since = [10, 20, 49, 60].map(|second| exposure.held_since(PROMISE, at(second)));
        assert_eq!(since, [Some(at(0)), None, None, Some(at(50))]);
        assert!(exposure.held(PROMISE, at(5)..at(19)) && !exposure.held(PROMISE, at(19)..at(60)));
    }

    #[test]
    fn a_promise_through_one_crash_covers_another_after_a_repair() {
        let mut exposure = exposure(FaultKind::ALL);
        exposure.note(Crash, at(20)..at(20));
        assert!(exposure.awaits_repair(at(40)));
        exposure.note(Crash, at(41)..at(41));
        exposure.saw_repair(at(40));
        assert!(exposure.held(PROMISE, at(0)..at(99)));
    }

    #[test]
    fn nothing_is_repaired_that_the_overlay_does_not_promise_to_repair() {
        let mut exposure = exposure(&[Loss]);
        exposure.note(Partition, at(20)..at(30));
        exposure.saw_repair(at(90));
        assert_eq!(exposure.held_since(PROMISE, at(99)), None);
    }
}
