//! A protocol with its settings, and all else that an overlay tells the driver, the judge, the hunt
//! and the page. Built-in overlays have no other way to do so.

mod admission;
mod bounds;
mod definition;
mod dice;
mod erased;
mod invariant;
mod op;
mod picture;
mod promise;
mod vocabulary;

pub use bounds::Bounds;
pub(crate) use bounds::Demand;
pub(crate) use definition::{BadKey, Entry, GivenTables, Settings, TablesRead};
pub use definition::{Catalogue, Definition, Tables};
pub use dice::Dice;
pub(crate) use erased::Views;
pub(crate) use invariant::{Condition, Invariant};
pub(crate) use op::CustomOp;
pub use op::Op;
pub use picture::{Picture, Shade};
pub use promise::Promise;
pub(crate) use promise::{Cover, FaultKinds, Mildness, Promises};
pub use vocabulary::{Matcher, Vocabulary};

use crate::limits::{self, within};
use crate::{FaultKind, Operation, PeerId, Protocol};
use erased::{Erased, Typed};
use std::any::{TypeId, type_name};
use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

/// What a network runs. Built-in overlays convert from their settings, such as
/// [`Nice`](crate::Nice); make your own with [`custom`](Self::custom), and describe it with the
/// other methods, all of which are optional.
#[derive(Clone)]
pub struct Overlay {
    pub(crate) name: String,
    pub(crate) protocol: Arc<dyn Erased>,
    /// The first setting that cannot run: its key in a scenario, and why.
    pub(crate) problem: Option<(String, String)>,
    pub(crate) served: Option<Vec<Op>>,
    pub(crate) operations: Vec<CustomOp>,
    pub(crate) counters: Option<Vec<&'static str>>,
    pub(crate) figures: Option<Vec<&'static str>>,
    times_casts: bool,
    pub(crate) heartbeat: Option<Duration>,
    pub(crate) promises: Promises,
    pub(crate) traffic_limit: Option<TrafficLimit>,
    pub(crate) bounds: Bounds,
    pub(crate) groups: Vec<GroupRule>,
    pub(crate) invariants: Vec<Invariant>,
    needs_new_addresses: bool,
    pub(crate) painter: Option<Painter>,
    pub(crate) out_of_reach: Option<Arc<OutOfReach>>,
    pub(crate) vocabulary: Option<Arc<dyn Vocabulary>>,
}

#[derive(Clone, Copy)]
pub(crate) struct TrafficLimit {
    pub per_heartbeat: f64,
    pub per_request: f64,
}

type Select = dyn Fn(&dyn Views, Option<PeerId>) -> Vec<PeerId> + Send + Sync;
type OutOfReach = dyn Fn(&dyn Views, &[Arc<str>]) -> Vec<Arc<str>> + Send + Sync;
type Paint = dyn Fn(&dyn Views) -> Picture + Send + Sync;

#[derive(Clone)]
pub(crate) struct GroupRule {
    pub name: &'static str,
    pub takes_peer: bool,
    /// It has one peer at most.
    pub is_role: bool,
    pub select: Arc<Select>,
}

#[derive(Clone)]
pub(crate) struct Painter {
    pub title: String,
    pub note: String,
    pub paint: Arc<Paint>,
}

impl Overlay {
    /// An overlay of your own. `name` is for reports.
    pub fn custom<P: Protocol>(name: &str, settings: P::Settings) -> Self {
        Self {
            name: name.to_owned(),
            protocol: Arc::new(Typed::<P>(Arc::new(settings))),
            problem: None,
            served: None,
            operations: Vec::new(),
            counters: None,
            figures: None,
            times_casts: true,
            heartbeat: None,
            promises: Promises::default(),
            traffic_limit: None,
            bounds: Bounds::default(),
            groups: Vec::new(),
            invariants: Vec::new(),
            needs_new_addresses: false,
            painter: None,
            out_of_reach: None,
            vocabulary: None,
        }
    }

    /// Says that it serves these kinds of request. An overlay that has declared none is given any,
    /// but the hunt cannot draw a workload for it.
    #[must_use]
    pub fn serves(mut self, ops: &[Op]) -> Self {
        let served = self.served.get_or_insert_default();
        for op in ops {
            served.extend((!served.contains(op)).then_some(op));
        }
        let is_unknown = |op: &&Op| matches!(op, Op::Custom(_)) && self.custom_op(**op).is_none();
        match ops.iter().find(is_unknown) {
            Some(op) => self.refuse("overlay", format!("declare `{op}` with `Overlay::operation`")),
            None => self,
        }
    }

