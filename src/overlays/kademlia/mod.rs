//! Kademlia (Maymounkov and Mazières, 2002): k-buckets by XOR distance, iterative parallel lookups,
//! and copies on the closest peers, which republish them.

mod buckets;
mod calls;
mod checks;
mod copies;
mod jobs;
mod settings;
mod shortlist;
mod upkeep;

pub use settings::Kademlia;

use crate::overlays::common::dht::{DhtSettings, Id, Ids, MOST_LEAVING_TICKS, Record, Version};
use crate::overlays::common::transport::{self, Failure, Frame, Received, Silence};
use crate::{Address, Arrival, Check, Holding, PeerId, Protocol, Read, Request, RequestError};
use crate::{RequestId, Time};
use buckets::Buckets;
use calls::{Body, Calls, Cause, Cx, JobId, Message, Outcome, Timer};
use copies::{Copies, id_of};
use jobs::{Job, Purpose};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// Republishing waits while a peer has so many lookups under way.
const MOST_JOBS: usize = 64;
/// A peer that has heard nobody for so many heartbeats may be the last.
const ALONE_TICKS: u8 = 12;

#[derive(Serialize)]
pub(crate) struct KademliaView {
    pub id: Id,
    pub contacts: Vec<PeerId>,
}

pub(crate) struct Node {
    settings: Arc<DhtSettings<Kademlia>>,
    buckets: Buckets,
    calls: Calls,
    copies: Copies,
    jobs: BTreeMap<JobId, Job>,
    last_job: JobId,
    to_republish: Vec<Arc<str>>,
    /// Those that it was started with, for when it knows nobody else.
    contacts: Vec<Address>,
    /// The latest version written, which the next write must exceed.
    clock: Time,
    ticks: u32,
    /// `None` until it has heard from a peer that is in the network.
    silence: Option<Silence>,
    is_joined: bool,
    left_at: Option<u32>,
}

impl Protocol for Node {
    type Settings = DhtSettings<Kademlia>;
    type Message = Frame<Message>;
    type Timer = Timer;
    type View = KademliaView;

    fn start(settings: &Arc<Self::Settings>, arrival: Arrival, cx: &mut Cx) -> Self {
        let (copies, jobs, last_job, to_republish) = Default::default();
        let mut node = Self {
            settings: Arc::clone(settings),
            buckets: Buckets::new(Ids(arrival.seed), cx.me(), settings.routing.bucket_size),
            calls: Calls::new(settings.heartbeat),
            copies,
            jobs,
            last_job,
            to_republish,
            is_joined: arrival.contacts.is_empty(),
            contacts: arrival.contacts,
            clock: Time::ZERO,
            ticks: 0,
            silence: None,
            left_at: None,
        };
        let phase = cx.random_span(settings.heartbeat);
        cx.after(phase, Timer::Tick);
        node.begin(Purpose::Join, None, cx);
        node
    }

    fn receive(&mut self, from: Address, frame: Frame<Message>, cx: &mut Cx) {
        let (message, receipt) = match self.calls.transport.receive(from, frame, |_| true, cx) {
            Received::Message(message, receipt) => (Some(message), receipt),
            Received::Duplicate(receipt) => (None, receipt),
            Received::Acknowledged(_) | Received::Nothing => return,
        };
        if let Some(receipt) = receipt {
            receipt.acknowledge(transport::Outcome::Done, cx);
        }
        if let Some(message) = message {
            self.handle(from, message, cx);
        }
    }

