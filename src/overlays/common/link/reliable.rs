//! Reliable delivery: a message is sent until it is acknowledged, and handled once.

use super::recent::Recent;
use super::wave::{Parent, Progress};
use super::{Io, LinkTimer, Wire};
use crate::overlays::common::marks::mark;
use crate::{Address, Message, Time};
use serde::Serialize;
use std::collections::BTreeMap;

/// A lone message has another way to go, so it gives up early.
const MESSAGE_TRIES: u8 = 3;
/// Giving up on a branch costs a resend to a whole subtree, so it tries harder.
const BRANCH_TRIES: u8 = 7;
/// But on slow links not for longer than this, since one request may meet a dead peer several times.
const BRANCH_HEARTBEATS: u32 = 2;
/// As long as a neighbour has before it is dead, in which time a way round a cut is found.
const INSISTENT_HEARTBEATS: u32 = 5;

/// A message above this may be slow because it queues, and would lengthen the queue if it were sent
/// again for that. Where queues have been seen, so may one of an eighth of it.
pub(crate) const LARGE_BYTES: usize = 4096;

/// Names a reliable message among those of its sender.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct SequenceNumber(u32);

/// When to give up on a silent receiver.
#[derive(Clone, Copy)]
pub(super) enum Patience {
    Message,
    Branch(Parent),
    /// Not before the receiver must be taken for dead.
    LastResort(Parent),
}

struct Pending<M> {
    to: Address,
    message: M,
    bytes: usize,
    patience: Patience,
    /// It has arrived, and its receiver is still working on it.
    arrived: bool,
    unanswered: u8,
    /// The times that a large message has been sent again.
    repeats: u8,
    silent_since: Time,
}

pub(super) struct Retransmitter<M> {
    last: SequenceNumber,
    pending: BTreeMap<SequenceNumber, Box<Pending<M>>>,
    pub seen: Recent<(Address, SequenceNumber)>,
}

impl<M> Retransmitter<M> {
    pub fn new() -> Self {
        Self { last: SequenceNumber::default(), pending: BTreeMap::new(), seen: Recent::default() }
    }

    fn next_number(&mut self) -> SequenceNumber {
        self.last = SequenceNumber(self.last.0.wrapping_add(1));
        self.last
    }
}

impl Patience {
    fn wave(self) -> Option<Parent> {
        match self {
            Self::Message => None,
            Self::Branch(wave) | Self::LastResort(wave) => Some(wave),
        }
    }
}

impl<M: Message, T> Io<'_, '_, M, T> {
    /// Sends until acknowledged, or else hands the message back as undelivered.
    pub fn send_reliably(&mut self, to: Address, message: M) {
        self.send_numbered(to, message, Patience::Message);
    }

    /// Sends once, with a number by which the receiver drops any copy that the network makes.
    ///
    /// This is for passing on a message that may be going round a loop. If each copy of it were
    /// passed on too, a network that duplicates would double it at every hop.
    pub fn send_at_most_once(&mut self, to: Address, message: M) {
        if to == self.me() {
            return self.send(to, message);
        }
        let number = self.links.retransmitter.next_number();
        self.transmit(to, Wire::Numbered { number, inner: Box::new(message) });
    }

    /// The large messages to a peer that it has not acknowledged.
    pub fn large_in_flight(&self, to: Address) -> usize {
        let pending = self.links.retransmitter.pending.values();
        pending.filter(|it| it.to == to && it.bytes > LARGE_BYTES).count()
    }

    pub(super) fn send_numbered(&mut self, to: Address, message: M, patience: Patience) {
        if to == self.me() {
            return self.send(to, message);
        }
        patience.wave().into_iter().for_each(|wave| self.links.waves.add_branch(wave));
        let silent_since = match (patience, self.given_up) {
            (Patience::LastResort(_), Some((silent, since))) if silent == to => since,
            _ => self.now(),
        };
        let retransmitter = &mut self.links.retransmitter;
        let number = retransmitter.next_number();
        let inner = Box::new(message.clone());
        let pending = Pending {
            to,
            bytes: message.size(),
            message,
            patience,
            arrived: false,
            unanswered: 1,
            repeats: 0,
            silent_since,
        };
        retransmitter.pending.insert(number, Box::new(pending));
        self.transmit(to, Wire::Reliable { number, inner });
        self.set_resend(number, patience, 1);
    }

