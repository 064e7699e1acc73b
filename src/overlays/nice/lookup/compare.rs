//! Finds the keys on which two holders differ, at a cost that does not grow with those on which
//! they agree. They compare a hash of the keys that both should hold, and descend only where it differs.

use super::key::{Key, Record, Replica, Replicas};
use super::packet::Summary;
use super::repair::{BATCH, offer};
use super::store::Store;

use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::SharedView;
use serde::Serialize;

const PARTS: [u32; 16] = [1; 16];

#[derive(Clone, Serialize)]
pub(crate) struct Comparison {
    /// The sender's layer-0 cluster, from which the receiver tells what both should hold.
    view: SharedView,
    parts: Vec<Part>,
}

#[derive(Clone, Copy, Serialize)]
struct Part {
    /// Of the keys' own global IDs, which are those of their first replicas.
    range: Range,
    /// With none, the sender has listed its keys here, and the receiver is to list its own.
    hash: Option<u64>,
}

/// The keys of this peer's that another should hold too, by that peer's view.
struct Overlap<'a> {
    store: &'a Store,
    other: Address,
    view: &'a SharedView,
    replicas: u8,
}

impl Overlap<'_> {
    /// With the replicas that are the other's.
    fn keys(&self, range: Range) -> impl Iterator<Item = (&Key, &Record, Replicas)> {
        self.store.own_within(range).filter_map(|(key, record)| {
            let is_theirs = |replica: &Replica| {
                key.holder(*replica, self.replicas, self.view) == Some(self.other)
            };
            let theirs: Replicas = Replica::all(self.replicas).filter(is_theirs).collect();
            (!theirs.is_empty()).then_some((key, record, theirs))
        })
    }

    /// The number of keys, and their hash.
    fn digest(&self, range: Range) -> (usize, u64) {
        let add = |(count, sum): (usize, u64), (key, record, _): (&Key, &Record, _)| {
            (count + 1, sum.wrapping_add(record.version.hash_with(key)))
        };
        self.keys(range).fold((0, 0), add)
    }

    fn part(&self, range: Range) -> Part {
        Part { range, hash: Some(self.digest(range).1) }
    }

    fn list(&self, range: Range) -> impl Iterator<Item = Summary> {
        self.keys(range).flat_map(|(key, record, theirs)| {
            theirs.iter().map(|replica| Summary {
                key: key.clone(),
                replica,
                version: record.version,
            })
        })
    }
}

/// Opens a comparison with each member of a cluster that should hold some key of this peer's.
pub(super) fn begin(mirror: &SharedView, store: &Store, membership: &Membership, io: &mut Io) {
    let (Some(own), me) = (membership.view(0), io.me()) else { return };
    for other in mirror.addresses().filter(|other| *other != me) {
        let overlap =
            Overlap { store, other, view: mirror, replicas: membership.settings().replicas };
        if let (1.., hash) = overlap.digest(Range::ALL) {
            let parts = vec![Part { range: Range::ALL, hash: Some(hash) }];
            io.send(other, Message::Compare(Box::new(Comparison { view: own.clone(), parts })));
        }
    }
}

pub(super) fn answer(
    other: Address,
    theirs: &Comparison,
    store: &Store,
    membership: &Membership,
    io: &mut Io,
) {
    let Some(own) = membership.view(0) else { return };
    let overlap =
        Overlap { store, other, view: &theirs.view, replicas: membership.settings().replicas };
    let (mut listed, mut parts) = (Vec::new(), Vec::new());
    for &Part { range, hash } in &theirs.parts {
        let (count, own_hash) = overlap.digest(range);
        match hash {
            Some(hash) if hash == own_hash => {}
            Some(_) if count > BATCH && range.width() > PARTS.len() as u128 => {
                parts.extend(range.divide(&PARTS).into_iter().map(|part| overlap.part(part)));
            }
            _ => {
                listed.extend(overlap.list(range));
                parts.extend(hash.map(|_| Part { range, hash: None }));
            }
        }
    }
    offer(other, &listed, io);
    for parts in parts.chunks(4 * BATCH) {
        let comparison = Comparison { view: own.clone(), parts: parts.to_vec() };
        io.send_reliably(other, Message::Compare(Box::new(comparison)));
    }
}
