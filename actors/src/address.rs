//! Who a peer is, and where mail for it goes.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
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
///
/// In a message it counts as six bytes, like an IPv4 address with a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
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

/// An address in a format for people, such as JSON.
#[derive(Serialize, Deserialize)]
#[serde(remote = "Address", rename = "Address")]
struct Readable {
    peer: PeerId,
    incarnation: u32,
}

/// An address in a binary format: the peer's number, the low byte of the incarnation, and the rest of
/// it. postcard leaves out an integer's leading zeros, which would make the address of a small network
/// shorter than any real one.
#[derive(Serialize, Deserialize)]
struct Packed([u8; 4], u8, u32);

impl Serialize for Address {
    #[inline]
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if to.is_human_readable() {
            return Readable::serialize(self, to);
        }
        Packed(self.peer.0.to_le_bytes(), self.incarnation as u8, self.incarnation >> 8)
            .serialize(to)
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        if from.is_human_readable() {
            return Readable::deserialize(from);
        }
        let Packed(peer, low, high) = Packed::deserialize(from)?;
        Ok(Self::new(PeerId(u32::from_le_bytes(peer)), high << 8 | u32::from(low)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::wire_size;

    #[test]
    fn an_address_takes_six_bytes_and_comes_back_from_either_form() {
        let [first, restarted] = [(0, 0), (999_999, 300)].map(|(a, b)| Address::new(PeerId(a), b));
        for address in [first, restarted, Address::RENDEZVOUS] {
            assert_eq!(wire_size(&address), 6);
            let mut buffer = [0; 16];
            let bytes = postcard::to_slice(&address, &mut buffer).unwrap();
            assert_eq!(postcard::from_bytes(bytes), Ok(address));
        }
        let json = serde_json::to_string(&restarted).unwrap();
        assert_eq!(json, r#"{"peer":999999,"incarnation":300}"#);
        assert_eq!(serde_json::from_str::<Address>(&json).unwrap(), restarted);
    }
}
