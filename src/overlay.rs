//! A protocol with its settings, behind one type.

use crate::limits::{self, within};
use crate::overlays::concepts::{self, Concepts, Expression};
use crate::overlays::hypercube::{self, Hypercube};
use crate::overlays::link::OverLinks;
use crate::promise::Promises;
use crate::{Check, FaultKind, Message, Nice, PeerId, Promise, Protocol, Read, Request};
use nicecube_actors::engine::{Network, Options, Panic, guarded};
use serde::{Deserialize, Serialize};
use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

/// What a network runs. Built-in overlays convert from their settings, such as [`Nice`].
#[derive(Clone)]
pub struct Overlay {
    pub(crate) name: String,
    pub(crate) serves: &'static [Op],
    /// Counters that a report shows even at zero.
    pub(crate) counters: &'static [&'static str],
    /// If not, the time that a broadcast's request takes means nothing.
    pub(crate) sees_casts_end: bool,
    pub(crate) problem: Option<BadSetting>,
    /// For the driver, which names peers' concepts and judges queries.
    pub(crate) concepts: Option<Arc<Concepts>>,
    pub(crate) promises: Promises,
    pub(crate) protocol: Arc<dyn Erased>,
}

/// A setting's key in a scenario, and why its value cannot run.
pub(crate) type BadSetting = (&'static str, String);

/// The kinds of request, as the history names them.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::IntoStaticStr,
    strum::VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Op {
    Get,
    Put,
    Delete,
    Broadcast,
    Search,
    Query,
    Publish,
}

impl Op {
    pub fn of(request: &Request) -> Self {
        match request {
            Request::Get(_) | Request::QuorumGet(_) => Self::Get,
            Request::Put(..) => Self::Put,
            Request::Delete(_) => Self::Delete,
            Request::Broadcast(_) => Self::Broadcast,
            Request::Search(..) => Self::Search,
            Request::Query(_) => Self::Query,
            _ => Self::Publish,
        }
    }

    /// Whether it spreads to many peers.
    pub fn is_cast(self) -> bool {
        matches!(self, Self::Broadcast | Self::Search | Self::Query)
    }
}

impl Overlay {
    /// An overlay of your own. `name` is for reports.
    pub fn custom<P: Protocol>(name: &str, settings: P::Settings) -> Self {
        let protocol = Arc::new(Typed::<P>(Arc::new(settings)));
        Self {
            name: name.to_owned(),
            serves: <Op as strum::VariantArray>::VARIANTS,
            counters: &[],
            sees_casts_end: true,
            problem: None,
            concepts: None,
            promises: Promises::default(),
            protocol,
        }
    }

    /// Promises something under these kinds of fault, in place of any earlier such promise.
    #[must_use]
    pub fn promise(mut self, promise: Promise, under: &[FaultKind]) -> Self {
        self.promises.make(promise, under);
        self
    }

    pub(crate) fn serving(
        self,
        serves: &'static [Op],
        counters: &'static [&'static str],
        valid: Result<(), BadSetting>,
    ) -> Self {
        Self { serves, counters, problem: valid.err(), ..self }
    }

    pub(crate) fn is_custom(&self) -> bool {
        self.serves == <Op as strum::VariantArray>::VARIANTS
    }

    /// A custom overlay gets a peer's concepts too, and may use them.
    pub(crate) fn ignores_concepts(&self) -> bool {
        self.concepts.is_none() && !self.is_custom()
    }

    pub(crate) fn stores_keys(&self) -> bool {
        self.serves.contains(&Op::Put)
    }

    /// Refuses a request that is past a limit, or a query that does not parse.
    pub(crate) fn admits(&self, request: &Request) -> Result<(), String> {
        let key = |key: &str| within("the length of a key in bytes", key.len(), limits::KEY_BYTES);
        let value = |value: &[u8]| {
            within("the length of a value in bytes", value.len(), limits::VALUE_BYTES)
        };
        match (request, &self.concepts) {
            (Request::Put(name, bytes), _) => key(name).and(value(bytes)),
            (Request::Get(name) | Request::QuorumGet(name) | Request::Delete(name), _) => key(name),
            (
                Request::Broadcast(bytes) | Request::Publish(bytes) | Request::Search(bytes, _),
                _,
            ) => value(bytes),
            (Request::Query(text), Some(concepts)) => {
                Expression::parse(text, &concepts.ontology).map(drop)
            }
            _ => Ok(()),
        }
    }

    /// Refuses the name of a concept that the ontology lacks.
    pub(crate) fn knows_concepts(&self, names: &[String]) -> Result<(), String> {
        self.concepts.as_ref().map_or(Ok(()), |concepts| concepts.resolve(names).map(drop))
    }

    /// Refuses a name that no message of this overlay has.
    pub(crate) fn knows_message(&self, kind: &str) -> Result<(), String> {
        let kinds = self.protocol.kinds();
        if kinds.is_empty() || kinds.contains(&kind) {
            return Ok(());
        }
        let kind = crate::error::excerpt(kind);
        Err(format!("{} has no message `{kind}`; it has {}", self.name, kinds.join(", ")))
    }
}

impl std::fmt::Debug for Overlay {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Overlay").field("name", &self.name).finish_non_exhaustive()
    }
}

