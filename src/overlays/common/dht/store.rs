//! A peer's copies: serving them, handing them to their owners, and refreshing their mirrors.

use super::net::{Net, Wire};
use super::requests::Answer;
use crate::overlays::common::dht::Id;
use crate::{Address, Bytes, Holding, Message, PeerId, Time};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use strum::{IntoStaticStr, VariantNames};

/// Each copy is sent to the next replica's owner once in this many heartbeats.
pub(crate) const REFRESH_TICKS: u32 = 12;

/// Orders the writes of a key: by a hybrid logical clock, then by writer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Version {
    pub at: Time,
    pub writer: Address,
}

/// The newest version wins. No value means a tombstone.
#[derive(Clone, Serialize)]
pub(crate) struct Record {
    pub version: Version,
    pub value: Option<Bytes>,
}

/// Each has its sender's sequence number, but for a refresh, which wants no answer.
#[derive(Clone, Serialize, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Operation {
    Get { sequence: u64, key: Arc<str>, is_first_try: bool },
    Put { sequence: u64, key: Arc<str>, record: Record },
    Transfer { sequence: u64, key: Arc<str>, record: Record },
    Refresh { key: Arc<str>, record: Record },
}

/// The IDs of a key's copies, evenly spaced round the key space.
pub(super) fn places(key: &str, replicas: u8) -> impl Iterator<Item = Id> + Clone + use<> {
    let (first, step) =
        (xxhash_rust::xxh3::xxh3_64(key.as_bytes()), u64::MAX / u64::from(replicas));
    (0..u64::from(replicas)).map(move |replica| Id(first.wrapping_add(step * replica)))
}

pub(super) struct Store {
    replicas: u8,
    /// With the sequence number that was current when each last came in.
    copies: BTreeMap<(Id, Arc<str>), (Record, u64)>,
    sequence: u64,
}

impl Store {
    pub fn new(replicas: u8) -> Self {
        Self { replicas, copies: BTreeMap::new(), sequence: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.copies.is_empty()
    }

    pub fn serve<M: Message>(
        &mut self,
        asker: Address,
        id: Id,
        operation: Operation,
        path: Vec<PeerId>,
        is_new: bool,
        net: &mut Net<M>,
    ) {
        let answer = match operation {
            Operation::Get { sequence, key, is_first_try } => {
                let record = self.copies.get(&(id, key)).map(|(record, _)| record.clone());
                Answer {
                    sequence,
                    id,
                    authoritative: record.is_some() || !is_new,
                    is_first_try,
                    record,
                    path,
                }
            }
            Operation::Put { sequence, key, record } => {
                self.merge(id, key, record);
                Answer {
                    sequence,
                    id,
                    authoritative: true,
                    is_first_try: false,
                    record: None,
                    path: Vec::new(),
                }
            }
            Operation::Transfer { sequence, key, record } => {
                self.merge(id, Arc::clone(&key), record);
                return net.post(asker, Wire::TransferReply { id, key, sequence });
            }
            Operation::Refresh { key, record } => return self.merge(id, key, record),
        };
        net.reply(asker, answer);
    }

    fn merge(&mut self, id: Id, key: Arc<str>, record: Record) {
        let (kept, sequence) = self.copies.entry((id, key)).or_insert((record.clone(), 0));
        if record.version > kept.version {
            *kept = record;
        }
        *sequence = self.sequence;
    }

    /// Sends every copy that is another's to its owner, unless the last round is still going out.
    pub fn hand_over<M: Message>(&mut self, is_own: impl Fn(Id) -> bool, net: &mut Net<M>) {
        if net.is_sending_own(|operation| matches!(operation, Operation::Transfer { .. })) {
            return;
        }
        self.sequence += 1;
        for ((id, key), (record, _)) in self.copies.iter().filter(|((id, _), _)| !is_own(*id)) {
            net.route_operation(
                *id,
                Operation::Transfer {
                    sequence: self.sequence,
                    key: Arc::clone(key),
                    record: record.clone(),
                },
                true,
            );
        }
    }

    /// Drops a copy that was acknowledged, unless it has come back since it was sent.
    pub fn release<M: Message>(
        &mut self,
        id: Id,
        key: Arc<str>,
        sent: u64,
        is_own: bool,
        net: &mut Net<M>,
    ) {
        let place = (id, key);
        if !is_own && self.copies.get(&place).is_some_and(|(_, came)| *came < sent) {
            self.copies.remove(&place);
            net.count("keys_moved", 1);
        }
    }

    pub fn refresh<M: Message>(&self, tick: u32, net: &mut Net<M>) {
        let is_due = |id: Id| {
            self.replicas > 1 && (id.0 as u32).wrapping_add(tick).is_multiple_of(REFRESH_TICKS)
        };
        for ((id, key), (record, _)) in self.copies.iter().filter(|((id, _), _)| is_due(*id)) {
            let next = places(key, self.replicas)
                .cycle()
                .take(2 * usize::from(self.replicas))
                .skip_while(|place| place != id)
                .nth(1);
            next.into_iter().for_each(|next| {
                net.route_operation(
                    next,
                    Operation::Refresh { key: Arc::clone(key), record: record.clone() },
                    false,
                )
            });
        }
    }

    pub fn holdings(&self, is_own: impl Fn(Id) -> bool) -> Vec<Holding> {
        let copies = self.copies.iter();
        copies
            .map(|((id, key), (record, _))| {
                Holding::new(Arc::clone(key), record.value.clone(), is_own(*id))
                    .written(record.version.at)
            })
            .collect()
    }
}
