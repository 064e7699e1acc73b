//! A query's way: to the cubes under its goals, and in each to the subtrees that may match.

use super::cubes::Cubes;
use super::directory::Directory;
use super::message::{BASE, Lookup, Message, Query, QueryHop, Stage, port};
use super::section::{Section, Shelf};
use super::{Concept, Io, Ontology};
use crate::Address;
use crate::overlays::common::marks::mark;
use crate::overlays::hypercube::{BloomFilter, Branch, Spreading};
use std::sync::Arc;

/// Each shelf of a section is tried twice.
const MOST_FAILURES: u8 = 3;

pub(super) struct Router<'a> {
    pub ontology: &'a Ontology,
    pub cubes: &'a Cubes,
    pub directory: &'a Directory,
}

impl Router<'_> {
    /// Only the first attempt is aimed. Later ones go to every peer, which needs no directory.
    pub fn begin(&self, query: &Arc<Query>, attempt: u8, io: &mut Io) {
        let hop = |stage| QueryHop { query: Arc::clone(query), attempt, hops: 0, stage };
        let aimed = query.expression.as_ref().filter(|_| attempt == 0);
        let Some(goals) = aimed.and_then(|expression| expression.goals(self.ontology)) else {
            let branch = Branch::new(self.cubes.space.all(), 0);
            return self.receive(&hop(Stage::Spread { cube: BASE, branch }), io);
        };
        for goal in goals {
            let stages = self.ways_without_directory(goal).unwrap_or_else(|| {
                let shelves = Section::over(goal, self.ontology).shelves();
                vec![Stage::Directory(Lookup::new(goal, shelves[io.random() as usize % 2]))]
            });
            stages.into_iter().for_each(|stage| self.receive(&hop(stage), io));
        }
    }

    /// If this peer is in, or has a bridge to, the cube of every concept under a goal.
    fn ways_without_directory(&self, goal: Concept) -> Option<Vec<Stage>> {
        let way = |cube: Concept| {
            let own = self.cubes.get(cube).filter(|own| own.cube.is_joined()).map(|_| Vec::new());
            let bridged =
                || self.cubes.concept_cubes().find_map(|(_, own)| own.bridges.contacts(cube));
            Some(Stage::Enter { cube, contacts: own.or_else(bridged)?, names_all: false })
        };
        self.ontology.below(goal).iter().map(|rank| way(self.ontology.at(*rank))).collect()
    }

    pub fn receive(&self, hop: &QueryHop, io: &mut Io) {
        match &hop.stage {
            Stage::Directory(lookup) => self.look_up(hop, *lookup, None, io),
            Stage::Enter { cube, contacts, names_all } => {
                self.enter(hop, *cube, contacts, *names_all, io);
            }
            Stage::Spread { cube, branch } => self.spread(hop, *cube, branch, io),
        }
    }

    /// Finds another way for a query that a peer did not see through.
    pub fn reroute(&self, mut hop: QueryHop, silent: Address, io: &mut Io) {
        hop.hops -= 1;
        match &hop.stage {
            Stage::Directory(lookup) => {
                mark!(io, "a query turns to the other copy of the directory");
                self.try_twin(&hop, *lookup, Some(silent), io);
            }
            Stage::Enter { cube, contacts, names_all } => {
                let alone = Stage::Spread { cube: *cube, branch: Branch::last(hop.hops + 1) };
                io.insist(silent, hop.onward(alone));
                self.enter(&hop, *cube, contacts, *names_all, io);
            }
            Stage::Spread { cube, branch } => {
                let Some(member) = self.cubes.get(*cube) else { return };
                hop.spreading(*cube, |spreading| {
                    member.cube.reroute(branch.clone(), silent, spreading, &mut port(io, *cube));
                });
            }
        }
    }

    fn look_up(&self, hop: &QueryHop, mut lookup: Lookup, avoid: Option<Address>, io: &mut Io) {
        let (base, position) = (self.cubes.base(), lookup.shelf.position(self.cubes.space));
        if self.directory.vouches_for(lookup.shelf) {
            return self.descend(hop, lookup.goal, lookup.shelf, io);
        }
        match base.next_hop(position, &mut lookup.route, avoid, &mut port(io, BASE)) {
            Some(next) => io.branch(next, hop.onward(Stage::Directory(lookup))),
            None => self.try_twin(hop, lookup, avoid, io),
        }
    }

    fn try_twin(&self, hop: &QueryHop, lookup: Lookup, avoid: Option<Address>, io: &mut Io) {
        if lookup.failures >= MOST_FAILURES {
            return io.missed();
        }
        let (shelf, failures) = (lookup.shelf.twin(), lookup.failures + 1);
        self.look_up(hop, Lookup { failures, ..Lookup::new(lookup.goal, shelf) }, avoid, io);
    }

    /// Goes on to those children of a shelf that have any concept under the goal.
    fn descend(&self, hop: &QueryHop, goal: Concept, shelf: Shelf, io: &mut Io) {
        let below = self.ontology.below(goal);
        for child in
            self.directory.children(shelf).filter(|child| child.best.from.section.has_any(below))
        {
            let (shelf, keeper) = (child.best.from, child.best.reporter);
            if shelf.section.is_cube() {
                let mut listing = child.listing();
                let names_all = child.best.ends[0].contacts.len() >= listing.peers as usize;
                let turn = io.random() as usize % child.best.ends[0].contacts.len();
                listing.contacts.rotate_left(turn);
                self.enter(hop, listing.concept, &listing.contacts, names_all, io);
            } else if keeper == io.me() {
                self.look_up(hop, Lookup::new(goal, shelf), None, io);
            } else {
                io.branch(keeper, hop.onward(Stage::Directory(Lookup::new(goal, shelf))));
            }
        }
    }

    /// Spreads the query in a cube if this peer is in it, or else sends it to the next contact.
    fn enter(
        &self,
        hop: &QueryHop,
        cube: Concept,
        contacts: &[Address],
        names_all: bool,
        io: &mut Io,
    ) {
        if self.cubes.get(cube).is_some_and(|member| member.cube.can_spread()) {
            return self.spread(hop, cube, &Branch::new(self.cubes.space.all(), hop.hops), io);
        }
        let mut others = contacts.iter().copied().filter(|contact| *contact != io.me());
        match others.next() {
            Some(next) => {
                let contacts = others.collect();
                io.branch(next, hop.onward(Stage::Enter { cube, contacts, names_all }));
            }
            None if names_all => {}
            None => io.missed(),
        }
    }

    fn spread(&self, hop: &QueryHop, cube: Concept, branch: &Branch, io: &mut Io) {
        if let Some(member) = self.cubes.get(cube) {
            hop.spreading(cube, |spreading| {
                member.cube.spread(branch, spreading, &mut port(io, cube))
            });
        }
    }
}

