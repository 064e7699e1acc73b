//! One thread: an actix arbiter with its share of the actors, and the pump that feeds them.

use crate::actors::Actors;
use crate::backlog::Queued;
use crate::context::Outbox;
use crate::cue::Cue;
use crate::event::{
    Command, DRIVER, Event, Handling, Happening, Input, Inspected, Inspection, Observation,
};
use crate::network::Stop;
use crate::options::Options;
use crate::post::Post;
use crate::requester::Intake;
use crate::thread_state::ThreadState;
use crate::trace::Scope;
use crate::traffic::Traffic;
use crate::{Address, Fault, FaultId, Protocol, RequestId, Time, spin};
use crossbeam_channel::{Receiver, Select, Sender, TryRecvError};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Real clock: the commands that are handled in one round. A request's reply then comes while its
/// asker is still in the cache.
const COMMANDS_AT_ONCE: usize = 32;
const MOST_STARTED_AT_ONCE: isize = 256;
/// An event for every actor at once would add to a large run's peak of memory.
const INSPECTED_AT_ONCE: usize = 4096;
const MOST_RESERVED: usize = 4096;

/// A command with its time, its target and its place in the driver's order.
pub(crate) type Timed = (Time, Address, u64, Command);

/// From the driver to a thread.
pub(crate) enum Order {
    Commands(Vec<Timed>),
    Inject(FaultId, Fault, Time),
    /// Ends one fault, or else all.
    Heal(Option<FaultId>),
    Trace(Scope),
    Await(Option<Cue>),
    /// Real clock: keep so many more requests of the backlog under way.
    Room(isize),
    Quit,
    /// Virtual clock: run up to a millisecond at most.
    Run {
        until: u64,
        stop: Stop,
    },
    /// Reads from these actors, or else from all.
    Inspect(Inspection, Option<Arc<[Address]>>, Sender<Inspected>),
    Count(Sender<Traffic>),
}

/// From a thread to the driver: what it saw.
pub(crate) struct Progress {
    pub observations: Vec<Observation>,
    /// How far the virtual clock got. By the real one, a time after all that led to these
    /// observations was told of, and before anything that they lead to.
    pub reached: Time,
}

/// From one thread to another.
pub(crate) struct Batch<P: Protocol> {
    events: Vec<Event<P>>,
    /// The first millisecond in which anything that the sender knows of is due.
    next: u64,
    stops: bool,
}

/// The channels to and from one other thread.
pub(crate) struct Neighbour<P: Protocol> {
    pub thread: usize,
    pub to: Sender<Batch<P>>,
    pub from: Receiver<Batch<P>>,
}

/// All that a thread is started with.
pub(crate) struct Plan<P: Protocol> {
    pub thread: usize,
    pub options: Options,
    pub settings: Arc<P::Settings>,
    pub epoch: Option<Instant>,
    pub orders: Receiver<Order>,
    pub progress: Sender<Progress>,
    pub neighbours: Vec<Neighbour<P>>,
    pub intake: Arc<Intake>,
    pub backlog: Receiver<Queued>,
}

struct Shard<P: Protocol> {
    plan: Plan<P>,
    state: Rc<RefCell<ThreadState<P>>>,
    actors: Actors<P>,
    due: Vec<Event<P>>,
    /// Real clock: how many requests of the backlog it may start. Any that ends here makes room.
    room: isize,
}

/// The body of a thread.
pub(crate) fn run<P: Protocol>(plan: Plan<P>) {
    // Timers live in the calendar and there are no sockets, so the runtime needs no drivers.
    let bare = || {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder
            .thread_name_fn(crate::task::foreign::name_of_blocking_thread)
            .build()
            .expect("a bare runtime")
    };
    actix_rt::System::with_tokio_rt(bare).block_on(async {
        let state = ThreadState {
            settings: Arc::clone(&plan.settings),
            real_time: None,
            post: Post::new(&plan.options, plan.thread, P::deadline(&plan.settings)),
            outbox: Outbox::default(),
            unhandled: 0,
            pump: Default::default(),
            turns: Default::default(),
            ended: Vec::new(),
            inspected: Vec::new(),
            disks: BTreeMap::new(),
            handling: Handling::Method("start"),
            runtime: tokio::runtime::Handle::current().metrics(),
            foreign_tasks: 0,
        };
        let (state, epoch) = (Rc::new(RefCell::new(state)), plan.epoch);
        let mut shard = Shard {
            plan,
            actors: Actors::new(Rc::clone(&state), epoch),
            state,
            due: Vec::new(),
            room: 0,
        };
        match epoch {
            Some(epoch) => shard.follow_real_clock(epoch).await,
            None => shard.follow_virtual_clock().await,
        };
    });
}

