//! The routing table of Pastry and Tapestry: for each length of shared prefix and each next digit,
//! the nearest peers by round trip.

use super::{Id, Ids, Radix};
use crate::Address;
use std::collections::BTreeMap;
use std::time::Duration;

pub(crate) struct PrefixTable {
    ids: Ids,
    own: Id,
    pub radix: Radix,
    per_slot: usize,
    /// By level and digit, nearest first.
    slots: BTreeMap<(usize, usize), Vec<(Duration, Address)>>,
}

impl PrefixTable {
    pub fn new(ids: Ids, own: Id, radix: Radix, per_slot: usize) -> Self {
        Self { ids, own, radix, per_slot, slots: BTreeMap::new() }
    }

    pub fn nearest(&self, level: usize, digit: usize) -> Option<Address> {
        self.slot(level, digit).next()
    }

    /// The nearest first.
    pub fn slot(&self, level: usize, digit: usize) -> impl Iterator<Item = Address> + '_ {
        self.slots.get(&(level, digit)).into_iter().flatten().map(|(_, peer)| *peer)
    }

    /// The digits that an ID has in common with this peer's.
    pub fn shared_digits(&self, id: Id) -> usize {
        self.radix.shared_digits(self.own, id)
    }

    /// The peers of these levels.
    pub fn rows(&self, levels: std::ops::Range<usize>) -> impl Iterator<Item = Address> + '_ {
        self.slots
            .range((levels.start, 0)..(levels.end, 0))
            .flat_map(|(_, slot)| slot)
            .map(|(_, peer)| *peer)
    }

    pub fn peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.rows(0..self.radix.levels())
    }

    /// The number of levels up to the last that has a peer.
    pub fn depth(&self) -> usize {
        self.slots.last_key_value().map_or(0, |((level, _), _)| level + 1)
    }

    pub fn filled(&self) -> Vec<(usize, usize)> {
        self.slots.keys().copied().collect()
    }

    /// Those of `peers` that are worth measuring: all that there is room for, and a few that
    /// might be nearer than what is there.
    pub fn candidates(&self, peers: &[Address], random: u64) -> Vec<Address> {
        let slot = |peer: Address| {
            self.place(peer).map(|place| self.slots.get(&place).map_or(&[][..], Vec::as_slice))
        };
        let is_new = |peer: &&Address| {
            slot(**peer).is_some_and(|slot| slot.iter().all(|(_, known)| known != *peer))
        };
        let (mut wanted, rivals): (Vec<Address>, Vec<Address>) = peers
            .iter()
            .filter(is_new)
            .partition(|peer| slot(**peer).is_some_and(|slot| slot.len() < self.per_slot));
        wanted.extend(
            rivals
                .iter()
                .cycle()
                .skip(random as usize % rivals.len().max(1))
                .take(rivals.len().min(2)),
        );
        wanted
    }

    /// Returns whether the peer is new to the table.
    pub fn insert(&mut self, peer: Address, round_trip: Duration) -> bool {
        let Some(place) = self.place(peer) else { return false };
        let slot = self.slots.entry(place).or_default();
        let known = slot.iter().position(|(_, known)| *known == peer).map(|at| slot.remove(at).0);
        slot.push((round_trip.min(known.unwrap_or(round_trip)), peer));
        slot.sort_unstable();
        slot.truncate(self.per_slot);
        known.is_none() && slot.iter().any(|(_, kept)| *kept == peer)
    }

    /// Returns the level that the peer was in.
    pub fn remove(&mut self, peer: Address) -> Option<usize> {
        let place = self.place(peer)?;
        let slot = self.slots.get_mut(&place)?;
        slot.remove(slot.iter().position(|(_, known)| *known == peer)?);
        if slot.is_empty() {
            self.slots.remove(&place);
        }
        Some(place.0)
    }

    fn place(&self, peer: Address) -> Option<(usize, usize)> {
        let level = self.shared_digits(self.ids.of(peer));
        (level < self.radix.levels()).then(|| (level, self.radix.digit(self.ids.of(peer), level)))
    }
}
