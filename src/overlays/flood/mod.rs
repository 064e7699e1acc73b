//! Flooding on a random graph, as in Gnutella: pass each new message to every other neighbour.

mod checks;
mod settings;

pub use settings::Flood;

use crate::overlays::common::dht::named_message;
use crate::overlays::common::link::{CastId, LostPeers, SeenCasts};
use crate::overlays::common::marks::mark;
use crate::{
    Address, Arrival, Bytes, Check, Context, PeerId, Protocol, Reply, Request, RequestError,
    RequestId, Time,
};
use serde::Serialize;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

const SILENT_TICKS: u32 = 5;
const MOST_KNOWN: usize = 32;

#[derive(Clone, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Message {
    /// Makes or keeps a link, and tells of some other peer and of the time that peers share.
    Heartbeat {
        other: Option<Address>,
        shared: Time,
    },
    Leaving,
    Broadcast(Cast),
}

#[derive(Clone, Serialize)]
pub(crate) struct Cast {
    id: CastId,
    /// It may have restarted and forgotten the message by the time that it comes round.
    origin: Address,
    payload: Bytes,
    hops: u32,
}

named_message!(
    Message,
    fn payload_of(&self) -> Option<RequestId> {
        if let Self::Broadcast(cast) = self { Some(cast.id.request) } else { None }
    }
);

pub(crate) enum Timer {
    Tick,
    /// A flood has no end that its sender could see, so its request lasts a third of the deadline.
    End(RequestId),
}

#[derive(Serialize)]
pub(crate) struct FloodView {
    pub neighbours: Vec<PeerId>,
}

pub(crate) struct Node {
    settings: Arc<Flood>,
    /// With the tick at which each was last heard.
    neighbours: BTreeMap<Address, u32>,
    /// Peers to link to, the most recently heard of first.
    known: VecDeque<Address>,
    /// It tries these again now and then, so that the sides of a long partition find each other.
    lost: LostPeers,
    seen: SeenCasts,
    /// The latest clock that it has heard of, less its own.
    ahead: Duration,
    ticks: u32,
}

type Cx<'a> = Context<'a, Message, Timer>;

impl Node {
    fn heartbeat(&self, to: Address, other: Option<Address>, cx: &mut Cx) {
        cx.send(to, Message::Heartbeat { other, shared: cx.now() + self.ahead });
    }

    fn link_up(&mut self, cx: &mut Cx) {
        for _ in 0..self.settings.degree.saturating_sub(self.neighbours.len()).min(self.known.len())
        {
            self.heartbeat(self.known[0], None, cx);
            self.known.rotate_left(1);
        }
    }

    fn flood(&self, from: Address, cast: &Cast, cx: &mut Cx) {
        for neighbour in self.neighbours.keys().filter(|neighbour| **neighbour != from) {
            cx.send(*neighbour, Message::Broadcast(Cast { hops: cast.hops + 1, ..cast.clone() }));
        }
    }
}

impl Protocol for Node {
    type Settings = Flood;
    type Message = Message;
    type Timer = Timer;
    type View = FloodView;

    fn start(settings: &Arc<Flood>, arrival: Arrival, cx: &mut Cx) -> Self {
        if arrival.contacts.is_empty() {
            cx.joined();
        }
        let phase = cx.random_span(settings.heartbeat);
        cx.after(phase, Timer::Tick);
        let (neighbours, lost, seen, ahead, ticks) = Default::default();
        let mut peer = Self {
            settings: Arc::clone(settings),
            neighbours,
            known: arrival.contacts.into(),
            lost,
            seen,
            ahead,
            ticks,
        };
        peer.link_up(cx);
        peer
    }

    fn receive(&mut self, from: Address, message: Message, cx: &mut Cx) {
        match message {
            Message::Heartbeat { other, shared } => {
                self.ahead = self.ahead.max(shared - cx.now());
                if self.neighbours.insert(from, self.ticks).is_none() {
                    self.lost.remove(from);
                    self.heartbeat(from, None, cx);
                    cx.joined();
                }
                if let Some(other) =
                    other.filter(|other| *other != cx.me() && !self.known.contains(other))
                {
                    self.known.push_front(other);
                    self.known.truncate(MOST_KNOWN);
                }
            }
            Message::Leaving => drop(self.neighbours.remove(&from)),
            Message::Broadcast(cast) if self.seen.insert(cast.id) => {
                if cast.origin.peer() != cx.me().peer() {
                    cx.deliver(cast.id.request, cast.hops);
                } else {
                    mark!(cx, "a restarted sender does not deliver its own flood");
                }
                self.flood(from, &cast, cx);
            }
            Message::Broadcast(cast) => {
                mark!(cx, "a forgotten flood is refused", self.seen.is_too_old(cast.id));
            }
        }
    }

    fn timer(&mut self, timer: Timer, cx: &mut Cx) {
        if let Timer::End(id) = timer {
            return cx.finish(id, Ok(Reply::done()));
        }
        cx.after(self.settings.heartbeat, Timer::Tick);
        self.ticks += 1;
        let is_silent = |_: &Address, heard: &mut u32| self.ticks - *heard >= SILENT_TICKS;
        for (neighbour, _) in self.neighbours.extract_if(.., is_silent) {
            cx.takes_for_dead(neighbour);
            self.lost.add(neighbour, cx.random());
        }
        if let Some(lost) = self.lost.tick() {
            self.heartbeat(lost, None, cx);
        }
        self.seen.tick();
        let all = Vec::from_iter(self.neighbours.keys().copied());
        for neighbour in &all {
            let other = cx.pick(&all);
            self.heartbeat(*neighbour, other, cx);
        }
        self.link_up(cx);
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        let Request::Broadcast(payload) = request else {
            return cx.finish(id, Err(RequestError::Unsupported));
        };
        let cast = Cast {
            id: CastId { sent: cx.now() + self.ahead, request: id },
            origin: cx.me(),
            payload,
            hops: 0,
        };
        self.seen.insert(cast.id);
        self.flood(cx.me(), &cast, cx);
        cx.after(Self::deadline(&self.settings) / 3, Timer::End(id));
    }

    fn leave(&mut self, cx: &mut Cx) {
        self.neighbours.keys().for_each(|neighbour| cx.send(*neighbour, Message::Leaving));
        cx.stop();
    }

    fn view(&self) -> FloodView {
        FloodView { neighbours: self.neighbours.keys().map(|neighbour| neighbour.peer()).collect() }
    }

    fn check(_: &Flood, views: &[(PeerId, FloodView)]) -> Vec<Check> {
        vec![Check::new("graph", checks::graph(views))]
    }

    fn known_peers(view: &FloodView) -> usize {
        view.neighbours.len()
    }

    fn deadline(settings: &Flood) -> Duration {
        crate::overlays::common::timing::deadline(settings.heartbeat)
    }
}
