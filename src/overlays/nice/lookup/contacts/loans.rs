//! The members of a layer-0 cluster need the same contacts, and lie close together. So a member asks
//! its leader for a new one, and walks only if that brings none. A loan counts as its first sample.
//!
//! A loan is as stale as the leader's last check. Where contacts are dying, everyone walks.

use super::Contacts;
use super::contact::Role;
use crate::Address;
use crate::overlays::common::memory::MaybeAddress;
use crate::overlays::common::transport::FRAGMENT_BYTES;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::lookup::leads::Leads;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::ClusterId;
use crate::overlays::nice::{Enhancement, Io};
use nicecube_actors::engine::wire_size;
use serde::Serialize;

/// Of one answer. It is not split, so a longer one would hold up the heartbeats on a thin link.
const MOST_BYTES: usize = FRAGMENT_BYTES;

#[derive(Clone, Serialize)]
pub(crate) struct Loan {
    cluster: ClusterId,
    peer: Address,
    /// The lender's round trip, which stands in until the borrower has timed its own.
    micros: u32,
    last_sample: MaybeAddress,
    leads: Option<Leads>,
}

impl Contacts {
    pub(super) fn lender(&self, membership: &Membership, io: &Io) -> Option<Address> {
        let leader =
            membership.view(0).filter(|_| membership.settings().has(Enhancement::Loans))?.leader;
        (self.wary_ticks == 0 && leader != io.me() && !io.detector().is_quiet(leader))
            .then_some(leader)
    }

    pub fn lend(&self, to: Address, wanted: &[ClusterId], io: &mut Io) {
        let loan = |&cluster: &ClusterId| {
            let contact =
                self.find(cluster).filter(|it| self.wary_ticks == 0 && !it.is_doubted())?;
            Some(Loan {
                cluster,
                peer: contact.best.get().filter(|peer| *peer != to)?,
                micros: contact.best_micros,
                last_sample: contact.last_sample,
                leads: contact.leads.clone(),
            })
        };
        let mut bytes = 0;
        let fits = |loan: &Loan| {
            bytes += wire_size(loan);
            bytes <= MOST_BYTES
        };
        io.send(to, Message::Loans(wanted.iter().filter_map(loan).take_while(fits).collect()));
    }

    /// Walks at once for what the lender lacks.
    pub fn lent(&mut self, by: Address, loans: &[Loan], membership: &Membership, io: &mut Io) {
        for contact in self.all.iter_mut().filter(|it| it.role == Role::Lender && it.is_asking(by))
        {
            contact.asked = MaybeAddress::NONE;
            let Some(loan) = loans.iter().find(|loan| loan.cluster == contact.cluster) else {
                contact.walk(membership, io);
                continue;
            };
            (contact.best, contact.best_micros) = (loan.peer.into(), loan.micros);
            (contact.samples, contact.last_sample) = (1, loan.last_sample);
            loan.leads.iter().for_each(|leads| contact.set_leads(leads.clone()));
        }
    }
}
