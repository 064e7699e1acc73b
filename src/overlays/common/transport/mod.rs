//! The transport under every built-in overlay but the flood: it paces what a peer sends, splits long
//! messages, and retransmits those that must arrive.
//!
//! It keeps one thing true: **a peer that is offered more than its link can carry queues the excess
//! in its own memory, and not in the link.** A link drops whatever arrives at its full queue,
//! heartbeats included. Live peers would then be evicted, and the repair would add to the load.
//!
//! The bottleneck is a peer's own access link, whomever it talks to. So there is one [`Window`] of
//! bytes in flight for all that a peer sends, and another that it shares out among those who send
//! to it, as in Homa (Montazeri et al., 2018). What does not fit waits in a [`Lane`]. The lanes are
//! bounded, so what cannot be sent in time is *shed*, and its sender is told.
//!
//! | File | Holds |
//! |---|---|
//! | `frame.rs` | What goes over the network. |
//! | `rtt.rs` | The estimator of round trips. |
//! | `retry.rs` | How long to wait before another try, and when to give up. |
//! | `window.rs` | The limit on bytes in flight. |
//! | `path.rs` | What is known of the way to one receiver. |
//! | `lanes.rs` | The queues, and which goes next. |
//! | `sender.rs`, `backlog.rs`, `outgoing.rs` | Messages from the queue to their acknowledgement. |
//! | `receiver.rs` | Reassembly, duplicates and grants. |
//! | `admission.rs` | Whether to take on another request. |
//! | `connectivity.rs` | Whether this peer hears anyone. |

mod admission;
mod backlog;
mod connectivity;
mod frame;
mod lanes;
mod outgoing;
mod path;
mod receiver;
mod recent;
mod retry;
mod rtt;
mod sender;
mod socket;
#[cfg(test)]
mod tests;
mod window;

pub(crate) use admission::Admission;
pub(crate) use connectivity::{Connectivity, Silence};
pub(crate) use frame::{FRAGMENT_BYTES, Frame, Micros, Outcome, SMALL_BYTES};
pub(crate) use frame::{Sendable, SequenceNumber};
pub(crate) use lanes::Lane;
pub(crate) use outgoing::{Delivery, Failure, Undelivered, Unfinished};
pub(crate) use receiver::Receipt;
pub(crate) use recent::{Recent, USUAL_GENERATION};
pub(crate) use retry::{DEAD_AFTER_HEARTBEATS, Patience, backoff, request_backoff};
pub(crate) use rtt::Rtt;
pub(crate) use socket::{Alarm, Socket};

use crate::{Address, Request};
use receiver::Receiver;
use rtt::TypicalRtt;
use sender::Sender;
use std::time::Duration;

/// One peer's end of the transport. An idle one holds nothing on the heap.
pub(crate) struct Transport<T> {
    sender: Sender<T>,
    receiver: Receiver<T>,
}

/// What a frame from the network means to the layer above.
pub(crate) enum Received<T> {
    /// A message, for the first time. If it has a receipt, its sender waits for that to be
    /// [acknowledged](Receipt::acknowledge).
    Message(T, Option<Receipt>),
    /// A message that has been handed over before, or is not wanted. A receipt must be acknowledged
    /// all the same.
    Duplicate(Option<Receipt>),
    /// A message of this peer's has arrived.
    Acknowledged(Acknowledged<T>),
    /// The frame was the transport's own business.
    Nothing,
}

/// A message of this peer's that has arrived, with what its receiver made of it.
pub(crate) struct Acknowledged<T> {
    pub number: SequenceNumber,
    pub message: T,
    pub outcome: Outcome,
    /// Of the transmission that was acknowledged.
    pub round_trip: Duration,
}

impl<T: Sendable> Transport<T> {
    pub fn new(heartbeat: Duration) -> Self {
        Self { sender: Sender::new(heartbeat), receiver: Receiver::default() }
    }

    /// Sends a message now or queues it. Returns its number, by which an acknowledgement or a
    /// failure will name it, unless it went as a bare datagram.
    #[inline]
    pub fn send(
        &mut self,
        to: Address,
        message: T,
        delivery: Delivery,
        socket: &mut impl Socket<T>,
    ) -> Option<SequenceNumber> {
        self.sender.send(to, message, delivery, socket)
    }

    /// Stops sending a message, and forgets it.
    pub fn withdraw(&mut self, number: SequenceNumber, socket: &mut impl Socket<T>) {
        self.sender.withdraw(number, socket);
    }

    /// Forgets the messages for a receiver that have not begun to go out, and are `is_outdated`. Returns
    /// whether there were any.
    pub fn withdraw_unsent(&mut self, to: Address, is_outdated: impl Fn(&T) -> bool) -> bool {
        self.sender.withdraw_unsent(to, is_outdated)
    }