    fn timer(&mut self, timer: Timer, cx: &mut Cx) {
        match timer {
            Timer::Tick => self.tick(cx),
            Timer::Transport(alarm) => self.calls.transport.alarm(alarm, cx),
            Timer::Repeat(call) => {
                if let Some((peer, cause, outcome)) = self.calls.repeat(call, cx) {
                    self.conclude(peer, cause.job, outcome, cx);
                }
            }
        }
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        if self.calls.transport.is_too_busy_for(&request) {
            return cx.finish(id, Err(RequestError::Overloaded));
        }
        self.clock = cx.now().max(self.clock + Duration::from_nanos(1));
        let version = Version { at: self.clock, writer: cx.me() };
        let write = |key, value| Purpose::Write { key, record: Record { version, value } };
        let read = |key, quorum| Purpose::Read { key, quorum, newest: None };
        let purpose = match request {
            Request::Get(key) => read(key, self.settings.read == Read::Quorum),
            Request::QuorumGet(key) => read(key, true),
            Request::Put(key, value) => write(key, Some(value)),
            Request::Delete(key) => write(key, None),
            _ => return cx.finish(id, Err(RequestError::Unsupported)),
        };
        self.begin(purpose, Some(id), cx);
    }

    fn leave(&mut self, cx: &mut Cx) {
        (self.left_at, self.calls.is_leaving) = (Some(self.ticks), true);
        self.republish(cx);
    }

    fn view(&self) -> KademliaView {
        KademliaView {
            id: self.buckets.own,
            contacts: self.buckets.peers().map(Address::peer).collect(),
        }
    }

    fn holdings(&self) -> Vec<Holding> {
        let (own, replicas) = (self.buckets.own, self.settings.replicas.into());
        let holding = |(key, record): (&Arc<str>, &Record)| {
            let is_own =
                self.left_at.is_none() && self.buckets.rank(own, id_of(key), replicas).is_some();
            Holding::new(Arc::clone(key), record.value.clone(), is_own).written(record.version.at)
        };
        self.copies.iter().map(holding).collect()
    }

    fn check(_: &Self::Settings, views: &[(PeerId, KademliaView)]) -> Vec<Check> {
        vec![Check::new("buckets", checks::buckets(views))]
    }

    fn known_peers(view: &KademliaView) -> usize {
        view.contacts.len()
    }

    fn deadline(settings: &Self::Settings) -> Duration {
        crate::overlays::common::timing::deadline(settings.heartbeat)
    }
}

impl Node {
    fn handle(&mut self, from: Address, message: Message, cx: &mut Cx) {
        let Message { call, asked, is_leaving, body, serves_request } = message;
        if is_leaving {
            self.buckets.remove(from);
            self.contacts.retain(|contact| *contact != from);
        } else if self.is_joined || self.silence.is_some() || matches!(body, Body::Found(..)) {
            self.heard(from, cx);
        }
        let found = |target| self.buckets.closest(target, self.answer_size());
        let answer = match body {
            Body::Ack | Body::Found(..) | Body::Left => {
                let job =
                    self.calls.answered(call, cx.now() - asked).and_then(|call| call.cause.job);
                if self.settings.routing.proximity {
                    self.buckets.keep_if_near(from, cx.now() - asked);
                }
                if let (None, Body::Found(peers, _)) = (job, &body) {
                    self.consider(peers, cx);
                }
                let outcome = if matches!(body, Body::Left) {
                    Outcome::Failed
                } else {
                    Outcome::Answer(body)
                };
                return self.conclude(from, job, outcome, cx);
            }
            _ if self.left_at.is_some() => Body::Left,
            // Joiners that found only each other would make a network of their own.
            _ if !self.is_joined && self.silence.is_none() => return,
            Body::Newcomer(peer) => return self.told_of(peer, cx),
            Body::Ping => Body::Ack,
            Body::FindNode(target) => Body::Found(found(target), None),
            Body::FindValue(key) => Body::Found(found(id_of(&key)), self.copies.get(&key).cloned()),
            Body::Store(key, record) => {
                self.copies.merge(key, record, self.ticks, cx.random());
                Body::Ack
            }
        };
        let is_leaving = self.left_at.is_some();
        self.calls.post(
            from,
            Message { call, asked, is_leaving, body: answer, serves_request },
            cx,
        );
        self.drain_republishing(cx);
    }

