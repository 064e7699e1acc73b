//! Tuned mode's shortcuts: one nearby peer under each sibling of each of a peer's ancestors.
//!
//! A contact is the nearest of a few peers met on a random walk. Sampling stops there on purpose:
//! if all looked for the very nearest, a few well-placed peers would carry every lookup. The
//! first sample is taken at once and the others at leisure, since many a contact does not last.
//!
//! Where it can, a peer begins with a [loan](loans) of its leader's contact instead.
//!
//! Contacts are checked in turn, and ever more seldom while nothing changes. A check also brings
//! the contact's [leads](super::leads).

mod answers;
mod contact;
mod loans;

pub(crate) use contact::Probe;
pub(super) use contact::ProbeReply;
pub(crate) use loans::Loan;

use super::key::{Key, Replica};
use super::leads::Leads;
use crate::Address;
use crate::overlays::common::memory::{MaybeAddress, trim};
use crate::overlays::common::timing::DEFAULT_HEARTBEAT;
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::{Digest, Membership};
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::ClusterId;
use contact::{Contact, Role};
use nicecube_actors::engine::prefetch;
use std::ops::RangeInclusive;
use std::time::Duration;

/// Missing contacts that are looked for in one [round](rounds_per_tick).
const WALKS_PER_ROUND: usize = 8;
const MOST_ROUNDS: u8 = 8;
/// The pause between two checks: in rounds after a change, and in ticks at most.
const PAUSES: RangeInclusive<u8> = 2..=8;
/// Each contact that is found dead brings on this many more checks, at most so many in a tick. So
/// the search spreads after a mass crash, and dies out under steady churn.
const CHECKS_AFTER_A_DEATH: u8 = 2;
const MOST_UNANSWERED: u8 = 2;
/// For so many ticks after a contact's death, a peer neither lends nor borrows.
const WARY_TICKS: u8 = 24;

#[derive(Default)]
pub(super) struct Contacts {
    all: Vec<Contact>,
    /// The digest of the views that `all` was drawn up for.
    built_for: Digest,
    /// For each layer.
    own: Vec<Own>,
    turn: u16,
    pause: u8,
    until_check: u8,
    extra_checks: u8,
    wary_ticks: u8,
    /// In this turn through the contacts.
    has_changed: bool,
}

/// One of this peer's own clusters, or of their ancestors.
struct Own {
    cluster: ClusterId,
    /// The contacts that are inside it.
    inside: u16,
    /// As last given out. All who ask share them.
    leads: Option<Leads>,
}

/// A round takes one sample or makes one check. A long heartbeat is chosen to make a quiet network
/// cheap, and should not also leave routes long for an hour after a change. So it has as many rounds as
/// the default heartbeat would have had in that time.
fn rounds_per_tick(io: &Io) -> u8 {
    (io.heartbeat().div_duration_f64(DEFAULT_HEARTBEAT) as u8).clamp(1, MOST_ROUNDS)
}

impl Contacts {
    pub fn under(&self, cluster: ClusterId) -> Option<(Address, Duration)> {
        let contact = self.find(cluster)?;
        Some((contact.best.get()?, Duration::from_micros(contact.best_micros.into())))
    }

    /// A peer under the cluster that is closer to the copy than the contact.
    pub fn lead(
        &self,
        cluster: ClusterId,
        key: &Key,
        replica: Replica,
        replicas: u8,
    ) -> Option<Address> {
        self.find(cluster)?.leads.as_ref()?.towards(key, replica, replicas)
    }

    pub fn prefetch(&self) {
        prefetch(&*self.own);
        prefetch(&*self.all);
    }

