//! Judges overlays whose peers lie on a ring.

use super::Id;
use crate::PeerId;

/// The peers in order of ID, each with the others from its successor round to its predecessor.
pub(crate) fn ring<V>(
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
