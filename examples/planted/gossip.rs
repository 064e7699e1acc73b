//! An eventually consistent map, in which the last write of a key wins and every peer has every key.
//!
//! A peer answers each request at once from its own copy. It numbers its writes, and pushes each to
//! all the others once. Anti-entropy repairs what that misses: in each heartbeat a peer sends its
//! version vector to the next member in turn, and gets back the updates that the vector lacks.
//!
//! The invariant is that for every write that a peer's vector covers, the peer holds that write or
//! one that beats it. So peers with equal vectors have equal maps.

use crate::common::{DEADLINE, FAULTS, HEARTBEAT, Key, Members, Settings, Value};
use crate::common::{holding, load, load_map, parse, save, save_row};
use nicecube::{Address, Arrival, Bounds, Bytes, Check, Context, Definition, Error, FaultKind};
use nicecube::{Holding, Message, Op, Overlay, PeerId, Promise, Protocol, Reply, Request};
use nicecube::{RequestError, RequestId, Tables, Time};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// The table `[gossip]` of a scenario.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Gossip {
    bug: Bug,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, strum::VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Bug {
    #[default]
    None,
    /// A push moves the vector up to its own number, past any writes that went missing before it.
    GapSkipped,
    /// After a reboot, a peer numbers its writes from 1 again.
    SequenceRestarts,
    /// A write is stamped with the writer's clock, even if the one that it replaces is later.
    ClockTrusted,
    /// The updates that anti-entropy brings are not saved, though the vector that covers them is.
    RepairNotSaved,
    /// Nothing more is sent to a peer that has long been silent, until it speaks first.
    SilentPeerDropped,
    /// A delete is forgotten after a while, whether or not every peer has seen it.
    TombstoneExpires,
}

/// The heartbeats of silence after which [`Bug::SilentPeerDropped`] gives a peer up.
const GIVE_UP_AFTER: u32 = 30;
/// How long [`Bug::TombstoneExpires`] remembers a delete.
const TOMBSTONE_LIFE: Duration = HEARTBEAT.saturating_mul(60);

impl Definition for Gossip {
    const NAME: &str = "gossip";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        let settings = Settings { bug: self.bug, peers: tables.peers() };
        // When clocks differ, an earlier write can beat a later one whose writer had not seen it.
        let mut but_skew = FAULTS.to_vec();
        but_skew.retain(|kind| *kind != FaultKind::Skew);
        Ok(Overlay::custom::<Replica>(Self::NAME, settings)
            .serves(&[Op::Get, Op::Put, Op::Delete])
            .promise(Promise::Durability, &but_skew)
            .bounds(Bounds::default().peers(3..=12).faults(FAULTS))
            .heartbeat(HEARTBEAT)
            .counters(&["gaps", "repairs"]))
    }
}

/// For each peer, the number up to which all its writes are covered.
type Vector = Vec<u64>;

/// One write. They are ordered by their fields, and the greatest of a key wins.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Update {
    stamp: Time,
    writer: usize,
    sequence: u64,
    /// `None` makes it a tombstone, which keeps older writes of a deleted key from coming back.
    value: Value,
}

#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
enum Packet {
    Push(Key, Update),
    Pull(Vector),
    /// All that a pull's vector lacked, and the sender's own vector.
    Repair(Vec<(Key, Update)>, Vector),
}

impl Message for Packet {
    fn kind(&self) -> &'static str {
        self.into()
    }

    fn kinds() -> Vec<&'static str> {
        <Self as strum::VariantNames>::VARIANTS.to_vec()
    }

    fn serves_request(&self) -> bool {
        matches!(self, Self::Push(..))
    }
}

#[derive(Serialize)]
struct View {
    values: BTreeMap<Key, Bytes>,
}

struct Replica {
    bug: Bug,
    members: Members,
    // These three are on the disk.
    updates: BTreeMap<Key, Update>,
    vector: Vector,
    /// The number of its own last write.
    sequence: u64,
    /// Picks the member to pull from.
    turn: usize,
}

type Cx<'a> = Context<'a, Packet, ()>;

impl Replica {
    fn partners(&self) -> Vec<Address> {
        if self.bug == Bug::SilentPeerDropped {
            return self.members.heard_within(GIVE_UP_AFTER).collect();
        }
        self.members.others().collect()
    }

    fn is_news(&self, key: &Key, update: &Update) -> bool {
        self.updates.get(key).is_none_or(|held| update > held)
    }

    fn keep(&mut self, key: Key, update: Update, cx: &mut Cx) {
        save_row(cx, "updates", &key, &update);
        self.updates.insert(key, update);
    }

    fn cover(&mut self, writer: usize, sequence: u64, cx: &mut Cx) {
        if sequence > self.vector[writer] {
            self.vector[writer] = sequence;
            save(cx, "vector", &self.vector);
        }
    }

