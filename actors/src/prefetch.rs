//! Fetches memory into the cache before it is needed.
//!
//! A large run touches each peer too seldom for any of it to stay in the cache, and would spend most
//! of its time waiting for memory. These are only hints: a wrong one costs time, and changes nothing.

use crate::Request;
use std::hash::{Hash, Hasher};

const LINE_BYTES: usize = 64;

/// An input that a peer is about to handle.
#[expect(missing_docs)]
pub enum Coming<'a, M> {
    Message(&'a M),
    Timer,
    Request(&'a Request),
}

/// Where something lies that cannot be borrowed, such as an actor inside its task.
#[derive(Clone, Copy, Default)]
pub(crate) struct Location(usize);

impl Location {
    pub fn of<T: ?Sized>(pointer: *const T) -> Self {
        Self(pointer.addr())
    }

    /// Of what a handle points to, if it hashes as that pointer.
    pub fn behind(handle: &impl Hash) -> Self {
        let mut location = Self::default();
        handle.hash(&mut location);
        location
    }

    /// Into the second level. The first has so few slots for misses that a hint would wait for one.
    #[inline]
    pub fn prefetch(self, bytes: usize) {
        let mut line = self.0 & !(LINE_BYTES - 1);
        while line < self.0.wrapping_add(bytes) {
            branches::prefetch_read_data::<u8, 1>(std::ptr::without_provenance(line));
            line += LINE_BYTES;
        }
    }
}

impl Hasher for Location {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes.try_into().map_or(self.0, usize::from_ne_bytes);
    }

    fn finish(&self) -> u64 {
        self.0 as u64
    }
}

/// Bytes that lie together.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extent(pub Location, pub usize);

/// Where one actor lies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Parts {
    /// What it takes to send to it.
    pub address: [Extent; 2],
    /// What it takes to run it.
    pub body: [Extent; 2],
}

/// The actors that the events of a window are for, in order.
#[derive(Default)]
pub(crate) struct Turns {
    actors: Vec<Parts>,
    fetched: usize,
    taken: usize,
}

impl Turns {
    pub fn plan(&mut self, actors: impl Iterator<Item = Parts>) {
        self.actors.clear();
        self.actors.extend(actors);
        (self.fetched, self.taken) = (0, 0);
    }

    /// Called as each event is handled. A busy processor drops some hints, so an actor is asked for
    /// once more just before its turn.
    pub fn take_one(&mut self) {
        self.fetch_first(self.fetched + 1);
        self.taken += 1;
        self.actors.get(self.taken + 1).into_iter().for_each(|soon| fetch(soon.body));
    }

    /// Those of so many that have not been fetched yet.
    pub fn fetch_first(&mut self, count: usize) {
        for actor in self.actors.iter().take(count).skip(self.fetched) {
            fetch(actor.address);
            fetch(actor.body);
            self.fetched += 1;
        }
    }
}

fn fetch(extents: [Extent; 2]) {
    extents.into_iter().for_each(|Extent(start, bytes)| start.prefetch(bytes));
}

/// Starts to fetch a value, and does not wait for it.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    Location::of(value).prefetch(size_of_val(value));
}
