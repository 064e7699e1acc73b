//! The asker's side. A write ends with a majority of copies stored. A get asks one copy, and the
//! rest if that fails; "not found" needs a majority.

use super::net::{Net, Timer, Wire};
use super::store::{Operation, Record, Version, places};
use crate::overlays::common::dht::Id;
use crate::overlays::common::hedging::Hedging;
use crate::overlays::common::transport::{Rtt, request_backoff};
use crate::{Message, PeerId, Read, Reply, Request, RequestError, RequestId, Time};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

/// Tries for the last copies of a put that has been acknowledged.
const STRAGGLER_ATTEMPTS: u32 = 4;

#[derive(Clone, Serialize)]
pub(crate) struct Answer {
    pub sequence: u64,
    #[serde(serialize_with = "super::net::bits")]
    pub id: Id,
    pub record: Option<Record>,
    pub authoritative: bool,
    pub is_first_try: bool,
    #[serde(skip)]
    pub path: Vec<PeerId>,
}

struct Pending {
    request: RequestId,
    key: Arc<str>,
    began: Time,
    attempt: u32,
    hedges: u8,
    /// The copies that have not answered, and whether each has been asked in this attempt.
    awaited: Vec<(Id, bool)>,
    is_write: bool,
    quorum: bool,
    /// What is being written, or the newest that has been read.
    record: Option<Record>,
    path: Vec<PeerId>,
}

pub(super) struct Requests {
    replicas: u8,
    read: Read,
    pending: BTreeMap<u64, Pending>,
    sequence: u64,
    clock: Time,
    /// How long requests take that need one retry at most, so that long routes are not tried again early.
    times: Rtt,
    hedging: Hedging,
}

impl Requests {
    pub fn new(replicas: u8, read: Read, heartbeat: Duration) -> Self {
        Self {
            replicas,
            read,
            pending: BTreeMap::new(),
            sequence: 0,
            clock: Time::ZERO,
            times: Rtt::default(),
            hedging: Hedging::new(heartbeat),
        }
    }

    /// A plain get first asks the copy of the least `remoteness`.
    pub fn begin<M: Message>(
        &mut self,
        id: RequestId,
        request: Request,
        remoteness: impl Fn(Id) -> u128,
        net: &mut Net<M>,
    ) {
        self.clock = net.now().max(self.clock + Duration::from_nanos(1));
        let write =
            |value| Some(Record { version: Version { at: self.clock, writer: net.me() }, value });
        let (key, record, quorum) = match request {
            Request::Get(key) => (key, None, self.read == Read::Quorum),
            Request::QuorumGet(key) => (key, None, true),
            Request::Put(key, value) => (key, write(Some(value)), true),
            Request::Delete(key) => (key, write(None), true),
            _ => return net.finish(id, Err(RequestError::Unsupported)),
        };
        let mut awaited: Vec<_> = places(&key, self.replicas).map(|place| (place, false)).collect();
        awaited.sort_by_key(|(place, _)| remoteness(*place));
        let (began, is_write, path) = (net.now(), record.is_some(), Vec::new());
        let mut pending = Pending {
            request: id,
            key,
            began,
            attempt: 0,
            hedges: 0,
            awaited,
            is_write,
            quorum,
            record,
            path,
        };
        self.sequence += 1;
        pending.ask(self.sequence, if quorum { usize::MAX } else { 1 }, net);
        self.pending.insert(self.sequence, pending);
        let wait = self.wait(0, net);
        net.after(wait, Timer::Retry(self.sequence));
        if let Some(delay) = self.hedging.delay(0, net.heartbeat()).filter(|_| !is_write) {
            net.after(delay, Timer::Hedge(self.sequence));
        }
    }

