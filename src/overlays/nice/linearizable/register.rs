//! Gets, puts and deletes, in the two phases of Attiya, Bar-Noy and Dolev.
//!
//! A request first *reads* a majority, and then *writes* to one. A put writes its own value, above the
//! newest version that it has read. A get writes the newest record back, and can leave that out if a
//! majority has it already. The two majorities may be of different epochs, but each is of one.

use super::Retry;
use super::config::{Config, Epoch, MemberId};
use super::directory::{self, Directory, Locate};
use super::host::Host;
use super::message::ShardMessage;
use crate::overlays::common::timing::patience_for_answers;
use crate::overlays::nice::lookup::{Key, Record, Router, SequenceNumber, Version};
use crate::overlays::nice::message::Message;
use crate::overlays::nice::planted::{self, Bug};
use crate::overlays::nice::range::Range;
use crate::overlays::nice::{Io, Nice};
use crate::{Address, Bytes, Reply, Request, RequestError, RequestId, Time};
use serde::Serialize;
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Clone, Serialize)]
pub(crate) struct Read {
    pub asker: Address,
    pub sequence: SequenceNumber,
    pub key: Key,
    /// A put needs only the version.
    pub wants_value: bool,
    /// The latest that the asker knows of. A member that knows of a later one tells it.
    pub epoch: Epoch,
}

#[derive(Clone, Serialize)]
pub(crate) struct Write {
    sequence: SequenceNumber,
    key: Key,
    record: Record,
    epoch: Epoch,
}

/// A serving member's answer.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Vote {
    pub sequence: SequenceNumber,
    member: MemberId,
    epoch: Epoch,
    /// Of that epoch's members.
    majority: u8,
}

enum Operation {
    Get,
    /// With no value, a delete.
    Put(Option<Bytes>),
}

enum Phase {
    Reading { newest: Option<Record> },
    Writing(Record),
}

struct Pending {
    id: RequestId,
    key: Key,
    operation: Operation,
    phase: Phase,
    /// Of this phase, with the version that each member had.
    votes: Vec<(Vote, Option<Version>)>,
    config: Option<Config>,
    /// Whether a directory has been asked to pass the read on.
    is_forwarded: bool,
    retry: Retry,
    gives_up_at: Time,
}

#[derive(Default)]
pub(super) struct Requests {
    pending: BTreeMap<SequenceNumber, Pending>,
    last_sequence: SequenceNumber,
    /// Of the latest version that this peer has made. No two may be the same.
    clock: Time,
}

impl Requests {
    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn is_reading(&self, sequence: SequenceNumber) -> bool {
        self.pending.get(&sequence).is_some_and(|it| matches!(it.phase, Phase::Reading { .. }))
    }

    /// Returns when it next needs a look.
    pub fn begin(
        &mut self,
        id: RequestId,
        request: Request,
        directory: &mut Directory,
        router: &Router,
        io: &mut Io,
    ) -> Option<Time> {
        let (name, operation) = match request {
            Request::Get(name) | Request::QuorumGet(name) => (name, Operation::Get),
            Request::Put(name, value) => (name, Operation::Put(Some(value))),
            Request::Delete(name) => (name, Operation::Put(None)),
            _ => {
                io.finish(id, Err(RequestError::Unsupported));
                return None;
            }
        };
        let (key, sequence) = (Key::new(name), self.last_sequence.advance());
        let config = directory.find(key.global, io.now()).cloned();
        let pending = Pending {
            id,
            key,
            operation,
            phase: Phase::Reading { newest: None },
            votes: Vec::new(),
            is_forwarded: config.is_none(),
            config,
            retry: Retry::first(io),
            gives_up_at: io.now() + patience(io),
        };
        if pending.is_forwarded {
            let read_value = Some(matches!(pending.operation, Operation::Get));
            let locate = Locate { sequence, key: pending.key.clone(), read_value };
            let id = router.nearest_of(directory::places(&pending.key)).0;
            router.send_to_clusters(Range::new(id, id), ShardMessage::Locate(locate).into(), 0, io);
        }
        pending.ask_members(sequence, io);
        Some(self.pending.entry(sequence).or_insert(pending).next_look(io))
    }

    /// Tries again where it is time to. Returns when it next needs a look.
    pub fn retry(
        &mut self,
        directory: &mut Directory,
        router: &Router,
        io: &mut Io,
    ) -> Option<Time> {
        // While nothing gets through in time, a further try could only add to a backlog.
        let is_futile = io.misses_all_neighbours() || io.transport().is_stalled();
        self.pending.retain(|sequence, pending| {
            if pending.gives_up_at <= io.now() {
                io.finish(pending.id, Err(RequestError::NoMajority));
            }
            if !io.is_open(pending.id) {
                return false;
            }
            if pending.retry.due_at(io) <= io.now() && pending.is_under_way(*sequence, io) {
                pending.retry.tried_at = io.now();
            } else if pending.retry.take_turn(io) && !is_futile {
                io.on_behalf_of(Some(pending.id));
                pending.is_forwarded = false;
                if let Some(config) = directory.find(pending.key.global, io.now()) {
                    pending.learn(config);
                }
                pending.ask_members(*sequence, io);
                pending.ask_directories(*sequence, router, io);
            }
            true
        });
        io.on_behalf_of(None);
        self.pending.values().map(|pending| pending.next_look(io)).min()
    }

