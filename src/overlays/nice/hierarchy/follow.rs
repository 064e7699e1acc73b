//! Following views: a peer takes the newest that lists it.

use super::Membership;
use super::ancestry::AncestorNews;
use super::bootstrap::BootstrapPeers;
use super::layer::Layer;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use crate::overlays::nice::view::SharedView;

impl Membership {
    /// Follows a view from another peer, if it lists this one and is the newest.
    pub(super) fn follow(
        &mut self,
        view: &SharedView,
        ancestors: Option<&AncestorNews>,
        io: &mut Io,
    ) {
        io.observe(view.stamp.at);
        let layer = view.layer;
        let current = self.view(layer).map(|own| own.stamp);
        // Two peers that were evicted together would otherwise let each other back in for ever.
        let is_superseded = || {
            self.ancestry.views().iter().any(|known| {
                known.cluster == view.cluster
                    && known.stamp > view.stamp
                    && known.member(self.me).is_none()
            })
        };
        let may_follow = !self.leaving && (layer == 0 || self.leads(layer - 1));
        let eligible = may_follow && (current.is_some() || !is_superseded());
        mark!(
            io,
            "an evicted peer refuses a view from before its eviction",
            may_follow && !eligible && view.member(self.me).is_some()
        );
        let is_new = eligible && current < Some(view.stamp) && view.member(self.me).is_some();
        if is_new {
            self.install(view.clone(), io);
        }
        let is_news = is_new || current == Some(view.stamp) && !self.leads(layer);
        if let Some(ancestors) = ancestors.filter(|_| is_news && layer + 1 == self.height()) {
            self.ancestry.learn(ancestors);
        }
    }

    pub(super) fn install(&mut self, view: SharedView, io: &mut Io) {
        let orphan = view.layer.checked_sub(1).filter(|below| self.assigned(*below).is_none());
        self.replace_layer(view, io);
        // Only this peer can tell the members of its cluster what is above them. If it died before its
        // next heartbeat, the halves of a split would not know the way to each other.
        if let Some(below) = orphan.filter(|below| self.assigned(*below).is_some())
            && !io.transport().is_congested()
        {
            self.announce_ancestors(below, io);
        }
    }

    fn replace_layer(&mut self, view: SharedView, io: &mut Io) {
        let layer = view.layer;
        self.changed = true;
        if layer == self.height() {
            mark!(
                io,
                "a new leader is told how long an entry has been vacant",
                view.leader == self.me
                    && view
                        .members
                        .iter()
                        .any(|entry| entry.absent_ticks > 0 && entry.address != self.me)
            );
            self.ancestry.set(self.ancestry.above(layer));
            self.bootstrap = BootstrapPeers::default();
            self.layers.reserve_exact(1);
            return self.layers.push(Layer::new(view, self.me, None));
        }
        if view.leader != self.me {
            let same = view.cluster == self.layers[layer].view.cluster;
            let upper = self.hand_over(layer + 1, same.then_some(view.leader), io);
            self.announce_upper(&upper, io);
        }
        let before = self.layers.remove(layer);
        self.layers.insert(layer, Layer::new(view, self.me, Some(before)));
    }
}