// A `None` from any of these methods means that a channel has closed, and the thread is to end.
impl<P: Protocol> Shard<P> {
    async fn follow_virtual_clock(&mut self) -> Option<()> {
        let mut now = 0;
        loop {
            match self.plan.orders.recv().ok()? {
                Order::Run { until, stop } => {
                    now = self.run_windows(until, stop).await?;
                    self.report(Time::from_millisecond(now))?;
                }
                order => self.obey(order, Time::from_millisecond(now)).await?,
            }
        }
    }

    /// Runs window after window in step with the other threads, and returns where it stopped.
    async fn run_windows(&mut self, until: u64, stop: Stop) -> Option<u64> {
        // Windows begin wherever the driver last stopped. So a stop that depends on what happens is
        // taken at the millisecond, or the driver's earlier looks at the run would move it.
        let width =
            if stop == Stop::OnTime { self.plan.options.window().as_millis() as u64 } else { 1 };
        let (mut start, _) = self.swap_batches(false)?;
        while start < until {
            let end = (start + width).min(until);
            let seen = self.state.borrow().post.observations.len();
            take_in_order(&mut self.state.borrow_mut().post, end, &mut self.due);
            self.actors.deliver(&mut self.due).await;
            let ended = stop != Stop::OnTime
                && self.state.borrow().post.observations[seen..]
                    .iter()
                    .any(|new| stop.is_met_by(&new.what));

            match self.swap_batches(ended || stop == Stop::AfterAnything)? {
                (_, true) => return Some(end),
                (next, false) => start = next,
            }
        }
        Some(until)
    }

    /// Returns the next busy millisecond of any thread, and whether any has cause to stop.
    fn swap_batches(&mut self, mut stops: bool) -> Option<(u64, bool)> {
        let post = &mut self.state.borrow_mut().post;
        let sent = post.outgoing.iter().flatten().map(|event| event.at.millisecond());
        let mut next = sent.fold(post.next_busy(), u64::min);
        for neighbour in &self.plan.neighbours {
            let events = take_sized(&mut post.outgoing[neighbour.thread]);
            neighbour.to.send(Batch { events, next, stops }).ok()?;
        }
        for neighbour in &self.plan.neighbours {
            spin::until(|| !neighbour.from.is_empty());
            let batch = neighbour.from.recv().ok()?;
            next = next.min(batch.next);
            stops |= batch.stops;
            batch.events.into_iter().for_each(|event| post.accept(Time::ZERO, event));
        }
        Some((next, stops))
    }

    async fn follow_real_clock(&mut self, epoch: Instant) -> Option<()> {
        let now = || Time::ZERO + epoch.elapsed();
        loop {
            for _ in 0..self.plan.orders.len().max(1) {
                match self.plan.orders.try_recv() {
                    Ok(order) => self.obey(order, now()).await?,
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return None,
                }
            }
            let began = self.collect_due(now);
            let is_idle = self.due.is_empty();
            self.actors.deliver(&mut self.due).await;
            let has_started = self.start_queued(now());
            // The driver hears first, so that it never sees an effect before its cause.
            if !self.state.borrow().post.observations.is_empty() {
                self.report(began)?;
            }
            for neighbour in &self.plan.neighbours {
                let outgoing = &mut self.state.borrow_mut().post.outgoing[neighbour.thread];
                if !outgoing.is_empty() {
                    let events = take_sized(outgoing);
                    neighbour.to.send(Batch { events, next: 0, stops: false }).ok()?;
                }
            }
            if is_idle && !has_started {
                self.idle(epoch);
            }
        }
    }

    /// Fills the room that there is from the backlog. Returns whether it has started any.
    fn start_queued(&mut self, now: Time) -> bool {
        let (post, intake) = (&mut self.state.borrow_mut().post, &self.plan.intake);
        self.room += post
            .observations
            .iter()
            .filter(|seen| matches!(seen.what, Happening::Finished(..)))
            .count() as isize;
        // All at once, so that their keys come together from the driver's core.
        let wanted = self.room.clamp(0, MOST_STARTED_AT_ONCE) as usize;
        let mut taken = Vec::with_capacity(wanted);
        taken.extend(self.plan.backlog.try_iter().take(wanted));
        taken.iter().for_each(|(_, request)| request.prefetch());
        if taken.is_empty() {
            return false;
        }
        self.room -= taken.len() as isize;
        intake.under_way.fetch_add(taken.len(), Relaxed);
        for (id, (to, request)) in intake.next_numbers(taken.len()).map(RequestId).zip(taken) {
            post.observe(now, to, Happening::Started(id, request.clone()));
            let input = Input::Command(Box::new(Command::Request(id, request)));
            post.route(now, Event { at: now, to, from: DRIVER, sequence: id.0, input });
        }
        true
    }

