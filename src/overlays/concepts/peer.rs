//! A peer of the `concepts` overlay.

use super::cubes::Cubes;
use super::directory::Directory;
use super::message::{BASE, Message, Query, port};
use super::query::Router;
use super::state::{ConceptsState, MemberState};
use super::{Concept, Concepts, Expression, Io};
use crate::overlays::hypercube::{LINGER_TICKS, PublishedItems};
use crate::overlays::link::{Linked, SeenCasts};
use crate::{Address, Arrival, Check, PeerId, Request, RequestError, RequestId};
use std::sync::Arc;
use std::time::Duration;

pub(crate) struct Peer {
    settings: Arc<Concepts>,
    own: Vec<Concept>,
    /// Its concepts and all above them.
    known: Vec<Concept>,
    cubes: Cubes,
    directory: Directory,
    published: PublishedItems,
    seen: SeenCasts,
    /// Whether it has a zone in the base cube, and whether in all the others too.
    progress: (bool, bool),
    leaving: Option<u8>,
}

impl Linked for Peer {
    type Settings = Concepts;
    type Message = Message;
    type Timer = ();
    type View = ConceptsState;
    const RENDEZVOUS: bool = false;

    fn heartbeat(settings: &Concepts) -> Duration {
        settings.cube.heartbeat
    }

    fn start(settings: &Arc<Concepts>, arrival: Arrival, io: &mut Io) -> Self {
        let own =
            settings.resolve(&arrival.concepts).expect("names are checked before a peer starts");
        let mut cubes = Cubes::new(settings, &own, io);
        cubes
            .get_mut(BASE)
            .expect("every peer has one")
            .cube
            .join(arrival.contacts, &mut port(io, BASE));
        let (directory, published, seen, progress) = Default::default();
        let known = settings.ontology.closure(&own);
        Self {
            settings: Arc::clone(settings),
            own,
            known,
            cubes,
            directory,
            published,
            seen,
            progress,
            leaving: None,
        }
    }

    fn receive(&mut self, from: Address, message: Message, io: &mut Io) {
        match message {
            Message::Cube { cube, message } => {
                if let Some(member) = self.cubes.get_mut(cube) {
                    member.cube.receive(from, message, &mut port(io, cube));
                }
            }
            Message::Contacts { cube, contacts } => {
                if let Some(member) =
                    self.cubes.get_mut(cube).filter(|m| m.cube.is_idle() || m.cube.is_joined())
                {
                    member.cube.join(contacts, &mut port(io, cube));
                }
            }
            Message::RoutedTask(routed) => {
                self.cubes.route(routed, None, &mut self.directory, &self.settings.ontology, io)
            }
            Message::Neighbours(update) => {
                self.cubes.neighbours(&update.neighbourhood, update.branch, io)
            }
            Message::Bridged { from: own, to: far } => {
                self.cubes.get_mut(own).into_iter().for_each(|m| m.bridges.built_to(far, from))
            }
            Message::Query(hop) => {
                self.deliver(&hop.query, hop.hops, io);
                self.router().receive(&hop, None, io);
            }
            Message::Answer { request: id, items } => io.answer(id, from.peer(), items),
        }
    }

    fn tick(&mut self, io: &mut Io) {
        self.seen.tick();
        self.directory.tick(|concept| self.cubes.base().covers(self.cubes.position_of(concept)));
        match &mut self.leaving {
            None => self.cubes.tick(&self.settings.ontology, io),
            Some(LINGER_TICKS..) => io.stop(),
            Some(ticks) => *ticks += 1,
        }
    }

    fn timer(&mut self, (): (), _: &mut Io) {}

    fn undelivered(&mut self, to: Address, message: Message, io: &mut Io) {
        match message {
            Message::Cube { cube, message } => {
                if let Some(member) = self.cubes.get_mut(cube) {
                    member.cube.undelivered(to, message, &mut port(io, cube));
                }
            }
            // Only once: the first may be merely late, and each copy could be late in its turn.
            Message::RoutedTask(mut routed) if !routed.rerouted => {
                routed.rerouted = true;
                self.cubes.route(
                    routed,
                    Some(to),
                    &mut self.directory,
                    &self.settings.ontology,
                    io,
                );
            }
            Message::Query(mut hop) => {
                hop.hops -= 1;
                self.router().receive(&hop, Some(to), io);
            }
            _ => {}
        }
    }

