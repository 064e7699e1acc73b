//! A peer's copies.

use super::key::{Key, KeyCopy, Record, Replica, Replicas};
use super::packet::SequenceNumber;
use super::shelves::Shelves;
use crate::overlays::nice::planted::{self, Bug};
use crate::overlays::nice::range::{GlobalId, LocalId, Range};
use crate::overlays::nice::state::CopyState;
use crate::overlays::nice::view::SharedView;
use crate::overlays::nice::{Io, Nice};
use crate::{Address, Holding};
use std::collections::BTreeSet;
use std::sync::Arc;
use thin_vec::ThinVec;

/// Sets keys apart from all else on a disk.
const ON_DISK: &str = "key ";

struct Entry {
    record: Record,
    /// The replicas that are this peer's by its present view.
    own: Replicas,

    /// Those that it carries for others, until they acknowledge them.
    to_transfer: Replicas,
    /// When this peer last took the key on. An acknowledgement of an earlier transfer does not
    /// count: its sender may have handed the key back since, and dropped it.
    taken: SequenceNumber,
    /// It has come only as a [spare](super::standby).
    is_spare: bool,
}

/// What a peer has of one key.
#[derive(Clone, Copy)]
pub(super) struct Held<'s> {
    pub record: &'s Record,
    pub is_spare: bool,
}

/// A copy that is still to be handed over.
pub(super) struct Undelivered<'s> {
    pub key: &'s Key,
    pub replica: Replica,
    record: &'s Record,
    pub is_spare: bool,
}

impl Undelivered<'_> {
    pub fn to_copy(&self) -> KeyCopy {
        KeyCopy { key: self.key.clone(), replica: self.replica, record: self.record.clone() }
    }
}

pub(super) struct Store {
    settings: Arc<Nice>,
    entries: Shelves<Entry>,
    /// The keys of which some replica is to be transferred.
    misplaced: BTreeSet<Key>,
    clock: SequenceNumber,
    /// Where there is a disk: the keys that have changed since it was last written.
    unsaved: Option<ThinVec<Key>>,
}

/// One copy at least, and then as many as begin within so many bytes.
pub(super) fn up_to_bytes(
    copies: impl Iterator<Item = KeyCopy>,
    most: usize,
) -> impl Iterator<Item = KeyCopy> {
    copies.scan(0, move |sum, copy| {
        (std::mem::replace(sum, *sum + copy.bytes()) < most).then_some(copy)
    })
}

impl Store {
    /// With what an earlier life left on the disk, all of which is to be placed anew.
    pub fn open(settings: Arc<Nice>, io: &mut Io) -> Self {
        let (mut entries, clock, disk) = (Shelves::default(), SequenceNumber::NONE, io.disk());
        for name in disk.iter().flat_map(|disk| disk.names()) {
            let Some(key) = name.strip_prefix(ON_DISK) else { continue };

            let saved = disk.as_ref().and_then(|disk| disk.get(name));
            let entry = |(record, to_transfer)| Entry {
                record,
                own: Replicas::default(),
                to_transfer,
                taken: clock,
                is_spare: false,
            };
            if let Some(saved) = saved {
                entries.get_or_insert(Key::new(key.into()), || entry(saved));
            }
        }
        let (misplaced, unsaved) =
            (entries.iter().map(|(key, _)| key.clone()).collect(), disk.map(|_| ThinVec::new()));
        io.observe(
            entries.iter().map(|(_, entry)| entry.record.version.at).max().unwrap_or_default(),
        );
        Self { settings, entries, misplaced, clock, unsaved }
    }

    /// Which replicas a key is saved as may go out of date. Repair makes up for that.
    #[inline]
    pub fn save(&mut self, io: &mut Io) {
        if self.unsaved.is_some() {
            self.write_to_disk(io);
        }
    }

