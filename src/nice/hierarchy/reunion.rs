//! Lets two hierarchies find each other after a partition, even without the rendezvous point.

use super::Standing;
use super::attach::{self, MOST_HOPS};
use crate::Address;
use crate::nice::Io;
use crate::nice::message::Message;

/// The list is only ever asked, never believed, so it cannot bring the dead back. It has no
/// expiry, because a partition may have any length.
const MOST_LOST: usize = 12;
const HAIL_TICKS: u32 = 3;

#[derive(Default)]
pub(super) struct Reunion {
    lost: Vec<Address>,
    ticks: u32,
}

impl Reunion {
    pub fn tick(&mut self, standing: &mut Standing, io: &mut Io) {
        for peer in standing.take_lost() {
            if self.lost.contains(&peer) {
            } else if self.lost.len() < MOST_LOST {
                self.lost.push(peer);
            } else {
                self.lost[io.random() as usize % MOST_LOST] = peer;
            }
        }
        self.ticks += 1;
        if self.ticks.is_multiple_of(HAIL_TICKS)
            && !self.lost.is_empty()
            && let Some(top) = top_leader(standing)
        {
            self.lost.rotate_left(1);
            io.send(self.lost[0], Message::Hail(top));
        }
    }

    pub fn found(&mut self, peer: Address) {
        self.lost.retain(|lost| *lost != peer);
    }
}

fn top_leader(standing: &Standing) -> Option<Address> {
    standing.views().next_back().filter(|_| standing.height() > 0).map(|top| top.leader)
}

pub(super) fn hailed(standing: &Standing, from: Address, theirs: Address, io: &mut Io) {
    match top_leader(standing) {
        Some(ours) if ours == theirs => io.send(from, Message::HailReply),
        Some(_) => rival(standing, from, 0, io),
        None => {}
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
