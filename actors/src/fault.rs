//! What can go wrong on the links.

use crate::random::Random;
use crate::{PeerId, Time};
use rand::Rng;
use std::collections::BTreeSet;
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
    effect: Effect,
    peers: Option<BTreeSet<PeerId>>,
    link: Option<[PeerId; 2]>,
    kinds: Option<Vec<String>>,
}

/// The kinds of thing that can befall a network, by which an overlay qualifies its promises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum FaultKind {
    /// A peer joins that is not among the first.
    Join,
    /// A peer leaves gracefully.
    Leave,
    /// A peer crashes.
    Crash,
    /// A peer that had gone comes back with no memory.
    Restart,
    /// A peer is frozen for a while.
    Pause,
    /// Some peers are cut off from the rest.
    Partition,
    /// Messages are lost.
    Loss,
    /// Messages arrive twice.
    Duplication,
    /// Messages are late.
    Delay,
    /// Messages are late by different amounts, and so out of order.
    Jitter,
}

impl FaultKind {
    /// Every kind, which in a later release may be more.
    pub const ALL: &[Self] = &[
        Self::Join,
        Self::Leave,
        Self::Crash,
        Self::Restart,
        Self::Pause,
        Self::Partition,
        Self::Loss,
        Self::Duplication,
        Self::Delay,
        Self::Jitter,
    ];
}

impl std::fmt::Display for FaultKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Clone, Debug)]
enum Effect {
    Loss(f64),
    Duplication(f64),
    Delay(Duration),
    Jitter(Duration),
    Partition { side: BTreeSet<PeerId>, one_way: bool },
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
        Self::new(Effect::Duplication(rate))
    }

    /// Makes each message take this much longer.
    pub fn delay(by: Duration) -> Self {
        Self::new(Effect::Delay(by))
    }

    /// Makes each message take up to this much longer, which reorders them.
    pub fn jitter(most: Duration) -> Self {
        Self::new(Effect::Jitter(most))
    }

    /// Cuts these peers off from the rest, both ways.
    pub fn partition(side: impl IntoIterator<Item = impl Into<PeerId>>) -> Self {
        Self::new(Effect::Partition { side: set(side), one_way: false })
    }

    /// Lets these peers hear the rest without being heard.
    pub fn one_way_partition(side: impl IntoIterator<Item = impl Into<PeerId>>) -> Self {
        Self::new(Effect::Partition { side: set(side), one_way: true })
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

    fn new(effect: Effect) -> Self {
        Self { effect, peers: None, link: None, kinds: None }
    }

    fn covers(&self, from: PeerId, to: PeerId, kind: &str) -> bool {
        self.peers.as_ref().is_none_or(|peers| peers.contains(&from) || peers.contains(&to))
            && self.link.is_none_or(|link| link == [from, to] || link == [to, from])
            && self
                .kinds
                .as_ref()
                .is_none_or(|kinds| kinds.iter().any(|named| named.eq_ignore_ascii_case(kind)))
    }
}

/// The kind of a fault.
pub fn fault_kind(fault: &Fault) -> FaultKind {
    match fault.effect {
        Effect::Loss(_) => FaultKind::Loss,
        Effect::Duplication(_) => FaultKind::Duplication,
        Effect::Delay(_) => FaultKind::Delay,
        Effect::Jitter(_) => FaultKind::Jitter,
        Effect::Partition { .. } => FaultKind::Partition,
    }
}

/// The most that a fault adds to a message's time.
pub fn longest_delay(fault: &Fault) -> Duration {
    match fault.effect {
        Effect::Delay(most) | Effect::Jitter(most) => most,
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
        Effect::Loss(rate) | Effect::Duplication(rate) if !(0.0..=1.0).contains(&rate) => {
            Some(format!("a rate is from 0 to 1, not {rate}"))
        }
        _ => None,
    }
}

/// What the faults do to one message.
pub(crate) enum Fate {
    Lost,
    Partitioned,
    /// It arrives this much late, and perhaps a second time.
    Arrives {
        late: Duration,
        again: Option<Duration>,
    },
}

/// The faults in force, each with the instant at which it ends.
#[derive(Default)]
pub(crate) struct Faults(Vec<(Fault, Time)>);

impl Faults {
    pub fn add(&mut self, fault: Fault, until: Time) {
        self.0.push((fault, until));
    }

    pub fn forget_ended(&mut self, now: Time) {
        self.0.retain(|(_, until)| *until > now);
    }

    #[inline]
    pub fn fate(
        &self,
        now: Time,
        (from, to): (PeerId, PeerId),
        kind: &str,
        random: &mut Random,
    ) -> Fate {
        if self.0.is_empty() {
            return Fate::Arrives { late: Duration::ZERO, again: None };
        }
        let (mut delay, mut jitter, mut twice) = (Duration::ZERO, Duration::ZERO, false);
        for (fault, until) in &self.0 {
            if now >= *until || !fault.covers(from, to, kind) {
                continue;
            }
            match &fault.effect {
                Effect::Loss(rate) if random.random_bool(*rate) => return Fate::Lost,
                Effect::Loss(_) => {}
                Effect::Duplication(rate) => twice |= random.random_bool(*rate),
                Effect::Delay(by) => delay = delay.saturating_add(*by),
                Effect::Jitter(most) => jitter = jitter.saturating_add(*most),
                Effect::Partition { side, one_way } => {
                    let leaving = side.contains(&from);
                    if leaving != side.contains(&to) && (leaving || !one_way) {
                        return Fate::Partitioned;
                    }
                }
            }
        }
        let mut draw = || match jitter.as_nanos() as u64 {
            0 => delay,
            most => delay.saturating_add(Duration::from_nanos(random.random_range(0..=most))),
        };
        Fate::Arrives { late: draw(), again: twice.then(draw) }
    }
}
