//! What a peer knows of the hierarchy: the clusters that it is in, and those above them.
//!
//! This file only reads the views. They change in [`follow`](super::follow),
//! [`publish`](super::publish) and [`handover`](super::handover).

use super::ancestry::{Ancestry, Digest};
use super::bootstrap::BootstrapPeers;
use super::failures::Failures;
use super::layer::Layer;
use crate::Address;
use crate::overlays::nice::Nice;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::{Ancestors, Member, SharedView};
use smallvec::SmallVec;
use std::sync::Arc;

/// A peer is in layer `n + 1` only while it leads its cluster in layer `n`.
pub(crate) struct Membership {
    pub(super) layers: SmallVec<[Layer; 1]>,
    pub(super) changed: bool,
    pub(super) me: Address,
    pub(super) ancestry: Ancestry,
    settings: Arc<Nice>,
    pub(super) bootstrap: BootstrapPeers,
    pub(super) leaving: bool,
    pub(super) failures: Failures,
}

impl Membership {
    pub(super) fn new(settings: Arc<Nice>, me: Address, contacts: Vec<Address>) -> Self {
        Self {
            layers: SmallVec::new(),
            changed: true,
            me,
            ancestry: Ancestry::default(),
            settings,
            bootstrap: BootstrapPeers::new(contacts),
            leaving: false,
            failures: Failures::default(),
        }
    }

    pub fn settings(&self) -> &Nice {
        &self.settings
    }

    /// The number of layers that this peer is in.
    pub fn height(&self) -> usize {
        self.layers.len()
    }

    pub fn view(&self, layer: usize) -> Option<&SharedView> {
        self.layers.get(layer).map(|layer| &layer.view)
    }

    pub fn own_views(&self) -> impl DoubleEndedIterator<Item = &SharedView> + Clone {
        self.layers.iter().map(|layer| &layer.view)
    }

    /// Its own clusters from layer 0 up, then their ancestors.
    pub fn views(&self) -> impl DoubleEndedIterator<Item = &SharedView> + Clone {
        self.own_views().chain(self.ancestry.views().iter())
    }

    /// Who is with `member` in a cluster that this peer leads.
    pub fn led_with(&self, member: Address) -> Vec<Address> {
        let led = self.own_views().filter(|it| it.leader == self.me && it.member(member).is_some());
        led.flat_map(|view| view.addresses()).filter(|other| *other != member).collect()
    }

    /// A random member of this peer's layer-0 cluster.
    pub fn any_mate(&self, random: u64) -> Option<Address> {
        let mates = &self.layers.first()?.mates;
        Some(mates.get(random as usize % (mates.len() + 1)).map_or(self.me, |mate| mate.address))
    }

    pub fn bootstrap_peers(&self) -> &[Address] {
        self.bootstrap.peers()
    }

    /// Remembers a way in, while this peer is in no cluster.
    pub(super) fn add_bootstrap_peer(&mut self, peer: Address) {
        if self.height() == 0 && peer != self.me {
            self.bootstrap.add(peer);
        }
    }

    pub fn is_leaving(&self) -> bool {
        self.leaving
    }

    /// How many peers the hierarchy has, as far as its top's view says, if this peer is in it.
    pub fn population(&self) -> Option<usize> {
        let top = self.views().next_back().filter(|_| self.height() > 0)?;
        Some(top.peers().max(1) as usize)
    }

    /// Everyone that its views name, some more than once.
    pub fn acquaintances(&self) -> impl Iterator<Item = Address> + '_ {
        self.views().flat_map(|view| &view.members).flat_map(Member::representatives)
    }

    /// Changes whenever a view above `layer` does.
    pub fn digest_above(&self, layer: usize) -> Digest {
        Digest::of(self.own_views().skip(layer + 1)).xor(self.ancestry.digest())
    }

    pub(super) fn ancestors_above(&self, layer: usize) -> Ancestors {
        if layer + 1 == self.height() {
            Arc::clone(self.ancestry.views())
        } else {
            self.views().skip(layer + 1).cloned().collect()
        }
    }

    pub(super) fn leads(&self, layer: usize) -> bool {
        self.layers.get(layer).is_some_and(|layer| layer.leader == self.me)
    }

    /// Whether this peer leads the cluster that has all keys and nothing above it.
    pub(super) fn is_top(&self, layer: usize) -> bool {
        self.leads(layer)
            && layer + 1 == self.height()
            && self.ancestry.views().is_empty()
            && self.layers[layer].view.range == Range::ALL
    }

    /// The range that the layer above has given to the cluster that this peer leads.
    pub(super) fn assigned(&self, layer: usize) -> Option<Range> {
        let entry = self.view(layer + 1)?.member(self.me)?;
        (entry.cluster == self.layers[layer].view.cluster).then_some(entry.range)
    }

    pub(super) fn is_attached(&self, layer: usize) -> bool {
        self.assigned(layer).is_some() || self.is_top(layer)
    }

    pub(super) fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.changed)
    }
}
