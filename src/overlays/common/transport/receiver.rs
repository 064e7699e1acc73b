//! Puts fragments together, drops duplicates, and shares out this peer's downlink.
//!
//! A sender's window guards only its own uplink. Forty senders, each with a single fragment in
//! flight, can still flood one receiver. So senders report the queueing that they see, and once
//! that is long the receiver keeps a window of its own. Each acknowledgement then *grants* its
//! sender an equal share of that window.

use super::Received;
use super::frame::{
    Ack, FRAGMENT_BYTES, Frame, Grant, Outcome, Place, Segment, Sendable, SequenceNumber,
};
use super::recent::Recent;
use super::socket::Socket;
use super::window::{Queueing, Window};
use crate::Address;
use crate::overlays::common::sorted_map::SortedMap;
use crate::overlays::common::timing::DEADLINE_HEARTBEATS;
use roaring::RoaringBitmap;
use std::num::NonZeroU32;
use std::time::Duration;

/// The copies that a network makes of a message arrive close together, so they need less memory
/// than retransmissions do.
const COPY_TICKS: u8 = 3;

/// The longest that a cut of the downlink's window is given to show its effect, in reply timeouts.
const OLDEST_REPORT: usize = 10;

/// Names a message among all that come to a peer.
type MessageId = (Address, SequenceNumber);

/// What a receiver needs to acknowledge a message.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    from: Address,
    place: Place,
    grant: Option<Grant>,
}

impl Receipt {
    pub fn number(&self) -> SequenceNumber {
        self.place.number
    }

    pub fn acknowledge<T>(self, outcome: Outcome, socket: &mut impl Socket<T>) {
        self.send(Some(outcome), socket);
    }

    fn send<T>(self, outcome: Option<Outcome>, socket: &mut impl Socket<T>) {
        socket.emit(self.from, Frame::Ack(Ack { place: self.place, outcome, grant: self.grant }));
    }
}

/// A message of which some fragments have come.
struct Reassembly<T> {
    /// It is there once the first fragment is.
    message: Option<T>,
    fragments: RoaringBitmap,
    idle_ticks: u32,
}

#[derive(Default)]
struct Downlink {
    window: Window,
    /// Those who have sent in this heartbeat or the last.
    senders: Recent<Address, 1>,
}

impl Downlink {
    fn share(&self) -> usize {
        (self.window.limit() / self.senders.most_in_a_generation().max(1)).max(1)
    }
}

pub(super) struct Receiver<T> {
    seen: Recent<MessageId>,
    seen_briefly: Recent<MessageId, COPY_TICKS>,
    partial: SortedMap<MessageId, Box<Reassembly<T>>>,
    /// There is none until a sender reports a long queue.
    downlink: Option<Box<Downlink>>,
}

impl<T> Default for Receiver<T> {
    fn default() -> Self {
        let (seen, seen_briefly, partial, downlink) = Default::default();
        Self { seen, seen_briefly, partial, downlink }
    }
}

impl<T: Sendable> Receiver<T> {
    pub fn numbered(&mut self, from: Address, number: SequenceNumber, message: T) -> Received<T> {
        let is_new = match T::GUARDS_AGAINST_LATE_COPIES {
            true => self.seen.insert((from, number)),
            false => self.seen_briefly.insert((from, number)),
        };
        match is_new {
            true => Received::Message(message, None),
            false => Received::Duplicate(None),
        }
    }

    /// `timeout` is this peer's reply timeout.
    pub fn segment(
        &mut self,
        from: Address,
        segment: Segment<T>,
        timeout: Duration,
        is_wanted: impl FnOnce(&T) -> bool,
        socket: &mut impl Socket<T>,
    ) -> Received<T> {
        let Segment { place, queueing, message, label } = segment;
        if queueing == Some(Queueing::Long) {
            self.downlink.get_or_insert_default();
        }
        if let (Some(downlink), Some(queueing)) = (&mut self.downlink, queueing) {
            downlink.senders.refresh(from);
            // A report is as old as its sender's last frame. That is one round trip, or several if the
            // sender pauses to keep to a small share.
            let age = timeout * FRAGMENT_BYTES.div_ceil(downlink.share()).min(OLDEST_REPORT) as u32;
            downlink.window.delivered(label.bytes as usize, queueing, socket.now(), age);
        }
        let (id, receipt) = ((from, place.number), Receipt { from, place, grant: self.grant() });
        if self.seen.contains(&id) {
            return Received::Duplicate(Some(receipt));
        }
        let message = match place.count.get() {
            1 => message,
            count => {
                let new = || {
                    Box::new(Reassembly {
                        message: None,
                        fragments: RoaringBitmap::new(),
                        idle_ticks: 0,
                    })
                };
                let so_far = self.partial.get_or_insert_with(id, new);
                so_far.fragments.insert(place.index);
                (so_far.message, so_far.idle_ticks) = (message.or(so_far.message.take()), 0);
                let is_whole = so_far.fragments.len() == u64::from(count);
                if !is_whole && so_far.message.as_ref().is_none_or(is_wanted) {
                    receipt.send(None, socket);
                    return Received::Nothing;
                }
                let message = self.partial.remove(&id).and_then(|so_far| so_far.message);
                if !is_whole {
                    self.seen.insert(id);
                    return Received::Duplicate(Some(receipt));
                }
                message
            }
        };
        let message = message.expect("the first fragment holds the message");
        if !message.is_idempotent() {
            self.seen.insert(id);
        }
        Received::Message(message, Some(receipt))
    }

    /// One sender's share of the downlink, if that is congested.
    fn grant(&self) -> Option<Grant> {
        let downlink = self.downlink.as_ref().filter(|_| self.is_congested())?;
        Some(Grant {
            bytes: NonZeroU32::new(downlink.share() as u32)?,
            is_least: downlink.window.is_least(),
        })
    }

    pub fn is_congested(&self) -> bool {
        self.downlink.as_ref().is_some_and(|downlink| downlink.window.was_cut_lately())
    }

    pub fn incoming(&self) -> impl Iterator<Item = &T> {
        let lively = self.partial.values().filter(|so_far| so_far.idle_ticks <= 1);
        lively.filter_map(|so_far| so_far.message.as_ref())
    }

    pub fn tick(&mut self) {
        self.seen.tick();
        self.seen_briefly.tick();
        self.partial.retain(|so_far| {
            so_far.idle_ticks += 1;
            so_far.idle_ticks <= DEADLINE_HEARTBEATS
        });
        if self.partial.is_empty() {
            // A map that has been emptied still holds its memory.
            self.partial = SortedMap::default();
        }
        if let Some(downlink) = &mut self.downlink {
            downlink.window.tick();
            downlink.senders.tick();
        }
        if !self.is_congested() {
            self.downlink = None;
        }
    }
}
