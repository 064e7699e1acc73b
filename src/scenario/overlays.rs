//! From a scenario's keys to the overlay that it runs.

use super::spec::{OverlayName, Spec};
use crate::limits::{self, setting};
use crate::overlay::{BadSetting, Op};
use crate::overlays::{
    can::Can,
    chord::Chord,
    dht::{Dht, DhtSettings, Ids, Routing},
    flood::Flood,
    pastry::Pastry,
    tapestry::Tapestry,
};
use crate::{Concepts, Error, FaultKind, Ontology, Overlay, Promise};

pub(super) fn of(spec: &Spec, seed: u64) -> Result<Overlay, Error> {
    let Spec { chord, pastry, tapestry, can, flood, .. } = spec;
    Ok(match spec.overlay {
        OverlayName::Nice => spec.nice.settings().into(),
        OverlayName::Hypercube => spec.hypercube.settings().into(),
        OverlayName::Concepts => {
            let ontology = spec
                .concepts
                .ontology
                .as_ref()
                .map_or_else(|| Ok(Ontology::builtin()), Ontology::load)?;
            let concepts = Concepts::new(ontology).cube(spec.hypercube.settings());
            concepts.in_use(spec.concepts.in_use).per_peer(spec.concepts.per_peer).into()
        }
        OverlayName::Chord => store::<Chord>(
            spec,
            seed,
            chord,
            "chord.heartbeat",
            setting("chord.successors", chord.successors, 1..=128),
        ),
        OverlayName::Pastry => store::<Pastry>(
            spec,
            seed,
            pastry,
            "pastry.heartbeat",
            setting("pastry.leaf_set", pastry.leaf_set, 2..=128).and(match pastry.leaf_set % 2 {
                0 => Ok(()),
                _ => Err(("pastry.leaf_set", "it has two halves, so it must be even".to_owned())),
            }),
        ),
        OverlayName::Tapestry => store::<Tapestry>(
            spec,
            seed,
            tapestry,
            "tapestry.heartbeat",
            setting("tapestry.neighbours", tapestry.neighbours, 1..=16),
        ),
        OverlayName::Can => store::<Can>(
            spec,
            seed,
            can,
            "can.heartbeat",
            setting("can.dimensions", can.dimensions, 1..=16),
        ),
        OverlayName::Flood => {
            let valid = setting("flood.degree", flood.degree, 1..=16).and(setting(
                "flood.heartbeat",
                flood.heartbeat.0,
                limits::HEARTBEAT,
            ));
            let overlay = Overlay::custom::<Flood>("flood", flood.clone());
            Overlay {
                sees_casts_end: false,
                ..fragile(overlay.serving(&[Op::Broadcast], &[], valid))
            }
        }
    })
}

fn store<R: Routing<Settings: Clone>>(
    spec: &Spec,
    seed: u64,
    settings: &R::Settings,
    heartbeat: &'static str,
    valid: Result<(), BadSetting>,
) -> Overlay {
    let replicas = spec.nice.replicas;
    let valid = valid
        .and(setting(heartbeat, R::heartbeat(settings), limits::HEARTBEAT))
        .and(setting("nice.replicas", replicas, limits::REPLICAS));
    let settings =
        DhtSettings { routing: settings.clone(), replicas, read: spec.nice.read, ids: Ids(seed) };
    let overlay = Overlay::custom::<Dht<R>>(spec.overlay.into(), settings);
    fragile(overlay.serving(&[Op::Get, Op::Put, Op::Delete], &["keys_moved"], valid))
}

/// The baselines' papers promise no repair after most faults.
fn fragile(overlay: Overlay) -> Overlay {
    let mild = &[FaultKind::Duplication];
    let promises = [Promise::Repair, Promise::Durability, Promise::ExactlyOnce];
    promises.into_iter().fold(overlay, |overlay, promise| overlay.promise(promise, mild))
}
