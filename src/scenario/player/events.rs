//! Carries out one of a scenario's events.

use crate::cluster::{Selection, World};
use crate::measure::Phase;
use crate::scenario::event::Action;
use crate::{Fault, PeerId, Time};
use nicecube_actors::engine::fault_is_empty;
use std::time::Duration;

/// What an event leaves for the player to do.
#[derive(Default)]
pub(super) struct Effects {
    pub end: Time,
    pub joined: Option<PeerId>,
    /// The peers to start again at the end.
    pub down: Vec<PeerId>,
    /// The ends of faulty links that were not running. The fault holds for one that comes in time.
    pub awaited: Vec<PeerId>,
    /// Whatever did not go as written.
    pub mishaps: Vec<String>,
    /// Whom its `peers` stood for, unless that was a list.
    pub victims: Option<Vec<PeerId>>,
}

pub(super) fn enact(action: &Action, at: Time, phases: [Time; 3], world: &mut World) -> Effects {
    let [measured, calm, _] = phases;
    let until = |span: &Duration| calm.min(at + *span);
    let mut after = Effects { end: at, ..Effects::default() };
    if at >= calm && !action.lasts().is_zero() && !matches!(action, Action::Restart { .. }) {
        after.mishaps.push("it does nothing, since faults end with `duration`".to_owned());
    }
    // It must not make a promise lapse either.
    if is_empty(action) {
        after.mishaps.push("it does nothing, since its `rate`, `by` or `for` is zero".to_owned());
        return after;
    }
    match action {
        Action::Join(peer, newcomer) => {
            after.note_absent(newcomer.via, world);
            if !newcomer.concepts.is_empty() && world.overlay.ignores_concepts() {
                after.mishaps.push(format!("{} makes no use of `concepts`", world.overlay.name));
            }
            after.joined = after.went_well(world.join(at, *peer, newcomer)).then_some(*peer);
        }
        Action::Leave(peers) => drop(after.each(peers, world, |world, peer| world.leave(at, peer))),
        Action::Crash(peers) => drop(after.each(peers, world, |world, peer| world.crash(at, peer))),
        Action::Restart { peers, down, keeps_disk } => {
            after.end = until(down);
            after.down = after.each(peers, world, |world, peer| {
                world.power_off(at..until(down), peer, *keeps_disk)
            });
        }
        Action::Pause(peers, span) => {
            after.end = until(span);
            after.each(peers, world, |world, peer| world.pause(at, peer, until(span)));
        }
        Action::Partition { side, other, one_way, lasts } => {
            let side = after.resolve(side, world);
            after.await_absent(&side, world);
            let mut fault =
                if *one_way { Fault::one_way_partition(side) } else { Fault::partition(side) };
            if let Some(other) = other {
                let other = after.resolve(other, world);
                after.await_absent(&other, world);
                fault = fault.apart_from(other);
            }
            after.end = until(lasts);
            after.went_well(world.inject(&fault, after.end).map(drop));
        }
        Action::Links { fault, peers, between, lasts } => {
            let mut fault = fault.clone();
            if let Some(peers) = peers {
                let peers = after.resolve(peers, world);
                after.await_absent(&peers, world);
                fault = fault.at(peers);
            }
            if let Some([a, b]) = *between {
                after.await_absent(&[a, b], world);
                fault = fault.between(a, b);
            }
            after.end = until(lasts);
            after.went_well(world.inject(&fault, after.end).map(drop));
        }
        Action::Request(peer, request) => {
            let is_measured = (measured..calm).contains(&at);
            let phase = if is_measured { Phase::Measured } else { Phase::Unmeasured };
            after.went_well(world.request(at, *peer, request.clone(), phase));
        }
    }
    after
}

fn is_empty(action: &Action) -> bool {
    match action {
        Action::Links { fault, lasts, .. } => lasts.is_zero() || fault_is_empty(fault),
        Action::Partition { lasts, .. } | Action::Pause(_, lasts) => lasts.is_zero(),
        _ => false,
    }
}

impl Effects {
    fn went_well(&mut self, outcome: Result<(), String>) -> bool {
        outcome.map_err(|why| self.mishaps.push(why)).is_ok()
    }

    fn note_absent(&mut self, peers: impl IntoIterator<Item = PeerId>, world: &World) {
        let absent = peers.into_iter().filter(|peer| !world.is_live(*peer));
        self.mishaps.extend(absent.map(|peer| format!("peer {peer} is not running")));
    }

    fn await_absent(&mut self, peers: &[PeerId], world: &World) {
        self.awaited.extend(peers.iter().filter(|peer| !world.is_live(**peer)));
    }

    /// Returns the peers that it acted on.
    fn each(
        &mut self,
        peers: &Selection,
        world: &mut World,
        mut act: impl FnMut(&mut World, PeerId) -> Result<(), String>,
    ) -> Vec<PeerId> {
        let mut peers = self.resolve(peers, world);
        peers.retain(|peer| self.went_well(act(world, *peer)));
        peers
    }

    fn resolve(&mut self, peers: &Selection, world: &mut World) -> Vec<PeerId> {
        let found = world.select(peers).unwrap_or_default();
        if !matches!(peers, Selection::Listed(_)) {
            self.victims.get_or_insert_with(|| found.clone());
        }
        self.mishaps.extend(found.is_empty().then(|| "it found no peers to act on".to_owned()));
        found
    }
}
