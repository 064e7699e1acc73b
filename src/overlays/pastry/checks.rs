//! The structure that Pastry keeps, judged from outside.

use super::PastryView;
use crate::PeerId;
use crate::overlays::common::checking::Finding;
use crate::overlays::common::dht::ring;
use std::collections::BTreeSet;

pub(super) fn leaf_sets(half: usize, views: &[(PeerId, &PastryView)]) -> Finding {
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
