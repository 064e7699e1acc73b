//! Asking for an entry, as done by a leader that has none, and registering, as done by the top one.

use super::attach::{self, AttachReply, Verdict};
use super::layer::Status;
use super::{Membership, leader};
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::nice::Io;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::{ClusterId, Member, Stamp, View};

/// Ticks of asking for the old entry before any entry will do.
const OLD_ENTRY_TICKS: u32 = 2;
/// Ticks without an answer before the cluster above is taken for dead.
const REVIVE_TICKS: u32 = 4;
/// The layer above may notice a holder's death a tick or two later than its successor does.
const TAKEN_TICKS: u32 = 3;

#[derive(Default)]
pub(super) struct Orphan {
    /// The cluster for which this peer last began to ask.
    cluster: Option<ClusterId>,
    ticks: u32,
    unanswered: u32,
    registered: Option<Stamp>,
}

/// The lowest layer that this peer leads without an entry above.
fn unattached(membership: &Membership) -> Option<usize> {
    (0..membership.height())
        .find(|layer| membership.leads(*layer) && !membership.is_attached(*layer))
}

impl Orphan {
    /// Asks at once on coming to lead a cluster. A leader that has lost its entry waits for a
    /// tick, since a merge may be about to take its cluster in.
    pub fn react(&mut self, membership: &Membership, io: &mut Io) {
        let Some(highest) = membership.height().checked_sub(1) else { return };
        let top = membership.is_top(highest).then(|| membership.layers[highest].view.stamp);
        if std::mem::replace(&mut self.registered, top) != top && top.is_some() {
            attach::ask(membership, highest, Address::RENDEZVOUS, true, io);
        }
        let Some(layer) = unattached(membership) else {
            (self.ticks, self.unanswered) = (0, 0);
            let led = (0..membership.height()).rfind(|layer| membership.leads(*layer));
            return self.cluster = led.map(|layer| membership.layers[layer].view.cluster);
        };
        let view = &membership.layers[layer].view;
        if self.cluster.replace(view.cluster) == Some(view.cluster) {
            return;
        }
        (self.ticks, self.unanswered) = (0, 0);
        let Some(parent) = membership.views().nth(layer + 1) else { return };
        let holder = parent.entry_for(view).map(|entry| parent.members[entry].address);
        if holder == Some(parent.leader) && parent.leader != io.me() {
            parent.addresses().for_each(|to| attach::ask(membership, layer, to, false, io));
        } else if holder.is_some() {
            attach::ask(membership, layer, parent.leader, false, io);
        }
    }

    pub fn tick(&mut self, membership: &mut Membership, is_cut_off: bool, io: &mut Io) {
        if let Some(top) = membership.height().checked_sub(1).filter(|top| membership.is_top(*top))
        {
            attach::ask(membership, top, Address::RENDEZVOUS, true, io);
            // A second way to be known, since a rendezvous point that has restarted has nobody to ask.
            super::join::answer(membership, Address::RENDEZVOUS, None, io);
        }
        let Some(layer) = unattached(membership) else { return };
        self.ticks += 1;
        self.unanswered += u32::from(!is_cut_off);
        if self.unanswered > REVIVE_TICKS && layer + 1 == membership.height() {
            return revive(membership, layer, io);
        }
        let anywhere = self.ticks > OLD_ENTRY_TICKS;
        let mut above = membership.views().skip(layer + 1);
        let siblings = above.next().into_iter().flat_map(|parent| &parent.members);
        let mut peers: Vec<Address> = siblings.flat_map(Member::representatives).collect();
        if anywhere {
            let cousins: Vec<_> =
                above.flat_map(|view| &view.members).flat_map(Member::representatives).collect();
            peers.extend(
                [io.pick(&cousins), io.pick(&cousins), Some(Address::RENDEZVOUS)].iter().flatten(),
            );
        }
        peers.sort_unstable();
        peers.dedup();
        peers.into_iter().for_each(|peer| attach::ask(membership, layer, peer, anywhere, io));
    }

    pub fn answered(
        &mut self,
        membership: &mut Membership,
        AttachReply { layer, stamp, verdict }: AttachReply,
        io: &mut Io,
    ) {
        let is_current = membership.leads(layer) && membership.layers[layer].view.stamp == stamp;
        if !is_current || membership.assigned(layer).is_some() {
            return;
        }
        mark!(
            io,
            "an answer goes to its own layer of two with one stamp",
            membership.own_views().take(layer).any(|view| view.stamp == stamp)
        );
        self.unanswered = 0;
        if verdict == Verdict::Disband {
            io.count("rejoins", 1);
            membership.resign(io);
        } else if verdict == Verdict::Taken
            && (self.ticks >= TAKEN_TICKS || membership.is_top(layer))
        {
            let cluster = ClusterId(io.random() as u32);
            self.cluster = Some(cluster);
            membership.publish(View { cluster, split: None, ..membership.draft(layer) }, io);
        }
    }
}

/// Takes the lead of the dead cluster above, as it was last heard of. The other entries are kept
/// for the successors of their holders, so no range moves.
fn revive(membership: &mut Membership, layer: usize, io: &mut Io) {
    io.count("revivals", 1);
    let parent = membership.views().nth(layer + 1).filter(|parent| parent.layer == layer + 1);
    let Some(mut parent) = parent.map(|parent| View::clone(parent)) else {
        membership.ancestry.set([].into());
        return leader::resize(membership, layer, Range::ALL, io);
    };
    attach::insert_entry(&mut parent, &membership.draft(layer));
    let holders: Vec<Address> = parent.addresses().collect();
    membership.publish(View { leader: io.me(), ..parent }, io);
    holders.into_iter().for_each(|holder| membership.mark(layer + 1, holder, Status::NotMember));
}
