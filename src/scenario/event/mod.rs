//! A scenario's `[[event]]` tables, and the actions that they stand for.

mod builder;
mod peers;

pub use builder::Event;

use super::spec::optional_share;
use crate::cluster::Selection;
use crate::contract::Op;
use crate::inputs::Latencies;
use crate::limits::{self, within};
use crate::{Fault, Newcomer, Overlay, PeerId, Request, Span};
use serde::{Deserialize, Serialize};
use std::time::Duration;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EventSpec {
    pub at: Span,
    #[serde(rename = "do")]
    pub verb: Verb,
    pub peer: Option<u32>,
    pub peers: Option<Selection>,
    #[serde(rename = "for")]
    pub lasts: Option<Span>,
    pub via: Option<u32>,
    pub concepts: Option<Vec<String>>,
    pub from: Option<Selection>,
    pub one_way: Option<bool>,
    pub keep: Option<bool>,
    pub burst: Option<Span>,
    #[serde(default, deserialize_with = "optional_share")]
    pub rate: Option<f64>,
    pub by: Option<Span>,
    pub between: Option<[u32; 2]>,
    pub messages: Option<Vec<String>>,
    pub nth: Option<u64>,
    pub key: Option<String>,
    pub value: Option<String>,
    pub ttl: Option<u8>,
    pub expr: Option<String>,
    pub op: Option<String>,
    pub with: Option<toml::Value>,
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    strum::Display,
    strum::IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Verb {
    #[default]
    Join,
    Leave,
    Crash,
    Restart,
    Pause,
    Partition,
    Loss,
    Delay,
    Jitter,
    Duplicate,
    Hold,
    Put,
    Get,
    Delete,
    Broadcast,
    Search,
    Query,
    Request,
}

#[derive(Clone)]
pub(crate) enum Action {
    Join(PeerId, Newcomer),
    Leave(Selection),
    Crash(Selection),
    Restart {
        peers: Selection,
        down: Duration,
        keeps_disk: bool,
    },
    Pause(Selection, Duration),
    Partition {
        side: Selection,
        /// By default all the rest.
        other: Option<Selection>,
        one_way: bool,
        lasts: Duration,
    },
    /// Any other fault of the links, to be narrowed to those of some peers.
    Links {
        fault: Fault,
        peers: Option<Selection>,
        between: Option<[PeerId; 2]>,
        lasts: Duration,
    },
    Request(PeerId, Request),
}

impl Action {
    pub(super) fn lasts(&self) -> Duration {
        match self {
            Self::Restart { down: lasts, .. }
            | Self::Pause(_, lasts)
            | Self::Partition { lasts, .. }
            | Self::Links { lasts, .. } => *lasts,
            Self::Join(..) | Self::Leave(_) | Self::Crash(_) | Self::Request(..) => Duration::ZERO,
        }
    }
}

/// The key at fault, and why.
pub(super) type Problem = (&'static str, String);

impl Verb {
    /// The keys that it takes besides `at` and `do`.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Join => &["peer", "via", "concepts"],
            Self::Leave | Self::Crash => &["peers"],
            Self::Restart => &["peers", "for", "keep"],
            Self::Pause => &["peers", "for"],
            Self::Partition => &["peers", "for", "from", "one_way"],
            Self::Loss => &["rate", "for", "peers", "between", "messages", "nth", "burst"],
            Self::Delay | Self::Jitter => &["by", "for", "peers", "between", "messages", "nth"],
            Self::Duplicate => &["rate", "by", "for", "peers", "between", "messages", "nth"],
            Self::Hold => &["for", "peers", "between", "messages", "nth"],
            Self::Put => &["peer", "key", "value"],
            Self::Get | Self::Delete => &["peer", "key"],
            Self::Broadcast => &["peer", "value"],
            Self::Search => &["peer", "ttl", "value"],
            Self::Query => &["peer", "expr"],
            Self::Request => &["peer", "op", "with"],
        }
    }

    pub fn is_fault(self) -> bool {
        self.keys().contains(&"peers")
    }
}

