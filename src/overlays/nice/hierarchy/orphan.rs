//! Asking for a seat, as done by a leader that has none, and registering, as done by the top one.

use super::attach::{self, Verdict};
use super::layer::Presence;
use super::{Standing, leader};
use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::range::Range;
use crate::overlays::nice::view::{ClusterId, Member, Stamp, View};

/// Ticks of asking for the old seat before any seat will do.
const PARTICULAR_TICKS: u32 = 2;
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

/// The lowest layer that this peer leads without a seat above.
fn unseated(standing: &Standing) -> Option<usize> {
    (0..standing.height()).find(|layer| standing.leads(*layer) && !standing.is_seated(*layer))
}

impl Orphan {
    /// Asks at once on coming to lead a cluster. A leader that has lost its seat waits for a
    /// tick, since a merge may be about to take its cluster in.
    pub fn react(&mut self, standing: &Standing, io: &mut Io) {
        let Some(highest) = standing.height().checked_sub(1) else { return };
        let top = standing.is_top(highest).then(|| standing.layers[highest].view.stamp);
        if std::mem::replace(&mut self.registered, top) != top && top.is_some() {
            attach::ask(standing, highest, Address::RENDEZVOUS, true, io);
        }
        let Some(layer) = unseated(standing) else {
            (self.ticks, self.unanswered) = (0, 0);
            let led = (0..standing.height()).rfind(|layer| standing.leads(*layer));
            return self.cluster = led.map(|layer| standing.layers[layer].view.cluster);
        };
        let view = &standing.layers[layer].view;
        if self.cluster.replace(view.cluster) == Some(view.cluster) {
            return;
        }
        (self.ticks, self.unanswered) = (0, 0);
        let Some(parent) = standing.views().nth(layer + 1) else { return };
        let holder = parent.seat_for(view).map(|seat| parent.members[seat].address);
        if holder == Some(parent.leader) && parent.leader != io.me() {
            parent.addresses().for_each(|to| attach::ask(standing, layer, to, false, io));
        } else if holder.is_some() {
            attach::ask(standing, layer, parent.leader, false, io);
        }
    }

    pub fn tick(&mut self, standing: &mut Standing, io: &mut Io) {
        if let Some(top) = standing.height().checked_sub(1).filter(|top| standing.is_top(*top)) {
            attach::ask(standing, top, Address::RENDEZVOUS, true, io);
        }
        let Some(layer) = unseated(standing) else { return };
        self.ticks += 1;
        self.unanswered += 1;
        if self.unanswered > REVIVE_TICKS && layer + 1 == standing.height() {
            return revive(standing, layer, io);
        }
        let anywhere = self.ticks > PARTICULAR_TICKS;
        let mut above = standing.views().skip(layer + 1);
        let siblings = above.next().into_iter().flat_map(|parent| &parent.members);
        let mut doors: Vec<Address> = siblings.flat_map(Member::doors).collect();
        if anywhere {
            let cousins: Vec<_> =
                above.flat_map(|view| &view.members).flat_map(Member::doors).collect();
            doors.extend(
                [io.pick(&cousins), io.pick(&cousins), Some(Address::RENDEZVOUS)].iter().flatten(),
            );
        }
        doors.sort_unstable();
        doors.dedup();
        doors.into_iter().for_each(|door| attach::ask(standing, layer, door, anywhere, io));
    }

    pub fn answered(
        &mut self,
        standing: &mut Standing,
        (layer, about, verdict): (usize, Stamp, Verdict),
        io: &mut Io,
    ) {
        let is_current = standing.leads(layer) && standing.layers[layer].view.stamp == about;
        if !is_current || standing.assigned(layer).is_some() {
            return;
        }
        self.unanswered = 0;
        if verdict == Verdict::Disband {
            io.count("rejoins", 1);
            standing.resign(io);
        } else if verdict == Verdict::Taken && (self.ticks >= TAKEN_TICKS || standing.is_top(layer))
        {
            let cluster = ClusterId(io.random() as u32);
            self.cluster = Some(cluster);
            standing.publish(View { cluster, birth: None, ..standing.draft(layer) }, io);
        }
    }
}

/// Takes the lead of the dead cluster above, as it was last heard of. The other seats are kept
/// for the successors of their holders, so no range moves.
fn revive(standing: &mut Standing, layer: usize, io: &mut Io) {
    io.count("revivals", 1);
    let parent = standing.views().nth(layer + 1).filter(|parent| parent.layer == layer + 1);
    let Some(mut parent) = parent.map(|parent| View::clone(parent)) else {
        standing.set_lineage([].into());
        return leader::resize(standing, layer, Range::ALL, io);
    };
    attach::seat(&mut parent, &standing.draft(layer));
    let holders: Vec<Address> = parent.addresses().collect();
    standing.publish(View { leader: io.me(), ..parent }, io);
    holders.into_iter().for_each(|holder| standing.mark(layer + 1, holder, Presence::Gone));
}
