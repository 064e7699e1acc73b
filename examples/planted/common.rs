//! What the three protocols share: a fixed membership, the faults to survive, and the disk.

use nicecube::{Address, Arrival, Bytes, Context, FaultKind, Holding, PeerId, Request};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// The period of all upkeep, and the wait before anything is sent again.
pub const HEARTBEAT: Duration = Duration::from_secs(1);
pub const DEADLINE: Duration = HEARTBEAT.saturating_mul(12);

/// What the hunt may draw. Nobody joins or goes for good, and a peer that restarts has its disk.
pub const FAULTS: &[FaultKind] = {
    use FaultKind::{Delay, Duplication, Jitter, Loss, Partition, Pause, Reboot, Skew};
    &[Reboot, Pause, Partition, Loss, Duplication, Delay, Jitter, Skew]
};

pub type Key = Arc<str>;
/// `None` is the value of a key that was deleted or never written.
pub type Value = Option<Bytes>;

pub struct Settings<Bug> {
    pub bug: Bug,
    pub peers: u32,
}

/// The other members of the group, each with its latest known address.
///
/// A reboot changes a peer's address. Of any two peers, the one that started later was told the
/// other's, and each protocol writes to every member regularly, so the other soon learns too.
pub struct Members {
    others: BTreeMap<PeerId, Contact>,
}

struct Contact {
    address: Address,
    /// The heartbeats since its last message.
    silence: u32,
}

impl Members {
    /// Joins the group. A newcomer has no place in it, and a peer that restarts without its disk
    /// has forgotten what it told the others, so both are stopped instead.
    pub fn join<M, T>(peers: u32, arrival: &Arrival, cx: &mut Context<'_, M, T>) -> Self {
        let me = cx.me().peer();
        if me.0 < peers && (!arrival.restarted || load(cx, "member") == Some(true)) {
            save(cx, "member", &true);
            cx.joined();
        } else {
            cx.stop();
        }
        let others = (0..peers).map(PeerId).filter(|peer| *peer != me);
        let contact = |peer| (peer, Contact { address: Address::new(peer, 0), silence: 0 });
        let mut members = Self { others: others.map(contact).collect() };
        for contact in &arrival.contacts {
            members.heard(*contact);
        }
        members
    }

    pub fn heard(&mut self, from: Address) {
        if let Some(contact) = self.others.get_mut(&from.peer()) {
            // A late message from an earlier life must not bring the old address back.
            *contact = Contact { address: contact.address.max(from), silence: 0 };
        }
    }

    /// To be called in each heartbeat.
    pub fn tick(&mut self) {
        for contact in self.others.values_mut() {
            contact.silence += 1;
        }
    }

    pub fn others(&self) -> impl Iterator<Item = Address> {
        self.others.values().map(|contact| contact.address)
    }

    pub fn heard_within(&self, heartbeats: u32) -> impl Iterator<Item = Address> {
        let recent = self.others.values().filter(move |contact| contact.silence < heartbeats);
        recent.map(|contact| contact.address)
    }

    pub fn majority(&self) -> usize {
        majority_of(self.others.len() + 1)
    }

    /// Sends a message to all the others, except those that have `answered` it.
    pub fn send<M: Clone, T>(&self, message: &M, answered: &[PeerId], cx: &mut Context<'_, M, T>) {
        for to in self.others().filter(|to| !answered.contains(&to.peer())) {
            cx.send(to, message.clone());
        }
    }
}

pub fn majority_of(peers: usize) -> usize {
    peers / 2 + 1
}

/// A request's key, and what it writes unless it is a get. `None` for a request without a key.
pub fn parse(request: Request) -> Option<(Key, Option<Value>)> {
    match request {
        Request::Get(key) => Some((key, None)),
        Request::Put(key, value) => Some((key, Some(Some(value)))),
        Request::Delete(key) => Some((key, Some(None))),
        _ => None,
    }
}

pub fn holding(key: &Key, value: &Value) -> Holding {
    Holding::new(key.clone(), value.clone(), true).on_disk(true)
}

/// Does nothing in a run without reboots, which has no disks.
pub fn save<M, T>(cx: &mut Context<'_, M, T>, name: &str, value: &impl Serialize) {
    if let Some(disk) = cx.disk() {
        disk.put(name, value);
    }
}

pub fn load<M, T, V: DeserializeOwned>(cx: &mut Context<'_, M, T>, name: &str) -> Option<V> {
    cx.disk()?.get(name)
}

/// Saves one row of a map, for [`load_map`] to read.
pub fn save_row<M, T>(
    cx: &mut Context<'_, M, T>,
    map: &str,
    key: &(impl Serialize + std::fmt::Display),
    value: &impl Serialize,
) {
    if let Some(disk) = cx.disk() {
        disk.put(&format!("{map}/{key}"), &(key, value));
    }
}

pub fn load_map<M, T, K, V>(cx: &mut Context<'_, M, T>, map: &str) -> BTreeMap<K, V>
where
    K: DeserializeOwned + Ord,
    V: DeserializeOwned,
{
    let Some(disk) = cx.disk() else { return BTreeMap::new() };
    let prefix = format!("{map}/");
    let rows = disk.names().filter(|name| name.starts_with(&prefix));
    rows.filter_map(|name| disk.get(name)).collect()
}