impl EventSpec {
    /// When it stops acting.
    pub fn end(&self) -> Duration {
        self.at.0 + self.lasts.unwrap_or_default().0
    }

    pub(super) fn action(
        &self,
        overlay: &Overlay,
        latencies: &Latencies,
    ) -> Result<Action, Problem> {
        self.refuse_other_keys()?;
        for (key, span) in [("at", Some(self.at)), ("for", self.lasts), ("by", self.by)] {
            within("a length of time", span.unwrap_or_default().0, limits::SPAN)
                .map_err(|cause| (key, cause))?;
        }
        let peer = || number("peer", self.needs("peer", &self.peer)?);
        let peers = || {
            peers::checked(self.needs("peers", &self.peers)?, overlay, latencies)
                .map_err(|cause| ("peers", cause))
        };
        let lasts = || Ok::<_, Problem>(self.needs("for", &self.lasts)?.0);
        let key = || Ok::<_, Problem>(self.needs("key", &self.key)?.into());
        let payload = self.value.as_deref().unwrap_or_default().as_bytes().into();
        let request = match self.verb {
            Verb::Join => {
                let via = self.via.map(|via| number("via", via)).transpose()?;
                let newcomer =
                    Newcomer { via, concepts: self.concepts.clone().unwrap_or_default() };
                overlay.knows_concepts(&newcomer.concepts).map_err(|cause| ("concepts", cause))?;
                return Ok(Action::Join(peer()?, newcomer));
            }
            Verb::Leave => return Ok(Action::Leave(peers()?)),
            Verb::Crash => return Ok(Action::Crash(peers()?)),
            Verb::Restart => {
                let keeps_disk = self.keep == Some(true);
                return Ok(Action::Restart { peers: peers()?, down: lasts()?, keeps_disk });
            }
            Verb::Pause => return Ok(Action::Pause(peers()?, lasts()?)),
            Verb::Partition => {
                return Ok(Action::Partition {
                    side: peers()?,
                    other: self
                        .from
                        .clone()
                        .map(|other| peers::checked(other, overlay, latencies))
                        .transpose()
                        .map_err(|cause| ("from", cause))?,
                    one_way: self.one_way == Some(true),
                    lasts: lasts()?,
                });
            }
            Verb::Loss | Verb::Delay | Verb::Jitter | Verb::Duplicate | Verb::Hold => {
                let peers = self.peers.is_some().then(peers).transpose()?;
                if self.between.is_some_and(|[a, b]| a == b) {
                    return Err(("between", "a link has two different ends".to_owned()));
                }
                let ends =
                    self.between.map(|[a, b]| Ok([number("between", a)?, number("between", b)?]));
                let (fault, between) = (self.link_fault(overlay)?, ends.transpose()?);
                return Ok(Action::Links { fault, peers, between, lasts: lasts()? });
            }
            Verb::Put => Request::Put(key()?, self.needs("value", &self.value).map(|_| payload)?),
            Verb::Get => Request::Get(key()?),
            Verb::Delete => Request::Delete(key()?),
            Verb::Broadcast => Request::Broadcast(payload),
            Verb::Search => Request::Search(payload, self.needs("ttl", &self.ttl)?),
            Verb::Query => Request::Query(self.needs("expr", &self.expr)?.into()),
            Verb::Request => self.operation(overlay)?,
        };
        overlay.find_op(Op::of(&request).name()).map_err(|cause| ("do", cause))?;
        let at_fault = match &self.key {
            _ if self.verb == Verb::Query => "expr",
            Some(key) if !limits::KEY_BYTES.contains(&key.len()) => "key",
            _ => "value",
        };
        overlay.admits(&request).map_err(|cause| (at_fault, cause))?;
        Ok(Action::Request(peer()?, request))
    }

