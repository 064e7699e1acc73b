//! What a user can set.

use crate::overlays::common::timing;
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// Settings of the NICE lookup service.
///
/// ```
/// use nicecube::{Cluster, Mode, Nice};
///
/// let cluster = Cluster::builder().overlay(Nice::default().k(2).mode(Mode::Paper)).build()?;
/// # Ok::<(), nicecube::Error>(())
/// ```
#[derive(Clone, Debug, Serialize, Deserialize)]
#[must_use]
pub struct Nice {
    pub(crate) k: usize,
    pub(crate) replicas: u8,
    #[serde(with = "timing")]
    pub(crate) heartbeat: Duration,
    pub(crate) mode: Mode,
    pub(crate) read: Read,
    pub(crate) cache: bool,
    #[serde(default)]
    pub(crate) linearizable: bool,
    #[serde(default)]
    pub(crate) split: SplitRule,
    // Each of these is an `Enhancement`. Without a value, it follows `mode`.
    pub(super) halves: Option<bool>,
    pub(super) balance: Option<bool>,
    pub(super) even_ids: Option<bool>,
    pub(super) contacts: Option<bool>,
    pub(super) leads: Option<bool>,
    pub(super) loans: Option<bool>,
    pub(super) hedging: Option<bool>,
    pub(super) spares: Option<bool>,
    pub(super) rest: Option<bool>,
    #[cfg(test)]
    pub(crate) bug: Option<super::planted::Bug>,
}

/// Which policies the lookup service follows. Both share one hierarchy and one store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Mode {
    /// Ranges follow peer counts, local IDs are even, and lookups go through nearby contacts.
    #[default]
    Tuned,
    /// As in the report: halved ranges, random local IDs, and lookups through the leaders.
    Paper,
}

/// One thing that NICE can do beyond the report's design. [`Mode::Tuned`] has them all, and
/// [`Mode::Paper`] only [`Halves`](Self::Halves). [`Nice::enhancement`] turns one on or off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::VariantArray)]
#[non_exhaustive]
pub enum Enhancement {
    /// In a split, each half takes the range that is next to the nearer of its neighbours. The
    /// report suggests this in its section 3.2.
    Halves,
    /// Ranges follow the numbers of peers under them.
    Balance,
    /// The local IDs of a cluster are kept evenly spaced.
    EvenIds,
    /// Lookups go across by nearby contacts, and not up and down through the leaders.
    Contacts,
    /// A get skips a contact, by the peers that it has named. This needs contacts.
    Leads,
    /// A peer uses its leader's contacts, and finds none of its own. This needs contacts.
    Loans,
    /// A get is asked again as soon as its answer is late.
    Hedging,
    /// The peer that would inherit from a silent holder fetches its copies before it is evicted.
    Spares,
    /// A peer that holds no copies sends most of its heartbeats to its leader alone.
    Rest,
}

/// How a split evens out two halves of unequal size (the report's section 5).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SplitRule {
    /// The smaller half gets the peers nearest to its own centre, and the radii are judged after that.
    #[default]
    Corrected,
    /// It gets those nearest to the centre of the larger half, and the radii are judged before.
    Original,
}

/// How many copies a get asks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Read {
    /// The closest copy, which may lag behind the newest write.
    #[default]
    Nearest,
    /// The newest of a majority.
    Quorum,
}

impl Default for Nice {
    fn default() -> Self {
        Self {
            k: 3,
            replicas: 3,
            heartbeat: timing::DEFAULT_HEARTBEAT,
            mode: Mode::default(),
            read: Read::default(),
            cache: true,
            linearizable: false,
            split: SplitRule::default(),
            halves: None,
            balance: None,
            even_ids: None,
            contacts: None,
            leads: None,
            loans: None,
            hedging: None,
            spares: None,
            rest: None,
            #[cfg(test)]
            bug: None,
        }
    }
}

impl Nice {
    pub(crate) const REPLICAS: std::ops::RangeInclusive<u8> = 1..=16;

    /// Clusters have `k` to `3k - 1` members (default 3). A larger `k` gives fewer hops and
    /// more heartbeats.
    pub fn k(self, k: usize) -> Self {
        Self { k, ..self }
    }

