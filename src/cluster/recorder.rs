//! Pairs the start of each request with its end, and passes the pair on to the judge, the
//! statistics and the history.

use super::highlights::Highlights;
use super::history::{History, Line};
use super::samples::Samples;
use crate::contract::Op;
use crate::judge::{Call, Judge, KeyHash, Silence, WriteFailure};
use crate::measure::{Ending, Mishaps, Outcome, Phase, Statistics};
use crate::{
    Address, Overlay, PeerId, Promise, Reply, Request, RequestError, RequestId, Table, Time,
};
use nicecube_actors::engine::prefetch_shared;
use std::sync::Arc;

struct Open {
    peer: PeerId,
    request: Request,
    /// Of a get.
    key_hash: Option<KeyHash>,
    start: Time,
    phase: Phase,
    /// False once it is known that the protocol has never seen it.
    was_begun: bool,
}

/// A cast's line is written last, so that it has every delivery. Its payload is not kept.
struct CastLine {
    op: Op,
    call: Call,
    phase: Phase,
    expr: Option<Arc<str>>,
    ttl: Option<u8>,
    error: Option<Box<RequestError>>,
}

pub(crate) struct Recorder {
    pub judge: Judge,
    pub statistics: Statistics,
    pub samples: Samples,
    pub history: History,
    pub highlights: Highlights,
    overlay: Overlay,
    open: Table<RequestId, Open>,
    casts: Table<RequestId, CastLine>,
    /// No request that is under way or still to come begins before this.
    horizon: Time,
    ends_until_new_horizon: usize,
}

impl Recorder {
    pub(super) fn new(
        judge: Judge,
        statistics: Statistics,
        history: History,
        overlay: Overlay,
    ) -> Self {
        let (samples, open, casts, horizon, ends_until_new_horizon) = Default::default();
        Self {
            judge,
            statistics,
            samples,
            highlights: Highlights {
                notable: history.is_kept().then(Default::default),
                ..Highlights::default()
            },
            history,
            overlay,
            open,
            casts,
            horizon,
            ends_until_new_horizon,
        }
    }

    pub fn under_way(&self) -> usize {
        self.open.len()
    }

    pub fn has_broadcast(&self) -> bool {
        self.casts.values().any(|cast| cast.op == Op::Broadcast)
    }

    pub(super) fn is_open(&self, id: RequestId) -> bool {
        self.open.contains_key(&id)
    }

    pub(super) fn began(
        &mut self,
        id: RequestId,
        peer: PeerId,
        request: Request,
        start: Time,
        phase: Phase,
    ) {
        let op = Op::of(&request);
        if let (Op::Put | Op::Delete, Some((key, value))) = (op, key_and_value(&request)) {
            self.judge.ledger.write_began(id, key, value, start);
            if let Some(registers) = &mut self.judge.registers {
                registers.write_began(id, peer, key, value, start);
            }
        } else if op.is_cast() {
            let (expr, ttl) = match &request {
                Request::Query(expression) => (Some(Arc::clone(expression)), None),
                Request::Search(_, ttl) => (None, Some(*ttl)),
                _ => (None, None),
            };
            let call = Call { id, peer, start, end: Time::NEVER };
            self.casts.insert(id, CastLine { op, call, phase, expr, ttl, error: None });
        }
        if op == Op::Get && phase == Phase::Measured {
            self.statistics.gets.began(id);
        }
        let key_hash = if let Request::Get(key) = &request { Some(KeyHash::of(key)) } else { None };
        self.open.insert(id, Open { peer, request, key_hash, start, phase, was_begun: true });
    }

    /// For the end of a request. The driver has slept since it began, and lost its cache.
    pub(super) fn prefetch(&self, id: RequestId) {
        if let Some(Open { request: Request::Get(key), key_hash: Some(hash), .. }) =
            self.open.get(&id)
        {
            prefetch_shared(key);
            self.judge.ledger.prefetch(*hash);
        }
    }

    pub(super) fn carried(&mut self, id: RequestId, from: PeerId, to: PeerId) {
        let Some(cast) = self.casts.get(&id) else { return };
        self.judge.casts.carried(id);
        self.samples.carried(id, cast.op, from, to);
        if cast.is_in_figures() {
            self.statistics.broadcasts.carried(id, from, to);
        }
    }

