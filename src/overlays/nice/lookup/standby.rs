//! Tuned mode's spare copies. A death takes five heartbeats to establish, and the chance that all
//! holders of a key die within that time falls steeply with its length. So the peer that would
//! inherit from a mate, its *heir*, asks for the mate's copies once that has missed a heartbeat and the
//! probes after it.
//!
//! It carries them like any that are not its own: they become its own if the suspect is evicted,
//! and go to the suspect if that turns out to be alive.

use super::key::KeyCopy;
use super::packet::Notice;
use super::route::Router;
use super::store::{Store, up_to_bytes};
use crate::Address;
use crate::overlays::common::transport::FRAGMENT_BYTES;
use crate::overlays::nice::Io;
use crate::overlays::nice::hierarchy::Membership;
use crate::overlays::nice::message::{Message, Timer};
use crate::overlays::nice::range::{LocalId, Range};
use crate::overlays::nice::view::View;
use serde::Serialize;

/// The copies that some neighbours on a cluster's ring hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Share {
    range: Range,
    after: LocalId,
    up_to: LocalId,
}

/// Asks for spare copies.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Claim {
    pub share: Share,
    pub heir: Address,
}

#[derive(Default)]
pub(super) struct Standby {
    claimed: Option<Box<Share>>,
}

impl Share {
    fn of_quiet_mates(membership: &Membership, io: &Io) -> Option<Self> {
        let view = membership.view(0).filter(|_| io.detector().has_quiet())?;
        Self::of_suspects(view, io.me(), |mate| io.detector().is_quiet(mate))
    }

    /// Of the suspects just before `heir` on the ring, if there are any.
    fn of_suspects(
        view: &View,
        heir: Address,
        is_suspect: impl Fn(Address) -> bool,
    ) -> Option<Self> {
        let place = view.members.iter().position(|member| member.address == heir)?;
        let mut before = view.members[place + 1..].iter().chain(&view.members[..place]).rev();
        let up_to = before.next().filter(|member| is_suspect(member.address))?.local;
        let after =
            before.find(|member| !is_suspect(member.address)).unwrap_or(&view.members[place]).local;
        Some(Self { range: view.range, after, up_to })
    }

    fn has(self, local: LocalId) -> bool {
        let past_start = |local: LocalId| local.0.wrapping_sub(self.after.0);
        (1..=past_start(self.up_to)).contains(&past_start(local))
    }
}

/// Where queues are the cause of the silence, copies would add to it.
fn may_claim(io: &Io) -> bool {
    io.is_silence_telling() && !io.transport().is_congested()
}

impl Standby {
    /// A quiet mate has just been probed, and has half a heartbeat in which to answer.
    pub fn tick(&mut self, membership: &Membership, io: &mut Io) {
        if Share::of_quiet_mates(membership, io).is_none() {
            self.claimed = None;
        } else if may_claim(io) {
            io.ping_as_control();
            io.after(io.heartbeat() / 2, Timer::Standby);
        }
    }

    pub fn timer(&mut self, router: &Router, io: &mut Io) {
        if !may_claim(io) || !io.has_been_answered() {
            return;
        }
        let share = Share::of_quiet_mates(router.membership, io);
        if share != self.claimed.as_deref().copied() {
            self.claimed = share.map(Box::new);
            if let Some(share) = share {
                Notice::Suspicion(share).send_to_mirrors(share.range, router, io);
            }
        }
    }
}

/// Sends what two fragments hold. The rest waits for the eviction.
pub(super) fn send_spares(Claim { share, heir }: Claim, store: &Store, io: &mut Io) {
    let spares = (store.other_replicas(share.range).filter(|(key, ..)| share.has(key.local))).map(
        |(key, replica, record)| KeyCopy { key: key.clone(), replica, record: record.clone() },
    );
    let most = 2 * FRAGMENT_BYTES;
    let spares = Vec::from_iter(up_to_bytes(spares.filter(|copy| copy.bytes() < most), most));
    if !spares.is_empty() && !io.transport().is_congested() {
        io.send(heir, Message::Spares(spares.into()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::overlays::nice::view::{ClusterId, Member, SharedView, Stamp};
    use crate::{PeerId, Time};
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_peer_claims_just_what_it_would_inherit(
            ring in prop::collection::btree_map(any::<u16>(), any::<bool>(), 1..9),
            local in any::<u16>(),
        ) {
            let address = |local: u16| Address::new(PeerId(local.into()), 0);
            let members = Vec::from_iter(ring.keys().map(|local| Member::plain(address(*local), LocalId(*local))));
            let stamp = Stamp { at: Time::ZERO, by: Address::RENDEZVOUS };
            let view = View { members: members.clone(), ..View::founded(0, ClusterId(0), stamp, members[0]) };
            let is_suspect = |peer: Address| ring[&(peer.peer().0 as u16)];
            let successor = |view: &View, local| SharedView::new(view.clone()).successor(local, 0);
            let mut without = view.clone();
            without.members.retain(|member| !is_suspect(member.address));
            for (heir, local) in without.addresses().flat_map(|heir| ring.keys().chain([&local]).map(move |it| (heir, LocalId(*it)))) {
                let inherits = is_suspect(successor(&view, local)) && successor(&without, local) == heir;
                let share = Share::of_suspects(&view, heir, is_suspect);
                prop_assert_eq!(share.is_some_and(|share| share.has(local)), inherits);
            }
        }
    }
}
