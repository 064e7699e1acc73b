//! Follows messages from cause to fate. A run that is not traced pays a branch for each.

use crate::options::Options;
use crate::{PeerId, RequestId, Time};
use serde::Serialize;
use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

/// What became of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Fate {
    /// Its receiver handled it.
    Delivered,
    /// It was lost at random or on a cut link.
    Loss,
    /// A partition stopped it.
    Partition,
    /// Its receiver had gone or restarted.
    Dead,
    /// It was shed.
    Overload,
    /// It is on its way, is held, or waits for a paused peer.
    UnderWay,
    /// It would have waited too long for an access link.
    Queue,
}

impl std::fmt::Display for Fate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(serde_json::json!(self).as_str().unwrap_or_default())
    }
}

/// The messages to trace: those of these requests, and those in the window.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// By when they are sent.
    pub window: Range<Time>,
    /// Narrows the window to messages from or to this peer.
    pub peer: Option<PeerId>,
    /// Whenever they are sent.
    pub requests: BTreeSet<RequestId>,
}

/// Tells a traced message from the others of its run. It depends on the number of threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageKey(u64);

/// The sending of a traced message.
#[derive(Debug)]
#[expect(missing_docs)]
pub struct Sent {
    pub key: MessageKey,
    /// The message that was in hand, or with `by_timer`, the one that led to the timer.
    pub after: Option<MessageKey>,
    pub by_timer: bool,
    pub request: Option<RequestId>,
    pub to: PeerId,
    pub kind: &'static str,
    pub bytes: u64,
    pub content: serde_json::Value,
    /// Each ends in a `Happening::Ended`.
    pub copies: u8,
}

/// Rides on a message or a timer to the handler that it wakes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tag {
    /// The message itself, or the one that led to the timer.
    pub message: Option<MessageKey>,
    /// With the time after which what follows from it no longer counts as the request's. A
    /// heartbeat that a request once set off would otherwise be its own for good.
    request: Option<(RequestId, Time)>,
}

/// One thread's part in a trace.
pub(crate) struct Tracer {
    scope: Scope,
    /// Whether it tells whom every message serves, traced or not.
    follows_all: bool,
    next_key: u64,
    threads: u64,
    lapse: Duration,
    /// Of the input in hand.
    current: Tag,
    by_timer: bool,
}

impl Tracer {
    pub fn new(thread: usize, options: &Options, deadline: Duration) -> Self {
        let (scope, current, by_timer) = Default::default();
        let (next_key, threads) = (thread as u64, options.threads as u64);
        let (follows_all, lapse) = (options.model.follows_requests, deadline.saturating_mul(2));
        Self { scope, follows_all, next_key, threads, lapse, current, by_timer }
    }

    pub fn set_scope(&mut self, scope: Scope) {
        self.scope = scope;
    }

    pub fn handling(&mut self, tag: Tag, by_timer: bool, now: Time) {
        self.current = Tag { request: tag.request.filter(|(_, lapses)| now < *lapses), ..tag };
        self.by_timer = by_timer;
    }

    /// What is sent or scheduled from here on serves this request.
    pub fn serving(&mut self, request: Option<RequestId>, now: Time) {
        let matters =
            |id: &RequestId| self.cares_for_every_request() || self.scope.requests.contains(id);
        self.current.request = request.filter(matters).map(|id| (id, now + self.lapse));
    }

    fn cares_for_every_request(&self) -> bool {
        self.follows_all || !self.scope.window.is_empty()
    }

    /// The request that is being served.
    pub fn request(&self) -> Option<RequestId> {
        self.current.request.map(|(id, _)| id)
    }

    pub fn current(&self) -> Tag {
        self.current
    }

    /// For a timer of the handler with that tag, which may have said whom it `serves`. `None` for one
    /// that has nothing to do with a request.
    pub fn timer_tag(
        &mut self,
        inherited: Tag,
        serves: Option<Option<RequestId>>,
        now: Time,
    ) -> Option<Tag> {
        self.current = inherited;
        serves.into_iter().for_each(|request| self.serving(request, now));
        self.current.request.map(|_| self.current)
    }

    /// The tag of a message, if it needs one, and its record if it is traced.
    pub fn sending(
        &mut self,
        message: &impl crate::Message,
        [from, to]: [PeerId; 2],
        bytes: u64,
        now: Time,
    ) -> (Option<Tag>, Option<Sent>) {
        let request =
            message.payload_of().map(|id| (id, now + self.lapse)).or(self.current.request);
        let Scope { window, peer, requests } = &self.scope;
        let is_traced = request.is_some_and(|(id, _)| requests.contains(&id))
            || window.contains(&now) && peer.is_none_or(|peer| peer == from || peer == to);
        if !is_traced {
            let matters = request.is_some() && self.cares_for_every_request();
            return (matters.then_some(Tag { message: None, request }), None);
        }
        let key = MessageKey(self.next_key);
        self.next_key += self.threads;
        let sent = Sent {
            key,
            after: self.current.message,
            by_timer: self.by_timer,
            request: request.map(|(id, _)| id),
            to,
            kind: message.kind(),
            bytes,
            content: crate::content::of(message),
            copies: 1,
        };
        (Some(Tag { message: Some(key), request }), Some(sent))
    }
}