    /// A directory or a member has named the key's configuration, or a directory has none.
    pub fn located(
        &mut self,
        sequence: SequenceNumber,
        config: Option<Config>,
        router: &Router,
        io: &mut Io,
    ) {
        let Some(pending) = self.pending.get_mut(&sequence) else { return };
        let was_forwarded = std::mem::take(&mut pending.is_forwarded);
        let is_asked = was_forwarded && matches!(pending.phase, Phase::Reading { .. });
        match config {
            Some(config) if pending.learn(&config) && !is_asked => {
                pending.ask_members(sequence, io)
            }
            None if was_forwarded => pending.ask_directories(sequence, router, io),
            _ => {}
        }
    }

    pub fn read(&mut self, vote: Vote, record: Option<Record>, router: &Router, io: &mut Io) {
        let settings = router.membership.settings();
        let Some(pending) = self.pending.get_mut(&vote.sequence) else { return };
        let Phase::Reading { newest } = &mut pending.phase else { return };
        let version_of = |record: &Option<Record>| record.as_ref().map(|record| record.version);
        let version = version_of(&record);
        if version > version_of(newest) {
            *newest = record;
        }
        let newest = newest.clone();
        if !pending.count(vote, version, settings) {
            return;
        }
        let record = match &pending.operation {
            Operation::Put(value) => {
                let floor = version_of(&newest).map_or(self.clock, |it| it.at.max(self.clock));
                self.clock = io.shared_now().max(floor + Duration::from_nanos(1));
                Record {
                    version: Version { at: self.clock, writer: io.me() },
                    value: value.clone(),
                }
            }
            Operation::Get => match newest {
                Some(newest) => newest,
                None => return self.finish(vote.sequence, None, io),
            },
        };
        // Those that have the record need not be sent it.
        pending.votes.retain(|(_, had)| *had == Some(record.version));
        let is_get = matches!(pending.operation, Operation::Get);
        if pending.has_majority(vote, settings) || is_get && planted::is(settings, Bug::NoWriteBack)
        {
            return self.finish(vote.sequence, record.value, io);
        }
        io.count("write_backs", is_get.into());
        (pending.phase, pending.retry.tried_at) = (Phase::Writing(record), io.now());
        pending.ask_members(vote.sequence, io);
    }

    pub fn written(&mut self, by: Address, vote: Vote, router: &Router, io: &mut Io) {
        let Some(pending) = self.pending.get_mut(&vote.sequence) else { return };
        let Phase::Writing(Record { version, value }) = &pending.phase else { return };
        let (version, value) = (Some(*version), value.clone());
        if by == io.me() && !router.membership.may_take_writes(io) {
            return;
        }
        if pending.count(vote, version, router.membership.settings()) {
            self.finish(vote.sequence, value, io);
        }
    }

    fn finish(&mut self, sequence: SequenceNumber, value: Option<Bytes>, io: &mut Io) {
        let Pending { id, operation, votes, .. } =
            self.pending.remove(&sequence).expect("it is pending");
        let reply = match operation {
            Operation::Put(_) => Reply::done(),
            Operation::Get => {
                let holder = votes.last().map(|(vote, _)| vote.member.0.peer());
                let mut path = Vec::from_iter([io.me().peer()].into_iter().chain(holder));
                path.dedup();
                Reply::read(value, path)
            }
        };
        io.finish(id, Ok(reply));
    }
}

/// How long a request seeks a majority. It must say that it has found none before its deadline makes it a
/// plain timeout. Deadlines go by true time, so a peer whose clock may be slow leaves a wide margin.
fn patience(io: &Io) -> std::time::Duration {
    patience_for_answers(io.heartbeat()) / if io.clocks_differ() { 2 } else { 1 }
}

impl Pending {
    fn next_look(&self, io: &Io) -> Time {
        self.retry.due_at(io).min(self.gives_up_at)
    }

    /// Returns whether it now has members or addresses that it has not asked.
    fn learn(&mut self, config: &Config) -> bool {
        match &mut self.config {
            Some(known) if known.id == config.id => known.absorb(config),
            Some(known) if known.id.epoch > config.id.epoch => false,
            known => {
                *known = Some(config.clone());
                true
            }
        }
    }

