//! What NICE, the hypercube and the concept cubes share on top of the transport: failure detection,
//! detours round a cut link, a shared time, waves and gossip.
//!
//! Those protocols implement [`Linked`], and [`OverLinks`] makes a [`Protocol`] of each.

mod branches;
mod bridge;
mod casts;
mod clock;
mod detector;
mod envelope;
mod gossip;
mod io;
mod lost;
mod opening;
mod probing;
mod ranging;
mod relaying;
mod rest;
mod wave;

pub(crate) use casts::{CastId, SeenCasts};
pub(crate) use envelope::{Envelope, Wire};
pub(crate) use io::Io;
pub(crate) use lost::LostPeers;
pub(crate) use rest::{Pace, REST_TICKS};
pub(crate) use wave::{Coverage, Job, WaveEnd};

use super::transport::{Admission, Alarm, Failure, Sendable};
use crate::overlays::common::marks::mark;
use crate::{Address, Arrival, Check, Context, Holding, PeerId, Protocol};
use crate::{Request, RequestError, RequestId};
use io::Links;
use nicecube_actors::engine::Coming;

use serde::Serialize;
use std::sync::Arc;
use std::time::Duration;

/// A [`Protocol`] that runs over monitored, reliable links.
pub(crate) trait Linked: Sized + 'static {
    type Settings: Send + Sync + 'static;
    type Message: Sendable;
    type Timer: Send + 'static;
    type View: Serialize + Send + 'static;
    const RENDEZVOUS: bool;

    fn heartbeat(settings: &Self::Settings) -> Duration;
    fn start(settings: &Arc<Self::Settings>, arrival: Arrival, io: &mut IoOf<Self>) -> Self;
    fn receive(&mut self, from: Address, message: Self::Message, io: &mut IoOf<Self>);
    /// Called once a heartbeat, after the failure detector has counted another period of silence.
    fn tick(&mut self, io: &mut IoOf<Self>);
    fn timer(&mut self, timer: Self::Timer, io: &mut IoOf<Self>);
    /// Returns a reliable message or a branch of a wave whose receiver stopped answering.
    fn undelivered(&mut self, to: Address, message: Self::Message, io: &mut IoOf<Self>);
    fn request(&mut self, id: RequestId, request: Request, io: &mut IoOf<Self>);
    fn wave_ended(&mut self, end: WaveEnd, io: &mut IoOf<Self>);
    fn leave(&mut self, io: &mut IoOf<Self>);
    /// Called after each of the handlers above, to act on whatever it changed.
    fn react(&mut self, io: &mut IoOf<Self>);
    fn view(&self) -> Self::View;
    fn check(settings: &Self::Settings, views: &[(PeerId, Self::View)]) -> Vec<Check>;
    fn known_peers(view: &Self::View) -> usize;
    /// Whether it still has a use for a long message, of which only a part has come.
    fn wants(&self, _: &Self::Message, _: &SeenCasts) -> bool {
        true
    }
    /// Tells of a message that was dropped unsent, because too much was waiting before it.
    fn shed(&mut self, _: &Self::Message, _: &mut IoOf<Self>) {}
    /// Starts to fetch what an input will touch, so that its handler need not wait for memory.
    fn prefetch(&self, _: Coming<'_, Self::Message>) {}
    /// Peers beyond the monitored ones, through which a silent one may yet be reached.
    fn acquaintances(&self) -> Vec<Address> {
        Vec::new()
    }
    /// If this peer is a [watcher](rest) of that one: its neighbours whose links may be resting.
    fn neighbours_to_alarm(&self, _watched: Address) -> Vec<Address> {
        Vec::new()
    }

    fn holdings(&self) -> Vec<Holding> {
        Vec::new()
    }
}

pub(crate) type IoOf<'a, 'c, L> = Io<'a, 'c, <L as Linked>::Message, <L as Linked>::Timer>;
type ContextOf<'c, L> = Context<'c, Wire<<L as Linked>::Message>, LinkTimer<<L as Linked>::Timer>>;

pub(crate) enum LinkTimer<T> {
    Tick,
    Transport(Alarm),
    Own(T),
}

pub(crate) struct OverLinks<L: Linked> {
    links: Links<L::Message>,
    admission: Admission,
    peer: L,
}

