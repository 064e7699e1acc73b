//! A nemesis is one hazard with a temper: whom it picks on, how hard, for how long and how often.
//!
//! Each of those is drawn once on a log scale, and the nemesis keeps close to it. So one seed is all
//! quick flaps of one link and another all long partitions, and neither is an average of everything.

use super::milliseconds;
use super::repertoire::Hazard;
use super::stage::Stage;
use crate::cluster::Selection;
use crate::scenario::event::{EventSpec, Verb};
use crate::{Dice, PeerId, Span};
use rand::Rng;
use rand::seq::IndexedRandom;
use std::ops::Range;
use std::time::Duration;

/// In heartbeats: a fraction of a round trip.
pub(super) const SHORTEST: f64 = 0.02;
/// In heartbeats.
const LONGEST_DELAY: f64 = 100.0;
/// The events of one nemesis in one seed.
const MOST_EVENTS: usize = 80;

/// Whom a nemesis picks on.
#[derive(Clone, Debug)]
pub(super) enum Aim {
    /// One peer, drawn anew each time.
    Anyone,
    /// This share of the peers, drawn anew each time.
    Share(f64),
    /// Always these.
    Fixed(Selection),
    /// The link of two peers.
    Link([u32; 2]),
    /// One link, drawn anew each time.
    AnyLink,
    Everyone,
}

#[derive(Clone, Debug)]
pub(super) struct Nemesis {
    pub hazard: Hazard,
    pub aim: Aim,
    /// How long a typical fault lasts, in heartbeats.
    length: f64,
    /// The mean time from the start of one to the start of the next, in heartbeats.
    gap: f64,
    /// How late it makes messages, in heartbeats.
    lateness: f64,
    /// The share of messages that it loses or copies.
    rate: f64,
    /// The only kind of message that it acts on.
    kind: Option<&'static str>,
}

impl Nemesis {
    pub fn draw(hazard: Hazard, stage: &Stage, dice: &mut Dice) -> Self {
        // Most protocols' timeouts are a few heartbeats, and most of their bugs are close to those.
        let lateness = match dice.random_range(0..10) {
            0..2 => dice.scale(SHORTEST, 0.5),
            2..8 => dice.scale(0.5, 10.0),
            _ => dice.scale(10.0, LONGEST_DELAY),
        };
        let length = match (hazard, dice.random_range(0..10)) {
            // A peer that is back at once meets what it has forgotten.
            (Hazard::Restart | Hazard::Reboot | Hazard::PowerCut, 0..5) | (_, 0) => {
                dice.scale(SHORTEST, 0.5)
            }
            (Hazard::Loss | Hazard::Jitter | Hazard::Duplication | Hazard::LateCopies, 0..7)
            | (_, 9) => dice.scale(8.0, 100.0),
            _ => dice.scale(0.5, 12.0),
        };
        let gap = (length * dice.scale(0.5, 4.0)).max(dice.scale(0.2, 8.0));
        let kinds = stage.overlay.protocol.kinds();
        let picks_kind = match hazard {
            Hazard::LossOfKind => true,
            Hazard::Delay | Hazard::Jitter | Hazard::Hold | Hazard::LateCopies => dice.chance(0.3),
            _ => false,
        };
        let kind = (picks_kind && !kinds.is_empty()).then(|| dice.one_of(&kinds));
        let rate = match hazard {
            Hazard::FlappingLink | Hazard::LossOfKind => 1.0,
            _ => dice.one_of(&[0.1, 0.3, 0.6, 1.0]),
        };
        Self { hazard, aim: draw_aim(hazard, stage, dice), length, gap, lateness, rate, kind }
    }

    /// One whose faults last, or make messages late by, about `length` heartbeats, and begin about
    /// every `gap`. They act on every message that they meet.
    pub fn paced(hazard: Hazard, aim: Aim, length: f64, gap: f64) -> Self {
        Self { hazard, aim, length, gap, lateness: length, rate: 1.0, kind: None }
    }

