//! The invariants of the hierarchy and the store, judged from outside. No peer reads these.

mod hierarchy;
mod placement;

use super::{Nice, NiceState, linearizable};
use crate::{Check, PeerId};

pub(super) fn all(settings: &Nice, views: &[(PeerId, NiceState)]) -> Vec<Check> {
    let layers = hierarchy::clusters(views);
    vec![
        Check::new("leaders", hierarchy::leaders(&layers, views)),
        Check::new("sizes", hierarchy::sizes(&layers, settings.k)),
        Check::new("tiling", hierarchy::tiling(&layers)),
        match settings.linearizable {
            true => Check::new("shards", linearizable::check(views, settings.replicas)),
            false => Check::new("placement", placement::check(views, settings.replicas)),
        },
    ]
}
