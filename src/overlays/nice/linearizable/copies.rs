//! The records of all the shards that a peer hosts.
//!
//! Its replicas of successive epochs share them. That is safe because a record only ever gives way to
//! a newer one: what one epoch stores is to the others like a write that has arrived late.

use super::shard::Shard;
use crate::Holding;
use crate::overlays::nice::Io;
use crate::overlays::nice::lookup::{Key, Record};
use crate::overlays::nice::range::{GlobalId, LocalId};
use std::collections::BTreeMap;
use std::ops::Bound;
use std::sync::Arc;

/// Sets records apart from all else on a disk.
const ON_DISK: &str = "register ";

pub(super) struct Copies {
    records: BTreeMap<Key, Record>,
    has_disk: bool,
}

impl Copies {
    pub fn open(io: &mut Io) -> Self {
        let Some(disk) = io.disk() else {
            return Self { records: BTreeMap::new(), has_disk: false };
        };
        let read =
            |name: &str| Some((Key::new(name.strip_prefix(ON_DISK)?.into()), disk.get(name)?));
        Self { records: disk.names().filter_map(read).collect(), has_disk: true }
    }

    pub fn get(&self, key: &Key) -> Option<&Record> {
        self.records.get(key)
    }

    /// Keeps the newer of the two records. Returns whether that is the given one.
    pub fn merge(&mut self, key: Key, record: Record, io: &mut Io) -> bool {
        let is_newer = self.get(&key).is_none_or(|own| own.version < record.version);
        if is_newer {
            io.observe(record.version.at);
            if let Some(disk) = io.disk() {
                disk.put(&format!("{ON_DISK}{}", key.name), &record);
            }
            self.records.insert(key, record);
        }
        is_newer
    }

    /// In order, from the first or from the one after a key.
    pub fn of(&self, shard: Shard, after: Option<&Key>) -> impl Iterator<Item = (&Key, &Record)> {
        let first =
            || Key { global: GlobalId(shard.range().low), local: LocalId(0), name: "".into() };
        let start = after.cloned().map_or_else(|| Bound::Included(first()), Bound::Excluded);
        self.records
            .range((start, Bound::Unbounded))
            .take_while(move |(key, _)| shard.contains(key.global))
    }

    /// A hash of a shard's keys and versions.
    pub fn digest(&self, shard: Shard) -> u64 {
        self.of(shard, None)
            .fold(0, |sum, (key, record)| sum.wrapping_add(record.version.hash_with(key)))
    }

    /// Drops the records that are in none of these shards.
    pub fn keep_only(&mut self, shards: &[Shard], io: &mut Io) {
        let is_unheld =
            |key: &Key, _: &mut Record| !shards.iter().any(|it| it.contains(key.global));
        for (key, _) in self.records.extract_if(.., is_unheld) {
            if let Some(disk) = io.disk() {
                disk.remove(&format!("{ON_DISK}{}", key.name));
            }
        }
    }

    pub fn holdings(&self) -> Vec<Holding> {
        let holding = |(key, record): (&Key, &Record)| {
            Holding::new(Arc::clone(&key.name), record.value.clone(), true)
                .written(record.version.at)
                .on_disk(self.has_disk)
        };
        self.records.iter().map(holding).collect()
    }
}
