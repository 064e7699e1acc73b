//! A peer of the `hypercube` overlay: one cube, with broadcast and search over it.

use super::{
    BloomFilter, Branch, Cube, CubeMessage, CubeState, Hypercube, Membership, Port, PublishedItems,
    Space, Spreading,
};
use crate::overlays::common::link::{CastId, Job, Linked, WaveEnd};
use crate::overlays::common::timing;
use crate::overlays::common::transport::{Lane, Sendable};
use crate::{Address, Arrival, Bytes, Check, PeerId, Request, RequestError, RequestId, Time};
use nicecube_actors::engine::Coming;
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;
use strum::VariantNames;

type Io<'a, 'c> = crate::overlays::common::link::Io<'a, 'c, Message, ()>;

#[derive(Clone, Serialize)]
pub(crate) enum Message {
    Cube(CubeMessage),
    Cast { cast: Arc<Cast>, branch: Box<Branch> },
    Answer { request: RequestId, items: Vec<Bytes> },
}

#[derive(Serialize)]
pub(crate) struct Cast {
    id: CastId,
    origin: Address,
    payload: Bytes,
    /// The time to live of a search.
    ttl: Option<u8>,
}

impl crate::Message for Message {
    fn kind(&self) -> &'static str {
        match self {
            Self::Cube(message) => message.into(),
            Self::Cast { cast, .. } if cast.ttl.is_some() => "search",
            Self::Cast { .. } => "broadcast",
            Self::Answer { .. } => "answer",
        }
    }

    fn kinds() -> Vec<&'static str> {
        [CubeMessage::VARIANTS, &["broadcast", "search", "answer"]].concat()
    }

    fn payload_of(&self) -> Option<RequestId> {
        if let Self::Cast { cast, .. } = self { Some(cast.id.request) } else { None }
    }
}

impl Sendable for Message {
    fn lane(&self) -> Lane {
        match self {
            Self::Cube(_) => Lane::Immediate,
            Self::Cast { .. } | Self::Answer { .. } => Lane::Request,
        }
    }

    fn progress(&self) -> u32 {
        match self {
            Self::Cast { branch, .. } => branch.progress(),
            Self::Answer { .. } => u32::MAX,
            Self::Cube(_) => 0,
        }
    }
}

pub(crate) struct Peer {
    cube: Cube,
    space: Space,
    published: PublishedItems,
    /// Its own that are under way, and when it gives each up.
    searches: BTreeMap<RequestId, Time>,
    has_joined: bool,
    leaving: Option<u8>,
}

fn port<'p, 'a, 'c>(io: &'p mut Io<'a, 'c>) -> Port<'p, 'a, 'c, Message> {
    Port::new(io, 0, |_, message| Message::Cube(message))
}

impl Linked for Peer {
    type Settings = Hypercube;
    type Message = Message;
    type Timer = ();
    type View = CubeState;
    const RENDEZVOUS: bool = false;

    fn heartbeat(settings: &Hypercube) -> Duration {
        settings.heartbeat
    }

    fn start(settings: &Arc<Hypercube>, arrival: Arrival, io: &mut Io) -> Self {
        let space = Space::new(settings.base);
        let mut cube = Cube::new(
            Membership { space, filter: BloomFilter::ANY, partition: 0, may_rest: true },
            io.me(),
            io.heartbeat(),
        );
        cube.join(arrival.contacts, &mut port(io));
        Self {
            cube,
            space,
            published: PublishedItems::default(),
            searches: BTreeMap::new(),
            has_joined: false,
            leaving: None,
        }
    }

    fn receive(&mut self, from: Address, message: Message, io: &mut Io) {
        match message {
            Message::Cube(message) => self.cube.receive(from, message, &mut port(io)),
            Message::Answer { request: id, items } => io.answer(id, from.peer(), items),
            Message::Cast { cast, .. } if cast.ttl.is_some() && io.is_long_over(cast.id) => {
                io.missed()
            }
            Message::Cast { cast, branch } => {
                self.take(&cast, branch.hops, io);
                cast.spreading(|spreading| self.cube.spread(&branch, spreading, &mut port(io)));
            }
        }
    }

    fn prefetch(&self, coming: Coming<'_, Message>) {
        match coming {
            Coming::Message(Message::Cube(message)) => self.cube.prefetch(Some(message)),
            Coming::Timer => self.cube.prefetch(None),
            _ => {}
        }
    }