    #[inline(never)]
    fn write_to_disk(&mut self, io: &mut Io) {
        let Some((unsaved, disk)) = self.unsaved.as_mut().zip(io.disk()) else { return };
        for key in unsaved.drain(..) {
            let name = format!("{ON_DISK}{}", key.name);
            match self.entries.get(&key) {
                Some(entry) => {
                    disk.put(&name, &(&entry.record, entry.own.union(entry.to_transfer)))
                }
                None => disk.remove(&name),
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The keys that belong here, and whose own global ID is in a range.
    pub fn own_within(&self, range: Range) -> impl Iterator<Item = (&Key, &Record)> {
        let first = Key { global: GlobalId(range.low), local: LocalId(0), name: "".into() };
        let within =
            self.entries.iter_from(&first).take_while(move |(key, _)| range.contains(key.global));
        within.filter(|(_, entry)| !entry.own.is_empty()).map(|(key, entry)| (key, &entry.record))
    }

    /// The copies that are still to be transferred.
    pub fn undelivered(&self) -> impl Iterator<Item = Undelivered<'_>> {
        self.misplaced.iter().flat_map(|key| {
            let &Entry { ref record, to_transfer, is_spare, .. } =
                self.entries.get(key).expect("it is held");
            to_transfer.iter().map(move |replica| Undelivered { key, replica, record, is_spare })
        })
    }

    pub fn prefetch(&self, key: &Key) {
        self.entries.prefetch(key);
    }

    pub fn record(&self, key: &Key) -> Option<&Record> {
        self.entries.get(key).map(|entry| &entry.record)
    }

    pub fn held(&self, key: &Key) -> Option<Held<'_>> {
        let &Entry { ref record, is_spare, .. } = self.entries.get(key)?;
        Some(Held { record, is_spare })
    }

    /// Of the keys that belong here, the replicas that belong elsewhere in a range.
    pub fn other_replicas(&self, within: Range) -> impl Iterator<Item = (&Key, Replica, &Record)> {
        let replicas = self.settings.replicas;
        self.iter().filter(|(.., own)| !own.is_empty()).flat_map(move |(key, record, own)| {
            let is_other =
                move |it: &Replica| !own.has(*it) && within.contains(key.global_of(*it, replicas));
            Replica::all(replicas).filter(is_other).map(move |replica| (key, replica, record))
        })
    }

    /// Each key with its record and the replicas that belong here.
    pub fn iter(&self) -> impl Iterator<Item = (&Key, &Record, Replicas)> {
        self.entries.iter().map(|(key, entry)| (key, &entry.record, entry.own))
    }

    /// The record, if this peer holds it as this replica.
    pub fn as_replica(&self, key: &Key, replica: Replica) -> Option<&Record> {
        self.entries.get(key).filter(|entry| entry.own.has(replica)).map(|entry| &entry.record)
    }

    /// Takes a copy that belongs here. The newer version wins.
    pub fn merge(&mut self, copy: KeyCopy) {
        self.take(copy).is_spare = false;
    }

    /// A key that is new here is a spare, until the caller says otherwise.
    fn take(&mut self, KeyCopy { key, replica, record }: KeyCopy) -> &mut Entry {
        let taken = self.clock.advance();
        let (own, to_transfer) = Default::default();
        self.unsaved.iter_mut().for_each(|unsaved| unsaved.push(key.clone()));
        let entry = self.entries.get_or_insert(key, || Entry {
            record: record.clone(),
            own,
            to_transfer,
            taken,
            is_spare: true,
        });
        if record.version > entry.record.version
            || planted::is(&self.settings, Bug::LastArrivalWins)
        {
            entry.record = record;
        }
        (entry.own, entry.taken) = (entry.own.with(replica), taken);

        entry
    }

    /// Takes a copy from another peer, and marks it for transfer if the view gives it to a third.
    pub fn receive(&mut self, copy: KeyCopy, view: Option<&SharedView>, me: Address) {
        let (key, replica) = (copy.key.clone(), copy.replica);
        let holder = view.and_then(|view| key.holder(replica, self.settings.replicas, view));
        let entry = self.take(copy);
        entry.is_spare = false;
        if holder != Some(me) {
            entry.own = entry.own.without(Replicas::default().with(replica));
            entry.to_transfer = entry.to_transfer.with(replica);
            self.misplaced.insert(key);
        }
    }

    /// Takes spares, which belong elsewhere as far as this peer knows.
    pub fn carry(&mut self, copies: Vec<KeyCopy>, view: Option<&SharedView>, me: Address) {
        for copy in copies {
            self.take(copy);
        }
        self.reassign(view, me);
    }

    /// Works out which copies belong here under a new view, or under none.
    pub fn reassign(&mut self, view: Option<&SharedView>, me: Address) {
        let replicas = self.settings.replicas;
        self.misplaced.clear();
        for (key, entry) in self.entries.iter_mut() {
            let is_own = |replica: &Replica| {
                view.and_then(|v| key.holder(*replica, replicas, v)) == Some(me)
            };
            let own: Replicas = Replica::all(replicas).filter(is_own).collect();
            if !own.without(entry.own).is_empty() {
                entry.taken = self.clock.advance();
            }
            (entry.to_transfer, entry.own) = (entry.to_transfer.union(entry.own).without(own), own);

            if !entry.to_transfer.is_empty() {
                self.misplaced.insert(key.clone());
            }
        }
    }

    /// The sequence number under which to send these copies.
    pub fn begin_transfer(&mut self, copies: &[KeyCopy]) -> SequenceNumber {
        let sequence = self.clock.advance();
        if planted::is(&self.settings, Bug::DropBeforeAcknowledgement) {
            for copy in copies {
                self.release(&copy.key, copy.replica, sequence);
            }
        }
        sequence
    }

    /// Lets go of a copy that another peer has acknowledged. Returns whether it was still held.
    pub fn release(&mut self, key: &Key, replica: Replica, sent: SequenceNumber) -> bool {
        let Some(entry) = self.entries.get_mut(key) else { return false };
        // Only a release that could drop the record needs the care. Two peers that swap replicas
        // would otherwise void each other's acknowledgements for ever.
        if entry.taken > sent && entry.own.is_empty() || !entry.to_transfer.has(replica) {
            return false;
        }
        entry.to_transfer = entry.to_transfer.without(Replicas::default().with(replica));
        if entry.to_transfer.is_empty() {
            self.misplaced.remove(key);
            if entry.own.is_empty() {
                self.entries.remove(key);
                self.unsaved.iter_mut().for_each(|unsaved| unsaved.push(key.clone()));
            }
        }
        true
    }

    pub fn copies(&self) -> Vec<CopyState> {
        let copies = self.entries.iter().flat_map(|(key, entry)| {
            entry.own.union(entry.to_transfer).iter().filter_map(|replica| {
                Some(CopyState {
                    key: Arc::clone(&key.name),
                    replica: replica.0,
                    global: key.global_of(replica, self.settings.replicas),
                    local: key.local.0,
                    value: entry.record.value.clone()?,
                })
            })
        });
        copies.collect()
    }

    pub fn holdings(&self) -> Vec<Holding> {
        let holding = |(key, record, own): (&Key, &Record, Replicas)| {
            Holding::new(Arc::clone(&key.name), record.value.clone(), !own.is_empty())
                .written(record.version.at)
                .on_disk(self.unsaved.is_some())
        };
        self.iter().map(holding).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::key::Version;
    use super::*;
    use crate::Time;

    #[test]
    fn a_key_is_a_spare_only_while_it_has_come_in_no_other_way() {
        let (settings, entries, misplaced, clock, unsaved) = Default::default();
        let (mut store, me) =
            (Store { settings, entries, misplaced, clock, unsaved }, Address::RENDEZVOUS);
        let copy = |name: &str| KeyCopy {
            key: Key::new(name.into()),
            replica: Replica(0),
            record: Record { version: Version { at: Time::ZERO, writer: me }, value: None },
        };
        store.merge(copy("put before"));
        let names = ["put before", "put after", "only carried"];
        store.carry(names.map(copy).into(), None, me);
        store.merge(copy("put after"));
        let is_spare = |name| store.held(&copy(name).key).unwrap().is_spare;
        assert_eq!(names.map(is_spare), [false, false, true]);
    }
}