    fn set_resend(&mut self, number: SequenceNumber, patience: Patience, unanswered: u8) {
        let timeout = self.reply_timeout();
        let wait = match patience {
            Patience::Message => timeout,
            Patience::LastResort(_) if unanswered >= BRANCH_TRIES / 2 => {
                (timeout * 2).max(self.heartbeat() / 2)
            }
            Patience::Branch(_) | Patience::LastResort(_) => timeout * 2,
        };
        self.cx.after(wait, LinkTimer::Resend(number));
    }

    pub(super) fn acknowledged(&mut self, number: SequenceNumber, progress: Progress) {
        let (now, all) = (self.now(), &mut self.links.retransmitter.pending);
        let Some(pending) = all.get_mut(&number) else { return };
        if let Progress::NotArrived = progress {
            // After every other enquiry at most, since the last repeat may still be on its way.
            if !pending.arrived && pending.repeats < pending.unanswered / 2 {
                pending.repeats = pending.unanswered / 2;
                let (to, inner) = (pending.to, Box::new(pending.message.clone()));
                self.transmit(to, Wire::Reliable { number, inner });
            }
            return;
        }
        (pending.arrived, pending.unanswered, pending.silent_since) = (true, 0, now);
        let wave = pending.patience.wave();
        if let Progress::Done(coverage) = progress {
            all.remove(&number);
            wave.into_iter().for_each(|wave| self.end_branch(wave, Some(coverage)));
        }
    }

    /// Tries again, or returns the message once its tries are used up.
    pub(super) fn resend(&mut self, number: SequenceNumber) -> Option<(Address, M)> {
        let (now, heartbeat) = (self.now(), self.heartbeat());
        let pending = self.links.retransmitter.pending.get_mut(&number)?;
        let Pending { to, patience, unanswered, silent_since, .. } = **pending;
        let large = if self.links.throttle.is_on() { LARGE_BYTES / 8 } else { LARGE_BYTES };
        let is_large = !pending.arrived && pending.bytes > large;
        let has_waited =
            |heartbeats| unanswered >= 2 && now - silent_since >= heartbeat * heartbeats;
        let is_hopeless = match patience {
            Patience::Message | Patience::Branch(_) if is_large => unanswered >= BRANCH_TRIES,
            Patience::Message => unanswered >= MESSAGE_TRIES,
            Patience::Branch(_) => unanswered >= BRANCH_TRIES || has_waited(BRANCH_HEARTBEATS),
            Patience::LastResort(_) => {
                self.links.detector.is_dead(to) || has_waited(INSISTENT_HEARTBEATS)
            }
        };
        if is_hopeless {
            let pending = self.links.retransmitter.pending.remove(&number)?;
            patience.wave().into_iter().for_each(|wave| self.end_branch(wave, None));
            if matches!(patience, Patience::LastResort(_)) && self.links.detector.is_heard(to) {
                self.missed();
            }
            mark!(
                self,
                "a branch on slow links is given up early",
                matches!(patience, Patience::Branch(_)) && unanswered < BRANCH_TRIES
            );
            self.given_up = Some((to, silent_since));
            return Some((to, pending.message));
        }
        pending.unanswered = unanswered.saturating_add(1);
        let wire = if pending.arrived {
            Wire::Poll { number }
        } else if is_large {
            Wire::Enquiry { number }
        } else {
            Wire::Reliable { number, inner: Box::new(pending.message.clone()) }
        };
        if unanswered >= 2 {
            self.through_any_relay(to, wire.clone());
        }
        self.cx.send(to, wire);
        self.set_resend(number, patience, unanswered);
        None
    }
}
