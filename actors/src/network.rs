//! The handle through which one thread drives all the others.

use crate::backlog::{Askers, Backlog, Vacancy};
use crate::cue::Cue;
use crate::event::{Command, Happening, Inspected, Inspection, Observation};
use crate::options::Options;
use crate::requester::{Intake, Requester};
use crate::shard::{self, Neighbour, Order, Plan, Progress, Timed};
use crate::trace::Scope;
use crate::traffic::Traffic;
use crate::{
    Address, Clock, Fault, FaultId, PeerId, Protocol, Request, RequestError, RequestId, Ticket,
    Time,
};
use crossbeam_channel::{Receiver, Sender, unbounded};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

const THREAD_LOST: &str = "a thread of the runtime panicked";

/// When an advance ends, if not at its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// Not before.
    OnTime,
    /// As soon as a request ends, and under the real clock perhaps sooner.
    AfterRequest,

    /// As soon as a peer gives the awaited cue.
    AfterCue,
    /// After the first millisecond in which anything happens.
    AfterAnything,
}

impl Stop {
    pub(crate) fn is_met_by(self, what: &Happening) -> bool {
        matches!(
            (self, what),
            (Self::AfterRequest, Happening::Finished(..)) | (Self::AfterCue, Happening::Cued(_))
        )
    }
}

/// Running actors of one protocol. Dropping it stops them and joins every thread.
pub struct Network(Arc<Mutex<Driver>>);

pub(crate) struct Driver {
    options: Options,
    epoch: Option<Instant>,
    /// Virtual clock: the millisecond that has been reached.
    reached: u64,
    orders: Vec<Sender<Order>>,
    progress: Receiver<Progress>,
    threads: Vec<JoinHandle<()>>,
    /// Real clock: for requesters to tell of their requests.
    asked: Option<Sender<Progress>>,
    intake: Arc<Intake>,
    backlog: Backlog,
    /// Whether the backlog may have requests for peers that are going.
    has_departures: bool,
    unsent: Vec<Vec<Timed>>,
    observed: Vec<Observation>,
}

impl Network {
    /// Starts the threads, with no actor yet.
    pub fn start<P: Protocol>(
        settings: Arc<P::Settings>,
        options: Options,
    ) -> std::io::Result<Self> {
        crate::panic::install_hook();
        #[expect(clippy::disallowed_methods, reason = "this is the real clock")]
        let epoch = (options.clock == Clock::Real).then(Instant::now);
        let (report, progress) = unbounded();
        let mut driver = Driver {
            options: options.clone(),
            epoch,
            reached: 0,
            orders: Vec::new(),
            progress,
            threads: Vec::new(),
            asked: epoch.map(|_| report.clone()),
            intake: Arc::default(),
            backlog: Backlog::new(options.threads),
            has_departures: false,
            unsent: (0..options.threads).map(|_| Vec::new()).collect(),
            observed: Vec::new(),
        };
        for (thread, neighbours) in mesh::<P>(options.threads).into_iter().enumerate() {
            let (order, orders) = unbounded();
            let plan = Plan {
                thread,
                options: options.clone(),
                settings: Arc::clone(&settings),
                epoch,
                orders,
                progress: report.clone(),
                neighbours,
                intake: Arc::clone(&driver.intake),
                backlog: driver.backlog.end_for(thread),
            };
            let named = std::thread::Builder::new().name(format!("nicecube-{thread}"));
            driver.orders.push(order);
            driver.threads.push(named.spawn(move || shard::run(plan))?);
        }
        Ok(Self(Arc::new(Mutex::new(driver))))
    }

    /// The run's time.
    pub fn now(&self) -> Time {
        self.driver().now()
    }

    /// Queues a command. It goes out with the next call that waits or flushes.
    pub fn command(&self, at: Time, to: Address, command: Command) {
        let mut driver = self.driver();
        match (&command, driver.epoch) {
            (Command::Start(_), Some(_)) => {
                driver.intake.running.insert(to.peer(), (to, at));
            }
            (Command::Leave | Command::Crash { .. }, Some(_)) => {
                driver.intake.running.remove(&to.peer());
                driver.has_departures = true;
            }
            _ => {}
        }
        let number = driver.intake.next_number();
        driver.command(at, to, number, command);
    }

    /// Under the real clock, a way for other threads to make requests.
    pub fn requester(&self) -> Option<Requester> {
        let driver = self.driver();
        Some(Requester {
            options: driver.options.clone(),
            epoch: driver.epoch?,
            orders: driver.orders.clone(),
            progress: driver.asked.clone()?,
            intake: Arc::clone(&driver.intake),
        })
    }

