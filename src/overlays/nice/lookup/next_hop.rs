//! Chooses a packet's next peer: through the leaders (report, figure 4), or across by contacts.
//!
//! Under churn, much of what a peer knows is out of date, and what its neighbours know is out of date in
//! the same way. So a packet that goes across avoids the peers that it has passed. If that leaves
//! no way forward, a request goes *sideways* to a contact under another cluster, which knows other peers.
//! Only when that fails too may the packet return to a peer that it has passed.

use super::key::{Key, Replica};
use super::packet::{RouteMode, Way};
use super::route::Router;
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::range::GlobalId;
use crate::overlays::nice::trail::Trail;
use crate::overlays::nice::view::{Member, View};
use crate::overlays::nice::{Enhancement, Io};

/// The next peer, and how the packet travels there.
pub(super) type Hop = (Address, RouteMode);

/// What a packet's way so far means for its next hop.
#[derive(Clone, Copy)]
pub(super) struct Journey<'p> {
    pub mode: RouteMode,
    pub trail: &'p Trail,
    /// It may go sideways. Upkeep does not, since it comes round again anyway.
    pub is_urgent: bool,
    /// The peer that has just failed to acknowledge it.
    pub silent: Option<Address>,
}

/// One step of the report's figure 4.
pub(in crate::overlays::nice) enum Step<'a> {
    /// The ID is in this peer's own layer-0 cluster.
    Arrived,
    /// Down to the member of this cluster whose lower range holds the ID.
    Down(&'a View),
    /// Up to the leader of this cluster, the highest that the peer is in.
    Up(&'a View),
}

/// `views` are those of a peer's own clusters, from layer 0 up.
pub(in crate::overlays::nice) fn step<'a>(
    views: impl Iterator<Item = &'a View>,
    id: GlobalId,
) -> Option<Step<'a>> {
    let mut highest = None;
    for view in views {
        if view.range.contains(id) {
            return Some(if view.layer == 0 { Step::Arrived } else { Step::Down(view) });
        }
        highest = Some(view);
    }
    highest.map(Step::Up)
}

fn across(peer: Address, view: &View) -> Hop {
    (peer, RouteMode::Across(view.layer as u8))
}

