//! The trait through which an overlay plugs in.

use crate::{Address, Bytes, Context, PeerId, Request, RequestId, Time};
use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::time::Duration;

/// One peer of an overlay, as a state machine.
///
/// A handler is given an input and a [`Context`], which is the peer's only clock, source of
/// randomness and way out. Keep to it, and a seed fixes the run.
///
/// ```
/// use nicecube::{Address, Arrival, Cluster, Context, Message, Overlay, Protocol};
/// use nicecube::{Request, RequestError, RequestId};
/// use std::sync::Arc;
///
/// #[derive(Clone, serde::Serialize)]
/// struct Hello;
///
/// impl Message for Hello {
///     fn kind(&self) -> &'static str {
///         "hello"
///     }
/// }
///
/// /// Greets its contacts, and counts the greetings that it gets.
/// struct Greeter(u32);
///
/// impl Protocol for Greeter {
///     type Settings = ();
///     type Message = Hello;
///     type Timer = ();
///     type View = u32;
///
///     fn start(_: &Arc<()>, arrival: Arrival, cx: &mut Context<'_, Hello, ()>) -> Self {
///         arrival.contacts.iter().for_each(|contact| cx.send(*contact, Hello));
///         cx.joined();
///         Self(0)
///     }
///
///     fn receive(&mut self, _: Address, _: Hello, _: &mut Context<'_, Hello, ()>) {
///         self.0 += 1;
///     }
///
///     fn timer(&mut self, (): (), _: &mut Context<'_, Hello, ()>) {}
///
///     fn request(&mut self, id: RequestId, _: Request, cx: &mut Context<'_, Hello, ()>) {
///         cx.finish(id, Err(RequestError::Unsupported));
///     }
///
///     fn view(&self) -> u32 {
///         self.0
///     }
/// }
///
/// let overlay = Overlay::custom::<Greeter>("greeter", ());
/// let cluster = Cluster::builder().overlay(overlay).peers(3).build()?;
/// assert_eq!(cluster.views::<u32>()?[0].1, 2);
/// # Ok::<(), nicecube::Error>(())
/// ```
pub trait Protocol: Sized + 'static {
    /// What all peers are configured with.
    type Settings: Send + Sync + 'static;
    /// What peers send each other.
    type Message: Message;
    /// What a timer carries. Timers cannot be cancelled: ignore those that have gone stale.
    type Timer: Send + 'static;
    /// What a peer believes, for checks and `state.json`. It should serialise as a struct or map,
    /// with no field named `peer`: that one holds the peer's number.
    type View: Serialize + Send + 'static;

    /// Starts a peer, which calls [`Context::joined`] once it is part of the overlay.
    fn start(
        settings: &Arc<Self::Settings>,
        arrival: Arrival,
        cx: &mut Context<'_, Self::Message, Self::Timer>,
    ) -> Self;

    /// Handles a message. The network may lose, repeat and reorder them.
    fn receive(
        &mut self,
        from: Address,
        message: Self::Message,
        cx: &mut Context<'_, Self::Message, Self::Timer>,
    );

    /// Handles a timer that this peer set.
    fn timer(&mut self, timer: Self::Timer, cx: &mut Context<'_, Self::Message, Self::Timer>);

    /// Begins a request, to be ended by [`Context::finish`] or by the deadline.
    fn request(
        &mut self,
        id: RequestId,
        request: Request,
        cx: &mut Context<'_, Self::Message, Self::Timer>,
    );

    /// Begins a graceful leave, to be ended by [`Context::stop`].
    fn leave(&mut self, cx: &mut Context<'_, Self::Message, Self::Timer>) {
        cx.stop();
    }

    /// What this peer believes now.
    fn view(&self) -> Self::View;

    /// The copies that this peer stores, by which the run judges whether a write was lost.
    fn holdings(&self) -> Vec<Holding> {
        Vec::new()
    }

    /// Judges the views of all live peers, in order of their numbers. No peer sees the result.
    fn check(_settings: &Self::Settings, _views: &[(PeerId, Self::View)]) -> Vec<Check> {
        Vec::new()
    }

    /// How many different other peers the one with this view keeps an address of, for the report's state per peer.
    fn known_peers(_view: &Self::View) -> usize {
        0
    }

    /// How long a request may take before it fails.
    fn deadline(_settings: &Self::Settings) -> Duration {
        Duration::from_secs(60)
    }

    /// Whether to run a rendezvous point: an instance started at [`Address::RENDEZVOUS`].
    fn has_rendezvous() -> bool {
        false
    }

    /// Called shortly before an input is handled, to fetch what it will touch behind the peer's
    /// pointers. No part of the stable interface.
    #[doc(hidden)]
    fn prefetch(&self, _: crate::prefetch::Coming<'_, Self::Message>) {}
}

/// A message between peers.
pub trait Message: Clone + Send + Serialize + 'static {
    /// The name under which it is counted, and by which a fault can pick it.
    fn kind(&self) -> &'static str;

    /// Every name that [`kind`](Self::kind) returns. If given, faults are checked against it.
    fn kinds() -> Vec<&'static str> {
        Vec::new()
    }

    /// The broadcast, search or query whose payload this carries.
    fn payload_of(&self) -> Option<RequestId> {
        None
    }

    /// True for a request or its reply, and false for upkeep. The report counts the two apart, and
    /// an overloaded network sheds only requests.
    fn serves_request(&self) -> bool {
        false
    }

    /// Of a message that neither serves a request nor carries a payload: the bytes of it that are
    /// there only because of requests, such as an acknowledgement of one. They do not count as upkeep.
    fn bytes_for_requests(&self) -> usize {
        0
    }

    /// Its length in bytes, by default that of its postcard encoding.
    fn size(&self) -> usize {
        wire_size(self)
    }

    /// If it carries or acknowledges one fragment of a longer message, the number of fragments that
    /// the whole has. The check `traffic` then counts it as that fraction of a message.
    fn fragment_count(&self) -> u32 {
        1
    }
}

