//! Takes messages from their queues to their acknowledgements.
//!
//! A fragment is first sent only when both the window and its receiver's grant have room for it.
//! Retransmissions do not wait, but each fragment has one at a time and they back off. So the rate
//! at which a peer sends is at most its window times the tries of a message, whatever it is offered
//! and however long a fault lasts.
//!
//! Most messages are small and need no acknowledgement. Those go as bare datagrams and allocate
//! nothing. They still count against the window: once they make up half of it within one timeout,
//! the next asks for an acknowledgement, and stays in flight on behalf of them all. They wait for
//! a full window only if its round trips show some queue, so a fast link never slows them down.

use super::backlog::Backlog;
use super::frame::{Ack, FRAGMENT_BYTES, Frame, Micros, SMALL_BYTES, Sendable, SequenceNumber};
use super::lanes::{Lane, QueueId, Waiting};
use super::outgoing::{Delivery, Failure, Flight, Outgoing, Undelivered, Unfinished};
use super::path::{Path, SILENT_AFTER_TIMEOUTS};
use super::retry::{Patience, Unanswered, backoff};
use super::socket::{Alarm, Socket};
use super::window::Window;
use super::{Acknowledged, TypicalRtt};
use crate::overlays::common::timing::deadline;
use crate::{Address, RequestId, Time};
use std::time::Duration;

/// The least round trip to any peer ages once in so many heartbeats. Those of single paths age with
/// each, and this one must outlast them to tell a new path's queue from its length.
const AGEING_TICKS: u8 = 3;

pub(super) struct Sender<T> {
    pub rtt: TypicalRtt,
    pub uplink: Window,
    last_number: SequenceNumber,
    ticks: u8,
    /// The messages that have gone unanswered since the last acknowledgement from anyone.
    pub unanswered_in_a_row: u8,
    /// The bytes of bare datagrams that have been sent since that time, and may still be in flight.
    bare_bytes: usize,
    bare_since: Time,
    backlog: Option<Box<Backlog<T>>>,
}

impl<T: Sendable> Sender<T> {
    pub fn new(heartbeat: Duration) -> Self {
        let (uplink, last_number, ticks, bare_bytes, bare_since, backlog) = Default::default();
        let rtt = TypicalRtt::new(heartbeat);
        Self {
            rtt,
            uplink,
            last_number,
            ticks,
            unanswered_in_a_row: 0,
            bare_bytes,
            bare_since,
            backlog,
        }
    }

    #[inline]
    pub fn send(
        &mut self,
        to: Address,
        message: T,
        delivery: Delivery,
        socket: &mut impl Socket<T>,
    ) -> Option<SequenceNumber> {
        match delivery {
            Delivery::Datagram if self.may_go_bare(to, &message, socket.now()) => {
                socket.emit(to, Frame::Datagram(message));
            }
            Delivery::AtMostOnce if self.may_go_bare(to, &message, socket.now()) => {
                let number = self.last_number.advance();
                socket.emit(to, Frame::Numbered { number, message: Box::new(message) });
            }
            _ => return Some(self.enqueue(to, message, delivery, socket)),
        }
        None
    }

    /// Whether a message may go at once and unacknowledged. If so, it is counted against the window.
    #[inline]
    fn may_go_bare(&mut self, to: Address, message: &T, now: Time) -> bool {
        let has_control_waiting =
            |backlog: &Backlog<T>| backlog.lanes.bytes_before(QueueId::Control, 0) > 0;
        match message.lane() {
            Lane::Immediate => return true,
            // A control message may rest on the one before it, so it must not overtake that.
            Lane::Control if self.backlog.as_deref().is_some_and(has_control_waiting) => {
                return false;
            }
            _ => {}
        }
        if now - self.bare_since >= self.rtt.timeout() {
            (self.bare_bytes, self.bare_since) = (0, now);
        }
        let in_flight = self.backlog.as_ref().map_or(0, |backlog| backlog.in_flight);
        let (bytes, limit) = (message.size(), self.uplink.limit());
        let bare = self.bare_bytes + bytes;
        let path = self.backlog.as_ref().and_then(|backlog| backlog.paths.get(&to));
        let has_room = match bare <= limit / 2 {
            true => in_flight + bare <= limit || self.uplink.has_room_to_spare(),
            // It is this one's turn to ask for an acknowledgement, unless it would have to wait for that.
            false => in_flight + bytes > limit && self.uplink.has_room_to_spare(),
        };
        // Many peers may answer one request at once, so its long messages keep to the receiver's grant.
        let is_lone = message.lane() != Lane::Request && self.uplink.has_room_to_spare();
        let fits = has_room
            && bytes <= if is_lone { FRAGMENT_BYTES } else { SMALL_BYTES }
            && path.is_none_or(|path| !path.is_rationed(bytes, now));
        if fits {
            self.bare_bytes = bare.min(limit / 2);
        }
        fits
    }

