//! The message in which copies go straight from one peer to another, and its acknowledgement.

use super::area::Area;
use super::key::{CopyId, KeyCopy};
use super::packet::SequenceNumber;
use super::store::up_to_bytes;
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::{Delivery, FRAGMENT_BYTES, Patience, SMALL_BYTES};
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use serde::Serialize;

/// Of the copies in one message: the least on a thin link, and the most on a fast one.
const BATCH_BYTES: [usize; 2] = [8 * FRAGMENT_BYTES, 64 * FRAGMENT_BYTES];

#[derive(Clone, Serialize)]
pub(crate) struct Transfer {
    /// [`SequenceNumber::NONE`] if the sender keeps its own copies, and wants no reply.
    pub sequence: SequenceNumber,
    pub copies: Vec<KeyCopy>,
    /// The giver's last word on these places: it has no copies there but those in this message,
    /// and it answers for them no longer.
    pub custody: Area,
}

/// Acknowledges copies, which their sender may now drop.
#[derive(Clone, Serialize)]
pub(crate) struct TransferReply {
    pub sequence: SequenceNumber,
    pub taken: Vec<CopyId>,
    /// The receiver had custody already of some of the places that it was given.
    pub had_custody: bool,
}

impl Transfer {
    /// Whether it has custody alone, and is as short as that usually is.
    pub fn is_brief(&self) -> bool {
        self.copies.is_empty() && self.custody.most_bytes() <= SMALL_BYTES
    }

    /// The transport repeats it until it arrives, and delivers it once. So custody can be lost on
    /// the way, and cannot be doubled.
    pub(super) fn send(self, to: Address, io: &mut Io) {
        io.send_as(to, Message::Transfer(Box::new(self)), Delivery::Reliable(Patience::Persistent));
    }
}

/// Cuts copies into the lots that each go in one message. Each lot costs a reply and two acknowledgements,
/// so it is as large as half of the transport's window, which arrives well within a round trip.
pub(super) fn batches(
    copies: Vec<KeyCopy>,
    io: &mut Io,
) -> impl Iterator<Item = Vec<KeyCopy>> + use<> {
    let [least, most] = BATCH_BYTES;
    let bytes = (io.transport().window() / 2).clamp(least, most);
    mark!(
        io,
        "long copies share a message on a fast link",
        copies.len() > 1 && (least..bytes).contains(&copies[0].bytes())
    );
    let mut rest = copies.into_iter();
    std::iter::from_fn(move || {
        let count = up_to_bytes(rest.as_slice().iter().cloned(), bytes).count();
        (count > 0).then(|| rest.by_ref().take(count).collect())
    })
}
