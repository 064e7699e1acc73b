//! The nemeses of a gale: a seed in which the faults never let up.
//!
//! A protocol runs its rarest code when one recovery is cut short by the need for the next. Faults
//! that are drawn apart from each other seldom do that, since most are too short to be noticed or
//! too far apart to overlap. So a gale has up to three nemeses with fixed parts to play, and their
//! faults last a little longer than a typical timeout.

use super::nemesis::{Aim, Nemesis, SHORTEST, any_group};
use super::repertoire::{Hazard, Repertoire};
use super::stage::Stage;
use crate::Dice;

/// So many links may be down at a time, which is half of all that five peers have.
const MOST_LINKS_AT_ONCE: u32 = 5;

/// Empty if the bounds allow none of their hazards.
pub(super) fn nemeses(repertoire: &Repertoire, stage: &Stage, dice: &mut Dice) -> Vec<Nemesis> {
    let length = dice.scale(2.0, 12.0);
    let of_roles = against_a_role(length, repertoire, stage, dice).filter(|_| dice.chance(0.55));
    let is_alone = of_roles.is_some() && dice.chance(0.5);
    let of_links = against_links(length, repertoire, stage, dice).filter(|_| !is_alone);
    // A restart is at its most dangerous when nobody can tell the new life from the old.
    let share = if stage.has_stable_addresses { 0.8 } else { 0.35 };
    let of_memory = against_memory(repertoire, dice).filter(|_| dice.chance(share));
    [of_roles, of_links, of_memory].into_iter().flatten().collect()
}

/// Cuts off whoever has a role or is in a group. It strikes often, so that a successor is cut off
/// before it has got far.
fn against_a_role(
    length: f64,
    repertoire: &Repertoire,
    stage: &Stage,
    dice: &mut Dice,
) -> Option<Nemesis> {
    let cuts_off = |hazard| matches!(hazard, Hazard::Partition | Hazard::Pause | Hazard::Delay);
    let (aim, hazard) = (any_group(stage, dice)?, repertoire.hazard(cuts_off, dice)?);
    Some(Nemesis::paced(hazard, aim, length / 2.0, dice.scale(0.4, 3.0)))
}

/// Keeps changing who can reach whom, so that the peers disagree about who is there.
fn against_links(
    length: f64,
    repertoire: &Repertoire,
    stage: &Stage,
    dice: &mut Dice,
) -> Option<Nemesis> {
    let links = stage.peers.saturating_mul(stage.peers.saturating_sub(1)) / 2;
    let links_at_once = f64::from(links.clamp(1, 2 * MOST_LINKS_AT_ONCE)) / 2.0;
    let gap = length * dice.scale(0.7, 1.5);
    let mut all = vec![
        Nemesis::paced(Hazard::FlappingLink, Aim::AnyLink, length, gap / links_at_once),
        Nemesis::paced(Hazard::FlappingLink, Aim::AnyLink, 2.0 * length, 2.0 * gap / links_at_once),
        Nemesis::paced(Hazard::Delay, Aim::AnyLink, length, gap / links_at_once),
        Nemesis::paced(Hazard::Delay, Aim::Anyone, length, gap),
        Nemesis::paced(Hazard::Partition, Aim::Share(0.4), length, gap),
    ];
    all.retain(|nemesis| repertoire.allows(nemesis.hazard));
    (!all.is_empty()).then(|| dice.one_of(&all))
}

/// Restarts peers, each so quickly that it is back in the middle of what it was doing, with only what
/// its disk remembers.
fn against_memory(repertoire: &Repertoire, dice: &mut Dice) -> Option<Nemesis> {
    let restarts = |hazard| matches!(hazard, Hazard::Restart | Hazard::Reboot | Hazard::PowerCut);
    let hazard = repertoire.hazard(restarts, dice)?;
    let (down, gap) = (dice.scale(SHORTEST, 0.3), dice.scale(1.0, 4.0));
    Some(match hazard {
        // It stops everything, so the peers get longer to start on something again.
        Hazard::PowerCut => Nemesis::paced(hazard, Aim::Everyone, down, 4.0 * gap),
        _ => Nemesis::paced(hazard, Aim::Anyone, down, gap),
    })
}
