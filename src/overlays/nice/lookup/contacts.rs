//! Tuned mode's shortcuts: one nearby peer under each sibling of each of a peer's ancestors.
//!
//! A contact is the nearest of a few peers met on a random walk. Sampling stops there on purpose:
//! if all looked for the very nearest, a few well-placed peers would carry every lookup. The
//! first sample is taken at once and the others at leisure, since many a contact does not last.
//!
//! Contacts are checked in turn, and ever more seldom while nothing changes. A check also brings
//! the contact's [leads](super::leads).

use super::key::{Key, Replica};
use super::leads::{Lead, Leads, LeadsDigest};
use crate::overlays::memory::{MaybeAddress, trim};
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::{Digest, Membership};
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::ClusterId;
use crate::{Address, Time};
use nicecube_actors::engine::prefetch;
use serde::Serialize;
use std::ops::RangeInclusive;
use std::time::Duration;

/// By the layer of the contact's cluster. The peers of a low one are near each other anyway.
const SAMPLES: [u8; 3] = [1, 2, 5];
/// Walks begun in one tick.
const WALKS_PER_TICK: usize = 8;
/// Ticks between two checks, after a change and at most.
const PAUSES: RangeInclusive<u8> = 2..=8;
/// Each contact that is found dead brings on this many more checks, at most so many in a tick. So
/// the search spreads after a mass crash, and dies out under steady churn.
const CHECKS_AFTER_A_DEATH: u8 = 2;
const MOST_UNANSWERED: u8 = 2;

/// Are you under this cluster of that layer?
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Probe {
    cluster: ClusterId,
    layer: u8,
    sent: Time,
    /// If the sender wants leads: those that it has.
    leads: Option<LeadsDigest>,
}

pub(super) struct ProbeReply {
    pub cluster: ClusterId,
    pub sent: Time,
    /// If so, another peer that is.
    pub other: Option<Address>,
    pub leads: Option<Leads>,
}

