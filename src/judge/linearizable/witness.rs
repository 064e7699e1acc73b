//! Cuts a contradiction down to a few operations.
//!
//! A subset of a history can fail just for lack of a write that one of its reads saw. So a subset is
//! judged together with every such write, as one that may take effect or not. If it still fails, so
//! does the history, with any or all of the other operations put back.

use super::search::{self, Budget, Outcome};
use super::{Access, Call, Value};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// How many operations around a dead end to try, before the whole history.
const NEIGHBOURHOODS: [usize; 4] = [8, 32, 128, 512];

/// A small subset can afford a wider search than the whole history had: this, divided by its size.
const SUBSET_EFFORT: usize = 1 << 14;

pub(super) struct Evidence<'a> {
    calls: &'a [Call],
    /// Each value's writes, in order of start.
    writes: BTreeMap<Value, Vec<usize>>,
    width: usize,
}

/// A read, and the times between which the write that it saw was under way.
struct Sighting {
    value: Value,
    /// The latest start of an operation that precedes the read and is not a read of the same value.
    since: u64,
    until: u64,
}

impl<'a> Evidence<'a> {
    pub fn new(calls: &'a [Call], width: usize) -> Self {
        let mut writes = BTreeMap::<_, Vec<_>>::new();
        for (index, call) in calls.iter().enumerate().filter(|(_, call)| call.access.is_write()) {
            writes.entry(call.access.value()).or_default().push(index);
        }
        writes.values_mut().for_each(|writes| writes.sort_by_key(|&write| calls[write].start));
        Self { calls, writes, width }
    }

    /// Every operation that has to take effect.
    pub fn everything(&self) -> Vec<usize> {
        (0..self.calls.len()).filter(|&index| !self.calls[index].optional).collect()
    }

    /// Operations that end around a time and contradict each other. Proving that is often easy when
    /// following every order of the history up to there is not.
    pub fn contradiction_near(&self, time: u64, budget: &mut Budget) -> Option<Vec<usize>> {
        let mut nearest = self.everything();
        nearest.sort_by_key(|&index| self.calls[index].end.abs_diff(time));
        let mut subsets = NEIGHBOURHOODS.iter().filter_map(|&size| nearest.get(..size));
        subsets.find(|subset| self.refutes(subset, budget)).map(<[_]>::to_vec)
    }

    /// Shrinks a contradiction by ever smaller chunks, for as long as the budget lasts.
    pub fn witness(&self, mut kept: Vec<usize>, budget: &mut Budget) -> Vec<usize> {
        let by_start = |&index: &usize| (self.calls[index].start, index);
        kept.sort_by_key(by_start);
        let mut chunk = kept.len();
        while chunk > 1 {
            chunk = chunk.div_ceil(2);
            let mut from = 0;
            while from < kept.len() && !budget.is_overdrawn() {
                let to = kept.len().min(from + chunk);
                let rest = [&kept[..from], &kept[to..]].concat();
                if self.refutes(&rest, budget) {
                    kept = rest;
                } else {
                    from = to;
                }
            }
        }
        let mut witness = Vec::from_iter(self.with_sources(&kept));
        witness.sort_by_key(by_start);
        witness
    }

    fn refutes(&self, subset: &[usize], budget: &mut Budget) -> bool {
        let members = BTreeSet::from_iter(subset.iter().copied());
        let mut calls = Vec::from_iter(subset.iter().map(|&index| self.calls[index]));
        let left_out = self.possible_sources(subset, budget).into_iter();
        let left_out = left_out.filter(|write| !members.contains(write));
        calls.extend(left_out.map(|write| Call { optional: true, ..self.calls[write] }));
        budget.spend(calls.len() * calls.len().max(1).ilog2() as usize);
        let width = self.width.max(SUBSET_EFFORT / calls.len().max(1));
        matches!(search::run(&calls, width, budget), Outcome::Stuck { exhaustive: true, .. })
    }

    fn writes_of(&self, value: Value) -> &[usize] {
        self.writes.get(&value).map_or(&[], Vec::as_slice)
    }

    /// The reads of a subset, by value and end.
    fn sightings(&self, subset: &[usize]) -> Vec<Sighting> {
        let mut calls = Vec::from_iter(subset.iter().map(|&index| self.calls[index]));
        calls.sort_by_key(|call| call.start);
        let mut to_end = calls.clone();
        to_end.sort_by_key(|call| call.end);
        let mut to_end = to_end.into_iter().peekable();
        // Of the calls that have ended, the two that started last and are not alike.
        let mut latest = Vec::new();
        let mut sightings = Vec::new();
        for read in &calls {
            let Access::Read(value) = read.access else { continue };
            while let Some(ended) = to_end.next_if(|call| call.end < read.start) {
                latest.push(ended);
                latest.sort_by_key(|call| Reverse(call.start));
                latest.dedup_by_key(|call| call.access);
                latest.truncate(2);
            }
            let unlike = latest.iter().find(|call| call.access != read.access);
            let since = unlike.map_or(0, |call| call.start);
            sightings.push(Sighting { value, since, until: read.end });
        }
        sightings.sort_by_key(|sighting| (sighting.value, sighting.until));
        sightings
    }

    /// Every write that a read of the subset may have seen.
    fn possible_sources(&self, subset: &[usize], budget: &mut Budget) -> Vec<usize> {
        let mut sources = Vec::new();
        for reads in self.sightings(subset).chunk_by(|a, b| a.value == b.value) {
            let writes = self.writes_of(reads[0].value);
            budget.spend(writes.len() / 4);
            let mut reads = reads.iter().rev().peekable();
            let mut since = None;
            for &write in writes.iter().rev() {
                let Call { start, end, .. } = self.calls[write];
                while let Some(read) = reads.next_if(|read| start <= read.until) {
                    since = Some(read.since.min(since.unwrap_or(read.since)));
                }
                if since.is_some_and(|since| since <= end) {
                    sources.push(write);
                }
            }
        }
        sources
    }

    /// Adds the writes that a person would look for: one for each read while there are any that it
    /// may have seen, and else the nearest miss. Hundreds of failed deletes may all be possible and
    /// none of them help, so one stands for the rest.
    fn with_sources(&self, subset: &[usize]) -> BTreeSet<usize> {
        let mut shown = BTreeSet::from_iter(subset.iter().copied());
        for reads in self.sightings(subset).chunk_by(|a, b| a.value == b.value) {
            let Sighting { value, until: first_end, .. } = reads[0];
            let writes = self.writes_of(value);
            let mut to_begin = writes.iter().copied().peekable();
            let mut begun = BTreeSet::new();
            for read in reads {
                while let Some(write) = to_begin.next_if(|&w| self.calls[w].start <= read.until) {
                    begun.insert((self.calls[write].end, write));
                }
                let source = begun.extract_if((read.since, 0).., |_| true).next();
                shown.extend(source.map(|(_, write)| write));
            }
            if value.is_some() && !writes.iter().any(|write| shown.contains(write)) {
                let begun = writes.partition_point(|&write| self.calls[write].start <= first_end);
                shown.extend(writes.get(begun.saturating_sub(1)));
            }
        }
        shown
    }
}
