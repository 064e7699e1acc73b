//! Lets two hierarchies find each other after a partition, even without the rendezvous point.

use super::Standing;
use super::attach::{self, MOST_HOPS};
use crate::Address;
use crate::overlays::link::Lost;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;

#[derive(Default)]
pub(super) struct Reunion {
    lost: Lost,
}

impl Reunion {
    pub fn tick(&mut self, standing: &mut Standing, io: &mut Io) {
        standing.take_lost().into_iter().for_each(|peer| self.lost.add(peer, io.random()));
        match (self.lost.tick(), top_leader(standing)) {
            (Some(lost), Some(top)) => io.send(lost, Message::Hail(top)),
            (Some(lost), None) => standing.add_door(lost),
            (None, _) => {}
        }
    }

    pub fn len(&self) -> usize {
        self.lost.len()
    }

    pub fn found(&mut self, peer: Address) {
        self.lost.remove(peer);
    }
}

fn top_leader(standing: &Standing) -> Option<Address> {
    standing.views().next_back().filter(|_| standing.height() > 0).map(|top| top.leader)
}

pub(super) fn hailed(standing: &mut Standing, from: Address, theirs: Address, io: &mut Io) {
    match top_leader(standing) {
        Some(ours) if ours == theirs => io.send(from, Message::HailReply),
        Some(_) => rival(standing, from, 0, io),
        None => standing.add_door(from),
    }
}

/// Takes word of a peer in another hierarchy up to the top leader, which then asks it for a seat.
pub(super) fn rival(standing: &Standing, rival: Address, hops: u8, io: &mut Io) {
    match standing.own_views().next_back() {
        Some(view) if view.leader == io.me() => attach::ask(standing, view.layer, rival, true, io),
        Some(view) if hops < MOST_HOPS => io.send(view.leader, Message::Rival(rival, hops + 1)),
        _ => {}
    }
}
