//! One contact, and the walk that finds it.

use crate::overlays::common::memory::MaybeAddress;
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::lookup::leads::{Leads, LeadsDigest};
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::ClusterId;
use crate::{Address, Time};
use serde::Serialize;

/// By the layer of the contact's cluster. The peers of a low one are near each other anyway.
const SAMPLES: [u8; 3] = [1, 2, 5];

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

pub(super) struct Contact {
    pub cluster: ClusterId,
    pub layer: u8,
    pub samples: u8,
    pub unanswered: u8,
    /// The nearest so far, and its round trip.
    pub best: MaybeAddress,
    pub best_micros: u32,
    /// The last peer that the walk was told of. Unlike `best`, it is a fair sample.
    pub last_sample: MaybeAddress,
    /// Who has yet to answer, and as what.
    pub asked: MaybeAddress,
    pub role: Role,
    pub leads: Option<Leads>,
    /// Theirs, kept here so that a check need not follow the pointer.
    pub digest: LeadsDigest,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It is new, and nobody has been asked.
    Nobody,
    /// A mate, which is asked for its own contact.
    Lender,
    /// Named by a view, so known to everyone. It is asked for another peer, and not kept.
    Start,
    /// Named by the walk's start, so one of a few that everyone is told of. It is not kept either.
    Intermediate,
    Candidate,
    /// The contact in use, which is being checked.
    Current,
}

impl Contact {
    pub fn new(cluster: ClusterId, layer: u8) -> Self {
        Self {
            cluster,
            layer,
            samples: 0,
            unanswered: 0,
            best: MaybeAddress::NONE,
            best_micros: 0,
            last_sample: MaybeAddress::NONE,
            asked: MaybeAddress::NONE,
            role: Role::Nobody,
            leads: None,
            digest: LeadsDigest::default(),
        }
    }

    pub fn wants_samples(&self) -> bool {
        self.samples < SAMPLES[usize::from(self.layer).min(SAMPLES.len() - 1)]
    }

    pub fn is(&self, peer: Address) -> bool {
        self.best.get() == Some(peer)
    }

    /// Whether it has missed a check, and is being asked again.
    pub fn is_doubted(&self) -> bool {
        self.role == Role::Current && self.unanswered > 1
    }

    pub fn is_asking(&self, peer: Address) -> bool {
        self.asked.get() == Some(peer)
    }

    /// Returns the cluster to name to the lender.
    pub fn borrow_from(&mut self, lender: Address) -> ClusterId {
        (self.asked, self.role) = (lender.into(), Role::Lender);
        self.cluster
    }

    /// Takes the walk a step further. Returns whether it has new leads.
    pub fn answered(&mut self, from: Address, reply: ProbeReply, io: &mut Io) -> bool {
        let ProbeReply { sent, other, leads, .. } = reply;
        (self.asked, self.last_sample, self.unanswered) = (MaybeAddress::NONE, other.into(), 0);
        let micros = (io.now() - sent).as_micros().min(u32::MAX.into()) as u32;
        match (self.role, other) {
            (Role::Current, None) => self.reset(),
            (Role::Current, Some(_)) => self.best_micros = micros,
            (Role::Candidate, Some(_)) => {
                self.samples += 1;
                if self.best.get().is_none() || micros < self.best_micros {
                    (self.best, self.best_micros) = (from.into(), micros);
                }
            }
            (Role::Start, Some(other)) => self.ask(other, Role::Intermediate, None, io),
            (Role::Intermediate, Some(other)) => self.sample(other, io),
            _ => {}
        }
        leads.map(|leads| self.set_leads(leads)).is_some()
    }

    pub fn set_leads(&mut self, leads: Leads) {
        (self.digest, self.leads) = (leads.digest(), Some(leads));
    }

    pub fn take_asked(&mut self) -> Option<(Address, Role)> {
        Some((std::mem::replace(&mut self.asked, MaybeAddress::NONE).get()?, self.role))
    }

    pub fn leads(&self) -> impl Iterator<Item = Address> + '_ {
        self.leads.iter().flat_map(Leads::peers)
    }

    pub fn reset(&mut self) {
        *self = Self {
            last_sample: self.last_sample,
            role: self.role,
            ..Self::new(self.cluster, self.layer)
        };
    }

    pub fn check(&mut self, wants_leads: bool, io: &mut Io) {
        if let (Some(best), None) = (self.best.get(), self.asked.get()) {
            self.unanswered = 0;
            self.ask(best, Role::Current, wants_leads.then_some(self.digest), io);
        }
    }

    /// The first sample brings its leads along.
    fn sample(&mut self, peer: Address, io: &mut Io) {
        self.ask(peer, Role::Candidate, self.leads.is_none().then(LeadsDigest::default), io);
    }

    pub fn walk(&mut self, membership: &Membership, io: &mut Io) {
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

    pub fn ask(&mut self, peer: Address, role: Role, leads: Option<LeadsDigest>, io: &mut Io) {
        (self.asked, self.role) = (peer.into(), role);
        self.unanswered = self.unanswered.saturating_add(1);
        let (cluster, layer, sent) = (self.cluster, self.layer, io.now());
        io.send(peer, Message::Probe(Probe { cluster, layer, sent, leads }));
    }
}