    /// Returns a time by which it had all that it collected.
    fn collect_due(&mut self, now: impl Fn() -> Time) -> Time {
        let post = &mut self.state.borrow_mut().post;
        let mut latest = now();
        for batch in self.plan.neighbours.iter().flat_map(|neighbour| neighbour.from.try_iter()) {
            latest = now();
            batch.events.into_iter().for_each(|event| post.accept(latest, event));
        }
        take_in_order(post, latest.millisecond(), &mut self.due);
        self.due.append(&mut post.ready);
        self.due.extend(post.commands.drain(..post.commands.len().min(COMMANDS_AT_ONCE)));
        latest
    }

    /// Sleeps until the next event is due or a channel has something.
    fn idle(&self, epoch: Instant) {
        let Plan { orders, neighbours, backlog, .. } = &self.plan;
        let next = Duration::from_millis(self.state.borrow().post.next_busy().saturating_add(1));
        // While there is a backlog, the other threads are busy and will soon send more.
        spin::until(|| {
            backlog.is_empty()
                || self.room > 0
                || !orders.is_empty()
                || neighbours.iter().any(|neighbour| !neighbour.from.is_empty())
                || epoch.elapsed() >= next
        });
        let wait = next.saturating_sub(epoch.elapsed());
        let mut select = Select::new();
        select.recv(orders);
        if self.room > 0 {
            select.recv(backlog);
        }
        for neighbour in &self.plan.neighbours {
            select.recv(&neighbour.from);
        }
        let _ = select.ready_timeout(wait.min(Duration::from_secs(1)));
    }

    async fn obey(&mut self, order: Order, now: Time) -> Option<()> {
        match order {
            Order::Commands(commands) => {
                let post = &mut self.state.borrow_mut().post;
                for (at, to, sequence, command) in commands {
                    self.room -= isize::from(matches!(command, Command::Request(..)));
                    let input = Input::Command(Box::new(command));
                    let event = Event { at, to, from: DRIVER, sequence, input };
                    // A start waits in the calendar for its millisecond to pass, and what
                    // follows it must not overtake it.
                    if self.actors.contains(to) {
                        post.accept(now, event);
                    } else {
                        post.calendar.push(at.millisecond(), event);
                    }
                }
            }
            Order::Inject(id, fault, until) => {
                let faults = &mut self.state.borrow_mut().post.faults;
                faults.forget_ended(now);
                faults.add(id, fault, until);
            }
            Order::Heal(id) => self.state.borrow_mut().post.end_fault(id, now),
            Order::Trace(scope) => {
                let state = &mut *self.state.borrow_mut();
                state.post.trace(scope, P::deadline(&state.settings));
                state.outbox.attributions = Some(Vec::new());
            }
            Order::Inspect(what, only, reply) => {
                reply.send(self.inspect(what, only.as_deref(), now).await).ok()?;
            }
            Order::Count(reply) => reply.send(self.state.borrow().post.traffic.clone()).ok()?,
            Order::Await(cue) => self.state.borrow_mut().post.awaited = cue,
            Order::Room(more) => self.room += more,
            Order::Quit => return None,
            Order::Run { .. } => unreachable!("only the virtual clock is told to run"),
        }
        Some(())
    }

    async fn inspect(&mut self, what: Inspection, only: Option<&[Address]>, at: Time) -> Inspected {
        let event = |to| Event { at, to, from: DRIVER, sequence: 0, input: Input::Inspect(what) };
        let peers: Vec<Address> = match only {
            Some(only) => only.iter().copied().filter(|peer| self.actors.contains(*peer)).collect(),
            None => self.actors.addresses().collect(),
        };
        for some in peers.chunks(INSPECTED_AT_ONCE) {
            self.due.extend(some.iter().copied().map(event));
            self.actors.deliver(&mut self.due).await;
        }
        std::mem::take(&mut self.state.borrow_mut().inspected)
    }

    fn report(&mut self, reached: Time) -> Option<()> {
        let observations = take_sized(&mut self.state.borrow_mut().post.observations);
        self.plan.intake.waiters.notify(&observations);
        self.plan.progress.send(Progress { observations, reached }).ok()
    }
}

/// Takes what is due before the millisecond `end`, in the order that makes a run independent of
/// the number of threads.
fn take_in_order<P: Protocol>(post: &mut Post<P>, end: u64, due: &mut Vec<Event<P>>) {
    post.release(end);
    post.calendar.take(end, due);
    // Events are large, and most peers have only one. So they are moved into place once, by peer.
    due.sort_by_cached_key(|event| event.to.peer());
    for of_one_peer in due.chunk_by_mut(|one, next| one.to.peer() == next.to.peer()) {
        of_one_peer.sort_unstable_by_key(|event| (event.at, event.from, event.sequence));
    }
}

/// Takes the items, and leaves room for as many again, unless they were a rare flood.
fn take_sized<T>(items: &mut Vec<T>) -> Vec<T> {
    std::mem::replace(items, Vec::with_capacity(items.len().min(MOST_RESERVED)))
}
