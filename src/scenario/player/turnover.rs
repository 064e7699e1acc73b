//! The peers that come and go by churn or by a trace, and those that return from a restart.

use super::Player;
use super::schedule::Task;
use crate::{Newcomer, PeerId, Time};
use rand::Rng;

/// A peer that a restart has taken down.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Down {
    /// The end of its lifetime is still ahead.
    WithinLifetime,
    /// Its lifetime ran out meanwhile, so it needs a new one when it returns.
    PastLifetime,
}

#[derive(Clone, Copy)]
pub(super) enum Age {
    New,
    /// It is somewhere in its life, as are the peers of a network whose churn has long been going.
    Any,
}

impl Player<'_> {
    /// A peer that an event has already started is left as it is.
    pub(super) fn arrive(&mut self, at: Time, peer: PeerId) {
        if self.world.arrive(at, peer).is_ok() {
            self.draw_lifetime(at, peer, Age::Any);
        }
    }

    /// A restart keeps its peer down for as long as it says, whatever the trace does meanwhile. The
    /// trace says whether the peer then returns.
    pub(super) fn replay(&mut self, at: Time, peer: PeerId, comes: bool) {
        match (self.down.contains_key(&peer), comes) {
            (true, true) => drop(self.absent.remove(&peer)),
            (true, false) => drop(self.absent.insert(peer)),
            (false, true) => self.join(at, peer),
            (false, false) => drop(self.depart(at, peer)),
        }
    }

    /// A peer that an event has ended for good is not replaced.
    pub(super) fn end_lifetime(&mut self, at: Time, peer: PeerId) {
        self.has_churned = true;
        if let Some(down) = self.down.get_mut(&peer) {
            *down = Down::PastLifetime;
        } else if self.depart(at, peer) {
            self.next_peer += 1;
            self.join(at, PeerId(self.next_peer - 1));
        }
    }

    pub(super) fn bring_back(&mut self, at: Time, peer: PeerId) {
        let Some(down) = self.down.remove(&peer) else { return };
        if !self.absent.remove(&peer)
            && self.world.arrive(at, peer).is_ok()
            && down == Down::PastLifetime
        {
            self.draw_lifetime(at, peer, Age::Any);
        }
    }

    pub(super) fn draw_lifetime(&mut self, at: Time, peer: PeerId, age: Age) {
        let ([_, calm, _], Some(lifetimes)) = (self.plan.phases, self.plan.lifetimes) else {
            return;
        };
        let left = match age {
            Age::New => lifetimes.draw(&mut self.churn),
            Age::Any => lifetimes.draw_remainder(&mut self.churn),
        };
        let goes = at.max(self.plan.churn_starts) + left;
        if goes < calm {
            self.schedule.add(goes, Task::Churn(peer));
        }
    }

    fn join(&mut self, at: Time, peer: PeerId) {
        if self.world.join(at, peer, &Newcomer::default()).is_ok() {
            self.draw_lifetime(at, peer, Age::New);
        }
    }

    /// Returns whether the peer was live. Whether one that is leaving has ended is not known ahead.
    fn depart(&mut self, at: Time, peer: PeerId) -> bool {
        if self.churn.random_bool(self.plan.graceful) {
            self.world.leave(at, peer).is_ok()
        } else {
            self.world.is_live(peer) && self.world.crash(at, peer).is_ok()
        }
    }
}
