//! A queue of future events in buckets of one millisecond.

use crate::prefetch::Location;
use std::collections::BTreeMap;

/// Milliseconds that the ring spans: enough for a heartbeat of the default length.
const RING: u64 = 8192;
const WORD: u64 = u64::BITS as u64;

const BLOCK: usize = 8;

/// It grows by blocks of one size, so no item is moved and any block can serve again.
struct Bucket<T> {
    full: Vec<Vec<T>>,
    filling: Vec<T>,
}

/// Items by the millisecond in which they are due. Unlike a heap, it costs the same at any size.
pub(crate) struct Calendar<T> {
    /// No item is due before this millisecond.
    cursor: u64,
    ring: Vec<Bucket<T>>,
    occupied: Vec<u64>,
    beyond: BTreeMap<u64, Vec<T>>,
    /// Emptied blocks, reused while their memory is still in the cache.
    spare: Vec<Vec<T>>,
}

impl<T> Calendar<T> {
    pub fn new() -> Self {
        Self {
            cursor: 0,
            ring: (0..RING).map(|_| Bucket { full: Vec::new(), filling: Vec::new() }).collect(),
            occupied: vec![0; (RING / WORD) as usize],
            beyond: BTreeMap::new(),
            spare: Vec::new(),
        }
    }

    /// Adds an item. One that is overdue comes out with the next bucket.
    pub fn push(&mut self, millisecond: u64, item: T) {
        let millisecond = millisecond.max(self.cursor);
        if millisecond - self.cursor >= RING {
            return self.beyond.entry(millisecond).or_default().push(item);
        }
        let slot = millisecond % RING;
        let bucket = &mut self.ring[slot as usize];
        if bucket.filling.len() == bucket.filling.capacity() {
            let block = self.spare.pop().unwrap_or_else(|| Vec::with_capacity(BLOCK));
            let full = std::mem::replace(&mut bucket.filling, block);
            bucket.full.extend((!full.is_empty()).then_some(full));
            self.occupied[(slot / WORD) as usize] |= 1 << (slot % WORD);
        }
        bucket.filling.push(item);
        Location::of(bucket.filling.as_ptr_range().end).prefetch(size_of::<T>());
    }

    /// The first millisecond that has an item, or `u64::MAX`.
    pub fn next(&self) -> u64 {
        let far = self.beyond.first_key_value().map_or(u64::MAX, |(first, _)| *first);
        self.next_in_ring(self.cursor + RING).map_or(far, |near| near.min(far))
    }

    /// Moves everything due before the millisecond `end` into `due`.
    pub fn take(&mut self, end: u64, due: &mut Vec<T>) {
        while let Some(millisecond) = self.next_in_ring(end.min(self.cursor + RING)) {
            let slot = millisecond % RING;
            let Bucket { full, filling } = &mut self.ring[slot as usize];
            self.occupied[(slot / WORD) as usize] &= !(1 << (slot % WORD));
            for mut block in full.drain(..).chain([std::mem::take(filling)]) {
                due.append(&mut block);
                self.spare.push(block);
            }
            self.cursor = millisecond;
        }
        while let Some(first) = self.beyond.first_entry().filter(|first| *first.key() < end) {
            due.append(&mut first.remove());
        }
        self.cursor = self.cursor.max(end);
    }

    fn next_in_ring(&self, end: u64) -> Option<u64> {
        let mut at = self.cursor;
        while at < end {
            let word = self.occupied[(at % RING / WORD) as usize] >> (at % WORD);
            if word != 0 {
                return Some(at + u64::from(word.trailing_zeros())).filter(|found| *found < end);
            }
            at += WORD - at % WORD;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::Rng;

    #[test]
    fn items_come_out_when_due_however_far_ahead() {
        let mut random = crate::random::stream(1, "calendar", 0);
        let (mut calendar, mut model, mut now) = (Calendar::new(), Vec::new(), 0);
        for _ in 0..3000 {
            let at = now + random.random_range(0..3 * RING);
            calendar.push(at, at);
            model.push(at);
            model.sort_unstable();
            assert_eq!(calendar.next(), model[0]);
            let most = if random.random_bool(0.01) { 2 * RING } else { 200 };
            now += random.random_range(0..most);
            let mut due = Vec::new();
            calendar.take(now, &mut due);
            due.sort_unstable();
            let expected: Vec<_> = model.drain(..model.partition_point(|at| *at < now)).collect();
            assert_eq!(due, expected);
        }
    }
}
