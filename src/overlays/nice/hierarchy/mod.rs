//! Keeps every peer in clusters of k to 3k-1, whose ranges tile the key space.
//!
//! Three rules make it mend itself from any state:
//!
//! - Only a leader writes a cluster's view, every heartbeat carries the whole view, and a peer
//!   follows the newest view that lists it.
//! - Ranges come from above. The top cluster has them all, and each leader tiles its cluster's
//!   range with its members', so neither a gap nor an overlap can last.
//! - A leader without a seat above keeps asking for one. Splits, changes of leader, crashes and
//!   healed partitions all end in that one request.

mod attach;
mod heartbeat;
mod join;
mod layer;
mod leader;
pub(super) mod merge;
mod orphan;
mod reunion;
pub(super) mod split;
mod standing;
mod survey;

pub(super) use attach::{Attach, Verdict};
pub(super) use heartbeat::Beat;
pub(super) use standing::Standing;

use super::message::{Message, Timer};
use super::range::Range;
use super::{Io, Nice};
use crate::Address;
use join::Joiner;
use orphan::Orphan;
use reunion::Reunion;
use split::Splitter;
use std::sync::Arc;
use survey::Surveyor;

pub(super) struct Hierarchy {
    standing: Standing,
    joiner: Joiner,
    orphan: Orphan,
    reunion: Reunion,
    splitter: Splitter,
    surveyor: Surveyor,
}

impl Hierarchy {
    pub fn start(settings: Arc<Nice>, contacts: Vec<Address>, io: &Io) -> Self {
        Self {
            standing: Standing::new(settings, io.me(), contacts),
            joiner: Joiner::default(),
            orphan: Orphan::default(),
            reunion: Reunion::default(),
            splitter: Splitter::default(),
            surveyor: Surveyor::default(),
        }
    }

    pub fn standing(&self) -> &Standing {
        &self.standing
    }

    pub fn known_peers(&self) -> usize {
        self.standing.known_peers() + self.reunion.len()
    }

    /// Hands back a message that is not about the hierarchy.
    pub fn receive(&mut self, from: Address, message: Message, io: &mut Io) -> Option<Message> {
        let standing = &mut self.standing;
        match message {
            Message::Heartbeat(beat, lineage) => {
                heartbeat::receive(standing, from, &beat, lineage, io)
            }
            Message::View(view, lineage) => standing.offer(&view, Some(lineage), io),
            Message::Gone(notice) => heartbeat::gone(standing, from, *notice, io),
            Message::Farewell => standing.farewell_from(from),
            Message::Query(layer) => join::answer(standing, from, layer, io),
            Message::QueryReply(view) => self.joiner.reply(from, view, io),
            Message::Join => join::admit(standing, from, io),
            Message::Busy => self.joiner.refused(io),
            Message::Found(view, _) if standing.height() == 0 => {
                standing.offer(&view, Some([].into()), io)
            }
            Message::Survey(targets) => self.surveyor.begin(from, &targets, io),
            Message::Echo(sent) => io.send(from, Message::EchoReply(sent)),
            Message::EchoReply(sent) => self.surveyor.echoed(from, sent, io),
            Message::Distances(row) => self.splitter.surveyed(standing, from, row, io),
            Message::Merge(view, into) => merge::arrange(standing, &view, into, io),
            Message::Absorb(view, parent) => merge::absorb(standing, &view, Some(&parent), io),
            Message::Attach(request) => attach::route(standing, from, request, io),
            Message::AttachReply(reply) => {
                self.orphan.answered(standing, *reply, io);
                standing.add_door(from);
            }
            Message::Hail(top) => reunion::hailed(standing, from, top, io),
            Message::HailReply => self.reunion.found(from),
            Message::Rival(rival, hops) => reunion::rival(standing, rival, hops, io),
            other => return Some(other),
        }
        None
    }

    /// Hands back a timer that is not the hierarchy's.
    pub fn timer(&mut self, timer: Timer, io: &mut Io) -> Option<Timer> {
        match timer {
            Timer::Join(round) => self.joiner.timer(round, &self.standing, io),
            Timer::Survey(round) => self.surveyor.timer(round, io),
            Timer::Split(round) => self.splitter.timer(round, &mut self.standing, io),
            other => return Some(other),
        }
        None
    }

    pub fn tick(&mut self, io: &mut Io) {
        self.standing.count_vacancies(io);
        leader::review(&mut self.standing, io);
        merge::consider(&mut self.standing, io);
        self.orphan.tick(&mut self.standing, io);
        self.reunion.tick(&mut self.standing, io);
        heartbeat::send(&mut self.standing, io);
    }

    pub fn leave(&mut self, io: &mut Io) {
        self.standing.leave(io);
    }

    /// Acts on changes until there are no more. If there were any, returns the ranges in which
    /// peers have died.
    pub fn react(&mut self, io: &mut Io) -> Option<Vec<Range>> {
        if !self.standing.take_change() {
            return None;
        }
        loop {
            self.standing.watch_mates(io);
            leader::keep_order(&mut self.standing, io);
            self.splitter.consider(&mut self.standing, io);
            if !self.standing.take_change() {
                break;
            }
        }
        merge::consider(&mut self.standing, io);
        self.orphan.react(&self.standing, io);
        self.joiner.react(&self.standing, io);
        Some(self.standing.take_bereft())
    }
}