    /// Its faults in some storms, at random moments.
    pub fn haunt(
        &self,
        storms: &[Range<Duration>],
        stage: &mut Stage,
        dice: &mut Dice,
    ) -> Vec<EventSpec> {
        let mut times = Vec::new();
        if self.hazard.is_final() {
            for _ in 0..dice.random_range(1..=3) {
                let storm = dice.one_of(storms);
                times.push(storm.start + (storm.end - storm.start).mul_f64(dice.random()));
            }
        } else {
            for storm in storms {
                let first = stage.heartbeats(self.gap).min(storm.end - storm.start);
                let mut at = storm.start + first.mul_f64(dice.random());
                while at < storm.end && times.len() < MOST_EVENTS {
                    times.push(at);
                    at += stage.heartbeats(self.gap * dice.random_range(0.1..1.9));
                }
            }
        }
        times.into_iter().flat_map(|at| self.strike(at, &self.aim, stage, dice)).collect()
    }

    /// One fault that is on for most of a span, and makes messages late by whole heartbeats if at all.
    pub fn besiege(
        &self,
        span: Range<Duration>,
        stage: &mut Stage,
        dice: &mut Dice,
    ) -> Vec<EventSpec> {
        let siege = Self { lateness: dice.scale(1.0, LONGEST_DELAY), ..self.clone() };
        let lasts = (span.end - span.start).mul_f64(dice.random_range(0.3..1.0));
        let at = span.start + (span.end - span.start - lasts).mul_f64(dice.random());
        Vec::from_iter(siege.fault(at, lasts, &self.aim, stage, dice))
    }

    /// Late copies on every link, from the start of the run until it settles.
    pub fn echoes(stage: &mut Stage, dice: &mut Dice) -> Option<EventSpec> {
        let (lateness, rate) = (dice.scale(3.0, 50.0), dice.one_of(&[0.3, 1.0]));
        let echoes =
            Self { lateness, rate, kind: None, ..Self::draw(Hazard::LateCopies, stage, dice) };
        echoes.fault(Duration::ZERO, stage.calm, &Aim::Everyone, stage, dice)
    }

    /// One fault, unless the stage does not admit it. A burst of joins is an event for each.
    pub fn strike(
        &self,
        at: Duration,
        aim: &Aim,
        stage: &mut Stage,
        dice: &mut Dice,
    ) -> Vec<EventSpec> {
        if self.hazard == Hazard::Join {
            let joiners = dice.scale(1.0, 20.0) as usize;
            let (at, verb) = (milliseconds(at), Verb::Join);
            let join =
                |_| EventSpec { at, verb, peer: Some(stage.new_peer()), ..EventSpec::default() };
            let joins = Vec::from_iter((0..joiners).map(join));
            return joins.into_iter().filter(|join| stage.admit(join)).collect();
        }
        let lasts = stage.heartbeats(self.length * dice.scale(0.4, 2.5));
        Vec::from_iter(self.fault(at, lasts, aim, stage, dice))
    }

