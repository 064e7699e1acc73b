//! The links under a graph's delays, for counting how often a broadcast crosses each.

use crate::PeerId;
use std::sync::Arc;

#[derive(Debug)]
pub(crate) struct Topology {
    /// From each site: where to, and the delay.
    pub(super) links: Vec<Vec<(u32, f32)>>,
    pub(super) paths: Arc<[f32]>,
}

/// The sites at its ends, in order.
pub(crate) type Link = [usize; 2];

impl Topology {
    /// The links between two peers' sites.
    pub fn route(&self, from: PeerId, to: PeerId) -> impl Iterator<Item = Link> + '_ {
        let sites = self.links.len();
        let (mut at, goal) = (from.0 as usize % sites, to.0 as usize % sites);
        std::iter::from_fn(move || {
            let left =
                |site: usize| if site == goal { 0.0 } else { self.paths[site * sites + goal] };
            let links = self.links[at].iter().map(|(next, delay)| (*next as usize, *delay));
            let closer = links.filter(|(next, _)| left(*next) < left(at));
            let (next, _) =
                closer.min_by(|a, b| (a.1 + left(a.0)).total_cmp(&(b.1 + left(b.0))))?;
            let from = std::mem::replace(&mut at, next);
            Some([from.min(at), from.max(at)])
        })
    }
}