struct Contact {
    cluster: ClusterId,
    layer: u8,
    samples: u8,
    unanswered: u8,
    /// The nearest so far, and its round trip.
    best: MaybeAddress,
    best_micros: u32,
    /// The last peer that the walk was told of. Unlike `best`, it is a fair sample.
    last_sample: MaybeAddress,
    /// Who has yet to answer, and as what.
    asked: MaybeAddress,
    role: Role,
    leads: Option<Leads>,
    /// Theirs, kept here so that a check need not follow the pointer.
    digest: LeadsDigest,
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
}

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

    pub fn len(&self) -> usize {
        let known = |it: &Contact| {
            it.best.get().into_iter().chain(it.last_sample.get()).chain(it.leads()).count()
        };
        self.all.iter().map(known).sum()
    }

    pub fn tick(&mut self, membership: &Membership, io: &mut Io) {
        if membership.height() == 0 {
            return self.own.clear();
        }
        self.rebuild(membership);
        if !io.is_silence_telling() {
            return;
        }
        let mut walks = 0;
        for contact in &mut self.all {
            match contact.take_asked() {
                Some((peer, Role::Current)) if contact.unanswered < MOST_UNANSWERED => {
                    contact.ask(peer, Role::Current, None, io);
                    continue;
                }
                Some((_, Role::Current)) => {
                    contact.reset();
                    self.extra_checks = self.extra_checks.saturating_add(CHECKS_AFTER_A_DEATH);
                }
                Some(_) => contact.last_sample = MaybeAddress::NONE,
                None => {}
            }
            if contact.best.get().is_none() && walks < WALKS_PER_TICK {
                walks += 1;
                contact.walk(membership, io);
            }
        }
        if !self.check_in_turn(io) && walks == 0 {
            let unsettled =
                self.all.iter_mut().filter(|it| it.wants_samples() && it.asked.get().is_none());
            unsettled
                .min_by_key(|contact| contact.samples)
                .into_iter()
                .for_each(|it| it.walk(membership, io));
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
                self.pause = (self.pause * 2).min(*PAUSES.end());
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

    /// Names a random peer under the cluster, if this one is under it.
    pub fn answer(&mut self, to: Address, probe: Probe, membership: &Membership, io: &mut Io) {
        let Probe { cluster, layer, sent, leads } = probe;
        // The list is a tick old at most, but a "no" must be up to date.
        let listed = self.own.get(usize::from(layer)).filter(|own| own.cluster == cluster);
        let is_inside =
            || membership.views().nth(layer.into()).is_some_and(|view| view.cluster == cluster);
        // After a split, the contacts under this peer's own cluster one layer down still serve.
        let below = || self.all.partition_point(|contact| contact.layer + 1 < layer);
        let within = listed.map(|own| usize::from(own.inside)).or_else(|| is_inside().then(below));
        let other = within.and_then(|within| {
            let far = self.all[..within]
                .get(io.random() as usize % (within + 1))
                .and_then(|contact| contact.last_sample.get());
            far.or_else(|| membership.any_mate(io.random()))
        });
        let leads = leads.and_then(|theirs| self.newer_leads(theirs, probe, membership, io.me()));
        io.send(to, Message::ProbeReply { cluster, sent, other: other.into(), leads });
    }

    fn newer_leads(
        &mut self,
        theirs: LeadsDigest,
        probe: Probe,
        membership: &Membership,
        me: Address,
    ) -> Option<Leads> {
        let layer = usize::from(probe.layer);
        let view = membership.views().nth(layer).filter(|view| view.cluster == probe.cluster)?;
        let child = membership.views().nth(layer.saturating_sub(1))?;
        let given = self.own.get(layer)?.leads.as_ref();
        let leads = |digest: LeadsDigest, make: &dyn Fn(LeadsDigest) -> Leads| {
            let same = || given.filter(|given| given.digest() == digest).cloned();
            (digest != theirs).then(|| same().unwrap_or_else(|| make(digest)))
        };
        // Each child with its contact, or with none if this peer is under it.
        let children = || {
            view.members.iter().filter_map(|entry| match self.find(entry.cluster) {
                None if entry.cluster != child.cluster => None,
                contact => Some((entry, contact)),
            })
        };
        let leads = match layer {
            0 => leads(LeadsDigest::of_cluster(view), &|digest| {
                Leads::of_clusters(digest, [view].into_iter())
            }),
            1 => {
                let digests = children().filter_map(|(_, contact)| match contact {
                    Some(contact) => contact.leads.is_some().then_some(contact.digest),
                    None => Some(LeadsDigest::of_cluster(child)),
                });
                let views = || {
                    children().filter_map(|(_, contact)| match contact {
                        Some(contact) => contact.leads.as_ref()?.clusters().first(),
                        None => Some(child),
                    })
                };
                leads(LeadsDigest::of_clusters(digests), &|digest| {
                    Leads::of_clusters(digest, views())
                })
            }
            _ => {
                let peers = || {
                    children().filter_map(|(entry, contact)| {
                        Some(Lead::new(entry.range, contact.map_or(Some(me), |it| it.best.get())?))
                    })
                };
                leads(LeadsDigest::of_peers(peers()), &|digest| Leads::of_peers(digest, peers()))
            }
        }?;
        self.own[layer].leads = Some(leads.clone());
        Some(leads)
    }

    pub fn probed(&mut self, from: Address, reply: ProbeReply, io: &mut Io) {
        let ProbeReply { cluster, sent, other, leads } = reply;
        let Some(contact) = self.all.iter_mut().find(|contact| contact.cluster == cluster) else {
            return;
        };
        if contact.asked.get() != Some(from) {
            return;
        }
        let role = contact.role;
        (contact.asked, contact.last_sample) = (MaybeAddress::NONE, other.into());
        contact.unanswered = 0;
        let micros = (io.now() - sent).as_micros().min(u32::MAX.into()) as u32;
        match (role, other) {
            (Role::Current, None) => contact.reset(),
            (Role::Candidate, Some(_)) => {
                contact.samples += 1;
                if contact.best.get().is_none() || micros < contact.best_micros {
                    (contact.best, contact.best_micros) = (from.into(), micros);
                }
            }
            _ => {}
        }
        match (role, other) {
            (Role::Start, Some(other)) => contact.ask(other, Role::Intermediate, None, io),
            (Role::Intermediate, Some(other)) => contact.sample(other, io),
            _ => {}
        }
        if let Some(leads) = leads {
            (contact.digest, contact.leads) = (leads.digest(), Some(leads));
            self.changed();
        }
    }

    /// Checks a contact that sent a packet back through the leaders, or whose lead did.
    pub fn recheck(&mut self, peer: Address, io: &mut Io) {
        let is_doubted = |it: &&mut Contact| it.is(peer) || it.leads().any(|lead| lead == peer);
        self.all.iter_mut().filter(is_doubted).for_each(|contact| contact.check(true, io));
    }

    pub fn forget(&mut self, peer: Address) {
        for contact in self.all.iter_mut().filter(|contact| contact.is(peer)) {
            contact.reset();
            self.extra_checks = self.extra_checks.saturating_add(CHECKS_AFTER_A_DEATH);
        }
    }
}

impl Contact {
    fn new(cluster: ClusterId, layer: u8) -> Self {
        Self {
            cluster,
            layer,
            samples: 0,
            unanswered: 0,
            best: MaybeAddress::NONE,
            best_micros: 0,
            last_sample: MaybeAddress::NONE,
            asked: MaybeAddress::NONE,
            role: Role::Start,
            leads: None,
            digest: LeadsDigest::default(),
        }
    }

    fn wants_samples(&self) -> bool {
        self.samples < SAMPLES[usize::from(self.layer).min(SAMPLES.len() - 1)]
    }

    fn is(&self, peer: Address) -> bool {
        self.best.get() == Some(peer)
    }

    fn take_asked(&mut self) -> Option<(Address, Role)> {
        Some((std::mem::replace(&mut self.asked, MaybeAddress::NONE).get()?, self.role))
    }

    fn leads(&self) -> impl Iterator<Item = Address> + '_ {
        self.leads.iter().flat_map(Leads::peers)
    }

    fn reset(&mut self) {
        *self = Self { last_sample: self.last_sample, ..Self::new(self.cluster, self.layer) };
    }

    fn check(&mut self, wants_leads: bool, io: &mut Io) {
        if let (Some(best), None) = (self.best.get(), self.asked.get()) {
            self.unanswered = 0;
            self.ask(best, Role::Current, wants_leads.then_some(self.digest), io);
        }
    }

    /// The first sample brings its leads along.
    fn sample(&mut self, peer: Address, io: &mut Io) {
        self.ask(peer, Role::Candidate, self.leads.is_none().then(LeadsDigest::default), io);
    }

    fn walk(&mut self, membership: &Membership, io: &mut Io) {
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
        self.unanswered = self.unanswered.saturating_add(1);
        let (cluster, layer, sent) = (self.cluster, self.layer, io.now());
        io.send(peer, Message::Probe(Probe { cluster, layer, sent, leads }));
    }
}
