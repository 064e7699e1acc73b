//! Draws a network, its settings, its faults and its workload from a seed.

use crate::overlay::Op;
use crate::scenario::event::{EventSpec, Peers, Verb};
use crate::scenario::spec::{ChurnSpec, Distribution, OverlayName, Span, Spec, WorkloadSpec};
use crate::{FaultKind, Group, Mode, PeerId, Read, Scenario};
use nicecube_actors::engine::{Random, stream};
use rand::Rng;
use std::time::Duration;

struct Dice(Random);

impl Dice {
    fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())]
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    /// As likely to be in one decade as in the next.
    fn scale(&mut self, least: f64, most: f64) -> f64 {
        least * (most / least).powf(self.0.random())
    }
}

fn milliseconds(span: Duration) -> Span {
    Span(Duration::from_millis(span.as_millis() as u64))
}

/// Of the faults that it draws, only those of the `allowed` kinds are kept.
pub(super) fn scenario(base: &Scenario, seed: u64, allowed: &[FaultKind]) -> Spec {
    let (mut spec, mut dice) = (Spec { seed, ..base.spec.clone() }, Dice(stream(seed, "chaos", 0)));
    use FaultKind::{Crash, Duplication, Jitter, Join, Leave, Loss};
    let beat = spec.heartbeat();
    let allows_all = |kinds: &[FaultKind]| kinds.iter().all(|kind| allowed.contains(kind));
    let allows = |kind| f64::from(allows_all(&[kind]));
    // Every value is drawn whether it is used or not, so that fixing one leaves the others alone.
    macro_rules! draw {
        ($($key:literal => $place:expr, $value:expr;)+) => {$(
            let value = $value;
            if !base.has($key) {
                $place = value;
            }
        )+};
    }
    draw! {
        "peers" => spec.peers, dice.scale(3.0, 120.0) as u64;
        "warmup" => spec.warmup, Span(beat * dice.one_of(&[2, 8, 12]));
        "duration" => spec.duration, Span(beat * dice.one_of(&[24, 48, 72]));
        "settle" => spec.settle, Span(beat * 48);
        "network.loss" => spec.network.loss, dice.one_of(&[0.0, 0.0, 0.02, 0.1, 0.2]) * allows(Loss);
        "network.duplicate" => spec.network.duplicate, dice.one_of(&[0.0, 0.0, 0.05, 0.2]) * allows(Duplication);
        "network.jitter" => spec.network.jitter, milliseconds(beat.mul_f64(dice.one_of(&[0.0, 0.002, 0.02, 0.1]) * allows(Jitter)));
        "nice.k" => spec.nice.k, dice.one_of(&[2, 2, 3, 3, 4]);
        "nice.replicas" => spec.nice.replicas, dice.one_of(&[1, 2, 3, 3, 3, 5]);
        "nice.mode" => spec.nice.mode, dice.one_of(&[Mode::Tuned, Mode::Paper]);
        "nice.read" => spec.nice.read, dice.one_of(&[Read::Nearest, Read::Quorum]);
        "nice.cache" => spec.nice.cache, dice.chance(0.7);
        "churn" => spec.churn, Some(churn(&mut dice, beat)).filter(|_| dice.chance(0.4) && allows_all(&[Join, Leave, Crash]));
        "workload" => spec.workload, Some(workload(&mut dice, spec.overlay, beat));
    }
    make_room_for_given_events(&mut spec, base, beat);
    if spec.overlay != OverlayName::Nice {
        draw! {
            "hypercube.base" => spec.hypercube.base, dice.one_of(&[2, 2, 2, 3, 4, 5]);
            "concepts.in_use" => spec.concepts.in_use, dice.one_of(&[1, 3, 10, 30]);
            "concepts.per_peer" => spec.concepts.per_peer, dice.one_of(&[1, 2, 3]);
        }
    }
    let constant = dice.chance(0.25).then(|| milliseconds(beat / dice.one_of(&[5000, 250, 50])));
    if spec.network.latency_file.is_none() {
        spec.network.latency = spec.network.latency.or(constant);
    }
    let mut at = Duration::ZERO;
    for _ in 0..dice.0.random_range(2..=8) {
        // A fault often comes hard on the heels of another, in the middle of its repair.
        at = match dice.chance(0.4) && !at.is_zero() {
            true => at + beat.mul_f64(dice.scale(0.01, 8.0)),
            false => {
                spec.warmup.0 / 2 + (spec.warmup.0 / 2 + spec.duration.0).mul_f64(dice.0.random())
            }
        };
        let at = milliseconds(at.min(spec.warmup.0 + spec.duration.0));
        let events = fault(&mut dice, &spec, at, beat);
        spec.events.extend(events.into_iter().filter(|event| allows_all(event.verb.fault_kinds())));
    }
    spec.events.sort_by_key(|event| event.at);
    if spec.overlay != OverlayName::Nice {
        spare_a_tenth(&mut spec.events, &base.spec.events);
    }
    spec
}