impl<L: Linked> OverLinks<L> {
    /// Runs a handler, then whatever the peer sent to itself and whatever the transport gave up on.
    fn with(&mut self, cx: &mut ContextOf<L>, handler: impl FnOnce(&mut L, &mut IoOf<L>)) {
        let io = &mut Io::new(cx, &mut self.links);
        handler(&mut self.peer, io);
        loop {
            self.peer.react(io);
            if let Some(message) = io.next_loopback() {
                self.peer.receive(io.me(), message, io);
                continue;
            }
            io.close_wave();
            if let Some(undelivered) = io.links.transport.next_undelivered() {
                if undelivered.failure == Failure::Shed {
                    io.count("messages_shed", 1);
                    if let Some(message) = undelivered.message.inner() {
                        self.peer.shed(message, io);
                    }
                }
                if let Some((to, message)) = io.undelivered(undelivered) {
                    self.peer.undelivered(to, message, io);
                }
                continue;
            }
            let Some(end) = io.links.waves.as_mut().and_then(|waves| waves.next_end()) else {
                return;
            };
            self.peer.wave_ended(end, io);
        }
    }
}

impl<L: Linked> Protocol for OverLinks<L> {
    type Settings = L::Settings;
    type Message = Wire<L::Message>;
    type Timer = LinkTimer<L::Timer>;
    type View = L::View;

    fn start(settings: &Arc<L::Settings>, arrival: Arrival, cx: &mut ContextOf<L>) -> Self {
        let heartbeat = L::heartbeat(settings);
        let phase = cx.random_span(heartbeat);
        cx.after(phase, LinkTimer::Tick);
        let mut links = Links::new(heartbeat, L::RENDEZVOUS, cx.now());
        links.ahead = clock::saved_lead(cx.disk());
        mark!(cx, "a rebooted peer has the shared time from its disk", links.ahead > heartbeat);
        let peer = L::start(settings, arrival, &mut Io::new(cx, &mut links));
        let mut started = Self { links, admission: Admission::default(), peer };
        started.with(cx, |_, _| {});
        started
    }

    fn receive(&mut self, from: Address, wire: Self::Message, cx: &mut ContextOf<L>) {
        self.with(cx, |peer, io| {
            if let Some((from, message)) =
                io.open(from, wire, |message, seen| peer.wants(message, seen))
            {
                peer.receive(from, message, io);
            }
        });
    }

    fn timer(&mut self, timer: Self::Timer, cx: &mut ContextOf<L>) {
        self.with(cx, |peer, io| match timer {
            LinkTimer::Tick => {
                io.tick(|| peer.acquaintances());
                io.raise_alarms(|suspect| peer.neighbours_to_alarm(suspect));
                peer.tick(io);
            }
            LinkTimer::Transport(alarm) => {
                let (transport, mut socket) = io.transport_and_socket();
                transport.alarm(alarm, &mut socket);
            }
            LinkTimer::Own(timer) => peer.timer(timer, io),
        });
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut ContextOf<L>) {
        // Publishing sends nothing.
        if !matches!(request, Request::Publish(_))
            && !self.admission.admits(id, &request, &self.links.transport, cx)
        {
            return cx.finish(id, Err(RequestError::Overloaded));
        }
        self.with(cx, |peer, io| peer.request(id, request, io));
    }

    fn leave(&mut self, cx: &mut ContextOf<L>) {
        self.with(cx, L::leave);
    }

    fn view(&self) -> L::View {
        self.peer.view()
    }

    fn holdings(&self) -> Vec<Holding> {
        self.peer.holdings()
    }

    fn check(settings: &L::Settings, views: &[(PeerId, L::View)]) -> Vec<Check> {
        L::check(settings, views)
    }

    fn known_peers(view: &L::View) -> usize {
        L::known_peers(view)
    }

    fn deadline(settings: &L::Settings) -> Duration {
        crate::overlays::common::timing::deadline(L::heartbeat(settings))
    }

    fn has_rendezvous() -> bool {
        L::RENDEZVOUS
    }

    fn prefetch(&self, coming: Coming<'_, Self::Message>) {
        self.links.ways.detector.prefetch();
        let inner = match coming {
            Coming::Message(wire) => wire.message().and_then(Envelope::inner).map(Coming::Message),
            Coming::Timer => Some(Coming::Timer),
            Coming::Request(request) => Some(Coming::Request(request)),
        };
        if let Some(coming) = inner {
            self.peer.prefetch(coming);
        }
    }
}
