//! The peers that a routed message has passed.
//!
//! Stale views can make a loop, and it must end soon: on a network that duplicates, what goes
//! round it multiplies at every hop.

use crate::PeerId;
use serde::Serialize;
use smallvec::SmallVec;

/// Up and down the tallest hierarchy, with room for stale views.
const MOST_PEERS: usize = 48;
/// A sound route may come through a leader again on its way down.
const MOST_RETURNS: u8 = 2;

#[derive(Clone, Default, Serialize)]
pub(crate) struct Trail {
    peers: SmallVec<[PeerId; 6]>,
    returns: u8,
}

impl Trail {
    /// Adds a peer, and says whether the message may go on from there.
    pub fn pass(&mut self, peer: PeerId) -> bool {
        if self.peers.contains(&peer) {
            self.returns = self.returns.saturating_add(1);
        } else {
            self.peers.push(peer);
        }
        self.may_go_on()
    }

    pub fn has(&self, peer: PeerId) -> bool {
        self.peers.contains(&peer)
    }

    pub fn has_returned(&self) -> bool {
        self.returns > 0
    }

    pub fn may_go_on(&self) -> bool {
        self.returns <= MOST_RETURNS && self.peers.len() < MOST_PEERS
    }
}
