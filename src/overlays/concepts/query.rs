//! A query's way: to the cubes under its goals, and in each to the subtrees that may match.

use super::cubes::Cubes;
use super::directory::Directory;
use super::message::{BASE, Message, Query, QueryHop, Stage, port};
use super::{Concept, Io, Ontology};
use crate::Address;
use crate::overlays::hypercube::{BloomFilter, Branch, Route};
use std::sync::Arc;

pub(super) struct Router<'a> {
    pub ontology: &'a Ontology,
    pub cubes: &'a Cubes,
    pub directory: &'a Directory,
}

impl Router<'_> {
    pub fn begin(&self, query: &Arc<Query>, io: &mut Io) {
        let hop = |stage| QueryHop { query: Arc::clone(query), hops: 0, stage };
        let Some(goals) =
            query.expression.as_ref().and_then(|expression| expression.goals(self.ontology))
        else {
            return self.receive(
                &hop(Stage::Spread { cube: BASE, branch: self.cubes.whole(0) }),
                None,
                io,
            );
        };
        for goal in goals {
            let own = self.cubes.get(goal).filter(|own| own.cube.is_joined()).map(|_| Vec::new());
            let contacts = own.or_else(|| {
                self.cubes.concept_cubes().find_map(|(_, member)| member.bridges.contacts(goal))
            });
            let stage = contacts
                .map_or(Stage::Directory { goal, route: Route::default() }, |contacts| {
                    Stage::Enter { goal, cube: goal, contacts }
                });
            self.receive(&hop(stage), None, io);
        }
    }

    /// Passes a query on. `avoid` is a peer that did not see it through.
    pub fn receive(&self, hop: &QueryHop, avoid: Option<Address>, io: &mut Io) {
        match hop.stage.clone() {
            Stage::Directory { goal, mut route } => {
                let (base, position) = (self.cubes.base(), self.cubes.position_of(goal));
                if base.covers(position) {
                    for listing in self.directory.topmost(goal, self.ontology) {
                        let mut contacts = listing.contacts.clone();
                        let turn = io.random() as usize % contacts.len();
                        contacts.rotate_left(turn);
                        self.enter(hop, goal, listing.concept, contacts, io);
                    }
                } else if let Some(next) =
                    base.next_hop(position, &mut route, avoid, &mut port(io, BASE))
                {
                    send(next, hop, Stage::Directory { goal, route }, io);
                }
            }
            Stage::Enter { goal, cube, contacts } => self.enter(hop, goal, cube, contacts, io),
            Stage::Spread { cube, branch } => match (avoid, self.cubes.get(cube)) {
                (Some(silent), Some(member)) => {
                    if let Some((next, branch)) =
                        member.cube.reroute(branch, silent, &mut port(io, cube))
                    {
                        send(next, hop, Stage::Spread { cube, branch }, io);
                    }
                }
                _ => self.spread(hop, cube, branch, io),
            },
        }
    }

    /// Spreads the query in a cube and on to its children if this peer is in it, or else sends
    /// it to the next contact.
    fn enter(
        &self,
        hop: &QueryHop,
        goal: Concept,
        cube: Concept,
        mut contacts: Vec<Address>,
        io: &mut Io,
    ) {
        let Some(member) = self.cubes.get(cube).filter(|member| member.cube.is_joined()) else {
            contacts.retain(|contact| *contact != io.me());
            if let Some(contact) = contacts.pop() {
                contacts.retain(|other| *other != contact);
                send(contact, hop, Stage::Enter { goal, cube, contacts }, io);
            }
            return;
        };
        self.spread(hop, cube, self.cubes.whole(hop.hops), io);
        for child in member.bridges.children(cube, |parent| self.ontology.is_under(parent, goal)) {
            self.enter(hop, goal, child, member.bridges.contacts(child).unwrap_or_default(), io);
        }
    }

    fn spread(&self, hop: &QueryHop, cube: Concept, branch: Branch, io: &mut Io) {
        let Some(member) = self.cubes.get(cube) else { return };
        let may_match = |filter: BloomFilter| {
            let may_have = |concept: Concept| cube == BASE || filter.may_have(concept.filter());
            hop.query.expression.as_ref().is_none_or(|expression| expression.may_match(&may_have))
        };
        for (next, branch) in member.cube.fan_out(branch, may_match, &mut port(io, cube)) {
            send(next, hop, Stage::Spread { cube, branch }, io);
        }
    }
}

fn send(to: Address, hop: &QueryHop, stage: Stage, io: &mut Io) {
    io.branch(
        to,
        Message::Query(Box::new(QueryHop {
            query: Arc::clone(&hop.query),
            hops: hop.hops + 1,
            stage,
        })),
    );
}