impl QueryHop {
    /// If this hop has missed some part, tells the asker straight away. The wave would tell it too, but
    /// only once it has waited for every dead peer elsewhere, and too late for another attempt.
    pub(super) fn report_miss(&self, io: &mut Io) {
        if io.take_miss() && self.query.expression.is_some() {
            io.send(
                self.query.origin,
                Message::Missed { request: self.query.id.request, attempt: self.attempt },
            );
        }
    }

    pub(super) fn onward(&self, stage: Stage) -> Message {
        let hops =
            if let Stage::Spread { branch, .. } = &stage { branch.hops } else { self.hops + 1 };
        Message::Query(Box::new(Self { query: Arc::clone(&self.query), hops, stage, ..*self }))
    }

    fn spreading(&self, cube: Concept, act: impl FnOnce(&Spreading<Message>)) {
        let Query { id, expression, .. } = &*self.query;
        let may_match = |filter: BloomFilter| {
            let may_have = |concept: Concept| filter.may_have(concept.filter());
            cube == BASE
                || expression.as_ref().is_none_or(|expression| expression.may_match(&may_have))
        };
        act(&Spreading {
            request: id.request,
            attempt: self.attempt,
            ttl: None,
            is_gossiped: expression.is_none(),
            is_wanted: &may_match,
            message: &|branch| self.onward(Stage::Spread { cube, branch }),
        });
    }
}
