//! The branches of waves, each from when it is sent until its receiver has finished it.
//!
//! The acknowledgement of a branch says whether its receiver is done, or is waiting for branches of
//! its own. In that case the receiver reports again by itself when it is done. The sender polls it
//! once a heartbeat meanwhile, only to notice if it dies.

use super::wave::{Coverage, Parent};
use super::{Envelope, Io};
use crate::overlays::common::marks::mark;
use crate::overlays::common::transport::{Acknowledged, Delivery, Failure, Outcome, Patience};
use crate::overlays::common::transport::{FRAGMENT_BYTES, Sendable, SequenceNumber, Undelivered};
use crate::{Address, Time};

pub(super) struct Branch<M> {
    wave: Parent,
    to: Address,
    patience: Patience,
    /// The protocol has been told that the receiver is silent, and has gone round it.
    is_bypassed: bool,
    stage: Stage<M>,
}

enum Stage<M> {
    /// The transport has the message.
    Sending,
    /// The receiver has it, and last said so at that time. It is kept in case the receiver dies.
    Working { message: M, heard: Time, is_polled: bool },
}

impl<M: Sendable, T> Io<'_, '_, M, T> {
    /// Sends reliably, as part of the wave that the input in hand belongs to.
    pub fn branch(&mut self, to: Address, message: M) {
        self.send_branch(to, message, Patience::Persistent);
    }

    /// The same, for a message that may well be sent twice. The protocol is told early that the
    /// receiver is silent, so that it can go round it, while the tries go on in case it is alive.
    pub fn branch_in_haste(&mut self, to: Address, message: M) {
        let may_double = message.size() <= FRAGMENT_BYTES && !self.transport().is_congested();
        self.send_branch(
            to,
            message,
            if may_double { Patience::Hasty } else { Patience::Persistent },
        );
    }

    /// The same as a branch, to a peer that has no stand-in. It is tried until it must be taken for dead.
    pub fn insist(&mut self, to: Address, message: M) {
        let silent_since = match self.given_up {
            Some((silent, since)) if silent == to => since,
            _ => self.now(),
        };
        self.send_branch(to, message, Patience::UntilDead { silent_since });
    }

    fn send_branch(&mut self, to: Address, message: M, patience: Patience) {
        let Some(wave) = self.wave.filter(|_| to != self.me()).map(|wave| wave.parent) else {
            return self.send_reliably(to, message);
        };
        self.links.waves().add_branch(wave);
        let branch = Branch { wave, to, patience, is_bypassed: false, stage: Stage::Sending };
        self.launch(branch, message);
    }

    fn launch(&mut self, branch: Branch<M>, message: M) {
        let delivery = Delivery::Reliable(branch.patience);
        let number = self.transmit_as(branch.to, Envelope::Plain(message), delivery);
        let number = number.expect("a reliable message has a number");
        self.links.waves().branches.insert(number, Box::new(branch));
    }

    pub(super) fn acknowledged(&mut self, acknowledged: Acknowledged<Envelope<M>>) {
        let Acknowledged { number, message, outcome, .. } = acknowledged;
        let number = if let Envelope::Poll { branch } = message { branch } else { number };
        if let Some(coverage) = Coverage::reported_by(outcome) {
            return self.branch_done(number, coverage);
        }
        assert_eq!(outcome, Outcome::Working);
        let now = self.now();
        let Some(branch) = self.links.waves().branches.get_mut(&number) else { return };
        match (&mut branch.stage, message) {
            (Stage::Working { heard, is_polled, .. }, _) => (*heard, *is_polled) = (now, false),
            (stage, Envelope::Plain(message)) => {
                *stage = Stage::Working { message, heard: now, is_polled: false };
            }
            (Stage::Sending, _) => unreachable!("a branch is polled only once it has arrived"),
        }
    }

    pub(super) fn branch_done(&mut self, number: SequenceNumber, coverage: Coverage) {
        let branch = self.links.waves.as_mut().and_then(|waves| waves.branches.remove(&number));
        let Some(branch) = branch else { return };
        // The report may have overtaken the acknowledgement.
        let (transport, mut socket) = self.transport_and_socket();
        transport.withdraw(number, &mut socket);
        self.end_branch(branch.wave, Some(coverage));
    }

    /// Polls the receivers that have been working for half a heartbeat or more.
    pub(super) fn poll_branches(&mut self) {
        let (now, heartbeat, mut due) = (self.now(), self.heartbeat(), Vec::new());
        for (number, branch) in self.links.waves().branches.iter_mut() {
            if let Stage::Working { heard, is_polled: is_polled @ false, .. } = &mut branch.stage
                && now - *heard >= heartbeat / 2
            {
                *is_polled = true;
                let patience = match branch.patience {
                    Patience::UntilDead { .. } => Patience::UntilDead { silent_since: *heard },
                    _ => Patience::Persistent,
                };
                due.push((branch.to, Envelope::Poll { branch: *number }, patience));
            }
        }
        for (to, poll, patience) in due {
            self.transmit_as(to, poll, Delivery::Reliable(patience));
        }
    }

    /// Takes what the transport has given up on. Returns a message for which the protocol may want
    /// to find another way, with its silent receiver. If it was a branch, its wave is then in hand.
    pub(super) fn undelivered(
        &mut self,
        undelivered: Undelivered<Envelope<M>>,
    ) -> Option<(Address, M)> {
        let Undelivered { to, number, message, delivery, failure } = undelivered;
        let (number, message) = match message {
            Envelope::Poll { branch } => (branch, None),
            Envelope::Plain(message) | Envelope::Timed { inner: message, .. } => {
                (number, Some(message))
            }
            _ => return None,
        };
        let branch = self.links.waves.as_mut().and_then(|waves| waves.branches.remove(&number));
        let Failure::Unanswered { since } = failure else {
            self.end_branch(branch?.wave, Some(Coverage::Shed));
            return None;
        };
        self.given_up = Some((to, since));
        let Some(branch) = branch else {
            return Some((to, message.filter(|_| matches!(delivery, Delivery::Reliable(_)))?));
        };
        let Branch { wave, patience, is_bypassed, stage, .. } = *branch;
        let message = match stage {
            Stage::Working { message, .. } => message,
            Stage::Sending if patience == Patience::Hasty => {
                let (message, patience) = (message?, Patience::Firm);
                self.launch(
                    Branch { wave, to, patience, is_bypassed: true, stage },
                    message.clone(),
                );
                self.resume_wave(wave);
                return Some((to, message));
            }
            Stage::Sending => message?,
        };
        self.end_branch(wave, None);
        if matches!(patience, Patience::UntilDead { .. }) && self.detector().is_heard(to) {
            self.missed();
        }
        mark!(
            self,
            "a branch on slow links is given up early",
            patience == Patience::Persistent && self.reply_timeout() > self.heartbeat() / 5
        );
        // The receiver is alive and may well have the branch. Every other way would fail alike, and
        // each would lead to several more.
        if self.transport().gets_no_acks() && self.detector().is_heard(to) {
            mark!(self, "a live peer is not bypassed when no acknowledgements come");
            self.missed();
            return None;
        }
        (!is_bypassed).then_some((to, message))
    }
}
