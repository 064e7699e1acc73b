//! Aims faults at rare moments, which a fault at a random time would seldom meet.
//!
//! An ambush picks one thing that peers do, such as sending a kind of message or adding to a counter,
//! and prefers what it has seen least. Each time that a peer does it, the nemesis strikes that peer.
//! It knows nothing of the protocol, and sees only what a trace would show.

use super::nemesis::{Aim, Nemesis};
use super::repertoire::Hazard;
use super::stage::Stage;
use crate::cluster::{Selection, Sighting};
use crate::scenario::event::EventSpec;
use crate::scenario::{Adversary, Vigil};
use crate::{Dice, PeerId, Time};
use nicecube_actors::engine::{Cue, Tally, Traffic};
use rand::Rng;
use rand::seq::IndexedRandom;
use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

/// Heartbeats of waiting in vain, after which it picks another cue.
const PATIENCE: f64 = 12.0;

pub(in crate::chaos) struct Ambush {
    nemesis: Nemesis,
    stage: Stage,
    dice: Dice,
    /// It lies in wait only during these.
    storms: Vec<Range<Duration>>,
    /// Whether it strikes the receiver of a message, rather than its sender.
    prefers_receiver: bool,
    /// The longest from a cue to its strike.
    reaction: Duration,
    /// The time after each strike in which it does not wait.
    rest: Duration,
    strikes_left: u32,
    cue: Option<Cue>,
    rests_until: Duration,
    gives_up_at: Duration,
    /// What it has done, as the events of a scenario.
    pub struck: Vec<EventSpec>,
}

impl Ambush {
    /// Whether a hazard can be aimed at one peer again and again.
    pub(super) fn suits(hazard: Hazard) -> bool {
        !matches!(hazard, Hazard::Join | Hazard::Bridge)
    }

    pub(super) fn new(
        nemesis: Nemesis,
        stage: Stage,
        storms: Vec<Range<Duration>>,
        mut dice: Dice,
    ) -> Self {
        let most_strikes = if nemesis.hazard.is_final() { 4.0 } else { 60.0 };
        Self {
            prefers_receiver: dice.chance(0.3),
            reaction: stage.heartbeats(dice.scale(0.002, 0.5) * dice.one_of(&[0.0, 1.0])),
            rest: stage.heartbeats(dice.scale(0.02, 6.0)),
            strikes_left: dice.scale(most_strikes / 4.0, most_strikes) as u32,
            cue: None,
            rests_until: Duration::ZERO,
            gives_up_at: Duration::ZERO,
            struck: Vec::new(),
            nemesis,
            stage,
            storms,
            dice,
        }
    }

    /// The rarer a cue has been, the likelier it is. One that has never been given may never be, and
    /// counts as much as one that is fairly common.
    fn pick_cue(&mut self, seen: &Traffic) -> Cue {
        let overlay = &self.stage.overlay;
        let times = |declared: &[&'static str], seen: &Tally| {
            let mut times = BTreeMap::from_iter(declared.iter().map(|name| (*name, 0)));
            seen.iter().for_each(|(name, more)| *times.entry(name).or_default() += more);
            times.into_iter()
        };
        let sent = times(&overlay.protocol.kinds(), &seen.by_kind)
            .map(|(kind, times)| (Cue::Sent(kind), times));
        let counted = times(overlay.counters.as_deref().unwrap_or_default(), &seen.counts)
            .map(|(name, times)| (Cue::Counted(name), times));
        let all = Vec::from_iter(sent.chain(counted).chain([(Cue::Answered, 0)]));
        let weight = |&(_, times): &(Cue, u64)| {
            1.0 / f64::from(if times == 0 { 4 } else { times.ilog2() / 2 + 1 })
        };
        all.choose_weighted(&mut self.dice, weight).expect("every weight is above zero").0
    }

    fn aim(&self, Sighting { actor, receiver }: Sighting) -> Option<Aim> {
        let victim = receiver.filter(|_| self.prefers_receiver).unwrap_or(actor);
        let is_link =
            |other: &PeerId| *other != actor && ![actor, *other].contains(&PeerId::RENDEZVOUS);
        match (&self.nemesis.aim, receiver.filter(is_link)) {
            (Aim::Link(_) | Aim::AnyLink, Some(receiver)) => Some(Aim::Link([actor.0, receiver.0])),
            (Aim::Everyone, _) if self.nemesis.hazard == Hazard::PowerCut => Some(Aim::Everyone),
            _ if victim == PeerId::RENDEZVOUS => None,
            _ => Some(Aim::Fixed(Selection::Listed(vec![victim]))),
        }
    }
}

impl Adversary for Ambush {
    fn vigil(&mut self, now: Time, seen: &Traffic) -> Vigil {
        let (now, time) = (now - Time::ZERO, |span| Time::ZERO + super::milliseconds(span).0);
        let storm = self.storms.iter().find(|storm| time(storm.end) > Time::ZERO + now);
        let Some(storm) = storm.filter(|_| self.strikes_left > 0).cloned() else {
            return Vigil { cue: None, until: Time::NEVER };
        };
        let begins = time(storm.start.max(self.rests_until));
        if begins > Time::ZERO + now {
            return Vigil { cue: None, until: begins };
        }
        if time(self.gives_up_at) <= Time::ZERO + now {
            self.cue = Some(self.pick_cue(seen));
            self.gives_up_at = now + self.stage.heartbeats(PATIENCE);
        }
        Vigil { cue: self.cue, until: time(storm.end.min(self.gives_up_at)) }
    }

    fn strike(&mut self, now: Time, sighting: Sighting) -> Vec<EventSpec> {
        let at = (now - Time::ZERO) + self.reaction.mul_f64(self.dice.random());
        let aim = self.aim(sighting);
        let strike = |aim| self.nemesis.strike(at, &aim, &mut self.stage, &mut self.dice);
        let events = aim.map(strike).unwrap_or_default();
        self.strikes_left -= 1;
        self.rests_until = at + self.rest;
        self.gives_up_at = self.rests_until + self.stage.heartbeats(PATIENCE);
        self.struck.extend(events.iter().cloned());
        events
    }
}
