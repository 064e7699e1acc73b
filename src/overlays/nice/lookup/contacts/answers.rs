//! Answers probes.

use super::{Contacts, Probe};
use crate::Address;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::lookup::leads::{Lead, Leads, LeadsDigest};
use crate::overlays::nice::message::Message;
use crate::overlays::nice::{Enhancement, Io};

impl Contacts {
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
        let leads = leads
            .filter(|_| membership.settings().has(Enhancement::Leads))
            .and_then(|theirs| self.newer_leads(theirs, probe, membership, io.me()));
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
}
