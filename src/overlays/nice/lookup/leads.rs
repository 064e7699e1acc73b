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

/// A peer under a cluster above layer 0, with the upper halves of the ends of that cluster's range.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(super) struct Lead {
    low: u32,
    high: u32,
    peer: Address,
}

/// One for each child of a cluster, or for a layer-0 cluster itself.
#[derive(Clone, Serialize)]
pub(crate) struct Leads(Arc<Listed>);

#[derive(Serialize)]
enum Listed {
    /// Layer-0 clusters, whose views name the holder of every key in their ranges.
    Clusters(#[serde(skip)] LeadsDigest, Box<[SharedView]>),
    Peers(#[serde(skip)] LeadsDigest, Box<[Lead]>),
}

/// One item of some leads, as it is sent to a peer that has earlier ones for the same cluster.
#[derive(Serialize)]
pub(super) enum Revision {
    /// The item at this place of the earlier leads.
    Kept(usize),
    Cluster(SharedView),
    Peer(Lead),
}

/// Tells whether a peer's leads are those that it would be sent.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub(super) struct LeadsDigest(u32);

fn upper_half(id: u64) -> u32 {
    (id >> 32) as u32
}

impl Lead {
    pub fn new(range: Range, peer: Address) -> Self {
        Self { low: upper_half(range.low), high: upper_half(range.high), peer }
    }
}

#[cfg(test)]
impl Revision {
    /// The leads that [`Leads::revising`] has described.
    pub fn apply(revisions: &[Self], earlier: Option<&Leads>) -> Option<Leads> {
        let (old_views, old_leads) =
            earlier.map(|it| (it.clusters(), it.leads())).unwrap_or_default();
        let (mut views, mut leads) = (Vec::new(), Vec::new());
        for revision in revisions {
            match revision {
                Self::Kept(place) if old_views.is_empty() => leads.push(old_leads[*place]),
                Self::Kept(place) => views.push(&old_views[*place]),
                Self::Cluster(view) => views.push(view),
                Self::Peer(lead) => leads.push(*lead),
            }
        }
        let none = LeadsDigest::default();
        Leads::of_clusters(&views, none).or_else(|| Leads::of_peers(&leads, none))
    }
}

impl LeadsDigest {
    fn of(words: impl Iterator<Item = u64>) -> Self {
        Self(words.fold(0, |sum, word| mix(sum ^ word)) as u32)
    }
}

impl Leads {
    /// Returns `None` if they would have the `known` digest.
    pub(super) fn of_clusters(views: &[&SharedView], known: LeadsDigest) -> Option<Self> {
        let digest = LeadsDigest::of(views.iter().map(|view| view.stamp.at.as_nanos()));
        (digest != known).then(|| {
            Self(Arc::new(Listed::Clusters(digest, views.iter().copied().cloned().collect())))
        })
    }

    /// Returns `None` if they would have the `known` digest.
    pub(super) fn of_peers(leads: &[Lead], known: LeadsDigest) -> Option<Self> {
        let word = |lead: &Lead| {
            mix(u64::from(lead.low) << 32 | u64::from(lead.high)) ^ lead.peer.to_bits()
        };
        let digest = LeadsDigest::of(leads.iter().map(word));
        (digest != known).then(|| Self(Arc::new(Listed::Peers(digest, leads.into()))))
    }

    pub(super) fn digest(&self) -> LeadsDigest {
        let (Listed::Clusters(digest, _) | Listed::Peers(digest, _)) = *self.0;
        digest
    }

    /// Most are the very same, and then need not be fetched from memory to be compared.
    pub(super) fn are_alike(one: Option<&Self>, other: Option<&Self>) -> bool {
        match (one, other) {
            (Some(one), Some(other)) => {
                Arc::ptr_eq(&one.0, &other.0) || one.digest() == other.digest()
            }
            (one, other) => one.is_none() && other.is_none(),
        }
    }

    pub(super) fn revising(&self, earlier: Option<&Self>) -> Vec<Revision> {
        let (views, leads) = earlier.map(|it| (it.clusters(), it.leads())).unwrap_or_default();
        let of_views = self.clusters().iter().map(|view| {
            let kept =
                views.iter().position(|old| (old.cluster, old.stamp) == (view.cluster, view.stamp));
            kept.map_or_else(|| Revision::Cluster(view.clone()), Revision::Kept)
        });
        let of_leads = self.leads().iter().map(|lead| {
            leads.iter().position(|old| old == lead).map_or(Revision::Peer(*lead), Revision::Kept)
        });
        of_views.chain(of_leads).collect()
    }

    pub fn clusters(&self) -> &[SharedView] {
        if let Listed::Clusters(_, views) = &*self.0 { views } else { &[] }
    }

    fn leads(&self) -> &[Lead] {
        if let Listed::Peers(_, leads) = &*self.0 { leads } else { &[] }
    }

    /// The copy's holder, or a peer close to it.
    pub fn towards(&self, key: &Key, replica: Replica, replicas: u8) -> Option<Address> {
        let id = upper_half(key.global_of(replica, replicas).0);
        let holder = self.clusters().iter().find_map(|view| key.holder(replica, replicas, view));
        holder.or_else(|| {
            Some(self.leads().iter().find(|lead| (lead.low..=lead.high).contains(&id))?.peer)
        })
    }

    pub fn peers(&self) -> impl Iterator<Item = Address> + '_ {
        let holders = self.clusters().iter().flat_map(|view| view.addresses());
        holders.chain(self.leads().iter().map(|lead| lead.peer))
    }
}
