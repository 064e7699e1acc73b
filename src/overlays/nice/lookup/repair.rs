//! Rebuilds lost and lagging copies. A holder sends the versions of its keys to the holders of
//! their other replicas: slowly all the time, and at once when told of a death.

use super::key::{CopyId, KeyCopy, Replica};
use super::packet::{Packet, Payload, SequenceNumber, Summary};
use super::route::Router;
use super::store::Store;
use super::transfer::BATCH;
use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::range::Range;

const DIGEST_TICKS: u8 = 12;
/// Word of a death is repeated on this many ticks, while the new holders learn of their ranges.
const NOTICE_TICKS: u8 = 2;

pub(super) struct Repairer {
    until_digest: u8,
    sent_this_tick: bool,
    failure_notices: Vec<(Range, u8)>,
}

impl Repairer {
    pub fn new(io: &mut Io) -> Self {
        Self {
            until_digest: io.random() as u8 % DIGEST_TICKS,
            sent_this_tick: false,
            failure_notices: Vec::new(),
        }
    }

    pub fn copies_lost(&mut self, mut ranges: Vec<Range>, router: &Router, io: &mut Io) {
        ranges.dedup();
        for range in ranges {
            send_failure_notice(range, router, io);
            self.failure_notices.push((range, NOTICE_TICKS));
        }
    }

    pub fn tick(&mut self, store: &Store, router: &Router, io: &mut Io) {
        self.failure_notices.retain_mut(|(range, left)| {
            *left -= 1;
            if *left == 0 {
                send_failure_notice(*range, router, io);
            }
            *left > 0
        });
        self.sent_this_tick = false;
        match self.until_digest.checked_sub(1) {
            Some(left) => self.until_digest = left,
            None => self.send_digests(store, router, io),
        }
    }

    /// Sends digests now, or at the next tick if it has just done so.
    pub fn send_digests(&mut self, store: &Store, router: &Router, io: &mut Io) {
        if std::mem::replace(&mut self.sent_this_tick, true) {
            return self.until_digest = 0;
        }
        self.until_digest = DIGEST_TICKS - 1;
        let replicas = router.membership.settings().replicas;
        let mut summaries = Vec::new();
        for (key, record, own) in store.iter().filter(|(.., own)| !own.is_empty()) {
            let others = Replica::all(replicas).filter(|replica| !own.has(*replica));
            summaries.extend(others.map(|replica| Summary {
                key: key.clone(),
                replica,
                version: record.version,
            }));
        }
        summaries.sort_by_key(|summary| summary.key.global_of(summary.replica, replicas));
        for batch in summaries.chunks(BATCH) {
            router.dispatch(
                Packet::new(io.me(), SequenceNumber::NONE, Payload::Digest(batch.to_vec())),
                io,
            );
        }
    }
}

/// Tells the ranges that mirror `range` of a death in it.
fn send_failure_notice(range: Range, router: &Router, io: &mut Io) {
    let replicas = router.membership.settings().replicas;
    for mirror in Replica::all(replicas).skip(1).flat_map(|r| range.shifted(r.offset(replicas))) {
        router.dispatch(
            Packet::attempt(io.me(), SequenceNumber::NONE, Payload::Repair(mirror), 1),
            io,
        );
    }
}

/// Tells this cluster of a death, and passes the word on to the rest of `range` in two halves,
/// so that it covers a wide range in few steps.
pub(super) fn spread_failure_notice(range: Range, router: &Router, io: &mut Io) {
    let Some(view) = router.membership.view(0) else { return };
    view.addresses().for_each(|member| io.send(member, Message::Resync));
    if view.range.high < range.high {
        let rest = Range::new(view.range.high + 1, range.high);
        let parts = if rest.width() > 8 * view.range.width().max(1 << 48) { 2 } else { 1 };
        for part in rest.divide(&[1, 1][..parts]) {
            router.dispatch(
                Packet::attempt(io.me(), SequenceNumber::NONE, Payload::Repair(part), 1),
                io,
            );
        }
    }
}

pub(super) fn wanted(summaries: Vec<Summary>, store: &Store) -> Vec<CopyId> {
    let lags = |s: &Summary| store.has(&s.key, s.replica).is_none_or(|own| own.version < s.version);
    summaries
        .into_iter()
        .filter(lags)
        .map(|Summary { key, replica, .. }| CopyId { key, replica })
        .collect()
}

pub(super) fn send_wanted(to: Address, wanted: Vec<CopyId>, store: &Store, io: &mut Io) {
    let copy = |CopyId { key, replica }| {
        Some(KeyCopy { record: store.record(&key)?.clone(), key, replica })
    };
    let copies: Vec<KeyCopy> = wanted.into_iter().filter_map(copy).collect();
    if !copies.is_empty() {
        io.count("copies_rebuilt", copies.len() as u64);
        io.send_reliably(
            to,
            Packet::new(io.me(), SequenceNumber::NONE, Payload::Transfer(copies)).into_message(),
        );
    }
}
