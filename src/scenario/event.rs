//! A scenario's `[[event]]` tables, and the actions that they stand for.

use super::spec::{Span, optional_share, percentage};
use crate::error::excerpt;
use crate::limits::{self, within};
use crate::overlay::Op;
use crate::{Fault, FaultKind, Group, Newcomer, Overlay, PeerId, Request};
use serde::{Deserialize, Serialize};
use std::time::Duration;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct EventSpec {
    pub at: Span,
    #[serde(rename = "do")]
    pub verb: Verb,
    pub peer: Option<u32>,
    pub peers: Option<Peers>,
    #[serde(rename = "for")]
    pub lasts: Option<Span>,
    pub via: Option<u32>,
    pub concepts: Option<Vec<String>>,
    pub one_way: Option<bool>,
    #[serde(default, deserialize_with = "optional_share")]
    pub rate: Option<f64>,
    pub by: Option<Span>,
    pub between: Option<[u32; 2]>,
    pub messages: Option<Vec<String>>,
    pub key: Option<String>,
    pub value: Option<String>,
    pub ttl: Option<u8>,
    pub expr: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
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
    Put,
    Get,
    Delete,
    Broadcast,
    Search,
    Query,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "toml::Value", into = "toml::Value")]
pub(crate) enum Peers {
    Listed(Vec<PeerId>),
    Group(Group),
}

#[derive(Clone)]
pub(crate) enum Action {
    Join(PeerId, Newcomer),
    Leave(Peers),
    Crash(Peers),
    Restart(Peers, Duration),
    Pause(Peers, Duration),
    Partition {
        side: Peers,
        one_way: bool,
        lasts: Duration,
    },
    /// A loss or a delay, to be narrowed to the links of some peers.
    Links {
        fault: Fault,
        peers: Option<Peers>,
        between: Option<[PeerId; 2]>,
        lasts: Duration,
    },
    Request(PeerId, Request),
}

/// The key at fault, and why.
pub(super) type Problem = (&'static str, String);

impl Verb {
    /// The keys that it takes besides `at` and `do`.
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Join => &["peer", "via", "concepts"],
            Self::Leave | Self::Crash => &["peers"],
            Self::Restart | Self::Pause => &["peers", "for"],
            Self::Partition => &["peers", "for", "one_way"],
            Self::Loss => &["rate", "for", "peers", "between", "messages"],
            Self::Delay => &["by", "for", "peers", "between", "messages"],
            Self::Put => &["peer", "key", "value"],
            Self::Get | Self::Delete => &["peer", "key"],
            Self::Broadcast => &["peer", "value"],
            Self::Search => &["peer", "ttl", "value"],
            Self::Query => &["peer", "expr"],
        }
    }

    /// What an event of this kind exposes a network to.
    pub fn fault_kinds(self) -> &'static [FaultKind] {
        match self {
            Self::Join => &[FaultKind::Join],
            Self::Leave => &[FaultKind::Leave],
            Self::Crash => &[FaultKind::Crash],
            Self::Restart => &[FaultKind::Crash, FaultKind::Restart],
            Self::Pause => &[FaultKind::Pause],
            Self::Partition => &[FaultKind::Partition],
            Self::Loss => &[FaultKind::Loss],
            Self::Delay => &[FaultKind::Delay],
            _ => &[],
        }
    }

    pub fn is_fault(self) -> bool {
        self.keys().contains(&"peers")
    }
}

impl EventSpec {
    pub(super) fn action(&self, overlay: &Overlay) -> Result<Action, Problem> {
        self.refuse_other_keys()?;
        let peer = || number("peer", self.needs("peer", &self.peer)?);
        let peers = || self.checked_peers(self.needs("peers", &self.peers)?, overlay);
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
            Verb::Restart => return Ok(Action::Restart(peers()?, lasts()?)),
            Verb::Pause => return Ok(Action::Pause(peers()?, lasts()?)),
            Verb::Partition => {
                return Ok(Action::Partition {
                    side: peers()?,
                    one_way: self.one_way == Some(true),
                    lasts: lasts()?,
                });
            }
            Verb::Loss | Verb::Delay => {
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
        };
        super::workload::served(Op::of(&request), overlay).map_err(|cause| ("do", cause))?;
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
        let listed = match &self.peers {
            Some(Peers::Listed(all)) => &all[..],
            Some(Peers::Group(Group::ClusterOf(member))) => std::slice::from_ref(member),
            _ => &[],
        };
        let listed = listed.iter().filter(|peer| **peer != PeerId::RENDEZVOUS).map(|peer| peer.0);
        listed.chain(self.peer).chain(self.via).chain(self.between.into_iter().flatten())
    }

