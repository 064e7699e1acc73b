//! A peer's cubes, and what keeps them bridged to each other.

use super::bridges::Bridges;
use super::message::{BASE, Message, NeighbourUpdate, RoutedTask, Task, port};
use super::{Concept, Concepts, Io};
use crate::overlays::hypercube::{BloomFilter, Cube, Membership, Space};
use nicecube_actors::engine::mix;

pub(super) struct Member {
    pub cube: Cube,
    pub bridges: Bridges,
    /// It has told the directory of the cube, since it came to speak for it.
    pub has_reported: bool,
}

pub(super) struct Cubes {
    pub space: Space,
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
        let filter = known.fold(BloomFilter::of_partition(partition), BloomFilter::union);
        let member = |filter, partition| Member {
            cube: Cube::new(
                Membership { space, filter, partition, may_rest: false },
                io.me(),
                io.heartbeat(),
            ),
            bridges: Bridges::default(),
            has_reported: false,
        };
        let concept_cubes =
            specific.into_iter().map(|concept| (concept, member(filter, partition)));
        Self {
            space,
            all: [(BASE, member(BloomFilter::ANY, 0))].into_iter().chain(concept_cubes).collect(),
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

    pub fn iter(&self) -> impl Iterator<Item = &Cube> {
        self.all.iter().map(|(_, member)| &member.cube)
    }

    pub fn ticks(&self) -> u32 {
        self.ticks
    }

    pub fn tick(&mut self, io: &mut Io) {
        self.ticks += 1;
        for (concept, member) in self.iter_mut() {
            member.cube.tick(&mut port(io, concept));
            member.bridges.tick();
        }
    }

    /// Passes word of a cube's neighbours on through it, and renews this peer's bridges.
    pub fn neighbours(
        &mut self,
        NeighbourUpdate { neighbourhood, scope }: &NeighbourUpdate,
        io: &mut Io,
    ) {
        let (concept, space, ticks) = (neighbourhood.concept, self.space, self.ticks);
        let Some(member) = self.get_mut(concept).filter(|member| member.cube.is_joined()) else {
            return;
        };
        // It comes with every report, but is spread only if it is news or bridges are due.
        if *scope == space.all() && !member.bridges.is_due(neighbourhood, ticks) {
            return;
        }
        for (next, scope) in member.cube.fan_out(*scope, &mut port(io, concept)) {
            let update = NeighbourUpdate { neighbourhood: neighbourhood.clone(), scope };
            io.send_reliably(next, Message::Neighbours(Box::new(update)));
        }
        for larger in member.bridges.renew(neighbourhood, ticks) {
            let target = space.position(mix(io.me().to_bits() ^ u64::from(larger.concept.0) << 40));
            let task = Task::Bridge { from: concept, builder: io.me() };
            // The bridge's own far end is the shortest way there, unless it has stopped answering.
            let contact =
                member.bridges.live_end(larger.concept).or_else(|| io.pick(&larger.contacts));
            if let Some(contact) = contact {
                io.send_reliably(contact, RoutedTask::message(larger.concept, target, task));
            }
        }
    }
}
