//! Leaving clusters, and handing those that a peer led to its successors.

use super::bootstrap::BootstrapPeers;
use super::{Membership, NotMember};
use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::{Member, SharedView};

impl Membership {
    /// Leaves a cluster whose view now lacks this peer.
    pub(super) fn leave_cluster(&mut self, view: &SharedView, io: &mut Io) {
        let upper = self.hand_over(view.layer + 1, Some(view.leader), io);
        self.announce_upper(&upper, io);
        self.layers[view.layer].bequeath(view.clone());
        self.drop_layers(view.layer);
    }

    /// Hands over whatever this peer leads, and leaves all its clusters.
    pub(super) fn resign(&mut self, io: &mut Io) {
        let views = self.hand_over(0, None, io);
        self.announce_upper(&views, io);
    }

    pub(super) fn leave(&mut self, io: &mut Io) {
        let mates = self.mates();
        self.leaving = true;
        self.changed = true;
        self.resign(io);
        mates.into_iter().for_each(|mate| io.send_reliably(mate, Message::Leave));
    }

    /// Drops a top cluster that has shrunk to this peer alone.
    pub(super) fn drop_top_layer(&mut self) {
        self.layers.pop();
        self.changed = true;
    }

    /// Gives up the entries from `layer` up, each to the successor of the layer below. Returns new
    /// views for the clusters that this peer led.
    pub(super) fn hand_over(
        &mut self,
        layer: usize,
        mut successor: Option<Address>,
        io: &mut Io,
    ) -> Vec<SharedView> {
        let mut views = Vec::new();
        for at in layer..self.height() {
            let own = &self.layers[at].view;
            if own.leader != self.me {
                let notice = NotMember { layer: at, stamp: own.stamp, current: None };
                io.send(own.leader, Message::NotMember(Box::new(notice)));
                break;
            }
            let mut view = self.draft(at);
            let entry = view.members.iter().position(|member| member.address == self.me);
            match (entry, successor.filter(|successor| view.member(*successor).is_none())) {
                (Some(entry), Some(successor)) => view.members[entry].address = successor,
                _ => view.remove_address(self.me),
            }
            let central = self.layers[at].most_central(&view, io).map(|(mate, _)| mate);
            view.leader = central.or(successor).unwrap_or(self.me);
            successor = None;
            if !view.members.is_empty() {
                let view = self.stamp(view, io);
                io.count("leader_changes", 1);
                successor = Some(view.leader);
                views.push(view);
            }
        }
        for view in &views {
            self.layers[view.layer].bequeath(view.clone());
        }
        self.drop_layers(layer);
        views
    }

    fn drop_layers(&mut self, from: usize) {
        if from >= self.height() {
            return;
        }
        if from == 0 {
            let everyone =
                self.views().flat_map(|view| &view.members).flat_map(Member::representatives);
            self.bootstrap =
                BootstrapPeers::new(everyone.filter(|peer| *peer != self.me).collect());
        }
        self.ancestry.set(self.views().skip(from).cloned().collect());
        self.layers.truncate(from);
        self.changed = true;
    }
}