    /// Asks each copy that has not answered, without acknowledgements.
    pub fn hedge<M: Message>(&mut self, sequence: u64, net: &mut Net<M>) {
        let Some(pending) = self.pending.get_mut(&sequence) else { return };
        if !net.is_open(pending.request) || !self.hedging.spend() {
            return;
        }
        net.count("hedges", 1);
        pending.hedges += 1;
        for (place, asked) in &mut pending.awaited {
            *asked = true;
            let key = Arc::clone(&pending.key);
            net.route_operation(
                *place,
                Operation::Get { sequence, key, is_first_try: false },
                false,
            );
        }
        if let Some(delay) = self.hedging.delay(pending.hedges, net.heartbeat()) {
            net.after(delay, Timer::Hedge(sequence));
        }
    }

    pub fn retry<M: Message>(&mut self, sequence: u64, net: &mut Net<M>) {
        let Some(pending) = self.pending.get_mut(&sequence) else { return };
        if !(net.is_open(pending.request)
            || pending.is_write && pending.attempt < STRAGGLER_ATTEMPTS)
        {
            self.pending.remove(&sequence);
            return;
        }
        // A long value that is still going out or coming in is not asked for again.
        let is_put =
            |it: &Operation| matches!(it, Operation::Put { sequence: own, .. } if *own == sequence);
        let is_answer =
            |it: &Wire<M>| matches!(it, Wire::Reply(answer) if answer.sequence == sequence);
        if !net.is_sending_own(is_put) && !net.transport.incoming().any(is_answer) {
            pending.attempt += 1;
            pending.awaited.iter_mut().for_each(|(_, asked)| *asked = false);
            pending.ask(sequence, usize::MAX, net);
        }
        let attempt = pending.attempt;
        let wait = self.wait(attempt, net);
        net.after(wait, Timer::Retry(sequence));
    }

    fn wait<M: Message>(&self, attempt: u32, net: &Net<M>) -> Duration {
        // On full links a request may be slow and not lost, and its retry would make it slower still.
        let longest =
            if net.transport.is_congested() { net.heartbeat() * 2 } else { net.heartbeat() / 2 };
        let usual = self.times.smoothed().min(longest);
        request_backoff(net.transport.reply_timeout().max(usual), attempt, net.heartbeat())
    }

    pub fn answered<M: Message>(&mut self, answer: Answer, net: &mut Net<M>) {
        let Some(pending) = self.pending.get_mut(&answer.sequence) else { return };
        if answer.is_first_try {
            self.hedging.timed(net.now() - pending.began, net.heartbeat());
        }
        pending.awaited.retain(|(place, _)| !answer.authoritative || *place != answer.id);
        let version = |record: &Option<Record>| record.as_ref().map(|record| record.version);
        if !pending.is_write
            && (pending.path.is_empty() || version(&answer.record) > version(&pending.record))
        {
            (pending.record, pending.path) = (answer.record, answer.path);
        }
        let value = pending
            .record
            .as_ref()
            .and_then(|record| record.value.clone())
            .filter(|_| !pending.is_write);
        let has_majority = 2 * pending.awaited.len() < usize::from(self.replicas);
        if !has_majority && (pending.quorum || value.is_none()) {
            return pending.ask(answer.sequence, usize::MAX, net);
        }
        if pending.attempt <= 1 || net.transport.is_congested() {
            self.times.add(net.now() - pending.began);
        }
        if !pending.is_write {
            self.hedging.answered(value.as_ref().map_or(0, |value| value.len()));
        }
        net.finish(pending.request, Ok(Reply::read(value, std::mem::take(&mut pending.path))));
        if !pending.is_write || pending.awaited.is_empty() {
            self.pending.remove(&answer.sequence);
        }
    }
}

impl Pending {
    fn ask<M: Message>(&mut self, sequence: u64, most: usize, net: &mut Net<M>) {
        let is_first_try = self.attempt == 0 && self.awaited.iter().all(|(_, asked)| !asked);
        for (place, asked) in self.awaited.iter_mut().filter(|(_, asked)| !asked).take(most) {
            *asked = true;
            let operation = match self.record.clone().filter(|_| self.is_write) {
                Some(record) => Operation::Put { sequence, key: Arc::clone(&self.key), record },
                None => Operation::Get { sequence, key: Arc::clone(&self.key), is_first_try },
            };
            net.route_operation(*place, operation, self.attempt > 0);
        }
    }
}
