//! What omnipaxos must not forget, and its way to and from a peer's disk.

use super::Command;
use nicecube::Disk;
use omnipaxos::ballot_leader_election::Ballot;
use omnipaxos::storage::{NoSnapshot, StopSign, Storage, StorageOp, StorageResult};
use serde::{Deserialize, Serialize};
use std::cell::RefCell;
use std::rc::Rc;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Head {
    promise: Option<Ballot>,
    accepted_round: Option<Ballot>,
    decided: usize,
    length: usize,
}

#[derive(Default)]
struct State {
    head: Head,
    log: Vec<Command>,
    /// How much of the log the disk has.
    saved: usize,
}

/// omnipaxos owns one clone, and the replica saves through another, since only a handler has the disk.
#[derive(Clone, Default)]
pub struct Log(Rc<RefCell<State>>);

impl Log {
    /// `None` for a disk that is blank.
    pub fn load(disk: &Disk) -> Option<Self> {
        let head: Head = disk.get("head")?;
        let log = (0..head.length).map(|at| disk.get(&at.to_string())).collect::<Option<_>>()?;
        Some(Self(Rc::new(RefCell::new(State { head, log, saved: head.length }))))
    }

    pub fn save(&self, disk: &mut Disk) {
        let State { head, log, saved } = &mut *self.0.borrow_mut();
        for (at, entry) in log.iter().enumerate().skip(std::mem::replace(saved, log.len())) {
            disk.put(&at.to_string(), entry);
        }
        disk.put("head", &Head { length: log.len(), ..*head });
    }

    fn apply(&self, op: StorageOp<Command>) -> StorageResult<()> {
        let State { head, log, saved } = &mut *self.0.borrow_mut();
        match op {
            StorageOp::AppendEntry(entry) => log.push(entry),
            StorageOp::AppendEntries(entries) => log.extend(entries),
            StorageOp::AppendOnPrefix(prefix, entries) => {
                log.truncate(prefix);
                *saved = log.len().min(*saved);
                log.extend(entries);
            }
            StorageOp::SetPromise(ballot) => head.promise = Some(ballot),
            StorageOp::SetDecidedIndex(decided) => head.decided = decided,
            StorageOp::SetAcceptedRound(ballot) => head.accepted_round = Some(ballot),
            StorageOp::SetStopsign(None) | StorageOp::SetSnapshot(None) => {}
            _ => return Err("this log is never trimmed or reconfigured".into()),
        }
        Ok(())
    }
}

impl Storage<Command> for Log {
    fn write_atomically(&mut self, ops: Vec<StorageOp<Command>>) -> StorageResult<()> {
        ops.into_iter().try_for_each(|op| self.apply(op))
    }

    fn append_entry(&mut self, entry: Command) -> StorageResult<()> {
        self.apply(StorageOp::AppendEntry(entry))
    }

    fn append_entries(&mut self, entries: Vec<Command>) -> StorageResult<()> {
        self.apply(StorageOp::AppendEntries(entries))
    }

    fn append_on_prefix(&mut self, prefix: usize, entries: Vec<Command>) -> StorageResult<()> {
        self.apply(StorageOp::AppendOnPrefix(prefix, entries))
    }

    fn set_promise(&mut self, ballot: Ballot) -> StorageResult<()> {
        self.apply(StorageOp::SetPromise(ballot))
    }

    fn set_decided_idx(&mut self, decided: usize) -> StorageResult<()> {
        self.apply(StorageOp::SetDecidedIndex(decided))
    }

    fn set_accepted_round(&mut self, ballot: Ballot) -> StorageResult<()> {
        self.apply(StorageOp::SetAcceptedRound(ballot))
    }

    fn set_stopsign(&mut self, sign: Option<StopSign>) -> StorageResult<()> {
        self.apply(StorageOp::SetStopsign(sign))
    }

    fn trim(&mut self, up_to: usize) -> StorageResult<()> {
        self.apply(StorageOp::Trim(up_to))
    }

    fn set_compacted_idx(&mut self, up_to: usize) -> StorageResult<()> {
        self.apply(StorageOp::SetCompactedIdx(up_to))
    }

    fn set_snapshot(&mut self, snapshot: Option<NoSnapshot>) -> StorageResult<()> {
        self.apply(StorageOp::SetSnapshot(snapshot))
    }

    fn get_decided_idx(&self) -> StorageResult<usize> {
        Ok(self.0.borrow().head.decided)
    }

    fn get_accepted_round(&self) -> StorageResult<Option<Ballot>> {
        Ok(self.0.borrow().head.accepted_round)
    }

    fn get_promise(&self) -> StorageResult<Option<Ballot>> {
        Ok(self.0.borrow().head.promise)
    }

    fn get_entries(&self, from: usize, to: usize) -> StorageResult<Vec<Command>> {
        Ok(self.0.borrow().log.get(from..to).unwrap_or_default().to_vec())
    }

    fn get_suffix(&self, from: usize) -> StorageResult<Vec<Command>> {
        Ok(self.0.borrow().log.get(from..).unwrap_or_default().to_vec())
    }

    fn get_log_len(&self) -> StorageResult<usize> {
        Ok(self.0.borrow().log.len())
    }

    fn get_stopsign(&self) -> StorageResult<Option<StopSign>> {
        Ok(None)
    }

    fn get_compacted_idx(&self) -> StorageResult<usize> {
        Ok(0)
    }

    fn get_snapshot(&self) -> StorageResult<Option<NoSnapshot>> {
        Ok(None)
    }
}
