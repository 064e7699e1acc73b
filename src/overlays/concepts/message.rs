//! What peers of the concepts overlay say to each other.

use super::section::Shelf;
use super::{Concept, Expression};
use crate::overlays::common::link::CastId;
use crate::overlays::common::transport::{Lane, Sendable};
use crate::overlays::hypercube::{Branch, CubeMessage, Port, Position, Route, Zone};
use crate::{Address, Bytes, RequestId};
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
    /// From the directory: members of this concept's cube, or the receiver alone if it is the first.
    Contacts {
        cube: Concept,
        contacts: Vec<Address>,
    },
    Neighbours(Box<NeighbourUpdate>),
    /// From the section above the receiver's shelf.
    Around {
        shelf: Shelf,
        around: Box<Around>,
    },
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
    /// To the asker: there is a part that this attempt at its query cannot reach.
    Missed {
        request: RequestId,
        attempt: u8,
    },
}

/// A cube as one of its members describes it.
#[derive(Clone, PartialEq, Serialize)]
pub(crate) struct Listing {
    pub concept: Concept,
    /// That member, then a few others.
    pub contacts: Vec<Address>,
    pub peers: u32,
}

/// What a cube or a shelf tells the section above it.
#[derive(Clone, Serialize)]
pub(crate) struct Report {
    pub from: Shelf,
    pub reporter: Address,
    /// Its first and last few cubes, or none if it no longer has any.
    pub ends: Vec<Listing>,
}

/// The nearest cubes on either side, in the ontology's order.
#[derive(Clone, Default, Serialize)]
pub(crate) struct Around {
    pub before: Vec<Listing>,
    pub after: Vec<Listing>,
}

impl Around {
    pub fn cubes(&self) -> impl Iterator<Item = &Listing> {
        self.before.iter().chain(&self.after)
    }
}

#[derive(Clone, Serialize)]
pub(crate) struct Neighbourhood {
    pub concept: Concept,
    pub peers: u32,
    pub cubes: Arc<[Listing]>,
}

/// From the directory to a cube's first peer, and from there through the cube.
#[derive(Clone, Serialize)]
pub(crate) struct NeighbourUpdate {
    pub neighbourhood: Neighbourhood,
    /// The subtree that the receiver is to tell.
    pub scope: Zone,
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

impl RoutedTask {
    pub fn message(cube: Concept, target: Position, task: Task) -> Message {
        let (route, rerouted) = Default::default();
        Message::RoutedTask(Box::new(Self { cube, target, route, rerouted, task }))
    }
}

#[derive(Clone, Serialize)]
pub(crate) enum Task {
    Register {
        shelf: Shelf,
        report: Report,
    },
    /// A peer wants to get into this concept's cube. It founds one only if neither shelf lists any.
    Enter {
        concept: Concept,
        joiner: Address,
        shelf: Shelf,
        is_second_try: bool,
    },
    /// A member of that cube wants a bridge.
    Bridge {
        from: Concept,
        builder: Address,
    },
}

#[derive(Serialize)]
pub(crate) struct Query {
    pub id: CastId,
    pub origin: Address,
    /// None for a broadcast, which is for everyone else and wants no answers.
    pub expression: Option<Expression>,
    pub payload: Bytes,
}

/// A query on one hop of its way.
#[derive(Clone, Serialize)]
pub(crate) struct QueryHop {
    pub query: Arc<Query>,
    /// Counts the times that its origin has sent it out.
    pub attempt: u8,
    pub hops: u32,
    pub stage: Stage,
}

#[derive(Clone, Serialize)]
pub(crate) enum Stage {
    Directory(Lookup),
    /// Into a cube, by the receiver or else by one of the other contacts. Those tried so far and
    /// these may be all its members.
    Enter {
        cube: Concept,
        contacts: Vec<Address>,
        names_all: bool,
    },
    /// Within a cube.
    Spread {
        cube: Concept,
        branch: Branch,
    },
}

/// Through the base cube to a shelf of the directory, or failing that to its twin.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Lookup {
    pub goal: Concept,
    pub shelf: Shelf,
    pub route: Route,
    pub failures: u8,
}

impl Lookup {
    pub fn new(goal: Concept, shelf: Shelf) -> Self {
        Self { goal, shelf, route: Route::default(), failures: 0 }
    }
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
            Self::Neighbours(_) | Self::Around { .. } => "neighbours",
            Self::Bridged { .. } => "bridged",
            Self::Query(hop) if hop.query.expression.is_none() => "broadcast",
            Self::Query(_) => "query",
            Self::Answer { .. } => "answer",
            Self::Missed { .. } => "missed",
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
            "missed",
        ];
        [CubeMessage::VARIANTS, &own].concat()
    }

    fn payload_of(&self) -> Option<RequestId> {
        if let Self::Query(hop) = self { Some(hop.query.id.request) } else { None }
    }
}

impl Sendable for Message {
    fn lane(&self) -> Lane {
        match self {
            Self::Query(_) | Self::Answer { .. } => Lane::Request,
            _ => Lane::Immediate,
        }
    }

    fn progress(&self) -> u32 {
        match self {
            Self::Query(hop) => match &hop.stage {
                Stage::Spread { branch, .. } => branch.progress(),
                _ => hop.hops,
            },
            Self::Answer { .. } => u32::MAX,
            _ => 0,
        }
    }
}

pub(super) fn port<'p, 'a, 'c>(
    io: &'p mut super::Io<'a, 'c>,
    cube: Concept,
) -> Port<'p, 'a, 'c, Message> {
    Port::new(io, cube.0, |cube, message| Message::Cube { cube: Concept(cube), message })
}
