//! The structure that Chord keeps, judged from outside.

use super::ChordView;
use crate::PeerId;
use crate::overlays::common::checking::Finding;
use crate::overlays::common::dht::ring;

pub(super) fn one_ring(views: &[(PeerId, &ChordView)]) -> Finding {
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