    /// Copies of each key (default 3).
    pub fn replicas(self, replicas: u8) -> Self {
        Self { replicas, ..self }
    }

    /// The period that all timeouts follow (default 5 s). Keep it above twice the longest round
    /// trip. A shorter one repairs sooner and costs more.
    pub fn heartbeat(self, heartbeat: Duration) -> Self {
        Self { heartbeat, ..self }
    }

    /// The policies to follow (default [`Mode::Tuned`]).
    pub fn mode(self, mode: Mode) -> Self {
        Self { mode, ..self }
    }

    /// How a get reads (default [`Read::Nearest`]).
    pub fn read(self, read: Read) -> Self {
        Self { read, ..self }
    }

    /// Whether tuned mode remembers the clusters that answered its gets (default true).
    pub fn cache(self, cache: bool) -> Self {
        Self { cache, ..self }
    }

    /// Whether every key is one register under every fault (default false). A request that cannot
    /// reach a majority of its key's copies then fails as
    /// [`NoMajority`](crate::RequestError::NoMajority), and [`read`](Self::read) has no effect.
    ///
    /// ```
    /// use nicecube::{Cluster, Nice};
    ///
    /// let strict = Nice::default().linearizable(true).replicas(5);
    /// let mut cluster = Cluster::builder().overlay(strict).peers(20).build()?;
    /// cluster.put(3, "leader", "peer 3")?;
    /// assert_eq!(cluster.get(17, "leader")?.as_deref(), Some(&b"peer 3"[..]));
    /// # Ok::<(), nicecube::Error>(())
    /// ```
    pub fn linearizable(self, linearizable: bool) -> Self {
        Self { linearizable, ..self }
    }

    /// Turns an enhancement on or off, whatever the [`mode`](Self::mode).
    ///
    /// ```
    /// use nicecube::{Cluster, Enhancement, Mode, Nice};
    ///
    /// let nice = Nice::default().mode(Mode::Paper).enhancement(Enhancement::Contacts, true);
    /// let cluster = Cluster::builder().overlay(nice).build()?;
    /// # Ok::<(), nicecube::Error>(())
    /// ```
    pub fn enhancement(mut self, enhancement: Enhancement, is_on: bool) -> Self {
        let switch = match enhancement {
            Enhancement::Halves => &mut self.halves,
            Enhancement::Balance => &mut self.balance,
            Enhancement::EvenIds => &mut self.even_ids,
            Enhancement::Contacts => &mut self.contacts,
            Enhancement::Leads => &mut self.leads,
            Enhancement::Loans => &mut self.loans,
            Enhancement::Hedging => &mut self.hedging,
            Enhancement::Spares => &mut self.spares,
            Enhancement::Rest => &mut self.rest,
        };
        *switch = Some(is_on);
        self
    }

    /// How a layer-0 cluster is divided (default [`SplitRule::Corrected`]).
    pub fn split(self, split: SplitRule) -> Self {
        Self { split, ..self }
    }

    #[inline]
    pub(super) fn has(&self, enhancement: Enhancement) -> bool {
        let switch = match enhancement {
            Enhancement::Halves => self.halves.or(Some(true)),
            Enhancement::Balance => self.balance,
            Enhancement::EvenIds => self.even_ids,
            Enhancement::Contacts => self.contacts,
            Enhancement::Leads => self.leads,
            Enhancement::Loans => self.loans,
            Enhancement::Hedging => self.hedging,
            Enhancement::Spares => self.spares,
            Enhancement::Rest => self.rest,
        };
        switch.unwrap_or(self.mode == Mode::Tuned)
    }

    /// The size at which a cluster must split.
    pub(super) fn too_large(&self) -> usize {
        3 * self.k
    }

    /// Whether a peer keeps what its requests have taught it of where keys are.
    pub(super) fn remembers(&self) -> bool {
        self.cache && self.mode == Mode::Tuned
    }

    pub(super) fn caches(&self) -> bool {
        self.remembers() && self.read == Read::Nearest
    }

    pub(super) fn majority(&self) -> usize {
        usize::from(self.replicas) / 2 + 1
    }
}
