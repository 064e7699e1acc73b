//! The rendezvous point: soft state about the top cluster, and one bit on disk.

use super::Io;
use super::hierarchy::Attach;
use super::linearizable::ShardMessage;
use super::message::Message;
use super::range::LocalId;
use super::view::{ClusterId, Member, SharedView, Stamp, View};
use crate::Address;
use crate::overlays::common::marks::mark;

/// A top leader registers every tick, so after this many it may have been replaced.
const STALE_TICKS: u32 = 3;
/// Silence for longer than the repair of a crashed top takes: the hierarchy is gone.
const FORGET_TICKS: u32 = 10;
/// After a restart, how long to listen for a top leader before anyone may found a hierarchy.
const LISTEN_TICKS: u32 = 4;

pub(crate) struct Rendezvous {
    /// The best way into the hierarchy, and whether it said that it is the top.
    registered: Option<(SharedView, bool)>,
    silent: u32,
    /// Never restarted, and never had a hierarchy: no key can exist yet. That it has run before is
    /// the one thing that a rendezvous point keeps on disk.
    is_first_start: bool,
    last_joiners: [Option<Address>; 2],
    first_shard: FirstShard,
}

/// The linearizable store must have one first shard, so only one peer is ever told to make it.
enum FirstShard {
    /// It has been made, or this is a later life, or the store is not linearizable.
    NotDue,
    Due,
    Assigned {
        chosen: Address,
        /// Where that peer was last heard from, which is another address once it has rebooted.
        at: Address,
    },
}

impl Rendezvous {
    pub fn new(restarted: bool, is_linearizable: bool) -> Self {
        let first_shard =
            if is_linearizable && !restarted { FirstShard::Due } else { FirstShard::NotDue };
        Self {
            registered: None,
            silent: 0,
            is_first_start: !restarted,
            last_joiners: [None; 2],
            first_shard,
        }
    }

    /// Asks the hierarchy itself before it believes that it is gone.
    pub fn tick(&mut self, io: &mut Io) {
        self.silent += 1;
        if let FirstShard::Assigned { chosen, at } = self.first_shard {
            io.send(at, ShardMessage::FoundShard(chosen).into());
        }
        let known = self.registered.iter().filter(|_| self.silent >= STALE_TICKS);
        for peer in known.flat_map(|(view, _)| &view.members).flat_map(Member::representatives) {
            io.send(peer, Message::Query { layer: None });
        }
        if self.silent >= FORGET_TICKS {
            self.registered = None;
        }
    }

    pub fn receive(&mut self, from: Address, message: Message, io: &mut Io) {
        match message {
            Message::Query { .. } => self.welcome(from, io),
            Message::Attach(attach) => self.register(attach, io),
            Message::QueryReply(view)
                if self.silent >= STALE_TICKS || self.registered.is_none() =>
            {
                self.keep(view, false);
            }
            Message::Shards(message) if matches!(*message, ShardMessage::FoundShardReply) => {
                self.first_shard = FirstShard::NotDue;
            }
            // A leaver has no heartbeats to keep its clock up, so all that it sends could seem old.
            Message::FindHolders(packet) | Message::Routed(packet)
                if packet.has_expired(io.shared_now()) =>
            {
                mark!(io, "the rendezvous point passes on no packet that has expired");
                io.tell_time(from);
            }
            // From a leaver whose every other way in has gone.
            Message::FindHolders(_) | Message::Routed(_) => {
                let members = self.registered.as_ref().map(|(view, _)| view.members.as_slice());
                if let Some(member) = io.pick(members.unwrap_or_default()) {
                    io.send(member.address, message);
                }
            }
            _ => {}
        }
    }

    fn keep(&mut self, view: SharedView, is_top: bool) {
        (self.registered, self.silent, self.is_first_start) = (Some((view, is_top)), 0, false);
    }

    fn welcome(&mut self, joiner: Address, io: &mut Io) {
        match &mut self.first_shard {
            FirstShard::Due => {
                self.first_shard = FirstShard::Assigned { chosen: joiner, at: joiner };
                io.send(joiner, ShardMessage::FoundShard(joiner).into());
            }
            FirstShard::Assigned { at, .. } if at.peer() == joiner.peer() && joiner > *at => {
                mark!(io, "the founder of the first shard is found again after a reboot");
                *at = joiner;
            }
            _ => {}
        }
        if !self.last_joiners.contains(&Some(joiner)) {
            io.send(joiner, Message::Strangers(self.last_joiners));
            self.last_joiners = [Some(joiner), self.last_joiners[0]];
        }
        match &self.registered {
            // The founder asks again if it has not heard that it is one.
            Some((view, _)) if view.stamp.by == io.me() && view.leader == joiner => {
                io.send(joiner, Message::FoundHierarchy { view: view.clone(), is_first: false });
            }
            Some((view, _)) => io.send(joiner, Message::QueryReply(view.clone())),
            None if self.is_first_start || self.silent >= LISTEN_TICKS => {
                let (stamp, random) = (Stamp { at: io.now(), by: io.me() }, io.random());
                let founder = Member::plain(joiner, LocalId((random >> 32) as u16));
                let view =
                    SharedView::new(View::founded(0, ClusterId(random as u32), stamp, founder));
                io.send(
                    joiner,
                    Message::FoundHierarchy { view: view.clone(), is_first: self.is_first_start },
                );
                self.keep(view, true);
            }
            None => {}
        }
    }

    /// Keeps the better of two claims, and introduces their makers to each other.
    fn register(&mut self, attach: Box<Attach>, io: &mut Io) {
        let new = &attach.view;
        let replaces = self.registered.as_ref().is_none_or(|(known, is_top)| {
            let succeeds = new.cluster == known.cluster || new.member(known.leader).is_some();
            self.silent >= STALE_TICKS
                || attach.is_top && (!is_top || succeeds || attach.outranks(known))
        });
        if let Some((known, _)) =
            self.registered.as_ref().filter(|(known, _)| known.leader != new.leader)
        {
            io.send(
                known.leader,
                Message::Attach(Box::new(Attach { sent: io.shared_now(), ..*attach.clone() })),
            );
        }
        if replaces {
            self.keep(attach.view, attach.is_top);
        }
    }
}
