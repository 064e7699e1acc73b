//! The values that have been written to one key.

use crate::Bytes;
use crate::judge::{Content, content};
use crate::words::unpadded;
use std::collections::{BTreeSet, VecDeque};

/// A workload's values are `key#1`, `key#2` and so on. Counting them keeps a long run's memory flat.
#[derive(Default)]
pub(super) struct Values {
    numbered: u64,
    /// In order: those of them that were drawn ahead, and whose puts have not begun.
    unsent: VecDeque<u64>,
    others: BTreeSet<Content>,
}

fn number_in(key: &str, value: &[u8]) -> Option<u64> {
    let digits = unpadded(value).strip_prefix(key.as_bytes())?.strip_prefix(b"#")?;
    str::from_utf8(digits).ok().filter(|text| !text.starts_with(['0', '+']))?.parse().ok()
}

impl Values {
    /// One that the key has not been given before, padded to at least `size`.
    pub fn draw(&mut self, key: &str, size: usize) -> Bytes {
        self.numbered += 1;
        self.unsent.push_back(self.numbered);
        let mut value = format!("{key}#{}", self.numbered).into_bytes();
        value.resize(size.max(value.len()), 0);
        value.into()
    }

    pub fn put_began(&mut self, key: &str, value: &Bytes) {
        match number_in(key, value).filter(|number| *number <= self.numbered + 1) {
            Some(number) => {
                self.numbered = self.numbered.max(number);
                if let Ok(place) = self.unsent.binary_search(&number) {
                    self.unsent.remove(place);
                }
                if self.unsent.is_empty() {
                    self.unsent = VecDeque::new();
                }
            }
            None => drop(self.others.insert(content(Some(value)))),
        }
    }

    pub fn has(&self, key: &str, value: &Bytes) -> bool {
        let was_put =
            |number| number <= self.numbered && self.unsent.binary_search(&number).is_err();
        number_in(key, value).is_some_and(was_put) || self.others.contains(&content(Some(value)))
    }
}
