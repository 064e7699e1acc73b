//! Tuned mode's shortcuts: one nearby peer under each sibling of each of a peer's ancestors.
//!
//! A contact is the nearest of a few peers met on a random walk. Sampling stops there on purpose:
//! if all looked for the very nearest, a few well-placed peers would carry every lookup.

use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::ClusterId;
use crate::{Address, Time};
use smallvec::SmallVec;
use std::time::Duration;

const SAMPLES: u8 = 5;
/// Walks begun in one tick.
const WALKS_PER_TICK: usize = 8;
/// After finding a contact dead, a peer checks the others faster for this many ticks.
const ALERT_TICKS: u8 = 24;
const CHECKS_WHEN_ALERT: usize = 3;
const MOST_UNANSWERED: u8 = 2;

struct Contact {
    cluster: ClusterId,
    layer: u8,
    samples: u8,
    unanswered: u8,
    /// The nearest so far, with its round trip in microseconds.
    best: Option<(Address, u32)>,
    /// The last peer that the walk was told of. Unlike `best`, it is a fair sample.
    last_sample: Option<Address>,
    asked: Option<(Address, Role)>,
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
    built_for: u32,
    /// For each layer: this peer's cluster, and how many of `all` are inside it.
    own: SmallVec<[(ClusterId, u16); 8]>,
    turn: usize,
    alert: u8,
}

impl Contacts {
    pub fn under(&self, cluster: ClusterId) -> Option<(Address, Duration)> {
        let (peer, micros) = self.all.iter().find(|contact| contact.cluster == cluster)?.best?;
        Some((peer, Duration::from_micros(micros.into())))
    }

    pub fn len(&self) -> usize {
        self.all
            .iter()
            .map(|c| usize::from(c.best.is_some()) + usize::from(c.last_sample.is_some()))
            .sum()
    }

    pub fn tick(&mut self, membership: &Membership, io: &mut Io) {
        if membership.height() == 0 {
            return self.own.clear();
        }
        self.rebuild(membership);
        if !io.is_silence_telling() {
            return;
        }
        self.alert = self.alert.saturating_sub(1);
        let mut walks = 0;
        for contact in &mut self.all {
            match contact.asked.take() {
                Some((peer, Role::Current)) if contact.unanswered < MOST_UNANSWERED => {
                    contact.ask(peer, Role::Current, io);
                    continue;
                }
                Some((_, Role::Current)) => {
                    contact.reset();
                    self.alert = ALERT_TICKS;
                }
                Some(_) => contact.last_sample = None,
                None => {}
            }
            if contact.samples < SAMPLES && walks < WALKS_PER_TICK {
                walks += 1;
                contact.walk(membership, io);
            }
        }
        for _ in 0..self.all.len().min(if self.alert > 0 { CHECKS_WHEN_ALERT } else { 1 }) {
            self.turn = (self.turn + 1) % self.all.len();
            self.all[self.turn].check(io);
        }
    }

    fn rebuild(&mut self, membership: &Membership) {
        let digest = membership.digest_above(0);
        if std::mem::replace(&mut self.built_for, digest) == digest && !self.own.is_empty() {
            return;
        }
        let mut old = std::mem::take(&mut self.all);
        for (own, parent) in membership.views().zip(membership.views().skip(1)) {
            for entry in parent.members.iter().filter(|entry| entry.cluster != own.cluster) {
                self.all.push(match old.iter().position(|known| known.cluster == entry.cluster) {
                    Some(at) => old.swap_remove(at),
                    None => Contact::new(entry.cluster, own.layer as u8),
                });
            }
        }
        self.all.shrink_to_fit();
        let inside = |layer: usize| {
            self.all.partition_point(|contact| usize::from(contact.layer) < layer) as u16
        };
        self.own = membership.views().map(|view| (view.cluster, inside(view.layer))).collect();
    }

