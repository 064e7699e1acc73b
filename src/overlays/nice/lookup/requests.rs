//! The asker's side of a put, get or delete: which copies to ask, when to try again, when to end.

use super::cache::Cache;
use super::key::{Key, KeyCopy, Record, Replica, Replicas, Version};
use super::parcel::{Cargo, Got, Parcel, Ticket};
use super::route::Router;
use crate::overlays::nice::hierarchy::Standing;
use crate::overlays::nice::message::Timer;
use crate::overlays::nice::{Io, Read};
use crate::{Address, PeerId, Reply, Request, RequestError, RequestId, Time};
use std::collections::BTreeMap;
use std::time::Duration;

/// Tries for the last copies of a put that has been acknowledged. Repair sees to the rest.
const STRAGGLER_ATTEMPTS: u32 = 4;

struct Pending {
    id: RequestId,
    key: Key,
    attempt: u32,
    retry_at: Time,
    asked: Replicas,
    answered: Replicas,
    /// When the cache learned of the holder that the first try went to.
    cached: Option<Time>,
    kind: Kind,
}

enum Kind {
    Write { record: Record, holders: Vec<Address> },
    Read { quorum: bool, newest: Option<Record>, path: Vec<PeerId> },
}

#[derive(Default)]
pub(super) struct Requests {
    pending: BTreeMap<Ticket, Box<Pending>>,
    last_ticket: Ticket,
    /// One timer serves all pending requests.
    timer_at: Option<Time>,
    /// The latest version written or seen, which the next write must exceed.
    clock: Time,
    cache: Cache,
}

/// How long a try has before the next: time for a whole route, and more as hops are retried.
pub(super) fn backoff(attempt: u32, io: &Io) -> Duration {
    (io.patience() * (2 + 2 * attempt.min(4))).min(io.heartbeat())
}

impl Requests {
    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn cached(&self) -> usize {
        self.cache.known_peers()
    }

    pub fn begin(&mut self, id: RequestId, request: Request, router: &Router, io: &mut Io) {
        let settings = router.standing.settings();
        let read = |quorum| Kind::Read { quorum, newest: None, path: Vec::new() };
        let (name, kind) = match request {
            Request::Get(name) => (name, read(settings.read == Read::Quorum)),
            Request::QuorumGet(name) => (name, read(true)),
            Request::Put(name, value) => (name, self.write(Some(value), io)),
            Request::Delete(name) => (name, self.write(None, io)),
            _ => return io.finish(id, Err(RequestError::Unsupported)),
        };
        let (ticket, retry_at) = (self.last_ticket.advance(), io.now() + backoff(0, io));
        let (key, asked, answered) = (Key::new(name), Replicas::default(), Replicas::default());
        let mut pending = Box::new(Pending {
            id,
            key,
            attempt: 0,
            retry_at,
            asked,
            answered,
            cached: None,
            kind,
        });
        if matches!(pending.kind, Kind::Read { quorum: false, .. }) {
            pending.ask_the_nearest(ticket, &self.cache, router, io);
        } else {
            pending.ask_the_rest(ticket, router, io);
        }
        self.pending.insert(ticket, pending);
        self.wake_by(retry_at, io);
    }

    fn write(&mut self, value: Option<crate::Bytes>, io: &Io) -> Kind {
        self.clock = io.now().max(self.clock + Duration::from_nanos(1));
        let version = Version { at: self.clock, writer: io.me() };
        Kind::Write { record: Record { version, value }, holders: Vec::new() }
    }

    fn wake_by(&mut self, at: Time, io: &mut Io) {
        if self.timer_at.is_none_or(|set| at < set) {
            self.timer_at = Some(at);
            io.after(at - io.now(), Timer::Requests);
        }
    }

