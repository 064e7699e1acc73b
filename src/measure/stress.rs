//! How often the messages of gets cross each link of a graph.

use super::ratio;
use crate::inputs::{Link, Topology};
use crate::{PeerId, RequestId, Table};
use roaring::RoaringTreemap;

/// Every message that a get sets off counts: its retries, its parallel questions and all replies.
pub(crate) struct GetStress {
    topology: Option<Topology>,
    /// Those of `duration`. A message may still be sent for one that has ended.
    gets: RoaringTreemap,
    crossings: Table<Link, u64>,
}

impl GetStress {
    pub(super) fn new(topology: Option<Topology>) -> Self {
        Self { topology, gets: RoaringTreemap::new(), crossings: Table::default() }
    }

    pub fn began(&mut self, get: RequestId) {
        if self.topology.is_some() {
            self.gets.insert(get.into());
        }
    }

    pub fn served(&mut self, request: RequestId, from: PeerId, to: PeerId) {
        let Some(topology) = self.topology.as_ref().filter(|_| self.gets.contains(request.into()))
        else {
            return;
        };
        for link in topology.route(from, to) {
            *self.crossings.entry(link).or_default() += 1;
        }
    }

    /// The crossings of all links, for each get.
    pub(super) fn links(&self) -> Option<f64> {
        ratio(self.crossings.values().sum::<u64>() as f64, self.gets.len() as f64)
    }

    /// The crossings of the busiest link, for each get.
    pub(super) fn busiest_link(&self) -> Option<f64> {
        ratio(self.crossings.values().max().copied().unwrap_or(0) as f64, self.gets.len() as f64)
    }
}