    /// Every number of a peer in it.
    pub fn named_peers(&self) -> impl Iterator<Item = u32> {
        let listed = [&self.peers, &self.from].into_iter().flat_map(|peers| match peers {
            Some(Selection::Listed(all)) => &all[..],
            Some(Selection::Named { of: Some(member), .. }) => std::slice::from_ref(member),
            _ => &[],
        });
        let listed = listed.filter(|peer| **peer != PeerId::RENDEZVOUS).map(|peer| peer.0);

        listed.chain(self.peer).chain(self.via).chain(self.between.into_iter().flatten())
    }

    fn refuse_other_keys(&self) -> Result<(), Problem> {
        let given = [
            ("peer", self.peer.is_some()),
            ("peers", self.peers.is_some()),
            ("for", self.lasts.is_some()),
            ("via", self.via.is_some()),
            ("concepts", self.concepts.is_some()),
            ("from", self.from.is_some()),
            ("one_way", self.one_way.is_some()),
            ("keep", self.keep.is_some()),
            ("burst", self.burst.is_some()),
            ("rate", self.rate.is_some()),
            ("by", self.by.is_some()),
            ("between", self.between.is_some()),
            ("messages", self.messages.is_some()),
            ("nth", self.nth.is_some()),
            ("key", self.key.is_some()),
            ("value", self.value.is_some()),
            ("ttl", self.ttl.is_some()),
            ("expr", self.expr.is_some()),
            ("op", self.op.is_some()),
            ("with", self.with.is_some()),
        ];
        let keys = self.verb.keys();
        match given.into_iter().find(|(key, given)| *given && !keys.contains(key)) {
            Some((key, _)) => {
                Err((key, format!("a {} takes no `{key}`, only {}", self.verb, keys.join(", "))))
            }
            None => Ok(()),
        }
    }

    fn needs<T: Clone>(&self, key: &'static str, value: &Option<T>) -> Result<T, Problem> {
        value.clone().ok_or_else(|| (key, format!("a {} needs `{key}`", self.verb)))
    }

    /// A request of the protocol's own.
    fn operation(&self, overlay: &Overlay) -> Result<Request, Problem> {
        let op = overlay.find_op(&self.needs("op", &self.op)?).map_err(|cause| ("op", cause))?;
        let custom = overlay
            .custom_op(op)
            .ok_or_else(|| ("op", format!("write `do = \"{op}\"` instead")))?;
        let with = serde_json::to_value(&self.with).map_err(|error| ("with", error.to_string()))?;
        (custom.parse)(with).map_err(|cause| ("with", cause))
    }

    fn link_fault(&self, overlay: &Overlay) -> Result<Fault, Problem> {
        let rate = || {
            let rate = self.needs("rate", &self.rate)?;
            within("a rate", rate, limits::SHARE).map(|()| rate).map_err(|cause| ("rate", cause))
        };
        let mut fault = match self.verb {
            Verb::Loss => Fault::loss(rate()?).in_bursts(self.burst.unwrap_or_default().0),
            Verb::Duplicate => Fault::late_copies(rate()?, self.by.unwrap_or_default().0),
            Verb::Jitter => Fault::jitter(self.needs("by", &self.by)?.0),
            Verb::Hold => Fault::hold(),
            _ => Fault::delay(self.needs("by", &self.by)?.0),
        };

        match self.nth {
            Some(0) => return Err(("nth", "messages are counted from 1".to_owned())),
            Some(nth) => fault = fault.nth(nth),
            None => {}
        }
        if let Some(kinds) = &self.messages {
            if kinds.is_empty() {
                return Err((
                    "messages",
                    "the list is empty; leave it out to mean every message".to_owned(),
                ));
            }
            kinds
                .iter()
                .try_for_each(|kind| overlay.knows_message(kind.trim()))
                .map_err(|cause| ("messages", cause))?;
            fault = fault.messages(kinds.iter().map(|kind| kind.trim()));
        }
        Ok(fault)
    }
}

fn number(key: &'static str, peer: u32) -> Result<PeerId, Problem> {
    within("a peer's number", peer, limits::PEER_NUMBER)
        .map(|()| PeerId(peer))
        .map_err(|cause| (key, cause))
}
