//! One thread: an actix arbiter with its share of the actors, and the pump that feeds them.

use crate::context::Outbox;
use crate::event::{
    Command, DRIVER, Event, Handling, Happening, Input, Inspected, Inspection, Observation,
};
use crate::host::{Host, ThreadState};
use crate::network::{Options, Stop};
use crate::post::Post;
use crate::requester::Intake;
use crate::trace::Scope;
use crate::traffic::Traffic;
use crate::{Address, Fate, Fault, FaultId, Protocol, RequestError, Time};
use actix::{Actor, Addr};
use crossbeam_channel::{Receiver, Select, Sender, TryRecvError};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::task::Poll;
use std::time::{Duration, Instant};

/// A command with its time, its target and its place in the driver's order.
pub(crate) type Timed = (Time, Address, u64, Command);

/// From the driver to a thread.
pub(crate) enum Order {
    Commands(Vec<Timed>),
    Inject(FaultId, Fault, Time),
    /// Ends one fault, or else all.
    Heal(Option<FaultId>),
    Trace(Scope),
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

/// From a thread to the driver: what it saw, and under the virtual clock how far it got.
pub(crate) struct Progress {
    pub observations: Vec<Observation>,
    pub reached: u64,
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
}

struct Shard<P: Protocol> {
    plan: Plan<P>,
    state: Rc<RefCell<ThreadState<P>>>,
    /// The latest life of each peer of this thread.
    actors: Vec<Option<(u32, Addr<Host<P>>)>>,
    /// Earlier lives that are still leaving.
    earlier: BTreeMap<Address, Addr<Host<P>>>,
    due: Vec<Event<P>>,
}

/// The body of a thread.
pub(crate) fn run<P: Protocol>(plan: Plan<P>) {
    // Timers live in the calendar and there are no sockets, so the runtime needs no drivers.
    let bare = || tokio::runtime::Builder::new_current_thread().build().expect("a bare runtime");
    actix_rt::System::with_tokio_rt(bare).block_on(async {
        let state = ThreadState {
            settings: Arc::clone(&plan.settings),
            epoch: plan.epoch,
            post: Post::new(&plan.options, plan.thread),
            outbox: Outbox::default(),
            unhandled: 0,
            pump: Default::default(),
            ended: Vec::new(),
            inspected: Vec::new(),
            disks: BTreeMap::new(),
            handling: Handling::Method("start"),
        };
        let state = Rc::new(RefCell::new(state));
        let mut shard =
            Shard { plan, state, actors: Vec::new(), earlier: BTreeMap::new(), due: Vec::new() };
        match shard.plan.epoch {
            Some(epoch) => shard.follow_real_clock(epoch).await,
            None => shard.follow_virtual_clock().await,
        };
    });
}

/// Waits for another thread. A window is short, so spinning beats a sleep and a wake-up.
fn spin_for<T>(channel: &Receiver<T>) -> Option<T> {
    for round in 0..4000 {
        match channel.try_recv() {
            Ok(item) => return Some(item),
            Err(TryRecvError::Disconnected) => return None,
            Err(TryRecvError::Empty) if round % 64 == 63 => std::thread::yield_now(),
            Err(TryRecvError::Empty) => std::hint::spin_loop(),
        }
    }
    channel.recv().ok()
}

// A `None` from any of these methods means that a channel has closed, and the thread is to end.
impl<P: Protocol> Shard<P> {
    async fn follow_virtual_clock(&mut self) -> Option<()> {
        let mut now = 0;
        loop {
            match self.plan.orders.recv().ok()? {
                Order::Run { until, stop } => {
                    now = self.run_windows(until, stop).await?;
                    self.report(now)?;
                }
                order => self.obey(order, Time::from_millisecond(now)).await?,
            }
        }
    }

    /// Runs window after window in step with the other threads, and returns where it stopped.
    async fn run_windows(&mut self, until: u64, stop: Stop) -> Option<u64> {
        let width = if stop == Stop::AfterAnything {
            1
        } else {
            self.plan.options.window().as_millis() as u64
        };
        let (mut start, _) = self.swap_batches(false)?;
        while start < until {
            let end = (start + width).min(until);
            let seen = self.state.borrow().post.observations.len();
            take_in_order(&mut self.state.borrow_mut().post, end, &mut self.due);
            self.handle_due().await;
            let ends_request = |new: &Observation| matches!(new.what, Happening::Finished(..));
            let ended = stop == Stop::AfterRequest
                && self.state.borrow().post.observations[seen..].iter().any(ends_request);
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
            let batch = spin_for(&neighbour.from)?;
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
            self.collect_due(now);
            let is_idle = self.due.is_empty();
            self.handle_due().await;
            // The driver hears first, so that it never sees an effect before its cause.
            if !self.state.borrow().post.observations.is_empty() {
                self.report(0)?;
            }
            for neighbour in &self.plan.neighbours {
                let events =
                    take_sized(&mut self.state.borrow_mut().post.outgoing[neighbour.thread]);
                if !events.is_empty() {
                    neighbour.to.send(Batch { events, next: 0, stops: false }).ok()?;
                }
            }
            if is_idle {
                self.idle(epoch);
            }
        }
    }