    /// Returns whether the vote's epoch now has a majority.
    fn count(&mut self, vote: Vote, version: Option<Version>, settings: &Nice) -> bool {
        self.votes.retain(|(other, _)| (other.member, other.epoch) != (vote.member, vote.epoch));
        self.votes.push((vote, version));
        self.has_majority(vote, settings)
    }

    fn has_majority(&self, of: Vote, settings: &Nice) -> bool {
        let counts = |(vote, _): &&(Vote, _)| {
            vote.epoch == of.epoch || planted::is(settings, Bug::MixedEpochs)
        };
        self.votes.iter().filter(counts).count() >= of.majority.into()
    }

    /// Whether a long value of this request is still going out or coming in.
    fn is_under_way(&self, sequence: SequenceNumber, io: &Io) -> bool {
        let is_reply = |message: &Message| matches!(message.of_shards(), Some(ShardMessage::ReadReply(vote, _)) if vote.sequence == sequence);
        io.incoming().any(is_reply)
            || io.outgoing().any(|it| it.is_moving && is_write(it.message, sequence))
    }

    /// Sends this phase's request to the members that have not answered it in their epoch.
    fn ask_members(&self, sequence: SequenceNumber, io: &mut Io) {
        let Some(config) = &self.config else { return };
        let (key, epoch) = (&self.key, config.id.epoch);
        for member in &config.members {
            if self.votes.iter().any(|(vote, _)| vote.member == member.id && vote.epoch >= epoch) {
                continue;
            }
            let message = match &self.phase {
                Phase::Reading { .. } => {
                    let wants_value = matches!(self.operation, Operation::Get);
                    ShardMessage::Read(Read {
                        asker: io.me(),
                        sequence,
                        key: key.clone(),
                        wants_value,
                        epoch,
                    })
                }
                Phase::Writing(_)
                    if io
                        .outgoing()
                        .any(|it| it.to == member.address && is_write(it.message, sequence)) =>
                {
                    continue;
                }
                Phase::Writing(record) => ShardMessage::Write(Write {
                    sequence,
                    key: key.clone(),
                    record: record.clone(),
                    epoch,
                }),
            };
            match self.retry.attempt {
                0 => io.send(member.address, message.into()),
                _ => io.send_both_ways(member.address, message.into()),
            }
        }
    }

    /// Asks them all if it knows of no configuration. Otherwise they take turns, in case it is old.
    fn ask_directories(&self, sequence: SequenceNumber, router: &Router, io: &mut Io) {
        let mut places = Vec::from_iter(directory::places(&self.key));
        if self.config.is_some() {
            places = Vec::from_iter(io.pick(&places));
        }
        for id in places {
            let locate = Locate { sequence, key: self.key.clone(), read_value: None };
            let message = ShardMessage::Locate(locate).into();
            router.send_to_clusters(Range::new(id.0, id.0), message, self.retry.attempt, io);
        }
    }
}

fn is_write(message: &Message, sequence: SequenceNumber) -> bool {
    matches!(message.of_shards(), Some(ShardMessage::Write(write)) if write.sequence == sequence)
}

/// This peer's vote on a key, if it serves it. An asker that is behind is told the configuration.
fn vote(
    asker: Address,
    sequence: SequenceNumber,
    key: &Key,
    known: Epoch,
    host: &mut Host,
    io: &mut Io,
) -> Option<Vote> {
    if let Some(config) = host.directory.find(key.global, io.now()).filter(|it| it.id.epoch > known)
    {
        io.send(asker, ShardMessage::Located { sequence, config: Some(config.clone()) }.into());
    }
    let config = host.serving(key)?;
    Some(Vote {
        sequence,
        member: host.me.id,
        epoch: config.id.epoch,
        majority: config.majority() as u8,
    })
}

pub(super) fn serve_read(read: Read, host: &mut Host, io: &mut Io) {
    let Read { asker, sequence, key, wants_value, epoch } = read;
    let Some(vote) = vote(asker, sequence, &key, epoch, host, io) else { return };
    // The asker asks again for a long value that is merely slow to go out.
    let is_this_reply = |message: &Message| matches!(message.of_shards(), Some(ShardMessage::ReadReply(it, _)) if (it.sequence, it.epoch) == (sequence, vote.epoch));
    if io.outgoing().any(|it| it.to == asker && it.is_moving && is_this_reply(it.message)) {
        return;
    }
    let record = host.copies.get(&key).map(|Record { version, value }| Record {
        version: *version,
        value: value.clone().filter(|_| wants_value),
    });
    io.send(asker, ShardMessage::ReadReply(vote, record).into());
}

pub(super) fn serve_write(asker: Address, write: Write, host: &mut Host, io: &mut Io) {
    let Write { sequence, key, record, epoch } = write;
    if let Some(vote) = vote(asker, sequence, &key, epoch, host, io) {
        host.copies.merge(key, record, io);
        io.send(asker, ShardMessage::WriteReply(vote).into());
    }
}
