//! Makes parts of a drawn scenario harsher, for an overlay that asks for it.

use super::draw::milliseconds;
use crate::cluster::Selection;
use crate::overlay::FaultKinds;
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::Spec;
use crate::{Dice, FaultKind, Overlay, PeerId, Scenario, Span};
use rand::Rng;
use std::time::Duration;

const LARGE_STORE: u64 = 4000;

/// Changes one drawn event.
pub(super) fn event(event: &mut EventSpec, overlay: &Overlay, peers: u32, dice: &mut Dice) {
    let heartbeats = |count: f64| milliseconds(overlay.period().mul_f64(count));
    if event.lasts.is_some() && dice.chance(0.15) {
        event.lasts = Some(heartbeats(dice.scale(20.0, 100.0)));
    }
    let kinds = overlay.protocol.kinds();
    match event.verb {
        Verb::Delay if dice.chance(0.3) => event.by = Some(heartbeats(dice.scale(2.0, 40.0))),
        Verb::Loss if !kinds.is_empty() && dice.chance(0.4) => {
            (event.rate, event.between) = (Some(1.0), None);
            event.messages = Some(vec![dice.one_of(&kinds).to_owned()]);
        }
        Verb::Partition if dice.chance(0.15) => {
            event.peers = Some(Selection::Listed(vec![PeerId(dice.random_range(0..peers.max(1)))]));
            (event.one_way, event.lasts) = (None, Some(heartbeats(dice.scale(35.0, 100.0))));
        }
        _ => {}
    }
}

/// Changes what the user did not give of the rest.
pub(super) fn scenario(
    spec: &mut Spec,
    base: &Scenario,
    overlay: &Overlay,
    allowed: &FaultKinds,
    dice: &mut Dice,
) {
    if let Some(workload) =
        spec.workload.as_mut().filter(|_| dice.chance(0.02) && !base.has("workload"))
    {
        workload.keys = LARGE_STORE;
    }
    let may_stop_rendezvous =
        overlay.protocol.has_rendezvous() && allowed.contains(&FaultKind::Crash);
    if dice.chance(0.1)
        && may_stop_rendezvous
        && base.spec.events.is_empty()
        && !base.has("churn")
        && !base.has("warmup")
        && !base.has("duration")
    {
        without_rendezvous(spec, overlay);
    }
    // A delay acts until its last message has landed.
    let calm = spec.warmup.0 + spec.duration.0;
    let landed = |event: &EventSpec| calm.min(event.at.0 + event.lasts.unwrap_or_default().0);
    let delays = spec.events.iter().filter(|event| event.verb == Verb::Delay);
    let longest: Duration = delays.clone().filter_map(|event| event.by).map(|by| by.0).sum();
    if let Some(last) = delays.map(landed).max().filter(|_| !base.has("settle")) {
        spec.settle.0 += (last + longest).saturating_sub(calm);
    }
}

/// Only joins wait for the rendezvous point, so the first peers get time to join and no more come.
/// Survivors find each other by the addresses that they kept, so at most one fault takes peers
/// away, and at most half of them.
fn without_rendezvous(spec: &mut Spec, overlay: &Overlay) {
    let (lead, mut has_removed) = (overlay.period() * 24, false);
    let start = spec.warmup.0 / 2 + lead;
    spec.churn = None;
    spec.duration.0 += lead;
    spec.events.retain_mut(|event| {
        event.at.0 += lead;
        match (event.verb, &event.peers) {
            (Verb::Join | Verb::Restart, _) => false,
            (_, Some(Selection::Listed(listed))) if listed.contains(&PeerId::RENDEZVOUS) => false,
            (Verb::Crash | Verb::Leave, Some(Selection::Share(share))) if *share > 0.5 => false,
            (Verb::Crash | Verb::Leave, _) => !std::mem::replace(&mut has_removed, true),
            _ => true,
        }
    });
    let peers = Some(Selection::Listed(vec![PeerId::RENDEZVOUS]));
    spec.events
        .insert(0, EventSpec { at: Span(start), verb: Verb::Crash, peers, ..EventSpec::default() });
}