impl From<Nice> for Overlay {
    fn from(settings: Nice) -> Self {
        let valid = settings.validate();
        let reads_quorum = settings.read == Read::Quorum;
        let overlay = Self::custom::<OverLinks<crate::overlays::nice::Node>>("nice", settings)
            .serving(
                &[Op::Get, Op::Put, Op::Delete, Op::Broadcast],
                crate::overlays::nice::COUNTERS,
                valid,
            )
            .promise(Promise::CompleteCasts, &[FaultKind::Duplication]);
        match reads_quorum {
            true => overlay.promise(Promise::FreshReads, &[FaultKind::Duplication]),
            false => overlay,
        }
    }
}

impl From<Hypercube> for Overlay {
    fn from(settings: Hypercube) -> Self {
        let valid = settings.validate();
        Self::custom::<OverLinks<hypercube::Peer>>("hypercube", settings)
            .serving(&[Op::Broadcast, Op::Search, Op::Publish], hypercube::COUNTERS, valid)
            .promise(Promise::TimeToLive, FaultKind::ALL)
            .promise(Promise::CompleteCasts, &[FaultKind::Duplication])
    }
}

impl From<Concepts> for Overlay {
    fn from(settings: Concepts) -> Self {
        let (valid, concepts) = (settings.validate(), Some(Arc::new(settings.clone())));
        let overlay = Self::custom::<OverLinks<concepts::Peer>>("concepts", settings)
            .promise(Promise::CompleteCasts, &[FaultKind::Duplication]);
        Self {
            concepts,
            ..overlay.serving(&[Op::Query, Op::Broadcast, Op::Publish], hypercube::COUNTERS, valid)
        }
    }
}

/// A `Vec<(PeerId, P::View)>`.
pub(crate) trait Views: Any {
    fn check(&self) -> Vec<Check>;
    fn len(&self) -> usize;
    fn peer(&self, index: usize) -> PeerId;
    /// One peer's entry in `state.json`.
    fn to_json(&self, index: usize) -> serde_json::Value;
    fn known_peers(&self, index: usize) -> usize;
    fn all(&self) -> &dyn Any;
}

impl dyn Views {
    /// The views, if they are of this type.
    pub fn typed<V: 'static>(&self) -> Option<&[(PeerId, V)]> {
        self.all().downcast_ref::<Vec<(PeerId, V)>>().map(Vec::as_slice)
    }
}

pub(crate) trait Erased: Send + Sync {
    fn start(&self, options: Options) -> std::io::Result<Network>;
    fn gather(&self, views: Vec<(PeerId, Box<dyn Any + Send>)>) -> Box<dyn Views>;
    fn kinds(&self) -> Vec<&'static str>;
    fn deadline(&self) -> Duration;
    fn has_rendezvous(&self) -> bool;
}

struct Typed<P: Protocol>(Arc<P::Settings>);

impl<P: Protocol> Erased for Typed<P> {
    fn start(&self, options: Options) -> std::io::Result<Network> {
        Network::start::<P>(Arc::clone(&self.0), options)
    }

    fn gather(&self, views: Vec<(PeerId, Box<dyn Any + Send>)>) -> Box<dyn Views> {
        let typed = |view: Box<dyn Any + Send>| *view.downcast().expect("a view of this protocol");
        let views = views.into_iter().map(|(peer, view)| (peer, typed(view))).collect();
        Box::new(TypedViews::<P> { settings: Arc::clone(&self.0), views })
    }

    fn kinds(&self) -> Vec<&'static str> {
        P::Message::kinds()
    }

    fn deadline(&self) -> Duration {
        P::deadline(&self.0)
    }

    fn has_rendezvous(&self) -> bool {
        P::has_rendezvous()
    }
}

struct TypedViews<P: Protocol> {
    settings: Arc<P::Settings>,
    views: Vec<(PeerId, P::View)>,
}

impl<P: Protocol> Views for TypedViews<P> {
    fn check(&self) -> Vec<Check> {
        if self.views.is_empty() { Vec::new() } else { P::check(&self.settings, &self.views) }
    }

    fn len(&self) -> usize {
        self.views.len()
    }

    fn peer(&self, index: usize) -> PeerId {
        self.views[index].0
    }

    fn to_json(&self, index: usize) -> serde_json::Value {
        let (peer, view) = &self.views[index];
        let mut fields = serde_json::Map::from_iter([("peer".to_owned(), peer.0.into())]);
        let panicked = |panic: Panic| format!("serialising the view panicked: {}", panic.message);
        let serialised = guarded(|| serde_json::to_value(view).map_err(|error| error.to_string()));
        match serialised.map_err(panicked).flatten() {
            Ok(serde_json::Value::Object(own)) => {
                fields.extend(own.into_iter().filter(|(name, _)| name != "peer"))
            }
            Ok(other) => fields.extend([("view".to_owned(), other)]),
            Err(error) => fields.extend([("error".to_owned(), error.into())]),
        }
        fields.into()
    }

    fn known_peers(&self, index: usize) -> usize {
        P::known_peers(&self.views[index].1)
    }

    fn all(&self) -> &dyn Any {
        &self.views
    }
}
