//! A leader lends its table of contacts to the members of its layer-0 cluster.
//!
//! It sends them what has changed, unasked and unacknowledged. A member that lacks the edition which
//! the changes start from *borrows*: it asks for the whole table.

use super::table::{Contact, Edition, Table};
use super::{Contacts, lender};
use crate::Address;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::lookup::leads::Revision;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::ClusterId;
use crate::overlays::nice::{Enhancement, Io};
use nicecube_actors::engine::wire_size;
use serde::Serialize;
use std::sync::Arc;

/// A member that has been lent nothing for so long asks whether it has the latest table. It would not
/// otherwise find out that the last loan was lost.
const TICKS_UNTIL_BORROWING: u8 = 12;

/// How to make one edition of a table from another.
#[derive(Serialize)]
pub(crate) struct Loans {
    /// `None` stands for an empty table.
    from: Option<Edition>,
    to: Edition,
    removed: Vec<ClusterId>,
    changed: Vec<Change>,
    /// What the fields above come to. Only a receiver that has the edition `from` takes it, and so
    /// could have put it together, as the tests assert at every loan. They all share it instead, to save memory.
    #[serde(skip)]
    outcome: Table,
    #[serde(skip)]
    pub size: usize,
}

#[derive(Serialize)]
struct Change {
    /// Without its leads.
    contact: Contact,
    leads: Vec<Revision>,
}

impl Loans {
    fn between(old: Option<&Table>, new: &Table) -> Arc<Self> {
        let before = old.map_or(&[][..], Table::contacts).iter().map(|contact| contact.cluster);
        let change = |contact: &Contact| {
            let known = old.and_then(|old| old.find(contact.cluster));
            let earlier = known.and_then(|known| known.leads.as_ref());
            known.is_none_or(|known| !known.is_like(contact)).then(|| Change {
                contact: Contact { leads: None, ..*contact },
                leads: contact
                    .leads
                    .as_ref()
                    .map(|leads| leads.revising(earlier))
                    .unwrap_or_default(),
            })
        };
        let mut loans = Self {
            from: old.map(|old| old.edition),
            to: new.edition,
            removed: before.filter(|cluster| new.find(*cluster).is_none()).collect(),
            changed: new.contacts().iter().filter_map(change).collect(),
            outcome: new.clone(),
            size: 0,
        };
        loans.size = wire_size(&loans);
        Arc::new(loans)
    }

    /// Applies the changes to the table that they start from, and compares the result with `outcome` in all
    /// that a message can carry.
    #[cfg(test)]
    fn assert_enough_for(&self, own: &Table) {
        let own = self.from.map_or(&[][..], |_| own.contacts());
        let is_touched = |old: &&Contact| {
            self.removed.contains(&old.cluster)
                || self.changed.iter().any(|change| change.contact.cluster == old.cluster)
        };
        let revised = self.changed.iter().map(|Change { contact, leads }| {
            let earlier = own.iter().find(|old| old.cluster == contact.cluster);
            let leads = Revision::apply(leads, earlier.and_then(|old| old.leads.as_ref()));
            Contact { leads, ..*contact }
        });
        let made = own.iter().filter(|old| !is_touched(old)).cloned().chain(revised);
        let as_sent = |mut contact: Contact| {
            // An empty list of leads is the same as none.
            contact.leads.take_if(|leads| leads.peers().next().is_none());
            serde_json::to_string(&contact).unwrap()
        };
        let as_set = |contacts: &mut dyn Iterator<Item = Contact>| {
            std::collections::BTreeSet::from_iter(contacts.map(as_sent))
        };
        assert_eq!(as_set(&mut { made }), as_set(&mut self.outcome.contacts().iter().cloned()));
    }
}

pub(super) fn lend_changes(old: &Table, new: &Table, membership: &Membership, io: &mut Io) {
    if let Some(view) = membership.view(0).filter(|_| membership.settings().has(Enhancement::Loans))
    {
        let (loans, me) = (Loans::between(Some(old), new), io.me());
        for member in view.addresses().filter(|member| *member != me) {
            io.send(member, Message::Loans(Arc::clone(&loans)));
        }
    }
}

impl Contacts {
    /// A member whose table was made for another cluster has just joined this one. One that has long
    /// been lent nothing may have missed the last loan.
    pub(super) fn borrow_if_due(&mut self, cluster: ClusterId, lender: Address, io: &mut Io) {
        self.ticks_since_loan = self.ticks_since_loan.saturating_add(1);
        let is_due =
            self.table.edition.cluster != cluster || self.ticks_since_loan >= TICKS_UNTIL_BORROWING;
        if is_due && io.is_silence_telling() && !io.detector().is_quiet(lender) {
            self.ticks_since_loan = 0;
            io.send(lender, Message::Borrow(self.table.edition));
        }
    }

    /// Sends the whole table to a member that has another edition.
    pub fn lend(&self, to: Address, theirs: Edition, io: &mut Io) {
        let is_on_its_way =
            || io.outgoing().any(|it| it.to == to && matches!(it.message, Message::Loans(_)));
        if theirs != self.table.edition && !io.transport().is_congested() && !is_on_its_way() {
            io.send(to, Message::Loans(Loans::between(None, &self.table)));
        }
    }

    pub fn lent(&mut self, by: Address, loans: &Loans, membership: &Membership, io: &mut Io) {
        if lender(membership, io.me()) != Some(by) || loans.to == self.table.edition {
            return;
        }
        if loans.from.is_none_or(|from| from == self.table.edition) {
            #[cfg(test)]
            loans.assert_enough_for(&self.table);
            (self.table, self.ticks_since_loan) = (loans.outcome.clone(), 0);
        } else {
            io.send(by, Message::Borrow(self.table.edition));
        }
    }
}
