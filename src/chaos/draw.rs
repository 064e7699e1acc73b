//! Draws a network, its settings, its faults and its workload from a seed.

use super::{harsh, lone, realism, survivors};
use crate::cluster::Selection;
use crate::overlay::{Demand, FaultKinds, GroupRule, Mildness};
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::{ChurnSpec, Distribution, Spec, WorkloadSpec};
use crate::{Dice, Error, FaultKind, Overlay, PeerId, Scenario, Span};
use rand::Rng;
use std::time::Duration;

/// What the user gave is kept, and the rest is drawn.
pub(super) struct Draw<'a> {
    pub base: &'a Scenario,
    /// As the base scenario has it.
    pub overlay: Overlay,
    /// The tables that go into the overlay.
    tables: Vec<&'static str>,
}

impl<'a> Draw<'a> {
    pub fn new(base: &'a Scenario) -> Result<Self, Error> {
        let mut sized = base.clone();
        let (unchecked, _) = base.unchecked_overlay()?;
        // An overlay may refuse the default size, which the hunt will not use.
        if unchecked.problem.is_some() && !base.has("peers") {
            sized.spec.peers = (*unchecked.bounds.peers.end()).into();
        }
        sized.plan()?;
        let (overlay, tables) = sized.build_overlay()?;
        Ok(Self { base, overlay, tables })
    }

    /// With every kind of fault that the overlay's bounds allow.
    pub fn scenario(&self, seed: u64) -> Result<Spec, Error> {
        self.with_only(seed, &self.overlay.bounds.faults)
    }

    /// The same network, within a promise that covers less.
    pub fn mild_scenario(&self, seed: u64, mildness: &Mildness) -> Result<Spec, Error> {
        match mildness {
            Mildness::Only(kinds) => self.with_only(seed, &kinds.iter().copied().collect()),
            Mildness::One(kind) => {
                let mut spec = self.with_only(seed, &FaultKinds::new())?;
                let event = lone::fault(*kind, &spec, &self.overlay, &mut Dice::new(seed, "lone"));
                spec.events.extend(event);
                spec.events.sort_by_key(|event| event.at);
                survivors::spare(&mut spec, &self.base.spec.events, &self.overlay);
                Ok(spec)
            }
        }
    }

    /// Of the faults that it draws, only those of the `allowed` kinds are kept.
    fn with_only(&self, seed: u64, allowed: &FaultKinds) -> Result<Spec, Error> {
        let (Self { base, overlay, .. }, bounds) = (self, &self.overlay.bounds);
        let (mut spec, mut dice) = (Spec { seed, ..base.spec.clone() }, Dice::new(seed, "chaos"));
        use FaultKind::{Crash, Duplication, Jitter, Join, Leave, Loss};
        let beat = overlay.period();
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
            "peers" => spec.peers, dice.scale((*bounds.peers.start()).into(), f64::from(*bounds.peers.end()) + 1.0) as u64;
            "warmup" => spec.warmup, Span(beat * dice.one_of(&[2, 8, 12]));
            "duration" => spec.duration, Span(beat * dice.one_of(&[24, 48, 72]));
            "settle" => spec.settle, Span(beat * 48);
            "network.loss" => spec.network.loss, dice.one_of(&[0.0, 0.0, 0.02, 0.1, 0.2]) * allows(Loss);
            "network.duplicate" => spec.network.duplicate, dice.one_of(&[0.0, 0.0, 0.05, 0.2]) * allows(Duplication);
            "network.jitter" => spec.network.jitter, milliseconds(beat.mul_f64(dice.one_of(&[0.0, 0.002, 0.02, 0.1]) * allows(Jitter)));
        }
        self.tables.iter().try_for_each(|table| base.draw_table(table, &mut spec, &mut dice))?;
        draw! {
            "churn" => spec.churn, Some(churn(&mut dice, beat)).filter(|_| dice.chance(0.4) && allows_all(&[Join, Leave, Crash]) && bounds.survivors == 0.0);
            "workload" => spec.workload, workload(&mut dice, overlay);
        }
        make_room_for_given_events(&mut spec, base, beat);
        let constant =
            dice.chance(0.25).then(|| milliseconds(beat / dice.one_of(&[5000, 250, 50])));
        if spec.network.latency_file.is_none() {
            spec.network.latency = spec.network.latency.or(constant);
        }
        let (mut at, mut harsh_dice) = (Duration::ZERO, Dice::new(seed, "harsh"));
        let mut real_dice = Dice::new(seed, "realism");
        let mut drawn = spec.events.len() as u32;
        for _ in 0..dice.random_range(2..=8) {
            // A fault often comes hard on the heels of another, in the middle of its repair.
            at = match dice.chance(0.4) && !at.is_zero() {
                true => at + beat.mul_f64(dice.scale(0.01, 8.0)),
                false => {
                    spec.warmup.0 / 2 + (spec.warmup.0 / 2 + spec.duration.0).mul_f64(dice.random())
                }
            };
            let at = milliseconds(at.min(spec.warmup.0 + spec.duration.0));
            let mut events = fault(&mut dice, overlay, spec.peers as u32, drawn, at);
            for event in events.iter_mut().filter(|_| bounds.is_harsh) {
                harsh::event(event, overlay, spec.peers as u32, &mut harsh_dice);
            }
            for event in &mut events {
                realism::event(event, bounds, allowed, spec.peers as u32, &mut real_dice);
            }
            drawn += events.len() as u32;
            spec.events.extend(events.into_iter().filter(|event| allows_all(event.fault_kinds())));
        }
        spec.events.sort_by_key(|event| event.at);
        if bounds.is_harsh {
            harsh::scenario(&mut spec, base, overlay, allowed, &mut harsh_dice);
        }
        realism::scenario(&mut spec, base, overlay, allowed, &mut Dice::new(seed, "model"));
        survivors::spare(&mut spec, &base.spec.events, overlay);
        Ok(spec)
    }
}

