//! Judges every request of a run from outside, the same way on every overlay. What it finds is a
//! figure; an overlay's [`Promise`] makes a check of it. No protocol reads anything here.
//!
//! Every check works alike. The [`Exposure`] says whether its promise held for a request, a key or
//! a cast, and a [`Tally`] counts that one as judged or not, and keeps the first breach.

mod casts;
mod exposure;
mod freshness;
mod invariants;
mod lateness;
mod ledger;
mod linearizable;
mod lives;
mod registers;
mod service;
mod tally;
mod traffic;

pub use casts::Spread;
pub(crate) use casts::{Cast, Casts, Reach};
pub(crate) use exposure::Exposure;
pub(crate) use freshness::Wrong;
pub(crate) use ledger::{Copies, KeyHash, Ledger, WriteFailure};
pub(crate) use lives::Lives;
pub(crate) use registers::{Registers, Step};
pub(crate) use service::Silence;
pub(crate) use tally::{Coverage, Evidence, Moment, NOT_JUDGED, Verdict};
pub(crate) use traffic::{Meter, STRETCH_HEARTBEATS};

use crate::error::excerpt;
use crate::words::counted;
use crate::{Bytes, Check, Clock, FaultKind, Op, Overlay, PeerId, Promise, RequestError};
use crate::{RequestId, Time};
use invariants::Invariants;
use service::Service;
use std::sync::Arc;
use std::time::Duration;
use tally::{Breach, Tally};
use traffic::TrafficJudge;

pub(crate) const LINEARIZABLE: &str = "linearizable";
pub(crate) const NOTHING_JUDGED: &str = "no key was read or written, so nothing was judged";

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

/// What a run is held to, beyond what its overlay promises.
#[derive(Clone, Copy)]
pub(crate) struct Demands {
    /// Repair, durability and delivery exactly once, under every fault. Only the hunt goes without.
    pub basics: bool,
    /// Linearizability under every fault, because the scenario expects it.
    pub linearizable: bool,
}

impl Default for Demands {
    fn default() -> Self {
        Self { basics: true, linearizable: false }
    }
}

pub(crate) struct Judge {
    pub ledger: Ledger,
    pub casts: Casts,
    pub lives: Lives,
    pub exposure: Exposure,
    pub service: Service,
    pub invariants: Invariants,
    /// Kept only if linearizability is promised or expected, since it grows with the run.
    pub registers: Option<Registers>,
    pub traffic: Option<TrafficJudge>,
    fresh_reads: Tally,
    final_reads: Tally,
    demands: Demands,
    /// The kinds of request that the overlay has declared.
    served: Vec<Op>,
    deadline: Duration,
    clock: Clock,
}

impl Judge {
    pub fn new(overlay: &Overlay, clock: Clock, demands: Demands) -> Self {
        let (mut held_to, deadline) = (overlay.promises.clone(), overlay.protocol.deadline());
        if demands.basics {
            held_to = held_to.with_basics();
        }
        if demands.linearizable {
            held_to.make(Promise::Linearizable, FaultKind::ALL);
        }
        let exposure = Exposure::new(&held_to, &overlay.promises, deadline);
        Self {
            ledger: Ledger::default(),
            casts: Casts::default(),
            lives: Lives::default(),
            invariants: Invariants::new(overlay),
            service: Service::new(overlay.period(), clock),
            registers: exposure.is_made(Promise::Linearizable).then(Registers::default),
            traffic: overlay
                .traffic_limit
                .map(|limit| TrafficJudge::new(limit, overlay.period(), deadline)),
            exposure,
            fresh_reads: Tally::default(),
            final_reads: Tally::default(),
            demands,
            served: overlay.served.clone().unwrap_or_default(),
            deadline,
            clock,
        }
    }

    /// The first peer that a cast which ended well has missed, though it was due.
    pub fn missed(&self, cast: &Cast) -> Option<PeerId> {
        cast.missed(&self.lives, self.deadline)
    }

    /// Judges a get that was answered.
    pub fn read(&mut self, get: Call, key: &Arc<str>, value: Option<&Bytes>) -> Option<Wrong> {
        let wrong = self.ledger.read(get, key, value);
        let is_judged = self.is_read_judged(Promise::FreshReads, get, key);
        self.fresh_reads.add(is_judged, || Some(wrong?.breach(get, key)));
        if self.registers.is_some() {
            let is_judged = self.is_read_judged(Promise::Linearizable, get, key);
            if let Some(registers) = &mut self.registers {
                registers.read(get, key, value, is_judged);
            }
        }
        wrong
    }

    /// A lapse may have lost a key's value for good, so the key is excused until its next write.
    fn is_read_judged(&self, promise: Promise, get: Call, key: &str) -> bool {
        let since = self.exposure.held_since(promise, get.end);
        since.is_some_and(|since| self.ledger.is_renewed(key, since..get.start))
    }

    /// Takes note of a read after settling. One that fails shows no loss, but that the overlay
    /// does not serve, which is a check of its own.
    pub fn final_read(
        &mut self,
        get: Call,
        key: &Arc<str>,
        outcome: Result<Option<&Bytes>, &RequestError>,
    ) {
        let is_judged = self.exposure.held(Promise::Repair, get.start..get.end)
            && self.is_read_judged(Promise::Durability, get, key);
        self.final_reads.add(is_judged, || {
            let detail = format!("`{}` could not be read: {}", excerpt(key), outcome.err()?);
            Some(Breach::by([get.id], detail))
        });
        if let Ok(value) = outcome {
            self.ledger.final_read(get.id, key, value);
        }
    }

