//! Fetches memory into the cache before it is needed.
//!
//! A large run touches each peer too seldom for any of it to stay in the cache, and would spend most
//! of its time waiting for memory. These are only hints: a wrong one costs time, and changes nothing.

use crate::Request;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

const LINE_BYTES: usize = 64;
/// What an `Rc` or an `Arc` keeps before its value.
pub(crate) const COUNTS_BYTES: usize = 16;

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

    /// Into the first level of the cache. Hints for the second often came to nothing on AMD Zen 5.
    #[inline(always)]
    pub fn prefetch(self, bytes: usize) {
        let fetch = |offset| branches::prefetch_read_data::<u8, 0>(self.pointer(offset));
        // With a constant size, this leaves no loop.
        (0..bytes.div_ceil(LINE_BYTES)).for_each(|line| fetch(line * LINE_BYTES));
        fetch(bytes.saturating_sub(1));
    }

    /// Takes the line from the core that has it, which a change to it would otherwise wait for.
    #[inline]
    pub fn prefetch_to_change(self) {
        branches::prefetch_write_data::<u8, 0>(self.pointer(0));
    }

    #[inline(always)]
    fn pointer(self, offset: usize) -> *const u8 {
        std::ptr::without_provenance(self.0.wrapping_add(offset))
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

/// Where one actor lies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Parts {
    pub mailbox: Location,
    pub task: Location,
    pub machine: Location,
}

/// The bytes of each of the [`Parts`].
#[derive(Clone, Copy)]
pub(crate) struct Sizes {
    pub mailbox: usize,
    pub task: usize,
    pub machine: usize,
}

impl Parts {
    #[inline(always)]
    fn fetch_body(&self, sizes: Sizes) {
        self.task.prefetch(sizes.task);
        self.machine.prefetch(sizes.machine);
    }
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

    /// Called as each event is handled. An actor is asked for once more just before its turn, which
    /// measured 4% faster in a large run.
    #[inline(always)]
    pub fn take_one(&mut self, sizes: Sizes) {
        self.fetch_first(self.fetched + 1, sizes);
        self.taken += 1;
        if let Some(soon) = self.actors.get(self.taken + 1) {
            soon.fetch_body(sizes);
        }
    }

    /// Those of so many that have not been fetched yet.
    #[inline(always)]
    pub fn fetch_first(&mut self, count: usize, sizes: Sizes) {
        while self.fetched < count
            && let Some(actor) = self.actors.get(self.fetched)
        {
            actor.mailbox.prefetch(sizes.mailbox);
            actor.fetch_body(sizes);
            self.fetched += 1;
        }
    }
}

/// Starts to fetch the counts of an `Arc` that is about to be cloned or dropped, with the start of its value.
#[inline]
pub fn prefetch_shared<T: ?Sized>(shared: &Arc<T>) {
    Location::of(Arc::as_ptr(shared).wrapping_byte_sub(COUNTS_BYTES)).prefetch_to_change();
    Location::of(Arc::as_ptr(shared)).prefetch(0);
}

/// Starts to fetch a value, and does not wait for it.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    Location::of(value).prefetch(size_of_val(value));
}
