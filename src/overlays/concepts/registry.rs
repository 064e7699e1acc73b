//! What keeps cubes listed in the directory, and lets joiners find them there.

use super::cubes::Cubes;
use super::directory::{Directory, REPORT_TICKS};
use super::message::{BASE, Listing, Message, NeighbourUpdate, Neighbourhood, Report};
use super::message::{RoutedTask, Task, port};
use super::section::{Section, Shelf, Side};
use super::{Concept, Io, Ontology};
use crate::Address;

/// Members named in a listing.
const CONTACTS: usize = 3;

pub(super) struct Registry<'a> {
    pub ontology: &'a Ontology,
    pub cubes: &'a mut Cubes,
    pub directory: &'a mut Directory,
}

impl Registry<'_> {
    pub fn tick(&mut self, io: &mut Io) {
        if !io.misses_all_neighbours() {
            self.directory.tick();
        }
        self.enter(io);
        if self.cubes.ticks().is_multiple_of(REPORT_TICKS.into()) {
            self.cubes.iter_mut().for_each(|(_, member)| member.has_reported = false);
            self.report_cubes(io);
            self.directory
                .reports(io.me())
                .into_iter()
                .for_each(|report| self.send_up(&report, io));
        }
    }

    /// Asks the directory for the cubes that this peer is not in yet.
    pub fn enter(&self, io: &mut Io) {
        for (concept, _) in self.cubes.concept_cubes().filter(|(_, member)| member.cube.is_idle()) {
            // Each shelf in turn, since one may be with a dead peer.
            let shelves = Section::of(concept, self.ontology).parent().shelves();
            let shelf = shelves[self.cubes.ticks() as usize / 2 % 2];
            self.send(
                shelf,
                Task::Enter { concept, joiner: io.me(), shelf, is_second_try: false },
                io,
            );
        }
    }

    /// The cover of the first position in each half of a cube speaks for it.
    pub fn report_cubes(&mut self, io: &mut Io) {
        let (space, me, mut reports) = (self.cubes.space, io.me(), Vec::new());
        for (concept, member) in self.cubes.iter_mut().filter(|(concept, _)| *concept != BASE) {
            let side =
                Side::BOTH.into_iter().find(|side| member.cube.covers(side.position(space, 0)));
            if let Some(side) = side.filter(|_| !member.has_reported) {
                let mut contacts = Vec::from_iter([me].into_iter().chain(member.cube.links()));
                contacts.dedup();
                contacts.truncate(CONTACTS);
                let listing = Listing { concept, contacts, peers: member.cube.population() };
                let from = Shelf { section: Section::of(concept, self.ontology), side };
                reports.push(Report { from, reporter: me, ends: vec![listing] });
            }
            member.has_reported = side.is_some();
        }
        reports.iter().for_each(|report| self.send_up(report, io));
    }

    fn send_up(&self, report: &Report, io: &mut Io) {
        if !report.from.section.is_root(self.ontology) {
            for shelf in report.from.section.parent().shelves() {
                self.send(shelf, Task::Register { shelf, report: report.clone() }, io);
            }
        }
    }

    fn send(&self, to: Shelf, task: Task, io: &mut Io) {
        io.send(io.me(), RoutedTask::message(BASE, to.position(self.cubes.space), task));
    }

    /// Passes a task on, or does it. `avoid` is a peer that did not acknowledge it.
    pub fn route(&mut self, mut routed: Box<RoutedTask>, avoid: Option<Address>, io: &mut Io) {
        let Some(member) = self.cubes.get_mut(routed.cube) else { return };
        if !member.cube.covers(routed.target) {
            let port = &mut port(io, routed.cube);
            if let Some(next) = member.cube.next_hop(routed.target, &mut routed.route, avoid, port)
            {
                io.send_reliably(next, Message::RoutedTask(routed));
            }
            return;
        }
        match routed.task {
            Task::Enter { concept, joiner, shelf, is_second_try } => {
                self.admit(concept, joiner, shelf, is_second_try, io);
            }
            Task::Bridge { from, builder } => {
                member.bridges.received_from(from, builder);
                io.send_reliably(builder, Message::Bridged { from, to: routed.cube });
            }
            Task::Register { shelf, report } => self.register(shelf, report, io),
        }
    }

    fn admit(
        &mut self,
        concept: Concept,
        joiner: Address,
        shelf: Shelf,
        is_second_try: bool,
        io: &mut Io,
    ) {
        let contacts = match self.directory.listing(shelf, concept) {
            Some(listing) => listing.contacts,
            None if is_second_try => {
                let from =
                    Shelf { section: Section::of(concept, self.ontology), side: Side::First };
                let ends = vec![Listing { concept, contacts: vec![joiner], peers: 1 }];
                self.directory.file(shelf, Report { from, reporter: joiner, ends });
                vec![joiner]
            }
            None => {
                let shelf = shelf.twin();
                return self.send(
                    shelf,
                    Task::Enter { concept, joiner, shelf, is_second_try: true },
                    io,
                );
            }
        };
        io.send_reliably(joiner, Message::Contacts { cube: concept, contacts });
    }

    /// Files a report, and tells its sender of the cubes on either side.
    fn register(&mut self, shelf: Shelf, report: Report, io: &mut Io) {
        let Report { from, reporter, .. } = report;
        let cube = report.ends.first().filter(|_| from.section.is_cube()).cloned();
        let was_empty = self.directory.is_empty(shelf);
        let earlier = self.directory.file(shelf, report);
        if was_empty && !self.directory.is_empty(shelf) {
            self.send_up(&self.directory.report(shelf, io.me()), io);
        }
        let around = self.directory.around(shelf.side, from.section, self.ontology);
        let Some(Listing { concept, peers, .. }) = cube else {
            let told =
                around.map(|around| Message::Around { shelf: from, around: Box::new(around) });
            return told.into_iter().for_each(|told| io.send(reporter, told));
        };
        // Another peer's listing may be of a second cube, to merge with.
        if let Some(mut earlier) = earlier.filter(|earlier| earlier.reporter != reporter) {
            let contacts = earlier.ends.swap_remove(0).contacts;
            io.send(reporter, Message::Contacts { cube: concept, contacts });
        }
        if let Some(around) = around.filter(|_| from.side == Side::First) {
            let neighbourhood =
                Neighbourhood { concept, peers, cubes: around.cubes().cloned().collect() };
            let update = NeighbourUpdate { neighbourhood, scope: self.cubes.space.all() };
            io.send(reporter, Message::Neighbours(Box::new(update)));
        }
    }
}
