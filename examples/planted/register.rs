//! A key store in which each key is a multi-writer ABD register (Attiya, Bar-Noy and Dolev).
//!
//! A request has two phases. It queries a majority for the newest version of its key, and then
//! stores a version on a majority: a newer one if it writes, or the one that it found if it reads.
//! Any two majorities share a peer, so no request sees less than one that ended before it began.

use crate::common::{DEADLINE, FAULTS, HEARTBEAT, Key, Members, Settings, Value};
use crate::common::{holding, load_map, majority_of, parse, save_row};
use nicecube::{Address, Arrival, Bounds, Context, Definition, Error, FaultKind, Holding, Message};
use nicecube::{Op, Overlay, PeerId, Promise, Protocol, Reply, Request, RequestError};
use nicecube::{RequestId, Tables};
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

/// The table `[register]` of a scenario.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Register {
    bug: Bug,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, strum::VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Bug {
    #[default]
    None,
    /// The quorum is a majority of the peers that were heard lately, not of the whole group.
    QuorumOfLive,
    /// A get returns the newest version that it saw, without storing it on a majority.
    NoWriteBack,
    /// Replies are counted, not the peers that sent them.
    ReplyCountedTwice,
    /// A retry begins again with the query, so one put can be stored under two stamps.
    RetryStartsOver,
    /// A version is acknowledged at once, but saved only in the next heartbeat.
    AckBeforeSave,
}

/// The heartbeats of silence after which [`Bug::QuorumOfLive`] takes a peer for dead.
const SUSPECT_AFTER: u32 = 10;

impl Definition for Register {
    const NAME: &str = "register";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        let settings = Settings { bug: self.bug, peers: tables.peers() };
        Ok(Overlay::custom::<Replica>(Self::NAME, settings)
            .serves(&[Op::Get, Op::Put, Op::Delete])
            .promise(Promise::Linearizable, FaultKind::ALL)
            .bounds(Bounds::default().peers(3..=5).faults(FAULTS))
            .heartbeat(HEARTBEAT)
            .counters(&["retries", "write_backs"]))
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Version {
    /// A counter, and the writer's number to break ties.
    stamp: (u64, u32),
    value: Value,
}

/// A request's id is unique in the run, so no reply can be taken for that of another request, even
/// after a reboot.
#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
enum Packet {
    Hello,
    Query(RequestId, Key),
    Found(RequestId, Version),
    Store(RequestId, Key, Version),
    Stored(RequestId),
}

impl Message for Packet {
    fn kind(&self) -> &'static str {
        self.into()
    }

    fn kinds() -> Vec<&'static str> {
        <Self as strum::VariantNames>::VARIANTS.to_vec()
    }

    fn serves_request(&self) -> bool {
        !matches!(self, Self::Hello)
    }
}

enum Timer {
    Tick,
    Retry(RequestId),
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Query,
    Store,
}

/// A request under way at the peer that was asked.
struct Operation {
    key: Key,
    /// What it writes, unless it is a get.
    write: Option<Value>,
    phase: Phase,
    /// The newest version found so far, or the one being stored.
    version: Version,
    /// Whether all replies to the query had the same version.
    is_unanimous: bool,
    /// The peers that have answered in this phase, this one included.
    answered: Vec<PeerId>,
}

struct Replica {
    bug: Bug,
    members: Members,
    versions: BTreeMap<Key, Version>,
    /// Empty but for [`Bug::AckBeforeSave`].
    unsaved: BTreeSet<Key>,
    operations: BTreeMap<RequestId, Operation>,
}

type Cx<'a> = Context<'a, Packet, Timer>;

impl Replica {
    fn version(&self, key: &Key) -> Version {
        self.versions.get(key).cloned().unwrap_or_default()
    }

    fn keep_if_newer(&mut self, key: Key, version: Version, cx: &mut Cx) {
        if version.stamp <= self.version(&key).stamp {
            return;
        }
        if self.bug == Bug::AckBeforeSave {
            self.unsaved.insert(key.clone());
        } else {
            save_row(cx, "versions", &key, &version);
        }
        self.versions.insert(key, version);
    }

    fn quorum(&self) -> usize {
        if self.bug == Bug::QuorumOfLive {
            return majority_of(self.members.heard_within(SUSPECT_AFTER).count() + 1);
        }
        self.members.majority()
    }

    fn query(&mut self, id: RequestId, key: Key, write: Option<Value>, cx: &mut Cx) {
        let (version, answered) = (self.version(&key), vec![cx.me().peer()]);
        let phase = Phase::Query;
        self.ask(id, Operation { key, write, phase, version, is_unanimous: true, answered }, cx);
    }

    fn store(&mut self, id: RequestId, operation: Operation, cx: &mut Cx) {
        self.keep_if_newer(operation.key.clone(), operation.version.clone(), cx);
        let answered = vec![cx.me().peer()];
        self.ask(id, Operation { phase: Phase::Store, answered, ..operation }, cx);
    }

