//! One open put, get or delete: which copies each try asks, and by which way.

use super::cache::Cache;
use super::key::{CopyId, Key, KeyCopy, Record, Replica, Replicas};
use super::packet::{Packet, Payload, SequenceNumber, Summary, Way};
use super::route::Router;
use crate::overlays::common::hedging::Hedging;
use crate::overlays::common::timing::deadline;
use crate::overlays::common::transport::{FRAGMENT_BYTES, request_backoff};
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::{Address, PeerId, RequestId, Time};

/// A route, with a wait for every peer that it may have to go round.
const EXPIRY_TIMEOUTS: u32 = 10;

pub(super) struct Pending {
    pub id: RequestId,
    pub key: Key,
    pub began: Time,
    pub attempt: u32,
    pub tried_at: Time,
    pub asked: Replicas,
    pub answered: Replicas,
    /// When the cache learned of the holder that the first try went to.
    pub cached: Option<Time>,
    pub kind: Kind,
}

pub(super) enum Kind {
    Write {
        record: Record,
        /// Those that have acknowledged it.
        holders: Vec<Address>,

        round: Round,
    },
    Read(Reading),
}

pub(super) struct Reading {
    pub quorum: bool,
    pub newest: Option<Record>,
    pub path: Vec<PeerId>,
    /// The copies that the first try went to.
    pub first: Replicas,
    pub hedges: u8,
    pub hedge_at: Option<Time>,
}

/// A write's version is chosen once, before any holder has its value. If it could get a second and
/// higher one, it could take effect again, after a later write had replaced it.
///
/// Where clocks agree, the writer's own gives the version. Where they differ, it may be behind the
/// version of a write that is already acknowledged. Any majority has that one, so the writer first
/// asks a majority for the time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Round {
    AskingTime,
    Writing,
}

impl Pending {
    pub fn next_try(&self, io: &Io) -> Time {
        self.tried_at + request_backoff(io.reply_timeout(), self.attempt, io.heartbeat())
    }

    /// When a further try is to be dropped. One that takes far longer than this peer's round trips has met
    /// a sudden delay, as the tries before it have, and would only be answered once more than they.
    fn expiry(&self, io: &Io) -> Time {
        let left = self.began + deadline(io.heartbeat()) - io.now();
        let patience = (io.reply_timeout() * EXPIRY_TIMEOUTS).max(io.heartbeat());
        io.shared_now() + if io.clocks_differ() { left } else { left.min(patience) }
    }

    /// The replicas whose value this peer's transport is sending or receiving.
    pub fn under_way(&self, sequence: SequenceNumber, io: &Io) -> Replicas {
        let replica = |message: &Message| match (message, &self.kind) {
            (Message::GetReply(reply), Kind::Read(_)) if reply.sequence == sequence => {
                Some(reply.replica)
            }
            (Message::Put(packet), _)
                if (packet.origin, packet.sequence) == (io.me(), sequence) =>
            {
                if let Payload::Put(copy) = &packet.payload { Some(copy.replica) } else { None }
            }
            _ => None,
        };
        match self.kind {
            Kind::Read(_) => io.incoming().filter_map(replica).collect(),
            Kind::Write { ref record, .. } if record.value_bytes() <= FRAGMENT_BYTES => {
                Replicas::default()
            }
            Kind::Write { .. } => io
                .outgoing()
                .filter(|it| it.is_moving)
                .filter_map(|it| replica(it.message))
                .collect(),
        }
    }

    /// The time for a try follows the measured round trips, which may fall again.
    pub fn next_look(&self, io: &Io) -> Time {
        let hedge_at = if let Kind::Read(reading) = &self.kind { reading.hedge_at } else { None };
        let hedge_at = hedge_at.unwrap_or(Time::NEVER).max(io.now());
        self.next_try(io).min(io.now() + io.heartbeat()).min(hedge_at)
    }

    /// A plain get goes to the nearest copy, and any other request to all.
    pub fn ask_first(
        &mut self,
        sequence: SequenceNumber,
        cache: &Cache,
        router: &Router,
        io: &mut Io,
    ) {
        let Kind::Read(reading) = &mut self.kind else {
            return self.ask_the_rest(sequence, router, io);
        };
        let replicas = router.membership.settings().replicas;
        reading.first = match reading.quorum {
            true => Replica::all(replicas).collect(),
            false => {
                let (nearest, took) = router.nearest(&self.key, cache);
                // No hedge goes before the answer could have come.
                reading.hedge_at = reading.hedge_at.map(|at| at.max(io.now() + took * 9 / 8));
                Replicas::default().with(nearest)
            }
        };
        for replica in reading.first.iter() {
            self.cached = self.ask_once(sequence, replica, Way::First, cache, router, io);
        }
    }

