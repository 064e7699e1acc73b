//! A time that all peers share, near enough, though their clocks differ.
//!
//! Heartbeats carry it, and a peer that hears a later one moves its own on. So it follows the
//! fastest clock, and never runs backwards. It orders what different peers have made; spans of time
//! are measured by a peer's own clock alone.
//!
//! The shared time lags by the delays of the links that it has crossed. Where that matters, a peer
//! must know whether there is any lag at all. So readings also say whether some peer has had to move
//! its time on.

use super::{Envelope, Io};
use crate::overlays::common::marks::mark;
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

/// The shared time in milliseconds, and in the lowest bit whether the sender knows that clocks differ.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Reading(u64);

impl<M: Sendable, T> Io<'_, '_, M, T> {
    pub fn shared_now(&self) -> Time {
        self.now() + self.links.ahead
    }

    /// Whether this peer, or one that it has heard of, has found its own clock behind another.
    pub fn clocks_differ(&self) -> bool {
        self.links.heard_that_clocks_differ || self.links.ahead >= Duration::from_millis(1)
    }

    pub(super) fn reading(&self) -> Reading {
        Reading(Millis::of(self.shared_now()).0 << 1 | u64::from(self.clocks_differ()))
    }

    pub(super) fn observe_reading(&mut self, Reading(bits): Reading) {
        self.links.heard_that_clocks_differ |= bits & 1 == 1;
        self.observe(Millis(bits >> 1).time());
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
            self.transmit(to, Envelope::Clock(self.reading()));
        }
    }

    /// Takes note of a reading of the shared time, and passes a leap on at once.
    ///
    /// Where clocks drift far apart, nearly every reading from a faster one is a small leap, and to pass
    /// them all on would flood the network for good. So after the first leap of a tick, those that are
    /// shorter than a heartbeat are left for the next heartbeats to carry.
    pub fn observe(&mut self, reading: Time) {
        let leap = reading - self.shared_now();
        if leap.is_zero() {
            return;
        }
        self.links.ahead += leap;
        if let Some(disk) = self.cx.disk() {
            disk.put(AHEAD, &self.links.ahead);
        }
        if leap <= self.heartbeat() / 10 {
            return;
        }
        if std::mem::replace(&mut self.links.has_passed_on_a_leap, true) && leap < self.heartbeat()
        {
            mark!(self, "a further small leap waits for the heartbeats");
        } else {
            for peer in Vec::from_iter(self.detector().monitored()) {
                self.transmit(peer, Envelope::Clock(self.reading()));
            }
        }
    }
}
