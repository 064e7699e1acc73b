//! The kinds of request.

use super::Dice;
use crate::{Operation, Reply, Request};
use serde_json::Value;
use std::sync::Arc;

/// A kind of request. It displays as its name in workloads, reports and histories.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Op {
    /// [`Request::Get`] and [`Request::QuorumGet`].
    Get,
    /// [`Request::Put`].
    Put,
    /// [`Request::Delete`].
    Delete,
    /// [`Request::Broadcast`].
    Broadcast,
    /// [`Request::Search`].
    Search,
    /// [`Request::Query`].
    Query,
    /// [`Request::Publish`].
    Publish,
    /// An [`Operation`], by its name.
    Custom(&'static str),
}

impl Op {
    pub(crate) const BUILT_IN: [Self; 7] = [
        Self::Get,
        Self::Put,
        Self::Delete,
        Self::Broadcast,
        Self::Search,
        Self::Query,
        Self::Publish,
    ];

    pub(crate) fn of(request: &Request) -> Self {
        match request {
            Request::Get(_) | Request::QuorumGet(_) => Self::Get,
            Request::Put(..) => Self::Put,
            Request::Delete(_) => Self::Delete,
            Request::Broadcast(_) => Self::Broadcast,
            Request::Search(..) => Self::Search,
            Request::Query(_) => Self::Query,
            Request::Custom(custom) => Self::Custom(custom.name()),
            _ => Self::Publish,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::Put => "put",
            Self::Delete => "delete",
            Self::Broadcast => "broadcast",
            Self::Search => "search",
            Self::Query => "query",
            Self::Publish => "publish",
            Self::Custom(name) => name,
        }
    }

    /// Whether it spreads to many peers.
    pub(crate) fn is_cast(self) -> bool {
        matches!(self, Self::Broadcast | Self::Search | Self::Query)
    }

    pub(crate) fn has_key(self) -> bool {
        matches!(self, Self::Get | Self::Put | Self::Delete)
    }
}

impl std::fmt::Display for Op {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.name())
    }
}

/// All that the driver does with an [`Operation`], without its type.
#[derive(Clone)]
pub(crate) struct CustomOp {
    pub name: &'static str,
    pub draw: Arc<dyn Fn(&mut Dice) -> Request + Send + Sync>,
    /// From an event's `with`.
    pub parse: fn(Value) -> Result<Request, String>,
    pub request_json: fn(&Request) -> Option<Value>,
    pub reply_json: fn(&Reply) -> Option<Value>,
}

impl CustomOp {
    pub fn new<O: Operation>(draw: impl Fn(&mut Dice) -> O + Send + Sync + 'static) -> Self {
        Self {
            name: O::NAME,
            draw: Arc::new(move |dice| Request::of(draw(dice))),
            parse: |with| {
                let mut unknown = None;
                let note = |path: serde_ignored::Path| _ = unknown.get_or_insert(path.to_string());
                let parsed = serde_ignored::deserialize::<_, _, O>(with, note);
                match unknown {
                    Some(key) => Err(format!("unknown key `{}`", crate::error::excerpt(&key))),
                    None => parsed.map(Request::of).map_err(|error| error.to_string()),
                }
            },
            request_json: |request| serde_json::to_value(request.operation::<O>()?).ok(),
            reply_json: |reply| serde_json::to_value(reply.of::<O>()?).ok(),
        }
    }
}