    /// Asks each copy that has not answered, each time by another way.
    pub fn hedge(
        &mut self,
        sequence: SequenceNumber,
        hedging: &mut Hedging,
        cache: &Cache,
        router: &Router,
        io: &mut Io,
    ) {
        let Kind::Read(reading) = &mut self.kind else { return };
        let is_due = reading.hedge_at.take_if(|at| *at <= io.now()).is_some();
        let could_help = || {
            let is_busy = io.transport().is_congested() || io.incoming().next().is_some();
            !is_busy && !io.misses_all_neighbours() && io.is_open(self.id)
        };
        if !is_due || !could_help() || !hedging.spend() {
            return;
        }
        reading.hedges += 1;
        reading.hedge_at =
            hedging.delay(reading.hedges, io.heartbeat()).map(|delay| io.now() + delay);
        let (first, hedges, answered) = (reading.first, reading.hedges, self.answered);
        io.on_behalf_of(Some(self.id));
        io.count("hedges", 1);
        for replica in
            Replica::all(router.membership.settings().replicas).filter(|it| !answered.has(*it))
        {
            let way = match hedges {
                1 if first.has(replica) => Way::Sure,
                1 => Way::Short,
                _ => Way::Random,
            };
            self.ask_once(sequence, replica, way, cache, router, io);
        }
    }

    /// If it goes to a cached holder, returns when the cache learned of that.
    fn ask_once(
        &mut self,
        sequence: SequenceNumber,
        replica: Replica,
        way: Way,
        cache: &Cache,
        router: &Router,
        io: &mut Io,
    ) -> Option<Time> {
        let mut packet = Packet::new(io.me(), sequence, self.payload(replica, way, io));
        let hedges = if let Kind::Read(reading) = &self.kind { reading.hedges } else { 0 };
        // After two tries in vain, it is worth one round of acknowledgements to find out who is dead.
        packet.reliable = hedges == 2 && !io.detector().is_lossy();
        packet.expires = (way != Way::First).then(|| self.expiry(io));
        let replicas = router.membership.settings().replicas;
        let id = self.key.global_of(replica, replicas);
        let is_own = router.membership.view(0).is_some_and(|view| view.range.contains(id));
        // A cached holder is tried every other time, since the get may merely have been lost.
        let may_use_cache = way == Way::Short || hedges.is_multiple_of(2);
        if let Some(entry) = cache.over(id).filter(|_| !is_own && may_use_cache)
            && let Some(holder) = self.key.holder(replica, replicas, &entry.view)
        {
            io.send(holder, packet.into_message());
            return Some(entry.learned);
        }
        router.dispatch(packet, io);
        None
    }

    pub fn ask_the_rest(&mut self, sequence: SequenceNumber, router: &Router, io: &mut Io) {
        for replica in Replica::all(router.membership.settings().replicas) {
            if !self.asked.has(replica) {
                // A get repeats its first retry by other peers before it turns to the leaders. Under
                // churn, the way through them is the likeliest to end at a dead one.
                let is_repeated = matches!(self.kind, Kind::Read(_)) && self.attempt > 1;
                let payload =
                    self.payload(replica, if is_repeated { Way::Random } else { Way::Sure }, io);
                let mut packet = Packet::attempt(
                    io.me(),
                    sequence,
                    payload,
                    self.attempt - u32::from(is_repeated),
                );
                packet.expires = (self.attempt > 0).then(|| self.expiry(io));
                router.dispatch(packet, io);
            }
        }
    }

    fn payload(&mut self, replica: Replica, way: Way, io: &Io) -> Payload {
        self.asked = self.asked.with(replica);
        let key = self.key.clone();
        match &self.kind {
            Kind::Write { round: Round::AskingTime, .. } => {
                Payload::AskTime(CopyId { key, replica })
            }
            Kind::Write { record, .. } if record.value_bytes() > FRAGMENT_BYTES => {
                Payload::Offer(Summary { key, replica, version: record.version })
            }
            Kind::Write { record, .. } => {
                Payload::Put(KeyCopy { key, replica, record: record.clone() })
            }
            Kind::Read(_) => {
                let mut path = Vec::with_capacity(8);
                path.push(io.me().peer());
                Payload::Get { key, replica, way, sent: io.now(), path }
            }
        }
    }
}
