//! Draws the only fault of a scenario, for a promise that holds through one.

use super::draw::{self, milliseconds};
use super::realism;
use crate::cluster::Selection;
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::Spec;
use crate::{Dice, FaultKind, Overlay, PeerId};
use rand::Rng;

/// Draws of any fault, among which one of the wanted kind is all but certain.
const TRIES: usize = 200;

/// `None` for a kind that no event stands for, or a network too small for it.
pub(super) fn fault(
    kind: FaultKind,
    spec: &Spec,
    overlay: &Overlay,
    dice: &mut Dice,
) -> Option<EventSpec> {
    let peers = spec.peers as u32;
    let at = milliseconds(spec.warmup.0 + spec.duration.0.mul_f64(dice.random()));
    let wanted = if kind == FaultKind::Bridge { FaultKind::Partition } else { kind };
    let mut drawn = (0..TRIES).map(|_| draw::fault(dice, overlay, peers, 0, at).swap_remove(0));
    let mut event = drawn.find(|event| event.fault_kinds() == [wanted])?;
    if kind == FaultKind::Bridge {
        (peers >= 3).then(|| realism::bridge(&mut event, peers, dice))?;
    } else if matches!(event.verb, Verb::Crash | Verb::Leave | Verb::Pause) {
        event.peers = Some(Selection::Listed(vec![PeerId(dice.random_range(0..peers.max(1)))]));
    }
    Some(event)
}
