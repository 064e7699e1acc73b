//! openraft's log and state machine, in the peer's state and on its disk.

use crate::{Node, Types, Write};
use futures::{Stream, TryStreamExt};
use nicecube::task::{self, Peer};
use nicecube::{Bytes, Disk, Holding, RequestId};
use openraft::storage::{EntryResponder, IOFlushed, LogState, RaftLogStorage, RaftStateMachine};
use openraft::type_config::alias::{
    EntryOf, LogIdOf, SnapshotMetaOf, SnapshotOf, StoredMembershipOf, VoteOf,
};
use openraft::{
    EntryPayload, Membership, OptionalSend, RaftLogReader, RaftSnapshotBuilder, StoredMembership,
};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::RangeBounds;
use std::sync::Arc;
use std::time::Duration;

/// How long the disk takes to make appended entries safe. A crash meanwhile may undo them.
const SYNC: Duration = Duration::from_millis(5);

/// What the applied entries have made. A snapshot is a copy of it.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Machine {
    last_applied: Option<LogIdOf<Types>>,
    membership: StoredMembershipOf<Types>,
    /// A delete leaves `None`.
    pub values: BTreeMap<Arc<str>, Option<Bytes>>,
    /// A write that was retried or duplicated must not undo those that came after its first copy.
    executed: BTreeSet<RequestId>,
}

#[derive(Default)]
pub struct Stored {
    vote: Option<VoteOf<Types>>,
    purged: Option<LogIdOf<Types>>,
    log: BTreeMap<u64, EntryOf<Types>>,
    snapshot: Option<Machine>,
    pub machine: Machine,
    has_disk: bool,
}

/// openraft's handle on a peer's [`Stored`].
#[derive(Clone, Copy)]
pub struct Storage(pub Peer<Node>);

impl Machine {
    pub(crate) fn into_snapshot(self) -> SnapshotOf<Types, Self> {
        let meta = SnapshotMetaOf::<Types> {
            last_log_id: self.last_applied,
            last_membership: self.membership.clone(),
        };
        SnapshotOf::<Types, Self> { meta, snapshot: self }
    }
}

impl Stored {
    /// The log is one value, so that a crash can cost it only its latest appends.
    pub fn load(disk: &mut Disk) -> Self {
        let (purged, log) = disk.get("log").unwrap_or_default();
        let (vote, snapshot) = (disk.get("vote"), disk.get::<Machine>("snapshot"));
        Self {
            vote,
            purged,
            log,
            machine: snapshot.clone().unwrap_or_default(),
            snapshot,
            has_disk: true,
        }
    }

    pub fn applied(&self) -> Option<u64> {
        self.machine.last_applied.map(|id| id.index)
    }

    /// A write is safe once a majority has it in the log, which is before they have applied it.
    pub fn holdings(&self) -> Vec<Holding> {
        let unapplied = self.log.range(self.applied().map_or(0, |index| index + 1)..);
        let writes = unapplied.filter_map(|(_, entry)| match &entry.payload {
            EntryPayload::Normal(Write { key, value, .. }) => {
                Some((Arc::clone(key), value.clone()))
            }
            _ => None,
        });
        let copies = self.machine.values.clone().into_iter().chain(writes);
        copies.map(|(key, value)| Holding::new(key, value, true).on_disk(self.has_disk)).collect()
    }
}

impl Storage {
    fn with<R>(self, act: impl FnOnce(&mut Stored) -> R) -> R {
        self.0.with(|node| act(&mut node.stored))
    }

    /// Changes the log, and writes it to the disk without making it safe yet.
    fn change_log(self, change: impl FnOnce(&mut Stored)) {
        self.with(|stored| {
            change(stored);
            self.0.with_disk(|disk| disk.put_unsynced("log", &(stored.purged, &stored.log)));
        });
    }

    /// Gives a peer that has never run a first entry, which names the members and is the same on all.
    pub fn begin_with(self, members: BTreeSet<u32>) {
        if self.with(|stored| stored.vote.is_none() && stored.log.is_empty()) {
            let vote = VoteOf::<Types>::new(0, 0);
            let log_id = LogIdOf::<Types>::new(vote.leader_id, 0);
            let payload =
                EntryPayload::Membership(Membership::new_with_defaults(vec![members], []));
            self.change_log(|stored| {
                stored.log = [(0, EntryOf::<Types> { log_id, payload })].into()
            });
            self.sync();
        }
    }