    /// Sends the message of the operation's phase to the peers that have not answered it.
    fn ask(&mut self, id: RequestId, operation: Operation, cx: &mut Cx) {
        let packet = match operation.phase {
            Phase::Query => Packet::Query(id, operation.key.clone()),
            Phase::Store => Packet::Store(id, operation.key.clone(), operation.version.clone()),
        };
        self.members.send(&packet, &operation.answered, cx);
        self.advance(id, operation, cx);
    }

    /// Ends the operation's phase if a quorum has answered, or else leaves it waiting.
    fn advance(&mut self, id: RequestId, mut operation: Operation, cx: &mut Cx) {
        if operation.answered.len() < self.quorum() {
            self.operations.insert(id, operation);
            return;
        }
        match (operation.phase, operation.write.clone()) {
            (Phase::Query, Some(value)) => {
                // A writer saves its version before it sends it. So by going above its own copy it
                // never uses a stamp twice, whether for concurrent puts or after a reboot.
                let (newest, _) = operation.version.stamp.max(self.version(&operation.key).stamp);
                operation.version = Version { stamp: (newest + 1, cx.me().peer().0), value };
                self.store(id, operation, cx);
            }
            // A version that the whole quorum reported is on a majority already.
            (Phase::Query, None) if !operation.is_unanimous && self.bug != Bug::NoWriteBack => {
                cx.count("write_backs", 1);
                self.store(id, operation, cx);
            }
            (_, None) => cx.finish(id, Ok(Reply::read(operation.version.value, Vec::new()))),
            (Phase::Store, Some(_)) => cx.finish(id, Ok(Reply::done())),
        }
    }

    /// Counts a reply: to the query if it has `found` a version, or else to the store.
    fn count(&mut self, id: RequestId, from: PeerId, found: Option<Version>, cx: &mut Cx) {
        let Some(mut operation) = self.operations.remove(&id) else { return };
        let phase = if found.is_some() { Phase::Query } else { Phase::Store };
        let is_new = !operation.answered.contains(&from) || self.bug == Bug::ReplyCountedTwice;
        if phase == operation.phase && is_new {
            operation.answered.push(from);
            if let Some(found) = found {
                operation.is_unanimous &= found.stamp == operation.version.stamp;
                if found.stamp > operation.version.stamp {
                    operation.version = found;
                }
            }
        }
        self.advance(id, operation, cx);
    }

    fn retry(&mut self, id: RequestId, cx: &mut Cx) {
        let Some(operation) = self.operations.remove(&id).filter(|_| cx.is_open(id)) else {
            return;
        };
        cx.count("retries", 1);
        cx.after(HEARTBEAT, Timer::Retry(id));
        if self.bug == Bug::RetryStartsOver {
            self.query(id, operation.key, operation.write, cx);
        } else {
            self.ask(id, operation, cx);
        }
    }
}

impl Protocol for Replica {
    type Settings = Settings<Bug>;
    type Message = Packet;
    type Timer = Timer;
    type View = ();

    fn start(settings: &Arc<Settings<Bug>>, arrival: Arrival, cx: &mut Cx) -> Self {
        cx.after(Duration::ZERO, Timer::Tick);
        Self {
            bug: settings.bug,
            members: Members::join(settings.peers, &arrival, cx),
            versions: load_map(cx, "versions"),
            unsaved: BTreeSet::new(),
            operations: BTreeMap::new(),
        }
    }

    fn receive(&mut self, from: Address, packet: Packet, cx: &mut Cx) {
        self.members.heard(from);
        match packet {
            Packet::Hello => {}
            Packet::Query(id, key) => cx.send(from, Packet::Found(id, self.version(&key))),
            Packet::Found(id, version) => self.count(id, from.peer(), Some(version), cx),
            Packet::Store(id, key, version) => {
                self.keep_if_newer(key, version, cx);
                cx.send(from, Packet::Stored(id));
            }
            Packet::Stored(id) => self.count(id, from.peer(), None, cx),
        }
    }

    fn timer(&mut self, timer: Timer, cx: &mut Cx) {
        match timer {
            Timer::Tick => {
                cx.after(HEARTBEAT, Timer::Tick);
                self.members.tick();
                self.members.send(&Packet::Hello, &[], cx);
                for key in std::mem::take(&mut self.unsaved) {
                    save_row(cx, "versions", &key, &self.versions[&key]);
                }
            }
            Timer::Retry(id) => self.retry(id, cx),
        }
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        let Some((key, write)) = parse(request) else {
            return cx.finish(id, Err(RequestError::Unsupported));
        };
        cx.after(HEARTBEAT, Timer::Retry(id));
        self.query(id, key, write, cx);
    }

    fn view(&self) {}

    fn holdings(&self) -> Vec<Holding> {
        self.versions.iter().map(|(key, version)| holding(key, &version.value)).collect()
    }

    fn deadline(_: &Settings<Bug>) -> Duration {
        DEADLINE
    }
}
