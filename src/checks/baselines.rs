//! The structure that each of the overlays to compare with promises.

use super::{Finding, ensure, view_of};
use crate::PeerId;
use crate::baselines::{CanView, CanZone, ChordView, FloodView, Id, PastryView, TapestryView};
use std::collections::{BTreeMap, BTreeSet};

/// The peers in order of ID, each with the others from its successor round to its predecessor.
fn ring<V>(
    views: &[(PeerId, &V)],
    id: impl Fn(&V) -> Id,
    mut judge: impl FnMut(&V, &dyn Fn(usize) -> PeerId) -> bool,
) -> Result<(), PeerId> {
    let mut ring = views.to_vec();
    ring.sort_by_key(|(_, view)| id(view));
    let wrong = ring
        .iter()
        .enumerate()
        .find(|(at, (_, view))| !judge(view, &|step| ring[(at + step) % ring.len()].0));
    wrong.map_or(Ok(()), |(_, (peer, _))| Err(*peer))
}

pub(crate) fn chord(views: &[(PeerId, &ChordView)]) -> Finding {
    let others = views.len() - 1;
    let sound = ring(
        views,
        |view| view.id,
        |view, ahead| {
            others == 0
                || view.successors.first() == Some(&ahead(1))
                    && view.predecessor == Some(ahead(others))
        },
    );
    sound.map_err(|peer| format!("peer {peer} has the wrong successor or predecessor"))?;
    Ok(format!("{} peers form one ring", views.len()))
}

pub(crate) fn pastry(half: usize, views: &[(PeerId, &PastryView)]) -> Finding {
    let count = views.len();
    let steps: BTreeSet<usize> =
        (1..count.min(half + 1)).flat_map(|step| [step, count - step]).collect();
    let sound = ring(
        views,
        |view| view.id,
        |view, ahead| steps.iter().map(|step| ahead(*step)).eq(view.leaves.iter().copied()),
    );
    sound.map_err(|peer| format!("peer {peer} has the wrong leaf set"))?;
    Ok(format!("all {count} leaf sets are exact"))
}

/// Surrogate routing has one root for each ID only if a slot is empty exactly when no peer fits it.
pub(crate) fn tapestry(views: &[(PeerId, &TapestryView)]) -> Finding {
    let prefix =
        |id: Id, level: usize| (level, id.0.checked_shr(64 - 4 * level as u32).unwrap_or(0));
    let mut digits = BTreeMap::<_, BTreeSet<usize>>::new();
    for ((_, view), level) in
        views.iter().flat_map(|view| (0..Id::DIGITS).map(move |level| (view, level)))
    {
        digits.entry(prefix(view.id, level)).or_default().insert(view.id.digit(level));
    }
    for (peer, view) in views {
        let slots = (0..Id::DIGITS).flat_map(|level| {
            digits[&prefix(view.id, level)].iter().map(move |digit| (level, *digit))
        });
        let fillable = slots.filter(|(level, digit)| view.id.digit(*level) != *digit);
        ensure!(
            fillable.eq(view.slots.iter().copied()),
            "peer {peer} has a false hole or a false entry"
        );
    }
    Ok(format!("none of {} tables has a false hole", views.len()))
}

pub(crate) fn can(dimensions: u32, views: &[(PeerId, &CanView)]) -> Finding {
    let mut zones: Vec<CanZone> = views.iter().flat_map(|(_, view)| view.zones.clone()).collect();
    zones.sort_unstable();
    let end = zones
        .iter()
        .try_fold(0, |edge, zone| (u128::from(zone.start) == edge).then(|| edge + zone.volume()));
    ensure!(end == Some(1 << 64), "the zones have a gap or an overlap");
    for (peer, view) in views {
        let around: Vec<_> =
            view.neighbours.iter().filter_map(|other| view_of(views, *other)).collect();
        let touches = |other: &&&CanView| {
            other.zones.iter().any(|a| view.zones.iter().any(|b| a.abuts(*b, dimensions)))
        };
        let is_mutual = |other: &&&CanView| other.neighbours.contains(peer);
        let sound = around.iter().filter(|other| touches(other) && is_mutual(other)).count();
        ensure!(
            sound == view.neighbours.len() && (sound > 0 || views.len() == 1),
            "peer {peer} has a wrong neighbour, or none"
        );
    }
    Ok(format!("{} zones tile the torus", zones.len()))
}

pub(crate) fn flood(views: &[(PeerId, FloodView)]) -> Finding {
    let (mut reached, mut open) = (BTreeSet::from([views[0].0]), vec![views[0].0]);
    while let Some(peer) = open.pop() {
        let view = view_of(views, peer)
            .ok_or_else(|| format!("peer {peer} is gone, but still a neighbour"))?;
        open.extend(view.neighbours.iter().filter(|neighbour| reached.insert(**neighbour)));
    }
    ensure!(
        reached.len() == views.len(),
        "only {} of {} peers are connected",
        reached.len(),
        views.len()
    );
    let links: usize = views.iter().map(|(_, view)| view.neighbours.len()).sum();
    Ok(format!("one graph, with {:.1} links a peer", links as f64 / views.len() as f64))
}
