//! The paper's four remote calls, each of which is repeated until it is answered or given up.

use crate::overlays::dht::{Id, Record, bits};
use crate::overlays::hedging::AnswerTimes;
use crate::{Address, Context, RequestId, Time};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use strum::{IntoStaticStr, VariantNames};

/// Sends without an answer after which a peer has failed.
const TRIES: u8 = 5;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct CallId(u32);

/// Names a lookup with what follows from it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct JobId(pub u64);

#[derive(Clone, Serialize)]
pub(crate) struct Message {
    pub(super) call: CallId,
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

pub(crate) enum Timer {
    Tick,
    Repeat(CallId),
}

pub(super) type Cx<'a> = Context<'a, Message, Timer>;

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
    sent: Time,
    tries: u8,
}

/// What has become of a call.
pub(super) enum Outcome {
    Answer(Body),
    Late,
    Failed,
}

pub(super) struct Calls {
    heartbeat: Duration,
    round_trips: AnswerTimes,
    last: CallId,
    open: BTreeMap<CallId, Call>,
}

impl Calls {
    pub fn new(heartbeat: Duration) -> Self {
        let (last, open) = Default::default();
        Self { heartbeat, round_trips: AnswerTimes::new(heartbeat), last, open }
    }

    pub fn make(&mut self, to: Address, body: Body, cause: Cause, cx: &mut Cx) {
        self.last = CallId(self.last.0.wrapping_add(1));
        let mut call = Call { to, cause, body, sent: cx.now(), tries: 0 };
        call.send(self.last, self.round_trips.late(self.heartbeat), cx);
        self.open.insert(self.last, call);
    }

    /// Asks once, and expects nothing.
    pub fn hail(to: Address, cx: &mut Cx) {
        cx.send(to, Message { call: CallId::default(), body: Body::Ping, serves_request: false });
    }

    pub fn answered(&mut self, id: CallId, now: Time) -> Option<Call> {
        let call = self.open.remove(&id)?;
        // After a repeat, it is not known which was answered. So it counts for one timeout at most.
        let took = (now - call.sent).min(self.round_trips.reply_timeout(self.heartbeat));
        self.round_trips.add(took, self.heartbeat);
        Some(call)
    }

    /// Sends a call again, or gives it up.
    pub fn repeat(&mut self, id: CallId, cx: &mut Cx) -> Option<(Address, Cause, Outcome)> {
        let call = self.open.get_mut(&id)?;
        if call.tries == TRIES {
            return self.open.remove(&id).map(|call| (call.to, call.cause, Outcome::Failed));
        }
        let wait = self.round_trips.reply_timeout(self.heartbeat) * call.tries.div_ceil(2).into();
        cx.count("hedges", u64::from(call.tries == 1 && matches!(call.body, Body::FindValue(_))));
        call.send(id, wait, cx);
        Some((call.to, call.cause, Outcome::Late))
    }
}

impl Call {
    fn send(&mut self, call: CallId, wait: Duration, cx: &mut Cx) {
        self.tries += 1;
        cx.on_behalf_of(self.cause.request);
        let (body, serves_request) = (self.body.clone(), self.cause.request.is_some());
        cx.send(self.to, Message { call, body, serves_request });
        cx.after(wait, Timer::Repeat(call));
    }
}
