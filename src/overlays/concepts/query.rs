//! A query's way: to the cubes under its goals, and in each to the subtrees that may match.

use super::cubes::Cubes;
use super::directory::Directory;
use super::message::{BASE, Leg, Message, Query, Stage, port};
use super::{Concept, Io, Ontology};
use crate::Address;
use crate::overlays::hypercube::{Front, Route, Traits};
use std::sync::Arc;

pub(super) struct Router<'a> {
    pub ontology: &'a Ontology,
    pub cubes: &'a Cubes,
    pub directory: &'a Directory,
}

impl Router<'_> {
    pub fn begin(&self, query: &Arc<Query>, io: &mut Io) {
        let leg = |stage| Leg { query: Arc::clone(query), hops: 0, stage };
        let Some(goals) =
            query.expression.as_ref().and_then(|expression| expression.goals(self.ontology))
        else {
            return self.receive(
                &leg(Stage::Spread { cube: BASE, front: self.cubes.whole(0) }),
                None,
                io,
            );
        };
        for goal in goals {
            let own = self.cubes.get(goal).filter(|own| own.cube.is_seated()).map(|_| Vec::new());
            let doors = own.or_else(|| {
                self.cubes.concept_cubes().find_map(|(_, member)| member.bridges.doors(goal))
            });
            let stage = doors.map_or(Stage::Directory { goal, route: Route::default() }, |doors| {
                Stage::Enter { goal, cube: goal, doors }
            });
            self.receive(&leg(stage), None, io);
        }
    }

    /// Passes a query on. `avoid` is a peer that did not see it through.
    pub fn receive(&self, leg: &Leg, avoid: Option<Address>, io: &mut Io) {
        match leg.stage.clone() {
            Stage::Directory { goal, mut route } => {
                let (base, position) = (self.cubes.base(), self.cubes.position_of(goal));
                if base.covers(position) {
                    for listing in self.directory.topmost(goal, self.ontology) {
                        let mut doors = listing.doors.clone();
                        let turn = io.random() as usize % doors.len();
                        doors.rotate_left(turn);
                        self.enter(leg, goal, listing.concept, doors, io);
                    }
                } else if let Some(next) =
                    base.next_hop(position, &mut route, avoid, &mut port(io, BASE))
                {
                    send(next, leg, Stage::Directory { goal, route }, io);
                }
            }
            Stage::Enter { goal, cube, doors } => self.enter(leg, goal, cube, doors, io),
            Stage::Spread { cube, front } => match (avoid, self.cubes.get(cube)) {
                (Some(silent), Some(member)) => {
                    if let Some((next, front)) =
                        member.cube.go_round(front, silent, &mut port(io, cube))
                    {
                        send(next, leg, Stage::Spread { cube, front }, io);
                    }
                }
                _ => self.spread(leg, cube, front, io),
            },
        }
    }

    /// Spreads the query in a cube and on to its children if this peer is in it, or else sends
    /// it to the next door.
    fn enter(&self, leg: &Leg, goal: Concept, cube: Concept, mut doors: Vec<Address>, io: &mut Io) {
        let Some(member) = self.cubes.get(cube).filter(|member| member.cube.is_seated()) else {
            doors.retain(|door| *door != io.me());
            if let Some(door) = doors.pop() {
                doors.retain(|other| *other != door);
                send(door, leg, Stage::Enter { goal, cube, doors }, io);
            }
            return;
        };
        self.spread(leg, cube, self.cubes.whole(leg.hops), io);
        for child in member.bridges.children(cube, |parent| self.ontology.is_under(parent, goal)) {
            self.enter(leg, goal, child, member.bridges.doors(child).unwrap_or_default(), io);
        }
    }

    fn spread(&self, leg: &Leg, cube: Concept, front: Front, io: &mut Io) {
        let Some(member) = self.cubes.get(cube) else { return };
        let may_match = |traits: Traits| {
            let may_have = |concept: Concept| cube == BASE || traits.may_have(concept.traits());
            leg.query.expression.as_ref().is_none_or(|expression| expression.may_match(&may_have))
        };
        for (next, front) in member.cube.fan_out(front, may_match, &mut port(io, cube)) {
            send(next, leg, Stage::Spread { cube, front }, io);
        }
    }
}

fn send(to: Address, leg: &Leg, stage: Stage, io: &mut Io) {
    io.branch(
        to,
        Message::Query(Box::new(Leg { query: Arc::clone(&leg.query), hops: leg.hops + 1, stage })),
    );
}
