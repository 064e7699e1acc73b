//! Keeps peers small, since a run may have a million.

use crate::{Address, PeerId};
use serde::Serialize;

/// Gives up spare capacity. `shrink_to_fit` would not: mimalloc keeps a block that stays half full.
pub(crate) fn trim<T>(items: &mut Vec<T>) {
    if items.capacity() > items.len() {
        let mut exact = Vec::with_capacity(items.len());
        exact.append(items);
        *items = exact;
    }
}

/// An `Option<Address>` in eight bytes instead of twelve.
#[derive(Clone, Copy, Serialize)]
#[serde(into = "Option<Address>")]
pub(crate) struct MaybeAddress(Address);

impl MaybeAddress {
    /// The rendezvous point keeps its first address through every restart, so nobody has this one.
    pub const NONE: Self = Self(Address::new(PeerId::RENDEZVOUS, 1));

    pub fn get(self) -> Option<Address> {
        (self.0 != Self::NONE.0).then_some(self.0)
    }
}

impl From<Address> for MaybeAddress {
    fn from(address: Address) -> Self {
        Self(address)
    }
}

impl From<Option<Address>> for MaybeAddress {
    fn from(address: Option<Address>) -> Self {
        address.map_or(Self::NONE, Self)
    }
}

impl From<MaybeAddress> for Option<Address> {
    fn from(address: MaybeAddress) -> Self {
        address.get()
    }
}

/// How many different peers other than `me` some addresses name: a peer's state, as reports count it.
pub(crate) fn distinct_others(me: Option<Address>, known: impl Iterator<Item = Address>) -> usize {
    let mut peers = Vec::with_capacity(512);
    known.for_each(|address| peers.push(address.peer()));
    peers.retain(|peer| Some(*peer) != me.map(Address::peer) && *peer != PeerId::RENDEZVOUS);
    peers.sort_unstable();
    peers.dedup();
    peers.len()
}