    #[inline(never)]
    fn enqueue(
        &mut self,
        to: Address,
        message: T,
        delivery: Delivery,
        socket: &mut impl Socket<T>,
    ) -> SequenceNumber {
        let number = self.last_number.advance();
        let outgoing = Outgoing::new(to, message, delivery, socket.now(), socket.traced_request());
        let (queue, progress) = (outgoing.queue, outgoing.message.progress());
        let waiting = Waiting { number, progress, unsent: outgoing.bytes };
        // A short request that waits for longer than this is retried by its origin before it is sent.
        let is_retried_soon =
            queue == Some(QueueId::ShortRequests) && outgoing.message.serves_request();
        let longest_wait =
            if is_retried_soon { self.rtt.timeout() * 2 } else { self.longest_wait() };
        let is_hopeless = queue.is_some_and(|queue| self.wait_in(queue, progress) > longest_wait);
        let backlog = self.backlog.get_or_insert_with(Backlog::new);
        if is_hopeless || queue.is_some_and(|queue| backlog.lanes.is_full(queue)) {
            backlog.report(number, outgoing, Failure::Shed);
            return number;
        }
        backlog.outgoing.insert(number, Box::new(outgoing));
        match queue {
            None => self.send_next_fragment(number, socket),
            Some(queue) => {
                backlog.paths.get_or_insert_with(to, Box::default).messages += 1;
                backlog.lanes.push(queue, waiting);
                self.pump(socket);
            }
        }
        number
    }

    /// Sends from the queues for as long as the window has room.
    fn pump(&mut self, socket: &mut impl Socket<T>) {
        let now = socket.now();
        while let Some(backlog) = &self.backlog {
            let next_bytes = |outgoing: &Outgoing<T>| outgoing.bytes_of(outgoing.next_fragment);
            let is_granted = |number| {
                let outgoing = &backlog.outgoing[&number];
                backlog.paths[&outgoing.to].admits(next_bytes(outgoing), now)
            };
            let Some(number) = backlog.lanes.next(is_granted) else { return };
            let outgoing = &backlog.outgoing[&number];
            // What is lost at random holds the window until it times out. That must not hold up repair.
            let may_overdraw =
                outgoing.queue == Some(QueueId::Control) && self.uplink.has_room_to_spare();
            if backlog.in_flight + next_bytes(outgoing) > self.uplink.limit() && !may_overdraw {
                return;
            }
            self.send_next_fragment(number, socket);
        }
    }

    fn send_next_fragment(&mut self, number: SequenceNumber, socket: &mut impl Socket<T>) {
        let (now, longest_wait) = (socket.now(), self.longest_wait());
        let backlog = self.backlog.as_mut().expect("it holds the message");
        let outgoing = backlog.outgoing.get_mut(&number).expect("a queued message is held");
        let index = outgoing.next_fragment;
        if index == 0 {
            outgoing.silent_since = match outgoing.delivery {
                Delivery::Reliable(Patience::UntilDead { silent_since })
                    if now == outgoing.queued_at =>
                {
                    silent_since
                }
                _ => now,
            };
        }
        outgoing.next_fragment += 1;
        let (bytes, mut charge, mut queueing, mut turn) = (outgoing.bytes_of(index), 0, None, None);
        if let Some(queue) = outgoing.queue {
            let path = backlog.paths.get_mut(&outgoing.to).expect("a queued message has a path");
            if let Some(pause) = path.sent(bytes, now, longest_wait) {
                socket.set_alarm(pause, Alarm::Resume);
            }
            (queueing, turn) = (path.unreported.take(), Some(path.last_turn));
            let is_recent = now - self.bare_since < self.rtt.timeout();
            let bare_bytes = std::mem::take(&mut self.bare_bytes);
            charge = bytes + if is_recent { bare_bytes } else { 0 };
            backlog.in_flight += charge;
            backlog.lanes.sent(queue, number, bytes);
        }
        let flight = Flight { index, charge, turn, first_sent: now, last_sent: now, unanswered: 0 };
        outgoing.flights.push(flight);
        let timeout = timeout(backlog.paths.get(&outgoing.to).map(Box::as_ref), bytes, &self.rtt);
        on_behalf_of(outgoing.request, socket, |socket| {
            socket.emit(outgoing.to, outgoing.segment(number, index, None, queueing));
            socket.set_alarm(timeout, Alarm::Overdue { number, index });
        });
    }

