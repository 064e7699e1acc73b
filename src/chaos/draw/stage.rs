//! The network that one seed's faults are drawn for, and the limits that they must keep to.

use crate::chaos::landing::last_landing;
use crate::chaos::survivors::Survivors;
use crate::cluster::Selection;
use crate::scenario::event::EventSpec;
use crate::scenario::spec::Spec;
use crate::{Dice, Overlay, PeerId};
use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use std::time::Duration;

/// Joiners are numbered from this far above the other peers, to be told apart at a glance.
const JOINERS_APART: u32 = 1000;
/// More victims than this are written as a share, and not as a list.
const MOST_LISTED: usize = 12;

pub(super) struct Stage {
    pub overlay: Overlay,
    pub peers: u32,
    /// When settling begins, and every fault ends.
    pub calm: Duration,
    pub has_stable_addresses: bool,
    /// The events so far that make messages late.
    delays: Vec<EventSpec>,
    /// When all those messages must have landed, if there is a limit.
    landing_limit: Option<Duration>,
    /// Whether the first peers are replaced as the run goes, so that a list of them grows stale.
    has_churn: bool,
    survivors: Survivors,
    /// The first peers that may be taken down. Faults that keep to these can come any number of
    /// times and still spare the survivors.
    expendable: Vec<PeerId>,
    last_peer: u32,
}

impl Stage {
    /// `spec` has only the events that the user gave, which count against the survivors.
    pub fn new(spec: &Spec, overlay: &Overlay, survivors: f64, dice: &mut Dice) -> Self {
        let (peers, calm) = (spec.peers as u32, spec.warmup.0 + spec.duration.0);
        let survivors = Survivors::after(&spec.events, peers, survivors, overlay);
        let mut expendable = Vec::from_iter((0..peers).map(PeerId));
        expendable.shuffle(dice);
        expendable.truncate(survivors.most_taken());
        let named = spec.events.iter().flat_map(EventSpec::named_peers);
        Self {
            overlay: overlay.clone(),
            peers,
            calm,
            has_stable_addresses: spec.network.stable_addresses,
            delays: spec.events.iter().filter(|event| event.by.is_some()).cloned().collect(),
            landing_limit: None,
            has_churn: spec.churn.is_some(),
            survivors,
            expendable,
            last_peer: named.fold(peers + JOINERS_APART, u32::max),
        }
    }

    pub fn heartbeats(&self, count: f64) -> Duration {
        self.overlay.period().mul_f64(count)
    }

    pub fn new_peer(&mut self) -> u32 {
        self.last_peer += 1;
        self.last_peer
    }

    /// Whether an event keeps to the limits. If so, it counts from now on.
    pub fn admit(&mut self, event: &EventSpec) -> bool {
        if event.at.0 >= self.calm {
            return false;
        }
        if event.by.is_none() {
            return self.survivors.admit(event);
        }
        self.delays.push(event.clone());
        let is_in_time =
            self.landing_limit.is_none_or(|limit| last_landing(&self.delays, self.calm) <= limit);
        if !is_in_time {
            self.delays.pop();
        }
        is_in_time
    }

    /// From now on, no fault makes the last late message land after settling has begun, or later than
    /// it already does.
    pub fn stop_lengthening(&mut self) {
        self.landing_limit = Some(self.calm.max(last_landing(&self.delays, self.calm)));
    }

    pub fn any_peer(&self, dice: &mut Dice) -> u32 {
        dice.random_range(0..self.peers.max(1))
    }

    /// Two different peers.
    pub fn any_link(&self, dice: &mut Dice) -> [u32; 2] {
        let (one, others) = (self.any_peer(dice), self.peers.max(2) - 1);
        [one, (one + dice.random_range(1..=others)) % (others + 1)]
    }

    /// So many of the first peers, which must be expendable if they are to be `taken` down.
    pub fn listed(&self, count: usize, taken: bool, dice: &mut Dice) -> Option<Selection> {
        let mut victims = if taken {
            Vec::from_iter(self.expendable.choose_multiple(dice, count).copied())
        } else {
            let numbers =
                rand::seq::index::sample(dice, self.peers as usize, count.min(self.peers as usize));
            Vec::from_iter(numbers.into_iter().map(|number| PeerId(number as u32)))
        };
        victims.sort_unstable();
        (!victims.is_empty()).then_some(Selection::Listed(victims))
    }

    /// About this share of the peers, and at least one.
    pub fn share(&self, share: f64, taken: bool, dice: &mut Dice) -> Option<Selection> {
        let count = ((f64::from(self.peers) * share).round() as usize).max(1);
        let must_be_expendable = taken && self.expendable.len() < self.peers as usize;
        if (self.has_churn || count > MOST_LISTED) && !must_be_expendable {
            Some(Selection::Share(share))
        } else {
            self.listed(count, taken, dice)
        }
    }

    /// Two groups that leave out one to three peers, which then reach both. It takes three peers.
    pub fn bridged_groups(&self, dice: &mut Dice) -> Option<[Selection; 2]> {
        let most_between = self.peers.checked_sub(2).filter(|most| *most > 0)?.min(3);
        let mut side = Vec::from_iter((0..self.peers).map(PeerId));
        side.shuffle(dice);
        side.truncate(side.len() - dice.random_range(1..=most_between) as usize);
        let other = side.split_off(dice.random_range(1..side.len() as u32) as usize);
        Some([side, other].map(Selection::Listed))
    }
}
