//! Keys, their versions, and where their copies belong.

use crate::overlays::nice::range::{GlobalId, LocalId, Range};
use crate::overlays::nice::view::SharedView;
use crate::{Address, Bytes, Time};
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// A name with its two hashes, which any receiver could work out and so are not counted as sent.
#[derive(Clone, Debug, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Key {
    #[serde(skip)]
    pub global: GlobalId,
    #[serde(skip)]
    pub local: LocalId,
    pub name: Arc<str>,
}

/// Which of a key's copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Replica(pub u8);

/// Names one copy of one key.
#[derive(Clone, Serialize)]
pub(crate) struct CopyId {
    pub key: Key,
    pub replica: Replica,
}

/// A set of one key's replicas.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Replicas(u16);

/// Orders the writes of a key: by the time that peers share, then by writer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Version {
    pub at: Time,
    pub writer: Address,
}

/// A value, or with none a tombstone. Tombstones are kept for good: if they expired, a long
/// partition could bring a deleted key back.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Record {
    pub version: Version,
    pub value: Option<Bytes>,
}

#[derive(Clone, Serialize)]
pub(crate) struct KeyCopy {
    pub key: Key,
    pub replica: Replica,
    pub record: Record,
}

/// The text is a miss of the cache away, so it is read only if nothing else tells.
impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        (self.global, self.local) == (other.global, other.local)
            && (Arc::ptr_eq(&self.name, &other.name) || self.name == other.name)
    }
}

impl Key {
    pub fn new(name: Arc<str>) -> Self {
        let (global, local) = Self::ids_of(&name);
        Self { global, local, name }
    }

    pub fn ids_of(name: &str) -> (GlobalId, LocalId) {
        let hash = xxhash_rust::xxh3::xxh3_128(name.as_bytes());
        (GlobalId(hash as u64), LocalId((hash >> 64) as u16))
    }

    pub fn global_of(&self, replica: Replica, replicas: u8) -> GlobalId {
        replica.at(self.global, replicas)
    }

    /// The member of a layer-0 cluster that holds a copy, if it is in that cluster's range. The
    /// first copy there is on the successor of the local ID, and any others on the peers after it.
    pub fn holder(&self, replica: Replica, replicas: u8, view: &SharedView) -> Option<Address> {
        let here = |replica: u8| view.range.contains(self.global_of(Replica(replica), replicas));
        here(replica.0)
            .then(|| view.successor(self.local, (0..replica.0).filter(|r| here(*r)).count()))
    }
}

impl Record {
    pub fn value_bytes(&self) -> usize {
        self.value.as_ref().map_or(0, |value| value.len())
    }

    /// About what it takes in a message, with its key.
    pub fn bytes_with(&self, key: &Key) -> usize {
        key.name.len() + self.value_bytes() + 16
    }
}

impl KeyCopy {
    /// About what it takes in a message.
    pub fn bytes(&self) -> usize {
        self.record.bytes_with(&self.key)
    }
}

impl Version {
    pub fn hash_with(self, key: &Key) -> u64 {
        let words = [key.global.0, self.at.as_nanos(), self.writer.to_bits()].map(u64::to_le_bytes);
        xxhash_rust::xxh3::xxh3_64(words.as_flattened())
    }
}

impl Replica {
    pub fn all(replicas: u8) -> impl Iterator<Item = Self> {
        (0..replicas).map(Self)
    }

    /// Where this copy of a key with that ID belongs.
    pub fn at(self, key: GlobalId, replicas: u8) -> GlobalId {
        GlobalId(key.0.wrapping_add(self.offset(replicas)))
    }

    /// Copies are evenly spaced, so they land in distant regions and ranges mirror each other.
    pub fn offset(self, replicas: u8) -> u64 {
        (u64::MAX / u64::from(replicas)).wrapping_add(1).wrapping_mul(u64::from(self.0))
    }
}

/// The ranges that hold the other replicas of the keys in `range`.
pub(super) fn mirrors(range: Range, replicas: u8) -> impl Iterator<Item = Range> {
    Replica::all(replicas).skip(1).flat_map(move |replica| range.shifted(replica.offset(replicas)))
}

impl Replicas {
    pub const EVERY: Self = Self(u16::MAX);

    pub fn with(self, replica: Replica) -> Self {
        Self(self.0 | 1 << replica.0)
    }

    pub fn union(self, others: Self) -> Self {
        Self(self.0 | others.0)
    }

    pub fn without(self, others: Self) -> Self {
        Self(self.0 & !others.0)
    }

    pub fn has(self, replica: Replica) -> bool {
        self.0 >> replica.0 & 1 == 1
    }

    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Replica> {
        Replica::all((u16::BITS - self.0.leading_zeros()) as u8).filter(move |r| self.has(*r))
    }
}

impl FromIterator<Replica> for Replicas {
    fn from_iter<I: IntoIterator<Item = Replica>>(replicas: I) -> Self {
        replicas.into_iter().fold(Self::default(), Self::with)
    }
}
