//! The store of `nice.linearizable`, in which every key is one register under every fault.
//!
//! The keys are divided into [shards](shard). A [configuration](config) names the few peers that hold
//! one shard in one *epoch*. Requests follow Attiya, Bar-Noy and Dolev ([`register`]), and the members
//! choose the next configuration by Paxos ([`paxos`]). This is close to the consistent quorums of CATS.
//!
//! # Why it is safe
//!
//! 1. **A key has one configuration in each epoch.** Only the network's first founder makes one from
//!    nothing. Every other is chosen by one instance of Paxos among the members of the one before.
//! 2. **A member never forgets.** It is known by an identity that lives on the same disk as its votes
//!    and copies, so a peer that has lost those is somebody else. A member that has retired from an
//!    epoch remembers that, and never takes part in it again.
//! 3. **An epoch starts with every write that an earlier one acknowledged.** A member that hears of a
//!    later epoch is *sealed*, and answers no more requests. A new member serves only once it has
//!    fetched the copies of a sealed majority, or those of a fellow member that has done so. A write
//!    was acknowledged by a majority, one of whom is in the sealed majority and stored it before sealing.
//! 4. **Replies count together only if they are of one epoch.** A majority that answers a read in some
//!    epoch includes a member that was sealed only afterwards, before the next epoch could serve. So
//!    the read began before anything was acknowledged there, and it meets every earlier write by 3.
//! 5. **A version is chosen once, and a get returns only what a majority holds.** A put goes above all
//!    that its read has found. A get whose majority disagrees first writes the newest value back.
//!
//! None of this rests on clocks, on failure detection or on the hierarchy. Those decide only when to
//! reconfigure, whom to [nominate](nomination), and how a request [finds its shard](directory). If
//! they are wrong, requests fail. A shard that loses a majority for good stays out of reach.

mod config;
mod copies;
mod directory;
mod fetch;
mod host;
mod message;
#[cfg(test)]
mod model;
mod nomination;
mod paxos;
mod reconfiguration;
mod register;
mod replica;
mod shard;
mod state;
mod status;

pub(super) use message::ShardMessage;
pub(super) use state::{ShardsState, check, out_of_reach};

use super::Io;
use super::lookup::Router;
use super::message::Timer;
use super::state::CopyState;
use crate::overlays::common::transport::request_backoff;
use crate::{Address, Holding, Request, RequestId, Time};
use host::Host;
use register::Requests;
use std::sync::Arc;

/// One peer's part: the replicas that it hosts, and its own requests.
pub(super) struct Shards {
    host: Host,
    requests: Requests,
    /// One timer serves everything that may have to be sent again.
    timer_at: Option<Time>,
}

/// When something that has gone unanswered is to be sent again.
#[derive(Clone, Copy)]
struct Retry {
    /// Counted from 0.
    attempt: u32,
    tried_at: Time,
}

impl Retry {
    fn first(io: &Io) -> Self {
        Self { attempt: 0, tried_at: io.now() }
    }

    fn due_at(self, io: &Io) -> Time {
        self.tried_at + request_backoff(io.reply_timeout(), self.attempt, io.heartbeat())
    }

    /// Returns whether to try again now, and if so counts that try.
    fn take_turn(&mut self, io: &Io) -> bool {
        let is_due = self.due_at(io) <= io.now();
        if is_due {
            *self = Self { attempt: self.attempt + 1, tried_at: io.now() };
        }
        is_due
    }
}

impl Shards {
    pub fn new(settings: Arc<super::Nice>, io: &mut Io) -> Self {
        Self { host: Host::open(settings, io), requests: Requests::default(), timer_at: None }
    }

    pub fn request(&mut self, id: RequestId, request: Request, router: &Router, io: &mut Io) {
        let due = self.requests.begin(id, request, &mut self.host.directory, router, io);
        self.wake_by(due, io);
    }

