//! Which site of a latency file each peer is at, and figures that depend on two peers' sites.

use crate::PeerId;
use crate::random::stream;
use rand::seq::SliceRandom;
use std::fmt::Debug;
use std::sync::Arc;

/// Peers take the sites in turn, and begin again at the first when all are taken.
#[derive(Clone, Debug)]
pub struct Placement {
    sites: usize,
    /// The order of the turns, unless it is the file's.
    drawn: Option<Arc<[u32]>>,
}

impl Placement {
    /// In the file's order.
    pub fn in_order(sites: usize) -> Self {
        assert!(sites > 0, "a file without sites is refused");
        Self { sites, drawn: None }
    }

    /// In an order that depends on the seed and the number of sites alone.
    pub fn drawn(sites: usize, seed: u64) -> Self {
        let mut order = Vec::from_iter(0..sites as u32);
        order.shuffle(&mut stream(seed, "sites", 0));
        Self { drawn: Some(order.into()), ..Self::in_order(sites) }
    }

    /// How many sites there are.
    pub fn sites(&self) -> usize {
        self.sites
    }

    /// The rendezvous point shares the site of peer 0.
    #[inline]
    pub fn site(&self, peer: PeerId) -> usize {
        let turn = peer.index().saturating_sub(1) % self.sites;
        self.drawn.as_ref().map_or(turn, |order| order[turn] as usize)
    }
}

/// A figure, such as the delay, for the way from each site to each.
pub trait SitePairs: std::panic::RefUnwindSafe + Debug + Send + Sync {
    /// Sites are numbered from 0, in the file's order.
    fn between(&self, from: usize, to: usize) -> f64;
}

/// Such a figure for the way from each peer to each.
#[derive(Clone, Debug)]
#[expect(missing_docs)]
pub struct PeerPairs {
    pub placement: Placement,
    pub of_sites: Arc<dyn SitePairs>,
}

impl PeerPairs {
    #[inline]
    pub(crate) fn between(&self, from: PeerId, to: PeerId) -> f64 {
        self.of_sites.between(self.placement.site(from), self.placement.site(to))
    }
}
