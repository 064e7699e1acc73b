//! Rebuilds lost and lagging copies. A holder checks its keys against the holders of their other
//! replicas: slowly all the time, and at once when told of a death.

use super::area::Area;
use super::compare;
use super::custody::PATIENCE_TICKS;
use super::key::{CopyId, Key, KeyCopy, Version, mirrors};

use super::packet::{Loss, Notice, Packet, Payload, SequenceNumber, Summary};
use super::route::Router;
use super::store::Store;
use super::transfer::{Transfer, batches};
use crate::Address;
use crate::overlays::nice::message::Message;

use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::SharedView;
use std::collections::{BTreeMap, BTreeSet};
use thin_vec::ThinVec;

/// The names of copies in one digest.
pub(super) const BATCH: usize = 64;
const DIGEST_TICKS: u8 = 12;
/// Up to this many copies, listing them costs less than finding their holders and comparing hashes.
const MOST_LISTED: usize = 48;
/// Word of a death is repeated on this many ticks, while the new holders learn of their ranges.
const NOTICE_TICKS: u8 = 2;
/// In one tick. Beyond that, all keys are checked at the next.
const MOST_REBUILT: usize = 3;
/// In ranges like its own. The witness of a wider loss would be swamped by its mirrors.
const WIDEST_FOR_A_WITNESS: u128 = 8;

/// A version that another holder has said it has.
struct Wanted {
    version: Version,
    ticks_left: u8,
    /// Who has been asked for it in this tick.
    asked: Option<Address>,
}

pub(super) struct Repairer {
    wanted: BTreeMap<Key, Wanted>,
    until_digest: u8,
    /// The lost ranges that have been seen to in this tick.
    rebuilt: ThinVec<Range>,
    failure_notices: ThinVec<(Range, u8)>,
    /// The mirrors of this round. In a small network, several answers name one. They go by
    /// range, since the two sides of a partition may each have kept one name.
    compared: ThinVec<Range>,
    /// The views of those mirrors, for the marks alone.
    #[cfg(test)]
    compared_views: Vec<SharedView>,
}

impl Repairer {
    pub fn new(io: &mut Io) -> Self {
        Self {
            wanted: BTreeMap::new(),
            until_digest: io.random() as u8 % DIGEST_TICKS,
            rebuilt: ThinVec::new(),
            failure_notices: ThinVec::new(),
            compared: ThinVec::new(),
            #[cfg(test)]
            compared_views: Vec::new(),
        }
    }

    pub fn copies_lost(&mut self, mut ranges: Vec<Range>, router: &Router, io: &mut Io) {
        ranges.dedup();
        for range in ranges {
            Notice::Failure(range).send_to_mirrors(range, router, io);
            self.failure_notices.push((range, NOTICE_TICKS));
        }
    }

    /// Asks the sender of a digest for the copies that are missing or old here. Several holders offer
    /// the same copy, and only one of them is asked in a tick.
    pub fn answer_digest(
        &mut self,
        from: Address,
        summaries: Vec<Summary>,
        store: &Store,
        is_reliable: bool,
        io: &mut Io,
    ) {
        let mut copies = Vec::new();
        for Summary { key, replica, version } in summaries {
            if store.as_replica(&key, replica).is_some_and(|own| own.version >= version) {
                continue;
            }
            let new = Wanted { version, ticks_left: 0, asked: None };
            let wanted = self.wanted.entry(key.clone()).or_insert(new);
            if version > wanted.version {
                (wanted.version, wanted.asked) = (version, None);
            }
            wanted.ticks_left = PATIENCE_TICKS;
            if *wanted.asked.get_or_insert(from) == from {
                copies.push(CopyId { key, replica });
            }
        }
        if !copies.is_empty() {
            let want = Message::Want(copies.into());
            if is_reliable { io.send_reliably(from, want) } else { io.send(from, want) }
        }
    }

    /// Whether another holder has lately named a newer version of a key than this.
    pub fn knows_newer(&self, key: &Key, own: Option<Version>) -> bool {
        self.wanted.get(key).is_some_and(|wanted| own < Some(wanted.version))
    }

    fn tick_wanted(&mut self, io: &Io) {
        // While copies are coming in, those that were asked for may be queued behind them.
        if !io.incoming().any(|message| matches!(message, Message::Transfer(_))) {
            self.wanted.values_mut().for_each(|wanted| wanted.asked = None);
        }
        if io.is_silence_telling() {
            self.wanted.retain(|_, wanted| {
                wanted.ticks_left -= 1;
                wanted.ticks_left > 0
            });
        }
    }

    pub fn tick(&mut self, store: &Store, router: &Router, io: &mut Io) {
        self.tick_wanted(io);
        self.failure_notices.retain_mut(|(range, left)| {
            *left -= 1;
            if *left == 0 {
                Notice::Failure(*range).send_to_mirrors(*range, router, io);
            }
            *left > 0
        });
        self.rebuilt = ThinVec::new();
        self.until_digest = self.until_digest.checked_sub(1).unwrap_or_else(|| {
            self.compared.clear();
            route_digests(check_copies(Range::ALL, store, router, io), router, io);
            DIGEST_TICKS - 1
        });
    }

