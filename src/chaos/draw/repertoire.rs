//! All that the hunt can draw, and what an overlay's bounds must allow for each.

use crate::contract::FaultKinds;
use crate::{Bounds, Dice, FaultKind};
use rand::seq::IndexedRandom;

/// A fault that comes and goes, as events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Hazard {
    Crash,
    Leave,
    Join,
    Restart,
    Reboot,
    /// Every peer reboots at once.
    PowerCut,
    Pause,
    Partition,
    OneWayPartition,
    /// Two groups are cut off from each other, and a few peers reach both.
    Bridge,
    /// The link between two peers goes down and up again.
    FlappingLink,
    Loss,
    /// Every message of one kind is lost.
    LossOfKind,
    Delay,
    Jitter,
    Hold,
    /// Messages arrive twice at once.
    Duplication,
    /// Messages arrive again, perhaps much later.
    LateCopies,
}

/// Something that is so for a whole run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Condition {
    Loss,
    /// Any loss that is on throughout comes in outages.
    Bursts,
    Duplication,
    /// Copies of messages keep turning up, heartbeats after the first. That does no harm while
    /// nothing changes, so it is a backdrop for the other faults.
    Echoes,
    Jitter,
    Skew,
    ThinLinks,
    Churn,
    /// Any churn has lifetimes of a few heartbeats.
    ShortLives,
    LargeStore,
    NoRendezvous,
}

/// The method of [`Bounds`] that asks for a row, if one must.
#[derive(Clone, Copy)]
enum OptIn {
    Unasked,
    Harsh,
    Realistic,
}

#[derive(Clone, Copy)]
enum Entry {
    /// With its weight among the hazards that are allowed.
    Event(Hazard, f64),
    /// With the share of seeds that have it.
    Standing(Condition, f64),
}

struct Row {
    entry: Entry,
    needs: &'static [FaultKind],
    opt_in: OptIn,
}

const TABLE: &[Row] = {
    use Entry::{Event, Standing};
    use FaultKind::*;
    use OptIn::{Harsh, Realistic, Unasked};
    const fn row(entry: Entry, needs: &'static [FaultKind], opt_in: OptIn) -> Row {
        Row { entry, needs, opt_in }
    }
    &[
        row(Event(Hazard::Crash, 3.0), &[Crash], Unasked),
        row(Event(Hazard::Leave, 2.0), &[Leave], Unasked),
        row(Event(Hazard::Join, 1.5), &[Join], Unasked),
        row(Event(Hazard::Restart, 2.0), &[Restart], Unasked),
        row(Event(Hazard::Reboot, 3.0), &[Reboot], Unasked),
        row(Event(Hazard::PowerCut, 1.0), &[Reboot], Unasked),
        row(Event(Hazard::Pause, 2.0), &[Pause], Unasked),
        row(Event(Hazard::Partition, 4.0), &[Partition], Unasked),
        row(Event(Hazard::OneWayPartition, 1.5), &[Partition], Unasked),
        row(Event(Hazard::Bridge, 1.5), &[Bridge], Unasked),
        row(Event(Hazard::Loss, 2.0), &[Loss], Unasked),
        row(Event(Hazard::FlappingLink, 1.5), &[Loss], Unasked),
        row(Event(Hazard::LossOfKind, 1.0), &[Loss], Harsh),
        row(Event(Hazard::Delay, 3.0), &[Delay], Unasked),
        row(Event(Hazard::Hold, 1.5), &[Delay], Realistic),
        row(Event(Hazard::Jitter, 2.0), &[Jitter, Delay], Unasked),
        row(Event(Hazard::Duplication, 0.5), &[Duplication], Unasked),
        row(Event(Hazard::LateCopies, 2.0), &[Duplication, Delay], Unasked),
        row(Standing(Condition::Loss, 0.35), &[Loss], Unasked),
        row(Standing(Condition::Bursts, 0.4), &[], Realistic),
        row(Standing(Condition::Duplication, 0.3), &[Duplication], Unasked),
        row(Standing(Condition::Echoes, 0.25), &[Duplication, Delay], Unasked),
        row(Standing(Condition::Jitter, 0.5), &[Jitter], Unasked),
        row(Standing(Condition::Skew, 0.25), &[Skew], Unasked),
        row(Standing(Condition::ThinLinks, 0.2), &[Bandwidth], Unasked),
        row(Standing(Condition::Churn, 0.3), &[Join], Unasked),
        row(Standing(Condition::ShortLives, 0.3), &[], Harsh),
        row(Standing(Condition::LargeStore, 0.02), &[], Harsh),
        row(Standing(Condition::NoRendezvous, 0.1), &[Crash], Harsh),
    ]
};

impl Hazard {
    /// The one that is a single fault of this kind, if events can be.
    pub fn of_kind(kind: FaultKind) -> Option<Self> {
        TABLE.iter().find_map(|row| match row.entry {
            Entry::Event(hazard, _) if row.needs == [kind] => Some(hazard),
            _ => None,
        })
    }

    /// Whether its victims stop running, and so count against [`Bounds::survivors`].
    pub fn takes_peers(self) -> bool {
        matches!(self, Self::Crash | Self::Leave | Self::Restart | Self::Reboot | Self::PowerCut)
    }

    pub fn starts_peers(self) -> bool {
        matches!(self, Self::Join | Self::Restart | Self::Reboot | Self::PowerCut)
    }

    /// Whether it changes the network for good, and so can come only a few times.
    pub fn is_final(self) -> bool {
        matches!(self, Self::Crash | Self::Leave | Self::Join)
    }
}

/// What one seed has to work with.
pub(super) struct Repertoire {
    /// All that are allowed, with their weights.
    hazards: Vec<(Hazard, f64)>,
    /// Those that this seed has turned on.
    conditions: Vec<Condition>,
}

impl Repertoire {
    pub fn draw(bounds: &Bounds, allowed: &FaultKinds, dice: &mut Dice) -> Self {
        let mut repertoire = Self { hazards: Vec::new(), conditions: Vec::new() };
        for Row { entry, needs, opt_in } in TABLE {
            let is_asked = match opt_in {
                OptIn::Unasked => true,
                OptIn::Harsh => bounds.is_harsh,
                OptIn::Realistic => bounds.is_realistic,
            };
            let is_allowed = is_asked && needs.iter().all(|kind| allowed.contains(kind));
            match *entry {
                Entry::Event(hazard, weight) if is_allowed => {
                    repertoire.hazards.push((hazard, weight));
                }
                Entry::Standing(condition, share) if dice.chance(share) && is_allowed => {
                    repertoire.conditions.push(condition);
                }
                _ => {}
            }
        }
        repertoire
    }

    pub fn has(&self, condition: Condition) -> bool {
        self.conditions.contains(&condition)
    }

    pub fn allows(&self, hazard: Hazard) -> bool {
        self.hazards.iter().any(|(allowed, _)| *allowed == hazard)
    }

    pub fn keep_hazards(&mut self, is_kept: impl Fn(Hazard) -> bool) {
        self.hazards.retain(|(hazard, _)| is_kept(*hazard));
    }

    /// One of the hazards that `fit`, by their weights.
    pub fn hazard(&self, fits: impl Fn(Hazard) -> bool, dice: &mut Dice) -> Option<Hazard> {
        let weight = |&(hazard, weight): &(Hazard, f64)| if fits(hazard) { weight } else { 0.0 };
        self.hazards.choose_weighted(dice, weight).ok().map(|(hazard, _)| *hazard)
    }
}
