//! What an overlay promises, and under which faults.

use crate::FaultKind;
use std::collections::{BTreeMap, BTreeSet};

/// Something that an overlay can promise, with [`Overlay::promise`](crate::Overlay::promise).
///
/// A promise lapses at a fault that it does not cover, and holds again once that fault is over and
/// the overlay has been repaired. Its check judges what happens while it holds.
///
/// The first three are promised under every fault until an overlay says otherwise. Only the hunt
/// takes its word for that: any other run is held to them under every fault.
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
    /// `served`: no request but a search times out or ends incomplete. It is judged only by the
    /// virtual clock, since a real one measures the machine too.
    Available,
    /// `lone writes`: a peer that has heard nothing for four heartbeats, while others run,
    /// acknowledges no write.
    NoLoneWrites,
}

pub(crate) type FaultKinds = BTreeSet<FaultKind>;

/// The faults under which a promise holds, counted from the last repair.
#[derive(Clone, Default)]
pub(crate) struct Cover {
    /// Any number of faults, all from one of these sets.
    pub any: Vec<FaultKinds>,
    /// Or a single fault of one of these kinds.
    pub one: FaultKinds,
}

impl Cover {
    pub fn has_many(&self, kind: FaultKind) -> bool {
        self.any.iter().any(|kinds| kinds.contains(&kind))
    }

    pub fn is_total(&self) -> bool {
        self.any.iter().any(|kinds| kinds.len() == FaultKind::ALL.len())
    }
}

/// The faults of a scenario that stays within some promise.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Mildness {
    Only(Vec<FaultKind>),
    One(FaultKind),
}

#[derive(Clone)]
pub(crate) struct Promises(BTreeMap<Promise, Cover>);

impl Default for Promises {
    fn default() -> Self {
        Self(BTreeMap::new()).with_basics()
    }
}

fn with_implied(kinds: &[FaultKind]) -> FaultKinds {
    let implied = kinds.iter().filter_map(|kind| match kind {
        FaultKind::Partition => Some(FaultKind::Bridge),
        FaultKind::Restart => Some(FaultKind::Reboot),
        _ => None,
    });
    kinds.iter().copied().chain(implied).collect()
}

impl Promises {
    /// With repair, durability and delivery exactly once under every fault.
    pub fn with_basics(mut self) -> Self {
        for basic in [Promise::Repair, Promise::Durability, Promise::ExactlyOnce] {
            self.make(basic, FaultKind::ALL);
        }
        self
    }

    pub fn iter(&self) -> impl Iterator<Item = (Promise, &Cover)> {
        self.0.iter().map(|(promise, cover)| (*promise, cover))
    }

    pub fn make(&mut self, promise: Promise, under: &[FaultKind]) {
        self.0.insert(promise, Cover { any: vec![with_implied(under)], one: FaultKinds::new() });
    }

    pub fn also(&mut self, promise: Promise, under: &[FaultKind]) {
        self.0.entry(promise).or_default().any.push(with_implied(under));
    }

    pub fn extend(&mut self, promise: Promise, through_one: &[FaultKind]) {
        self.0.entry(promise).or_default().one = with_implied(through_one);
    }

    /// The faults that a promise covers, if it is made at all.
    pub fn covers(&self, promise: Promise) -> Option<&Cover> {
        self.0.get(&promise)
    }

    /// The distinct ways to stay within those promises that cover only some of these faults.
    pub fn narrower(&self, than: &FaultKinds) -> Vec<Mildness> {
        let (mut all, mut with_bridge) = (BTreeSet::new(), than.clone());
        // A promise through one bridge is tried wherever partitions may be drawn.
        with_bridge.extend(than.contains(&FaultKind::Partition).then_some(FaultKind::Bridge));
        let is_partial = |cover: &&Cover| !cover.any.iter().any(|kinds| kinds.is_superset(than));
        for Cover { any, one } in self.0.values().filter(is_partial) {
            all.extend(one.intersection(&with_bridge).copied().map(Mildness::One));
            all.extend(
                any.iter().map(|kinds| Mildness::Only(kinds.intersection(than).copied().collect())),
            );
        }
        all.into_iter().collect()
    }
}