    /// Checks the other replicas of this peer's keys that belong in a range where copies were lost.
    pub fn rebuild(
        &mut self,
        Loss { range: lost, witness }: Loss,
        store: &Store,
        router: &Router,
        io: &mut Io,
    ) {
        if self.rebuilt.contains(&lost) {
        } else if self.rebuilt.len() >= MOST_REBUILT {
            self.until_digest = 0;
        } else {
            self.rebuilt.push(lost);
            self.compared.clear();
            let summaries = check_copies(lost, store, router, io);
            // Under heavy churn many a route ends at a dead contact. The witness has just been
            // alive, and knows the new holders.
            let own = router.membership.view(0).map_or(0, |view| view.range.width());
            if lost.width() / WIDEST_FOR_A_WITNESS <= own
                && summaries.len() <= BATCH
                && !summaries.is_empty()
            {
                let digest = Packet::new(io.me(), SequenceNumber::NONE, Payload::Digest(summaries));
                io.send(witness, digest.into_message());
            } else {
                route_digests(summaries, router, io);
            }
        }
    }

    pub fn mirror_found(
        &mut self,
        mirror: &SharedView,
        store: &Store,
        router: &Router,
        io: &mut Io,
    ) {
        if !self.compared.contains(&mirror.range) {
            #[cfg(test)]
            self.mark_lookalikes(mirror, io);
            self.compared.push(mirror.range);
            compare::begin(mirror, store, router.membership, io);
        }
    }

    /// Marks a new mirror that its stamp or its name would not tell from another of this round.
    #[cfg(test)]
    fn mark_lookalikes(&mut self, mirror: &SharedView, io: &mut Io) {
        let views = &mut self.compared_views;
        // Drops those of earlier rounds.
        views.truncate(self.compared.len());
        mark!(
            io,
            "two mirrors with one stamp are both compared",
            views.iter().any(|view| view.stamp == mirror.stamp)
        );
        mark!(
            io,
            "two mirrors with one name are both compared",
            views.iter().any(|view| view.cluster == mirror.cluster
                && !view.range.contains(mirror.range.middle())
                && view.addresses().all(|peer| mirror.member(peer).is_none()))
        );
        views.push(mirror.clone());
    }
}

/// Checks this peer's keys against the holders of their other replicas, in so far as those are `within`.
/// Returns those that are to be listed in digests; the rest are compared by hashes.
fn check_copies(within: Range, store: &Store, router: &Router, io: &mut Io) -> Vec<Summary> {
    let replicas = router.membership.settings().replicas;
    let Some(view) = router.membership.view(0) else { return Vec::new() };
    let others = || store.other_replicas(within);
    let is_large = others().nth(MOST_LISTED).is_some();
    if is_large {
        for mirror in mirrors(view.range, replicas).filter_map(|mirror| mirror.within(within)) {
            Notice::FindMirrors.send(io.me(), mirror, router, io);
        }
    }
    // A peer that holds two replicas of a key compares with nobody for the second.
    let is_listed =
        |key: &Key, replica| !is_large || key.holder(replica, replicas, view) == Some(io.me());
    let listed = others().filter(|(key, replica, _)| is_listed(key, *replica));
    listed
        .map(|(key, replica, record)| Summary {
            key: key.clone(),
            replica,
            version: record.version,
        })
        .collect()
}

/// Sends a holder the copies that it has asked for, but for those that are going out to it already.
/// It asks again for what is merely slow to come.
pub(super) fn send_wanted(to: Address, copies: Vec<CopyId>, store: &Store, io: &mut Io) {
    let under_way = io.outgoing().filter(|it| it.to == to).flat_map(|it| match it.message {
        Message::Transfer(transfer) => transfer.copies.as_slice(),
        _ => &[],
    });
    let under_way =
        BTreeSet::from_iter(under_way.map(|it| (&it.key, it.replica.0, it.record.version)));
    let copy = |CopyId { key, replica }| {
        let record = store.record(&key)?.clone();
        let is_new = !under_way.contains(&(&key, replica.0, record.version));
        is_new.then_some(KeyCopy { key, replica, record })
    };
    let wanted = copies.len();
    let copies = Vec::from_iter(copies.into_iter().filter_map(copy));
    mark!(io, "a copy that is on its way is not sent again", copies.len() < wanted);
    io.count("copies_rebuilt", copies.len() as u64);
    for copies in batches(copies, io) {
        Transfer { sequence: SequenceNumber::NONE, copies, custody: Area::default() }.send(to, io);
    }
}

/// Tells a holder the versions that this peer has of its keys.
pub(super) fn offer(to: Address, summaries: &[Summary], io: &mut Io) {
    for batch in summaries.chunks(BATCH) {
        let digest = Packet::new(io.me(), SequenceNumber::NONE, Payload::Digest(batch.to_vec()));
        io.send_reliably(to, digest.into_message());
    }
}

/// The same, to whoever holds them.
fn route_digests(mut summaries: Vec<Summary>, router: &Router, io: &mut Io) {
    let replicas = router.membership.settings().replicas;
    summaries.sort_by_key(|summary| summary.key.global_of(summary.replica, replicas));
    for batch in summaries.chunks(BATCH) {
        let digest = Payload::Digest(batch.to_vec());
        router.dispatch(Packet::new(io.me(), SequenceNumber::NONE, digest), io);
    }
}
