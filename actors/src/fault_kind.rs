//! The kinds of fault.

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
    /// A peer goes down, and comes back with no memory.
    Restart,
    /// A peer is frozen for a while.
    Pause,
    /// Some peers are cut off from the rest.
    Partition,
    /// Messages are lost.
    Loss,
    /// Messages arrive twice.
    Duplication,
    /// Messages are late, or held.
    Delay,
    /// Messages are late by different amounts, and so out of order.
    Jitter,
    /// Two groups are cut off from each other, and some peer reaches both. A promise under
    /// partitions covers this too.
    Bridge,
    /// A peer goes down, and comes back with its disk. A promise under restarts covers this too.
    Reboot,
    /// The peers' clocks differ.
    Skew,
    /// Access links have limits, so messages queue and may be dropped.
    Bandwidth,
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
        Self::Bridge,
        Self::Reboot,
        Self::Skew,
        Self::Bandwidth,
    ];
}

impl std::fmt::Display for FaultKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}
