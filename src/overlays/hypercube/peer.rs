//! A peer of the `hypercube` overlay: one cube, with broadcast and search over it.

use super::{
    BloomFilter, Branch, Cube, CubeMessage, CubeState, Hypercube, Membership, Port, PublishedItems,
    Space,
};
use crate::overlays::link::{Linked, SeenCasts};
use crate::{Address, Arrival, Bytes, Check, PeerId, Request, RequestError, RequestId, Time};
use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;
use strum::VariantNames;

/// A leaver stays this long, to pass on messages from those who have not heard.
pub(crate) const LINGER_TICKS: u8 = 2;

type Io<'a, 'c> = crate::overlays::link::Io<'a, 'c, Message, ()>;

#[derive(Clone, Serialize)]
pub(crate) enum Message {
    Cube(CubeMessage),
    Cast { cast: Arc<Cast>, branch: Box<Branch> },
    Answer { request: RequestId, items: Vec<Bytes> },
}

#[derive(Serialize)]
pub(crate) struct Cast {
    id: RequestId,
    origin: Address,
    sent: Time,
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
        if let Self::Cast { cast, .. } = self { Some(cast.id) } else { None }
    }
}

pub(crate) struct Peer {
    cube: Cube,
    space: Space,
    published: PublishedItems,
    seen: SeenCasts,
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
            Membership { space, filter: BloomFilter::default(), partition: 0 },
            io.me(),
            io.heartbeat(),
        );
        cube.join(arrival.contacts, &mut port(io));
        Self {
            cube,
            space,
            published: PublishedItems::default(),
            seen: SeenCasts::default(),
            has_joined: false,
            leaving: None,
        }
    }

    fn receive(&mut self, from: Address, message: Message, io: &mut Io) {
        match message {
            Message::Cube(message) => self.cube.receive(from, message, &mut port(io)),
            Message::Answer { request: id, items } => io.answer(id, from.peer(), items),
            Message::Cast { cast, branch } => {
                if self.cube.is_within(*branch)
                    && cast.origin.peer() != io.me().peer()
                    && self.seen.insert(cast.id, cast.sent)
                {
                    io.deliver(cast.id, branch.hops);
                    let items = if cast.ttl.is_some() {
                        self.published.containing(&cast.payload)
                    } else {
                        Vec::new()
                    };
                    if !items.is_empty() {
                        io.branch(cast.origin, Message::Answer { request: cast.id, items });
                    }
                }
                self.forward(&cast, *branch, io);
            }
        }
    }

    fn tick(&mut self, io: &mut Io) {
        self.cube.tick(&mut port(io));
        self.seen.tick();
        match &mut self.leaving {
            None => {}
            Some(LINGER_TICKS..) => io.stop(),
            Some(ticks) => *ticks += 1,
        }
    }

    fn timer(&mut self, (): (), _: &mut Io) {}

    fn undelivered(&mut self, to: Address, message: Message, io: &mut Io) {
        match message {
            Message::Cube(message) => self.cube.undelivered(to, message, &mut port(io)),
            Message::Cast { cast, branch } => {
                if let Some((next, branch)) = self.cube.reroute(*branch, to, &mut port(io)) {
                    io.branch(next, Message::Cast { cast, branch: Box::new(branch) });
                }
            }
            Message::Answer { .. } => {}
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
        io.begin_wave(id);
        let cast = Arc::new(Cast { id, origin: io.me(), sent: io.now(), payload, ttl });
        self.forward(&cast, Branch::new(self.space.all(), 0), io);
    }

    fn leave(&mut self, io: &mut Io) {
        self.leaving = Some(0);
        self.cube.leave(&mut port(io));
    }

    fn react(&mut self, io: &mut Io) {
        if self.cube.take_link_change() {
            io.set_monitored(&self.cube.links().collect::<Vec<_>>());
            if !std::mem::replace(&mut self.has_joined, true) {
                io.joined();
            }
        }
    }

    fn view(&self) -> CubeState {
        self.cube.state()
    }

    fn known_peers(view: &CubeState) -> usize {
        view.known_peers
    }

    fn check(settings: &Hypercube, views: &[(PeerId, CubeState)]) -> Vec<Check> {
        super::checks::all(Space::new(settings.base), views)
    }
}

impl Peer {
    fn forward(&self, cast: &Arc<Cast>, branch: Branch, io: &mut Io) {
        if cast.ttl.is_none_or(|ttl| branch.hops < ttl.into()) {
            for (next, branch) in self.cube.fan_out(branch, |_| true, &mut port(io)) {
                io.branch(next, Message::Cast { cast: Arc::clone(cast), branch: Box::new(branch) });
            }
        }
    }
}
