//! The paper's four remote calls, each of which is repeated until it is answered or given up.

use crate::overlays::common::dht::{Id, Record, bits};
use crate::overlays::common::hedging::Hedging;
use crate::overlays::common::transport::{
    Alarm, Delivery, Frame, Lane, Sendable, Transport, backoff,
};
use crate::{Address, Context, RequestId, Time};
use serde::Serialize;
use std::collections::BTreeMap;
use std::mem::discriminant;
use std::sync::Arc;
use std::time::Duration;
use strum::{IntoStaticStr, VariantNames};

/// Sends without an answer after which a peer has failed.
const TRIES: u8 = 6;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct CallId(u32);

/// Names a lookup with what follows from it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct JobId(pub u64);

#[derive(Clone, Serialize)]
pub(crate) struct Message {
    pub(super) call: CallId,
    /// When the question was sent, by its sender's clock. So even an answer that comes too late times a round trip.
    pub(super) asked: Time,
    /// The sender is not to be put in a bucket.
    pub(super) is_leaving: bool,
    pub(super) body: Body,
    /// For the figures, which count the rest as upkeep.
    #[serde(skip)]
    pub(super) serves_request: bool,
}

#[derive(Clone, Serialize, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(super) enum Body {
    Ping,
    FindNode(#[serde(serialize_with = "bits")] Id),
    FindValue(Arc<str>),
    Store(Arc<str>, Record),
    /// The answer to a ping or a store.
    Ack,
    /// The closest peers that the sender knows, and its copy if one was asked for.
    Found(Vec<Address>, Option<Record>),
    /// A leaver's answer to anything.
    Left,
    /// That peer has filled an empty bucket of the sender's, which the receiver has too.
    Newcomer(Address),
}

impl crate::Message for Message {
    fn kind(&self) -> &'static str {
        (&self.body).into()
    }

    fn kinds() -> Vec<&'static str> {
        Body::VARIANTS.to_vec()
    }

    fn serves_request(&self) -> bool {
        self.serves_request
    }
}

impl Sendable for Message {
    fn lane(&self) -> Lane {
        match self.body {
            Body::Ping | Body::Ack | Body::Left => Lane::Immediate,
            _ if self.serves_request => Lane::Request,
            Body::Store(..) => Lane::Bulk,
            _ => Lane::Immediate,
        }
    }
}

pub(crate) enum Timer {
    Tick,
    Repeat(CallId),
    Transport(Alarm),
}

impl From<Alarm> for Timer {
    fn from(alarm: Alarm) -> Self {
        Self::Transport(alarm)
    }
}

pub(super) type Cx<'a> = Context<'a, Frame<Message>, Timer>;

/// What a call is made for.
#[derive(Clone, Copy, Default)]
pub(super) struct Cause {
    pub job: Option<JobId>,
    pub request: Option<RequestId>,
}

pub(super) struct Call {
    pub to: Address,
    pub cause: Cause,
    body: Body,
    tries: u8,
    /// Its next try comes early.
    is_hedged: bool,
}

/// What has become of a call.
pub(super) enum Outcome {
    Answer(Body),
    Late,
    Failed,
}

pub(super) struct Calls {
    pub transport: Transport<Message>,
    pub hedging: Hedging,
    pub is_leaving: bool,
    last: CallId,
    open: BTreeMap<CallId, Call>,
}

impl Calls {
    pub fn new(heartbeat: Duration) -> Self {
        let (last, open) = Default::default();
        Self {
            transport: Transport::new(heartbeat),
            hedging: Hedging::new(heartbeat),
            is_leaving: false,
            last,
            open,
        }
    }

    /// Only a question for a value is hedged.
    pub fn make(&mut self, to: Address, body: Body, cause: Cause, cx: &mut Cx) {
        self.last = CallId(self.last.0.wrapping_add(1));
        let hedge = self
            .hedging
            .delay(0, self.transport.heartbeat())
            .filter(|_| matches!(body, Body::FindValue(_)));
        self.open.insert(self.last, Call { to, cause, body, tries: 0, is_hedged: hedge.is_some() });
        self.send(self.last, hedge.unwrap_or(self.transport.reply_timeout()), cx);
    }

    /// Sends once, and expects nothing.
    pub fn tell(&mut self, to: Address, body: Body, cx: &mut Cx) {
        self.post(to, self.message(CallId::default(), body, Cause::default(), cx), cx);
    }

    /// Sends a question or an answer once. A call is repeated as a whole, so the transport need not.
    pub fn post(&mut self, to: Address, message: Message, cx: &mut Cx) {
        if !self.is_sending(to, &message) {
            self.transport.send(to, message, Delivery::Datagram, cx);
        }
    }

    /// Whether an earlier copy of a question or answer is still going out.
    fn is_sending(&self, to: Address, message: &Message) -> bool {
        let is_same = |other: &Message| {
            other.call == message.call && discriminant(&other.body) == discriminant(&message.body)
        };
        self.transport.outgoing().any(|it| it.to == to && it.is_moving && is_same(it.message))
    }

    pub fn answered(&mut self, id: CallId, took: Duration) -> Option<Call> {
        self.hedging.timed(took, self.transport.heartbeat());
        self.transport.observe_round_trip(took);
        self.open.remove(&id)
    }

    /// Sends a call again, or gives it up.
    pub fn repeat(&mut self, id: CallId, cx: &mut Cx) -> Option<(Address, Cause, Outcome)> {
        let (call, timeout) = (self.open.get_mut(&id)?, self.transport.reply_timeout());
        let Call { to, cause, tries, .. } = *call;
        // A long question or answer that is under way shows that the peer is alive.
        let is_arriving = |it: &Message| it.call == id && matches!(it.body, Body::Found(..));
        let is_leaving = |it: &Message| it.call == id && matches!(it.body, Body::Store(..));
        if self.transport.incoming().any(is_arriving)
            || self.transport.outgoing().any(|it| it.is_moving && is_leaving(it.message))
        {
            cx.after(timeout, Timer::Repeat(id));
            return None;
        }
        if tries == TRIES {
            self.open.remove(&id);
            return Some((to, cause, Outcome::Failed));
        }
        if std::mem::take(&mut call.is_hedged) {
            if !self.hedging.spend() {
                cx.after(timeout, Timer::Repeat(id));
                return None;
            }
            cx.count("hedges", 1);
        }
        self.send(id, backoff(timeout, (tries - 1).into(), self.transport.heartbeat()), cx);
        Some((to, cause, Outcome::Late))
    }

    fn send(&mut self, id: CallId, wait: Duration, cx: &mut Cx) {
        let Some(call) = self.open.get_mut(&id) else { return };
        call.tries += 1;
        let (to, body, cause) = (call.to, call.body.clone(), call.cause);
        cx.on_behalf_of(cause.request);
        self.post(to, self.message(id, body, cause, cx), cx);
        cx.after(wait, Timer::Repeat(id));
    }

    fn message(&self, call: CallId, body: Body, cause: Cause, cx: &Cx) -> Message {
        let (is_leaving, serves_request) = (self.is_leaving, cause.request.is_some());
        Message { call, asked: cx.now(), is_leaving, body, serves_request }
    }
}
