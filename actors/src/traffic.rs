//! Counts of what the network carried.

use crate::Fate;
use crate::access::LinkUse;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Counters by name, cheap enough to bump for every message.
#[derive(Clone, Debug, Default)]
pub struct Tally(Vec<(&'static str, u64)>);

impl Tally {
    #[inline]
    pub(crate) fn add(&mut self, name: &'static str, times: u64) {
        // Comparing pointers is enough: equal names at two addresses are summed by `to_map`.
        match self.0.iter().position(|(known, _)| std::ptr::eq(*known, name)) {
            Some(found) => {
                self.0[found].1 += times;
                // A busy name moves up, but two that are as busy do not keep changing places.
                if found > 0 && self.0[found].1.is_multiple_of(16) {
                    self.0.swap(found, found - 1);
                }
            }
            None => self.0.push((name, times)),
        }
    }

    fn absorb(&mut self, other: &Self) {
        other.0.iter().for_each(|(name, times)| self.add(name, *times));
    }

    /// The counters in no fixed order. A name may come more than once.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.0.iter().copied()
    }

    /// The counters in order of name.
    pub fn to_map(&self) -> BTreeMap<String, u64> {
        let mut map = BTreeMap::new();
        for (name, times) in &self.0 {
            *map.entry((*name).to_owned()).or_default() += times;
        }
        map
    }
}

/// Messages that did not arrive, by cause.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dropped {
    /// Lost at random or on a cut link.
    pub loss: u64,
    /// Stopped by a partition.
    pub partition: u64,
    /// Sent to a peer that had gone or restarted.
    pub dead: u64,
    /// Shed by a thread that was behind, or a paused peer or a held link that was full.
    pub overload: u64,
    /// Turned away by the full queue of an access link.
    #[serde(default)]
    pub queue: u64,
}

impl Dropped {
    #[inline]
    pub(crate) fn add(&mut self, fate: Fate) {
        match fate {
            Fate::Loss => self.loss += 1,
            Fate::Partition => self.partition += 1,
            Fate::Dead => self.dead += 1,
            Fate::Overload => self.overload += 1,
            Fate::Queue => self.queue += 1,
            Fate::Delivered | Fate::UnderWay => {}
        }
    }
}

/// One message, in the fixed-point units in which fragments are summed.
const WHOLE: u64 = 1 << 20;

/// Totals since the start of the run.
#[derive(Clone, Debug, Default)]
#[expect(missing_docs)]
pub struct Traffic {
    pub sent: u64,
    /// The part of `sent` that is owed to splitting, in units of [`WHOLE`].
    pub(crate) fragment_surplus: u64,
    pub delivered: u64,
    pub duplicated: u64,
    pub bytes: u64,
    /// The part of `bytes` that served no request.
    pub upkeep_bytes: u64,
    pub dropped: Dropped,
    pub uplinks: LinkUse,
    pub downlinks: LinkUse,
    pub by_kind: Tally,
    /// The protocols' own counters.
    pub counts: Tally,
    /// A sum of hashes, so that the order in which threads add to it does not matter.
    pub digest: u64,
    /// The longest that an input has waited for its thread. By the virtual clock none waits.
    pub longest_lag: std::time::Duration,
}

impl Traffic {
    /// Takes note of a sent message that is one of so many fragments.
    #[inline]
    pub(crate) fn count_fragment(&mut self, fragments: u32) {
        if fragments > 1 {
            self.fragment_surplus += WHOLE - WHOLE / u64::from(fragments);
        }
    }

    /// The messages that were sent, where all the fragments of one count as one.
    pub fn sent_whole(&self) -> u64 {
        self.sent - self.fragment_surplus / WHOLE
    }
    /// The messages that have been neither delivered nor dropped.
    pub fn under_way(&self) -> u64 {
        let Dropped { loss, partition, dead, overload, queue } = self.dropped;
        let ended = self.delivered + loss + partition + dead + overload + queue;
        (self.sent + self.duplicated).saturating_sub(ended)
    }

    pub(crate) fn absorb(&mut self, other: &Self) {
        self.sent += other.sent;
        self.fragment_surplus += other.fragment_surplus;
        self.delivered += other.delivered;
        self.duplicated += other.duplicated;
        self.bytes += other.bytes;
        self.upkeep_bytes += other.upkeep_bytes;
        self.dropped.loss += other.dropped.loss;
        self.dropped.partition += other.dropped.partition;
        self.dropped.dead += other.dropped.dead;
        self.dropped.overload += other.dropped.overload;
        self.dropped.queue += other.dropped.queue;
        self.uplinks.absorb(other.uplinks);
        self.downlinks.absorb(other.downlinks);
        self.by_kind.absorb(&other.by_kind);
        self.counts.absorb(&other.counts);
        self.digest = self.digest.wrapping_add(other.digest);
        self.longest_lag = self.longest_lag.max(other.longest_lag);
    }
}
