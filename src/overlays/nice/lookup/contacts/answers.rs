//! Answers probes.

use super::{Contacts, Probe};
use crate::Address;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::lookup::leads::{Lead, Leads, LeadsDigest};
use crate::overlays::nice::message::Message;
use crate::overlays::nice::view::SharedView;
use crate::overlays::nice::{Enhancement, Io};
use smallvec::SmallVec;

impl Contacts {
    /// Names a random peer under the cluster, if this one is under it.
    pub fn answer(&self, to: Address, probe: Probe, membership: &Membership, io: &mut Io) {
        let Probe { cluster, layer, sent, leads } = probe;
        let view = membership.views().nth(layer.into()).filter(|view| view.cluster == cluster);
        let other = view.and_then(|_| {
            let contacts = self.table.contacts();
            let inside = &contacts[..contacts.partition_point(|contact| contact.layer < layer)];
            // After a split, the table may still have contacts under the other half.
            let is_inside = |cluster| {
                membership
                    .views()
                    .take(usize::from(layer) + 1)
                    .any(|it| it.entry_of(cluster).is_some())
            };
            let far = inside
                .get(io.random() as usize % (inside.len() + 1))
                .filter(|it| is_inside(it.cluster));
            far.and_then(|contact| contact.sample.get())
                .or_else(|| membership.any_mate(io.random()))
        });
        let wanted = leads.filter(|_| membership.settings().has(Enhancement::Leads));
        let leads = view
            .zip(wanted)
            .and_then(|(view, theirs)| self.other_leads(theirs, view, membership, io.me()));
        io.send(to, Message::ProbeReply { cluster, sent, other: other.into(), leads });
    }

    /// This peer's leads for one of the clusters that it is under, unless the asker has those.
    fn other_leads(
        &self,
        theirs: LeadsDigest,
        view: &SharedView,
        membership: &Membership,
        me: Address,
    ) -> Option<Leads> {
        let Some(below) = view.layer.checked_sub(1) else {
            return Leads::of_clusters(&[view], theirs);
        };
        let own = membership.views().nth(below)?;
        let children = view.members.iter();
        if below == 0 {
            let views = children.filter_map(|entry| match entry.cluster == own.cluster {
                true => Some(own),
                false => self.under(entry.cluster)?.leads.as_ref()?.clusters().first(),
            });
            return Leads::of_clusters(&SmallVec::<[_; 8]>::from_iter(views), theirs);
        }
        let leads = children.filter_map(|entry| {
            let peer =
                if entry.cluster == own.cluster { me } else { self.under(entry.cluster)?.peer };
            Some(Lead::new(entry.range, peer))
        });
        Leads::of_peers(&SmallVec::<[_; 8]>::from_iter(leads), theirs)
    }
}
