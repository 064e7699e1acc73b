//! Events, built in Rust.

use super::{EventSpec, Verb};
use crate::{Error, Newcomer, Operation, PeerId, Peers, Span};
use std::time::Duration;

/// Something that happens in a [`Scenario`](crate::Scenario), as an `[[event]]` table describes it.
/// A method that does not fit its kind, such as `one_way` on a crash, is refused when it runs.
///
/// ```
/// use nicecube::{Event, Group, Scenario};
/// use std::time::Duration;
///
/// let minutes = Duration::from_mins;
/// let scenario = Scenario::default()
///     .peers(30)
///     .event(minutes(3), Event::put(4, "colour", "green"))
///     .event(minutes(4), Event::loss(0.5, minutes(1)).at([4]).messages(["heartbeat"]))
///     .event(minutes(6), Event::leave(Group::Leaders));
/// assert!(scenario.run()?.ok());
/// # Ok::<(), nicecube::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Event(pub(in crate::scenario) EventSpec);

fn of_peers(verb: Verb, peers: impl Into<Peers>, lasts: Option<Duration>) -> Event {
    Event(EventSpec {
        verb,
        peers: Some(peers.into().0),
        lasts: lasts.map(Span),
        ..EventSpec::default()
    })
}

fn of_peer(verb: Verb, peer: impl Into<PeerId>) -> EventSpec {
    EventSpec { verb, peer: Some(peer.into().0), ..EventSpec::default() }
}

impl Event {
    /// A new peer starts.
    pub fn join(peer: impl Into<PeerId>, newcomer: Newcomer) -> Self {
        let (via, concepts) =
            (newcomer.via.map(|via| via.0), Some(newcomer.concepts).filter(|all| !all.is_empty()));
        Self(EventSpec { via, concepts, ..of_peer(Verb::Join, peer) })
    }

    /// Peers hand over their duties and go.
    pub fn leave(peers: impl Into<Peers>) -> Self {
        of_peers(Verb::Leave, peers, None)
    }

    /// Peers end without warning.
    pub fn crash(peers: impl Into<Peers>) -> Self {
        of_peers(Verb::Crash, peers, None)
    }

    /// Peers crash, and start again after `down` with the same numbers and no memory.
    pub fn restart(peers: impl Into<Peers>, down: Duration) -> Self {
        of_peers(Verb::Restart, peers, Some(down))
    }

    /// Peers freeze, and then carry on.
    pub fn pause(peers: impl Into<Peers>, span: Duration) -> Self {
        of_peers(Verb::Pause, peers, Some(span))
    }

    /// Peers are cut off from the rest.
    pub fn partition(side: impl Into<Peers>, span: Duration) -> Self {
        of_peers(Verb::Partition, side, Some(span))
    }

    /// Each message is lost with a probability from 0 to 1.
    pub fn loss(rate: f64, span: Duration) -> Self {
        Self(EventSpec {
            verb: Verb::Loss,
            rate: Some(rate),
            lasts: Some(Span(span)),
            ..EventSpec::default()
        })
    }

    /// Each message takes this much longer.
    pub fn delay(by: Duration, span: Duration) -> Self {
        Self(EventSpec {
            verb: Verb::Delay,
            by: Some(Span(by)),
            lasts: Some(Span(span)),
            ..EventSpec::default()
        })
    }

    /// Each message takes up to this much longer, which reorders them.
    pub fn jitter(most: Duration, span: Duration) -> Self {
        Self(EventSpec { verb: Verb::Jitter, ..Self::delay(most, span).0 })
    }

    /// Each message is delivered twice with a probability from 0 to 1, the copy up to `by` later.
    pub fn duplicate(rate: f64, by: Duration, span: Duration) -> Self {
        Self(EventSpec { verb: Verb::Duplicate, rate: Some(rate), ..Self::delay(by, span).0 })
    }