    /// Names a random peer under the cluster, if this one is under it.
    pub fn answer(
        &self,
        to: Address,
        cluster: ClusterId,
        layer: u8,
        sent: Time,
        membership: &Membership,
        io: &mut Io,
    ) {
        // The list is a tick old at most, but a "no" must be up to date.
        let listed = self.own.get(usize::from(layer)).filter(|(own, _)| *own == cluster);
        let is_inside =
            || membership.views().nth(layer.into()).is_some_and(|view| view.cluster == cluster);
        // After a split, the contacts under this peer's own cluster one layer down still serve.
        let below = || self.all.partition_point(|contact| contact.layer + 1 < layer);
        let within =
            listed.map(|(_, within)| usize::from(*within)).or_else(|| is_inside().then(below));
        let other = within.and_then(|within| {
            let far = self.all[..within]
                .get(io.random() as usize % (within + 1))
                .and_then(|contact| contact.last_sample);
            far.or_else(|| membership.any_mate(io.random()))
        });
        io.send(to, Message::ProbeReply { cluster, sent, other });
    }

    pub fn probed(
        &mut self,
        from: Address,
        cluster: ClusterId,
        sent: Time,
        other: Option<Address>,
        io: &mut Io,
    ) {
        let Some(contact) = self.all.iter_mut().find(|contact| contact.cluster == cluster) else {
            return;
        };
        let Some((_, role)) = contact.asked.take_if(|(asked, _)| *asked == from) else { return };
        (contact.last_sample, contact.unanswered) = (other, 0);
        let micros = (io.now() - sent).as_micros().min(u32::MAX.into()) as u32;
        match (role, other) {
            (Role::Current, None) => contact.reset(),
            (Role::Candidate, Some(_)) => {
                contact.samples += 1;
                if contact.best.is_none_or(|(_, best)| micros < best) {
                    contact.best = Some((from, micros));
                }
            }
            _ => {}
        }
        if let Some(other) = other.filter(|_| contact.samples < SAMPLES) {
            let role = if role == Role::Start { Role::Intermediate } else { Role::Candidate };
            contact.ask(other, role, io);
        }
    }

    /// Checks a contact that sent a packet back through the leaders.
    pub fn recheck(&mut self, peer: Address, io: &mut Io) {
        self.all
            .iter_mut()
            .filter(|contact| contact.is(peer))
            .for_each(|contact| contact.check(io));
    }

    pub fn forget(&mut self, peer: Address) {
        for contact in self.all.iter_mut().filter(|contact| contact.is(peer)) {
            contact.reset();
            self.alert = ALERT_TICKS;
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
            best: None,
            last_sample: None,
            asked: None,
        }
    }

    fn is(&self, peer: Address) -> bool {
        self.best.is_some_and(|(best, _)| best == peer)
    }

    fn reset(&mut self) {
        *self = Self { last_sample: self.last_sample, ..Self::new(self.cluster, self.layer) };
    }

    fn check(&mut self, io: &mut Io) {
        if let (Some((best, _)), None) = (self.best, self.asked) {
            self.unanswered = 0;
            self.ask(best, Role::Current, io);
        }
    }

    fn walk(&mut self, membership: &Membership, io: &mut Io) {
        if let Some(last_sample) = self.last_sample {
            return self.ask(last_sample, Role::Candidate, io);
        }
        let parent = membership.views().nth(usize::from(self.layer) + 1);
        let entry = parent.and_then(|parent| Some(parent.members[parent.entry_of(self.cluster)?]));
        let peers: Vec<Address> = entry.iter().flat_map(|entry| entry.representatives()).collect();
        if let Some(start) = io.pick(&peers) {
            self.ask(start, Role::Start, io);
        }
    }

    fn ask(&mut self, peer: Address, role: Role, io: &mut Io) {
        self.asked = Some((peer, role));
        self.unanswered = self.unanswered.saturating_add(1);
        io.send(peer, Message::Probe { cluster: self.cluster, layer: self.layer, sent: io.now() });
    }
}