    fn write(&mut self, key: Key, value: Value, cx: &mut Cx) {
        // It must beat the write that it replaces, which may come from a clock that is ahead.
        let stamp = match self.updates.get(&key) {
            Some(held) if self.bug != Bug::ClockTrusted => {
                cx.now().max(held.stamp + Duration::from_nanos(1))
            }
            _ => cx.now(),
        };
        self.sequence += 1;
        save(cx, "sequence", &self.sequence);
        let writer = cx.me().peer().0 as usize;
        let update = Update { stamp, writer, sequence: self.sequence, value };
        for partner in self.partners() {
            cx.send(partner, Packet::Push(key.clone(), update.clone()));
        }
        self.keep(key, update, cx);
        self.cover(writer, self.sequence, cx);
    }

    fn take_push(&mut self, key: Key, update: Update, cx: &mut Cx) {
        let (writer, sequence) = (update.writer, update.sequence);
        if sequence <= self.vector[writer] {
            return;
        }
        if self.is_news(&key, &update) {
            self.keep(key, update, cx);
        }
        if sequence == self.vector[writer] + 1 || self.bug == Bug::GapSkipped {
            self.cover(writer, sequence, cx);
        } else {
            cx.count("gaps", 1);
        }
    }

    fn answer_pull(&self, from: Address, theirs: &Vector, cx: &mut Cx) {
        let lacked =
            self.updates.iter().filter(|(_, update)| update.sequence > theirs[update.writer]);
        let lacked = lacked.map(|(key, update)| (key.clone(), update.clone()));
        if self.vector.iter().zip(theirs).any(|(ours, theirs)| ours > theirs) {
            cx.send(from, Packet::Repair(lacked.collect(), self.vector.clone()));
        }
    }

    /// A repair may be very late. It is still whole, because this peer's vector only ever grows.
    fn take_repair(&mut self, updates: Vec<(Key, Update)>, vector: Vector, cx: &mut Cx) {
        for (key, update) in updates {
            if !self.is_news(&key, &update) {
                continue;
            }
            cx.count("repairs", 1);
            if self.bug == Bug::RepairNotSaved {
                self.updates.insert(key, update);
            } else {
                self.keep(key, update, cx);
            }
        }
        for (writer, sequence) in vector.into_iter().enumerate() {
            self.cover(writer, sequence, cx);
        }
    }
}

impl Protocol for Replica {
    type Settings = Settings<Bug>;
    type Message = Packet;
    type Timer = ();
    type View = View;

    fn start(settings: &Arc<Settings<Bug>>, arrival: Arrival, cx: &mut Cx) -> Self {
        cx.after(HEARTBEAT, ());
        let sequence = load(cx, "sequence").filter(|_| settings.bug != Bug::SequenceRestarts);
        Self {
            bug: settings.bug,
            members: Members::join(settings.peers, &arrival, cx),
            updates: load_map(cx, "updates"),
            vector: load(cx, "vector").unwrap_or_else(|| vec![0; settings.peers as usize]),
            sequence: sequence.unwrap_or(0),
            turn: cx.me().peer().0 as usize,
        }
    }

    fn receive(&mut self, from: Address, packet: Packet, cx: &mut Cx) {
        self.members.heard(from);
        match packet {
            Packet::Push(key, update) => self.take_push(key, update, cx),
            Packet::Pull(vector) => self.answer_pull(from, &vector, cx),
            Packet::Repair(updates, vector) => self.take_repair(updates, vector, cx),
        }
    }

    fn timer(&mut self, (): (), cx: &mut Cx) {
        cx.after(HEARTBEAT, ());
        self.members.tick();
        let partners = self.partners();
        if !partners.is_empty() {
            cx.send(partners[self.turn % partners.len()], Packet::Pull(self.vector.clone()));
            self.turn += 1;
        }
        if self.bug == Bug::TombstoneExpires {
            let now = cx.now();
            self.updates
                .retain(|_, held| held.value.is_some() || now - held.stamp < TOMBSTONE_LIFE);
        }
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        let outcome = match parse(request) {
            Some((key, Some(value))) => {
                self.write(key, value, cx);
                Ok(Reply::done())
            }
            Some((key, None)) => {
                let value = self.updates.get(&key).and_then(|held| held.value.clone());
                Ok(Reply::read(value, Vec::new()))
            }
            None => Err(RequestError::Unsupported),
        };
        cx.finish(id, outcome);
    }

    fn view(&self) -> View {
        let live = |(key, held): (&Key, &Update)| Some((key.clone(), held.value.clone()?));
        View { values: self.updates.iter().filter_map(live).collect() }
    }

    fn holdings(&self) -> Vec<Holding> {
        self.updates.iter().map(|(key, held)| holding(key, &held.value)).collect()
    }

    fn check(_: &Settings<Bug>, views: &[(PeerId, View)]) -> Vec<Check> {
        let conflict = views.iter().zip(views.iter().skip(1)).find_map(|((one, a), (other, b))| {
            let mut keys = a.values.keys().chain(b.values.keys());
            let key = keys.find(|key| a.values.get(*key) != b.values.get(*key))?;
            Some(format!("peers {one} and {other} differ on `{key}`"))
        });
        vec![Check::new("convergence", conflict.map_or(Ok("all maps are equal".to_owned()), Err))]
    }

    fn deadline(_: &Settings<Bug>) -> Duration {
        DEADLINE
    }
}
