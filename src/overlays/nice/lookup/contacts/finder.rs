//! Finds contacts and keeps them alive.
//!
//! A contact is the nearest of a few peers met on a random [walk](super::walk). Sampling stops there
//! on purpose: if all looked for the very nearest, a few well-placed peers would carry every lookup. The
//! first sample is taken at once and the others at leisure, since many a contact does not last.
//!
//! Contacts are checked in turn, and ever more seldom while nothing changes. A check also brings
//! the contact's [leads](crate::overlays::nice::lookup::leads).

use super::table::Table;
use super::walk::{ProbeReply, Walk};
use crate::Address;
use crate::overlays::common::memory::trim;
use crate::overlays::common::timing::DEFAULT_HEARTBEAT;
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::{Digest, Membership};
use crate::overlays::nice::view::ClusterId;
use std::ops::RangeInclusive;

/// Missing contacts that are looked for in one [round](rounds_per_tick).
const WALKS_PER_ROUND: usize = 8;
const MOST_ROUNDS: u8 = 8;
/// The pause between two checks: in rounds after a change, and in ticks at most.
const PAUSES: RangeInclusive<u8> = 1..=8;
/// Each contact that is found dead brings on this many more checks, at most so many in a tick. So
/// the search spreads after a mass crash or under heavy churn, and dies out under light churn.
const CHECKS_AFTER_A_DEATH: u8 = 6;

/// While the network grows, some contact is new in nearly every tick. Those changes are saved up for so
/// long. The death of a contact is told at once.
const ROUNDS_BETWEEN_LOANS: u8 = 4;

#[derive(Default)]
pub(super) struct Finder {
    /// One for each cluster that needs a contact, in order of layer.
    walks: Vec<Walk>,
    /// The layer-0 cluster, and the digest of the views above it, that `walks` was drawn up for.
    built_for: (ClusterId, Digest),
    turn: u16,
    pause: u8,
    until_check: u8,
    extra_checks: u8,
    rounds_until_loan: u8,
    /// In this turn through the contacts.
    has_changed: bool,
}

/// A round takes one sample and may make one check. A long heartbeat is chosen to make a quiet network
/// cheap, and should not also leave routes long for an hour after a change. So it has as many rounds as
/// the default heartbeat would have had in that time.
fn rounds_per_tick(io: &Io) -> u8 {
    (io.heartbeat().div_duration_f64(DEFAULT_HEARTBEAT) as u8).clamp(1, MOST_ROUNDS)
}

impl Finder {
    /// For a new leader, which goes on from the table that it was lent.
    pub fn taking_over(table: &Table) -> Self {
        Self { walks: table.contacts().iter().map(Walk::from).collect(), ..Self::default() }
    }

    pub fn is_loan_due(&self) -> bool {
        self.rounds_until_loan == 0
    }

    pub fn has_lent(&mut self) {
        self.rounds_until_loan = ROUNDS_BETWEEN_LOANS;
    }

    pub fn walks(&self) -> &[Walk] {
        &self.walks
    }

    pub fn tick(&mut self, membership: &Membership, io: &mut Io) {
        self.rebuild(membership);
        self.rounds_until_loan = self.rounds_until_loan.saturating_sub(rounds_per_tick(io));
        if !io.is_silence_telling() {
            return;
        }
        for walk in &mut self.walks {
            if walk.finds_contact_dead(io) {
                self.extra_checks = self.extra_checks.saturating_add(CHECKS_AFTER_A_DEATH);
                self.rounds_until_loan = 0;
            }
        }
        let missing = self.walks.iter_mut().filter(|walk| walk.has_found_nobody());
        for walk in missing.take(WALKS_PER_ROUND * usize::from(rounds_per_tick(io))) {
            walk.step(membership, io);
        }
        for _ in 0..rounds_per_tick(io) {
            self.check_in_turn(io);
            let unsettled = self.walks.iter_mut().filter(|walk| walk.wants_samples());
            if let Some(walk) = unsettled.min_by_key(|walk| walk.samples) {
                walk.step(membership, io);
            }
        }
    }

    fn check_in_turn(&mut self, io: &mut Io) {
        self.extra_checks = self.extra_checks.min(self.walks.len().try_into().unwrap_or(u8::MAX));
        let extra = self.extra_checks.min(CHECKS_AFTER_A_DEATH);
        self.extra_checks -= extra;
        self.until_check = self.until_check.min(self.pause).saturating_sub(1);
        let is_due = self.until_check == 0 && !self.walks.is_empty();
        for nth in 0..extra + u8::from(is_due) {
            self.turn = (self.turn + 1) % self.walks.len() as u16;
            self.walks[usize::from(self.turn)].check(nth == extra, io);
            // A whole turn has shown no change.
            if self.turn == 0 && !std::mem::take(&mut self.has_changed) {
                self.pause = (self.pause * 2).min(PAUSES.end() * rounds_per_tick(io));
            }
        }
        if is_due {
            self.until_check = self.pause;
        }
    }

    fn changed(&mut self) {
        (self.has_changed, self.pause) = (true, *PAUSES.start());
    }

    fn rebuild(&mut self, membership: &Membership) {
        let cluster = membership.view(0).map(|own| own.cluster).unwrap_or_default();
        let now_for = (cluster, membership.digest_above(0));
        if std::mem::replace(&mut self.built_for, now_for) == now_for {
            return;
        }
        self.changed();
        let mut old = std::mem::take(&mut self.walks);
        for (own, parent) in membership.views().zip(membership.views().skip(1)) {
            for entry in parent.members.iter().filter(|entry| entry.cluster != own.cluster) {
                self.walks.push(
                    match old.iter().position(|known| known.cluster == entry.cluster) {
                        Some(at) => old.swap_remove(at),
                        None => Walk::new(entry.cluster, own.layer as u8),
                    },
                );
            }
        }
        trim(&mut self.walks);
    }

    pub fn probed(&mut self, from: Address, reply: ProbeReply, io: &mut Io) {
        let is_asked = |it: &&mut Walk| it.cluster == reply.cluster && it.is_asking(from);
        let Some(walk) = self.walks.iter_mut().find(is_asked) else { return };
        if walk.answered(from, reply, io) {
            self.changed();
        }
    }

    /// Checks a contact out of turn.
    pub fn recheck(&mut self, contact: Address, io: &mut Io) {
        for walk in self.walks.iter_mut().filter(|walk| walk.has_found(contact)) {
            walk.check(false, io);
        }
    }
}
