//! A route and a broadcast from the run, to draw.

use crate::contract::Op;
use crate::{PeerId, RequestId};
use std::sync::Arc;

pub(crate) const MOST_IN_TREE: usize = 20_000;

#[derive(Default)]
pub(crate) struct Samples {
    pub route: Option<(Arc<str>, Vec<PeerId>)>,
    /// Who sent the payload to whom.
    pub tree: Vec<(PeerId, PeerId)>,
    cast: Option<RequestId>,
}

impl Samples {
    /// Keeps the longest route that is still easy to draw.
    pub(super) fn routed(&mut self, key: &Arc<str>, path: &[PeerId]) {
        let known = self.route.as_ref().map_or(1, |(_, known)| known.len());
        if known < path.len() && path.len() <= 5 {
            self.route = Some((Arc::clone(key), path.to_vec()));
        }
    }

    /// Keeps the last broadcast, or else the first cast of another kind that went anywhere.
    pub(super) fn carried(&mut self, id: RequestId, op: Op, from: PeerId, to: PeerId) {
        if self.cast.is_none_or(|known| op == Op::Broadcast && known < id) {
            self.cast = Some(id);
            self.tree.clear();
        }
        if self.cast == Some(id) && self.tree.len() < MOST_IN_TREE {
            self.tree.push((from, to));
        }
    }
}
