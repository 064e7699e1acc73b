//! What peers of the concepts overlay say to each other.

use super::{Concept, Expression};
use crate::overlays::hypercube::{Branch, CubeMessage, Port, Position, Route};
use crate::{Address, Bytes, RequestId, Time};
use serde::Serialize;
use std::sync::Arc;
use strum::VariantNames;

/// The base cube goes by the name of the concept above all others.
pub(super) const BASE: Concept = Concept::TOP;

#[derive(Clone, Serialize)]
pub(crate) enum Message {
    Cube {
        cube: Concept,
        message: CubeMessage,
    },
    RoutedTask(Box<RoutedTask>),
    /// From a directory: members of this concept's cube, or none if the receiver is the first.
    Contacts {
        cube: Concept,
        contacts: Vec<Address>,
    },
    Neighbours(Box<NeighbourUpdate>),
    /// The sender is the far end of the receiver's bridge between these cubes.
    Bridged {
        from: Concept,
        to: Concept,
    },
    Query(Box<QueryHop>),
    Answer {
        request: RequestId,
        items: Vec<Bytes>,
    },
}

/// A cube as its first peer describes it.
#[derive(Clone, PartialEq, Serialize)]
pub(crate) struct Listing {
    pub concept: Concept,
    /// The first peer, then a few others.
    pub contacts: Vec<Address>,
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

/// From the top directory to a cube's first peer, and from there through the cube.
#[derive(Clone, Serialize)]
pub(crate) struct NeighbourUpdate {
    pub neighbourhood: Neighbourhood,
    pub branch: Branch,
}

/// Routed to the cover of a position in a cube.
#[derive(Clone, Serialize)]
pub(crate) struct RoutedTask {
    pub cube: Concept,
    pub target: Position,
    pub route: Route,
    pub rerouted: bool,
    pub task: Task,
}

#[derive(Clone, Serialize)]
pub(crate) enum Task {
    /// Lists a cube in the directory of a concept at or above its own.
    Register { under: Concept, listing: Listing },
    /// A peer wants to get into this concept's cube.
    Enter { concept: Concept, joiner: Address },
    /// A member of that cube wants a bridge.
    Bridge { from: Concept, builder: Address },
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

/// A query on one hop of its way.
#[derive(Clone, Serialize)]
pub(crate) struct QueryHop {
    pub query: Arc<Query>,
    pub hops: u32,
    pub stage: Stage,
}

#[derive(Clone, Serialize)]
pub(crate) enum Stage {
    /// Through the base cube to the directory of a goal.
    Directory { goal: Concept, route: Route },
    /// Into a cube at or below the goal, by this peer or else by one of the other contacts.
    Enter { goal: Concept, cube: Concept, contacts: Vec<Address> },
    /// Within a cube.
    Spread { cube: Concept, branch: Branch },
}

impl crate::Message for Message {
    fn kind(&self) -> &'static str {
        match self {
            Self::Cube { message, .. } => message.into(),
            Self::RoutedTask(routed) => match routed.task {
                Task::Register { .. } => "register",
                Task::Enter { .. } => "enter",
                Task::Bridge { .. } => "bridge",
            },
            Self::Contacts { .. } => "doors",
            Self::Neighbours(_) => "neighbours",
            Self::Bridged { .. } => "bridged",
            Self::Query(hop) if hop.query.expression.is_none() => "broadcast",
            Self::Query(_) => "query",
            Self::Answer { .. } => "answer",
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
        if let Self::Query(hop) = self { Some(hop.query.id) } else { None }
    }
}

pub(super) fn port<'p, 'a, 'c>(
    io: &'p mut super::Io<'a, 'c>,
    cube: Concept,
) -> Port<'p, 'a, 'c, Message> {
    Port::new(io, cube.0, |cube, message| Message::Cube { cube: Concept(cube), message })
}
