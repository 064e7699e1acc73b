//! What a peer awaits answers to, by sequence number.

use super::packet::SequenceNumber;
use smallvec::SmallVec;

/// In order of number. There is seldom more than one, which then lies in the peer itself.
pub(super) struct Open<T>(SmallVec<[(SequenceNumber, Box<T>); 1]>);

impl<T> Default for Open<T> {
    fn default() -> Self {
        Self(SmallVec::new())
    }
}

impl<T> Open<T> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its number is higher than all the others.
    pub fn push(&mut self, sequence: SequenceNumber, item: Box<T>) {
        self.0.push((sequence, item));
    }

    pub fn get(&self, sequence: SequenceNumber) -> Option<&T> {
        Some(&self.0[self.position(sequence)?].1)
    }

    pub fn get_mut(&mut self, sequence: SequenceNumber) -> Option<&mut T> {
        let at = self.position(sequence)?;
        Some(&mut self.0[at].1)
    }

    pub fn remove(&mut self, sequence: SequenceNumber) -> Option<Box<T>> {
        let (_, item) = self.0.remove(self.position(sequence)?);
        if self.0.is_empty() && self.0.spilled() {
            self.0 = SmallVec::new();
        }
        Some(item)
    }

    pub fn retain(&mut self, mut stays: impl FnMut(SequenceNumber, &mut T) -> bool) {
        self.0.retain(|(sequence, item)| stays(*sequence, item));
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|(_, item)| &**item)
    }

    fn position(&self, sequence: SequenceNumber) -> Option<usize> {
        self.0.binary_search_by_key(&sequence, |(number, _)| *number).ok()
    }
}
