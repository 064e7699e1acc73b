//! What can go wrong on the links.

use crate::sites::PeerPairs;
use crate::{FaultKind, PeerId, Time};
use std::any::Any;
use std::collections::BTreeSet;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

/// A fault of the network. It acts on every link and message unless it is narrowed.
///
/// ```
/// use nicecube::{Cluster, Fault};
/// use std::time::Duration;
///
/// let mut cluster = Cluster::builder().peers(10).build()?;
/// // For a minute, peer 3 loses half of the puts that it sends or is sent, and every link is slow.
/// cluster.inject(Fault::loss(0.5).at([3]).messages(["put"]), Duration::from_secs(60))?;
/// cluster.inject(Fault::delay(Duration::from_millis(80)), Duration::from_secs(60))?;
/// cluster.put(3, "key", "value")?;
/// # Ok::<(), nicecube::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Fault {
    pub(crate) effect: Effect,
    peers: Option<BTreeSet<PeerId>>,
    link: Option<[PeerId; 2]>,
    kinds: Option<Vec<String>>,
    predicate: Option<Predicate>,
    pub(crate) nth: Option<u64>,
    pub(crate) burst: Option<Duration>,
}

/// A fault that has begun, by which to end it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FaultId(pub(crate) u64);

#[derive(Clone)]
struct Predicate(Arc<dyn Fn(&Envelope) -> bool + Send + Sync + RefUnwindSafe>);

impl std::fmt::Debug for Predicate {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Predicate")
    }
}

/// A message that is being sent, as [`Fault::when`] sees it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Envelope<'a> {
    /// Its sender.
    pub from: PeerId,
    /// Its receiver.
    pub to: PeerId,
    /// Its [`kind`](crate::Message::kind).
    pub kind: &'static str,
    /// Its size, with the headers.
    pub bytes: u64,
    /// The run's time.
    pub sent: Time,
    pub(crate) message: &'a dyn Any,
    pub(crate) to_json: fn(&dyn Any) -> serde_json::Value,
}