    /// A key that is out of reach, or that no peer is left to read.
    pub fn final_read_not_made(&mut self) {
        self.final_reads.add(false, || None);
    }

    /// A check of the overlay's shape, for which `peers` were looked at.
    pub fn repair_verdict(&self, check: Check, peers: Coverage, now: Time) -> Verdict {
        let gap = match self.exposure.held_since(Promise::Repair, now) {
            None => self.exposure.describe_lapses(Promise::Repair),
            Some(_) if peers.judged == 0 => Some("no peer is in the overlay".to_owned()),
            Some(_) => return Verdict::new(check, peers),
        };
        let unjudged = Tally { coverage: Coverage { judged: 0, ..peers }, breach: None };
        unjudged.verdict(&check.name, "", gap)
    }

    /// The checks on all requests so far, which must hold at every moment, settled or not.
    pub fn verdicts(&self, now: Time) -> Vec<Verdict> {
        let mut all = Vec::from_iter(self.invariants.verdicts());
        all.extend(self.key_verdicts(now));
        all.extend(self.cast_verdicts(now));
        if let Some(traffic) = &self.traffic {
            let fine = traffic.describe_worst();
            all.extend(self.promised(Promise::BoundedTraffic, "traffic", &traffic.tally, &fine));
        }
        let Service { requests, writes, .. } = &self.service;
        let of_service = [
            (Promise::Available, "served", requests, "no request timed out or ended incomplete"),
            (
                Promise::NoLoneWrites,
                "lone writes",
                writes,
                "no peer that was cut off acknowledged a write",
            ),
        ];
        for (promise, name, tally, fine) in of_service {
            all.extend(if self.clock == Clock::Virtual {
                self.promised(promise, name, tally, fine)
            } else {
                let gap = "the real clock measures the machine too".to_owned();
                self.exposure.is_made(promise).then(|| tally.verdict(name, fine, Some(gap)))
            });
        }
        all.extend(self.linearizable());
        all
    }

    fn key_verdicts(&self, now: Time) -> Vec<Verdict> {
        let mut all = Vec::new();
        let genuine = &self.ledger.genuine;
        if self.served.contains(&Op::Put) || !self.ledger.is_empty() || genuine.coverage.of > 0 {
            let fine = format!(
                "{} read, and none that nobody wrote",
                counted(genuine.coverage.of as usize, "value")
            );
            all.push(genuine.verdict("reads", &fine, None));
            let durable = self.ledger.durable(self.exposure.held_since(Promise::Durability, now));
            let gap = (self.ledger.describe_excused())
                .or_else(|| self.exposure.describe_lapses(Promise::Durability))
                .unwrap_or_else(|| {
                    "a key is judged once a final read or a look at all copies has sought it"
                        .to_owned()
                });
            let fine =
                format!("{} kept", counted(durable.coverage.judged as usize, "acknowledged key"));
            all.push(durable.verdict("nothing lost", &fine, Some(gap)));
        }
        if self.final_reads.coverage.of > 0 {
            let gap = [Promise::Repair, Promise::Durability]
                .into_iter()
                .find_map(|promise| self.exposure.describe_lapses(promise))
                .unwrap_or_else(|| match self.ledger.out_of_reach.len() {
                    0 => "no peer was left to ask".to_owned(),
                    keys => format!("{} out of reach", counted(keys, "key")),
                });
            let fine = match self.ledger.out_of_reach.is_empty() {
                true => "every key could be read after settling",
                false => "every other key could be read after settling",
            };
            all.push(self.final_reads.verdict("final reads", fine, Some(gap)));
        }
        let fine = "no get was stale or missing";
        all.extend(self.promised(Promise::FreshReads, "fresh reads", &self.fresh_reads, fine));
        all
    }

    fn cast_verdicts(&self, now: Time) -> Vec<Verdict> {
        let Self { casts, lives, exposure, deadline, .. } = self;
        let once = casts.exactly_once(lives, exposure);
        let has_casts = once.coverage.of > 0 || self.served.iter().any(|op| op.is_cast());
        let all = [
            self.promised(
                Promise::ExactlyOnce,
                "exactly once",
                &once,
                "no cast was delivered twice or astray",
            )
            .filter(|_| has_casts),
            self.promised(
                Promise::CompleteCasts,
                "complete casts",
                &casts.complete(lives, exposure, *deadline, now),
                "casts that ended well reached every peer that was due",
            ),
            self.promised(
                Promise::TimeToLive,
                "time to live",
                &casts.bounded(exposure),
                "no search went too far",
            ),
        ];
        all.into_iter().flatten().collect()
    }

    fn linearizable(&self) -> Option<Verdict> {
        let mut tally = self.registers.as_ref()?.judge(&self.exposure);
        if self.demands.linearizable && tally.coverage.judged == 0 {
            tally.breach = Some(Breach::by([], NOTHING_JUDGED.to_owned()));
        }
        self.promised(
            Promise::Linearizable,
            LINEARIZABLE,
            &tally,
            "each key's requests fit one order",
        )
    }

    /// The check of a promise, if it is made at all.
    fn promised(&self, promise: Promise, name: &str, tally: &Tally, fine: &str) -> Option<Verdict> {
        let gap = self.exposure.describe_lapses(promise);
        self.exposure.is_made(promise).then(|| tally.verdict(name, fine, gap))
    }
}