    /// Handles a frame. `is_wanted` is asked about a long message that is still arriving, whose
    /// sender is told to stop if it is not.
    #[inline]
    pub fn receive(
        &mut self,
        from: Address,
        frame: Frame<T>,
        is_wanted: impl FnOnce(&T) -> bool,
        socket: &mut impl Socket<T>,
    ) -> Received<T> {
        match frame {
            Frame::Datagram(message) => Received::Message(message, None),
            Frame::Numbered { number, message } => self.receiver.numbered(from, number, *message),
            Frame::Segment(segment) => {
                self.receiver.segment(from, *segment, self.sender.rtt.timeout(), is_wanted, socket)
            }
            Frame::Ack(ack) => {
                let acknowledged = self.sender.acknowledged(from, ack, socket);
                acknowledged.map_or(Received::Nothing, Received::Acknowledged)
            }
        }
    }

    /// Handles a timer that the transport has set.
    pub fn alarm(&mut self, alarm: Alarm, socket: &mut impl Socket<T>) {
        self.sender.alarm(alarm, socket);
    }

    /// To be called once a heartbeat.
    pub fn tick(&mut self, socket: &mut impl Socket<T>) {
        self.sender.tick(socket);
        self.receiver.tick();
    }

    /// The next message that the transport has given up on. Any call above may add some.
    #[inline]
    pub fn next_undelivered(&mut self) -> Option<Undelivered<T>> {
        self.sender.next_undelivered()
    }

    /// Takes a round trip that the layer above has timed, such as that of a heartbeat.
    pub fn observe_round_trip(&mut self, round_trip: Duration) {
        self.sender.rtt.add(round_trip);
    }

    pub fn heartbeat(&self) -> Duration {
        self.sender.rtt.heartbeat()
    }

    /// How long to wait for a direct reply: a tenth of a heartbeat, or more on slow links.
    pub fn reply_timeout(&self) -> Duration {
        self.sender.rtt.timeout()
    }

    /// About how long this peer would take to send so many bytes, at its present window.
    pub fn time_to_send(&self, bytes: usize) -> Duration {
        self.sender.time_to_send(bytes)
    }

    /// The bytes that this peer may have in flight.
    pub fn window(&self) -> usize {
        self.sender.uplink.limit()
    }

    /// The bytes that this peer may send at one go without the window. That is a whole window only while
    /// round trips show no queue.
    pub fn safe_burst(&self) -> usize {
        let least = 2 * FRAGMENT_BYTES;
        if self.sender.uplink.has_room_to_spare() { self.window().max(least) } else { least }
    }

    /// Whether queues have been seen lately. Traffic that is merely useful should then be left out.
    pub fn is_congested(&self) -> bool {
        self.has_full_link() || self.sender.rtt.has_grown()
    }

    /// Whether either window has had to be cut lately.
    fn has_full_link(&self) -> bool {
        self.sender.uplink.was_cut_lately() || self.is_swamped()
    }

    /// Whether many tries in a row have timed out, with no timely round trip between them. Both the
    /// hops and the ends of a request hold their retries back then, so the two do not multiply.
    pub fn is_stalled(&self) -> bool {
        self.sender.rtt.is_stalled()
    }

    /// Whether it has given up on several messages since anyone acknowledged one.
    pub fn gets_no_acks(&self) -> bool {
        self.sender.unanswered_in_a_row > 1
    }

    /// Whether more is sent to this peer than its link can take, so that some of it may be dropped.
    pub fn is_swamped(&self) -> bool {
        self.receiver.is_congested()
    }

    /// Whether the latest round trips were longer than a heartbeat.
    pub fn is_slow(&self) -> bool {
        self.sender.rtt.is_slow()
    }

    /// Whether even a short message would wait so long that its request is retried first.
    pub fn is_overloaded(&self) -> bool {
        self.sender.is_too_busy_for(0)
    }

    /// Whether a request would only wait behind the others.
    #[inline]
    pub fn is_too_busy_for(&self, request: &Request) -> bool {
        self.sender.is_too_busy_for(match request {
            Request::Put(_, bytes) | Request::Broadcast(bytes) => bytes.len(),
            _ => 0,
        })
    }

    /// The messages that are queued or not yet acknowledged.
    pub fn outgoing(&self) -> impl Iterator<Item = Unfinished<'_, T>> {
        self.sender.unfinished()
    }

    /// The long messages of which fragments have come lately, and more are to come.
    pub fn incoming(&self) -> impl Iterator<Item = &T> {
        self.receiver.incoming()
    }
}