    /// The peers named in an answer, which must be enough for all the copies.
    fn answer_size(&self) -> usize {
        self.settings.routing.bucket_size.max(self.settings.replicas.into())
    }

    fn doubts_being_alone(&self) -> bool {
        let is_recent = self.silence.is_some_and(|silence| silence.heartbeats() < ALONE_TICKS - 1);
        !self.is_joined || is_recent && !self.buckets.is_empty()
    }

    /// Its own ID has been looked up. Now it fills the other buckets, and so makes itself known.
    fn joined(&mut self, cx: &mut Cx) {
        self.is_joined = true;
        cx.joined();
        (0..self.buckets.depth()).for_each(|bucket| self.refresh(bucket, cx));
    }

    fn conclude(&mut self, peer: Address, job: Option<JobId>, outcome: Outcome, cx: &mut Cx) {
        if matches!(outcome, Outcome::Failed) {
            cx.takes_for_dead(peer);
            self.lose(peer, cx);
        }
        if let Some(job) = job {
            self.call_ended(job, peer, outcome, cx);
        }
        self.drain_republishing(cx);
    }

    /// A newcomer is sent the keys that it should hold: by the closest of their other holders, and
    /// by the one that it displaces.
    fn heard(&mut self, peer: Address, cx: &mut Cx) {
        self.silence.get_or_insert_default().heard(peer);
        let fills_hole = self.buckets.has_hole_for(peer);
        let is_new = self.buckets.heard(peer, self.ticks);
        if fills_hole && self.is_joined {
            self.announce(peer, cx);
        }
        if !is_new || self.left_at.is_some() {
            return;
        }
        let (own, theirs, replicas) =
            (self.buckets.own, self.buckets.ids.of(peer), self.settings.replicas.into());
        for (key, record) in self.copies.iter() {
            let Some(their_rank) = self.buckets.rank(theirs, id_of(key), replicas) else {
                continue;
            };
            match self.buckets.rank(own, id_of(key), replicas) {
                None => self.to_republish.push(Arc::clone(key)),
                Some(rank) if rank == usize::from(their_rank == 0) => {
                    self.calls.make(
                        peer,
                        Body::Store(Arc::clone(key), record.clone()),
                        Cause::default(),
                        cx,
                    );
                }
                Some(_) => {}
            }
        }
        self.to_republish.sort_unstable();
        self.to_republish.dedup();
    }

    fn tick(&mut self, cx: &mut Cx) {
        cx.after(self.settings.heartbeat, Timer::Tick);
        self.ticks += 1;
        if let Some(silence) = &mut self.silence {
            silence.tick();
        }
        self.calls.transport.tick(cx);
        // A call that the transport has given up on is repeated by its own timer.
        while let Some(undelivered) = self.calls.transport.next_undelivered() {
            cx.count("messages_shed", (undelivered.failure == Failure::Shed).into());
        }
        self.resume_jobs(cx);
        match self.left_at.map(|left| self.ticks - left) {
            Some(gone) if gone > 2 && self.copies.is_empty() || gone > MOST_LEAVING_TICKS => {
                return cx.stop();
            }
            None if self.is_joined => self.tend_buckets(cx),
            _ => {}
        }
        self.republish(cx);
    }

    /// A leaver's copies are all due, one round after another.
    fn republish(&mut self, cx: &mut Cx) {
        if self.to_republish.is_empty() {
            self.to_republish = match self.left_at {
                Some(_) if !self.jobs.is_empty() => Vec::new(),
                Some(_) => self.copies.iter().map(|(key, _)| Arc::clone(key)).collect(),
                None => self.copies.take_due(self.ticks),
            };
        }
        self.drain_republishing(cx);
    }

    fn drain_republishing(&mut self, cx: &mut Cx) {
        while self.jobs.len() < MOST_JOBS
            && let Some(key) = self.to_republish.pop()
        {
            if let Some(record) = self.copies.get(&key).cloned() {
                self.begin(Purpose::Write { key, record }, None, cx);
            }
        }
    }
}
