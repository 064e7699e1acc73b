//! NICE multicast: a peer passes a message to all its clusters but the one that it came from.

use super::Io;
use super::hierarchy::Membership;
use super::message::Message;
use crate::overlays::link::SeenCasts;
use crate::{Address, Bytes, RequestId, Time};
use serde::Serialize;

#[derive(Clone, Serialize)]
pub(crate) struct Multicast {
    pub id: RequestId,
    /// It may have restarted and forgotten the message by the time that it comes round.
    origin: Address,
    sent: Time,
    payload: Bytes,
    /// The layer of the cluster in which it was sent, or none on a way round a dead peer.
    layer: Option<usize>,
    hops: u32,
}

#[derive(Default)]
pub(super) struct Multicaster {
    seen: SeenCasts,
}

impl Multicaster {
    pub fn tick(&mut self) {
        self.seen.tick();
    }

    pub fn begin(&mut self, id: RequestId, payload: Bytes, membership: &Membership, io: &mut Io) {
        self.seen.insert(id, io.now());
        io.begin_wave(id);
        forward(
            &Multicast { id, origin: io.me(), sent: io.now(), payload, layer: None, hops: 0 },
            membership,
            io,
        );
    }

    pub fn receive(&mut self, multicast: &Multicast, membership: &Membership, io: &mut Io) {
        if self.seen.insert(multicast.id, multicast.sent) {
            if multicast.origin.peer() != io.me().peer() {
                io.deliver(multicast.id, multicast.hops);
            }
            forward(multicast, membership, io);
        }
    }

    /// Reaches what lies behind a dead peer through the other members of the clusters that it led.
    pub fn undelivered(dead: Address, multicast: &Multicast, membership: &Membership, io: &mut Io) {
        if multicast.layer.is_none() {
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
            io.branch(
                to,
                Message::Multicast(Box::new(Multicast { layer: None, ..multicast.clone() })),
            );
        }
    }
}

fn forward(multicast: &Multicast, membership: &Membership, io: &mut Io) {
    let me = io.me();
    for view in membership.own_views().filter(|view| Some(view.layer) != multicast.layer) {
        let onward =
            Multicast { layer: Some(view.layer), hops: multicast.hops + 1, ..multicast.clone() };
        for mate in view.addresses().filter(|mate| *mate != me) {
            io.branch(mate, Message::Multicast(Box::new(onward.clone())));
        }
    }
}
