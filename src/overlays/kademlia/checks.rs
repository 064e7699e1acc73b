//! The structure that Kademlia keeps, judged from outside.

use super::KademliaView;
use super::buckets::shared_bits;
use crate::PeerId;
use crate::overlays::common::checking::{Finding, ensure, view_of};
use std::collections::BTreeSet;

/// A lookup finds the closest peer if each bucket has a live contact whenever some peer fits it (paper, 3).
pub(super) fn buckets(views: &[(PeerId, KademliaView)]) -> Finding {
    let ids = BTreeSet::from_iter(views.iter().map(|(_, view)| view.id.0));
    for (peer, view) in views {
        let live = view.contacts.iter().filter_map(|contact| view_of(views, *contact));
        let filled = BTreeSet::from_iter(live.map(|other| shared_bits(view.id, other.id)));
        for bucket in (0..64).filter(|bucket| !filled.contains(bucket)) {
            let bit = 1 << (63 - bucket);
            let low = (view.id.0 ^ bit) & !(bit - 1);
            ensure!(
                ids.range(low..=low + (bit - 1)).next().is_none(),
                "peer {peer} has no live contact in bucket {bucket}, though there are peers for it"
            );
        }
    }
    Ok(format!("none of {} tables has a false hole", views.len()))
}