/// Draws no fewer peers than the user's events name, and no less time than they take.
fn make_room_for_given_events(spec: &mut Spec, base: &Scenario, beat: Duration) {
    let events = &base.spec.events;
    let is_joiner =
        |peer| events.iter().any(|event| event.verb == Verb::Join && event.peer == Some(peer));
    let named = events.iter().flat_map(EventSpec::named_peers).filter(|peer| !is_joiner(*peer));
    if let Some(highest) = named.max().filter(|_| !base.has("peers")) {
        spec.peers = spec.peers.max(base.spec.peers.min(u64::from(highest) + 1));
    }
    let ends = events.iter().map(|event| event.at.0 + event.lasts.unwrap_or(Span(beat)).0);
    if let Some(last) = ends.max().filter(|_| !base.has("duration")) {
        spec.duration = spec.duration.max(Span(last.saturating_sub(spec.warmup.0)));
    }
}

/// Without a rendezvous point, survivors find each other only by the addresses that they kept.
/// That is promised for nine in ten going at once, so no more are drawn to go.
fn spare_a_tenth(events: &mut Vec<EventSpec>, given: &[EventSpec]) {
    let mut left = 1.0;
    events.retain(|event| match (event.verb, &event.peers) {
        (Verb::Crash | Verb::Leave | Verb::Restart, Some(Peers::Group(Group::Share(share)))) => {
            let fits = left * (1.0 - share) >= 0.1 || given.iter().any(|own| own.at == event.at);
            left *= if fits { 1.0 - share } else { 1.0 };
            fits
        }
        _ => true,
    });
}

fn churn(dice: &mut Dice, beat: Duration) -> ChurnSpec {
    ChurnSpec {
        lifetime: Span(beat * dice.one_of(&[30, 60, 240])),
        distribution: dice.one_of(&[
            Distribution::Exponential,
            Distribution::Weibull,
            Distribution::Pareto,
        ]),
        graceful: dice.one_of(&[0.0, 0.5, 1.0]),
        ..ChurnSpec::default()
    }
}

fn workload(dice: &mut Dice, overlay: OverlayName, beat: Duration) -> WorkloadSpec {
    let (per_beat, mix): (f64, &[(Op, f64)]) = match overlay {
        OverlayName::Nice => {
            (10.0, &[(Op::Get, 40.0), (Op::Put, 40.0), (Op::Delete, 19.0), (Op::Broadcast, 1.0)])
        }
        OverlayName::Flood => (0.5, &[(Op::Broadcast, 1.0)]),
        OverlayName::Concepts => (1.0, &[(Op::Query, 1.0)]),
        OverlayName::Hypercube => (0.5, &[(Op::Broadcast, 3.0), (Op::Search, 1.0)]),
        _ => (10.0, &[(Op::Get, 2.0), (Op::Put, 2.0), (Op::Delete, 1.0)]),
    };
    let (keys, rate) = (dice.one_of(&[5, 40, 200]), Some(per_beat / beat.as_secs_f64()));
    WorkloadSpec { keys, rate, in_flight: None, mix: Some(mix.iter().copied().collect()) }
}

fn fault(dice: &mut Dice, spec: &Spec, at: Span, beat: Duration) -> Vec<EventSpec> {
    use Verb::{Crash, Delay, Join, Leave, Loss, Partition, Pause, Restart};
    let verb = dice
        .one_of(&[Crash, Crash, Leave, Restart, Pause, Partition, Partition, Loss, Delay, Join]);
    let anyone = |dice: &mut Dice| dice.0.random_range(0..spec.peers.max(1) as u32);
    let is_nice = spec.overlay == OverlayName::Nice;
    let peers = match dice.0.random_range(0..if is_nice { 10 } else { 6 }) {
        0 | 1 => Peers::Listed(vec![PeerId(anyone(dice))]),
        2..=5 => Peers::Group(Group::Share(dice.one_of(&[0.1, 0.25, 0.4, 0.5, 0.8]))),
        6 => Peers::Group(Group::Leaders),
        7 => Peers::Group(Group::Top),
        8 => Peers::Group(Group::ClusterOf(PeerId(anyone(dice)))),
        // Gone for good, it would leave joiners waiting for ever, as it is meant to.
        _ if matches!(verb, Crash | Leave) => Peers::Group(Group::Top),
        _ => Peers::Listed(vec![PeerId::RENDEZVOUS]),
    };
    let lasts = Some(milliseconds(beat.mul_f64(dice.scale(0.2, 40.0))));
    let mut event = EventSpec { at, verb, peers: Some(peers), lasts, ..EventSpec::default() };
    match verb {
        Join => {
            let first = 1000 + spec.peers as u32 + 20 * spec.events.len() as u32;
            let join = |peer| EventSpec { at, verb, peer: Some(peer), ..EventSpec::default() };
            return (first..first + dice.scale(1.0, 20.0) as u32).map(join).collect();
        }
        Crash | Leave => event.lasts = None,
        Partition => event.one_way = dice.chance(0.3).then_some(true),
        Loss => event.rate = Some(dice.one_of(&[0.3, 0.6, 1.0])),
        Delay => event.by = Some(milliseconds(beat.mul_f64(dice.scale(0.02, 4.0)))),
        _ => {}
    }
    if matches!(verb, Loss | Delay) && dice.chance(0.6) {
        event.peers = None;
        event.between = dice
            .chance(0.4)
            .then(|| [anyone(dice), anyone(dice)])
            .map(|[a, b]| [a, b + u32::from(a == b)]);
    }
    vec![event]
}
