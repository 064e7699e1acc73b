//! Keeps drawn and shrunk scenarios from taking more peers than an overlay can spare.

use crate::cluster::Selection;
use crate::scenario::event::{EventSpec, Verb};
use crate::scenario::spec::Spec;
use crate::{Overlay, PeerId};

/// Drops each event, but the `given` ones, that could leave too few of the first peers.
pub(super) fn spare(spec: &mut Spec, given: &[EventSpec], overlay: &Overlay) {
    spec.events.retain(sparing(spec.peers, given, overlay));
}

pub(super) fn are_spared(spec: &Spec, given: &[EventSpec], overlay: &Overlay) -> bool {
    spec.events.iter().all(sparing(spec.peers, given, overlay))
}

/// Says of each event in turn whether it may stay.
fn sparing(peers: u64, given: &[EventSpec], overlay: &Overlay) -> impl FnMut(&EventSpec) -> bool {
    let (mut untouched, least) = (peers as f64, peers as f64 * overlay.bounds.survivors);
    let is_role = |name: &str| overlay.find_group(name, false).is_ok_and(|rule| rule.is_role);
    // A share is of the live peers, among whom are joiners and those that have restarted.
    let mut most_live = untouched;
    move |event| {
        most_live += f64::from(event.verb == Verb::Join);
        let hit = match (event.verb, &event.peers) {
            (Verb::Crash | Verb::Leave | Verb::Restart, Some(peers)) => match peers {
                Selection::Share(share) => (most_live * share).round(),
                Selection::Listed(all) => {
                    all.iter().filter(|peer| **peer != PeerId::RENDEZVOUS).count() as f64
                }
                Selection::Named { name, of: None } if is_role(name) => 1.0,
                Selection::Named { .. } => most_live,
            },
            _ => return true,
        };
        let left = (untouched - hit).max(0.0);
        let fits = left >= least || given.iter().any(|own| own == event);
        untouched = if fits { left } else { untouched };
        fits
    }
}