    /// `from` is the peer that first sent it, if it was routed.
    pub fn receive(&mut self, from: Address, message: ShardMessage, router: &Router, io: &mut Io) {
        let Self { host, requests, .. } = self;
        match message {
            ShardMessage::Locate(locate) => {
                directory::locate(from, locate, &mut host.directory, io)
            }
            ShardMessage::Located { sequence, config } => {
                if let Some(config) = config.as_ref().filter(|_| host.settings.remembers()) {
                    host.directory.insert(config, io.now());
                }
                requests.located(sequence, config, router, io);
            }
            ShardMessage::Read(read) => register::serve_read(read, host, io),
            ShardMessage::Write(write) => register::serve_write(from, write, host, io),
            ShardMessage::ReadReply(vote, record) => requests.read(vote, record, router, io),
            ShardMessage::WriteReply(vote) => requests.written(from, vote, router, io),
            ShardMessage::Publish { about, configs } => {
                directory::published(from, about, &configs, &host.directory, router, io);
                configs.iter().for_each(|config| host.learn(config, io));
            }
            ShardMessage::Configs(configs) => configs.iter().for_each(|it| host.learn(it, io)),
            ShardMessage::Status(status) => status::receive(from, status, host, io),
            ShardMessage::Nominate(nomination) => nomination::receive(nomination, host, router, io),
            ShardMessage::Volunteer { config, member } => {
                reconfiguration::volunteered(config, member, host);
            }
            ShardMessage::Propose(config, proposal) => {
                reconfiguration::vote(from, config, proposal, host, io);
            }
            ShardMessage::ProposeReply { config, voter, reply } => {
                reconfiguration::voted(config, voter, reply, host, io);
            }
            ShardMessage::Fetch(request) => fetch::serve(from, request, host, io),
            ShardMessage::Page(page) => fetch::receive(page, host, io),
            ShardMessage::FoundShard(chosen) if host.me.id.0 != chosen => {}
            ShardMessage::FoundShard(_) => {
                host.found(io);
                io.send(from, ShardMessage::FoundShardReply.into());
            }
            ShardMessage::FoundShardReply => {}
        }
    }

    /// Whether it has a use for a long message that is still arriving.
    pub fn wants(&self, message: &ShardMessage) -> bool {
        match message {
            ShardMessage::ReadReply(vote, _) => self.requests.is_reading(vote.sequence),
            ShardMessage::Page(page) => fetch::is_wanted(page, &self.host),
            _ => true,
        }
    }

    pub fn tick(&mut self, router: &Router, io: &mut Io) {
        self.host.tick(router.membership, io);
        status::send(&self.host, |_| true, io);
        directory::publish_in_turn(&mut self.host, router, io);
    }

    pub fn timer(&mut self, router: &Router, io: &mut Io) {
        if self.timer_at.take_if(|at| *at <= io.now()).is_some() {
            let due = self.requests.retry(&mut self.host.directory, router, io);
            self.wake_by(due, io);
            self.host.review_all();
        }
    }

    /// A network that has grown may have peers for a configuration that was too small.
    pub fn hierarchy_changed(&mut self) {
        self.host.review_all();
    }

    pub fn leave(&mut self, io: &mut Io) {
        self.host.is_leaving = true;
        self.host.review_all();
        status::send(&self.host, |_| true, io);
    }

    /// Called after each input, to take each replica that it has touched a step further.
    pub fn react(&mut self, router: &Router, io: &mut Io) {
        while let Some(id) = self.host.next_to_review() {
            self.host.establish(id, io);
            if !self.host.retire_if_superseded(id, io) {
                let fetch_due = fetch::advance(id, &mut self.host, io);
                let reconfiguration_due = reconfiguration::advance(id, &mut self.host, router, io);
                directory::publish_if_new(id, &mut self.host, router, io);
                self.wake_by(fetch_due.or(reconfiguration_due), io);
            }
        }
        let changed = self.host.save(io);
        if !changed.is_empty() {
            status::send(&self.host, |id| changed.contains(&id), io);
        }
    }

    fn wake_by(&mut self, due: Option<Time>, io: &mut Io) {
        // Waits follow the measured round trips, which may fall again.
        let Some(at) = due.map(|due| due.min(io.now() + io.heartbeat())) else { return };
        if self.timer_at.is_none_or(|set| at < set) {
            self.timer_at = Some(at);
            io.after(at - io.now(), Timer::Shards);
        }
    }

    /// Whether a leaver has been replaced in all its shards, and has ended its requests.
    pub fn is_finished(&self) -> bool {
        self.host.replicas.is_empty() && self.requests.is_empty()
    }

    pub fn state(&self) -> ShardsState {
        ShardsState::of(&self.host)
    }

    pub fn copies(&self) -> Vec<CopyState> {
        state::copies(&self.host)
    }

    pub fn holdings(&self) -> Vec<Holding> {
        self.host.copies.holdings()
    }

    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.host.directory.known_peers()
    }
}