    /// Says that it serves a kind of request of its own, and how a workload draws one.
    #[must_use]
    pub fn operation<O: Operation>(
        mut self,
        draw: impl Fn(&mut Dice) -> O + Send + Sync + 'static,
    ) -> Self {
        let taken = Op::BUILT_IN.iter().map(|op| op.name()).chain(["join", "leave", "crash"]);
        if taken.chain(self.operations.iter().map(|known| known.name)).any(|name| name == O::NAME) {
            return self
                .refuse("overlay", format!("the name of the operation `{}` is taken", O::NAME));
        }
        self.operations.push(CustomOp::new(draw));
        self.serves(&[Op::Custom(O::NAME)])
    }

    /// Promises something under these kinds of fault, in place of any earlier such promise.
    #[must_use]
    pub fn promise(mut self, promise: Promise, under: &[FaultKind]) -> Self {
        self.promises.make(promise, under);
        self
    }

    /// Promises something also while all the faults since the last repair are of these kinds, where it
    /// does not hold under both sets together. Call it after [`promise`](Self::promise), which replaces it.
    #[must_use]
    pub fn promise_also(mut self, promise: Promise, under: &[FaultKind]) -> Self {
        self.promises.also(promise, under);
        self
    }

    /// Promises something also while the only fault since the last repair is of one of these kinds, such
    /// as the crash of one peer. Call it after [`promise`](Self::promise), which replaces it.
    #[must_use]
    pub fn promise_through_one(mut self, promise: Promise, of: &[FaultKind]) -> Self {
        self.promises.extend(promise, of);
        self
    }

    /// Promises, under every fault, that a scenario's messages stay below so many for each peer in
    /// each heartbeat, plus so many for each request of the last two deadlines. A cast counts as a
    /// request for each peer, and eight stored keys allow one more message in each heartbeat.
    #[must_use]
    pub fn traffic_limit(self, per_heartbeat: u32, per_request: u32) -> Self {
        let limit =
            TrafficLimit { per_heartbeat: per_heartbeat.into(), per_request: per_request.into() };
        Self { traffic_limit: Some(limit), ..self }.promise(Promise::BoundedTraffic, FaultKind::ALL)
    }

    /// What the hunt may draw.
    #[must_use]
    pub fn bounds(self, bounds: Bounds) -> Self {
        match bounds.validate() {
            Ok(()) => Self { bounds, ..self },
            Err(cause) => self.refuse("overlay", cause),
        }
    }

    /// The period that its timeouts follow, by which the hunt measures out faults and the time to
    /// settle (default a twelfth of [`Protocol::deadline`]). Slower links get a warning.
    #[must_use]
    pub fn heartbeat(self, heartbeat: Duration) -> Self {
        Self { heartbeat: Some(heartbeat), ..self }
    }

    /// Every name that it [counts](crate::Context::count). A report then has each even at zero, and
    /// an expectation of another is refused.
    #[must_use]
    pub fn counters(self, names: &[&'static str]) -> Self {
        Self { counters: Some(names.to_vec()), ..self }
    }

    /// Every name that it [records](crate::Context::record), to the same effect.
    #[must_use]
    pub fn figures(self, names: &[&'static str]) -> Self {
        Self { figures: Some(names.to_vec()), ..self }
    }

    /// Says that a sender cannot see its cast end. The request's time then means nothing, and it does
    /// not fail if its sender goes after beginning it.
    #[must_use]
    pub fn untimed_casts(self) -> Self {
        Self { times_casts: false, ..self }
    }

    /// Says that its peers tell the lives of another apart by their addresses, so that it refuses
    /// `network.stable_addresses`.
    #[must_use]
    pub fn needs_new_addresses(self) -> Self {
        Self { needs_new_addresses: true, ..self }
    }

    /// Whether the time that such a request takes means anything.
    pub(crate) fn times(&self, op: Op) -> bool {
        self.times_casts || !op.is_cast()
    }

    /// What its concepts and queries mean.
    #[must_use]
    pub fn vocabulary(self, vocabulary: impl Vocabulary) -> Self {
        Self { vocabulary: Some(Arc::new(vocabulary)), ..self }
    }

    /// For a store that needs a majority: says which keys can never be served again, because too
    /// many of their holders have crashed. `select` is given the [view](Protocol::View) of every
    /// running peer, leavers included, and some keys, and returns those that are out of reach.
    ///
    /// The run counts them as `keys_out_of_reach`, and makes no final read of them. It asks only once
    /// some peer has crashed, or while no write has been acknowledged.
    #[must_use]
    pub fn out_of_reach<V: 'static>(
        self,
        select: impl Fn(&[(PeerId, V)], &[Arc<str>]) -> Vec<Arc<str>> + Send + Sync + 'static,
    ) -> Self {
        let select = move |views: &dyn Views, keys: &[Arc<str>]| {
            select(views.typed().unwrap_or_default(), keys)
        };
        Self { out_of_reach: Some(Arc::new(select)), ..self }.viewed_as::<V>()
    }

    /// Names some peers, such as `"leaders"`, for events and the hunt to aim faults at. `select`
    /// is given the [view](Protocol::View) of every live peer, in order.
    #[must_use]
    pub fn group<V: 'static>(
        self,
        name: &'static str,
        select: impl Fn(&[(PeerId, V)]) -> Vec<PeerId> + Send + Sync + 'static,
    ) -> Self {
        self.add_group(name, false, move |views, _| select(views))
    }

