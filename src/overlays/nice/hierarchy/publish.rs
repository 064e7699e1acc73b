//! Writing views, which only a leader does: it drafts one, stamps it, and tells the members.

use super::Membership;
use super::ancestry::{AncestorNews, above};
use super::heartbeat::ChildSummary;

use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{Ancestors, Member, SharedView, Stamp, View};
use crate::overlays::nice::{Enhancement, Io};
use std::time::Duration;

impl Membership {
    /// A copy of a view to edit, with the latest counts and backups of its entries.
    pub(super) fn draft(&self, layer: usize) -> View {
        let mut draft = View::clone(&self.layers[layer].view);
        if self.is_attached(layer) {
            draft.split = None;
        }
        for entry in draft.members.iter_mut().filter(|_| layer > 0) {
            let mate = self.layers[layer].mate(entry.address);
            entry.absent_ticks = mate.map_or(0, |mate| mate.absent_ticks);
            let child = match mate {
                Some(mate) => mate.child.as_deref().copied(),
                None => Some(self.child_summary(layer)),
            };
            if let Some(child) = child.filter(|child| child.cluster == entry.cluster) {
                (entry.peers, entry.backups) = (child.peers, child.backups);
            }
        }
        draft
    }

    /// What this peer has to say in `layer` about the cluster that it leads below.
    pub(super) fn child_summary(&self, layer: usize) -> ChildSummary {
        // A draft of layer 0 has the same members as the view, and most leaders lead nothing else.
        let Member { cluster, peers, backups, .. } = match layer - 1 {
            0 => self.layers[0].view.as_entry(),
            below => self.draft(below).as_entry(),
        };
        ChildSummary { cluster, peers, backups }
    }

    /// Stamps a view as this peer's newest, and makes sure that its leader is a member.
    pub(super) fn stamp(&self, mut view: View, io: &Io) -> SharedView {
        if view.member(view.leader).is_none() {
            let central = self.layers.get(view.layer).and_then(|own| own.most_central(&view, io));
            view.leader = central.map_or(view.members[0].address, |(mate, _)| mate);
        }
        tracing::debug!("writes {view}");
        let at = io.shared_now().max(view.stamp.at + Duration::from_nanos(1));
        SharedView::new(View { stamp: Stamp { at, by: self.me }, ..view })
    }

    /// Makes an edited view the cluster's, and tells its members.
    pub(super) fn publish(&mut self, view: View, io: &mut Io) {
        self.publish_all(&[self.stamp(view, io)], io);
    }

    /// Publishes views of one layer. This peer is in the first of them, or else in none.
    pub(super) fn publish_all(&mut self, views: &[SharedView], io: &mut Io) {
        let (own, layer) = (&views[0], views[0].layer);
        let successor = (own.leader != self.me).then_some(own.leader);
        let upper =
            if successor.is_some() { self.hand_over(layer + 1, successor, io) } else { Vec::new() };
        let ancestors = self.ancestors_above(layer.min(self.height().saturating_sub(1)));
        let ancestors = above(&ancestors, layer);
        // Lower layers first: a successor can take an entry only once it knows that it leads.
        for view in views {
            self.announce(view, &ancestors, io);
        }
        self.announce_upper(&upper, io);
        if own.member(self.me).is_some() {
            self.install(own.clone(), io);
        } else {
            self.leave_cluster(own, io);
        }
    }

    fn announce(&self, view: &SharedView, ancestors: &Ancestors, io: &mut Io) {
        let layer = self.layers.get(view.layer);
        let has_moved = layer
            .is_none_or(|own| (own.view.cluster, own.view.range) != (view.cluster, view.range));
        for member in view.addresses().filter(|member| *member != self.me) {
            // A new leader acts on its ancestors at once, so it gets them all.
            let known = layer
                .filter(|_| member != view.leader)
                .and_then(|own| own.mate(member)?.ancestors());
            // Unless keys are to move by them, they can wait for the next heartbeat.
            let ancestors =
                (has_moved || known.is_none()).then(|| AncestorNews::of(ancestors, known));
            send_view(member, view.clone(), ancestors, io);
        }
        if view.leader != self.me && self.settings().has(Enhancement::Rest) {
            io.pass_on_silences(view.addresses());
        }
    }

    /// Tells the members of a cluster that this peer leads what is above it now.
    pub(super) fn announce_ancestors(&self, layer: usize, io: &mut Io) {
        let (own, ancestors) = (&self.layers[layer], self.ancestors_above(layer));
        for mate in &own.mates {
            let news = AncestorNews::of(&ancestors, mate.ancestors());
            send_view(mate.address, own.view.clone(), Some(news), io);
        }
    }

    /// Sends this peer's view at a layer to a member that may know nothing.
    pub(super) fn send_whole_view(&self, to: Address, layer: usize, io: &mut Io) {
        let ancestors = AncestorNews::of(&self.ancestors_above(layer), None);
        send_view(to, self.layers[layer].view.clone(), Some(ancestors), io);
    }

    /// Announces views of clusters that this peer has just left, and which are now its ancestors.
    pub(super) fn announce_upper(&self, views: &[SharedView], io: &mut Io) {
        for view in views {
            self.announce(view, &self.ancestry.above(view.layer), io);
        }
    }
}

/// Sends a member a view, in place of any older one of that layer that still waits for its turn. On a
/// thin link, the newest would otherwise come only after all that went before it.
pub(super) fn send_view(
    to: Address,
    view: SharedView,
    ancestors: Option<AncestorNews>,
    io: &mut Io,
) {
    let is_older = |waiting: &Message| matches!(waiting, Message::View { view: old, .. } if old.layer == view.layer);
    let has_replaced = io.withdraw_unsent(to, is_older);
    mark!(io, "a view takes the place of an older one in the queue", has_replaced);
    // Heartbeats make good a lost view in time. But a cluster is leaderless until its new leader has
    // the view, and on full links the heartbeats that would bring it are at risk too.
    if to == view.leader || io.transport().is_congested() {
        io.send_reliably(to, Message::View { view, ancestors });
    } else {
        io.send(to, Message::View { view, ancestors });
    }
}
