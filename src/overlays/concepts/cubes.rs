//! A peer's cubes, and what keeps them listed in the directories and bridged to each other.

use super::bridges::Bridges;
use super::directory::{Directory, REGISTER_TICKS};
use super::message::{
    BASE, Listing, Message, NeighbourUpdate, Neighbourhood, RoutedTask, Task, port,
};
use super::{Concept, Concepts, Io, Ontology};
use crate::Address;
use crate::overlays::hypercube::{BloomFilter, Branch, Cube, Membership, Position, Route, Space};
use nicecube_actors::engine::mix;

/// Members named in a listing.
const CONTACTS: usize = 4;

pub(super) struct Member {
    pub cube: Cube,
    pub bridges: Bridges,
}

pub(super) struct Cubes {
    space: Space,
    /// The base cube, then one for each most specific concept.
    all: Vec<(Concept, Member)>,
    ticks: u32,
}

impl Cubes {
    /// Peers with the same most specific concepts are one partition of each of their cubes.
    pub fn new(settings: &Concepts, own: &[Concept], io: &Io) -> Self {
        let (space, specific) =
            (Space::new(settings.cube.base), settings.ontology.most_specific(own));
        let partition =
            specific.iter().fold(1, |sum, concept| mix(sum ^ u64::from(concept.0))) as u32 | 1;
        let known = settings.ontology.closure(own).into_iter().map(Concept::filter);
        let filter = known.fold(BloomFilter::of_partition(partition), BloomFilter::and);
        let member = |filter, partition| Member {
            cube: Cube::new(Membership { space, filter, partition }, io.me(), io.heartbeat()),
            bridges: Bridges::default(),
        };
        let concept_cubes =
            specific.into_iter().map(|concept| (concept, member(filter, partition)));
        Self {
            space,
            all: [(BASE, member(BloomFilter::default(), 0))]
                .into_iter()
                .chain(concept_cubes)
                .collect(),
            ticks: 0,
        }
    }

    pub fn base(&self) -> &Cube {
        &self.all[0].1.cube
    }

    pub fn get(&self, cube: Concept) -> Option<&Member> {
        self.all.iter().find(|(concept, _)| *concept == cube).map(|(_, member)| member)
    }

    pub fn get_mut(&mut self, cube: Concept) -> Option<&mut Member> {
        self.iter_mut().find(|(concept, _)| *concept == cube).map(|(_, member)| member)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Concept, &mut Member)> {
        self.all.iter_mut().map(|(concept, member)| (*concept, member))
    }

    pub fn concept_cubes(&self) -> impl Iterator<Item = (Concept, &Member)> {
        self.all[1..].iter().map(|(concept, member)| (*concept, member))
    }

    /// Where a concept's directory is in the base cube.
    pub fn position_of(&self, concept: Concept) -> Position {
        self.space.position(mix(u64::from(concept.0) + 1))
    }

    pub fn whole(&self, hops: u32) -> Branch {
        Branch::new(self.space.all(), hops)
    }

    /// Asks the directories for the cubes that this peer is not in yet.
    pub fn enter(&self, io: &mut Io) {
        for (concept, _) in self.concept_cubes().filter(|(_, member)| member.cube.is_idle()) {
            self.to_directory(concept, Task::Enter { concept, joiner: io.me() }, io);
        }
    }

    /// The cover of a cube's first position speaks for it.
    pub fn tick(&mut self, ontology: &Ontology, io: &mut Io) {
        self.ticks += 1;
        for (concept, member) in self.iter_mut() {
            member.cube.tick(&mut port(io, concept));
            member.bridges.tick();
        }
        self.enter(io);
        if !self.ticks.is_multiple_of(REGISTER_TICKS) {
            return;
        }
        for (concept, member) in
            self.concept_cubes().filter(|(_, member)| member.cube.covers(Position(0)))
        {
            let contacts =
                [io.me()].into_iter().chain(member.cube.links()).take(CONTACTS).collect();
            let listing = Listing { concept, contacts, peers: member.cube.population() };
            for &under in ontology.ancestry(concept).iter().chain([&Concept::TOP]) {
                self.to_directory(under, Task::Register { under, listing: listing.clone() }, io);
            }
        }
    }

