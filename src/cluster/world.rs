//! The driver of one network, under both the library and the scenario player.
//!
//! It starts and ends peers, makes requests, injects faults and watches. It never mends anything.

use super::Newcomer;
use super::history::History;
use super::recorder::{Audience, Phase, Recorder, Spread};
use super::roster::Roster;
use crate::concepts::{Concept, Expression};
use crate::limits::{self, within};
use crate::overlay::{Op, Views};
use crate::report::{Statistics, counted};
use crate::scenario::inputs::Latencies;
use crate::{Address, Arrival, Check, Clock, Error, Fault, Holding, Overlay, PeerId};
use crate::{Request, RequestError, RequestId, Ticket, Time};
use nicecube_actors::engine::{
    self, Command, Happening, Inspection, Network, Options, Random, Traffic,
};
use rand::seq::IndexedRandom;
use std::time::Duration;

/// Addresses given to a joiner where there is no rendezvous point.
const CONTACTS: usize = 16;
/// Below this, a virtual window holds too few events to pay for a second thread.
const PEERS_WORTH_THREADS: u64 = 5000;
/// Keeps a peer's start, end and restart in order in the history.
const INSTANT: Duration = Duration::from_micros(1);

#[derive(Clone)]
pub(crate) struct Setup {
    pub overlay: Overlay,
    pub seed: u64,
    pub clock: Clock,
    pub threads: Option<usize>,
    pub latencies: Latencies,
    /// About how many there will be.
    pub peers: u64,
}

pub(crate) struct World {
    pub overlay: Overlay,
    pub options: Options,
    pub recorder: Recorder,
    pub(super) random: Random,
    network: Network,
    roster: Roster,
    /// The concepts that random peers and queries draw on.
    pool: Vec<Concept>,
    panic: Option<(PeerId, String)>,
    /// Whether the protocol has ever reported a copy, without which an audit can tell nothing.
    reports_holdings: bool,
}

impl World {
    pub fn start(setup: Setup, history: Option<History>) -> Result<Self, Error> {
        let Setup { overlay, seed, clock, threads, latencies, peers } = setup;
        let parallel = clock == Clock::Real || peers >= PEERS_WORTH_THREADS;
        let threads = threads.unwrap_or(if parallel { cores().min(8) } else { 1 });
        within("threads", threads, limits::THREADS).map_err(Error::Input)?;
        if let Some((_, cause)) = &overlay.problem {
            return Err(Error::Input(cause.clone()));
        }
        let options = Options { seed, clock, threads, delays: latencies.delays.clone() };
        let pool = overlay
            .concepts
            .as_ref()
            .map(|all| all.draw_pool(&mut engine::stream(seed, "concepts", 0)));
        let mut world = Self {
            pool: pool.unwrap_or_default(),
            network: overlay.protocol.start(options.clone()).map_err(Error::Thread)?,
            recorder: Recorder::new(Statistics::new(latencies, overlay.sees_casts_end), history),
            random: engine::stream(seed, "driver", 0),
            roster: Roster::default(),
            panic: None,
            reports_holdings: false,
            overlay,
            options,
        };
        if world.overlay.protocol.has_rendezvous() {
            world
                .join(Time::ZERO, PeerId::RENDEZVOUS, &Newcomer::default())
                .map_err(Error::Input)?;
        }
        Ok(world)
    }

    pub fn now(&self) -> Time {
        self.network.now()
    }

    pub fn deadline(&self) -> Duration {
        self.overlay.protocol.deadline()
    }

    pub fn traffic(&self) -> Traffic {
        self.network.traffic()
    }

    pub fn live(&self) -> Vec<PeerId> {
        self.roster.live(self.now()).map(Address::peer).collect()
    }

    pub fn live_count(&self) -> usize {
        self.roster.live_count()
    }

    pub fn is_live(&self, peer: PeerId) -> bool {
        self.roster.running(peer).is_some()
    }

    pub fn unused_number(&self) -> PeerId {
        self.roster.unused_number()
    }

    pub fn join(&mut self, at: Time, peer: PeerId, newcomer: &Newcomer) -> Result<(), String> {
        if self.is_live(peer) {
            return Err(format!("peer {peer} is already running"));
        }
        let earlier = self.roster.entry(peer);
        let at = earlier.map_or(at, |earlier| at.max(earlier.since + INSTANT));
        let mut arrival = Arrival::default();
        arrival.restarted = earlier.is_some();
        self.overlay.knows_concepts(&newcomer.concepts)?;
        arrival.concepts = match (newcomer.concepts.is_empty(), earlier, &self.overlay.concepts) {
            (true, Some(earlier), _) => earlier.concepts.clone(),
            (true, None, Some(concepts)) => concepts.draw_names(&self.pool, &mut self.random),
            _ => newcomer.concepts.clone(),
        };
        arrival
            .contacts
            .extend(newcomer.via.and_then(|via| self.roster.entry(via)).map(|via| via.address));
        if !self.overlay.protocol.has_rendezvous() {
            arrival.contacts.extend(self.roster.sample(CONTACTS, at, &mut self.random));
        }
        let address = self.roster.start(peer, at, arrival.concepts.clone());
        self.recorder.change_began("join", address, at);
        self.network.command(at, address, Command::Start(arrival));
        Ok(())
    }

