//! Whether a peer is cut off, by what it has heard.
//!
//! A peer that hears nobody is far more likely to be cut off itself than to have outlived all the
//! others. It should then judge nobody, promise nothing, and not add to a backlog. Silence is
//! counted in the peer's own ticks, so one that was paused does not wake to find itself alone.

use crate::Address;

/// A peer is out of touch once so many ticks have come without a message from any other.
const OUT_OF_TOUCH_TICKS: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Connectivity {
    /// It hears other peers.
    Connected,
    /// It has heard nothing for a whole heartbeat. Loss alone can bring that about.
    Doubtful,
    /// It hears the rendezvous point, but has heard no peer for long.
    Alone,
    /// It has heard no peer for long, and nothing at all for a whole heartbeat.
    Isolated,
}

impl Connectivity {
    /// Whether nothing at all has come for a whole heartbeat.
    pub fn is_deaf(self) -> bool {
        matches!(self, Self::Doubtful | Self::Isolated)
    }

    /// Whether some peer has been heard in the last few heartbeats.
    pub fn hears_peers(self) -> bool {
        matches!(self, Self::Connected | Self::Doubtful)
    }
}

/// How long a peer has heard nothing.
#[derive(Clone, Copy, Default)]
pub(crate) struct Silence {
    ticks_since_anything: u8,
    ticks_since_a_peer: u8,
}

impl Silence {
    pub fn tick(&mut self) {
        self.ticks_since_anything = self.ticks_since_anything.saturating_add(1);
        self.ticks_since_a_peer = self.ticks_since_a_peer.saturating_add(1);
    }

    pub fn heard(&mut self, from: Address) {
        self.ticks_since_anything = 0;
        if from != Address::RENDEZVOUS {
            self.ticks_since_a_peer = 0;
        }
    }

    /// The whole heartbeats that have passed without any message. The first tick after a message may
    /// come at once, so it does not count.
    pub fn heartbeats(self) -> u8 {
        self.ticks_since_anything.saturating_sub(1)
    }

    /// The same, for messages from peers and not from the rendezvous point.
    pub fn heartbeats_without_peers(self) -> u8 {
        self.ticks_since_a_peer.saturating_sub(1)
    }

    pub fn connectivity(self) -> Connectivity {
        match (self.ticks_since_a_peer < OUT_OF_TOUCH_TICKS, self.heartbeats() == 0) {
            (true, true) => Connectivity::Connected,
            (true, false) => Connectivity::Doubtful,
            (false, true) => Connectivity::Alone,
            (false, false) => Connectivity::Isolated,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Connectivity::*;
    use super::*;
    use crate::PeerId;

    #[test]
    fn silence_isolates_a_peer_and_only_another_peer_connects_it_again() {
        let mut silence = Silence::default();
        let states = [(); 3].map(|()| {
            silence.tick();
            silence.connectivity()
        });
        assert_eq!(states, [Connected, Doubtful, Isolated]);
        silence.heard(Address::RENDEZVOUS);
        assert_eq!(silence.connectivity(), Alone);
        silence.heard(Address::new(PeerId(1), 0));
        assert_eq!(silence.connectivity(), Connected);
    }
}
