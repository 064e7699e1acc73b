//! Pairs the start of each request and change of membership with its end, and passes the pair on
//! to the history, the statistics and the checks.

use super::history::{Ending, History, Line};
use crate::checks::{Casts, Ledger};
use crate::overlay::Op;
use crate::report::Statistics;
use crate::{Address, Answer, PeerId, Reply, Request, RequestError, RequestId, Table, Time};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

/// How a broadcast, search or query went.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Spread {
    /// A peer for each time that its application got the message, in order of number.
    pub delivered: Vec<PeerId>,
    /// The messages that carried the payload.
    pub messages: u64,
    /// The longest chain of them.
    pub hops: u32,
    /// What came back, in order of arrival.
    pub answers: Vec<Answer>,
}

/// The part of a run in which a request begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Unmeasured,
    Measured,
    Final,
}

/// A route and a broadcast from the run, to draw.
#[derive(Default)]
pub(crate) struct Samples {
    pub route: Option<(std::sync::Arc<str>, Vec<PeerId>)>,
    /// Who sent the payload to whom.
    pub tree: Vec<(PeerId, PeerId)>,
}

/// Whether a cast is for a peer with these concepts.
pub(super) type Audience = Box<dyn Fn(PeerId, &[String]) -> bool + Send>;

struct Open {
    peer: PeerId,
    request: Request,
    start: Time,
    phase: Phase,
}

struct Cast {
    delivered: Vec<Address>,
    carried: Vec<(PeerId, PeerId)>,
    hops: u32,
    hop_total: u64,
    /// The last delivery.
    last: Time,
    audience: Audience,
    /// A peer that it reached but was not for.
    stray: Option<PeerId>,
    due: Option<Vec<PeerId>>,
}

pub(crate) struct Recorder {
    pub ledger: Ledger,
    pub casts: Casts,
    pub statistics: Statistics,
    pub samples: Samples,
    pub history: Option<History>,
    pub has_broadcast: bool,
    open: Table<RequestId, Open>,
    spreading: BTreeMap<RequestId, Cast>,
    /// Casts that have ended. They are watched a little longer, for late repeats.
    cooling: VecDeque<(RequestId, Open, Time, Option<RequestError>)>,
    changes: BTreeMap<(Address, &'static str), Time>,
}

impl Recorder {
    pub(super) fn new(statistics: Statistics, history: Option<History>) -> Self {
        Self {
            ledger: Ledger::default(),
            casts: Casts::default(),
            statistics,
            samples: Samples::default(),
            history,
            has_broadcast: false,
            open: Table::default(),
            spreading: BTreeMap::new(),
            cooling: VecDeque::new(),
            changes: BTreeMap::new(),
        }
    }

    pub fn under_way(&self) -> usize {
        self.open.len()
    }

    pub(super) fn is_open(&self, id: RequestId) -> bool {
        self.open.contains_key(&id)
    }

    pub(super) fn change_began(&mut self, op: &'static str, peer: Address, start: Time) {
        if peer != Address::RENDEZVOUS {
            self.changes.insert((peer, op), start);
        }
    }

    pub(super) fn change_ended(
        &mut self,
        op: &'static str,
        peer: Address,
        end: Time,
        error: Option<&str>,
    ) {
        let (Some(start), Some(history)) = (self.changes.remove(&(peer, op)), &mut self.history)
        else {
            return;
        };
        history.write(&Line {
            op,
            peer: peer.peer().0,
            start: start.as_secs_f64(),
            end: end.max(start).as_secs_f64(),
            result: if error.is_some() { Ending::Failed } else { Ending::Ok },
            error: error.map(str::to_owned),
            ..Line::default()
        });
    }

    pub(super) fn began(
        &mut self,
        id: RequestId,
        peer: PeerId,
        request: Request,
        start: Time,
        phase: Phase,
    ) {
        match &request {
            Request::Put(key, value) => self.ledger.write_began(id, key, Some(value), start),
            Request::Delete(key) => self.ledger.write_began(id, key, None, start),
            Request::Broadcast(_) => self.has_broadcast = true,
            _ => {}
        }
        self.open.insert(id, Open { peer, request, start, phase });
    }

    pub(super) fn cast_began(
        &mut self,
        id: RequestId,
        start: Time,
        audience: Audience,
        due: Option<Vec<PeerId>>,
    ) {
        let (delivered, carried) = Default::default();
        let cast = Cast {
            delivered,
            carried,
            hops: 0,
            hop_total: 0,
            last: start,
            audience,
            stray: None,
            due,
        };
        self.spreading.insert(id, cast);
    }

    pub(super) fn carried(&mut self, id: RequestId, from: PeerId, to: PeerId) {
        if let Some(cast) = self.spreading.get_mut(&id) {
            cast.carried.push((from, to));
        }
    }

    pub(super) fn delivered(
        &mut self,
        id: RequestId,
        (to, concepts): (Address, &[String]),
        hops: u32,
        at: Time,
    ) {
        if let Some(cast) = self.spreading.get_mut(&id) {
            cast.delivered.push(to);
            if !(cast.audience)(to.peer(), concepts) {
                cast.stray = Some(to.peer());
            }
            (cast.hops, cast.last) = (cast.hops.max(hops), cast.last.max(at));
            cast.hop_total += u64::from(hops);
        }
    }

    pub(super) fn spread_of(&self, id: RequestId) -> Spread {
        self.spreading.get(&id).map(Cast::spread).unwrap_or_default()
    }

