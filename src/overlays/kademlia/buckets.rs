//! The k-buckets (paper, 2.2 and 4.1).

use crate::Address;
use crate::overlays::common::dht::{Id, Ids};
use std::time::Duration;

#[derive(Clone, Copy)]
struct Contact {
    address: Address,
    id: Id,
    /// It did not answer. It stays until another needs its place, in case the fault was on our side.
    is_stale: bool,
    /// The tick at which it was last heard or asked.
    seen: u32,
    /// The least that has been timed.
    round_trip: Option<Duration>,
}

#[derive(Default)]
struct Bucket {
    contacts: Vec<Contact>,
    /// The last peer for which there was no room.
    spare: Option<Contact>,
    /// The tick of the last lookup in its range.
    looked_up: u32,
}

pub(super) struct Buckets {
    pub ids: Ids,
    pub own: Id,
    size: usize,
    /// By the number of leading bits that their contacts share with this peer.
    all: Vec<Bucket>,
}

pub(super) fn distance(a: Id, b: Id) -> u64 {
    a.0 ^ b.0
}

pub(super) fn shared_bits(a: Id, b: Id) -> usize {
    distance(a, b).leading_zeros() as usize
}

impl Buckets {
    pub fn new(ids: Ids, me: Address, size: usize) -> Self {
        Self { ids, own: ids.of(me), size, all: Vec::new() }
    }

    /// Returns whether the peer is new to the table. A live contact is never put out.
    pub fn heard(&mut self, address: Address, tick: u32) -> bool {
        let heard = Contact {
            address,
            id: self.ids.of(address),
            is_stale: false,
            seen: tick,
            round_trip: None,
        };
        let at = shared_bits(self.own, heard.id);
        if self.all.len() <= at {
            self.all.resize_with(at + 1, || Bucket { looked_up: tick, ..Bucket::default() });
        }
        let Bucket { contacts, spare, .. } = &mut self.all[at];
        if let Some(known) = contacts.iter_mut().find(|known| known.address == address) {
            *known = Contact { round_trip: known.round_trip, ..heard };
            return false;
        }
        if contacts.len() < self.size {
            contacts.push(heard);
        } else if let Some(stale) = contacts.iter_mut().find(|known| known.is_stale) {
            *stale = heard;
        } else {
            *spare = Some(heard);
            return false;
        }
        true
    }

    /// Takes the round trip to a peer that has just been heard. If there was no room for it, it takes
    /// the place of a contact that is further away.
    pub fn keep_if_near(&mut self, address: Address, round_trip: Duration) {
        let at = self.bucket_of(address);
        let Some(Bucket { contacts, spare, .. }) = self.all.get_mut(at) else { return };
        let delay = |contact: &Contact| contact.round_trip.unwrap_or(Duration::MAX);
        if let Some(own) = contacts.iter_mut().chain(&mut *spare).find(|it| it.address == address) {
            own.round_trip = Some(round_trip.min(delay(own)));
        }
        if let Some((furthest, spare)) =
            contacts.iter_mut().max_by_key(|it| delay(it)).zip(spare.as_mut())
            && delay(spare) < delay(furthest)
        {
            std::mem::swap(furthest, spare);
        }
    }

    pub fn bucket_of(&self, address: Address) -> usize {
        shared_bits(self.own, self.ids.of(address))
    }

    pub fn first_live(&self, bucket: usize) -> Option<Address> {
        self.all.get(bucket)?.contacts.iter().find(|it| !it.is_stale).map(|it| it.address)
    }

    /// Whether it knows no live peer in that one's bucket.
    pub fn has_hole_for(&self, address: Address) -> bool {
        self.first_live(self.bucket_of(address)).is_none()
    }

    pub fn looked_up(&mut self, target: Id, tick: u32) {
        if let Some(bucket) = self.all.get_mut(shared_bits(self.own, target)) {
            bucket.looked_up = tick;
        }
    }

    /// The bucket that has gone longest without a lookup, and the tick of its last.
    pub fn longest_unused(&self) -> Option<(usize, u32)> {
        self.all.iter().map(|bucket| bucket.looked_up).enumerate().min_by_key(|(_, tick)| *tick)
    }

    pub fn failed(&mut self, address: Address) {
        let at = self.bucket_of(address);
        let Some(Bucket { contacts, spare, .. }) = self.all.get_mut(at) else { return };
        spare.take_if(|spare| spare.address == address);
        if let Some(known) = contacts.iter_mut().find(|known| known.address == address) {
            *known = spare.take().unwrap_or(Contact { is_stale: true, ..*known });
        }
    }

    /// The live contacts that are closest to the target, the closest first.
    pub fn closest(&self, target: Id, most: usize) -> Vec<Address> {
        let mut all = Vec::from_iter(self.live().map(|it| (distance(it.id, target), it.address)));
        if all.len() > most {
            all.select_nth_unstable(most);
            all.truncate(most);
        }
        all.sort_unstable();
        all.into_iter().map(|(_, address)| address).collect()
    }

    /// How many are closer to the target than `id` is, of the live contacts and this peer, if that is below `limit`.
    pub fn rank(&self, id: Id, target: Id, limit: usize) -> Option<usize> {
        let all = self.live().map(|contact| contact.id).chain([self.own]);
        let closer = all.filter(|other| distance(*other, target) < distance(id, target));
        Some(closer.take(limit).count()).filter(|rank| *rank < limit)
    }

    /// For one that has said that it is leaving.
    pub fn remove(&mut self, address: Address) {
        self.failed(address);
        self.all.iter_mut().for_each(|bucket| bucket.contacts.retain(|it| it.address != address));
    }

    pub fn is_empty(&self) -> bool {
        self.all.iter().all(|bucket| bucket.contacts.is_empty())
    }

    /// The live or stale contact that has gone unseen for longest, which is then taken as asked.
    pub fn next_to_ping(&mut self, is_stale: bool, tick: u32) -> Option<Address> {
        let all = self.all.iter_mut().flat_map(|bucket| &mut bucket.contacts);
        let oldest = all.filter(|it| it.is_stale == is_stale).min_by_key(|it| it.seen)?;
        oldest.seen = tick;
        Some(oldest.address)
    }

    /// The number of buckets, up to that of the closest peer that there has been.
    pub fn depth(&self) -> usize {
        self.all.len()
    }

    /// An ID in a bucket's range.
    pub fn id_in(&self, bucket: usize, random: u64) -> Id {
        let bit = 1 << 63usize.saturating_sub(bucket);
        Id(self.own.0 ^ bit ^ random & (bit - 1))
    }

    pub fn peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.live().map(|contact| contact.address)
    }

    fn live(&self) -> impl Iterator<Item = &Contact> {
        self.all.iter().flat_map(|bucket| &bucket.contacts).filter(|contact| !contact.is_stale)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PeerId;

    #[test]
    fn section_2_2_a_full_bucket_takes_a_newcomer_only_in_place_of_a_silent_contact() {
        let peer = |number| Address::new(PeerId(number), 0);
        let mut buckets = Buckets::new(Ids(1), peer(0), 2);
        let is_far = |other: &Address| shared_bits(buckets.own, buckets.ids.of(*other)) == 0;
        let far = Vec::from_iter((1..).map(peer).filter(is_far).take(3));
        assert_eq!(Vec::from_iter(far.iter().map(|it| buckets.heard(*it, 0))), [true, true, false]);
        buckets.failed(far[0]);
        assert_eq!(Vec::from_iter(buckets.peers()), [far[2], far[1]]);
        assert_eq!(shared_bits(buckets.own, buckets.id_in(7, u64::MAX)), 7);
    }
}