    fn find(&self, cluster: ClusterId) -> Option<&Contact> {
        self.all.iter().find(|contact| contact.cluster == cluster)
    }

    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.all
            .iter()
            .flat_map(|it| it.best.get().into_iter().chain(it.last_sample.get()).chain(it.leads()))
    }

    pub fn tick(&mut self, membership: &Membership, io: &mut Io) {
        if membership.height() == 0 {
            return self.own.clear();
        }
        self.rebuild(membership);
        if !io.is_silence_telling() {
            return;
        }
        self.wary_ticks = self.wary_ticks.saturating_sub(1);
        let mut deaths = 0;
        for contact in &mut self.all {
            match contact.take_asked() {
                Some((peer, Role::Current)) if contact.unanswered < MOST_UNANSWERED => {
                    contact.ask(peer, Role::Current, None, io)
                }
                Some((_, Role::Current)) => {
                    contact.reset();
                    deaths += 1;
                }
                Some(_) => contact.last_sample = MaybeAddress::NONE,
                None => {}
            }
        }
        self.found_dead(deaths);
        let has_sought = self.seek(membership, io);
        for _ in 0..rounds_per_tick(io) {
            if !self.check_in_turn(io) && !has_sought {
                self.sample_one(membership, io);
            }
        }
    }

    fn sample_one(&mut self, membership: &Membership, io: &mut Io) {
        let unsettled =
            self.all.iter_mut().filter(|it| it.wants_samples() && it.asked.get().is_none());
        if let Some(contact) = unsettled.min_by_key(|contact| contact.samples) {
            contact.walk(membership, io);
        }
    }

    /// Looks for the first contacts that are missing, and returns whether there were any.
    fn seek(&mut self, membership: &Membership, io: &mut Io) -> bool {
        let (lender, mut wanted, mut has_sought) = (self.lender(membership, io), Vec::new(), false);
        let missing = self.all.iter_mut().filter(|contact| contact.best.get().is_none());
        for contact in missing.take(WALKS_PER_ROUND * usize::from(rounds_per_tick(io))) {
            has_sought = true;
            match lender.filter(|_| contact.role == Role::Nobody) {
                Some(lender) => wanted.push(contact.borrow_from(lender)),
                None => contact.walk(membership, io),
            }
        }
        if let Some(lender) = lender.filter(|_| !wanted.is_empty()) {
            io.send(lender, Message::Borrow(wanted.into()));
        }
        has_sought
    }

    fn found_dead(&mut self, contacts: usize) {
        for _ in 0..contacts {
            self.extra_checks = self.extra_checks.saturating_add(CHECKS_AFTER_A_DEATH);
            self.wary_ticks = WARY_TICKS;
        }
    }

    /// Returns whether one was due.
    fn check_in_turn(&mut self, io: &mut Io) -> bool {
        self.extra_checks = self.extra_checks.min(self.all.len().try_into().unwrap_or(u8::MAX));
        let extra = self.extra_checks.min(CHECKS_AFTER_A_DEATH);
        self.extra_checks -= extra;
        self.until_check = self.until_check.min(self.pause).saturating_sub(1);
        let is_due = self.until_check == 0 && !self.all.is_empty();
        for nth in 0..extra + u8::from(is_due) {
            self.turn = (self.turn + 1) % self.all.len() as u16;
            self.all[usize::from(self.turn)].check(nth == extra, io);
            // A whole turn has shown no change.
            if self.turn == 0 && !std::mem::take(&mut self.has_changed) {
                self.pause = (self.pause * 2).min(PAUSES.end() * rounds_per_tick(io));
            }
        }
        if is_due {
            self.until_check = self.pause;
        }
        is_due
    }

    fn changed(&mut self) {
        (self.has_changed, self.pause) = (true, *PAUSES.start());
    }

    fn rebuild(&mut self, membership: &Membership) {
        let digest = membership.digest_above(0);
        let has_moved =
            self.own.first().map(|own| own.cluster) != membership.view(0).map(|own| own.cluster);
        if std::mem::replace(&mut self.built_for, digest) == digest && !has_moved {
            return;
        }
        self.changed();
        let mut old = std::mem::take(&mut self.all);
        for (own, parent) in membership.views().zip(membership.views().skip(1)) {
            for entry in parent.members.iter().filter(|entry| entry.cluster != own.cluster) {
                self.all.push(match old.iter().position(|known| known.cluster == entry.cluster) {
                    Some(at) => old.swap_remove(at),
                    None => Contact::new(entry.cluster, own.layer as u8),
                });
            }
        }
        trim(&mut self.all);
        let inside = |layer: usize| {
            self.all.partition_point(|contact| usize::from(contact.layer) < layer) as u16
        };
        self.own = membership
            .views()
            .map(|view| Own { cluster: view.cluster, inside: inside(view.layer), leads: None })
            .collect();
        trim(&mut self.own);
    }

    pub fn probed(&mut self, from: Address, reply: ProbeReply, io: &mut Io) {
        let is_asked = |it: &&mut Contact| it.cluster == reply.cluster && it.is_asking(from);
        let Some(contact) = self.all.iter_mut().find(is_asked) else { return };
        if contact.answered(from, reply, io) {
            self.changed();
        }
    }

    /// Checks a contact that sent a packet back through the leaders, or whose lead did.
    pub fn recheck(&mut self, peer: Address, io: &mut Io) {
        let is_doubted = |it: &&mut Contact| it.is(peer) || it.leads().any(|lead| lead == peer);
        self.all.iter_mut().filter(is_doubted).for_each(|contact| contact.check(true, io));
    }

    pub fn forget(&mut self, peer: Address) {
        let dead = self.all.iter_mut().filter(|contact| contact.is(peer));
        let deaths = dead.map(Contact::reset).count();
        self.found_dead(deaths);
    }
}