    fn fault(
        &self,
        at: Duration,
        lasts: Duration,
        aim: &Aim,
        stage: &mut Stage,
        dice: &mut Dice,
    ) -> Option<EventSpec> {
        let lasts = lasts.min(stage.calm.saturating_sub(at)).max(Duration::from_millis(1));
        let by = Some(milliseconds(stage.heartbeats(self.lateness * dice.scale(0.5, 2.0))));
        let (rate, is_taken) = (Some(self.rate), self.hazard.takes_peers());
        let mut event = EventSpec {
            at: milliseconds(at),
            lasts: Some(milliseconds(lasts)).filter(|_| !self.hazard.is_final()),
            messages: self.kind.map(|kind| vec![kind.to_owned()]),
            ..EventSpec::default()
        };
        match aim {
            Aim::Anyone => event.peers = Some(stage.listed(1, is_taken, dice)?),
            Aim::Share(share) => event.peers = Some(stage.share(*share, is_taken, dice)?),
            Aim::Fixed(peers) => event.peers = Some(peers.clone()),
            Aim::Link(ends) => event.between = Some(*ends),
            Aim::AnyLink => event.between = Some(stage.any_link(dice)),
            Aim::Everyone => event.peers = is_taken.then_some(Selection::Share(1.0)),
        }
        let event = match self.hazard {
            Hazard::Crash => EventSpec { verb: Verb::Crash, ..event },
            Hazard::Leave => EventSpec { verb: Verb::Leave, ..event },
            Hazard::Join => unreachable!("a join has no victims"),
            Hazard::Restart => EventSpec { verb: Verb::Restart, ..event },
            Hazard::Reboot | Hazard::PowerCut => {
                EventSpec { verb: Verb::Restart, keep: Some(true), ..event }
            }
            Hazard::Pause => EventSpec { verb: Verb::Pause, ..event },
            Hazard::Partition => EventSpec { verb: Verb::Partition, ..event },
            Hazard::OneWayPartition => {
                EventSpec { verb: Verb::Partition, one_way: Some(true), ..event }
            }
            Hazard::Bridge => {
                let [peers, from] = stage.bridged_groups(dice)?.map(Some);
                EventSpec { verb: Verb::Partition, peers, from, ..event }
            }
            Hazard::Loss | Hazard::LossOfKind | Hazard::FlappingLink => {
                EventSpec { verb: Verb::Loss, rate, ..event }
            }
            Hazard::Delay => EventSpec { verb: Verb::Delay, by, ..event },
            Hazard::Jitter => EventSpec { verb: Verb::Jitter, by, ..event },
            Hazard::Hold => EventSpec { verb: Verb::Hold, ..event },
            Hazard::Duplication => {
                EventSpec { verb: Verb::Duplicate, rate, by: Some(Span::default()), ..event }
            }
            Hazard::LateCopies => EventSpec { verb: Verb::Duplicate, rate, by, ..event },
        };
        stage.admit(&event).then_some(event)
    }
}

impl Hazard {
    /// Whether it acts on messages, and so can be aimed at one link or at all.
    pub fn is_of_links(self) -> bool {
        matches!(
            self,
            Self::Loss
                | Self::FlappingLink
                | Self::LossOfKind
                | Self::Delay
                | Self::Jitter
                | Self::Hold
                | Self::Duplication
                | Self::LateCopies
        )
    }
}

fn draw_aim(hazard: Hazard, stage: &Stage, dice: &mut Dice) -> Aim {
    let link = |dice: &mut Dice| {
        if dice.chance(0.5) { Aim::AnyLink } else { Aim::Link(stage.any_link(dice)) }
    };
    // Gone for good, the rendezvous point would leave joiners waiting for ever, as it is meant to.
    let may_be_rendezvous = stage.overlay.protocol.has_rendezvous() && !hazard.is_final();
    match hazard {
        Hazard::PowerCut => Aim::Everyone,
        Hazard::FlappingLink => link(dice),
        _ if hazard.is_of_links() && dice.chance(0.55) => {
            if dice.chance(0.8) {
                Aim::Everyone
            } else {
                link(dice)
            }
        }
        _ if let Some(group) = any_group(stage, dice).filter(|_| dice.chance(0.35)) => group,
        _ if may_be_rendezvous && dice.chance(0.1) => {
            Aim::Fixed(Selection::Listed(vec![PeerId::RENDEZVOUS]))
        }
        _ if dice.chance(0.5) => Aim::Share(dice.one_of(&[0.1, 0.25, 0.4, 0.5, 0.5, 0.8])),
        _ if dice.chance(0.25) => {
            stage.listed(1, hazard.takes_peers(), dice).map_or(Aim::Anyone, Aim::Fixed)
        }
        _ => Aim::Anyone,
    }
}

/// One of the groups and roles that the overlay names, if it names any.
pub(super) fn any_group(stage: &Stage, dice: &mut Dice) -> Option<Aim> {
    let rule = stage.overlay.groups.choose(dice)?;
    let of = rule.takes_peer.then(|| PeerId(stage.any_peer(dice)));
    Some(Aim::Fixed(Selection::Named { name: rule.name.to_owned(), of }))
}
