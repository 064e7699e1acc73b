//! Tuned mode's cache of owners: the views of the layer-0 clusters that answered earlier gets.
//!
//! A view names the holder of every key in its range, so it also serves keys never asked for. A
//! stale one does no harm beyond a delay: whoever gets the parcel routes it on.

use crate::Time;
use crate::nice::range::{GlobalId, Range};
use crate::nice::view::Shared;

const MOST_CLUSTERS: usize = 256;

pub(super) struct Entry {
    /// The view's own range, kept beside the others so that a search touches no view.
    range: Range,
    pub view: Shared,
    pub learned: Time,
}

/// In order of range, and without overlaps.
#[derive(Default)]
pub(super) struct Cache(Vec<Entry>);

impl Cache {
    pub fn known_peers(&self) -> usize {
        self.0.iter().map(|entry| entry.view.members.len()).sum()
    }

    pub fn over(&self, id: GlobalId) -> Option<&Entry> {
        let first = self.0.partition_point(|entry| entry.range.high < id.0);
        self.0.get(first).filter(|entry| entry.range.contains(id))
    }

    /// Replaces whatever the view overlaps, and when full the oldest entry.
    pub fn learn(&mut self, view: Shared, now: Time) {
        let range = view.range;
        let from = self.0.partition_point(|entry| entry.range.high < range.low);
        let to = self.0.partition_point(|entry| entry.range.low <= range.high);
        self.0.splice(from..to, [Entry { range, view, learned: now }]);
        if self.0.len() > MOST_CLUSTERS
            && let Some(oldest) = (0..self.0.len()).min_by_key(|at| self.0[*at].learned)
        {
            self.0.remove(oldest);
        }
    }

    /// A holder learned of at that time was silent, which casts doubt on all that is as old. So
    /// entries last long in a quiet network and briefly under churn, with no lifetime to tune.
    pub fn distrust(&mut self, learned: Time) {
        self.0.retain(|entry| entry.learned > learned);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Address;
    use crate::nice::range::LocalId;
    use crate::nice::view::{ClusterId, Member, Stamp, View};
    use proptest::prelude::*;
    use std::time::Duration;

    fn second(count: usize) -> Time {
        Time::ZERO + Duration::from_secs(count as u64)
    }

    fn cache_of(ranges: impl IntoIterator<Item = Range>) -> Cache {
        let (mut cache, by) = (Cache::default(), Address::RENDEZVOUS);
        for (nth, range) in ranges.into_iter().enumerate() {
            let (stamp, founder) = (Stamp { at: Time::ZERO, by }, Member::plain(by, LocalId(0)));
            let view = View { range, ..View::founded(0, ClusterId(0), stamp, founder) };
            cache.learn(Shared::new(view), second(nth));
        }
        cache
    }

    #[test]
    fn the_oldest_entries_go_first_when_it_is_full_or_a_holder_is_silent() {
        let mut cache = cache_of((0..1000).map(|id| Range::new(id, id)));
        let first = |cache: &Cache| (0..1000).find(|id| cache.over(GlobalId(*id)).is_some());
        assert_eq!(first(&cache), Some(1000 - MOST_CLUSTERS as u64));
        cache.distrust(second(900));
        assert_eq!((first(&cache), cache.known_peers()), (Some(901), 99));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_view_lasts_until_a_later_one_overlaps_it(spans in prop::collection::vec((0..100u64, 0..20u64), 0..30)) {
            let ranges: Vec<_> = spans.iter().map(|(low, more)| Range::new(*low, low + more)).collect();
            let cache = cache_of(ranges.clone());
            let lasts = |at: &usize| ranges[at + 1..].iter().all(|later| later.high < ranges[*at].low || ranges[*at].high < later.low);
            for id in (0..120).map(GlobalId) {
                let expected = (0..ranges.len()).filter(lasts).find(|at| ranges[*at].contains(id));
                prop_assert_eq!(cache.over(id).map(|entry| entry.learned), expected.map(second));
            }
        }
    }
}