    pub(super) fn delivered(&mut self, id: RequestId, to: PeerId, at: Time) {
        if let Some(CastLine { call, .. }) = self.casts.get(&id).filter(|cast| cast.is_in_figures())
        {
            self.statistics.delivered([call.peer, to], at - call.start);
        }
    }

    /// A request is about to end well at the end of a silence.
    pub(super) fn unprompted(&mut self, id: RequestId, by: Address, silence: &Silence) {
        if let Some(Open { request: Request::Put(..) | Request::Delete(_), .. }) =
            self.open.get(&id)
        {
            self.judge.service.written_unprompted(id, by, silence, &self.judge.lives);
        }
    }

    pub(super) fn never_began(&mut self, id: RequestId) {
        self.open.entry(id).and_modify(|open| open.was_begun = false);
    }

    pub(super) fn ended(
        &mut self,
        id: RequestId,
        end: Time,
        mut outcome: Result<Reply, RequestError>,
    ) {
        self.move_horizon();
        let Some(Open { peer, request, start, phase, was_begun, .. }) = self.open.swap_remove(&id)
        else {
            return;
        };
        let (op, call) = (Op::of(&request), Call { id, peer, start, end });
        // A cast whose end no sender can see needs its sender only to begin it.
        if was_begun && !self.overlay.times(op) && outcome == Err(RequestError::PeerGone) {
            outcome = Ok(Reply::done());
        }
        let error = outcome.as_ref().err();
        self.judge.service.ended(call, op, error, &self.judge.exposure, &self.judge.lives);
        let mut summary = Outcome {
            ending: if error.is_some() { Ending::Failed } else { Ending::Ok },
            wrong: None,
            took: (error.is_none() && self.overlay.times(op)).then(|| end - start),
            path: None,
        };
        if let Some((key, mut value)) = key_and_value(&request) {
            if op == Op::Get {
                value = self.read(call, key, phase, &outcome, &mut summary);
            } else if let Some(error) = error {
                self.write_failed(call, key, !was_begun || is_refusal(error, call));
            } else {
                self.judge.ledger.acknowledged(call, key, self.horizon);
                if let Some(registers) = &mut self.judge.registers {
                    registers.acknowledged(call, key);
                }
            }
            if self.history.is_kept() {
                let Outcome { ending: result, wrong, path, .. } = summary;
                let (key, value) =
                    (Some(&**key), value.map(|value| crate::words::value_text(value)));
                self.history.write(&Line {
                    key,
                    value,
                    result,
                    path,
                    wrong,
                    ..line(op, call, phase, error)
                });
            }
        } else if let Some(cast) = self.casts.get_mut(&id) {
            (cast.call, cast.error) = (call, error.cloned().map(Box::new));
            self.judge.casts.ended(id, error.is_none());
        } else if let Some(custom) = self.overlay.custom_op(op).filter(|_| self.history.is_kept()) {
            let (with, reply) = (
                (custom.request_json)(&request),
                outcome.as_ref().ok().and_then(custom.reply_json),
            );
            self.history.write(&Line { with, reply, ..line(op, call, phase, error) });
        }
        let due_write = summary
            .wrong
            .and_then(|_| self.judge.ledger.due_write(key_and_value(&request)?.0, start));
        self.highlights.ended(call, &request, &outcome, summary.wrong, due_write);
        self.statistics.request(op, phase, summary);
    }

    fn write_failed(&mut self, write: Call, key: &str, was_refused: bool) {
        let failure = if was_refused {
            if let Some(registers) = &mut self.judge.registers {
                registers.forget(write.id, key);
            }
            WriteFailure::NeverBegan
        } else if self.judge.exposure.held(Promise::WriteOrder, write.start..write.end) {
            WriteFailure::Ordered
        } else {
            WriteFailure::Unordered
        };
        self.judge.ledger.failed(write, key, failure);
    }

