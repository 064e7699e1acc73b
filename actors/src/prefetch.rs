//! Fetches memory into the cache before it is needed.
//!
//! A large run touches each peer too seldom for any of it to stay in the cache, and would spend most
//! of its time waiting for memory. These are only hints: a wrong one costs time, and changes nothing.

use std::hash::{Hash, Hasher};

const LINE_BYTES: usize = 64;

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

    #[inline]
    pub fn prefetch(self, bytes: usize) {
        let mut line = self.0 & !(LINE_BYTES - 1);
        while line < self.0.wrapping_add(bytes) {
            branches::prefetch_read_data::<u8, 0>(std::ptr::without_provenance(line));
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

/// Starts to fetch a value, and does not wait for it.
#[inline]
pub fn prefetch<T: ?Sized>(value: &T) {
    Location::of(value).prefetch(size_of_val(value));
}
