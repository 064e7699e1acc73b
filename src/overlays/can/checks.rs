//! The structure that CAN keeps, judged from outside.

use super::{CanView, Zone};
use crate::PeerId;
use crate::overlays::common::checking::{Finding, ensure, view_of};

pub(super) fn zones(dimensions: u32, views: &[(PeerId, &CanView)]) -> Finding {
    let mut zones: Vec<Zone> = views.iter().flat_map(|(_, view)| view.zones.clone()).collect();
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
