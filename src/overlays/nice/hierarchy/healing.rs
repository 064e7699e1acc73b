//! Lets two hierarchies find each other after a partition, even without the rendezvous point.

use super::Membership;
use super::attach;
use crate::Address;
use crate::overlays::common::link::LostPeers;
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::Delivery;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::trail::Trail;
use rand::seq::IndexedRandom;

const INTRODUCED: usize = 4;
const ALERT_TICKS: u8 = 4;

#[derive(Default)]
pub(super) struct PartitionHealer {
    lost: LostPeers,
    /// The views of two parts of a hierarchy name only a few of each other's peers, the same for all.
    /// These differ from peer to peer, so some outlive any crash of those.
    pub strangers: [Option<Address>; 2],
    /// The layer of the top cluster, and its number of members.
    top_size: (u8, u8),
    alert_ticks: u8,
}

impl PartitionHealer {
    pub fn tick(&mut self, membership: &mut Membership, io: &mut Io) {
        let newly_lost = membership.failures.take_lost();
        share(&newly_lost, membership, io);
        self.remember(newly_lost, io);
        membership.failures.may_be_cut_off &= !self.lost.peers().is_empty();
        match (self.lost.tick(), top_leader(membership)) {
            (Some(lost), Some(top_leader)) => probe(lost, top_leader, io),
            (Some(lost), None) => membership.add_bootstrap_peer(lost),
            (None, _) => {}
        }
        self.watch_the_top(membership, io);
    }

    /// When the top shrinks, what it lost may live on as a hierarchy of its own.
    fn watch_the_top(&mut self, membership: &Membership, io: &mut Io) {
        let Some(top) = membership.views().next_back().filter(|_| membership.height() > 0) else {
            return;
        };
        let size = (top.layer as u8, top.members.len() as u8);
        let has_shrunk = size < std::mem::replace(&mut self.top_size, size);
        self.alert_ticks =
            if has_shrunk { ALERT_TICKS } else { self.alert_ticks.saturating_sub(1) };
        if let Some(stranger) =
            self.strangers[usize::from(self.alert_ticks % 2)].filter(|_| self.alert_ticks > 0)
        {
            mark!(io, "an early acquaintance is probed when the top has shrunk");
            probe(stranger, top.leader, io);
        }
    }

    pub fn remember(&mut self, peers: Vec<Address>, io: &mut Io) {
        let me = io.me();
        peers
            .into_iter()
            .filter(|peer| *peer != me)
            .for_each(|peer| self.lost.add(peer, io.random()));
    }

    /// For a leaver.
    pub fn hand_over(&mut self, membership: &mut Membership, io: &mut Io) {
        self.remember(membership.failures.take_lost(), io);
        share(self.lost.peers(), membership, io);
    }

    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.lost.peers().iter().chain(self.strangers.iter().flatten()).copied()
    }

    pub fn found(&mut self, peer: Address) {
        self.lost.remove(peer);
    }
}

/// What one peer alone remembers would go with it.
fn share(lost: &[Address], membership: &Membership, io: &mut Io) {
    for mate in
        membership.layers.iter().take(1).flat_map(|layer| &layer.mates).filter(|_| !lost.is_empty())
    {
        io.send_reliably(
            mate.address,
            Message::Lost { peers: lost.to_vec(), fell_silent: membership.failures.may_be_cut_off },
        );
    }
}

/// A leaver that is asked for an entry may be all that the asker knows of its part of the hierarchy.
pub(super) fn introduce(membership: &Membership, asker: Address, io: &mut Io) {
    let peers =
        membership.bootstrap_peers().choose_multiple(&mut **io, INTRODUCED).copied().collect();
    mark!(io, "a leaver introduces the peers that it knew");
    io.send(asker, Message::Lost { peers, fell_silent: false });
}

fn probe(peer: Address, top_leader: Address, io: &mut Io) {
    io.send(peer, Message::PartitionProbe { top_leader, sent: io.shared_now() });
}

fn top_leader(membership: &Membership) -> Option<Address> {
    membership.views().next_back().filter(|_| membership.height() > 0).map(|top| top.leader)
}

pub(super) fn probed(membership: &mut Membership, from: Address, theirs: Address, io: &mut Io) {
    match top_leader(membership) {
        Some(ours) if ours == theirs => io.send(from, Message::PartitionProbeReply),
        Some(_) => report_other_hierarchy(membership, from, Box::default(), io),
        None => membership.add_bootstrap_peer(from),
    }
}

/// Takes word of a peer in another hierarchy up to the top leader, which then asks it for an entry.
pub(super) fn report_other_hierarchy(
    membership: &Membership,
    peer: Address,
    mut trail: Box<Trail>,
    io: &mut Io,
) {
    match membership.own_views().next_back() {
        Some(view) if view.leader == io.me() => attach::ask(membership, view.layer, peer, true, io),
        Some(view) if trail.pass(io.me().peer()) => {
            let word = Message::OtherHierarchy { peer, trail, sent: io.shared_now() };
            io.send_as(view.leader, word, Delivery::AtMostOnce);
        }
        _ => {}
    }
}
