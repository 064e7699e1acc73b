//! A time that all peers share, near enough, though their clocks differ.
//!
//! Heartbeats carry it, and a peer that hears a later one moves its own on. So it follows the
//! fastest clock, and never runs backwards. It orders what different peers have made; spans of time
//! are measured by a peer's own clock alone.

use super::{Envelope, Io};
use crate::overlays::common::transport::Sendable;
use crate::{Address, Disk, Time};
use serde::Serialize;
use std::time::Duration;

/// A disk keeps the shared time under this name, or peers that come back before the others would
/// write below what those have.
const AHEAD: &str = "ahead";

/// For one hop. A message that takes longer could not keep a neighbour from being suspected.
const STALE_HEARTBEATS: u32 = 3;

/// The shared time less this peer's own, as an earlier life left it.
pub(super) fn saved_lead(disk: Option<&mut Disk>) -> Duration {
    disk.and_then(|disk| disk.get(AHEAD)).unwrap_or_default()
}

/// A reading, rounded down so that equal clocks never move each other.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Millis(u64);

impl Millis {
    pub(super) fn of(time: Time) -> Self {
        Self(time.as_nanos() / 1_000_000)
    }

    pub(super) fn time(self) -> Time {
        Time::ZERO + Duration::from_millis(self.0)
    }
}

impl<M: Sendable, T> Io<'_, '_, M, T> {
    pub fn shared_now(&self) -> Time {
        self.now() + self.links.ahead
    }

    /// Whether a message that its sender repeats every heartbeat has been held up for several. The
    /// caller should drop it: newer ones have been sent since, and to act on all that a pause or a
    /// hold has piled up would flood the overlay. `sent` is by the shared time.
    pub fn is_stale(&mut self, from: Address, sent: Time) -> bool {
        let is_stale = self.shared_now() - sent > self.heartbeat() * STALE_HEARTBEATS;
        // It may only seem old, if it comes from another network whose time is behind.
        if is_stale {
            self.tell_time(from);
        }
        is_stale
    }

    /// Sends the shared time to a peer, once in a tick, unless heartbeats bring it there anyway.
    pub fn tell_time(&mut self, to: Address) {
        if to != self.me() && !self.detector().is_heard(to) && !self.links.told_time.contains(&to) {
            self.links.told_time.push(to);
            self.transmit(to, Envelope::Clock(Millis::of(self.shared_now())));
        }
    }

    /// Takes note of a reading of the shared time. A leap is passed on at once.
    pub fn observe(&mut self, reading: Time) {
        let leap = reading - self.shared_now();
        if leap.is_zero() {
            return;
        }
        self.links.ahead += leap;
        if let Some(disk) = self.cx.disk() {
            disk.put(AHEAD, &self.links.ahead);
        }
        if leap > self.heartbeat() / 10 {
            for peer in Vec::from_iter(self.detector().monitored()) {
                self.transmit(peer, Envelope::Clock(Millis::of(reading)));
            }
        }
    }
}
