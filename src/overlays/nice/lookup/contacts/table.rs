//! The contacts that a peer routes by. A table never changes, so the members of a cluster share one.

use super::walk::Walk;
use crate::Address;
use crate::overlays::common::memory::MaybeAddress;
use crate::overlays::nice::Io;
use crate::overlays::nice::lookup::leads::Leads;
use crate::overlays::nice::view::ClusterId;
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;

/// A peer under some cluster.
#[derive(Clone, Serialize)]
pub(crate) struct Contact {
    pub(super) cluster: ClusterId,
    pub(super) layer: u8,
    /// It is the nearest of so many.
    pub(super) samples: u8,
    pub peer: Address,
    /// The round trip from the peer that found it.
    pub(super) micros: u32,
    /// Some peer under the same cluster, to name to others who walk. Unlike `peer`, it was not chosen
    /// for being near.
    pub(super) sample: MaybeAddress,
    pub leads: Option<Leads>,
}

/// Tells one table from another.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Edition {
    /// The layer-0 cluster that it was made for.
    pub(super) cluster: ClusterId,
    random: u32,
}

#[derive(Clone, Default)]
pub(super) struct Table {
    pub edition: Edition,
    /// In order of layer.
    contacts: Arc<[Contact]>,
}

impl Contact {
    pub fn distance(&self) -> Duration {
        Duration::from_micros(self.micros.into())
    }

    /// The contact itself, and then its leads.
    pub fn peers(&self) -> impl Iterator<Item = Address> + '_ {
        std::iter::once(self.peer).chain(self.leads.iter().flat_map(Leads::peers))
    }

    /// Whether routes would go the same ways by the other.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        self.leads_by(other.peer, other.leads.as_ref()) && self.cluster == other.cluster
    }

    pub(super) fn leads_by(&self, peer: Address, leads: Option<&Leads>) -> bool {
        self.peer == peer && Leads::are_alike(self.leads.as_ref(), leads)
    }
}

impl Table {
    pub fn contacts(&self) -> &[Contact] {
        &self.contacts
    }

    pub fn find(&self, cluster: ClusterId) -> Option<&Contact> {
        self.contacts.iter().find(|contact| contact.cluster == cluster)
    }

    /// A table of what some walks have found, unless it would be like this one. A contact that is like its
    /// earlier self stays exactly as it was, so that those who have this table need not be sent it.
    pub fn revised(&self, cluster: ClusterId, walks: &[Walk], io: &mut Io) -> Option<Self> {
        let kept = |walk: &Walk| self.find(walk.cluster).filter(|old| walk.is_like(old));
        let found = || walks.iter().filter(|walk| !walk.has_found_nobody());
        let is_same = cluster == self.edition.cluster
            && found().count() == self.contacts.len()
            && found().all(|walk| kept(walk).is_some());
        let contact = |walk: &Walk| kept(walk).cloned().or_else(|| walk.contact());
        (!is_same).then(|| Self {
            edition: Edition { cluster, random: io.random() as u32 },
            contacts: walks.iter().filter_map(contact).collect(),
        })
    }
}
