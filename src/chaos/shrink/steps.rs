//! The ways in which a scenario can be made smaller. Each gives its boldest candidates first.
//!
//! The time to settle is never cut, since that would cause failures.

use crate::cluster::Selection;
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::{Spec, WorkloadSpec};
use crate::{Dice, PeerId, Span};
use rand::Rng;
use rand::seq::SliceRandom;
use std::time::Duration;

const SHORTEST_DURATION: Duration = Duration::from_secs(5);

/// A schedule with more events than this is thinned out boldly when it is shaken.
const MANY_EVENTS: usize = 8;

fn changed(spec: &Spec, change: impl FnOnce(&mut Spec)) -> Spec {
    let mut spec = spec.clone();
    change(&mut spec);
    spec
}

fn whole_milliseconds(span: Duration) -> Span {
    Span(Duration::from_millis(span.as_millis() as u64))
}

/// Ends `duration` sooner. What is left of the run is the same up to then.
pub(super) fn shorter(spec: &Spec) -> Vec<Spec> {
    let cut = |eighths: u64| Duration::from_secs(spec.duration.0.as_secs() * eighths / 8);
    let durations = [4, 6, 7].map(cut).into_iter().filter(|cut| *cut >= SHORTEST_DURATION);
    let ending_after = |duration| {
        let (was_calm, calm) = (spec.warmup.0 + spec.duration.0, spec.warmup.0 + duration);
        changed(spec, |spec| {
            spec.duration = Span(duration);
            spec.events.retain(|event| !(calm..=was_calm).contains(&event.at.0));
            for event in spec.events.iter_mut().filter(|event| event.at.0 < calm) {
                event.lasts = event.lasts.map(|lasts| lasts.min(Span(calm - event.at.0)));
            }
        })
    };
    durations.map(ending_after).collect()
}

/// Without every event of one verb, which as a rule is all that one nemesis did.
pub(super) fn without_a_kind_of_event(spec: &Spec) -> Vec<Spec> {
    let mut verbs: Vec<Verb> = Vec::new();
    for event in &spec.events {
        verbs.extend((!verbs.contains(&event.verb)).then_some(event.verb));
    }
    let without = |verb| changed(spec, |spec| spec.events.retain(|event| event.verb != verb));
    verbs.into_iter().map(without).collect()
}

/// Without one of the things that are on throughout.
pub(super) fn calmer(spec: &Spec) -> Vec<Spec> {
    let network = &spec.network;
    type Removal = fn(&mut Spec);
    let steps: [(bool, Removal); 8] = [
        (spec.churn.is_some(), |spec| spec.churn = None),
        (spec.workload.is_some(), |spec| spec.workload = None),
        (spec.clocks.is_some(), |spec| spec.clocks = None),
        (network.bandwidth.is_some(), |spec| spec.network.bandwidth = None),
        (network.loss > 0.0, |spec| (spec.network.loss, spec.network.burst) = (0.0, None)),
        (network.burst.is_some(), |spec| spec.network.burst = None),
        (network.duplicate > 0.0, |spec| spec.network.duplicate = 0.0),
        (!network.jitter.0.is_zero(), |spec| spec.network.jitter = Span::default()),
    ];
    let mut all =
        Vec::from_iter(steps.into_iter().filter(|step| step.0).map(|step| changed(spec, step.1)));
    if let Some(workload) = spec.workload.as_ref().filter(|workload| workload.keys > 4) {
        let fewer = WorkloadSpec { keys: workload.keys / 4, ..workload.clone() };
        all.push(changed(spec, |spec| spec.workload = Some(fewer)));
    }
    all
}

/// A fault of a peer that is no longer there falls on another.
pub(super) fn fewer_peers(spec: &Spec, least: u64) -> Vec<Spec> {
    let mut sizes = [spec.peers / 2, spec.peers * 4 / 5, spec.peers.saturating_sub(1)]
        .map(|size| size.max(least))
        .to_vec();
    sizes.dedup();
    sizes.retain(|size| (1..spec.peers).contains(size));
    let with_only = |size: u64| {
        let is_gone = |peer: u32| (size..spec.peers).contains(&peer.into());
        let renumber = |peer: u32| if is_gone(peer) { peer % size as u32 } else { peer };
        changed(spec, |spec| {
            spec.peers = size;
            for event in &mut spec.events {
                event.between = event.between.map(|ends| ends.map(renumber));
                if event.verb != Verb::Join {
                    event.peer = event.peer.map(renumber);
                }
                for peers in [&mut event.peers, &mut event.from].into_iter().flatten() {
                    match peers {
                        Selection::Listed(all) if all.iter().all(|peer| is_gone(peer.0)) => {
                            *all = Vec::from_iter(all.first().map(|peer| PeerId(renumber(peer.0))));
                        }
                        Selection::Listed(all) => all.retain(|peer| !is_gone(peer.0)),
                        Selection::Named { of, .. } => {
                            *of = of.map(|peer| PeerId(renumber(peer.0)))
                        }
                        Selection::Share(_) | Selection::Site(_) => {}
                    }
                }
            }
        })
    };
    sizes.into_iter().map(with_only).collect()
}

/// Takes out time in which nothing is done to the network, before the first event.
pub(super) fn earlier(spec: &Spec, heartbeat: Duration) -> Vec<Spec> {
    let first = spec.events.iter().map(|event| event.at.0).min().unwrap_or_default();
    let idle =
        first.saturating_sub(spec.warmup.0).min(spec.duration.0.saturating_sub(SHORTEST_DURATION));
    let skipping = |Span(skipped)| {
        changed(spec, |spec| {
            spec.duration.0 -= skipped;
            spec.events.iter_mut().for_each(|event| event.at.0 -= skipped);
        })
    };
    let spans = [idle, idle * 3 / 4, idle / 2].into_iter().filter(|span| *span > heartbeat * 4);
    spans.map(whole_milliseconds).map(skipping).collect()
}

