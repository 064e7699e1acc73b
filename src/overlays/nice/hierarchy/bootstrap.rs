//! The peers through which one that is in no cluster can get back in.

use crate::Address;
use thin_vec::ThinVec;

const MOST_PEERS: usize = 256;

#[derive(Default)]
pub(super) struct BootstrapPeers(ThinVec<Address>);

impl BootstrapPeers {
    pub fn new(peers: Vec<Address>) -> Self {
        Self(peers.into())
    }

    pub fn peers(&self) -> &[Address] {
        &self.0
    }

    /// Puts a new peer first, since it is the likeliest to be up.
    pub fn add(&mut self, peer: Address) {
        if !self.0.contains(&peer) {
            self.0.truncate(MOST_PEERS - 1);
            self.0.insert(0, peer);
        }
    }
}