    /// Names a group of one peer at most, such as `"leader"`. The hunt can crash it and still spare
    /// the [survivors](Bounds::survivors), which it cannot know of a group of any size.
    #[must_use]
    pub fn role<V: 'static>(
        self,
        name: &'static str,
        select: impl Fn(&[(PeerId, V)]) -> Option<PeerId> + Send + Sync + 'static,
    ) -> Self {
        let mut overlay = self.group(name, move |views| Vec::from_iter(select(views)));
        overlay
            .groups
            .iter_mut()
            .for_each(|rule| rule.is_role |= rule.name == name && !rule.takes_peer);
        overlay
    }

    /// Names a group that depends on a peer, and is written like `"cluster:7"`.
    #[must_use]
    pub fn group_of<V: 'static>(
        self,
        name: &'static str,
        select: impl Fn(&[(PeerId, V)], PeerId) -> Vec<PeerId> + Send + Sync + 'static,
    ) -> Self {
        self.add_group(name, true, move |views, peer| {
            peer.map(|peer| select(views, peer)).unwrap_or_default()
        })
    }

    /// Draws its shape from the views of the live peers, for the page to show over time.
    #[must_use]
    pub fn picture<V: 'static>(
        self,
        title: &str,
        note: &str,
        paint: impl Fn(&[(PeerId, V)]) -> Picture + Send + Sync + 'static,
    ) -> Self {
        let paint = Arc::new(move |views: &dyn Views| paint(views.typed().unwrap_or_default()));
        let painter = Some(Painter { title: title.to_owned(), note: note.to_owned(), paint });
        Self { painter, ..self.viewed_as::<V>() }
    }

    /// Refuses to run unless a setting is in a range. `key` is its path in a scenario, such as
    /// `nice.k`, by which the error finds its line.
    #[must_use]
    pub fn within<T: PartialOrd + Debug>(
        self,
        key: &str,
        value: T,
        range: RangeInclusive<T>,
    ) -> Self {
        match within(key.rsplit('.').next().unwrap_or(key), value, range) {
            Ok(()) => self,
            Err(cause) => self.refuse(key, cause),
        }
    }

    /// Refuses to run, because of the setting with this path in a scenario.
    #[must_use]
    pub fn refuse(mut self, key: &str, cause: impl Into<String>) -> Self {
        self.problem.get_or_insert_with(|| (key.to_owned(), cause.into()));
        self
    }

    /// The hunt's unit of time.
    pub(crate) fn period(&self) -> Duration {
        let period = self.heartbeat.unwrap_or_else(|| self.protocol.deadline() / 12);
        period.clamp(Duration::from_millis(1), *limits::SPAN.end() / 1000)
    }

    fn add_group<V: 'static>(
        mut self,
        name: &'static str,
        takes_peer: bool,
        select: impl Fn(&[(PeerId, V)], Option<PeerId>) -> Vec<PeerId> + Send + Sync + 'static,
    ) -> Self {
        let select = Arc::new(move |views: &dyn Views, peer| {
            select(views.typed().unwrap_or_default(), peer)
        });
        self.groups.push(GroupRule { name, takes_peer, is_role: false, select });
        self.viewed_as::<V>()
    }

    fn viewed_as<V: 'static>(self) -> Self {
        match self.has_view::<V>() {
            Ok(()) => self,
            Err(cause) => self.refuse("overlay", cause),
        }
    }

    pub(crate) fn has_view<V: 'static>(&self) -> Result<(), String> {
        let wrong = || format!("the view of {} is not a `{}`", self.name, type_name::<V>());
        (self.protocol.view_type() == TypeId::of::<V>()).then_some(()).ok_or_else(wrong)
    }
}

impl Debug for Overlay {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Overlay").field("name", &self.name).finish_non_exhaustive()
    }
}
