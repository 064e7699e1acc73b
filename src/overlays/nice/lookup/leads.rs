//! What a contact tells of the cluster that it is under, so that a get can skip the hop to it.
//!
//! Nobody checks a lead. It is as fresh as the contact's last answer, and a second try covers one
//! that has died.

use super::key::{Key, Replica};
use crate::Address;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::SharedView;
use nicecube_actors::engine::mix;
use serde::Serialize;
use std::sync::Arc;

#[derive(Clone, Serialize)]
pub(super) enum Lead {
    /// A layer-0 cluster, whose view names the holder of every key in its range.
    Cluster(SharedView),
    /// A peer under the higher cluster that has this range.
    Peer(Range, Address),
}

/// One for each child of a cluster, or for a layer-0 cluster itself.
#[derive(Clone, Serialize)]
#[serde(transparent)]
pub(super) struct Leads {
    all: Arc<[Lead]>,
    /// Of `all`, kept here since working it out reads every view.
    #[serde(skip)]
    digest: LeadsDigest,
}

/// Tells whether a peer's leads are those that it would be sent.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub(super) struct LeadsDigest(u32);

impl LeadsDigest {
    pub fn of<'a>(leads: impl IntoIterator<Item = &'a Lead>) -> Self {
        let word = |lead: &Lead| match lead {
            Lead::Cluster(view) => view.stamp.at.as_nanos(),
            Lead::Peer(range, peer) => range.low ^ range.high.rotate_left(32) ^ peer.to_bits(),
        };
        Self(leads.into_iter().fold(0, |sum, lead| mix(sum ^ word(lead))) as u32)
    }
}

impl Leads {
    pub fn new(leads: &[Lead]) -> Self {
        Self { all: leads.into(), digest: LeadsDigest::of(leads) }
    }

    pub fn digest(&self) -> LeadsDigest {
        self.digest
    }

    pub fn first(&self) -> Option<&Lead> {
        self.all.first()
    }

    /// The copy's holder, or a peer close to it.
    pub fn towards(&self, key: &Key, replica: Replica, replicas: u8) -> Option<Address> {
        let id = key.global_of(replica, replicas);
        self.all.iter().find_map(|lead| match lead {
            Lead::Cluster(view) => key.holder(replica, replicas, view),
            Lead::Peer(range, peer) => range.contains(id).then_some(*peer),
        })
    }

    pub fn peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.all.iter().flat_map(|lead| {
            let (view, peer) = match lead {
                Lead::Cluster(view) => (Some(view), None),
                Lead::Peer(_, peer) => (None, Some(*peer)),
            };
            view.into_iter().flat_map(|view| view.addresses()).chain(peer)
        })
    }
}
