//! Word to every cluster in a range.

use super::handover::Holders;
use super::key::mirrors;
use super::packet::{Loss, Notice, Packet, Payload, SequenceNumber, answer};
use super::route::Router;
use super::standby::Claim;
use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Message;
use crate::overlays::nice::range::Range;

impl Notice {
    pub(super) fn send(self, origin: Address, range: Range, router: &Router, io: &mut Io) {
        // A search for mirrors is upkeep that comes round again, so it sets out unacknowledged. From
        // cluster to cluster its hops are numbered, or duplicates would multiply along a wide range.
        let attempt = u32::from(!matches!(self, Self::FindMirrors) || origin != io.me());
        let payload = Payload::Notice(self, range);
        router.dispatch(Packet::attempt(origin, SequenceNumber::NONE, payload, attempt), io);
    }

    /// Tells this cluster, and passes the word on to the rest of `range`.
    pub(super) fn spread(
        self,
        origin: Address,
        range: Range,
        is_reliable: bool,
        router: &Router,
        io: &mut Io,
    ) {
        let Some(view) = router.membership.view(0) else { return };
        match self {
            Self::Failure(lost) => {
                let resync = Message::Resync(Box::new(Loss { range: lost, witness: origin }));
                view.addresses().for_each(|member| io.send(member, resync.clone()))
            }
            Self::Suspicion(share) => {
                let claim = Message::Claim(Box::new(Claim { share, heir: origin }));
                view.addresses().for_each(|member| io.send(member, claim.clone()))
            }
            Self::HandingOver => {
                view.addresses().for_each(|member| io.send_reliably(member, Message::KeysComing))
            }
            Self::FindMirrors => io.send(origin, Message::Mirror(view.clone())),
            Self::FindHolders => {
                if let Some(own) = Holders::own(router.membership, io) {
                    answer(origin, Message::Holders(Box::new(own)), is_reliable, io);
                }
            }
        }
        for rest in beyond(view.range, range) {
            self.send(origin, rest, router, io);
        }
    }

    /// To the ranges that hold the other replicas of the keys in `range`.
    pub(super) fn send_to_mirrors(self, range: Range, router: &Router, io: &mut Io) {
        for mirror in mirrors(range, router.membership.settings().replicas) {
            self.send(io.me(), mirror, router, io);
        }
    }
}

/// The rest of a range whose first IDs are in a cluster. A wide one is in two halves, so that word
/// covers it in few steps.
pub(super) fn beyond(cluster: Range, range: Range) -> Vec<Range> {
    if cluster.high >= range.high {
        return Vec::new();
    }
    let rest = Range::new(cluster.high + 1, range.high);
    let parts = if rest.width() > 8 * cluster.width().max(1 << 48) { 2 } else { 1 };
    rest.divide(&[1, 1][..parts])
}
