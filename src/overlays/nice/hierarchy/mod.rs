//! Keeps every peer in clusters of k to 3k-1, whose ranges tile the key space.
//!
//! Three rules make it mend itself from any state:
//!
//! - Only a leader writes a cluster's view, a heartbeat carries it whole to a mate that has
//!   another, and a peer follows the newest view that lists it.
//! - Ranges come from above. The top cluster has them all, and each leader tiles its cluster's
//!   range with its members', so neither a gap nor an overlap can last.
//! - A leader without an entry above keeps asking for one. Splits, changes of leader, crashes and
//!   healed partitions all end in that one request.
//!
//! Because ranges come from above, evening out a whole subtree takes one step for each layer. Moving the
//! boundaries between layer-0 neighbours would take one for each cluster.
//!
//! | Event | How it is handled | Where |
//! |---|---|---|
//! | A cluster is too large | It splits, but only while the one above is not too large itself. Meanwhile layer 0 sends joiners back, so no cluster swells. | [`split`], [`join`] |
//! | A leader dies | A member succeeds it. Its entry above is kept for that successor, so no range moves. | [`leader`] |
//! | The whole cluster above dies | The first of its orphans revives it from memory. | [`orphan`] |
//! | A peer hears nothing | It leaves its views alone, and in the end becomes a cluster of one. | [`isolation`] |
//! | Two hierarchies exist | They meet through the rendezvous point, or by probing peers that they have lost. The lower is attached to the taller. Of two as tall, one takes in the other's top. | [`healing`], [`attach`] |

mod ancestry;
mod attach;
mod bootstrap;
mod distances;
mod failures;
mod follow;
mod handover;
mod healing;
mod heartbeat;
mod isolation;
mod join;
mod layer;
mod leader;
mod liveness;
mod membership;
pub(super) mod merge;
mod orphan;
mod publish;
pub(super) mod split;

pub(super) use ancestry::{AncestorNews, Digest};
pub(super) use attach::{Attach, AttachReply};
pub(super) use distances::Distance;
pub(super) use heartbeat::{News, NotMember, Report, Watchers};
pub(super) use membership::Membership;

use super::message::{Message, Timer};
use super::range::Range;
use super::{Io, Nice};
use crate::Address;
use crate::overlays::common::marks::mark;
use distances::DistanceProber;
use healing::PartitionHealer;
use join::Joiner;
use orphan::Orphan;
use split::Splitter;
use std::sync::Arc;

pub(super) struct Hierarchy {
    membership: Membership,
    joiner: Joiner,
    orphan: Orphan,
    requests: attach::RecentRequests,
    healer: PartitionHealer,
    splitter: Splitter,
    prober: DistanceProber,
}

impl Hierarchy {
    pub fn start(settings: Arc<Nice>, contacts: Vec<Address>, io: &Io) -> Self {
        Self {
            membership: Membership::new(settings, io.me(), contacts),
            joiner: Joiner::default(),
            orphan: Orphan::default(),
            requests: attach::RecentRequests::default(),
            healer: PartitionHealer::default(),
            splitter: Splitter::default(),
            prober: DistanceProber::default(),
        }
    }

    pub fn membership(&self) -> &Membership {
        &self.membership
    }

    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.membership.acquaintances().chain(self.healer.known_peers())
    }

    /// Hands back a message that is not about the hierarchy.
    pub fn receive(&mut self, from: Address, message: Message, io: &mut Io) -> Option<Message> {
        let membership = &mut self.membership;
        match message {
            Message::Heartbeat { report, news } => {
                heartbeat::receive(membership, from, report, news.as_deref(), io)
            }
            Message::View { view, ancestors } => membership.follow(&view, ancestors.as_ref(), io),
            Message::NotMember(notice) => heartbeat::not_member(membership, from, *notice, io),
            Message::Leave => membership.mark_leaving(from),
            Message::Query { layer } => join::answer(membership, from, layer, io),
            Message::QueryReply(view) => self.joiner.reply(from, view, io),
            Message::Join => join::admit(membership, from, io),
            Message::Busy => self.joiner.refused(io),
            Message::FoundHierarchy { view, .. } if membership.height() == 0 => {
                membership.follow(&view, Some(&AncestorNews::top()), io)
            }
            Message::MeasureDistances { targets } => self.prober.begin(from, &targets, io),
            Message::Echo { sent } => io.send(from, Message::EchoReply { sent }),
            Message::EchoReply { sent } => self.prober.echoed(from, sent, io),
            Message::Distances(row) => self.splitter.distances_received(membership, from, row, io),
            Message::Merge { view, into } => merge::arrange(membership, &view, into, io),
            Message::Absorb { view, parent } => merge::absorb(membership, &view, Some(&parent), io),
            Message::Attach(request) if membership.is_leaving() => {
                healing::introduce(membership, request.view.leader, io)
            }
            Message::Attach(request) if self.requests.is_copy(&request, io) => {
                mark!(io, "a request for an entry is acted on once");
            }
            Message::Attach(request) => attach::route(membership, request, io),
            Message::AttachReply(reply) => {
                self.orphan.answered(membership, *reply, io);
                membership.add_bootstrap_peer(from);
            }
            Message::PartitionProbe { top_leader, .. } => {
                healing::probed(membership, from, top_leader, io)
            }
            Message::Lost { peers, fell_silent } => {
                membership.failures.may_be_cut_off |= fell_silent;
                self.healer.remember(peers, io);
            }
            Message::Strangers(peers) => self.healer.strangers = peers,
            Message::PartitionProbeReply => self.healer.found(from),
            Message::OtherHierarchy { peer, trail, .. } => {
                healing::report_other_hierarchy(membership, peer, trail, io)
            }
            other => return Some(other),
        }
        None
    }

    /// Hands back a timer that is not the hierarchy's.
    pub fn timer(&mut self, timer: Timer, io: &mut Io) -> Option<Timer> {
        match timer {
            Timer::Join(round) => self.joiner.timer(round, &self.membership, io),
            Timer::MeasureDistances(round) => self.prober.timer(round, io),
            Timer::Split(round) => self.splitter.timer(round, &mut self.membership, io),
            other => return Some(other),
        }
        None
    }

    pub fn tick(&mut self, watchers: Watchers, io: &mut Io) {
        let is_cut_off = isolation::tick(&mut self.membership, io);
        if !is_cut_off {
            self.membership.count_absences(io);
            leader::review(&mut self.membership, io);
            merge::consider(&mut self.membership, io);
        }
        self.orphan.tick(&mut self.membership, is_cut_off, io);
        self.requests.tick(io);
        self.healer.tick(&mut self.membership, io);
        self.membership.watch_mates(io);
        heartbeat::send(&mut self.membership, watchers, io);
    }

    pub fn leave(&mut self, io: &mut Io) {
        self.healer.hand_over(&mut self.membership, io);
        self.membership.leave(io);
    }

    /// Acts on changes until there are no more. If there were any, returns the ranges in which
    /// peers have died.
    #[inline]
    pub fn react(&mut self, io: &mut Io) -> Option<Vec<Range>> {
        self.membership.take_change().then(|| self.settle(io))
    }

    #[inline(never)]
    fn settle(&mut self, io: &mut Io) -> Vec<Range> {
        loop {
            self.membership.monitor_mates(io);
            leader::restore_invariants(&mut self.membership, io);
            self.splitter.consider(&mut self.membership, io);
            if !self.membership.take_change() {
                break;
            }
        }
        merge::consider(&mut self.membership, io);
        self.orphan.react(&self.membership, io);
        self.joiner.react(&self.membership, io);
        self.membership.failures.take_ranges()
    }
}
