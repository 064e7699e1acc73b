//! Who holds a shard in one epoch.
//!
//! A [`Config`] exists only once it has been chosen, so whoever hears of one may believe it. Two
//! peers' copies of it can differ only in what they know besides: the members' latest addresses, and
//! whether it is established.

use super::shard::Shard;
use crate::Address;
use serde::{Deserialize, Serialize};

/// The fewest members of which a majority is left after one has crashed.
pub(super) const FEWEST_TO_SURVIVE_A_CRASH: usize = 3;

/// The address that a peer had when its disk was new. It outlasts a reboot, and no other restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct MemberId(pub Address);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Member {
    pub id: MemberId,
    /// The latest that it is known to have had.
    pub address: Address,
}

/// Counts the configurations that a key has had.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Epoch(pub u32);

/// Names a configuration, and the instance of Paxos that chooses its successors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct ConfigId {
    pub shard: Shard,
    pub epoch: Epoch,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Config {
    pub id: ConfigId,
    pub members: Vec<Member>,
    /// Where the members are to fetch its copies from. There is none once it is *established*: a
    /// majority of them have the copies, and the configuration before is needed no more.
    pub origin: Option<Origin>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Origin {
    /// The same members held a shard of twice the size.
    Divided,
    /// These members held the same shard.
    Replaced(Vec<Member>),
}

/// What the members of a configuration agree on, to end it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Change {
    Divide,
    Replace(Vec<Member>),
}

/// How much a peer knows of a configuration, so that another can tell whether it has news.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Known {
    pub id: ConfigId,
    pub is_established: bool,
}

pub(super) fn majority(members: usize) -> usize {
    members / 2 + 1
}

impl Epoch {
    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

impl ConfigId {
    /// Whether it has some of the other's keys, in a later epoch.
    pub fn follows(self, other: Self) -> bool {
        self.epoch > other.epoch && self.shard.overlaps(other.shard)
    }

    /// Whether it is the very next configuration of some of the other's keys.
    pub fn succeeds(self, other: Self) -> bool {
        self.follows(other) && self.epoch == other.epoch.next()
    }
}

impl Config {
    /// The network's first, which has no copies to fetch.
    pub fn first(founder: Member) -> Self {
        let id = ConfigId { shard: Shard::ALL, epoch: Epoch::default() };
        Self { id, members: vec![founder], origin: None }
    }

    pub fn majority(&self) -> usize {
        majority(self.members.len())
    }

    pub fn has(&self, member: MemberId) -> bool {
        self.members.iter().any(|it| it.id == member)
    }

    pub fn is_established(&self) -> bool {
        self.origin.is_none()
    }

    pub fn known(&self) -> Known {
        Known { id: self.id, is_established: self.is_established() }
    }

    pub fn is_news_to(&self, known: Known) -> bool {
        self.id.follows(known.id)
            || self.id == known.id && self.is_established() && !known.is_established
    }

    /// The members of the configuration before, or none if this one is established.
    pub fn old_members(&self) -> &[Member] {
        match &self.origin {
            None => &[],
            Some(Origin::Divided) => &self.members,
            Some(Origin::Replaced(old)) => old,
        }
    }

    pub fn successors(&self, change: Change) -> Vec<Self> {
        let next = |shard, members, origin| Self {
            id: ConfigId { shard, epoch: self.id.epoch.next() },
            members,
            origin: Some(origin),
        };
        match change {
            Change::Divide => {
                let halves = self.id.shard.halves().expect("only a shard with halves is divided");
                halves.map(|half| next(half, self.members.clone(), Origin::Divided)).into()
            }
            Change::Replace(members) => {
                assert!(!members.is_empty(), "a configuration has a member");
                vec![next(self.id.shard, members, Origin::Replaced(self.members.clone()))]
            }
        }
    }

    /// The other half of a shard that has just been divided. It was chosen together with this one.
    pub fn twin(&self) -> Option<Self> {
        (self.origin == Some(Origin::Divided)).then(|| Self {
            id: ConfigId { shard: self.id.shard.sibling(), ..self.id },
            ..self.clone()
        })
    }

    /// Adds what another copy of this configuration knows. Returns whether that was anything.
    pub fn absorb(&mut self, other: &Self) -> bool {
        let ids = |config: &Self| Vec::from_iter(config.members.iter().map(|member| member.id));
        assert!(
            self.id == other.id && (self.members == other.members || ids(self) == ids(other)),
            "two configurations were chosen for one epoch: {self:?} and {other:?}"
        );
        let mut is_news = other.is_established() && self.origin.take().is_some();
        for member in other.members.iter().chain(other.old_members()) {
            is_news |= self.note_address(*member);
        }
        is_news
    }

    /// Returns whether it had an older address for that member.
    pub fn note_address(&mut self, latest: Member) -> bool {
        let old = match &mut self.origin {
            Some(Origin::Replaced(old)) => old.as_mut_slice(),
            _ => &mut [],
        };
        let mut is_news = false;
        for member in self.members.iter_mut().chain(old) {
            if member.id == latest.id && member.address < latest.address {
                (member.address, is_news) = (latest.address, true);
            }
        }
        is_news
    }
}
