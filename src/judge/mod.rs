//! Judges every request of a run from outside, the same way on every overlay. What it finds is a
//! figure; an overlay's [`Promise`] makes a check of it. No protocol reads anything here.

mod casts;
mod exposure;
mod freshness;
mod ledger;
mod linearizable;
mod lives;
mod registers;
mod service;
mod traffic;

pub use casts::Spread;
pub(crate) use casts::{Cast, Casts, Reach};
pub(crate) use exposure::Exposure;
pub(crate) use freshness::Wrong;
pub(crate) use ledger::{Copies, KeyHash, Ledger};
pub(crate) use lives::Lives;
pub(crate) use registers::{Registers, Step};

pub(crate) use service::Silence;
pub(crate) use traffic::Meter;

use crate::overlay::Promises;
use crate::{Bytes, Check, Clock, Overlay, PeerId, Promise, RequestId, Time};
use service::Service;
use std::time::Duration;
use traffic::TrafficJudge;

pub(crate) const LINEARIZABLE: &str = "linearizable";
pub(crate) const NOTHING_JUDGED: &str = "no key was read or written, so nothing was judged";

/// `Ok` with what was seen, or `Err` with the first thing that is wrong.
type Finding = Result<String, Breach>;

#[derive(Clone)]
struct Breach {
    detail: String,
    evidence: Evidence,
}

impl Breach {
    fn by(requests: impl IntoIterator<Item = RequestId>, detail: String) -> Self {
        let (requests, contradiction) = (requests.into_iter().collect(), Vec::new());
        Self { detail, evidence: Evidence { requests, contradiction } }
    }
}

/// Where to look for the cause of a failed check.
#[derive(Clone, Default)]
pub(crate) struct Evidence {
    pub requests: Vec<RequestId>,
    /// Of a history that is not linearizable.
    pub contradiction: Vec<Step>,
}

/// A value's hash, or none for a delete or "not found".
type Content = Option<u64>;

fn content(value: Option<&Bytes>) -> Content {
    value.map(|value| xxhash_rust::xxh3::xxh3_64(value))
}

/// A request that has ended.
#[derive(Clone, Copy)]
pub(crate) struct Call {
    pub id: RequestId,
    pub peer: PeerId,
    pub start: Time,
    pub end: Time,
}

/// A check, and whether anyone vouched for it under the faults of this run.
#[derive(Clone)]
pub(crate) struct Verdict {
    pub check: Check,
    pub is_promised: bool,
    pub evidence: Evidence,
}

impl Verdict {
    fn new(name: &str, finding: Finding) -> Self {
        let evidence =
            finding.as_ref().err().map(|breach| breach.evidence.clone()).unwrap_or_default();
        Self { evidence, ..Check::new(name, finding.map_err(|breach| breach.detail)).into() }
    }
}

impl From<Check> for Verdict {
    fn from(check: Check) -> Self {
        Self { check, is_promised: true, evidence: Evidence::default() }
    }
}

pub(crate) struct Judge {
    pub ledger: Ledger,
    pub casts: Casts,
    pub lives: Lives,
    pub exposure: Exposure,
    pub service: Service,
    /// Kept only if linearizability is promised or expected, since it grows with the run.
    pub registers: Option<Registers>,
    pub traffic: Option<TrafficJudge>,
    promises: Promises,
    expects_linearizable: bool,
    deadline: Duration,
    clock: Clock,
}

impl Judge {
    pub fn new(overlay: &Overlay, clock: Clock, expects_linearizable: bool) -> Self {
        let (promises, deadline) = (overlay.promises.clone(), overlay.protocol.deadline());
        let is_needed = expects_linearizable || promises.covers(Promise::Linearizable).is_some();
        Self {
            ledger: Ledger::default(),
            casts: Casts::default(),
            lives: Lives::default(),
            exposure: Exposure::default(),
            service: Service::new(overlay.period()),
            registers: is_needed.then(Registers::default),
            traffic: overlay
                .traffic_limit
                .map(|limit| TrafficJudge::new(limit, overlay.period(), deadline)),
            promises,
            expects_linearizable,
            deadline,
            clock,
        }
    }

    /// The first peer that a cast which ended well has missed, though it was due.
    pub fn missed(&self, cast: &Cast) -> Option<PeerId> {
        cast.missed(&self.lives, self.deadline)
    }

    /// A check that every run makes, under the promise that it tests.
    pub fn under(&self, promise: Promise, verdict: Verdict) -> Verdict {
        Verdict { is_promised: self.is_promised(promise), ..verdict }
    }

    /// Under the faults so far.
    pub fn is_promised(&self, promise: Promise) -> bool {
        self.promises
            .covers(promise)
            .is_some_and(|cover| self.exposure.first_beyond(cover).is_none())
    }

    /// The checks on all requests so far, which must hold at every moment, settled or not.
    pub fn verdicts(&self, now: Time) -> Vec<Verdict> {
        let standing = |promise, name, finding: Option<Finding>| {
            finding.map(|finding| self.under(promise, Verdict::new(name, finding)))
        };
        let all = [
            self.ledger.genuine().map(|finding| Verdict::new("reads", finding)),
            standing(Promise::Durability, "nothing lost", self.ledger.durable()),
            standing(Promise::ExactlyOnce, "exactly once", self.casts.exactly_once(&self.lives)),
            self.promised(Promise::FreshReads, "fresh reads", |until| self.ledger.fresh(until)),
            self.promised(Promise::CompleteCasts, "complete casts", |until| {
                self.casts.complete(&self.lives, self.deadline, until.min(now))
            }),
            self.promised(Promise::TimeToLive, "time to live", |until| self.casts.bounded(until)),
            self.promised(Promise::BoundedTraffic, "traffic", |until| {
                self.traffic.as_ref()?.bounded(until)
            }),
            self.promised(Promise::Available, "served", |until| {
                self.service.served(until).filter(|_| self.clock == Clock::Virtual)
            }),
            self.promised(Promise::NoLoneWrites, "lone writes", |until| {
                self.service.no_lone_writes(until).filter(|_| self.clock == Clock::Virtual)
            }),
            self.linearizable(),
        ];
        all.into_iter().flatten().collect()
    }

    fn linearizable(&self) -> Option<Verdict> {
        let registers = self.registers.as_ref()?;
        if self.expects_linearizable {
            let nothing = || Err(Breach::by([], NOTHING_JUDGED.to_owned()));
            let finding = registers.judge(Time::NEVER).unwrap_or_else(nothing);
            return Some(Verdict::new(LINEARIZABLE, finding));
        }
        self.promised(Promise::Linearizable, LINEARIZABLE, |until| registers.judge(until))
    }

    /// A promise is judged up to the first fault that it does not cover, and its check says so.
    fn promised(
        &self,
        promise: Promise,
        name: &str,
        judge: impl FnOnce(Time) -> Option<Finding>,
    ) -> Option<Verdict> {
        let limit = self.exposure.first_beyond(self.promises.covers(promise)?);
        let finding = judge(limit.map_or(Time::NEVER, |(at, _)| at))?.map(|fine| match limit {
            Some((at, kind)) => format!("{fine}; promised only until the {kind} at {at}"),
            None => fine,
        });
        Some(Verdict::new(name, finding))
    }
}