    fn collect_due(&mut self, now: impl Fn() -> Time) {
        let post = &mut self.state.borrow_mut().post;
        for batch in self.plan.neighbours.iter().flat_map(|neighbour| neighbour.from.try_iter()) {
            let now = now();
            batch.events.into_iter().for_each(|event| post.accept(now, event));
        }
        take_in_order(post, now().millisecond(), &mut self.due);
        self.due.append(&mut post.ready);
    }

    /// Sleeps until the next event is due or a channel has something.
    fn idle(&self, epoch: Instant) {
        let next = self.state.borrow().post.next_busy().saturating_add(1);
        let wait = Duration::from_millis(next).saturating_sub(epoch.elapsed());
        let mut select = Select::new();
        select.recv(&self.plan.orders);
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
                    let input = Input::Command(Box::new(command));
                    let event = Event { at, to, from: DRIVER, sequence, input };
                    // A start waits in the calendar for its millisecond to pass, and what
                    // follows it must not overtake it.
                    if self.actor(to).is_some() {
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
            Order::Quit => return None,
            Order::Run { .. } => unreachable!("only the virtual clock is told to run"),
        }
        Some(())
    }

    async fn inspect(&mut self, what: Inspection, only: Option<&[Address]>, at: Time) -> Inspected {
        let is_ours =
            |peer: &&Address| self.plan.options.thread_of(peer.peer()) == self.plan.thread;
        let latest = self.actors.iter().flatten().map(|(_, actor)| actor);
        let actors: Vec<_> = match only {
            Some(only) => {
                only.iter().filter(is_ours).filter_map(|peer| self.actor(*peer)).collect()
            }
            None => latest.chain(self.earlier.values()).collect(),
        };
        for actor in actors {
            let input = Input::Inspect(what);
            actor.do_send(Event { at, to: DRIVER, from: DRIVER, sequence: 0, input });
            self.state.borrow_mut().unhandled += 1;
        }
        self.drained().await;
        std::mem::take(&mut self.state.borrow_mut().inspected)
    }

    fn report(&mut self, reached: u64) -> Option<()> {
        let observations = std::mem::take(&mut self.state.borrow_mut().post.observations);
        self.plan.intake.waiters.notify(&observations);
        self.plan.progress.send(Progress { observations, reached }).ok()
    }

    /// Puts each due event in its actor's mailbox, and waits until all have been handled.
    async fn handle_due(&mut self) {
        let mut due = std::mem::take(&mut self.due);
        let mut handed = 0;
        for event in due.drain(..) {
            if event.is_start() {
                self.spawn(event.to, event.at);
            }
            match self.actor(event.to) {
                Some(actor) => {
                    actor.do_send(event);
                    handed += 1;
                }
                None => self.bounce(event),
            }
        }
        self.due = due;
        self.state.borrow_mut().unhandled += handed;
        self.drained().await;
        let ended = std::mem::take(&mut self.state.borrow_mut().ended);
        ended.into_iter().for_each(|address| self.release(address));
    }

    async fn drained(&self) {
        std::future::poll_fn(|task| {
            let state = self.state.borrow();
            state.pump.register(task.waker());
            if state.unhandled == 0 { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    fn slot(&self, address: Address) -> usize {
        address.peer().index() / self.plan.options.threads
    }

    fn actor(&self, address: Address) -> Option<&Addr<Host<P>>> {
        match self.actors.get(self.slot(address))? {
            Some((incarnation, actor)) if *incarnation == address.incarnation() => Some(actor),
            _ => self.earlier.get(&address),
        }
    }

    fn spawn(&mut self, address: Address, at: Time) {
        let slot = self.slot(address);
        if self.actors.len() <= slot {
            self.actors.resize_with(slot + 1, || None);
        }
        let actor = Host::new(Rc::clone(&self.state), self.plan.options.seed, address, at).start();
        if let Some((incarnation, old)) = self.actors[slot].replace((address.incarnation(), actor))
        {
            self.earlier.insert(Address::new(address.peer(), incarnation), old);
        }
    }

    /// Drops an ended actor's last address, which stops it.
    fn release(&mut self, address: Address) {
        if self.earlier.remove(&address).is_none() {
            let slot = self.slot(address);
            self.actors[slot].take_if(|(incarnation, _)| *incarnation == address.incarnation());
        }
    }

    fn bounce(&self, event: Event<P>) {
        let post = &mut self.state.borrow_mut().post;
        if let Input::Command(command) = &event.input
            && let Command::Request(id, _) = **command
        {
            let gone = Happening::Finished(id, Err(RequestError::PeerGone));
            post.observe(event.at, event.to, gone);
        }
        post.discard(event.at, event, Fate::Dead);
    }
}

/// Takes what is due before the millisecond `end`, in the order that makes a run independent of
/// the number of threads.
fn take_in_order<P: Protocol>(post: &mut Post<P>, end: u64, due: &mut Vec<Event<P>>) {
    post.release(end);
    post.calendar.take(end, due);
    due.sort_unstable_by_key(|event| (event.to.peer(), event.at, event.from, event.sequence));
}

/// Takes the items, and leaves room for as many again.
fn take_sized<T>(items: &mut Vec<T>) -> Vec<T> {
    std::mem::replace(items, Vec::with_capacity(items.len()))
}
