//! Single messages, each with its cause, its request and its fate, and the stories that they tell.

mod file;
mod incident;
mod notable;
mod story;

pub(crate) use file::TraceFile;
pub(crate) use incident::{Incident, Subject};
pub(crate) use notable::{Flaw, Notable, Outline};
pub use story::Story;

use crate::{Fate, FaultId, PeerId, RequestId, Table, Time};
use nicecube_actors::engine::{MessageKey, Scope, Sent};
use serde::{Serialize, Serializer};
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

/// Of one peer's messages, so many of each kind and fate are enough for any story of it.
const KEPT_OF_A_KIND: usize = 200;

/// One message of a trace. It serialises as a line of `trace.jsonl`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Traced {
    /// Its place in the trace, from 1.
    pub id: u64,
    /// The message whose handler sent it, if that is in the trace.
    pub cause: Option<u64>,
    /// The request that it serves.
    pub request: Option<RequestId>,
    /// Its sender.
    pub from: PeerId,
    /// Its receiver.
    pub to: PeerId,
    /// Its [`kind`](crate::Message::kind).
    pub kind: &'static str,
    /// Its size, with the headers.
    pub bytes: u64,
    /// When it was sent.
    #[serde(serialize_with = "seconds")]
    pub sent: Time,
    /// When its receiver handled it.
    #[serde(serialize_with = "optional_seconds")]
    pub arrived: Option<Time>,
    /// When its receiver handled a duplicate.
    #[serde(serialize_with = "optional_seconds", skip_serializing_if = "Option::is_none")]
    pub again: Option<Time>,
    /// What became of it.
    pub fate: Fate,
    /// Whether a timer sent it. In a request, that is as a rule a retry.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub by_timer: bool,
    /// What it says, by its `Serialize`. Bytes are shown as the start of their text.
    pub content: serde_json::Value,
    /// Its cause, or the message that led to its timer.
    #[serde(skip)]
    pub(crate) follows: Option<u64>,
    #[serde(skip)]
    copies_under_way: u8,
}

fn seconds<S: Serializer>(time: &Time, to: S) -> Result<S::Ok, S::Error> {
    time.as_secs_f64().serialize(to)
}

fn optional_seconds<S: Serializer>(time: &Option<Time>, to: S) -> Result<S::Ok, S::Error> {
    time.map(Time::as_secs_f64).serialize(to)
}

/// Pairs the sending of each traced message with its fate.
#[derive(Default)]
pub(crate) struct Trace {
    pub scope: Scope,
    /// Those that have not been taken, by their IDs.
    messages: BTreeMap<u64, Traced>,
    last_id: u64,
    /// Of the messages that are under way, or may still be named as a cause.
    ids: Table<MessageKey, u64>,
    /// When each of those ended, if it has.
    endings: VecDeque<(Time, MessageKey)>,
    /// If the scope is one peer: the IDs of its last messages of each kind and fate, and how many it has had.
    latest: BTreeMap<(&'static str, u8), (VecDeque<u64>, usize)>,
    /// Of the requests that the scope covers.
    outlines: BTreeMap<RequestId, Outline>,
    incidents: Vec<Incident>,
    /// For how long after its end a fault is likely to be felt.
    aftermath: Duration,
}

impl Trace {
    pub fn new(scope: Scope, deadline: Duration) -> Self {
        Self { scope, aftermath: deadline.saturating_mul(2), ..Self::default() }
    }

    pub fn sent(&mut self, at: Time, from: PeerId, sent: Sent) {
        let Sent { key, after, by_timer, request, to, kind, bytes, content, copies } = sent;
        self.last_id += 1;
        let (id, follows) = (self.last_id, after.and_then(|key| self.ids.get(&key).copied()));
        self.ids.insert(key, id);
        self.messages.insert(
            id,
            Traced {
                id,
                cause: follows.filter(|_| !by_timer),
                request,
                from,
                to,
                kind,
                bytes,
                sent: at,
                arrived: None,
                again: None,
                fate: Fate::UnderWay,
                by_timer,
                content,
                follows,
                copies_under_way: copies,
            },
        );
    }

    pub fn ended(&mut self, at: Time, key: MessageKey, fate: Fate) {
        let Some(message) = self.ids.get(&key).and_then(|id| self.messages.get_mut(id)) else {
            return;
        };
        message.copies_under_way -= 1;
        match (message.arrived, fate) {
            (Some(_), Fate::Delivered) => message.again = Some(at),
            (Some(_), _) => {}
            (None, _) => {
                (message.fate, message.arrived) = (fate, (fate == Fate::Delivered).then_some(at))
            }
        }
        if message.copies_under_way == 0 {
            let id = message.id;
            self.endings.push_back((at, key));
            self.forget_the_old(id, at);
        }
    }