/// The length of a value's postcard encoding.
pub fn wire_size(value: &impl Serialize) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default())
        .expect("a message serialises, with the length of each sequence known")
}

/// What a starting peer is told.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Arrival {
    /// Peers to contact, in order. Any may be dead by now. Empty for the first peer, and as a
    /// rule where there is a rendezvous point.
    pub contacts: Vec<Address>,
    /// The concepts that its application supports.
    pub concepts: Vec<String>,
    /// Whether this peer has run before, and lost its memory. Its [disk](Context::disk) may be kept.
    pub restarted: bool,
    /// The run's seed, which all peers share: a salt for hashes, so that seeds differ in layout.
    pub seed: u64,
}

/// One stored copy of a key. A write that a peer has accepted but not yet applied is a copy too.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Holding {
    /// The key.
    pub key: Arc<str>,
    /// Its value, or `None` for a tombstone.
    pub value: Option<Bytes>,
    /// False while the peer is handing the copy over to another.
    pub settled: bool,
    /// When its writer made it, if the protocol says.
    pub written: Option<Time>,
    /// Whether it is on the peer's disk.
    pub is_on_disk: bool,
}

impl Holding {
    /// Describes a copy.
    pub fn new(key: Arc<str>, value: Option<Bytes>, settled: bool) -> Self {
        Self { key, value, settled, written: None, is_on_disk: false }
    }

    /// Says when the writer made it, which lets the run tell one tombstone from another.
    #[must_use]
    pub fn written(self, at: Time) -> Self {
        Self { written: Some(at), ..self }
    }

    /// Says whether it is on the peer's [disk](Context::disk). If so, a restart that keeps the disk
    /// does not excuse its loss.
    #[must_use]
    pub fn on_disk(self, is_on_disk: bool) -> Self {
        Self { is_on_disk, ..self }
    }
}

/// The verdict on one invariant. Two are equal if they found the same, however much each judged.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Check {
    /// The invariant's name.
    pub name: String,
    /// Whether nothing broke it. That is also so when nothing was judged.
    pub ok: bool,
    /// What was found.
    pub detail: String,
    /// How many requests, keys, casts or peers it judged. The run fills this in, and a report that
    /// was saved without it has `None`.
    #[serde(default)]
    pub judged: Option<u64>,
    /// How many there were.
    #[serde(default)]
    pub of: Option<u64>,
}

impl Check {
    /// A verdict: `Ok` with what was seen, or `Err` with what is wrong.
    pub fn new(name: &str, finding: Result<String, String>) -> Self {
        let (ok, detail) = (finding.is_ok(), finding.unwrap_or_else(|wrong| wrong));
        Self { name: name.to_owned(), ok, detail, judged: None, of: None }
    }
}

impl PartialEq for Check {
    fn eq(&self, other: &Self) -> bool {
        (&self.name, self.ok, &self.detail) == (&other.name, other.ok, &other.detail)
    }
}

impl Eq for Check {}
