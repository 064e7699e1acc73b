//! A peer's copies, and when each is to be published again (paper, 2.5).

use crate::overlays::common::dht::{Id, REFRESH_TICKS, Record};
use std::collections::BTreeMap;
use std::sync::Arc;

struct KeyCopy {
    record: Record,
    /// The tick at which to publish it.
    due: u32,
}

#[derive(Default)]
pub(super) struct Copies(BTreeMap<Arc<str>, KeyCopy>);

pub(super) fn id_of(key: &str) -> Id {
    Id(xxhash_rust::xxh3::xxh3_64(key.as_bytes()))
}

impl Copies {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, key: &str) -> Option<&Record> {
        self.0.get(key).map(|copy| &copy.record)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Arc<str>, &Record)> {
        self.0.iter().map(|(key, copy)| (key, &copy.record))
    }

    /// The newer version wins. Whoever sent it has sent it to the other holders too, so this peer
    /// need not for a while, and as a rule only one of them does.
    pub fn merge(&mut self, key: Arc<str>, record: Record, tick: u32, random: u64) {
        if self.get(&key).is_none_or(|kept| kept.version <= record.version) {
            self.0.insert(key, KeyCopy { record, due: tick + REFRESH_TICKS + random as u32 % 4 });
        }
    }

    /// Drops a copy that its holders have acknowledged, unless a newer one has come.
    pub fn release(&mut self, key: &str, sent: &Record) -> bool {
        self.get(key).is_some_and(|kept| kept.version <= sent.version)
            && self.0.remove(key).is_some()
    }

    pub fn take_due(&mut self, tick: u32) -> Vec<Arc<str>> {
        let due = self.0.iter_mut().filter(|(_, copy)| copy.due <= tick);
        let take = |(key, copy): (&Arc<str>, &mut KeyCopy)| {
            copy.due = tick + REFRESH_TICKS;
            Arc::clone(key)
        };
        due.map(take).collect()
    }
}