    /// Keeps the trace of a long run from growing with it, now that one more message has ended.
    fn forget_the_old(&mut self, ended: u64, now: Time) {
        while let Some((_, key)) = self.endings.pop_front_if(|(at, _)| now - *at > self.aftermath) {
            self.ids.swap_remove(&key);
        }
        let Traced { kind, fate, request, .. } = self.messages[&ended];
        if self.scope.peer.is_some() && request.is_none_or(|id| !self.scope.requests.contains(&id))
        {
            let (kept, count) = self.latest.entry((kind, fate as u8)).or_default();
            *count += 1;
            kept.push_back(ended);
            if kept.len() > KEPT_OF_A_KIND {
                self.messages.remove(&kept.pop_front().expect("it has some"));
            }
        }
    }

    pub fn note(&mut self, incident: Incident) {
        self.incidents.push(incident);
    }

    /// One fault of the links, or else all, ended early.
    pub fn healed(&mut self, fault: Option<FaultId>, now: Time) {
        let is_it = |incident: &&mut Incident| matches!(incident.subject, Subject::Links(id, _) if fault.is_none_or(|fault| fault == id));
        self.incidents
            .iter_mut()
            .filter(is_it)
            .for_each(|incident| incident.end = incident.end.min(now));
    }

    pub fn started(&mut self, peer: PeerId, at: Time) {
        let is_it = |incident: &&mut Incident| incident.is_going() && incident.peer() == Some(peer);
        self.incidents.iter_mut().rfind(is_it).into_iter().for_each(|going| going.end = at);
    }

    pub fn outline(&mut self, outline: Outline) {
        self.outlines.insert(outline.id, outline);
    }

    /// When the last of the scope's requests ended and its window closed, once they all have.
    pub fn over_at(&self) -> Option<Time> {
        let ends = self.scope.requests.iter().map(|id| Some(self.outlines.get(id)?.end));
        ends.chain([Some(self.scope.window.end)])
            .try_fold(Time::ZERO, |last, end| Some(last.max(end?)))
    }

    pub fn knows_every_fate(&self) -> bool {
        self.messages.values().rev().all(|message| message.copies_under_way == 0)
    }

    /// Every fault so far.
    pub fn incidents(&self) -> &[Incident] {
        &self.incidents
    }

    pub fn messages(&self) -> impl Iterator<Item = &Traced> {
        self.messages.values()
    }

    /// Takes out the messages whose fate is known, or all if the run `is_over`.
    pub fn take(&mut self, is_over: bool) -> impl Iterator<Item = Traced> {
        let whole = self
            .messages
            .extract_if(.., move |_, message| is_over || message.copies_under_way == 0);
        whole.map(|(_, message)| message)
    }

    /// `None` for a request of which it knows nothing.
    pub fn story(&self, id: RequestId) -> Option<Story> {
        let outline = self.outlines.get(&id).cloned();
        let messages =
            Vec::from_iter(self.messages().filter(|message| message.request == Some(id)).cloned());
        let title = outline
            .as_ref()
            .map_or(format!("Request {id}, which is under way"), Outline::to_string);
        (outline.is_some() || !messages.is_empty())
            .then(|| Story::new(title, outline, messages, &self.incidents, self.aftermath))
    }

    /// Of the scope's peer: its last messages, or if `rarest`, those of the kinds that it had least.
    pub fn story_of_peer(&self, title: String, most: usize, rarest: bool) -> Story {
        let is_in = |message: &&Traced| {
            self.scope.window.contains(&message.sent)
                && self.scope.peer.is_none_or(|peer| [message.from, message.to].contains(&peer))
        };
        let mut messages = Vec::from_iter(self.messages().filter(is_in));
        let mut counts = BTreeMap::<_, usize>::new();
        messages.iter().filter(|_| rarest).for_each(|message| {
            *counts.entry((message.kind, message.fate as u8)).or_default() += 1
        });
        for (kind, count) in &mut counts {
            *count += self.latest.get(kind).map_or(0, |(kept, all)| all - kept.len());
        }
        messages.sort_by_key(|message| {
            (
                counts.get(&(message.kind, message.fate as u8)).copied(),
                std::cmp::Reverse(message.id),
            )
        });
        messages.truncate(most);
        messages.sort_by_key(|message| message.id);
        Story::new(
            title,
            None,
            messages.into_iter().cloned().collect(),
            &self.incidents,
            self.aftermath,
        )
    }
}
