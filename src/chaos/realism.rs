//! Draws thin links, clocks that differ, disks, bursts, holds and bridges, for an overlay that asks.

use super::draw::milliseconds;
use crate::cluster::Selection;
use crate::overlay::FaultKinds;
use crate::quantity::{BitRate, ByteSize};
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::{BandwidthSpec, ClocksSpec, Spec};
use crate::{Bounds, Dice, FaultKind, Overlay, PeerId, Scenario, Span};
use rand::Rng;
use rand::seq::SliceRandom;
use std::time::Duration;

/// Bits that an uplink carries in one heartbeat: 256 kbit to 10 Mbit at five seconds.
const UPLINKS: [f64; 3] = [1.28e6, 5e6, 50e6];
/// A thin link is there for good, so a whole store must fit through it while the network settles.
const HEARTBEATS_FOR_A_STORE: f64 = 2.0;

/// Changes one drawn event.
pub(super) fn event(
    event: &mut EventSpec,
    bounds: &Bounds,
    allowed: &FaultKinds,
    peers: u32,
    dice: &mut Dice,
) {
    let share = dice.random::<f64>();
    match event.verb {
        Verb::Restart if allowed.contains(&FaultKind::Reboot) => {
            event.keep = (share < 0.5 || !allowed.contains(&FaultKind::Restart)).then_some(true);
            if bounds.is_realistic && bounds.survivors == 0.0 && share < 0.1 {
                event.peers = Some(Selection::Share(1.0));
            }
        }
        _ if !bounds.is_realistic => {}
        Verb::Delay if share < 0.3 => (event.verb, event.by) = (Verb::Hold, None),
        Verb::Partition if share < 0.25 && peers >= 3 => bridge(event, peers, dice),
        _ => {}
    }
}

/// Narrows a partition to two groups, and one to three peers that reach both. It takes three peers.
pub(super) fn bridge(event: &mut EventSpec, peers: u32, dice: &mut Dice) {
    let mut side = Vec::from_iter((0..peers).map(PeerId));
    side.shuffle(dice);
    side.truncate(side.len() - dice.random_range(1..=(peers - 2).min(3)) as usize);
    let other = side.split_off(dice.random_range(1..side.len() as u32) as usize);
    (event.peers, event.from) = (Some(Selection::Listed(side)), Some(Selection::Listed(other)));
}

/// Changes what the user did not give of the rest.
pub(super) fn scenario(
    spec: &mut Spec,
    base: &Scenario,
    overlay: &Overlay,
    allowed: &FaultKinds,
    dice: &mut Dice,
) {
    let beat = overlay.period();
    let burst =
        Some(milliseconds(beat.mul_f64(dice.scale(0.02, 2.0)))).filter(|_| dice.chance(0.3));
    if overlay.bounds.is_realistic && spec.network.loss > 0.0 && !base.has("network.burst") {
        spec.network.burst = burst;
    }
    let skew = Span(dice.one_of(&[beat / 5, beat * 4, Duration::from_hours(1)]));
    let clocks = Some(ClocksSpec { skew, drift: dice.one_of(&[0.0, 0.001, 0.01]) })
        .filter(|_| dice.chance(0.25));
    if allowed.contains(&FaultKind::Skew) && !base.has("clocks") {
        spec.clocks = clocks;
    }
    let (bits, wider_down) = (dice.one_of(&UPLINKS), dice.one_of(&[1.0, 8.0]));
    let (value_bytes, zipf) =
        (dice.one_of(&[0, 1 << 10, 16 << 10]), dice.one_of(&[None, Some(1.0)]));
    if !dice.chance(0.2)
        || !allowed.contains(&FaultKind::Bandwidth)
        || base.has("network.bandwidth")
    {
        return;
    }
    let rate = |bits: f64| BitRate::new((bits / beat.as_secs_f64()) as u64).ok();
    spec.network.bandwidth = Some(BandwidthSpec { up: rate(bits), down: rate(bits * wider_down) });
    if let Some(workload) = spec.workload.as_mut().filter(|_| !base.has("workload")) {
        let fitting = (bits / 8.0 * HEARTBEATS_FOR_A_STORE) as u64 / workload.keys.max(40);
        (workload.value_size, workload.zipf) = (Some(ByteSize(fitting.min(value_bytes))), zipf);
    }
}