    pub fn leave(&mut self, at: Time, peer: PeerId) -> Result<(), String> {
        self.end(at, peer, "leave", Command::Leave)
    }

    pub fn crash(&mut self, at: Time, peer: PeerId) -> Result<(), String> {
        self.end(at, peer, "crash", Command::Crash)
    }

    fn end(
        &mut self,
        at: Time,
        peer: PeerId,
        op: &'static str,
        command: Command,
    ) -> Result<(), String> {
        let (address, at) = self.running(peer, at)?;
        self.roster.end(address);
        self.recorder.change_began(op, address, at);
        self.network.command(at, address, command);
        Ok(())
    }

    pub fn pause(&mut self, at: Time, peer: PeerId, until: Time) -> Result<(), String> {
        let (address, at) = self.running(peer, at)?;
        self.network.command(at, address, Command::Pause(until));
        Ok(())
    }

    /// A running peer's address, and the first time from `at` on at which it can be reached.
    fn running(&self, peer: PeerId, at: Time) -> Result<(Address, Time), String> {
        let entry =
            self.roster.running(peer).ok_or_else(|| format!("peer {peer} is not running"))?;
        Ok((entry.address, at.max(entry.since + INSTANT)))
    }

    pub fn inject(&mut self, fault: &Fault, until: Time) -> Result<(), String> {
        engine::fault_problem(fault).map_or(Ok(()), Err)?;
        engine::fault_kinds(fault).iter().try_for_each(|kind| self.overlay.knows_message(kind))?;
        self.network.inject(fault, until);
        Ok(())
    }

    pub fn heal(&mut self) {
        self.network.heal();
    }

    /// Makes a request whose end only the recorder sees.
    pub fn request(
        &mut self,
        at: Time,
        peer: PeerId,
        request: Request,
        phase: Phase,
    ) -> Result<(), String> {
        let (address, at) = self.running(peer, at)?;
        self.request_at(at, address, request, phase);
        Ok(())
    }

    /// Makes a request at a random peer that has joined. Returns whether there was one.
    pub fn request_anywhere(&mut self, at: Time, request: Request, phase: Phase) -> bool {
        let Some(&address) = self.roster.ready().choose(&mut self.random) else { return false };
        self.request_at(at, address, request, phase);
        true
    }

    fn request_at(&mut self, at: Time, address: Address, request: Request, phase: Phase) {
        let id = self.network.request(at, address, request.clone());
        self.record(id, address.peer(), request, at, phase);
    }

    pub fn submit(&mut self, peer: PeerId, request: Request) -> Ticket {
        let now = self.now();
        // A panic stays on record, and the next call that can fail returns it.
        let _ = self.advance(now, false);
        let started =
            |entry: &&super::roster::Entry| entry.since <= now && peer != PeerId::RENDEZVOUS;
        let address = self.roster.running(peer).filter(started).map(|entry| entry.address);
        let admitted = match address {
            None => Err(RequestError::PeerGone),
            Some(_) if !self.overlay.serves.contains(&Op::of(&request)) => {
                Err(RequestError::Unsupported)
            }
            Some(_) => self
                .overlay
                .admits(&request)
                .map(|()| request.clone())
                .map_err(RequestError::Invalid),
        };
        let is_admitted = admitted.is_ok();
        let ticket = self.network.submit(now, address.unwrap_or(Address::new(peer, 0)), admitted);
        if is_admitted {
            self.record(ticket.id(), peer, request, now, Phase::Unmeasured);
        }
        ticket
    }

    fn record(&mut self, id: RequestId, peer: PeerId, request: Request, at: Time, phase: Phase) {
        if Op::of(&request).is_cast() {
            let audience = self.audience(peer, &request);
            let is_due = |peer: &PeerId| audience(*peer, self.roster.concepts(*peer));
            let due =
                (phase == Phase::Final).then(|| self.live().into_iter().filter(is_due).collect());
            if phase != Phase::Unmeasured && Op::of(&request) == Op::Broadcast {
                self.recorder
                    .statistics
                    .broadcast_began(self.roster.live_count().saturating_sub(1));
            }
            self.recorder.cast_began(id, at, audience, due);
        }
        self.recorder.began(id, peer, request, at, phase);
    }

    /// Judges by brute force, from each peer's own concepts, whom a cast is for.
    fn audience(&self, sender: PeerId, request: &Request) -> Audience {
        match (request, self.overlay.concepts.clone()) {
            (Request::Query(text), Some(concepts)) => {
                let expression = Expression::parse(text, &concepts.ontology).ok();
                Box::new(move |_, names| {
                    let known =
                        concepts.ontology.closure(&concepts.resolve(names).unwrap_or_default());
                    expression.as_ref().is_some_and(|expression| expression.matches(&known))
                })
            }
            (Request::Query(_), None) => Box::new(|_, _| true),
            _ => Box::new(move |receiver, _| receiver != sender),
        }
    }