    /// Messages wait, and go on in order when it ends.
    pub fn hold(span: Duration) -> Self {
        Self(EventSpec { verb: Verb::Hold, lasts: Some(Span(span)), ..EventSpec::default() })
    }

    /// A peer stores a value.
    pub fn put(peer: impl Into<PeerId>, key: &str, value: &str) -> Self {
        Self(EventSpec {
            key: Some(key.into()),
            value: Some(value.into()),
            ..of_peer(Verb::Put, peer)
        })
    }

    /// A peer reads a key.
    pub fn get(peer: impl Into<PeerId>, key: &str) -> Self {
        Self(EventSpec { key: Some(key.into()), ..of_peer(Verb::Get, peer) })
    }

    /// A peer removes a key.
    pub fn delete(peer: impl Into<PeerId>, key: &str) -> Self {
        Self(EventSpec { key: Some(key.into()), ..of_peer(Verb::Delete, peer) })
    }

    /// A peer sends a payload to all others.
    pub fn broadcast(peer: impl Into<PeerId>, payload: &str) -> Self {
        Self(EventSpec { value: Some(payload.into()), ..of_peer(Verb::Broadcast, peer) })
    }

    /// A peer searches for published items, up to `ttl` hops away.
    pub fn search(peer: impl Into<PeerId>, text: &str, ttl: u8) -> Self {
        Self(EventSpec { value: Some(text.into()), ttl: Some(ttl), ..of_peer(Verb::Search, peer) })
    }

    /// A peer asks those that match an expression.
    pub fn query(peer: impl Into<PeerId>, expression: &str) -> Self {
        Self(EventSpec { expr: Some(expression.into()), ..of_peer(Verb::Query, peer) })
    }

    /// A peer makes a request of the protocol's own. It is an error if TOML cannot hold it.
    pub fn call<O: Operation>(peer: impl Into<PeerId>, operation: &O) -> Result<Self, Error> {
        let is_unit = serde_json::to_value(operation).is_ok_and(|value| value.is_null());
        let with = (!is_unit).then(|| toml::Value::try_from(operation)).transpose();
        let with = with.map_err(|error| {
            Error::Input(format!("a scenario cannot hold this `{}`: {error}", O::NAME))
        })?;
        Ok(Self(EventSpec { op: Some(O::NAME.to_owned()), with, ..of_peer(Verb::Request, peer) }))
    }

    /// Narrows a partition to the links between its peers and these.
    pub fn apart_from(self, peers: impl Into<Peers>) -> Self {
        Self(EventSpec { from: Some(peers.into().0), ..self.0 })
    }

    /// Lets the peers of a partition hear the rest without being heard.
    pub fn one_way(self) -> Self {
        Self(EventSpec { one_way: Some(true), ..self.0 })
    }

    /// Lets the peers of a restart keep their disks.
    pub fn keep(self) -> Self {
        Self(EventSpec { keep: Some(true), ..self.0 })
    }

    /// Makes a loss come in outages of this mean length.
    pub fn in_bursts(self, mean: Duration) -> Self {
        Self(EventSpec { burst: Some(Span(mean)), ..self.0 })
    }

    /// Narrows a fault of the links to messages from or to these peers.
    pub fn at(self, peers: impl Into<Peers>) -> Self {
        Self(EventSpec { peers: Some(peers.into().0), ..self.0 })
    }

    /// Narrows it to the link of two peers, both ways.
    pub fn between(self, a: impl Into<PeerId>, b: impl Into<PeerId>) -> Self {
        Self(EventSpec { between: Some([a.into().0, b.into().0]), ..self.0 })
    }

    /// Narrows it to the nth message that it covers, counted from 1 for each sender and receiver.
    pub fn nth(self, nth: u32) -> Self {
        Self(EventSpec { nth: Some(nth.into()), ..self.0 })
    }

    /// Narrows it to these kinds of message.
    pub fn messages(self, kinds: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(EventSpec { messages: Some(kinds.into_iter().map(Into::into).collect()), ..self.0 })
    }
}