/// With one fault in the place of two that differ only in their times and sizes.
pub(super) fn merged(spec: &Spec) -> Vec<Spec> {
    let merging = |(place, first): (usize, &EventSpec)| {
        let is_alike = |other: &EventSpec| {
            other.at >= first.at
                && *first
                    == EventSpec { at: first.at, lasts: first.lasts, by: first.by, ..other.clone() }
        };
        first.lasts?;
        let next = place + 1 + spec.events[place + 1..].iter().position(is_alike)?;
        Some(changed(spec, |spec| {
            let end = spec.events.remove(next).end().max(first.end());
            spec.events[place].lasts = Some(Span(end - first.at.0));
        }))
    };
    spec.events.iter().enumerate().filter_map(merging).collect()
}

/// With one event made smaller: half of its victims, or half of its time.
pub(super) fn simpler(spec: &Spec) -> Vec<Spec> {
    let mut all = Vec::new();
    for (place, event) in spec.events.iter().enumerate() {
        let mut instead = |event| all.push(changed(spec, |spec| spec.events[place] = event));
        if let Some(Selection::Listed(victims)) = event.peers.as_ref()
            && victims.len() > 1
        {
            for half in victims.chunks(victims.len().div_ceil(2)) {
                instead(EventSpec {
                    peers: Some(Selection::Listed(half.to_vec())),
                    ..event.clone()
                });
            }
        }
        if let Some(lasts) = event.lasts.filter(|lasts| lasts.0 > SHORTEST_DURATION) {
            instead(EventSpec { lasts: Some(whole_milliseconds(lasts.0 / 2)), ..event.clone() });
        }
    }
    all
}

/// Without some events, and with some of the others moved, or made longer or shorter.
pub(super) fn shaken(spec: &Spec, heartbeat: Duration, dice: &mut Dice) -> Spec {
    changed(spec, |spec| {
        // A change that drops nothing may still lead to a schedule from which more can go.
        let dropped = dice.scale(0.6, spec.events.len() as f64 / 2.0) as usize;
        if spec.events.len() > MANY_EVENTS && dice.chance(0.6) {
            thin_out(&mut spec.events, dice);
        } else if dice.chance(0.25) {
            fuse(&mut spec.events, dropped, dice);
        } else if dice.chance(0.5) {
            let start = dice.one_of(&[0, 1]) * dice.random_range(0..=spec.events.len() - dropped);
            spec.events.drain(start..start + dropped);
        } else {
            (0..dropped)
                .for_each(|_| drop(spec.events.remove(dice.random_range(0..spec.events.len()))));
        }
        let (earliest, calm) = (spec.warmup.0 / 2, spec.warmup.0 + spec.duration.0);
        let (from, shift) =
            (dice.random_range(0..spec.events.len()), heartbeat.mul_f64(dice.scale(0.002, 4.0)));
        let (from, is_later) = (from * dice.one_of(&[0, 1]), dice.chance(0.5));
        for event in &mut spec.events[from..] {
            let moved =
                if is_later { event.at.0 + shift } else { event.at.0.saturating_sub(shift) };
            if (earliest..calm).contains(&moved) {
                event.at = whole_milliseconds(moved);
            }
        }
        for lasts in spec.events.iter_mut().filter_map(|event| event.lasts.as_mut()) {
            if dice.chance(0.15) {
                *lasts = whole_milliseconds(
                    lasts.0.mul_f64(dice.scale(0.5, 2.0)) + Duration::from_millis(1),
                );
            }
        }
        spec.events.sort_by_key(|event| event.at);
    })
}

/// Stretches one fault over the time of up to `most` others of its verb, and takes those away.
fn fuse(events: &mut Vec<EventSpec>, most: usize, dice: &mut Dice) {
    let mut kept = events.remove(dice.random_range(0..events.len()));
    for _ in 0..most {
        let alike =
            events.iter().enumerate().filter(|(_, it)| it.verb == kept.verb && it.lasts.is_some());
        let Some((place, _)) = alike.min_by_key(|(_, it)| it.at.0.abs_diff(kept.at.0)) else {
            break;
        };
        let other = events.remove(place);
        let end = kept.end().max(other.end());
        kept.at = kept.at.min(other.at);
        kept.lasts = Some(Span(end - kept.at.0));
    }
    events.insert(events.partition_point(|event| event.at <= kept.at), kept);
}

/// Keeps only a few events of one verb, most likely the commonest. Any change to a dense schedule
/// gives a new run, which fails again by luck alone. So a bold change is about as likely to work as
/// a timid one, and gains far more.
fn thin_out(events: &mut Vec<EventSpec>, dice: &mut Dice) {
    let verb = events[dice.random_range(0..events.len())].verb;
    let mut places = Vec::from_iter((0..events.len()).filter(|place| events[*place].verb == verb));
    // The last are nearest to the failure, and so the likeliest to matter.
    if dice.chance(0.5) {
        places.shuffle(dice);
    }
    let kept = dice.scale(1.0, (places.len() as f64 / 2.0).max(2.0)) as usize;
    places.truncate(places.len().saturating_sub(kept));
    places.sort_unstable();
    for place in places.into_iter().rev() {
        events.remove(place);
    }
}