    /// A query over the concepts in use, on the concepts overlay.
    pub fn random_query(&self, random: &mut impl rand::Rng) -> Option<Request> {
        Some(Request::Query(self.overlay.concepts.as_ref()?.draw_query(&self.pool, random).into()))
    }

    pub fn spread_of(&self, id: RequestId) -> Spread {
        self.recorder.spread_of(id)
    }

    /// Under the real clock, a ticket can hear of its request's end before the recorder does.
    pub fn see_end_of(&mut self, id: RequestId) -> Result<(), Error> {
        self.advance(self.now(), false)?;
        while self.recorder.is_open(id) {
            self.advance(self.now() + Duration::from_millis(10), true)?;
        }
        Ok(())
    }

    /// Lets time pass up to `until`, or if `eager` until a request ends.
    pub fn advance(&mut self, until: Time, eager: bool) -> Result<(), Error> {
        self.recorder.cool(self.now(), self.deadline() / 4);
        for engine::Observation { at, peer, what } in self.network.advance(until, eager) {
            match what {
                Happening::Joined => {
                    self.roster.joined(peer);
                    self.recorder.change_ended("join", peer, at, None);
                }
                Happening::Stopped => self.ended(peer, at, "leave"),
                Happening::Crashed(holdings) => {
                    self.recorder.ledger.crashed(&holdings);
                    self.ended(peer, at, "crash");
                }
                Happening::Panicked(message) => {
                    self.panic.get_or_insert((peer.peer(), message));
                }
                Happening::Finished(id, outcome) => self.recorder.ended(id, at, outcome),
                Happening::Delivered { id, hops } => {
                    self.recorder.delivered(id, (peer, self.roster.concepts(peer.peer())), hops, at)
                }
                Happening::Carried(id, to) => self.recorder.carried(id, peer.peer(), to.peer()),
                Happening::Answered(..) => {}
            }
        }
        match self.panic.clone() {
            Some((peer, message)) => {
                Err(Error::Panicked { peer, seed: self.options.seed, message })
            }
            None => Ok(()),
        }
    }

    fn ended(&mut self, peer: Address, at: Time, op: &'static str) {
        // The rendezvous point keeps its address, so this may be about its earlier life.
        if peer != Address::RENDEZVOUS {
            self.roster.end(peer);
        }
        self.recorder.change_ended("join", peer, at, Some("the peer went before it had joined"));
        self.recorder.change_ended(op, peer, at, None);
    }

    /// What each live peer believes.
    pub fn views(&self) -> Box<dyn Views> {
        let all = self.network.inspect(Inspection::View).into_iter();
        let is_live = |address: Address| {
            address != Address::RENDEZVOUS
                && self.roster.running(address.peer()).is_some_and(|entry| entry.address == address)
        };
        let live = all.filter(|(address, _)| is_live(*address));
        self.overlay.protocol.gather(live.map(|(address, view)| (address.peer(), view)).collect())
    }

    /// The copies on each running peer, leavers included.
    fn holdings(&self) -> Vec<(PeerId, Vec<Holding>)> {
        let typed = |(address, any): (Address, Box<dyn std::any::Any + Send>)| {
            (address.peer(), *any.downcast().expect("holdings"))
        };
        self.network.inspect(Inspection::Holdings).into_iter().map(typed).collect()
    }

    /// How many keys each live peer has a value for.
    pub fn keys_held(&self) -> Vec<(PeerId, usize)> {
        let live = self
            .holdings()
            .into_iter()
            .filter(|(peer, _)| *peer != PeerId::RENDEZVOUS && self.is_live(*peer));
        live.map(|(peer, held)| (peer, held.iter().filter(|copy| copy.value.is_some()).count()))
            .collect()
    }

    /// Looks for acknowledged writes that no peer holds. Under the real clock threads cannot be
    /// read at one instant, so there only the final reads of a scenario judge this.
    pub fn audit(&mut self) {
        if self.options.clock == Clock::Virtual && !self.recorder.ledger.is_empty() {
            let holdings: Vec<_> = self.holdings().into_iter().flat_map(|(_, held)| held).collect();
            self.reports_holdings |= !holdings.is_empty();
            if self.reports_holdings {
                self.recorder.ledger.audit(self.network.now(), &holdings);
            }
        }
    }

    pub fn checks(&self, views: &dyn Views) -> Vec<Check> {
        let live = self.live();
        let joined = match live.iter().find(|peer| !self.roster.has_joined(**peer)) {
            Some(peer) => Err(format!("peer {peer} has not joined")),
            None => Ok(format!("{} in, and none waiting", counted(live.len(), "live peer"))),
        };
        [vec![Check::new("joined", joined)], views.check(), self.safety_checks()].concat()
    }

    /// The checks that must hold at every moment, settled or not.
    pub fn safety_checks(&self) -> Vec<Check> {
        self.recorder.ledger.checks().into_iter().chain(self.recorder.casts.check()).collect()
    }

    pub fn close_books(&mut self) {
        self.recorder.close(self.network.now());
    }
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
