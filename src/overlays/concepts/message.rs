//! What peers of the concepts overlay say to each other.

use super::{Concept, Expression};
use crate::overlays::hypercube::{CubeMessage, Front, Port, Position, Route};
use crate::{Address, Bytes, RequestId, Time};
use serde::Serialize;
use std::sync::Arc;
use strum::VariantNames;

/// The base cube goes by the name of the concept above all others.
pub(super) const BASE: Concept = Concept::TOP;

#[derive(Clone, Serialize)]
pub(crate) enum Message {
    Cube(Concept, CubeMessage),
    Errand(Box<Errand>),
    /// From a directory: members of this concept's cube, or none if the receiver is the first.
    Doors(Concept, Vec<Address>),
    /// From the top directory to a cube's first peer, and from there through the cube.
    Neighbours(Box<(Neighbourhood, Front)>),
    /// The sender is the far end of the bridge from the first cube to the second.
    Bridged(Concept, Concept),
    Query(Box<Leg>),
    Answer(RequestId, Vec<Bytes>),
}

/// A cube as its first peer describes it.
#[derive(Clone, PartialEq, Serialize)]
pub(crate) struct Listing {
    pub concept: Concept,
    /// The first peer, then a few others.
    pub doors: Vec<Address>,
    pub peers: u32,
}

/// The cubes next to one in the ontology, with concepts that have no peers skipped.
#[derive(Clone, Serialize)]
pub(crate) struct Neighbourhood {
    pub concept: Concept,
    pub peers: u32,
    pub cubes: Arc<[Neighbour]>,
}

#[derive(Clone, Serialize)]
pub(crate) struct Neighbour {
    pub listing: Listing,
    /// If it is a child: all its parents. Else empty.
    pub child_of: Vec<Concept>,
}

/// Routed to the cover of a position in a cube.
#[derive(Clone, Serialize)]
pub(crate) struct Errand {
    pub cube: Concept,
    pub target: Position,
    pub route: Route,
    pub rerouted: bool,
    pub task: Task,
}

#[derive(Clone, Serialize)]
pub(crate) enum Task {
    /// Lists a cube in the directory of a concept at or above its own.
    Register(Concept, Listing),
    /// A peer wants to get into this concept's cube.
    Enter(Concept, Address),
    /// A member of that cube wants a bridge.
    Bridge(Concept, Address),
}

#[derive(Serialize)]
pub(crate) struct Query {
    pub id: RequestId,
    pub origin: Address,
    pub sent: Time,
    /// None for a broadcast, which is for everyone else and wants no answers.
    pub expression: Option<Expression>,
    pub payload: Bytes,
}

/// A query on one stretch of its way.
#[derive(Clone, Serialize)]
pub(crate) struct Leg {
    pub query: Arc<Query>,
    pub hops: u32,
    pub stage: Stage,
}

#[derive(Clone, Serialize)]
pub(crate) enum Stage {
    /// Through the base cube to the directory of a goal.
    Directory { goal: Concept, route: Route },
    /// Into a cube at or below the goal, by this peer or else by one of the other doors.
    Enter { goal: Concept, cube: Concept, doors: Vec<Address> },
    /// Within a cube.
    Spread { cube: Concept, front: Front },
}

impl crate::Message for Message {
    fn kind(&self) -> &'static str {
        match self {
            Self::Cube(_, message) => message.into(),
            Self::Errand(errand) => match errand.task {
                Task::Register(..) => "register",
                Task::Enter(..) => "enter",
                Task::Bridge(..) => "bridge",
            },
            Self::Doors(..) => "doors",
            Self::Neighbours(_) => "neighbours",
            Self::Bridged(..) => "bridged",
            Self::Query(leg) if leg.query.expression.is_none() => "broadcast",
            Self::Query(_) => "query",
            Self::Answer(..) => "answer",
        }
    }

    fn kinds() -> Vec<&'static str> {
        let own = [
            "register",
            "enter",
            "bridge",
            "doors",
            "neighbours",
            "bridged",
            "broadcast",
            "query",
            "answer",
        ];
        [CubeMessage::VARIANTS, &own].concat()
    }

    fn payload_of(&self) -> Option<RequestId> {
        if let Self::Query(leg) = self { Some(leg.query.id) } else { None }
    }
}

pub(super) fn port<'p, 'a, 'c>(
    io: &'p mut super::Io<'a, 'c>,
    cube: Concept,
) -> Port<'p, 'a, 'c, Message> {
    Port::new(io, cube.0, |cube, message| Message::Cube(Concept(cube), message))
}
