//! Spreads a seed's faults over its time. Bugs differ in what they need: variety, density or length.

use super::gale;
use super::nemesis::Nemesis;
use super::repertoire::{Condition, Hazard, Repertoire};
use super::stage::Stage;
use crate::Dice;
use crate::scenario::event::EventSpec;
use rand::Rng;
use std::ops::Range;
use std::time::Duration;

/// The share of seeds without a siege in which one nemesis lies in ambush.
const AMBUSHED_SEEDS: f64 = 0.3;
/// However long a `duration` is given.
const MOST_STORMS: usize = 100;

/// How the faults of one seed are spread over its time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Weather {
    /// Any few nemeses, in storms. The calms between them let requests succeed, so that the checks
    /// have something to judge.
    Storms,
    /// No calm at all; see [`gale`].
    Gale,
    /// A long run, with one fault that is on for most of it. It shows what grows without bound.
    Siege,
}

/// What is drawn of a seed's faults before it is played.
pub(super) struct Forecast {
    /// The times in which faults may begin.
    pub storms: Vec<Range<Duration>>,
    pub events: Vec<EventSpec>,
    /// Whether one more nemesis is to lie in ambush.
    pub is_ambushed: bool,
}

impl Weather {
    pub fn draw(dice: &mut Dice) -> Self {
        match dice.random_range(0..100) {
            0..10 => Self::Siege,
            10..55 => Self::Gale,
            _ => Self::Storms,
        }
    }

    pub fn forecast(
        self,
        span: Range<Duration>,
        repertoire: &Repertoire,
        stage: &mut Stage,
        dice: &mut Dice,
    ) -> Forecast {
        let storms = match self {
            Self::Gale => vec![span.clone()],
            _ => storms(span.clone(), stage, dice),
        };
        let mut events = Vec::new();
        let gale_has_echoes =
            self == Self::Gale && repertoire.allows(Hazard::LateCopies) && dice.chance(0.35);
        if repertoire.has(Condition::Echoes) || gale_has_echoes {
            events.extend(Nemesis::echoes(stage, dice));
        }
        let is_ambushed = self != Self::Siege && dice.chance(AMBUSHED_SEEDS);
        let others = match self {
            Self::Storms => dice.one_of(&[1, 2, 2, 3, 3, 4]) - u32::from(is_ambushed),
            Self::Gale => {
                for nemesis in gale::nemeses(repertoire, stage, dice) {
                    events.extend(nemesis.haunt(&storms, stage, dice));
                }
                u32::from(!is_ambushed && dice.chance(0.3))
            }
            Self::Siege => {
                if let Some(hazard) = repertoire.hazard(|hazard| !hazard.is_final(), dice) {
                    events.extend(Nemesis::draw(hazard, stage, dice).besiege(span, stage, dice));
                }
                dice.one_of(&[0, 1, 1, 2])
            }
        };
        // Where the bounds allow nothing for a gale or a siege, the seed still has its faults.
        let least = u32::from(events.is_empty() && !is_ambushed);
        for _ in 0..others.max(least) {
            let Some(hazard) = repertoire.hazard(|_| true, dice) else { break };
            events.extend(Nemesis::draw(hazard, stage, dice).haunt(&storms, stage, dice));
        }
        Forecast { storms, events, is_ambushed }
    }
}

/// One or more storms within a span, with calms between them.
fn storms(span: Range<Duration>, stage: &Stage, dice: &mut Dice) -> Vec<Range<Duration>> {
    if dice.chance(0.35) {
        return vec![span];
    }
    let (storm, calm) = (dice.scale(3.0, 50.0), dice.scale(2.0, 40.0));
    let mut at =
        span.start + stage.heartbeats(calm).min((span.end - span.start) / 2).mul_f64(dice.random());
    let mut all = Vec::new();
    while all.is_empty() || at < span.end && all.len() < MOST_STORMS {
        let end = span.end.min(at + stage.heartbeats(storm * dice.scale(0.5, 2.0)));
        all.push(at..end);
        at = end + stage.heartbeats(calm * dice.scale(0.5, 2.0));
    }
    all
}