    /// Takes an acknowledgement, and returns the message if that was the last that it needed.
    pub fn acknowledged(
        &mut self,
        from: Address,
        ack: Ack,
        socket: &mut impl Socket<T>,
    ) -> Option<Acknowledged<T>> {
        let (now, number) = (socket.now(), ack.place.number);
        let backlog = self.backlog.get_or_insert_with(Backlog::new);
        self.unanswered_in_a_row = 0;
        let was_limited = 2 * backlog.in_flight >= self.uplink.limit();
        let flight = backlog.land(number, ack.place.index, now);
        // A retransmission has its time with it, so it is timed even if its message was given up.
        let round_trip = match (ack.place.resent, &flight) {
            (Some(resent), _) => Some(Micros::of(now).elapsed_since(resent)),
            (None, flight) => flight.as_ref().map(|flight| now - flight.first_sent),
        };
        if let Some(round_trip) = round_trip {
            // A path is kept for control messages only if the typical timeout is too short for it.
            if round_trip > self.rtt.timeout() {
                backlog.paths.get_or_insert_with(from, Box::default);
            }
            self.rtt.add(round_trip);
            if let Some(path) = backlog.paths.get_mut(&from) {
                if let (Some(Flight { turn: Some(turn), .. }), None) = (&flight, ack.place.resent) {
                    self.rtt.overtaken_by(path.overtaken_by(*turn, round_trip));
                }
                let queueing = path.acknowledged(round_trip, ack.grant, &self.rtt);
                let bytes = flight.filter(|_| was_limited).map_or(0, |flight| flight.charge);
                self.uplink.delivered(bytes, queueing, now, round_trip);
            }
        }
        let mut arrived = None;
        match (backlog.outgoing.get(&number), ack.outcome) {
            (Some(_), Some(outcome)) => {
                let (message, round_trip) =
                    (backlog.remove(number).message, round_trip.unwrap_or_default());
                arrived = Some(Acknowledged { number, message, outcome, round_trip });
            }
            // The receiver has waited too long for some fragment, and has forgotten the earlier ones.
            (Some(outgoing), None) if outgoing.is_all_sent() && outgoing.flights.is_empty() => {
                backlog.give_up(number, Failure::Unanswered { since: now });
            }
            _ => {}
        }
        self.drop_idle_backlog();
        self.pump(socket);
        arrived
    }

    pub fn withdraw(&mut self, number: SequenceNumber, socket: &mut impl Socket<T>) {
        if let Some(backlog) = self.backlog.as_mut().filter(|it| it.outgoing.contains_key(&number))
        {
            backlog.remove(number);
            self.pump(socket);
        }
    }

    pub fn withdraw_unsent(&mut self, to: Address, is_outdated: impl Fn(&T) -> bool) -> bool {
        let Some(backlog) = &mut self.backlog else { return false };
        let outdated = backlog.unsent(to, |outgoing| is_outdated(&outgoing.message));
        for number in &outdated {
            backlog.remove(*number);
        }
        !outdated.is_empty()
    }

    pub fn alarm(&mut self, alarm: Alarm, socket: &mut impl Socket<T>) {
        if let Alarm::Overdue { number, index } = alarm {
            self.retransmit(number, index, socket);
        }
        self.pump(socket);
    }

    /// Sends a fragment again if it is still in flight, or gives up on its message.
    fn retransmit(&mut self, number: SequenceNumber, index: u32, socket: &mut impl Socket<T>) {
        let (now, heartbeat) = (socket.now(), self.rtt.heartbeat());
        let Some(backlog) = &mut self.backlog else { return };
        let Some(outgoing) = backlog.outgoing.get_mut(&number) else { return };
        let Some(at) = outgoing.flights.iter().position(|it| it.index == index) else { return };
        let (to, since, patience) = (outgoing.to, outgoing.silent_since, outgoing.patience());
        let timeout =
            timeout(backlog.paths.get(&to).map(Box::as_ref), outgoing.bytes_of(index), &self.rtt);
        let flight = &mut outgoing.flights[at];
        // Round trips may have grown since the alarm was set.
        let remaining = flight.last_sent + timeout - now;
        if remaining > timeout / 8 {
            return socket.set_alarm(remaining, Alarm::Overdue { number, index });
        }
        if flight.charge > 0 {
            backlog.in_flight -= std::mem::take(&mut flight.charge);
            self.uplink.timed_out(now, timeout);
        }
        if let Some(path) = backlog.paths.get_mut(&to) {
            path.timed_out();
        }
        self.rtt.timed_out();
        let has_progressed = since > flight.last_sent;
        let tries = if has_progressed { 1 } else { flight.unanswered.saturating_add(1) };
        (flight.unanswered, flight.last_sent) = (tries, now);
        let unanswered = Unanswered {
            tries,
            span: now - since,
            is_quiet: socket.is_quiet(to),
            is_dead: socket.is_dead(to),
        };
        if patience.is_none_or(|patience| patience.is_exhausted(unanswered, heartbeat)) {
            self.unanswered_in_a_row = self.unanswered_in_a_row.saturating_add(1);
            return backlog.give_up(number, Failure::Unanswered { since });
        }
        let frame = outgoing.segment(number, index, Some(Micros::of(now)), None);
        if patience == Some(Patience::Brief) && self.rtt.is_stalled() {
            // This try is let pass, since the layer above has retries of its own.
        } else if tries >= SILENT_AFTER_TIMEOUTS && !self.uplink.sees_long_queue() {
            socket.emit_every_way(to, frame);
        } else {
            // If a queue is the cause of the silence, a second copy would only lengthen it.
            socket.emit(to, frame);
        }
        socket
            .set_alarm(backoff(timeout, tries.into(), heartbeat), Alarm::Overdue { number, index });
    }

