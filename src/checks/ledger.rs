//! The promise about writes: one that was acknowledged is lost only if all its holders crash.

use super::Finding;
use crate::report::counted;
use crate::{Bytes, Check, Holding, RequestError, RequestId, Table, Time};
use std::collections::BTreeSet;
use std::sync::Arc;
use xxhash_rust::xxh3::xxh3_64;

/// A value's hash, or none for a delete.
type Content = Option<u64>;

fn content(value: Option<&Bytes>) -> Content {
    value.map(|value| xxh3_64(value))
}

struct Write {
    id: RequestId,
    content: Content,
    start: Time,
    end: Time,
    /// A peer crashed with it, and no other has been seen to hold it since.
    in_a_crash: bool,
}

#[derive(Default)]
struct Book {
    /// The writes that no acknowledged write has replaced, so any of them may be the last word.
    standing: Vec<Write>,
    /// When the latest acknowledged write began.
    acknowledged: Option<Time>,
    /// The values `key#1` to `key#n` were written. Counting them keeps a long run's memory flat.
    numbered: u64,
    other_values: BTreeSet<u64>,
}

#[derive(Default)]
pub(crate) struct Ledger {
    books: Table<Arc<str>, Book>,
    reads: u64,
    invented: Option<String>,
    lost: Option<String>,
    lost_to_crashes: BTreeSet<Arc<str>>,
}

fn number_in(key: &str, value: &[u8]) -> Option<u64> {
    let digits = value.strip_prefix(key.as_bytes())?.strip_prefix(b"#")?;
    str::from_utf8(digits).ok().filter(|text| !text.starts_with(['0', '+']))?.parse().ok()
}

impl Ledger {
    pub fn is_empty(&self) -> bool {
        self.books.is_empty()
    }

    /// Every key that was ever written, in order.
    pub fn keys(&self) -> Vec<Arc<str>> {
        let mut keys = Vec::from_iter(self.books.keys().cloned());
        keys.sort_unstable();
        keys
    }

    /// A value that has not been written to this key before.
    pub fn fresh_value(&self, key: &str) -> Bytes {
        let number = self.books.get(key).map_or(0, |book| book.numbered) + 1;
        format!("{key}#{number}").into_bytes().into()
    }

    pub fn write_began(
        &mut self,
        id: RequestId,
        key: &Arc<str>,
        value: Option<&Bytes>,
        start: Time,
    ) {
        let book = self.books.entry(Arc::clone(key)).or_default();
        match value.map(|value| (value, number_in(key, value))) {
            Some((_, Some(number))) if number == book.numbered + 1 => book.numbered = number,
            Some((value, _)) => book.other_values.extend(content(Some(value))),
            None => {}
        }
        book.standing.push(Write {
            id,
            content: content(value),
            start,
            end: Time::NEVER,
            in_a_crash: false,
        });
    }

    pub fn write_ended(
        &mut self,
        id: RequestId,
        key: &str,
        (start, end): (Time, Time),
        error: Option<&RequestError>,
    ) {
        let Some(book) = self.books.get_mut(key) else { return };
        book.standing.iter_mut().filter(|write| write.id == id).for_each(|write| write.end = end);
        match error {
            None => {
                book.acknowledged = book.acknowledged.max(Some(start));
                book.standing.retain(|write| write.end >= start);
            }
            // These never began. After any other failure, the write may yet take effect.
            Some(
                RequestError::Overloaded | RequestError::Unsupported | RequestError::Invalid(_),
            ) => {
                book.standing.retain(|write| write.id != id);
            }
            Some(_) => {}
        }
    }

    pub fn read(&mut self, key: &str, value: &Bytes) {
        self.reads += 1;
        let written = self.books.get(key).is_some_and(|book| {
            number_in(key, value).is_some_and(|number| number <= book.numbered)
                || book.other_values.contains(&xxh3_64(value))
        });
        if !written {
            self.invented.get_or_insert_with(|| {
                format!("a get of `{key}` returned a value that nobody wrote")
            });
        }
    }

    pub fn crashed(&mut self, holdings: &[Holding]) {
        for holding in holdings {
            self.writes_of(holding).for_each(|write| write.in_a_crash = true);
        }
    }

