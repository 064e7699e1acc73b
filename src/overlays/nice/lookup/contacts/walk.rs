//! The random walk that finds one contact, and the checks that it still lives.

use super::table::Contact;
use crate::overlays::common::memory::MaybeAddress;
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::lookup::leads::{Leads, LeadsDigest};
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::ClusterId;
use crate::{Address, Time};
use serde::Serialize;

/// By the layer of the contact's cluster. The peers of a low one are near each other anyway.
const SAMPLES: [u8; 3] = [1, 3, 7];
/// A contact that has missed a check is sent so many probes at once, and is dead if it answers none.
const LAST_PROBES: usize = 3;

/// Are you under this cluster of that layer?
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Probe {
    pub(super) cluster: ClusterId,
    pub(super) layer: u8,
    pub(super) sent: Time,
    /// If the sender wants leads: those that it has.
    pub(super) leads: Option<LeadsDigest>,
}

pub(crate) struct ProbeReply {
    pub cluster: ClusterId,
    pub sent: Time,
    /// If so, another peer that is.
    pub other: Option<Address>,
    pub leads: Option<Leads>,
}

pub(super) struct Walk {
    pub cluster: ClusterId,
    layer: u8,
    pub samples: u8,
    /// The nearest so far, and its round trip.
    best: MaybeAddress,
    best_micros: u32,
    /// The last peer that the walk was told of. Unlike `best`, it is a fair sample.
    last_sample: MaybeAddress,
    /// Who has yet to answer, and as what.
    asked: MaybeAddress,
    role: Role,
    leads: Option<Leads>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// Named by a view, so known to everyone. It is asked for another peer, and not kept.
    Start,
    /// Named by the walk's start, so one of a few that everyone is told of. It is not kept either.
    Intermediate,
    Candidate,
    /// The contact in use, which is being checked.
    Current,
    /// The same, after it has missed one check.
    Doubted,
}

impl From<&Contact> for Walk {
    fn from(contact: &Contact) -> Self {
        Self {
            samples: contact.samples,
            best: contact.peer.into(),
            best_micros: contact.micros,
            last_sample: contact.sample,
            leads: contact.leads.clone(),
            ..Self::new(contact.cluster, contact.layer)
        }
    }
}

impl Walk {
    pub fn new(cluster: ClusterId, layer: u8) -> Self {
        Self {
            cluster,
            layer,
            samples: 0,
            best: MaybeAddress::NONE,
            best_micros: 0,
            last_sample: MaybeAddress::NONE,
            asked: MaybeAddress::NONE,
            role: Role::Start,
            leads: None,
        }
    }

    pub fn contact(&self) -> Option<Contact> {
        Some(Contact {
            cluster: self.cluster,
            layer: self.layer,
            samples: self.samples,
            peer: self.best.get()?,
            micros: self.best_micros,
            sample: self.last_sample,
            leads: self.leads.clone(),
        })
    }

    /// Whether routes would go the same ways by what it has found as by a contact.
    pub fn is_like(&self, contact: &Contact) -> bool {
        self.best.get().is_some_and(|best| contact.leads_by(best, self.leads.as_ref()))
    }

    pub fn has_found_nobody(&self) -> bool {
        self.best.get().is_none()
    }

    pub fn has_found(&self, peer: Address) -> bool {
        self.best.get() == Some(peer)
    }

    /// Whether it is free to take another, and has taken too few.
    pub fn wants_samples(&self) -> bool {
        let wanted = SAMPLES[usize::from(self.layer).min(SAMPLES.len() - 1)];
        self.samples < wanted && self.asked.get().is_none()
    }

    pub fn is_asking(&self, peer: Address) -> bool {
        self.asked.get() == Some(peer)
    }

    /// Takes the walk a step further. Returns whether it has new leads.
    pub fn answered(&mut self, from: Address, reply: ProbeReply, io: &mut Io) -> bool {
        let ProbeReply { sent, other, leads, .. } = reply;
        (self.asked, self.last_sample) = (MaybeAddress::NONE, other.into());
        let micros = (io.now() - sent).as_micros().min(u32::MAX.into()) as u32;
        match (self.role, other) {
            (Role::Current | Role::Doubted, None) => self.start_again(),
            (Role::Current | Role::Doubted, Some(_)) => self.best_micros = micros,
            (Role::Candidate, Some(_)) => {
                self.samples += 1;
                if self.has_found_nobody() || micros < self.best_micros {
                    (self.best, self.best_micros) = (from.into(), micros);
                }
            }
            (Role::Start, Some(other)) => self.ask(other, Role::Intermediate, None, io),
            (Role::Intermediate, Some(other)) => self.sample(other, io),
            (Role::Start | Role::Intermediate | Role::Candidate, None) => {}
        }
        let has_new_leads = leads.is_some();
        self.leads = leads.or(self.leads.take());
        has_new_leads
    }

    /// To be called in each tick. It gives up on a probe that has had no answer.
    pub fn finds_contact_dead(&mut self, io: &mut Io) -> bool {
        let Some(silent) = std::mem::replace(&mut self.asked, MaybeAddress::NONE).get() else {
            return false;
        };
        match self.role {
            Role::Current => {
                (0..LAST_PROBES).for_each(|_| self.ask(silent, Role::Doubted, None, io))
            }
            Role::Doubted => {
                self.start_again();
                return true;
            }
            Role::Start | Role::Intermediate | Role::Candidate => {
                self.last_sample = MaybeAddress::NONE
            }
        }
        false
    }

    fn start_again(&mut self) {
        *self = Self { last_sample: self.last_sample, ..Self::new(self.cluster, self.layer) };
    }

    pub fn check(&mut self, wants_leads: bool, io: &mut Io) {
        if let (Some(best), None) = (self.best.get(), self.asked.get()) {
            let known = || self.leads.as_ref().map(Leads::digest).unwrap_or_default();
            self.ask(best, Role::Current, wants_leads.then(known), io);
        }
    }

    /// The first sample brings its leads along.
    fn sample(&mut self, peer: Address, io: &mut Io) {
        self.ask(peer, Role::Candidate, self.leads.is_none().then(LeadsDigest::default), io);
    }

    /// Sets out for one more sample.
    pub fn step(&mut self, membership: &Membership, io: &mut Io) {
        if let Some(last_sample) = self.last_sample.get() {
            return self.sample(last_sample, io);
        }
        let parent = membership.views().nth(usize::from(self.layer) + 1);
        let entry = parent.and_then(|parent| Some(parent.members[parent.entry_of(self.cluster)?]));
        let peers: Vec<Address> = entry.iter().flat_map(|entry| entry.representatives()).collect();
        // Few peers look into a low cluster, so the walk can be short.
        match (io.pick(&peers), self.layer) {
            (Some(start), 0) => self.sample(start, io),
            (Some(start), 1) => self.ask(start, Role::Intermediate, None, io),
            (Some(start), _) => self.ask(start, Role::Start, None, io),
            (None, _) => {}
        }
    }

    fn ask(&mut self, peer: Address, role: Role, leads: Option<LeadsDigest>, io: &mut Io) {
        (self.asked, self.role) = (peer.into(), role);
        let (cluster, layer, sent) = (self.cluster, self.layer, io.now());
        io.send(peer, Message::Probe(Probe { cluster, layer, sent, leads }));
    }
}