    pub fn tick(&mut self, socket: &mut impl Socket<T>) {
        self.uplink.tick();
        self.rtt.tick();
        self.ticks = (self.ticks + 1) % AGEING_TICKS;
        if self.ticks == 0 {
            self.rtt.age();
        }
        let (now, longest_wait) = (socket.now(), self.longest_wait());
        let Some(backlog) = &mut self.backlog else { return };
        let has_expired = |it: &Outgoing<T>| !it.has_begun() && now - it.queued_at > longest_wait;
        let expired = backlog.outgoing.iter().filter(|(_, outgoing)| has_expired(outgoing));
        for number in Vec::from_iter(expired.map(|(number, _)| *number)) {
            backlog.give_up(number, Failure::Shed);
        }
        backlog.paths.retain(|path| path.tick(now));
        backlog.assert_balanced();
        self.drop_idle_backlog();
        self.pump(socket);
    }

    fn drop_idle_backlog(&mut self) {
        self.backlog.take_if(|backlog| backlog.is_idle());
    }

    #[inline]
    pub fn next_undelivered(&mut self) -> Option<Undelivered<T>> {
        self.backlog.as_mut()?.undelivered.pop_front()
    }

    pub fn time_to_send(&self, bytes: usize) -> Duration {
        self.rtt.get().smoothed().mul_f64(bytes as f64 / self.uplink.limit() as f64)
    }

    /// A message is shed if it would wait longer than this for its turn, or has. A request then still
    /// has half of its deadline for the rest of its way.
    fn longest_wait(&self) -> Duration {
        deadline(self.rtt.heartbeat()) / 2
    }

    /// How long a new message would wait in a queue. Until the window has had to be cut, it is still
    /// growing and says nothing of the link's rate, so no wait is expected.
    fn wait_in(&self, queue: QueueId, progress: u32) -> Duration {
        let backlog = self.backlog.as_ref().filter(|_| self.uplink.was_cut_lately());
        backlog.map_or(Duration::ZERO, |backlog| {
            self.time_to_send(backlog.lanes.bytes_before(queue, progress))
        })
    }

    /// Whether a request of so many bytes would wait too long. Short messages are retried soon, so they
    /// must hardly wait at all. Long ones may wait for half as long as would get them shed, which leaves
    /// room for the requests that are already admitted.
    #[inline]
    pub fn is_too_busy_for(&self, bytes: usize) -> bool {
        let is_long = QueueId::of(Lane::Request, bytes) == Some(QueueId::LongRequests);
        self.wait_in(QueueId::ShortRequests, 0) > self.rtt.timeout()
            || is_long && self.wait_in(QueueId::LongRequests, 0) > self.longest_wait() / 2
    }

    pub fn unfinished(&self) -> impl Iterator<Item = Unfinished<'_, T>> {
        self.backlog.iter().flat_map(|backlog| {
            backlog.outgoing.values().map(|outgoing| {
                let path = backlog.paths.get(&outgoing.to);
                let is_moving = path.is_none_or(|path| path.timeouts < SILENT_AFTER_TIMEOUTS);
                Unfinished { to: outgoing.to, message: &outgoing.message, is_moving }
            })
        })
    }
}

fn timeout(path: Option<&Path>, bytes: usize, typical: &TypicalRtt) -> Duration {
    path.map_or(typical.timeout(), |path| path.timeout(bytes, typical))
}

/// Has a trace put what `act` sends down to a request, whichever input is in hand.
fn on_behalf_of<T, S: Socket<T>>(
    request: Option<RequestId>,
    socket: &mut S,
    act: impl FnOnce(&mut S),
) {
    let in_hand = socket.traced_request();
    if in_hand == request {
        return act(socket);
    }
    socket.on_behalf_of(request);
    act(socket);
    socket.on_behalf_of(in_hand);
}