    /// Judges all copies on all running peers at one instant.
    pub fn audit(&mut self, now: Time, holdings: &[Holding]) {
        let (mut held, mut kept) = (BTreeSet::new(), BTreeSet::new());
        for holding in holdings {
            held.insert(&holding.key);
            for write in self.writes_of(holding) {
                kept.insert(&holding.key);
                // A tombstone without a time may be an older one, and proves nothing.
                let is_proof = write.content.is_some() || holding.written.is_some();
                write.in_a_crash &= !(holding.settled && is_proof);
            }
        }
        let unkept: Vec<_> = self.books.keys().filter(|key| !kept.contains(key)).cloned().collect();
        for key in unkept {
            if held.contains(&key) || !self.allows(&key, None) {
                self.missing(&key, || format!("at {:.1} s no peer held it", now.as_secs_f64()));
            }
        }
    }

    /// Judges a read made after all faults had stopped.
    pub fn final_read(&mut self, key: &Arc<str>, outcome: Result<Option<&Bytes>, &RequestError>) {
        match outcome {
            Ok(value) if self.allows(key, content(value)) => {}
            Ok(Some(_)) => self.missing(key, || "the final read gave an older value".to_owned()),
            Ok(None) => self.missing(key, || "the final read did not find it".to_owned()),
            Err(error) => {
                self.lost
                    .get_or_insert_with(|| format!("the final read of `{key}` failed: {error}"));
            }
        }
    }

    pub fn lost_to_crashes(&self) -> u64 {
        self.lost_to_crashes.len() as u64
    }

    pub fn checks(&self) -> Vec<Check> {
        if self.books.is_empty() && self.reads == 0 {
            return Vec::new();
        }
        let acknowledged = self.books.values().filter(|book| book.acknowledged.is_some()).count();
        let acknowledged = counted(acknowledged, "acknowledged key");
        let kept = match self.lost_to_crashes.len() {
            0 => format!("{acknowledged} kept"),
            lost => {
                format!("{lost} of {acknowledged} crashed with all their holders; the rest kept")
            }
        };
        let verdict = |wrong: &Option<String>, fine: String| -> Finding {
            wrong.clone().map_or(Ok(fine), Err)
        };
        let reads =
            format!("{} read, and none that nobody wrote", counted(self.reads as usize, "value"));
        vec![
            Check::new("reads", verdict(&self.invented, reads)),
            Check::new("nothing lost", verdict(&self.lost, kept)),
        ]
    }

    fn writes_of(&mut self, holding: &Holding) -> impl Iterator<Item = &mut Write> {
        let (held, written) = (content(holding.value.as_ref()), holding.written);
        let is_late_enough =
            move |write: &Write| held.is_some() || written.is_none_or(|at| at >= write.start);
        let book = self.books.get_mut(&holding.key);
        book.into_iter()
            .flat_map(|book| &mut book.standing)
            .filter(move |write| write.content == held && is_late_enough(write))
    }

    fn allows(&self, key: &str, found: Content) -> bool {
        self.books
            .get(key)
            .is_none_or(|book| book.standing.iter().any(|write| write.content == found))
    }

    fn missing(&mut self, key: &Arc<str>, how: impl FnOnce() -> String) {
        let book = &self.books[key];
        if book.acknowledged.is_none() {
        } else if book.standing.iter().any(|write| write.in_a_crash) {
            self.lost_to_crashes.insert(Arc::clone(key));
        } else {
            self.lost.get_or_insert_with(|| {
                format!("the last write of `{key}` was acknowledged, but {}", how())
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Cluster, Request};
    use std::time::Duration;

    #[test]
    fn a_deleted_key_may_come_back_only_if_no_tombstone_outlived_the_crash() {
        let mut cluster = Cluster::builder().peers(0).build().unwrap();
        let [put, delete] = [(); 2].map(|()| cluster.submit(0, Request::Get("".into())).id());
        let (key, value): (Arc<str>, Bytes) = ("key".into(), [1].into());
        let at = |seconds| Time::ZERO + Duration::from_secs(seconds);
        let tombstone = |written| [Holding::new(key.clone(), None, true).written(at(written))];
        let is_excused = |survivor: u64| {
            let mut ledger = Ledger::default();
            for (id, value, start) in [(put, Some(&value), 10), (delete, None, 20)] {
                ledger.write_began(id, &key, value, at(start));
                ledger.write_ended(id, &key, (at(start), at(start + 1)), None);
            }
            ledger.crashed(&tombstone(20));
            ledger.audit(at(30), &tombstone(survivor));
            ledger.final_read(&key, Ok(Some(&value)));
            ledger.checks().iter().all(|check| check.ok)
        };
        assert!(is_excused(5) && !is_excused(20));
    }
}