    fn to_directory(&self, concept: Concept, task: Task, io: &mut Io) {
        let routed = RoutedTask {
            cube: BASE,
            target: self.position_of(concept),
            route: Route::default(),
            rerouted: false,
            task,
        };
        io.send(io.me(), Message::RoutedTask(Box::new(routed)));
    }

    /// Passes a task on, or does it. `avoid` is a peer that did not acknowledge it.
    pub fn route(
        &mut self,
        mut routed: Box<RoutedTask>,
        avoid: Option<Address>,
        directory: &mut Directory,
        ontology: &Ontology,
        io: &mut Io,
    ) {
        let whole = self.whole(0);
        let Some(member) = self.get_mut(routed.cube) else { return };
        if !member.cube.covers(routed.target) {
            if let Some(next) = member.cube.next_hop(
                routed.target,
                &mut routed.route,
                avoid,
                &mut port(io, routed.cube),
            ) {
                io.send_reliably(next, Message::RoutedTask(routed));
            }
            return;
        }
        match routed.task {
            Task::Enter { concept, joiner } => io.send_reliably(
                joiner,
                Message::Contacts { cube: concept, contacts: directory.enter(concept, joiner) },
            ),
            Task::Bridge { from, builder } => {
                member.bridges.received_from(from, builder);
                io.send_reliably(builder, Message::Bridged { from, to: routed.cube });
            }
            Task::Register { under, listing } => {
                let (concept, first, peers) = (listing.concept, listing.contacts[0], listing.peers);
                if let Some(others) =
                    directory.register(under, listing).filter(|_| under == concept)
                {
                    io.send(first, Message::Contacts { cube: concept, contacts: others });
                }
                if let Some(cubes) = (under == Concept::TOP)
                    .then(|| directory.neighbours(concept, ontology))
                    .flatten()
                {
                    let neighbourhood = Neighbourhood { concept, peers, cubes: cubes.into() };
                    let update = NeighbourUpdate { neighbourhood, branch: whole };
                    io.send_reliably(first, Message::Neighbours(Box::new(update)));
                }
            }
        }
    }

    /// Passes word of a cube's neighbours on through it, and renews this peer's bridges.
    pub fn neighbours(&mut self, neighbourhood: &Neighbourhood, branch: Branch, io: &mut Io) {
        let (concept, space, ticks) = (neighbourhood.concept, self.space, self.ticks);
        let Some(member) = self.get_mut(concept) else { return };
        // It comes with every registration, but is spread only if it is news or bridges are due.
        if branch.hops == 0 && !member.bridges.is_due(neighbourhood, ticks) {
            return;
        }
        for (next, branch) in member.cube.fan_out(branch, |_| true, &mut port(io, concept)) {
            let update = NeighbourUpdate { neighbourhood: neighbourhood.clone(), branch };
            io.send_reliably(next, Message::Neighbours(Box::new(update)));
        }
        if !member.cube.is_within(branch) {
            return;
        }
        for larger in member.bridges.renew(neighbourhood, ticks) {
            let target = space.position(mix(io.me().to_bits() ^ u64::from(larger.concept.0) << 40));
            let routed = RoutedTask {
                cube: larger.concept,
                target,
                route: Route::default(),
                rerouted: false,
                task: Task::Bridge { from: concept, builder: io.me() },
            };
            // The bridge's own far end is the shortest way there, unless it has stopped answering.
            let contact =
                member.bridges.live_end(larger.concept).or_else(|| io.pick(&larger.contacts));
            contact.into_iter().for_each(|contact| {
                io.send_reliably(contact, Message::RoutedTask(Box::new(routed.clone())))
            });
        }
    }
}