    /// Queues a request whose end shows only among the observations.
    pub fn request(&self, at: Time, to: Address, request: Request) -> RequestId {
        let mut driver = self.driver();
        let id = RequestId(driver.intake.next_number());
        driver.request(at, to, id, Ok(request));
        id
    }

    /// Makes a request, or ends it at once with an error, and returns its ticket.
    pub fn submit(&self, at: Time, to: Address, request: Result<Request, RequestError>) -> Ticket {
        let mut driver = self.driver();
        let id = RequestId(driver.intake.next_number());
        let clock = if driver.epoch.is_none() { Arc::downgrade(&self.0) } else { Weak::new() };
        let ticket = driver.intake.waiters.ticket(id, clock);
        driver.request(at, to, id, request);
        driver.flush();
        ticket
    }

    /// Real clock: from now on the threads start requests of the backlog while fewer than these
    /// are under way. Each shows as [`Happening::Started`].
    pub fn keep_under_way(&self, requests: usize) {
        let mut driver = self.driver();
        driver.backlog.askers = Askers::suited_to(requests, driver.options.threads);
        for (thread, orders) in driver.orders.iter().enumerate() {
            let share = (requests + thread) / driver.options.threads;
            orders.send(Order::Room(share as isize)).expect(THREAD_LOST);
        }
    }

    /// Tells the backlog of a change in the peers that can ask.
    pub fn askers_are(&self, peers: impl Iterator<Item = PeerId>) {
        let driver = &mut *self.driver();
        driver.backlog.askers.review(peers, &driver.options);
    }

    /// The places that the backlog has now, to hold about `most` at most. `None` if `draw` has no
    /// asker to give.
    pub fn vacancies(
        &self,
        most: usize,
        draw: impl FnMut() -> Option<Address>,
    ) -> Option<Vec<Vacancy>> {
        let driver = &mut *self.driver();
        if std::mem::take(&mut driver.has_departures) {
            let running =
                |asker: Address| driver.intake.running.get(&asker.peer()).map(|life| life.0);
            driver.backlog.retain(|asker| running(asker) == Some(asker));
        }
        driver.backlog.vacancies(most, &driver.options, draw)
    }

    /// Adds to the backlog.
    pub fn enqueue(&self, requests: Vec<(Vacancy, Request)>) {
        let backlog = &mut self.driver().backlog;
        requests.into_iter().for_each(|(vacancy, request)| backlog.fill(vacancy, request));
    }

    /// Drops the requests of the backlog.
    pub fn clear_backlog(&self) {
        self.driver().backlog.retain(|_| false);
    }

    /// Sends the queued commands.
    pub fn flush(&self) {
        self.driver().flush();
    }

    /// Starts a fault now.
    pub fn inject(&self, fault: &Fault, until: Time) -> FaultId {
        // Apart from the numbers of commands, which a fault must not shift, and from other networks'.
        static FAULTS: AtomicU64 = AtomicU64::new(0);
        let id = FaultId(FAULTS.fetch_add(1, Relaxed));
        self.driver().tell_all(|| Order::Inject(id, fault.clone(), until));
        id
    }

    /// Ends one fault of the network, or else all.
    pub fn heal(&self, fault: Option<FaultId>) {
        self.driver().tell_all(|| Order::Heal(fault));
    }

    /// From now on, each time that a peer gives this cue shows as [`Happening::Cued`].
    pub fn await_cue(&self, cue: Option<Cue>) {
        self.driver().tell_all(|| Order::Await(cue));
    }

    /// Traces these messages from now on, and no others.
    pub fn trace(&self, scope: &Scope) {
        self.driver().tell_all(|| Order::Trace(scope.clone()));
    }

    /// Lets time pass up to `until`, and returns what has been observed since the last call.
    pub fn advance(&self, until: Time, stop: Stop) -> Vec<Observation> {
        let mut driver = self.driver();
        driver.advance(until, stop);
        std::mem::take(&mut driver.observed)
    }

    /// Reads something from these running actors or else from all, in order of address.
    pub fn inspect(&self, what: Inspection, only: Option<Arc<[Address]>>) -> Inspected {
        let replies = self.driver().ask_all(|reply| Order::Inspect(what, only.clone(), reply));
        let mut all: Inspected = replies.into_iter().flatten().collect();
        all.sort_unstable_by_key(|(address, _)| *address);
        all
    }

    /// What has been carried so far.
    pub fn traffic(&self) -> Traffic {
        let mut total = Traffic::default();
        self.driver().ask_all(Order::Count).iter().for_each(|part| total.absorb(part));
        total
    }

    fn driver(&self) -> MutexGuard<'_, Driver> {
        Driver::lock(&self.0)
    }
}

