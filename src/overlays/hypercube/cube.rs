//! One peer's membership of one cube: joining, holding a zone, and leaving.

use super::filter::BloomFilter;
use super::integration::Integrator;
use super::joiner::{Joiner, new_join};
use super::message::{CubeMessage, Descriptor, Join, Port, Stage, Vacancy, Version, Welcome};
use super::neighbours::{Neighbours, Route};
use super::repair::{self, Departure, Repairer};
use super::sample::Sample;
use super::state::CubeState;
use super::table::Table;
use super::zone::{Position, Space, Zone};
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::common::memory::distinct_others;
use crate::overlays::common::transport::Sendable;
use std::time::Duration;

/// Ticks for which a zone must seem too narrow before its peer moves, since counts lag.
const TOO_DEEP_TICKS: u8 = 4;

/// What a peer brings to a cube.
#[derive(Clone, Copy)]
pub(crate) struct Membership {
    pub space: Space,
    pub filter: BloomFilter,
    /// Peers of one partition are kept together. Zero in a cube that has none.
    pub partition: u32,
    /// Whether its links may rest. They cannot in a peer of several cubes, which share its links and
    /// whose filters must climb one dimension in every tick.
    pub may_rest: bool,
}

pub(crate) struct Cube {
    /// `None` until it has a zone. A leaver keeps its links, to pass on what still reaches it.
    pub(super) own: Option<Neighbours>,
    membership: Membership,
    joiner: Option<Joiner>,
    integrator: Integrator,
    repairer: Repairer,
    sample: Sample,
    too_deep_ticks: u8,
    has_left: bool,
}

impl Cube {
    pub fn new(membership: Membership, me: Address, heartbeat: Duration) -> Self {
        Self {
            own: None,
            membership,
            joiner: None,
            integrator: Integrator::default(),
            repairer: Repairer::default(),
            sample: Sample::new(me, heartbeat),
            too_deep_ticks: 0,
            has_left: false,
        }
    }

    pub fn is_joined(&self) -> bool {
        self.own.is_some() && !self.has_left
    }

    /// Whether it is in no cube, and is not trying to get into one.
    pub fn is_idle(&self) -> bool {
        self.own.is_none() && self.joiner.is_none()
    }

    pub fn covers(&self, position: Position) -> bool {
        self.zone().is_some_and(|zone| zone.has(position))
    }

    pub fn population(&self) -> u32 {
        self.own.as_ref().map_or(0, |own| own.table.population())
    }

