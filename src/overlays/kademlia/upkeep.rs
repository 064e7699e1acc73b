//! Keeps the buckets filled with live peers.
//!
//! A lookup finds the closest peer only if no bucket on its way is wrongly empty (paper, 3). The paper
//! relies on large buckets and on traffic for that, and refreshes a bucket after an hour without a
//! lookup. That leaves *holes* where buckets are small or peers have died, so these get more attention.

use super::Node;
use super::calls::{Body, Cause, Cx};
use super::jobs::Purpose;
use crate::Address;
use rand::seq::IndexedRandom;

/// A contact that has stopped answering is asked again once in so many heartbeats.
const STALE_TICKS: u32 = 3;
/// One empty bucket is refreshed once in so many heartbeats.
const HOLE_TICKS: u32 = 6;
/// With proximity, the peers of one answer that are timed.
const RIVALS: usize = 3;

impl Node {
    pub(super) fn tend_buckets(&mut self, cx: &mut Cx) {
        let oldest = self.buckets.next_to_ping(false, self.ticks);
        if let Some(peer) = oldest {
            // A near peer knows other near peers.
            let target = self.buckets.id_in(self.buckets.bucket_of(peer), cx.random());
            let question =
                if self.settings.routing.proximity { Body::FindNode(target) } else { Body::Ping };
            self.calls.make(peer, question, Cause::default(), cx);
        }
        if (self.ticks.is_multiple_of(STALE_TICKS) || oldest.is_none())
            && let Some(stale) = self.buckets.next_to_ping(true, self.ticks)
        {
            self.calls.tell(stale, Body::Ping, cx);
        }
        if let Some((bucket, tick)) = self.buckets.longest_unused()
            && self.settings.heartbeat * (self.ticks - tick) >= self.settings.routing.refresh
        {
            self.refresh(bucket, cx);
        }
        if self.ticks.is_multiple_of(HOLE_TICKS) {
            // The bucket past the last is always among them.
            let all = 0..=self.buckets.depth();
            let holes =
                Vec::from_iter(all.filter(|bucket| self.buckets.first_live(*bucket).is_none()));
            self.refresh(holes[(self.ticks / HOLE_TICKS) as usize % holes.len()], cx);
        }
    }

    /// Past the last bucket, it looks for closer peers than it knows.
    pub(super) fn refresh(&mut self, bucket: usize, cx: &mut Cx) {
        let is_past = bucket >= self.buckets.depth();
        let target =
            if is_past { self.buckets.own } else { self.buckets.id_in(bucket, cx.random()) };
        self.begin(Purpose::Refresh(target), None, cx);
    }

    /// A peer has not answered. If it was the last of its bucket, another is looked for at once.
    pub(super) fn lose(&mut self, peer: Address, cx: &mut Cx) {
        let had_hole = self.buckets.has_hole_for(peer);
        self.buckets.failed(peer);
        if !had_hole && self.buckets.has_hole_for(peer) && self.is_joined && self.left_at.is_none()
        {
            self.refresh(self.buckets.bucket_of(peer), cx);
        }
    }

    /// A peer has filled a hole. All who share a longer prefix with this one have had the same hole, and
    /// the newcomer has met only a bucketful of them. Each that is told does the same in its turn.
    pub(super) fn announce(&mut self, newcomer: Address, cx: &mut Cx) {
        for bucket in self.buckets.bucket_of(newcomer) + 1..self.buckets.depth() {
            if let Some(peer) = self.buckets.first_live(bucket) {
                self.calls.tell(peer, Body::Newcomer(newcomer), cx);
            }
        }
    }

    /// A peer that others speak of is believed in only once it has answered.
    pub(super) fn told_of(&mut self, newcomer: Address, cx: &mut Cx) {
        if self.buckets.has_hole_for(newcomer) {
            self.calls.tell(newcomer, Body::Ping, cx);
        }
    }

    /// With proximity, times a few of the peers that a contact has named.
    pub(super) fn consider(&mut self, peers: &[Address], cx: &mut Cx) {
        let is_new = |peer: &&Address| {
            **peer != cx.me() && self.buckets.peers().all(|known| known != **peer)
        };
        let new =
            Vec::from_iter(peers.iter().filter(|_| self.settings.routing.proximity).filter(is_new));
        for peer in Vec::from_iter(new.choose_multiple(cx, RIVALS)) {
            self.calls.tell(**peer, Body::Ping, cx);
        }
    }
}
