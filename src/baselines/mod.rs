//! Overlays to compare with, written from their published descriptions against the public
//! [`Protocol`](crate::Protocol) trait alone. `docs/compare.md` lists where each departs from them.
//!
//! The four stores are routing rules for one [`dht`] layer, which stores, retries and probes.

mod can;
mod chord;
mod dht;
mod flood;
mod pastry;
mod prefix_table;
mod tapestry;

pub(crate) use can::{Can, CanSettings, CanView, Zone as CanZone};
pub(crate) use chord::{Chord, ChordSettings, ChordView};
pub(crate) use dht::{Dht, DhtSettings, Routing};
pub(crate) use flood::{Flood, FloodSettings, FloodView};
pub(crate) use pastry::{Pastry, PastrySettings, PastryView};
pub(crate) use tapestry::{Tapestry, TapestrySettings, TapestryView};

use crate::Address;
use serde::Serialize;

/// A place in the key space, of a peer or of a copy of a key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(into = "String")]
pub(crate) struct Id(pub u64);

/// The hash from addresses to IDs. Its salt is the run's seed, so that seeds differ in layout.
#[derive(Clone, Copy)]
pub(crate) struct Ids(pub u64);

impl Ids {
    pub fn of(self, peer: Address) -> Id {
        Id(xxhash_rust::xxh3::xxh3_64_with_seed(&peer.to_bits().to_le_bytes(), self.0))
    }
}

impl Id {
    pub const DIGITS: usize = 16;

    /// The way from here up to `other` round the ring.
    pub fn up_to(self, other: Self) -> u64 {
        other.0.wrapping_sub(self.0)
    }

    /// Hexadecimal, from the most significant.
    pub fn digit(self, level: usize) -> usize {
        (self.0 >> (60 - 4 * level)) as usize & 15
    }

    pub fn shared_digits(self, other: Self) -> usize {
        (self.0 ^ other.0).leading_zeros() as usize / 4
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        format!("{:016x}", id.0)
    }
}

/// Implements [`Message`](crate::Message) for an enum that derives its names.
macro_rules! named_message {
    ($message:ty $(, $more:item)*) => {
        impl crate::Message for $message {
            fn kind(&self) -> &'static str {
                self.into()
            }

            fn kinds() -> Vec<&'static str> {
                <Self as strum::VariantNames>::VARIANTS.to_vec()
            }

            $($more)*
        }
    };
}
use named_message;

fn default_heartbeat() -> crate::scenario::spec::Span {
    crate::scenario::spec::Span(std::time::Duration::from_secs(5))
}