    /// Judges a get, and returns what it found.
    fn read<'a>(
        &mut self,
        get: Call,
        key: &Arc<str>,
        phase: Phase,
        outcome: &'a Result<Reply, RequestError>,
        summary: &mut Outcome<'a>,
    ) -> Option<&'a crate::Bytes> {
        if phase == Phase::Final {
            self.judge.final_read(get, key, outcome.as_ref().map(|reply| reply.value.as_ref()));
        }
        let Reply { value, path, .. } = outcome.as_ref().ok()?;
        summary.ending = if value.is_some() { Ending::Ok } else { Ending::NotFound };
        summary.wrong = self.judge.read(get, key, value.as_ref());
        summary.path = (!path.is_empty()).then_some(path);

        if phase == Phase::Final {
            self.samples.routed(key, path);
        }
        value.as_ref()
    }

    /// Looks at all open requests so seldom that it costs each of them a constant.
    fn move_horizon(&mut self) {
        if self.ends_until_new_horizon == 0 {
            self.horizon = self.open.values().map(|open| open.start).min().unwrap_or(self.horizon);
            self.ends_until_new_horizon = self.open.len() + 1;
        }
        self.ends_until_new_horizon -= 1;
    }

    /// Ends whatever has not ended, and judges the casts.
    pub(super) fn close(&mut self, now: Time) {
        self.history.cut_changes_short(now);
        while let Some((id, open)) = self.open.first_mut() {
            open.phase = Phase::Unmeasured;
            let (id, end) = (*id, now.max(open.start));
            self.ended(id, end, Err(RequestError::PeerGone));
        }
        for (id, asked) in std::mem::take(&mut self.casts) {
            let (CastLine { op, call, phase, ttl, .. }, error) = (&asked, asked.error.as_deref());
            let Some(cast) = self.judge.casts.get(id) else { continue };
            let missed = self.judge.missed(cast);
            missed.into_iter().for_each(|peer| self.highlights.incomplete(*call, *op, peer));
            let incomplete = missed.is_some();
            let mishaps = Mishaps {
                incomplete: incomplete.into(),
                past_ttl: cast.past_ttl,
                ..Mishaps::default()
            };
            self.statistics.add_mishaps(*op, *phase, mishaps);
            self.statistics
                .incomplete
                .extend((incomplete && *phase == Phase::Measured).then_some(call.end));
            if *phase == Phase::Measured {
                self.statistics.add_cast(*op, cast.messages);
            }
            if asked.is_in_figures() {
                self.statistics.broadcasts.add(cast, call.start);
            }
            if self.history.is_kept() {
                let spread = cast.spread(&self.judge.lives);
                self.history.write(&Line {
                    expr: asked.expr.as_deref(),
                    ttl: *ttl,
                    delivered: Some(&spread.delivered),
                    messages: Some(spread.messages),
                    hops: Some(spread.hops),
                    incomplete,
                    ..line(*op, *call, *phase, error)
                });
            }
        }
    }
}

impl CastLine {
    fn is_in_figures(&self) -> bool {
        self.op == Op::Broadcast && self.phase != Phase::Unmeasured
    }
}

/// Whether an error says that the protocol has not acted on a request.
fn is_refusal(error: &RequestError, call: Call) -> bool {
    match error {
        RequestError::Overloaded | RequestError::Unsupported | RequestError::Invalid(_) => true,
        // A peer that says so later has dropped out of the overlay with the request under way.
        RequestError::NotJoined => call.end == call.start,
        _ => false,
    }
}

/// Of a put, a get or a delete.
fn key_and_value(request: &Request) -> Option<(&Arc<str>, Option<&crate::Bytes>)> {
    match request {
        Request::Put(key, value) => Some((key, Some(value))),
        Request::Get(key) | Request::QuorumGet(key) | Request::Delete(key) => Some((key, None)),
        _ => None,
    }
}

fn line<'a>(op: Op, call: Call, phase: Phase, error: Option<&RequestError>) -> Line<'a> {
    Line {
        op: op.name(),
        peer: call.peer.0,
        start: call.start.as_secs_f64(),
        end: call.end.as_secs_f64(),
        result: if error.is_some() { Ending::Failed } else { Ending::Ok },
        error: error.map(RequestError::to_string),
        is_final: phase == Phase::Final,
        id: Some(call.id),
        ..Line::default()
    }
}
