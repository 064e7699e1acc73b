//! How a shard's leader finds peers for the next configuration.
//!
//! It sends a nomination to a random place in the hierarchy, so that the members of a shard are far
//! apart, and one failure seldom takes several. A peer there volunteers, and from then on waits to
//! hear whether it was chosen.

use super::config::Config;
use super::host::Host;
use super::message::ShardMessage;
use super::replica::State;
use crate::Address;
use crate::overlays::nice::Io;
use crate::overlays::nice::lookup::Router;
use crate::overlays::nice::range::Range;
use serde::Serialize;

/// Why a shard wants another member.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) enum Need {
    /// It is short of one, and any peer will do.
    Vacancy,
    /// One has too many replicas, and only a peer with fewer will do.
    Relief,
}

#[derive(Clone, Serialize)]
pub(crate) struct Nomination {
    leader: Address,
    config: Config,
    need: Need,
    /// The receiver is to pass it on to any member of its cluster. Routes end at the same few.
    is_for_any_mate: bool,
}

/// Nominates one peer. Every other attempt turns to one that this peer knows, since in a small network
/// the few that are no members yet may have very little of the key space.
pub(super) fn send(config: &Config, need: Need, attempt: u32, router: &Router, io: &mut Io) {
    let nomination =
        Nomination { leader: io.me(), config: config.clone(), need, is_for_any_mate: true };
    let message = ShardMessage::Nominate(nomination).into();
    let known = router.membership.acquaintances().filter(|peer| !is_member(config, *peer));
    match io.pick(&Vec::from_iter(known)).filter(|_| attempt % 2 == 1) {
        Some(peer) => io.send(peer, message),
        None => {
            let id = io.random();
            router.send_to_clusters(Range::new(id, id), message, attempt, io);
        }
    }
}

fn is_member(config: &Config, peer: Address) -> bool {
    config.members.iter().any(|member| member.address == peer)
}

pub(super) fn receive(nomination: Nomination, host: &mut Host, router: &Router, io: &mut Io) {
    let (Nomination { leader, config, need, .. }, membership) = (&nomination, router.membership);
    let Some(view) = membership.view(0) else { return };
    if nomination.is_for_any_mate {
        let is_fit =
            |mate: &Address| !is_member(config, *mate) && !membership.is_suspected(0, *mate, io);
        let fit = Vec::from_iter(view.addresses().filter(is_fit));
        if let Some(mate) = io.pick(&fit) {
            io.send(
                mate,
                ShardMessage::Nominate(Nomination { is_for_any_mate: false, ..nomination }).into(),
            );
        }
        return;
    }
    let id = config.id;
    let is_outdated = host.directory.within(id.shard).any(|known| known.id.follows(id));
    if host.is_leaving || config.has(host.me.id) || is_outdated {
        return;
    }
    if host.may_join(id) && (*need == Need::Vacancy || host.has_room_for(id.shard, membership)) {
        host.add(config.clone(), State::Nominated, io);
    }
    if host.replicas.contains_key(&id) {
        io.send_reliably(*leader, ShardMessage::Volunteer { config: id, member: host.me }.into());
    }
}