    fn request(&mut self, id: RequestId, request: Request, io: &mut Io) {
        let mut payload = crate::Bytes::from([]);
        let expression = match request {
            Request::Publish(item) => return self.published.publish(id, item, io),
            _ if !self.cubes.base().is_joined() => Err(RequestError::NotJoined),
            Request::Broadcast(bytes) => {
                payload = bytes;
                Ok(None)
            }
            Request::Query(text) => Expression::parse(&text, &self.settings.ontology)
                .map(Some)
                .map_err(RequestError::Invalid),
            _ => Err(RequestError::Unsupported),
        };
        match expression {
            Ok(expression) => {
                let query =
                    Arc::new(Query { id, origin: io.me(), sent: io.now(), expression, payload });
                io.begin_wave(id);
                self.deliver(&query, 0, io);
                self.router().begin(&query, io);
            }
            Err(error) => io.finish(id, Err(error)),
        }
    }

    fn leave(&mut self, io: &mut Io) {
        self.leaving = Some(0);
        self.cubes
            .iter_mut()
            .for_each(|(concept, member)| member.cube.leave(&mut port(io, concept)));
    }

    fn react(&mut self, io: &mut Io) {
        if !self
            .cubes
            .iter_mut()
            .fold(false, |any, (_, member)| member.cube.take_link_change() | any)
        {
            return;
        }
        let links: Vec<Address> = self
            .cubes
            .iter_mut()
            .flat_map(|(_, member)| Vec::from_iter(member.cube.links()))
            .collect();
        io.set_monitored(&links);
        let in_base = self.cubes.base().is_joined();
        let in_all =
            in_base && self.cubes.concept_cubes().all(|(_, member)| member.cube.is_joined());
        let before = std::mem::replace(&mut self.progress, (in_base, in_all));
        if in_base && !before.0 {
            self.cubes.enter(io);
        }
        if in_all && !before.1 {
            io.joined();
        }
    }

    fn view(&self) -> ConceptsState {
        let name = |concept| self.settings.ontology.name(concept).to_owned();
        let base = self.cubes.base().state();
        let mut state = ConceptsState {
            concepts: self.own.iter().copied().map(name).collect(),
            known_peers: base.known_peers + self.directory.known_peers(),
            base,
            ..ConceptsState::default()
        };
        for (concept, member) in self.cubes.concept_cubes() {
            let (cube, adjacent) = (
                member.cube.state(),
                member.bridges.listings().map(|other| other.concept).collect(),
            );
            let bridges =
                member.bridges.built().map(|(cube, end)| (name(cube), end.peer())).collect();
            state.known_peers += cube.known_peers + member.bridges.known_peers();
            state.cubes.insert(name(concept), MemberState { concept, cube, bridges, adjacent });
        }
        state
    }

    fn known_peers(view: &ConceptsState) -> usize {
        view.known_peers
    }

    fn check(settings: &Concepts, views: &[(PeerId, ConceptsState)]) -> Vec<Check> {
        super::checks::all(settings, views)
    }
}

impl Peer {
    fn router(&self) -> Router<'_> {
        Router { ontology: &self.settings.ontology, cubes: &self.cubes, directory: &self.directory }
    }

    /// A peer that matches takes a query the first time that it passes, by whichever cube.
    fn deliver(&mut self, query: &Query, hops: u32, io: &mut Io) {
        let is_for_us = match &query.expression {
            Some(expression) => expression.matches(&self.known),
            None => query.origin.peer() != io.me().peer(),
        };
        if is_for_us && self.leaving.is_none() && self.seen.insert(query.id, query.sent) {
            io.deliver(query.id, hops);
            if query.expression.is_some() {
                io.branch(
                    query.origin,
                    Message::Answer { request: query.id, items: self.published.containing(&[]) },
                );
            }
        }
    }
}