impl Envelope<'_> {
    /// The message, if it is of this type.
    pub fn message<M: 'static>(&self) -> Option<&M> {
        self.message.downcast_ref()
    }

    /// What it says, as a trace shows it.
    pub fn content(&self) -> serde_json::Value {
        (self.to_json)(self.message)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Effect {
    Hold,
    Loss(f64),
    /// A copy arrives up to `lag` after its message.
    Duplication {
        rate: f64,
        lag: Duration,
    },
    Delay(Duration),
    Jitter(Duration),
    PathLoss(PeerPairs),
    PathJitter(PathJitter),
    /// From the `other` side, or else from all the rest.
    Partition {
        side: BTreeSet<PeerId>,
        other: Option<BTreeSet<PeerId>>,
        one_way: bool,
    },
}

/// The jitter on the paths of a graph.
#[derive(Clone, Debug)]
pub struct PathJitter {
    /// The most milliseconds that each path adds.
    pub of_paths: PeerPairs,
    /// No path adds more.
    pub most: Duration,
}

/// The faults of paths that each lose a share of messages, and delay them by up to some milliseconds.
pub fn path_faults(loss: Option<PeerPairs>, jitter: Option<PathJitter>) -> Vec<Fault> {
    loss.map(Effect::PathLoss)
        .into_iter()
        .chain(jitter.map(Effect::PathJitter))
        .map(Fault::new)
        .collect()
}

impl Effect {
    fn acts_between(&self, from: PeerId, to: PeerId) -> bool {
        let Self::Partition { side, other, one_way } = self else { return true };
        let is_across =
            |peer| other.as_ref().map_or(!side.contains(&peer), |other| other.contains(&peer));
        let cuts = |from, to| side.contains(&from) && is_across(to);
        cuts(from, to) || !one_way && cuts(to, from)
    }
}

fn set(peers: impl IntoIterator<Item = impl Into<PeerId>>) -> BTreeSet<PeerId> {
    peers.into_iter().map(Into::into).collect()
}

impl Fault {
    /// Loses each message with a probability from 0 to 1.
    pub fn loss(rate: f64) -> Self {
        Self::new(Effect::Loss(rate))
    }

    /// Delivers each message twice with a probability from 0 to 1.
    pub fn duplication(rate: f64) -> Self {
        Self::late_copies(rate, Duration::ZERO)
    }

    /// The same, with each copy arriving up to `by` after its message.
    pub fn late_copies(rate: f64, by: Duration) -> Self {
        Self::new(Effect::Duplication { rate, lag: by })
    }

    /// Makes each message take this much longer.
    pub fn delay(by: Duration) -> Self {
        Self::new(Effect::Delay(by))
    }

    /// Makes each message take up to this much longer, which reorders them.
    pub fn jitter(most: Duration) -> Self {
        Self::new(Effect::Jitter(most))
    }

    /// Keeps each message back until the fault ends. They then go on, in order.
    pub fn hold() -> Self {
        Self::new(Effect::Hold)
    }

    /// Cuts these peers off from the rest, both ways.
    pub fn partition(side: impl IntoIterator<Item = impl Into<PeerId>>) -> Self {
        Self::new(Effect::Partition { side: set(side), other: None, one_way: false })
    }

    /// Lets these peers hear the rest without being heard.
    pub fn one_way_partition(side: impl IntoIterator<Item = impl Into<PeerId>>) -> Self {
        Self::new(Effect::Partition { side: set(side), other: None, one_way: true })
    }

    /// Narrows a partition to the links between its peers and these. All others still reach both.
    /// It does nothing to another kind of fault.
    pub fn apart_from(mut self, peers: impl IntoIterator<Item = impl Into<PeerId>>) -> Self {
        if let Effect::Partition { other, .. } = &mut self.effect {
            *other = Some(set(peers));
        }
        self
    }

    /// Makes a loss come in outages of this mean length, which each link has apart from the others
    /// and in both directions at once. It does nothing to another kind of fault.
    pub fn in_bursts(self, mean: Duration) -> Self {
        Self { burst: Some(mean).filter(|mean| !mean.is_zero()), ..self }
    }

    /// Narrows the fault to messages from or to these peers.
    pub fn at(self, peers: impl IntoIterator<Item = impl Into<PeerId>>) -> Self {
        Self { peers: Some(set(peers)), ..self }
    }

    /// Narrows the fault to the link of two peers, both ways.
    pub fn between(self, a: impl Into<PeerId>, b: impl Into<PeerId>) -> Self {
        Self { link: Some([a.into(), b.into()]), ..self }
    }

    /// Narrows the fault to these kinds of message.
    pub fn messages(self, kinds: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { kinds: Some(kinds.into_iter().map(Into::into).collect()), ..self }
    }

    /// Narrows the fault to the messages that a function picks. It is called on the senders'
    /// threads, so a run repeats only if the answer depends on the message alone.
    pub fn when(
        self,
        picks: impl Fn(&Envelope) -> bool + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        Self { predicate: Some(Predicate(Arc::new(picks))), ..self }
    }

    /// Narrows the fault to the nth message that it would otherwise cover, counted from 1 for each
    /// sender and receiver.
    pub fn nth(self, nth: u64) -> Self {
        Self { nth: Some(nth), ..self }
    }

    fn new(effect: Effect) -> Self {
        Self {
            effect,
            peers: None,
            link: None,
            kinds: None,
            predicate: None,
            nth: None,
            burst: None,
        }
    }

    /// All but `nth`.
    pub(crate) fn covers(&self, envelope: &Envelope) -> bool {
        self.fits(envelope.from, envelope.to, envelope.kind)
            && self.predicate.as_ref().is_none_or(|picks| picks.0(envelope))
    }

    fn fits(&self, from: PeerId, to: PeerId, kind: &str) -> bool {
        self.peers.as_ref().is_none_or(|peers| peers.contains(&from) || peers.contains(&to))
            && self.link.is_none_or(|link| link == [from, to] || link == [to, from])
            && self
                .kinds
                .as_ref()
                .is_none_or(|kinds| kinds.iter().any(|named| named.eq_ignore_ascii_case(kind)))
            && self.effect.acts_between(from, to)
    }
}

/// Whether a fault covers such a message, its function and `nth` aside.
pub fn fault_may_cover(fault: &Fault, from: PeerId, to: PeerId, kind: &str) -> bool {
    fault.fits(from, to, kind)
}

/// ``a loss of 30% of `put` at peers 3 4``.
pub fn fault_words(fault: &Fault) -> String {
    let named = |peers: &BTreeSet<PeerId>| match peers.len() {
        1..=6 => format!(
            "peer{} {}",
            if peers.len() == 1 { "" } else { "s" },
            Vec::from_iter(peers.iter().map(PeerId::to_string)).join(" ")
        ),
        count => format!("{count} peers"),
    };
    let percent = |rate: f64| (rate * 1e6).round() / 1e4;
    let effect = match &fault.effect {
        Effect::Hold => "a hold".to_owned(),
        Effect::Loss(rate) => format!("a loss of {}%", percent(*rate)),
        Effect::Duplication { rate, lag } if lag.is_zero() => {
            format!("a duplication of {}%", percent(*rate))
        }
        Effect::Duplication { rate, lag } => {
            format!("a duplication of {}% with copies up to {lag:?} late", percent(*rate))
        }
        Effect::Delay(by) => format!("a delay of {by:?}"),
        Effect::Jitter(most) => format!("a jitter of up to {most:?}"),
        Effect::PathLoss(_) => "the loss on the graph's links".to_owned(),
        Effect::PathJitter(_) => "the jitter on the graph's links".to_owned(),
        Effect::Partition { side, other, one_way } => {
            let other =
                other.as_ref().map(|other| format!(" from {}", named(other))).unwrap_or_default();
            format!(
                "a {}partition of {}{other}",
                if *one_way { "one-way " } else { "" },
                named(side)
            )
        }
    };

    let narrowing = [
        fault
            .burst
            .filter(|_| matches!(fault.effect, Effect::Loss(_) | Effect::PathLoss(_)))
            .map(|mean| format!("in bursts of {mean:?}")),
        fault.kinds.as_ref().map(|kinds| format!("of `{}`", kinds.join("`, `"))),
        fault.peers.as_ref().map(|peers| format!("at {}", named(peers))),
        fault.link.map(|[a, b]| format!("between peers {a} and {b}")),
        fault.predicate.as_ref().map(|_| "where a function says".to_owned()),
        fault.nth.map(|nth| format!("for message {nth} on each link")),
    ];
    narrowing.into_iter().flatten().fold(effect, |said, more| format!("{said} {more}"))
}

/// Whether a fault leaves every message as it is.
pub fn fault_is_empty(fault: &Fault) -> bool {
    match &fault.effect {
        Effect::Loss(rate) | Effect::Duplication { rate, .. } => *rate == 0.0,
        Effect::Delay(by) | Effect::Jitter(by) => by.is_zero(),
        _ => false,
    }
}

/// The kinds that a fault is of, among these live peers.
pub fn fault_kinds(fault: &Fault, mut live: impl Iterator<Item = PeerId>) -> &'static [FaultKind] {
    match &fault.effect {
        Effect::Partition { side, other: Some(other), .. }
            if live.any(|peer| !side.contains(&peer) && !other.contains(&peer)) =>
        {
            &[FaultKind::Bridge]
        }
        Effect::Loss(_) | Effect::PathLoss(_) => &[FaultKind::Loss],
        Effect::Duplication { lag, .. } if lag.is_zero() => &[FaultKind::Duplication],
        Effect::Duplication { .. } => &[FaultKind::Duplication, FaultKind::Delay],
        Effect::Delay(_) | Effect::Hold => &[FaultKind::Delay],
        Effect::Jitter(_) | Effect::PathJitter(_) => &[FaultKind::Jitter],
        Effect::Partition { .. } => &[FaultKind::Partition],
    }
}

/// The most that a fault which lasts this long adds to a message's time.
pub fn longest_delay(fault: &Fault, lasts: Duration) -> Duration {
    match &fault.effect {
        Effect::Hold => lasts,
        Effect::Delay(most) | Effect::Jitter(most) | Effect::Duplication { lag: most, .. } => *most,
        Effect::PathJitter(jitter) => jitter.most,
        _ => Duration::ZERO,
    }
}

/// The kinds of message that a fault names.
pub fn fault_messages(fault: &Fault) -> &[String] {
    fault.kinds.as_deref().unwrap_or_default()
}

/// Why a fault makes no sense, if it does not.
pub fn fault_problem(fault: &Fault) -> Option<String> {
    match fault.effect {
        Effect::Loss(rate) | Effect::Duplication { rate, .. } if !(0.0..=1.0).contains(&rate) => {
            Some(format!("a rate is from 0 to 1, not {rate}"))
        }
        _ => (fault.nth == Some(0)).then(|| "messages are counted from 1, not 0".to_owned()),
    }
}
