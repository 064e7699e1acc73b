//! How a network runs.

use crate::access::Access;
use crate::clocks::Clocks;
use crate::latency::Delays;
use crate::{Address, Clock, PeerId};
use std::time::Duration;

/// How a network runs.
#[derive(Clone, Debug)]
#[expect(missing_docs)]
pub struct Options {
    pub seed: u64,
    pub clock: Clock,
    pub threads: usize,
    pub delays: Delays,
    pub model: Model,
}

/// What the peers have besides delays. By default it is all off, and costs nothing.
#[derive(Clone, Debug, Default)]
#[expect(missing_docs)]
pub struct Model {
    pub access: Access,
    pub clocks: Clocks,
    pub has_disks: bool,
    /// Whether a peer is known by one address through all its lives.
    pub stable_addresses: bool,
    /// Whether each peer shows the driver its view after every input.
    pub shows_views: bool,
    /// Whether each message that serves a request shows as `Happening::Served`.
    pub follows_requests: bool,
}

impl Model {
    /// The address by which peers know a life. The runtime and the driver always tell lives apart.
    pub fn known_as(&self, life: Address) -> Address {
        if self.stable_addresses { Address::new(life.peer(), 0) } else { life }
    }
}

impl Options {
    /// Virtual clock: the span in which no actor can affect another.
    pub(crate) fn window(&self) -> Duration {
        match self.clock {
            Clock::Real => Duration::ZERO,
            Clock::Virtual => {
                Duration::from_millis(self.delays.least().as_millis().clamp(1, 10) as u64)
            }
        }
    }

    pub(crate) fn thread_of(&self, peer: PeerId) -> usize {
        peer.index() % self.threads
    }
}