    pub fn retry(&mut self, router: &Router, io: &mut Io) {
        if self.timer_at.take_if(|at| *at <= io.now()).is_none() {
            return;
        }
        self.pending.retain(|ticket, pending| {
            if pending.retry_at > io.now() {
                return true;
            }
            let straggling =
                matches!(pending.kind, Kind::Write { .. }) && pending.attempt < STRAGGLER_ATTEMPTS;
            if !io.is_open(pending.id) && !straggling {
                return false;
            }
            if let Some(learned) = pending.cached.take() {
                self.cache.distrust(learned);
            }
            pending.attempt += 1;
            pending.retry_at = io.now() + backoff(pending.attempt, io);
            pending.asked = pending.answered;
            pending.ask_the_rest(*ticket, router, io);
            true
        });
        if let Some(next) = self.pending.values().map(|pending| pending.retry_at).min() {
            self.wake_by(next, io);
        }
    }

    /// A put ends when a majority of its copies are on distinct peers, or when all are stored.
    pub fn stored(
        &mut self,
        by: Address,
        ticket: Ticket,
        replica: Replica,
        standing: &Standing,
        io: &mut Io,
    ) {
        let Some(pending) = self.pending.get_mut(&ticket) else { return };
        let Kind::Write { holders, .. } = &mut pending.kind else { return };
        if pending.answered.has(replica) || by == io.me() && !standing.is_in_touch(io) {
            return;
        }
        pending.answered = pending.answered.with(replica);
        if !holders.contains(&by) {
            holders.push(by);
        }
        let all = pending.answered.len() == usize::from(standing.settings().replicas);
        if all || holders.len() >= standing.settings().majority() {
            io.finish(pending.id, Ok(Reply::done()));
        }
        if all {
            self.pending.remove(&ticket);
        }
    }

    /// A get ends with the first value, unless it wants a quorum. "Not found" needs a majority.
    pub fn got(&mut self, got: Got, router: &Router, io: &mut Io) {
        let settings = router.standing.settings();
        let Some(pending) = self.pending.get_mut(&got.ticket) else { return };
        pending.cached = None;
        if let Some(view) = got.cluster {
            self.cache.learn(view, io.now());
        }
        let Kind::Read { quorum, newest, path } = &mut pending.kind else { return };
        let version = |record: &Option<Record>| record.as_ref().map(|record| record.version);
        if got.sure {
            pending.answered = pending.answered.with(got.replica);
        }
        if path.is_empty() || version(&got.record) > version(newest) {
            (*newest, *path) = (got.record, got.path);
        }
        let value = newest.as_ref().and_then(|record| record.value.clone());
        if pending.answered.len() < settings.majority() && (*quorum || value.is_none()) {
            return pending.ask_the_rest(got.ticket, router, io);
        }
        self.clock = self.clock.max(version(newest).map_or(Time::ZERO, |version| version.at));
        io.finish(pending.id, Ok(Reply::read(value, std::mem::take(path))));
        self.pending.remove(&got.ticket);
    }
}

impl Pending {
    fn ask_the_nearest(&mut self, ticket: Ticket, cache: &Cache, router: &Router, io: &mut Io) {
        let (replica, replicas) = (router.nearest(&self.key), router.standing.settings().replicas);
        let parcel = self.parcel(ticket, replica, io);
        let id = self.key.global_of(replica, replicas);
        let is_own = router.standing.view(0).is_some_and(|view| view.range.contains(id));
        if let Some(entry) = cache.over(id).filter(|_| !is_own)
            && let Some(holder) = self.key.holder(replica, replicas, &entry.view)
        {
            self.cached = Some(entry.learned);
            io.send(holder, parcel.into_message());
        } else {
            router.dispatch(parcel, io);
        }
    }

    fn ask_the_rest(&mut self, ticket: Ticket, router: &Router, io: &mut Io) {
        for replica in Replica::all(router.standing.settings().replicas) {
            if !self.asked.has(replica) {
                router.dispatch(self.parcel(ticket, replica, io), io);
            }
        }
    }

    fn parcel(&mut self, ticket: Ticket, replica: Replica, io: &Io) -> Box<Parcel> {
        self.asked = self.asked.with(replica);
        let key = self.key.clone();
        let cargo = match &self.kind {
            Kind::Write { record, .. } => {
                Cargo::Put(KeyCopy { key, replica, record: record.clone() })
            }
            Kind::Read { .. } => {
                let mut path = Vec::with_capacity(8);
                path.push(io.me().peer());
                Cargo::Get { key, replica, path }
            }
        };
        Parcel::attempt(io.me(), ticket, cargo, self.attempt)
    }
}