    fn refuse_other_keys(&self) -> Result<(), Problem> {
        let given = [
            ("peer", self.peer.is_some()),
            ("peers", self.peers.is_some()),
            ("for", self.lasts.is_some()),
            ("via", self.via.is_some()),
            ("concepts", self.concepts.is_some()),
            ("one_way", self.one_way.is_some()),
            ("rate", self.rate.is_some()),
            ("by", self.by.is_some()),
            ("between", self.between.is_some()),
            ("messages", self.messages.is_some()),
            ("key", self.key.is_some()),
            ("value", self.value.is_some()),
            ("ttl", self.ttl.is_some()),
            ("expr", self.expr.is_some()),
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

    fn checked_peers(&self, peers: Peers, overlay: &Overlay) -> Result<Peers, Problem> {
        match &peers {
            Peers::Group(Group::Share(_)) => {}
            Peers::Group(_) if overlay.name != "nice" => {
                return Err(("peers", format!("{} has no clusters or leaders", overlay.name)));
            }
            Peers::Listed(all)
                if all.contains(&PeerId::RENDEZVOUS) && !overlay.protocol.has_rendezvous() =>
            {
                return Err(("peers", format!("{} has no rendezvous point", overlay.name)));
            }
            _ => {}
        }
        Ok(peers)
    }

    fn link_fault(&self, overlay: &Overlay) -> Result<Fault, Problem> {
        let mut fault = if self.verb == Verb::Loss {
            let rate = self.needs("rate", &self.rate)?;
            within("a rate", rate, limits::SHARE).map_err(|cause| ("rate", cause))?;
            Fault::loss(rate)
        } else {
            Fault::delay(self.needs("by", &self.by)?.0)
        };
        if let Some(kinds) = &self.messages {
            if kinds.is_empty() {
                return Err((
                    "messages",
                    "the list is empty; leave it out to mean every message".to_owned(),
                ));
            }
            kinds
                .iter()
                .try_for_each(|kind| overlay.knows_message(kind))
                .map_err(|cause| ("messages", cause))?;
            fault = fault.messages(kinds);
        }
        Ok(fault)
    }
}

fn number(key: &'static str, peer: u32) -> Result<PeerId, Problem> {
    within("a peer's number", peer, limits::PEER_NUMBER)
        .map(|()| PeerId(peer))
        .map_err(|cause| (key, cause))
}

impl TryFrom<toml::Value> for Peers {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let peer = |number: i64| {
            u32::try_from(number).ok().filter(|n| limits::PEER_NUMBER.contains(n)).map(PeerId)
        };
        let listed = |item: &toml::Value| peer(item.as_integer()?);
        let group = |word: &str| match (percentage(word), word.strip_prefix("cluster:")) {
            (Some(share), _) => limits::SHARE.contains(&share).then_some(Group::Share(share)),
            (_, Some(member)) => Some(Group::ClusterOf(peer(member.trim().parse().ok()?)?)),
            _ => [("leaders", Group::Leaders), ("top", Group::Top)]
                .into_iter()
                .find(|g| g.0 == word)
                .map(|g| g.1),
        };
        let peers = match &value {
            toml::Value::Array(items) => {
                items.iter().map(listed).collect::<Option<_>>().map(Self::Listed)
            }
            toml::Value::String(word) if word == "rendezvous" => {
                Some(Self::Listed(vec![PeerId::RENDEZVOUS]))
            }
            toml::Value::String(word) => group(word).map(Self::Group),
            _ => None,
        };
        let forms = r#"a list of numbers, a share up to "100%", "leaders", "top", "cluster:7" or "rendezvous""#;
        peers
            .ok_or_else(|| format!("{} names no peers; write {forms}", excerpt(&value.to_string())))
    }
}

impl From<Peers> for toml::Value {
    fn from(peers: Peers) -> Self {
        match peers {
            Peers::Listed(all) if all == [PeerId::RENDEZVOUS] => "rendezvous".into(),
            Peers::Listed(all) => Vec::from_iter(all.into_iter().map(|peer| peer.0)).into(),
            Peers::Group(Group::Share(share)) => format!("{}%", (share * 1e8).round() / 1e6).into(),
            Peers::Group(Group::Leaders) => "leaders".into(),
            Peers::Group(Group::Top) => "top".into(),
            Peers::Group(Group::ClusterOf(peer)) => format!("cluster:{peer}").into(),
        }
    }
}
