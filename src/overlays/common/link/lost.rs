//! Peers that fell silent, and may be alive behind a partition.

use crate::Address;
use thin_vec::ThinVec;

const MOST: usize = 12;
const TICKS_BETWEEN_PROBES: u8 = 3;

/// The list is only ever asked, never believed, so it cannot bring the dead back. It is bounded
/// in size but not in time, because a partition may have any length.
#[derive(Default)]
pub(crate) struct LostPeers {
    peers: ThinVec<Address>,
    ticks: u8,
}

impl LostPeers {
    pub fn add(&mut self, peer: Address, random: u64) {
        if self.peers.contains(&peer) {
        } else if self.peers.len() < MOST {
            self.peers.push(peer);
        } else {
            self.peers[random as usize % MOST] = peer;
        }
    }

    pub fn remove(&mut self, peer: Address) {
        self.peers.retain(|lost| *lost != peer);
    }

    pub fn peers(&self) -> &[Address] {
        &self.peers
    }

    /// Now and then, the next one to probe.
    pub fn tick(&mut self) -> Option<Address> {
        self.ticks = (self.ticks + 1) % TICKS_BETWEEN_PROBES;
        let next = *self.peers.first().filter(|_| self.ticks == 0)?;
        self.peers.rotate_left(1);
        Some(next)
    }
}
