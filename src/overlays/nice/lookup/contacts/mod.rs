//! Tuned mode's shortcuts: one nearby peer under each sibling of each of a peer's ancestors.
//!
//! The members of a layer-0 cluster need the same contacts, and lie close together. So only their leader
//! [finds](finder) and checks contacts, and it [lends](loans) its [table] to the rest. A table
//! may name a peer that has died or moved. Whoever meets one routes round it for a while, and tells the leader.

mod answers;
mod finder;
mod loans;
mod table;
mod walk;

pub(crate) use loans::Loans;
pub(crate) use table::Edition;
pub(crate) use walk::Probe;
pub(super) use walk::ProbeReply;

use crate::Address;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::ClusterId;
use crate::overlays::nice::{Enhancement, Io};
use finder::Finder;
use table::{Contact, Table};
use thin_vec::ThinVec;

/// For so long, routes avoid a peer that has failed one. That gives the leader time to check it, and
/// to lend another in its place.
const AVOIDED_TICKS: u8 = 4;
const MOST_AVOIDED: usize = 32;

#[derive(Default)]
pub(super) struct Contacts {
    table: Table,
    /// Only a peer that finds its own contacts has one.
    finder: Option<Box<Finder>>,
    avoided: ThinVec<Avoided>,
    /// Since this peer was last lent a table, or asked for one.
    ticks_since_loan: u8,
}

struct Avoided {
    peer: Address,
    ticks_left: u8,
}

/// The peer whose table this one uses, if that is another.
fn lender(membership: &Membership, me: Address) -> Option<Address> {
    let view = membership.view(0).filter(|_| membership.settings().has(Enhancement::Loans))?;
    Some(view.leader).filter(|leader| *leader != me)
}

impl Contacts {
    pub fn under(&self, cluster: ClusterId) -> Option<&Contact> {
        self.table.find(cluster)
    }

    pub fn is_avoided(&self, peer: Address) -> bool {
        self.avoided.iter().any(|avoided| avoided.peer == peer)
    }

    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        self.table.contacts().iter().flat_map(|it| it.peers().chain(it.sample.get()))
    }

    pub fn tick(&mut self, membership: &Membership, io: &mut Io) {
        self.avoided.retain_mut(|avoided| {
            avoided.ticks_left -= 1;
            avoided.ticks_left > 0
        });
        self.avoided.shrink_to_fit();
        let Some(cluster) = membership.view(0).map(|view| view.cluster) else { return };
        if let Some(lender) = lender(membership, io.me()) {
            self.finder = None;
            return self.borrow_if_due(cluster, lender, io);
        }
        let finder = self.finder.get_or_insert_with(|| Box::new(Finder::taking_over(&self.table)));
        finder.tick(membership, io);
        // A new table is merely useful, and goes to every member.
        if (cluster != self.table.edition.cluster || finder.is_loan_due())
            && !io.transport().is_congested()
            && let Some(table) = self.table.revised(cluster, finder.walks(), io)
        {
            loans::lend_changes(&self.table, &table, membership, io);
            self.table = table;
            finder.has_lent();
        }
    }

    pub fn probed(&mut self, from: Address, reply: ProbeReply, io: &mut Io) {
        if let Some(finder) = &mut self.finder {
            finder.probed(from, reply, io);
        }
    }

    /// A peer has not acknowledged a packet, or has said that it is not where it was thought to be.
    pub fn avoid(&mut self, peer: Address, membership: &Membership, io: &mut Io) {
        if self.is_avoided(peer) || !membership.settings().has(Enhancement::Contacts) {
            return;
        }
        if self.avoided.len() == MOST_AVOIDED {
            self.avoided.remove(0);
        }
        self.avoided.push(Avoided { peer, ticks_left: AVOIDED_TICKS });
        if self.table.contacts().iter().any(|contact| contact.peer == peer)
            && !io.transport().gets_no_acks()
        {
            io.send(lender(membership, io.me()).unwrap_or(io.me()), Message::Doubt(peer));
        }
    }

    /// Checks a contact that has failed this peer or one of its mates.
    pub fn doubt(&mut self, contact: Address, io: &mut Io) {
        if let Some(finder) = &mut self.finder {
            finder.recheck(contact, io);
        }
    }
}