/// A channel each way between every two threads.
fn mesh<P: Protocol>(threads: usize) -> Vec<Vec<Neighbour<P>>> {
    let mut all: Vec<Vec<_>> = (0..threads).map(|_| Vec::new()).collect();
    for a in 0..threads {
        for b in 0..a {
            let (forth, back) = (unbounded(), unbounded());
            all[a].push(Neighbour { thread: b, to: forth.0, from: back.1 });
            all[b].push(Neighbour { thread: a, to: back.0, from: forth.1 });
        }
    }
    all
}

impl Driver {
    pub fn lock(driver: &Mutex<Self>) -> MutexGuard<'_, Self> {
        driver.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Moves a virtual clock a little for a waiting ticket.
    pub fn nudge(&mut self) {
        self.advance(self.now() + Duration::from_millis(100), Stop::AfterRequest);
    }

    fn now(&self) -> Time {
        self.epoch
            .map_or(Time::from_millisecond(self.reached), |epoch| Time::ZERO + epoch.elapsed())
    }

    fn command(&mut self, at: Time, to: Address, number: u64, command: Command) {
        let at = at.max(Time::from_millisecond(self.reached));
        self.unsent[self.options.thread_of(to.peer())].push((at, to, number, command));
    }

    fn request(
        &mut self,
        at: Time,
        to: Address,
        id: RequestId,
        request: Result<Request, RequestError>,
    ) {
        let full = self.epoch.is_some() && self.intake.is_full();
        match if full { Err(RequestError::Overloaded) } else { request } {
            Ok(request) => {
                self.intake.under_way.fetch_add(1, Relaxed);
                self.command(at, to, id.0, Command::Request(id, request));
            }
            Err(error) => {
                let refusal =
                    Observation { at, peer: to, what: Happening::Finished(id, Err(error)) };
                self.intake.waiters.notify(std::slice::from_ref(&refusal));
                self.observed.push(refusal);
            }
        }
    }

    fn flush(&mut self) {
        for (unsent, orders) in self.unsent.iter_mut().zip(&self.orders) {
            if !unsent.is_empty() {
                orders.send(Order::Commands(std::mem::take(unsent))).expect(THREAD_LOST);
            }
        }
    }

    fn tell_all(&mut self, order: impl Fn() -> Order) {
        self.flush();
        self.orders.iter().for_each(|orders| orders.send(order()).expect(THREAD_LOST));
    }

    fn ask_all<T>(&mut self, order: impl Fn(Sender<T>) -> Order) -> Vec<T> {
        let (reply, replies) = unbounded();
        self.tell_all(move || order(reply.clone()));
        replies.iter().collect()
    }

    fn advance(&mut self, until: Time, stop: Stop) {
        let known = self.observed.len();
        match self.epoch {
            Some(epoch) => self.follow_real_clock(epoch, until, stop),
            None if until.next_millisecond() <= self.reached => {}
            None => {
                self.tell_all(|| Order::Run { until: until.next_millisecond(), stop });
                for _ in 0..self.options.threads {
                    let progress = self.progress.recv().expect(THREAD_LOST);
                    self.reached = progress.reached.millisecond();
                    self.observed.extend(progress.observations);
                }
                // The sort is stable, and one peer's observations all come from one thread.
                self.observed[known..].sort_by_key(|seen| (seen.at, seen.peer));
            }
        }
        let ended = |seen: &&Observation| matches!(seen.what, Happening::Finished(..));
        let ended = self.observed[known..].iter().filter(ended).count();
        self.intake.under_way.fetch_sub(ended, Relaxed);
    }

    fn follow_real_clock(&mut self, epoch: Instant, until: Time, stop: Stop) {
        self.flush();
        let left = || (until - Time::ZERO).saturating_sub(epoch.elapsed());
        let mut rounds = Vec::new();
        match stop {
            Stop::OnTime => std::thread::sleep(left()),
            _ => rounds.extend(self.progress.recv_timeout(left())),
        }
        rounds.extend(self.progress.try_iter().take(self.progress.len()));
        // A thread may have been held up before it could tell of a round.
        rounds.sort_by_key(|round| round.reached);
        self.observed.reserve(rounds.iter().map(|round| round.observations.len()).sum());
        rounds.into_iter().for_each(|round| self.observed.extend(round.observations));
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        // A thread that has ended already needs no telling.
        self.orders.drain(..).for_each(|orders| drop(orders.send(Order::Quit)));
        for thread in self.threads.drain(..) {
            // A thread's panic has already been printed, and has failed whichever call met it.
            let _ = thread.join();
        }
        self.intake.waiters.abandon();
    }
}
