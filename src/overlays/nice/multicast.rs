//! NICE multicast: a peer passes a message to all its clusters but the one that it came from.

use super::Io;
use super::hierarchy::Membership;
use super::message::Message;
use crate::overlays::common::link::CastId;
use crate::overlays::common::marks::mark;
use crate::{Address, Bytes, RequestId};
use serde::Serialize;

#[derive(Clone, Serialize)]
pub(crate) struct Multicast {
    pub id: CastId,
    /// It may have restarted and forgotten the message by the time that it comes round.
    origin: Address,
    payload: Bytes,
    /// The layer of the cluster in which it was sent, or none if it came by another way.
    layer: Option<usize>,
    hops: u32,
}

impl Multicast {
    pub fn begin(request: RequestId, payload: Bytes, membership: &Membership, io: &mut Io) {
        io.begin_wave(request, 0);
        let id = CastId { sent: io.shared_now(), request };
        Self { id, origin: io.me(), payload, layer: None, hops: 0 }.receive(membership, io);
    }

    /// Its hops down the tree. A copy that makes good a miss has none, and so waits for the tree.
    pub fn progress(&self) -> u32 {
        self.layer.map_or(0, |_| self.hops)
    }

    pub fn receive(&self, membership: &Membership, io: &mut Io) {
        if !io.is_first_sight(self.id) {
            return;
        }
        let me = io.me();
        if self.origin.peer() != me.peer() {
            io.deliver(self.id.request, self.hops);
        } else {
            mark!(io, "a restarted sender does not deliver its own multicast", self.origin != me);
        }
        if io.has_given_up(self.id) {
            return io.shed();
        }
        let onward = |layer| {
            Message::Multicast(Box::new(Self { layer, hops: self.hops + 1, ..self.clone() }))
        };
        io.keep_for_neighbours(self.id, onward(None));
        for view in membership.own_views().filter(|view| Some(view.layer) != self.layer) {
            for mate in view.addresses().filter(|mate| *mate != me) {
                io.branch_in_haste(mate, onward(Some(view.layer)));
            }
        }
    }

    /// Reaches what lies behind a dead peer through the other members of the clusters that it led.
    pub fn undelivered(&self, dead: Address, membership: &Membership, io: &mut Io) {
        if self.layer.is_none() {
            return;
        }
        let mut behind: Vec<Address> = Vec::new();
        for view in membership.views().filter(|view| view.layer > 0) {
            if let Some(entry) = view.member(dead) {
                behind.extend(entry.backups.into_iter().flatten().chain(view.addresses()));
            }
        }
        behind.sort_unstable();
        behind.dedup();
        for to in behind.into_iter().filter(|to| *to != dead) {
            io.branch(to, Message::Multicast(Box::new(Self { layer: None, ..self.clone() })));
        }
    }
}