pub(super) fn milliseconds(span: Duration) -> Span {
    Span(Duration::from_millis(span.as_millis() as u64))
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

/// `None` for an overlay that does not say what it serves.
fn workload(dice: &mut Dice, overlay: &Overlay) -> Option<WorkloadSpec> {
    let keys = dice.one_of(&[5, 40, 200]);
    let even = || {
        let ops = overlay.served.as_ref().map(|_| overlay.playable())?;
        let per_heartbeat = if ops.clone().all(|op| op.is_cast()) { 0.5 } else { 10.0 };
        Some(Demand { per_heartbeat, mix: ops.map(|op| (op, 1.0)).collect() })
    };
    let demand =
        overlay.bounds.workload.clone().or_else(even).filter(|demand| !demand.mix.is_empty())?;
    let mix = demand.mix.iter().map(|(op, weight)| (op.to_string(), *weight)).collect();
    let rate = Some(demand.per_heartbeat / overlay.period().as_secs_f64());
    Some(WorkloadSpec { keys, rate, mix: Some(mix), ..WorkloadSpec::default() })
}

/// One peer, a share of all, one of the overlay's groups, or its rendezvous point.
fn victims(dice: &mut Dice, overlay: &Overlay, peers: u32, verb: Verb) -> Selection {
    let anyone = |dice: &mut Dice| PeerId(dice.random_range(0..peers.max(1)));
    let named = |rule: &GroupRule, dice: &mut Dice| Selection::Named {
        name: rule.name.to_owned(),
        of: rule.takes_peer.then(|| anyone(dice)),
    };
    let groups = &overlay.groups;
    match dice
        .random_range(0..6 + groups.len() as u32 + u32::from(overlay.protocol.has_rendezvous()))
        as usize
    {
        0 | 1 => Selection::Listed(vec![anyone(dice)]),
        2..=5 => Selection::Share(dice.one_of(&[0.1, 0.25, 0.4, 0.5, 0.8])),
        nth if nth - 6 < groups.len() => named(&groups[nth - 6], dice),
        // Gone for good, the rendezvous point would leave joiners waiting for ever, as it is meant to.
        _ if matches!(verb, Verb::Crash | Verb::Leave) => {
            match groups.iter().rfind(|rule| !rule.takes_peer) {
                Some(rule) => named(rule, dice),
                None => Selection::Listed(vec![anyone(dice)]),
            }
        }
        _ => Selection::Listed(vec![PeerId::RENDEZVOUS]),
    }
}

/// `earlier` counts the events so far, which keeps the numbers of joiners apart.
pub(super) fn fault(
    dice: &mut Dice,
    overlay: &Overlay,
    count: u32,
    earlier: u32,
    at: Span,
) -> Vec<EventSpec> {
    use Verb::{Crash, Delay, Join, Leave, Loss, Partition, Pause, Restart};
    let verb = dice
        .one_of(&[Crash, Crash, Leave, Restart, Pause, Partition, Partition, Loss, Delay, Join]);
    let anyone = |dice: &mut Dice| dice.random_range(0..count.max(1));
    let (peers, beat) = (victims(dice, overlay, count, verb), overlay.period());
    let lasts = Some(milliseconds(beat.mul_f64(dice.scale(0.2, 40.0))));
    let mut event = EventSpec { at, verb, peers: Some(peers), lasts, ..EventSpec::default() };
    match verb {
        Join => {
            let first = 1000 + count + 20 * earlier;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drawn_scenario_has_room_for_the_events_that_were_given() {
        let base = "event = [{ at = '11m', do = 'crash', peers = [300] }]".parse().unwrap();
        let spec = Draw::new(&base).unwrap().scenario(1).unwrap();
        assert!(spec.peers == 301 && (spec.warmup.0 + spec.duration.0).as_secs() > 660);
    }
}
