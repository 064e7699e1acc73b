//! What an overlay promises, and under which faults.

use crate::FaultKind;
use std::collections::{BTreeMap, BTreeSet};

/// Something that an overlay can promise, with [`Overlay::promise`](crate::Overlay::promise).
///
/// The first three are checked in every run, and are promised under every fault until an overlay
/// says otherwise; the hunt reports them only where they are promised. The rest are checks only
/// on an overlay that promises them, up to the first fault that the promise does not cover.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Promise {
    /// Once faults stop, every peer joins and [`Protocol::check`](crate::Protocol::check) holds.
    Repair,
    /// `nothing lost`: an acknowledged write is lost only with the crash of its last holder.
    Durability,
    /// `exactly once`: no delivery is repeated or stray, and the final casts reach all.
    ExactlyOnce,
    /// `fresh reads`: no get is stale or missing.
    FreshReads,
    /// `complete casts`: a broadcast or query that ends well reaches every peer that is due it.
    CompleteCasts,
    /// `time to live`: no search is delivered further away than it may go.
    TimeToLive,
    /// `linearizable`: each key behaves as one register.
    Linearizable,
    /// A failed write never undoes one that began after it failed and was acknowledged. This has no
    /// check of its own, and makes `nothing lost` stricter.
    WriteOrder,
    /// `traffic`: the messages stay within [`Overlay::traffic_limit`](crate::Overlay::traffic_limit).
    BoundedTraffic,
}

pub(crate) type FaultKinds = BTreeSet<FaultKind>;

#[derive(Clone)]
pub(crate) struct Promises(BTreeMap<Promise, FaultKinds>);

impl Default for Promises {
    fn default() -> Self {
        let always = [Promise::Repair, Promise::Durability, Promise::ExactlyOnce];
        Self(always.map(|promise| (promise, FaultKind::ALL.iter().copied().collect())).into())
    }
}

impl Promises {
    pub fn make(&mut self, promise: Promise, under: &[FaultKind]) {
        self.0.insert(promise, under.iter().copied().collect());
    }

    /// The faults that a promise covers, if it is made at all.
    pub fn covers(&self, promise: Promise) -> Option<&FaultKinds> {
        self.0.get(&promise)
    }

    /// The distinct sets of faults of those promises that cover only some of these.
    pub fn narrower(&self, than: &[FaultKind]) -> Vec<Vec<FaultKind>> {
        let covered = |kinds: &FaultKinds| {
            Vec::from_iter(than.iter().copied().filter(|kind| kinds.contains(kind)))
        };
        let partial = self.0.values().map(covered).filter(|kinds| kinds.len() < than.len());
        BTreeSet::from_iter(partial).into_iter().collect()
    }
}