impl<'s> Router<'s> {
    /// The lowest cluster that is over both this peer and an ID.
    pub(super) fn over(&self, id: GlobalId) -> Option<&'s View> {
        self.membership.views().map(|view| &**view).find(|view| view.range.contains(id))
    }

    /// The next hop for a get, which has more ways to choose from than other packets.
    pub(super) fn hop_for_get(
        &self,
        key: &Key,
        replica: Replica,
        way: Way,
        journey: Journey,
        io: &mut Io,
    ) -> Option<Hop> {
        let replicas = self.membership.settings().replicas;
        let id = key.global_of(replica, replicas);
        let chosen = match (self.over(id), way) {
            (Some(view), _) if view.layer == 0 => {
                self.heir(key, replica, io).map(|heir| (heir, RouteMode::Free))
            }
            (None, _) | (_, Way::Sure) => None,
            _ if journey.mode == RouteMode::Leaders => None,
            (Some(view), Way::First | Way::Short) => {
                let leads = self
                    .contacts
                    .under(view.entry_over(id).cluster)
                    .and_then(|it| it.leads.as_ref());
                let lead = leads.and_then(|leads| leads.towards(key, replica, replicas));
                lead.filter(|lead| self.is_promising(*lead, view, journey, io))
                    .map(|lead| across(lead, view))
            }
            (Some(view), Way::Random) => {
                let known = self.peers_under(view.entry_over(id));
                let known =
                    Vec::from_iter(known.filter(|it| self.is_promising(*it, view, journey, io)));
                io.pick(&known).map(|peer| across(peer, view))
            }
        };
        chosen.or_else(|| self.hop_for_copy(key, replica, journey, io))
    }

    pub(super) fn hop_for_copy(
        &self,
        key: &Key,
        replica: Replica,
        journey: Journey,
        io: &mut Io,
    ) -> Option<Hop> {
        let replicas = self.membership.settings().replicas;
        match key.holder(replica, replicas, self.membership.view(0)?) {
            Some(holder) => (Some(holder) != journey.silent).then_some((holder, RouteMode::Free)),
            None => self.towards(key.global_of(replica, replicas), journey, io),
        }
    }

    /// The next hop for an ID outside this peer's own layer-0 cluster.
    pub(super) fn towards(&self, id: GlobalId, journey: Journey, io: &mut Io) -> Option<Hop> {
        if journey.mode == RouteMode::Leaders
            || !self.membership.settings().has(Enhancement::Contacts)
        {
            if let Some(leader) = self.through_leaders(id, journey, io) {
                return Some((leader, RouteMode::Leaders));
            }
        } else if let Some(view) = self.over(id) {
            let mut known = self.peers_under(view.entry_over(id));
            let forward = known.find(|peer| self.is_promising(*peer, view, journey, io));
            if let Some(hop) =
                forward.map(|peer| across(peer, view)).or_else(|| self.sideways(view, journey, io))
            {
                return Some(hop);
            }
        }
        // This is the way round a leader that is dead or has no entry, and the last hope of the rest.
        let view = self.over(id)?;
        let next = self
            .peers_under(view.entry_over(id))
            .find(|it| self.is_live(*it, view, journey, io))?;
        Some(if journey.mode == RouteMode::Leaders {
            (next, RouteMode::Leaders)
        } else {
            across(next, view)
        })
    }

    fn through_leaders(&self, id: GlobalId, journey: Journey, io: &Io) -> Option<Address> {
        match step(self.membership.own_views().map(|view| &**view), id)? {
            Step::Down(view) => view
                .entry_over(id)
                .representatives()
                .find(|it| self.is_live(*it, view, journey, io)),
            Step::Up(view) => Some(view.leader).filter(|it| self.is_live(*it, view, journey, io)),
            Step::Arrived => None,
        }
    }

    /// Any contact under a cluster, or failing that any contact at all.
    fn sideways(&self, view: &View, journey: Journey, io: &mut Io) -> Option<Hop> {
        if !journey.is_urgent {
            return None;
        }
        let contacts_under = |parent: &View| {
            let contacts =
                parent.members.iter().filter_map(|entry| self.contacts.under(entry.cluster));
            Vec::from_iter(
                contacts.map(|it| it.peer).filter(|it| self.is_promising(*it, view, journey, io)),
            )
        };
        let mut choices = contacts_under(view);
        if choices.is_empty() {
            choices = self.membership.views().flat_map(|view| contacts_under(view)).collect();
        }
        mark!(io, "a packet goes sideways", !choices.is_empty());
        Some((io.pick(&choices)?, RouteMode::Sideways))
    }

    /// Every peer that this one knows under an entry, the likeliest to be alive first.
    fn peers_under(&self, entry: &Member) -> impl Iterator<Item = Address> + use<'s> {
        let contact = self.contacts.under(entry.cluster);
        let leads = contact.into_iter().flat_map(|contact| contact.peers().skip(1));
        contact.map(|contact| contact.peer).into_iter().chain(entry.representatives()).chain(leads)
    }

    /// Whether a peer under some cluster could take a packet, as far as this one knows.
    fn is_live(&self, peer: Address, view: &View, journey: Journey, io: &Io) -> bool {
        peer != io.me()
            && Some(peer) != journey.silent
            && !self.membership.is_suspected(view.layer, peer, io)
    }

    /// The same, and it has neither had this packet nor lately failed another.
    fn is_promising(&self, peer: Address, view: &View, journey: Journey, io: &Io) -> bool {
        !journey.trail.has(peer.peer())
            && !self.contacts.is_avoided(peer)
            && self.is_live(peer, view, journey, io)
    }

    /// If a copy's holder is a quiet mate: the member that would inherit it, and may have a
    /// [spare](super::standby).
    fn heir(&self, key: &Key, replica: Replica, io: &Io) -> Option<Address> {
        let settings = self.membership.settings();
        let may_have_spares = io.detector().has_quiet() && settings.has(Enhancement::Spares);
        let view = self.membership.view(0).filter(|_| may_have_spares)?;
        let holder = key.holder(replica, settings.replicas, view)?;
        let mut round_the_ring =
            view.addresses().chain(view.addresses()).skip_while(|it| *it != holder);
        round_the_ring.find(|member| !io.detector().is_quiet(*member))
    }
}
