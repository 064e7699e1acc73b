//! The structure that a flood keeps, judged from outside.

use super::FloodView;
use crate::PeerId;
use crate::overlays::common::checking::{Finding, ensure, view_of};
use std::collections::BTreeSet;

pub(super) fn graph(views: &[(PeerId, FloodView)]) -> Finding {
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
