//! Tuned mode's cache of owners: the views of the layer-0 clusters that answered earlier gets.
//!
//! A view names the holder of every key in its range, so it also serves keys never asked for. A
//! stale one does no harm beyond a delay: whoever gets the packet routes it on.

use crate::Time;
use crate::overlays::nice::range::{GlobalId, Range};
use crate::overlays::nice::view::SharedView;
use nicecube_actors::engine::prefetch;
use std::time::Duration;

const MOST_CLUSTERS: usize = 256;
const PARTS: usize = 32;

pub(super) struct Entry {
    /// The view's, kept here so that a search need not follow the pointer.
    range: Range,
    pub view: SharedView,
    pub learned: Time,
    /// The time of the get that it came with.
    pub took: Duration,
}

/// In order of range, and without overlaps.
#[derive(Default)]
pub(super) struct Cache {
    entries: Vec<Entry>,
    /// For each equal part of the key space, how many entries end before it, up to 255. A search
    /// then waits for memory once, where a binary one would at each step.
    before_part: [u8; PARTS],
}

impl Cache {
    pub fn known_peers(&self) -> impl Iterator<Item = crate::Address> + '_ {
        self.entries.iter().flat_map(|entry| entry.view.addresses())
    }

    pub fn over(&self, id: GlobalId) -> Option<&Entry> {
        self.entries.get(self.ending_before(id.0)).filter(|entry| entry.range.contains(id))
    }

    /// Replaces whatever the view overlaps, and when full the oldest entry.
    pub fn learn(&mut self, view: SharedView, now: Time, took: Duration) {
        let (from, high) = (self.ending_before(view.range.low), view.range.high);
        if let Some(old) = self.entries.get_mut(from).filter(|old| old.range == view.range) {
            return *old = Entry { range: view.range, view, learned: now, took };
        }
        let overlapped = self.entries[from..].iter().take_while(|old| old.range.low <= high);
        let replaced = from..from + overlapped.count();
        self.entries.splice(replaced, [Entry { range: view.range, view, learned: now, took }]);
        if self.entries.len() > MOST_CLUSTERS
            && let Some(oldest) = (0..self.entries.len()).min_by_key(|at| self.entries[*at].learned)
        {
            self.entries.remove(oldest);
        }
        self.index();
    }

    /// A holder learned of at that time was silent, which casts doubt on all that is as old. So
    /// entries last long in a quiet network and briefly under churn, with no lifetime to tune.
    pub fn invalidate_up_to(&mut self, learned: Time) {
        self.entries.retain(|entry| entry.learned > learned);
        self.index();
    }

    /// Starts to fetch the entries around an ID.
    pub fn prefetch(&self, id: GlobalId) {
        let guess = self.guess(id.0);
        prefetch(&self.entries[guess.saturating_sub(1)..(guess + 2).min(self.entries.len())]);
    }

    fn index(&mut self) {
        let mut ends = self.entries.iter().map(|entry| part_of(entry.range.high)).peekable();
        let mut count = 0u8;
        for (part, before) in self.before_part.iter_mut().enumerate() {
            while ends.next_if(|end| *end < part).is_some() {
                count = count.saturating_add(1);
            }
            *before = count;
        }
    }

    /// How many entries would end before an ID if those of its part were evenly spread.
    fn guess(&self, id: u64) -> usize {
        let first = usize::from(self.before_part[part_of(id)]);
        let next =
            self.before_part.get(part_of(id) + 1).map_or(self.entries.len(), |it| usize::from(*it));
        let way_through = usize::from((id << PARTS.ilog2()).to_be_bytes()[0]);
        first + (next - first) * way_through / 256
    }

    fn ending_before(&self, id: u64) -> usize {
        let (mut count, ends_before) = (self.guess(id), |entry: &Entry| entry.range.high < id);
        // Counting round the guess has no branch to mispredict, and seldom leaves a step to take.
        if let Some(around) =
            self.entries.get(count.wrapping_sub(1)..).and_then(<[_]>::first_chunk::<3>)
        {
            count = count - 1
                + around.iter().map(|entry| usize::from(ends_before(entry))).sum::<usize>();
        }
        while count > 0 && !ends_before(&self.entries[count - 1]) {
            count -= 1;
        }
        while self.entries.get(count).is_some_and(ends_before) {
            count += 1;
        }
        count
    }
}

fn part_of(id: u64) -> usize {
    (id >> (u64::BITS - PARTS.ilog2())) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Address;
    use crate::overlays::nice::range::LocalId;
    use crate::overlays::nice::view::{ClusterId, Member, Stamp, View};
    use proptest::prelude::*;

    fn second(count: usize) -> Time {
        Time::ZERO + Duration::from_secs(count as u64)
    }

    fn cache_of(ranges: impl IntoIterator<Item = Range>) -> Cache {
        let (mut cache, by) = (Cache::default(), Address::RENDEZVOUS);
        for (nth, range) in ranges.into_iter().enumerate() {
            let (stamp, founder) = (Stamp { at: Time::ZERO, by }, Member::plain(by, LocalId(0)));
            let view = View { range, ..View::founded(0, ClusterId(0), stamp, founder) };
            cache.learn(SharedView::new(view), second(nth), Duration::ZERO);
        }
        cache
    }

    #[test]
    fn the_oldest_entries_go_first_when_it_is_full_or_a_holder_is_silent() {
        let mut cache = cache_of((0..1000).map(|id| Range::new(id, id)));
        let first = |cache: &Cache| (0..1000).find(|id| cache.over(GlobalId(*id)).is_some());
        assert_eq!(first(&cache), Some(1000 - MOST_CLUSTERS as u64));
        cache.invalidate_up_to(second(900));
        assert_eq!((first(&cache), cache.known_peers().count()), (Some(901), 99));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_view_lasts_until_a_later_one_overlaps_it(spans in prop::collection::vec((0..100u64, 0..20u64), 0..30)) {
            let ranges: Vec<_> = spans.iter().map(|(low, more)| Range::new(low << 57, ((low + more + 1) << 57) - 1)).collect();
            let cache = cache_of(ranges.clone());
            let lasts = |at: &usize| ranges[at + 1..].iter().all(|later| later.high < ranges[*at].low || ranges[*at].high < later.low);
            for id in (0..120).map(|id| GlobalId(id << 57)) {
                let expected = (0..ranges.len()).filter(lasts).find(|at| ranges[*at].contains(id));
                prop_assert_eq!(cache.over(id).map(|entry| entry.learned), expected.map(second));
            }
        }
    }
}
