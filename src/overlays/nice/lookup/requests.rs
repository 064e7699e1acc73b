//! The asker's table of open puts, gets and deletes: when to try each again, and when it has ended.

use super::cache::Cache;
use super::key::{Key, KeyCopy, Record, Replica, Replicas, Version};
use super::open::Open;
use super::packet::{Assurance, GetReply, Packet, Payload, PutReply, SequenceNumber, WantValue};
use super::pending::{Kind, Pending, Reading, Round};
use super::route::Router;
use crate::overlays::common::hedging::Hedging;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::message::Timer;
use crate::overlays::nice::{Enhancement, Io, Read};
use crate::{Address, Reply, Request, RequestError, RequestId, Time};
use nicecube_actors::engine::prefetch;
use std::time::Duration;

/// Tries for the last copies of a put that has been acknowledged. Repair sees to the rest.
const STRAGGLER_ATTEMPTS: u32 = 4;

pub(super) struct Requests {
    pending: Open<Pending>,
    last_sequence: SequenceNumber,
    /// One timer serves all pending requests.
    timer_at: Option<Time>,
    /// The latest version written, which the next write must exceed.
    clock: Time,
    cache: Cache,
    hedging: Hedging,
}

impl Requests {
    pub fn new(io: &Io) -> Self {
        let (pending, last_sequence, timer_at, clock, cache) = Default::default();
        Self {
            pending,
            last_sequence,
            timer_at,
            clock,
            cache,
            hedging: Hedging::new(io.heartbeat()),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    pub fn is_pending(&self, sequence: SequenceNumber) -> bool {
        self.pending.get(sequence).is_some()
    }

    pub fn cached(&self) -> impl Iterator<Item = Address> + '_ {
        self.cache.known_peers()
    }

    /// For a get of this key.
    pub fn prefetch(&self, name: &str, replicas: u8) {
        let (global, _) = Key::ids_of(name);
        Replica::all(replicas)
            .for_each(|replica| self.cache.prefetch(replica.at(global, replicas)));
    }

    pub fn prefetch_for(&self, reply: &GetReply) {
        self.pending.get(reply.sequence).into_iter().for_each(prefetch);
        prefetch(&*reply.path);
    }

    pub fn begin(&mut self, id: RequestId, request: Request, router: &Router, io: &mut Io) {
        let settings = router.membership.settings();
        let (began, delay) = (io.now(), self.hedging.delay(0, io.heartbeat()));
        let hedge_at =
            delay.filter(|_| settings.has(Enhancement::Hedging)).map(|delay| began + delay);
        let read = |quorum| {
            let (newest, path, first, hedges) = Default::default();
            Kind::Read(Reading { quorum, newest, path, first, hedges, hedge_at })
        };
        let (name, kind) = match request {
            Request::Get(name) => (name, read(settings.read == Read::Quorum)),
            Request::QuorumGet(name) => (name, read(true)),
            Request::Put(name, value) => (name, self.write(Some(value), io)),
            Request::Delete(name) => (name, self.write(None, io)),
            _ => return io.finish(id, Err(RequestError::Unsupported)),
        };
        let (sequence, tried_at) = (self.last_sequence.advance(), io.now());
        let (key, asked, answered) = (Key::new(name), Replicas::default(), Replicas::default());
        let mut pending = Box::new(Pending {
            id,
            key,
            began,
            attempt: 0,
            tried_at,
            asked,
            answered,
            cached: None,
            kind,
        });
        pending.ask_first(sequence, &self.cache, router, io);
        self.wake_by(pending.next_look(io), io);
        self.pending.push(sequence, pending);
    }

    fn write(&mut self, value: Option<crate::Bytes>, io: &Io) -> Kind {
        let record = Record { version: self.next_version(io), value };
        let round = if io.clocks_differ() { Round::AskingTime } else { Round::Writing };
        Kind::Write { record, holders: Vec::new(), round }
    }

    fn next_version(&mut self, io: &Io) -> Version {
        self.clock = (io.shared_now()).max(self.clock + Duration::from_nanos(1));
        Version { at: self.clock, writer: io.me() }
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
        self.pending.retain(|sequence, pending| {
            if pending.next_try(io) > io.now() {
                pending.hedge(sequence, &mut self.hedging, &self.cache, router, io);
                return true;
            }
            let straggling = matches!(pending.kind, Kind::Write { round: Round::Writing, .. })
                && pending.attempt < STRAGGLER_ATTEMPTS;
            if !io.is_open(pending.id) && !straggling {
                return false;
            }
            // Nothing gets through to this peer, so a further try could only add to a backlog.
            // The longer that lasts, the more widely the backlog is spread when it is over.
            let is_in_no_cluster = router.membership.height() == 0;
            if io.misses_all_neighbours() || is_in_no_cluster && io.connectivity().is_deaf() {
                mark!(
                    io,
                    "a deaf peer in no cluster puts off its retries",
                    !io.misses_all_neighbours()
                );
                let silent = io.detector().silence().heartbeats();
                let spread = io.heartbeat() * u32::from(silent.min(10) - 1) / 2;
                pending.tried_at = io.now() + io.random_span(spread);
                return io.is_open(pending.id);
            }
            // What is still going out or coming in is not lost, and asking again would delay it.
            let under_way = pending.under_way(sequence, io);
            let is_reading = matches!(pending.kind, Kind::Read(_));
            let settled = pending.answered.union(under_way).len();
            if !under_way.is_empty() && (is_reading || settled == pending.asked.len()) {
                pending.tried_at = io.now();
                return true;
            }
            if io.transport().is_stalled() {
                mark!(io, "retries wait while nothing comes back in time");
                pending.tried_at = io.now();
                return io.is_open(pending.id);
            }
            if let Some(learned) = pending.cached.take() {
                self.cache.invalidate_up_to(learned);
            }
            pending.attempt += 1;
            pending.tried_at = io.now();
            pending.asked = pending.answered.union(under_way);
            io.on_behalf_of(Some(pending.id));
            pending.ask_the_rest(sequence, router, io);
            true
        });
        io.on_behalf_of(None);
        if let Some(next) = self.pending.iter().map(|pending| pending.next_look(io)).min() {
            self.wake_by(next, io);
        }
    }

    /// Sends the value of a put to a holder that has been offered it.
    pub fn send_value(
        &mut self,
        to: Address,
        WantValue { sequence, replica }: WantValue,
        io: &mut Io,
    ) {
        let Some(pending) = self.pending.get_mut(sequence) else { return };
        let is_needless = pending.answered.union(pending.under_way(sequence, io)).has(replica);
        let Kind::Write { record, .. } = &pending.kind else { return };
        if !is_needless {
            let copy = KeyCopy { key: pending.key.clone(), replica, record: record.clone() };
            io.send(to, Packet::new(io.me(), sequence, Payload::Put(copy)).into_message());
        }
    }

    /// A put ends when a majority of its copies are on distinct peers, or when all are stored.
    pub fn stored(&mut self, by: Address, reply: PutReply, router: &Router, io: &mut Io) {
        let (membership, settings) = (router.membership, router.membership.settings());
        let Some(pending) = self.pending.get_mut(reply.sequence) else { return };
        let Kind::Write { holders, round, .. } = &mut pending.kind else { return };
        if pending.answered.has(reply.replica) || by == io.me() && !membership.may_take_writes(io) {
            return;
        }
        // The custodian would go on answering quorum gets without this write.
        if settings.read == Read::Quorum && !reply.has_custody && io.is_open(pending.id) {
            mark!(io, "a holder without custody does not count towards a quorum put");
            return;
        }
        pending.answered = pending.answered.with(reply.replica);
        if !holders.contains(&by) {
            holders.push(by);
        }
        io.observe(reply.time.map_or(Time::ZERO, |time| *time));
        let all = pending.answered.len() == usize::from(settings.replicas);
        if all || holders.len() >= settings.majority() {
            if *round == Round::AskingTime {
                return self.write_after_asking(reply.sequence, router, io);
            }
            io.finish(pending.id, Ok(Reply::done()));
        }
        if all {
            self.pending.remove(reply.sequence);
        }
    }

    /// Begins the second round of a write, under a new sequence number.
    fn write_after_asking(&mut self, asked: SequenceNumber, router: &Router, io: &mut Io) {
        let Some(mut pending) = self.pending.remove(asked).filter(|it| io.is_open(it.id)) else {
            return;
        };
        io.count("writes_repeated", 1);
        self.clock = self.clock.max(io.shared_now());
        let (version, sequence) = (self.next_version(io), self.last_sequence.advance());
        if let Kind::Write { record, holders, round } = &mut pending.kind {
            (record.version, *round) = (version, Round::Writing);
            holders.clear();
        }
        (pending.asked, pending.answered) = Default::default();
        pending.tried_at = io.now();
        pending.ask_the_rest(sequence, router, io);
        self.pending.push(sequence, pending);
    }

    /// A get ends with the first value that is no spare, unless it wants a quorum. "Not found" needs a majority.
    pub fn answered(&mut self, reply: GetReply, router: &Router, io: &mut Io) {
        let settings = router.membership.settings();
        let mut pending = self.pending.get_mut(reply.sequence);
        let cached = pending.as_mut().and_then(|pending| pending.cached.take());
        if let Some(learned) = cached.filter(|_| !reply.is_first_try) {
            self.cache.invalidate_up_to(learned);
        }
        // Even from an answer that a hedge has overtaken, or that copy would be tried first for ever.
        if let Some(view) = reply.cluster {
            self.cache.learn(view, io.now(), io.now() - reply.asked);
        }
        let Some(pending) = pending else { return };
        let Kind::Read(Reading { quorum, newest, path, .. }) = &mut pending.kind else {
            return;
        };
        if reply.is_first_try {
            self.hedging.timed(io.now() - reply.asked, io.heartbeat());
        }
        let version = |record: &Option<Record>| record.as_ref().map(|record| record.version);
        // A spare will do once the other copies have had their time to answer.
        let is_telling =
            reply.record.is_some() && (reply.assurance != Assurance::Spare || pending.attempt > 0);
        if reply.assurance == Assurance::Vouched {
            pending.answered = pending.answered.with(reply.replica);
        }
        if path.is_empty() || version(&reply.record) > version(newest) {
            (*newest, *path) = (reply.record, reply.path);
        }
        let is_found = newest.as_ref().is_some_and(|record| record.value.is_some());
        if pending.answered.len() < settings.majority() && (*quorum || !is_found || !is_telling) {
            return pending.ask_the_rest(reply.sequence, router, io);
        }
        self.hedging.answered(newest.as_ref().map_or(0, Record::value_bytes));
        io.observe(version(newest).map_or(Time::ZERO, |version| version.at));
        let value = newest.take().and_then(|record| record.value);
        io.finish(pending.id, Ok(Reply::read(value, std::mem::take(path))));
        self.pending.remove(reply.sequence);
    }
}
