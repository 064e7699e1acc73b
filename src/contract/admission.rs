//! Refuses what an overlay cannot take, before any peer sees it.

use super::{CustomOp, GroupRule, Op, Overlay};
use crate::error::excerpt;
use crate::limits::{self, within};
use crate::{Request, RequestError};

impl Overlay {
    /// Without a declaration, every built-in kind.
    pub(crate) fn served(&self) -> &[Op] {
        self.served.as_deref().unwrap_or(&Op::BUILT_IN)
    }

    /// The kinds that workloads and events can make, and that a report has figures for.
    pub(crate) fn playable(&self) -> impl Iterator<Item = Op> + Clone {
        self.served().iter().copied().filter(|op| *op != Op::Publish)
    }

    pub(crate) fn find_op(&self, name: &str) -> Result<Op, String> {
        self.playable().find(|op| op.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let names = Vec::from_iter(self.playable().map(Op::name)).join(", ");
            let rest = if names.is_empty() {
                "nor any other request".to_owned()
            } else {
                format!("only {names}")
            };
            format!("{} has no {}, {rest}", self.name, excerpt(name))
        })
    }

    pub(crate) fn custom_op(&self, op: Op) -> Option<&CustomOp> {
        self.operations.iter().find(|custom| op == Op::Custom(custom.name))
    }

    pub(crate) fn stores_keys(&self) -> bool {
        self.served().contains(&Op::Put)
    }

    pub(crate) fn ignores_concepts(&self) -> bool {
        self.vocabulary.is_none() && !self.served().contains(&Op::Query)
    }

    /// For a request from Rust, which an overlay that has declared nothing is always given.
    pub(crate) fn accepts(&self, request: &Request) -> Result<(), RequestError> {
        if self.served.as_ref().is_some_and(|served| !served.contains(&Op::of(request))) {
            return Err(RequestError::Unsupported);
        }
        self.admits(request).map_err(RequestError::Invalid)
    }

    /// Refuses a request that is past a limit, or a query that does not parse.
    pub(crate) fn admits(&self, request: &Request) -> Result<(), String> {
        let key = |key: &str| within("the length of a key in bytes", key.len(), limits::KEY_BYTES);
        let value = |value: &[u8]| {
            within("the length of a value in bytes", value.len(), limits::VALUE_BYTES)
        };
        match (request, &self.vocabulary) {
            (Request::Put(name, bytes), _) => key(name).and(value(bytes)),
            (Request::Get(name) | Request::QuorumGet(name) | Request::Delete(name), _) => key(name),
            (
                Request::Broadcast(bytes) | Request::Publish(bytes) | Request::Search(bytes, _),
                _,
            ) => value(bytes),
            (Request::Query(text), Some(vocabulary)) => vocabulary.matcher(text).map(drop),
            _ => Ok(()),
        }
    }

    pub(crate) fn admits_stable_addresses(&self) -> Result<(), String> {
        let why = "it tells that a peer has restarted by its new address";
        if self.needs_new_addresses {
            return Err(format!("{} cannot run with stable addresses: {why}", self.name));
        }
        Ok(())
    }

    pub(crate) fn knows_concepts(&self, names: &[String]) -> Result<(), String> {
        self.vocabulary.as_ref().map_or(Ok(()), |vocabulary| vocabulary.admit(names))
    }

    /// Refuses a name that no message of this overlay has.
    pub(crate) fn knows_message(&self, kind: &str) -> Result<(), String> {
        let kinds = self.protocol.kinds();
        if kinds.is_empty() || kinds.iter().any(|known| known.eq_ignore_ascii_case(kind)) {
            return Ok(());
        }
        Err(format!(
            "{} has no message `{}`; it has {}",
            self.name,
            excerpt(kind),
            kinds.join(", ")
        ))
    }

    pub(crate) fn find_group(&self, name: &str, takes_peer: bool) -> Result<&GroupRule, String> {
        let is_it = |rule: &&GroupRule| {
            rule.name.eq_ignore_ascii_case(name) && rule.takes_peer == takes_peer
        };
        self.groups.iter().find(is_it).ok_or_else(|| {
            let form = |rule: &GroupRule| {
                format!("\"{}{}\"", rule.name, if rule.takes_peer { ":7" } else { "" })
            };
            let own = self.groups.iter().map(form);
            let forms = Vec::from_iter(
                ["a list of numbers".to_owned(), "a share such as \"10%\"".to_owned()]
                    .into_iter()
                    .chain(own),
            );
            format!(
                "{} has no group `{}`; it takes {}",
                self.name,
                excerpt(name),
                crate::words::enumeration(&forms)
            )
        })
    }
}
