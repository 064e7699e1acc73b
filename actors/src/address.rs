//! Who a peer is, and where mail for it goes.

use serde::{Deserialize, Serialize};
use std::fmt;

/// A peer's number. It stays the same when the peer restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct PeerId(pub u32);

impl PeerId {
    /// The rendezvous point, for naming it in a fault.
    pub const RENDEZVOUS: Self = Self(u32::MAX);

    /// A dense index in which the rendezvous point comes first.
    pub(crate) fn index(self) -> usize {
        self.0.wrapping_add(1) as usize
    }
}

impl From<u32> for PeerId {
    fn from(number: u32) -> Self {
        Self(number)
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self == Self::RENDEZVOUS { f.write_str("rendezvous") } else { self.0.fmt(f) }
    }
}

/// One life of a peer. A restart gives it a new address, so mail for the old one misses it. With
/// `network.stable_addresses` it keeps its first address instead, and gets that mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Address {
    peer: PeerId,
    incarnation: u32,
}

impl Address {
    /// The well-known address of the rendezvous point, which outlasts its restarts.
    pub const RENDEZVOUS: Self = Self::new(PeerId::RENDEZVOUS, 0);

    /// The address of `peer` after it has restarted `incarnation` times.
    pub const fn new(peer: PeerId, incarnation: u32) -> Self {
        Self { peer, incarnation }
    }

    /// The peer's number.
    pub fn peer(self) -> PeerId {
        self.peer
    }

    /// How many earlier lives the peer had.
    pub fn incarnation(self) -> u32 {
        self.incarnation
    }

    /// A number that no other address has, to hash into an identifier.
    pub fn to_bits(self) -> u64 {
        u64::from(self.incarnation) << 32 | u64::from(self.peer.0)
    }
}