    fn tick(&mut self, io: &mut Io) {
        self.cube.tick(&mut port(io));
        match &mut self.leaving {
            None => {}
            Some(ticks) if io.may_stop_after(*ticks) => io.stop(),
            Some(ticks) => *ticks += 1,
        }
    }

    fn timer(&mut self, (): (), io: &mut Io) {
        let now = io.now();
        for (search, _) in self.searches.extract_if(.., |_, gives_up| *gives_up <= now) {
            io.finish(search, Err(RequestError::Incomplete));
        }
    }

    fn undelivered(&mut self, to: Address, message: Message, io: &mut Io) {
        match message {
            Message::Cube(message) => self.cube.undelivered(to, message, &mut port(io)),
            Message::Cast { cast, branch } => {
                cast.spreading(|spreading| {
                    self.cube.reroute(*branch, to, spreading, &mut port(io))
                });
            }
            Message::Answer { .. } => io.missed(),
        }
    }

    fn request(&mut self, id: RequestId, request: Request, io: &mut Io) {
        let (payload, ttl) = match request {
            Request::Publish(item) => return self.published.publish(id, item, io),
            _ if !self.cube.is_joined() => return io.finish(id, Err(RequestError::NotJoined)),
            Request::Broadcast(payload) => (payload, None),
            Request::Search(text, ttl) => (text, Some(ttl)),
            _ => return io.finish(id, Err(RequestError::Unsupported)),
        };
        io.begin_wave(id, 0);
        if ttl.is_some() {
            let patience = timing::patience_for_answers(io.heartbeat());
            self.searches.insert(id, io.now() + patience);
            io.after(patience, ());
        }
        let id = CastId { sent: io.shared_now(), request: id };
        let cast = Arc::new(Cast { id, origin: io.me(), payload, ttl });
        self.receive(io.me(), cast.message(Branch::new(self.space.all(), 0)), io);
    }

    fn wave_ended(&mut self, end: WaveEnd, io: &mut Io) {
        let is_search = self.searches.remove(&end.request).is_some();
        io.finish(end.request, if is_search { end.of_search() } else { end.of_broadcast() });
    }

    fn leave(&mut self, io: &mut Io) {
        self.leaving = Some(0);
        self.cube.leave(&mut port(io));
    }

    fn react(&mut self, io: &mut Io) {
        if self.cube.take_link_change() {
            io.set_monitored(&Vec::from_iter(self.cube.monitored()));
            if !std::mem::replace(&mut self.has_joined, true) {
                io.joined();
            }
        }
    }

    fn view(&self) -> CubeState {
        self.cube.state()
    }

    fn acquaintances(&self) -> Vec<Address> {
        self.cube.acquaintances().collect()
    }

    fn neighbours_to_alarm(&self, watched: Address) -> Vec<Address> {
        self.cube.neighbours_of(watched).to_vec()
    }

    fn known_peers(view: &CubeState) -> usize {
        view.known_peers
    }

    fn check(settings: &Hypercube, views: &[(PeerId, CubeState)]) -> Vec<Check> {
        super::checks::all(Space::new(settings.base), views)
    }
}

impl Peer {
    /// Hands a cast to the application, the first time that it passes.
    fn take(&self, cast: &Arc<Cast>, hops: u32, io: &mut Io) {
        let (request, is_for_us) = (cast.id.request, cast.origin.peer() != io.me().peer());
        let is_new = io.is_first_sight(cast.id);
        if is_new && is_for_us {
            io.deliver(request, hops);
        }
        if is_new && cast.ttl.is_none() {
            io.keep_for_neighbours(cast.id, cast.message(Branch::last(hops + 1)));
        } else if is_for_us && cast.ttl.is_some() {
            io.once(Job::of(request), |io| {
                let items = self.published.containing(&cast.payload);
                if is_new && !items.is_empty() {
                    io.insist(cast.origin, Message::Answer { request, items });
                }
            });
        }
    }
}

impl Cast {
    fn message(self: &Arc<Self>, branch: Branch) -> Message {
        Message::Cast { cast: Arc::clone(self), branch: Box::new(branch) }
    }

    fn spreading(self: &Arc<Self>, act: impl FnOnce(&Spreading<Message>)) {
        act(&Spreading {
            request: self.id.request,
            attempt: 0,
            ttl: self.ttl,
            is_gossiped: self.ttl.is_none(),
            is_wanted: &|_| true,
            message: &|branch| self.message(branch),
        });
    }
}
