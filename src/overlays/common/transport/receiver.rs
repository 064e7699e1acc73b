//! Puts fragments together, drops duplicates, and shares out this peer's downlink.
//!
//! A sender's window guards only its own uplink. Forty senders, each with a single fragment in
//! flight, can still flood one receiver. So senders report the queueing that they see, and once
//! that is long the receiver keeps a window of its own. Each acknowledgement then *grants* its
//! sender an equal share of that window.

use super::Received;
use super::frame::{Ack, Frame, Outcome, Place, Segment, Sendable, SequenceNumber};
use super::recent::Recent;
use super::socket::Socket;
use super::window::{Queueing, Window};
use crate::Address;
use crate::overlays::common::timing::DEADLINE_HEARTBEATS;
use roaring::RoaringBitmap;
use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::time::Duration;

/// The copies that a network makes of a message arrive close together, so they need less memory
/// than retransmissions do.
const COPY_TICKS: u8 = 3;

/// Names a message among all that come to a peer.
type MessageId = (Address, SequenceNumber);

/// What a receiver needs to acknowledge a message.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    from: Address,
    place: Place,
    grant: Option<NonZeroU32>,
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

pub(super) struct Receiver<T> {
    acknowledged: Recent<MessageId>,
    unacknowledged: Recent<MessageId, COPY_TICKS>,
    partial: BTreeMap<MessageId, Reassembly<T>>,
    /// There is none until a sender reports a long queue.
    downlink: Option<Box<Downlink>>,
}

impl<T> Default for Receiver<T> {
    fn default() -> Self {
        let (acknowledged, unacknowledged, partial, downlink) = Default::default();
        Self { acknowledged, unacknowledged, partial, downlink }
    }
}

impl<T: Sendable> Receiver<T> {
    pub fn numbered(&mut self, from: Address, number: SequenceNumber, message: T) -> Received<T> {
        match self.unacknowledged.insert((from, number)) {
            true => Received::Message(message, None),
            false => Received::Duplicate(None),
        }
    }

    /// `round_trip` is this peer's typical one.
    pub fn segment(
        &mut self,
        from: Address,
        segment: Segment<T>,
        round_trip: Duration,
        is_wanted: impl FnOnce(&T) -> bool,
        socket: &mut impl Socket<T>,
    ) -> Received<T> {
        let Segment { place, queueing, message, label } = segment;
        if queueing == Some(Queueing::Long) {
            self.downlink.get_or_insert_default();
        }
        if let (Some(downlink), Some(queueing)) = (&mut self.downlink, queueing) {
            downlink.senders.refresh(from);
            // A report is one round trip old when it comes, and a cut takes another to act.
            downlink.window.delivered(label.bytes as usize, queueing, socket.now(), round_trip * 2);
        }
        let (id, receipt) = ((from, place.number), Receipt { from, place, grant: self.grant() });
        if self.acknowledged.contains(&id) {
            return Received::Duplicate(Some(receipt));
        }
        let message = match place.count.get() {
            1 => message,
            count => {
                let new =
                    || Reassembly { message: None, fragments: RoaringBitmap::new(), idle_ticks: 0 };
                let so_far = self.partial.entry(id).or_insert_with(new);
                so_far.fragments.insert(place.index);
                (so_far.message, so_far.idle_ticks) = (message.or(so_far.message.take()), 0);
                let is_whole = so_far.fragments.len() == u64::from(count);
                if !is_whole && so_far.message.as_ref().is_none_or(is_wanted) {
                    receipt.send(None, socket);
                    return Received::Nothing;
                }
                let message = self.partial.remove(&id).and_then(|so_far| so_far.message);
                if !is_whole {
                    self.acknowledged.insert(id);
                    return Received::Duplicate(Some(receipt));
                }
                message
            }
        };
        let message = message.expect("the first fragment holds the message");
        if !message.is_idempotent() {
            self.acknowledged.insert(id);
        }
        Received::Message(message, Some(receipt))
    }

    /// One sender's share of the downlink, if that is congested.
    fn grant(&self) -> Option<NonZeroU32> {
        let downlink = self.downlink.as_ref().filter(|_| self.is_congested())?;
        let share = downlink.window.limit() / downlink.senders.most_in_a_generation().max(1);
        Some(NonZeroU32::new(share as u32).unwrap_or(NonZeroU32::MIN))
    }

    pub fn is_congested(&self) -> bool {
        self.downlink.as_ref().is_some_and(|downlink| downlink.window.was_cut_lately())
    }

    pub fn incoming(&self) -> impl Iterator<Item = &T> {
        let lively = self.partial.values().filter(|so_far| so_far.idle_ticks <= 1);
        lively.filter_map(|so_far| so_far.message.as_ref())
    }

    pub fn tick(&mut self) {
        self.acknowledged.tick();
        self.unacknowledged.tick();
        self.partial.retain(|_, so_far| {
            so_far.idle_ticks += 1;
            so_far.idle_ticks <= DEADLINE_HEARTBEATS
        });
        if self.partial.is_empty() {
            // A map that has been emptied still holds its last node.
            self.partial = BTreeMap::new();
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
