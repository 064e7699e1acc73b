//! A peer of the `concepts` overlay.

use super::asking::Asker;
use super::cubes::Cubes;
use super::directory::Directory;
use super::message::{BASE, Message, Query, QueryHop, Stage, port};
use super::query::Router;
use super::registry::Registry;
use super::state::{ConceptsState, MemberState};
use super::{Concept, Concepts, Expression, Io};
use crate::overlays::common::link::{CastId, Job, Linked, WaveEnd};
use crate::overlays::common::marks::mark;
use crate::overlays::common::memory::distinct_others;
use crate::overlays::hypercube::{Branch, Cube, PublishedItems};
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
    asker: Asker,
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
        let (directory, (published, asker, progress)) =
            (Directory::new(cubes.space), Default::default());
        let known = settings.ontology.closure(&own);
        Self {
            settings: Arc::clone(settings),
            own,
            known,
            cubes,
            directory,
            published,
            asker,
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
            Message::RoutedTask(routed) => self.registry().route(routed, None, io),
            Message::Neighbours(update) => self.cubes.neighbours(&update, io),
            Message::Around { shelf, around } => self.directory.set_around(shelf, *around),
            Message::Bridged { from: own, to: far } => {
                self.cubes.get_mut(own).into_iter().for_each(|m| m.bridges.built_to(far, from))
            }
            Message::Query(hop)
                if hop.query.expression.is_some() && io.is_long_over(hop.query.id) =>
            {
                mark!(io, "a late copy of a query starts no wave");
                io.missed();
            }
            Message::Query(hop) => {
                self.take(&hop, io);
                self.router().receive(&hop, io);
                hop.report_miss(io);
            }
            Message::Missed { request, attempt } => self.asker.missed(request, attempt, io),
            Message::Answer { request, items } => {
                self.asker.answered(request, from.peer(), items, io)
            }
        }
    }

    fn tick(&mut self, io: &mut Io) {
        match &mut self.leaving {
            None => {
                self.cubes.tick(io);
                self.react(io);
                self.registry().tick(io);
            }
            Some(ticks) if io.may_stop_after(*ticks) => io.stop(),
            Some(ticks) => *ticks += 1,
        }
    }

    fn timer(&mut self, (): (), io: &mut Io) {
        let Self { settings, cubes, directory, asker, .. } = self;
        asker.timer(&Router { ontology: &settings.ontology, cubes, directory }, io);
    }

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
                self.registry().route(routed, Some(to), io);
            }
            Message::Query(hop) => {
                self.router().reroute(QueryHop::clone(&hop), to, io);
                hop.report_miss(io);
            }
            Message::Answer { .. } => io.missed(),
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
                io.begin_wave(id, 0);
                let id = CastId { sent: io.shared_now(), request: id };
                let query = Arc::new(Query { id, origin: io.me(), expression, payload });
                if query.expression.is_some() {
                    self.asker.add(&query, io);
                }
                let stage = Stage::Spread { cube: BASE, branch: Branch::last(0) };
                self.take(&QueryHop { query: Arc::clone(&query), attempt: 0, hops: 0, stage }, io);
                self.router().begin(&query, 0, io);
            }
            Err(error) => io.finish(id, Err(error)),
        }
    }

    fn wave_ended(&mut self, end: WaveEnd, io: &mut Io) {
        let Self { settings, cubes, directory, asker, .. } = self;
        asker.wave_ended(&end, &Router { ontology: &settings.ontology, cubes, directory }, io);
    }

    fn leave(&mut self, io: &mut Io) {
        self.leaving = Some(0);
        self.cubes
            .iter_mut()
            .for_each(|(concept, member)| member.cube.leave(&mut port(io, concept)));
    }

    fn react(&mut self, io: &mut Io) {
        self.directory.follow(self.cubes.base().zone());
        if !self
            .cubes
            .iter_mut()
            .fold(false, |any, (_, member)| member.cube.take_link_change() | any)
        {
            return;
        }
        io.set_monitored(&Vec::from_iter(self.cubes.iter().flat_map(Cube::monitored)));
        let in_base = self.cubes.base().is_joined();
        let in_all =
            in_base && self.cubes.concept_cubes().all(|(_, member)| member.cube.is_joined());
        let before = std::mem::replace(&mut self.progress, (in_base, in_all));
        if in_base && !before.0 {
            self.registry().enter(io);
        }
        self.registry().report_cubes(io);
        if in_all && !before.1 {
            io.joined();
        }
    }

    fn view(&self) -> ConceptsState {
        let name = |concept| self.settings.ontology.name(concept).to_owned();
        let base = self.cubes.base().state();
        let in_cubes = self
            .cubes
            .concept_cubes()
            .flat_map(|(_, member)| member.cube.known_peers().chain(member.bridges.known_peers()));
        let known =
            self.cubes.base().known_peers().chain(self.directory.known_peers()).chain(in_cubes);
        let mut state = ConceptsState {
            concepts: self.own.iter().copied().map(name).collect(),
            known_peers: distinct_others(self.cubes.base().address(), known),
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

            state.cubes.insert(name(concept), MemberState { concept, cube, bridges, adjacent });
        }
        state
    }

    fn acquaintances(&self) -> Vec<Address> {
        self.cubes.base().acquaintances().collect()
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

    fn registry(&mut self) -> Registry<'_> {
        let Self { settings, cubes, directory, .. } = self;
        Registry { ontology: &settings.ontology, cubes, directory }
    }

    /// A peer that matches takes a query the first time that it passes, by whichever cube.
    fn take(&self, hop: &QueryHop, io: &mut Io) {
        let Query { id, origin, expression, .. } = &*hop.query;
        let Some(expression) = expression else {
            if io.is_first_sight(*id) {
                let alone = Stage::Spread { cube: BASE, branch: Branch::last(hop.hops + 1) };
                io.keep_for_neighbours(*id, hop.onward(alone));
                if origin.peer() != io.me().peer() {
                    io.deliver(id.request, hop.hops);
                }
            }
            return;
        };
        if self.leaving.is_none() && expression.matches(&self.known) {
            if io.is_first_sight(*id) {
                io.deliver(id.request, hop.hops);
            }
            io.once(Job::of((id.request, hop.attempt)), |io| {
                let items = self.published.containing(&[]);
                io.insist(*origin, Message::Answer { request: id.request, items });
            });
        }
    }
}
