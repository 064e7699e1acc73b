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

    /// Sends the shared time to a peer, unless heartbeats bring it there anyway.
    pub fn tell_time(&mut self, to: Address) {
        if to != self.me() && !self.detector().is_heard(to) {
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