    pub fn links(&self) -> impl Iterator<Item = Address> + '_ {
        self.own.iter().flat_map(|own| own.table.links()).map(|link| link.address)
    }

    /// Its links and those who link to it, some twice.
    pub fn neighbours(&self) -> impl Iterator<Item = Address> + '_ {
        self.own.iter().flat_map(Neighbours::all).map(|peer| peer.address)
    }

    pub fn monitored(&self) -> impl Iterator<Item = Address> + '_ {
        self.own.iter().flat_map(Neighbours::monitored)
    }

    /// Whom to alarm if a peer that this one watches goes silent.
    pub fn neighbours_of(&self, watched: Address) -> &[Address] {
        self.own.as_ref().map_or(&[], |own| own.neighbours_of(watched))
    }

    /// Its neighbours and its sample.
    pub fn acquaintances(&self) -> impl Iterator<Item = Address> + '_ {
        self.neighbours().chain(self.sample.entries().map(|rumour| rumour.peer))
    }

    pub fn zone(&self) -> Option<Zone> {
        self.own.as_ref().filter(|_| !self.has_left).map(|own| own.table.me.zone)
    }

    pub fn take_link_change(&mut self) -> bool {
        self.own.as_mut().is_some_and(|own| std::mem::take(&mut own.links_changed))
    }

    /// The next peer on the way to a position that this one does not cover.
    pub fn next_hop<M: Sendable>(
        &self,
        target: Position,
        route: &mut Route,
        avoid: Option<Address>,
        port: &mut Port<M>,
    ) -> Option<Address> {
        let own = self.own.as_ref()?;
        if self.has_left && own.table.me.zone.has(target) {
            route.count_detour().then_some(())?;
            return self.links().filter(|link| Some(*link) != avoid).last();
        }
        own.next_hop(target, route, avoid, port)
    }

    /// Joins through the first of `contacts` that answers, or founds the cube if none does. A peer
    /// that has a zone looks instead whether they are in another cube, to merge with.
    pub fn join<M: Sendable>(&mut self, mut contacts: Vec<Address>, port: &mut Port<M>) {
        contacts.retain(|contact| *contact != port.me());
        if self.has_left {
            return;
        }
        contacts.iter().for_each(|contact| self.sample.saw(*contact, port.shared_now()));
        match &self.own {
            Some(own) => {
                contacts.into_iter().for_each(|contact| repair::probe(own, contact, None, port))
            }
            None => {
                self.joiner = Some(Joiner::new(contacts));
                self.ask(port);
            }
        }
    }

    fn ask<M: Sendable>(&mut self, port: &mut Port<M>) {
        let Some(joiner) =
            self.joiner.take_if(|joiner| !joiner.ask(self.membership.partition, port))
        else {
            return;
        };
        // They may be behind a partition.
        joiner.contacts().iter().for_each(|contact| self.repairer.add_lost(*contact, port));
        port.count("cubes_founded", 1);
        self.take_zone(self.membership.space.all(), Position(0), &[], port);
    }

    fn take_zone<M: Sendable>(
        &mut self,
        zone: Zone,
        home: Position,
        known: &[Descriptor],
        port: &mut Port<M>,
    ) {
        let Membership { space, filter, partition, may_rest } = self.membership;
        let me = Descriptor { address: port.me(), zone, home, partition, version: Version::FIRST };
        let own = self
            .own
            .get_or_insert_with(|| Neighbours::new(Table::new(space, me, filter), may_rest));
        own.relocate(zone, home, known, port);
    }

    pub fn leave<M: Sendable>(&mut self, port: &mut Port<M>) {
        (self.has_left, self.joiner) = (true, None);
        let mut neighbours = Vec::from_iter(self.neighbours());
        neighbours.sort_unstable();
        neighbours.dedup();
        neighbours.into_iter().for_each(|neighbour| port.send(neighbour, CubeMessage::Left));
        self.own.iter_mut().for_each(|own| repair::vacate(own, Departure::ForGood, port));
    }

    pub fn tick<M: Sendable>(&mut self, port: &mut Port<M>) {
        if let (None, Some(joiner)) = (&self.own, &mut self.joiner) {
            joiner.tick();
            self.ask(port);
        }
        let Some(own) = self.own.as_mut().filter(|_| !self.has_left) else { return };
        own.tick(port);
        self.integrator.tick();
        self.repairer.tick(own, &self.sample, port);
        own.announce(Some(&self.sample), port);
        self.balance(port);
    }

    /// Of two sibling leaves that are deeper than the cube's size warrants, the second asks for a
    /// zone elsewhere, and keeps its own until it has one.
    fn balance<M: Sendable>(&mut self, port: &mut Port<M>) {
        let Some(table) = self.own.as_ref().map(|own| &own.table) else { return };
        // A move parts a peer from its partition, so there it is put off for one dimension more.
        let slack = if self.membership.partition == 0 { 1 } else { 2 };
        let too_deep = table.space.dimensions(table.me.zone)
            > table.space.dimensions_for(table.population().into()) + slack;
        // Beside a gap the count is too low, and moving about would keep the gap from being filled.
        let is_whole = table
            .slots
            .iter()
            .all(|slot| slot.link.is_some_and(|link| !port.detector().is_suspect(link.address)));
        mark!(
            port,
            "a peer beside a gap does not move",
            too_deep && !is_whole && table.sibling_leaf().is_some()
        );
        self.too_deep_ticks =
            if too_deep && is_whole { self.too_deep_ticks.saturating_add(1) } else { 0 };
        self.joiner = None;
        if self.too_deep_ticks >= TOO_DEEP_TICKS
            && table.sibling_leaf().is_some_and(|sibling| sibling.zone < table.me.zone)
        {
            let stage = Stage::Scattered { target: table.space.position(port.random()) };
            let join = Join { is_moving: true, ..new_join(self.membership.partition, stage, port) };
            self.joiner = Some(Joiner::new(Vec::new()));
            port.send(join.joiner, CubeMessage::Join(Box::new(join)));
        }
    }

    /// Starts to fetch what a heartbeat will touch, or with no message what a tick will.
    pub fn prefetch(&self, message: Option<&CubeMessage>) {
        let Some(own) = &self.own else { return };
        match message {
            Some(CubeMessage::Heartbeat(beat)) => {
                own.prefetch(Some(beat.sender.zone));
                self.sample.prefetch(beat.sender.address);
                beat.rumour.into_iter().for_each(|rumour| self.sample.prefetch(rumour.peer));
            }
            None => {
                own.prefetch(None);
                self.sample.prefetch_all();
            }
            Some(_) => own.prefetch(None),
        }
    }

    pub fn receive<M: Sendable>(
        &mut self,
        from: Address,
        message: CubeMessage,
        port: &mut Port<M>,
    ) {
        if let CubeMessage::Welcome(welcome) = message {
            return self.welcomed(from, *welcome, port);
        }
        let Some(own) = self.own.as_mut().filter(|_| !self.has_left) else {
            return self.pass_on(from, message, port);
        };
        match message {
            CubeMessage::Heartbeat(beat) => {
                let now = port.shared_now();
                if let Some(rumour) = beat.rumour {
                    self.sample.hear(rumour, now);
                }
                self.sample.saw(from, now);
                own.heard(&beat, port);
            }
            CubeMessage::Join(join) if join.expires < port.shared_now() => {
                mark!(port, "a join that has expired makes nobody split");
                if from == join.joiner {
                    let now = port.shared_now();
                    port.send(from, CubeMessage::JoinExpired { now });
                }
            }
            CubeMessage::Join(join) => {
                self.sample.saw(join.joiner, port.shared_now());
                self.integrator.receive(*join, None, own, &self.sample, port);
            }
            CubeMessage::Find(find) if port.is_stale(from, find.sent) => {
                mark!(port, "a search that has been held up is dropped");
            }
            CubeMessage::Find(find)
                if find.asker.address == port.me() && own.table.me.zone.has(find.target) =>
            {
                find.through.into_iter().for_each(|lost| self.repairer.found(lost));
            }
            CubeMessage::Find(find) => {
                self.sample.saw(find.asker.address, port.shared_now());
                if own.find(*find, port) {
                    own.found(find.asker, port);
                }
            }
            CubeMessage::Vacancy(vacancy) => repair::fill(*vacancy, own, port),
            CubeMessage::Left => own.remove(from),
            CubeMessage::Introduce { peer } if peer != port.me() => {
                own.send_heartbeat(peer, None, port)
            }
            CubeMessage::Overlap(overlap) => self.repairer.resolve_overlap(*overlap, own, port),
            // If the reply is lost, the joiner may found a cube of its own, and its contacts may all
            // die. Then only the samples of this cube can still lead to it.
            CubeMessage::Knock => {
                self.sample.saw(from, port.shared_now());
                port.send(from, CubeMessage::KnockReply);
            }
            CubeMessage::KnockReply => {
                mark!(port, "a late reply to a knock leads to the other cube");
                repair::probe(own, from, None, port);
            }
            CubeMessage::Introduce { .. }
            | CubeMessage::Welcome(_)
            | CubeMessage::JoinExpired { .. } => {}
        }
    }

    /// At a peer with no zone. A joiner stays silent, as its welcome may be on its way.
    fn pass_on<M: Sendable>(&mut self, from: Address, message: CubeMessage, port: &mut Port<M>) {
        match message {
            CubeMessage::Heartbeat(_) if self.has_left => port.send(from, CubeMessage::Left),
            CubeMessage::KnockReply => {
                if let Some(joiner) = &mut self.joiner {
                    joiner.knock_answered(from, self.membership.partition, port);
                }
            }
            CubeMessage::JoinExpired { now } => {
                if let Some(joiner) = &mut self.joiner {
                    joiner.request_expired(from, now, self.membership.partition, port);
                }
            }
            CubeMessage::Join(mut join) => {
                if let Some(link) =
                    port.pick(&Vec::from_iter(self.links())).filter(|_| join.route.count_detour())
                {
                    port.send_reliably(link, CubeMessage::Join(join));
                }
            }
            _ => {}
        }
    }

    fn welcomed<M: Sendable>(&mut self, from: Address, welcome: Welcome, port: &mut Port<M>) {
        let Welcome { zone, home, known, sample } = welcome;
        if self.joiner.take().is_none() {
            // A second answer to one join.
            let vacancy = Vacancy::new(zone, home, Some(port.me()));
            return port.send_reliably(from, CubeMessage::Vacancy(Box::new(vacancy)));
        }
        if let Some(own) = &mut self.own {
            port.count("rebalances", 1);
            repair::vacate(own, Departure::ToAnotherZone, port);
        }
        self.too_deep_ticks = 0;
        sample.into_iter().for_each(|rumour| self.sample.hear(rumour, port.shared_now()));
        self.take_zone(zone, home, &known, port);
    }

    pub fn undelivered<M: Sendable>(
        &mut self,
        to: Address,
        message: CubeMessage,
        port: &mut Port<M>,
    ) {
        match (message, &mut self.own, &mut self.joiner) {
            (CubeMessage::Join(_), None, Some(joiner)) => {
                let is_to_knock = joiner.was_ignored();
                if is_to_knock {
                    self.ask(port);
                }
            }
            // Only once: the first may be merely late, and each copy could be late in its turn.
            (CubeMessage::Join(join), Some(own), _) if !self.has_left && !join.rerouted => {
                self.integrator.receive(
                    Join { rerouted: true, ..*join },
                    Some(to),
                    own,
                    &self.sample,
                    port,
                );
            }
            (CubeMessage::Join(_), Some(_), _) => {
                mark!(port, "a join is rerouted only once", !self.has_left);
            }
            _ => {}
        }
    }

    /// It learns its own address only when it has joined.
    pub fn address(&self) -> Option<Address> {
        Some(self.own.as_ref()?.table.me.address)
    }

    /// Some come more than once.
    pub fn known_peers(&self) -> impl Iterator<Item = Address> + '_ {
        let sampled = self.sample.entries().map(|rumour| rumour.peer);
        self.neighbours().chain(sampled).chain(self.repairer.known_peers())
    }

    pub fn state(&self) -> CubeState {
        let Some(own) = self.own.as_ref().filter(|_| !self.has_left) else {
            return CubeState::default();
        };
        CubeState::of(own, distinct_others(self.address(), self.known_peers()))
    }
}