    fn sync(self) {
        self.0.with_disk(Disk::sync);
    }

    fn keep_snapshot(self, snapshot: Machine) {
        self.with(|stored| {
            // One that was being built may be done only after a later one has been installed.
            if stored.snapshot.as_ref().is_none_or(|kept| kept.last_applied < snapshot.last_applied)
            {
                self.0.with_disk(|disk| disk.put("snapshot", &snapshot));
                stored.snapshot = Some(snapshot);
            }
        });
    }
}

impl RaftLogReader<Types> for Storage {
    async fn try_get_log_entries<R: RangeBounds<u64> + OptionalSend>(
        &mut self,
        range: R,
    ) -> io::Result<Vec<EntryOf<Types>>> {
        Ok(self.with(|stored| stored.log.range(range).map(|(_, entry)| entry.clone()).collect()))
    }

    async fn read_vote(&mut self) -> io::Result<Option<VoteOf<Types>>> {
        Ok(self.with(|stored| stored.vote))
    }
}

impl RaftLogStorage<Types> for Storage {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        Ok(self.with(|stored| LogState {
            last_purged_log_id: stored.purged,
            last_log_id: stored
                .log
                .values()
                .next_back()
                .map(|entry| entry.log_id)
                .or(stored.purged),
        }))
    }

    async fn get_log_reader(&mut self) -> Self {
        *self
    }

    /// openraft needs the vote and the log to reach the disk in the order that it wrote them.
    async fn save_vote(&mut self, vote: &VoteOf<Types>) -> io::Result<()> {
        self.with(|stored| stored.vote = Some(*vote));
        self.0.with_disk(|disk| disk.put("vote", vote));
        self.sync();
        Ok(())
    }

    async fn append<I>(&mut self, entries: I, flushed: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = EntryOf<Types>> + OptionalSend,
    {
        self.change_log(|stored| {
            stored.log.extend(entries.into_iter().map(|it| (it.log_id.index, it)))
        });
        let storage = *self;
        task::spawn(async move {
            task::sleep(SYNC).await;
            storage.sync();
            flushed.io_completed(Ok(()));
        });
        Ok(())
    }

    async fn truncate_after(&mut self, last: Option<LogIdOf<Types>>) -> io::Result<()> {
        self.change_log(|stored| {
            stored.log.retain(|index, _| Some(*index) <= last.map(|id| id.index))
        });
        self.sync();
        Ok(())
    }

    async fn purge(&mut self, last: LogIdOf<Types>) -> io::Result<()> {
        self.change_log(|stored| {
            stored.log.retain(|index, _| *index > last.index);
            stored.purged = Some(last);
        });
        self.sync();
        Ok(())
    }
}

impl RaftStateMachine<Types> for Storage {
    type SnapshotData = Machine;
    type SnapshotBuilder = Self;

    async fn applied_state(
        &mut self,
    ) -> io::Result<(Option<LogIdOf<Types>>, StoredMembershipOf<Types>)> {
        Ok(self.with(|stored| (stored.machine.last_applied, stored.machine.membership.clone())))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + OptionalSend,
    {
        while let Some((entry, responder)) = entries.try_next().await? {
            self.with(|Stored { machine, .. }| {
                machine.last_applied = Some(entry.log_id);
                match entry.payload {
                    EntryPayload::Normal(Write { id, key, value })
                        if machine.executed.insert(id) =>
                    {
                        machine.values.insert(key, value);
                    }
                    EntryPayload::Membership(members) => {
                        machine.membership = StoredMembership::new(Some(entry.log_id), members);
                    }
                    EntryPayload::Normal(_) | EntryPayload::Blank => {}
                }
            });
            if let Some(responder) = responder {
                responder.send(());
            }
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        *self
    }

    async fn install_snapshot(
        &mut self,
        _: &SnapshotMetaOf<Types>,
        snapshot: Machine,
    ) -> io::Result<()> {
        self.0.count("snapshots_installed", 1);
        self.with(|stored| stored.machine = snapshot.clone());
        self.keep_snapshot(snapshot);
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<Types, Machine>>> {
        Ok(self.with(|stored| stored.snapshot.clone()).map(Machine::into_snapshot))
    }
}

impl RaftSnapshotBuilder<Types> for Storage {
    type SnapshotData = Machine;

    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, Machine>> {
        let machine = self.with(|stored| stored.machine.clone());
        self.keep_snapshot(machine.clone());
        Ok(machine.into_snapshot())
    }
}