    pub(super) fn ended(&mut self, id: RequestId, end: Time, outcome: Result<Reply, RequestError>) {
        let Some(open) = self.open.swap_remove(&id) else { return };
        let (op, error) = (Op::of(&open.request), outcome.as_ref().err());
        if op.is_cast() {
            if open.phase == Phase::Measured {
                let result = if error.is_some() { Ending::Failed } else { Ending::Ok };
                self.statistics.request(op, result, end - open.start, None);
            }
            return self.cooling.push_back((id, open, end, outcome.err()));
        }
        let found = outcome.as_ref().map(|reply| reply.value.as_ref());
        let (key, value) = match &open.request {
            Request::Get(key) | Request::QuorumGet(key) => (key, found.ok().flatten()),
            Request::Put(key, value) => (key, Some(value)),
            Request::Delete(key) => (key, None),
            _ => return,
        };
        match (op, value) {
            (Op::Get, Some(value)) => self.ledger.read(key, value),
            (Op::Get, None) => {}
            _ => self.ledger.write_ended(id, key, (open.start, end), error),
        }
        let result = match found {
            Err(_) => Ending::Failed,
            Ok(None) if op == Op::Get => Ending::NotFound,
            Ok(_) => Ending::Ok,
        };
        let path = outcome
            .as_ref()
            .ok()
            .map(|reply| reply.path.as_slice())
            .filter(|path| op == Op::Get && !path.is_empty());
        match open.phase {
            Phase::Final => self.ledger.final_read(key, found),
            Phase::Measured => self.statistics.request(op, result, end - open.start, path),
            Phase::Unmeasured => {}
        }
        if let Some(path) =
            path.filter(|path| open.phase == Phase::Final && (2..=5).contains(&path.len()))
            && self.samples.route.as_ref().is_none_or(|(_, known)| known.len() < path.len())
        {
            self.samples.route = Some((key.clone(), path.to_vec()));
        }
        if let Some(history) = &mut self.history {
            let value = value.map(|value| String::from_utf8_lossy(value));
            history.write(&Line { key: Some(key), value, result, path, ..open.line(end, error) });
        }
    }

    /// Closes the books of the casts that ended at least `grace` ago.
    pub(super) fn cool(&mut self, now: Time, grace: Duration) {
        while let Some((id, open, end, error)) =
            self.cooling.pop_front_if(|cast| cast.2 + grace <= now)
        {
            let Some(mut cast) = self.spreading.remove(&id) else { continue };
            let (op, spread) = (Op::of(&open.request), cast.spread());
            let name =
                || format!("the {op} of peer {} at {:.1} s", open.peer, open.start.as_secs_f64());
            // A peer that restarted in between has no memory, and is a new receiver.
            cast.delivered.sort_unstable();
            cast.delivered.dedup_by(|later, first| later.peer() == first.peer() && later != first);
            let receivers: Vec<_> = cast.delivered.iter().map(|address| address.peer()).collect();
            self.casts.judge(name, &receivers, cast.stray, cast.due.as_deref());
            let result = if error.is_some() { Ending::Failed } else { Ending::Ok };

            if op == Op::Broadcast && open.phase != Phase::Unmeasured {
                self.statistics.broadcast(
                    &spread,
                    cast.hop_total,
                    cast.last - open.start,
                    &cast.carried,
                );
            }
            if let Some(history) = &mut self.history {
                let (delivered, messages) =
                    (Some(spread.delivered.as_slice()), Some(spread.messages));
                let line = Line {
                    result,
                    delivered,
                    messages,
                    hops: Some(spread.hops),
                    ..open.line(end, error.as_ref())
                };
                history.write(&line);
            }
            if op == Op::Broadcast || self.samples.tree.is_empty() {
                self.samples.tree = cast.carried;
            }
        }
    }

    /// Writes out whatever has not ended.
    pub(super) fn close(&mut self, now: Time) {
        const WHY: &str = "the run ended first";
        while let Some(((peer, op), _)) = self.changes.first_key_value() {
            self.change_ended(op, *peer, now, Some(WHY));
        }
        while let Some((id, open)) = self.open.first() {
            let (id, end) = (*id, now.max(open.start));
            self.open.entry(id).and_modify(|open| open.phase = Phase::Unmeasured);
            self.ended(id, end, Err(RequestError::PeerGone));
        }
        self.cool(Time::NEVER, Duration::ZERO);
    }
}

impl Open {
    fn line(&self, end: Time, error: Option<&RequestError>) -> Line<'_> {
        Line {
            op: Op::of(&self.request).into(),
            peer: self.peer.0,
            expr: if let Request::Query(expression) = &self.request {
                Some(expression)
            } else {
                None
            },
            ttl: if let Request::Search(_, ttl) = self.request { Some(ttl) } else { None },
            start: self.start.as_secs_f64(),
            end: end.as_secs_f64(),
            error: error.map(RequestError::to_string),
            is_final: self.phase == Phase::Final,
            ..Line::default()
        }
    }
}

impl Cast {
    fn spread(&self) -> Spread {
        let mut delivered: Vec<_> = self.delivered.iter().map(|address| address.peer()).collect();
        delivered.sort_unstable();
        Spread {
            delivered,
            messages: self.carried.len() as u64,
            hops: self.hops,
            answers: Vec::new(),
        }
    }
}
