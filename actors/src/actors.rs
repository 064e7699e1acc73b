//! The actors of one thread: it starts them, feeds their mailboxes, and lets them go.

use crate::event::{Command, Event, Happening, Input};
use crate::host::{Host, ThreadState};
use crate::prefetch::{Location, prefetch};
use crate::{Address, Fate, Protocol, RequestError, Time};
use actix::Addr;
use actix::dev::ContextFut;
use futures::FutureExt;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::task::Poll;

/// Events that are in mailboxes at one time. They and their mailboxes then stay in the cache.
const BURST: usize = 64;
/// What actix keeps for a mailbox, and tokio in front of a task.
const MAILBOX_BYTES: usize = 96;
const TASK_HEADER_BYTES: usize = 64;
/// How many turns before its own an actor is fetched.
const AHEAD: usize = 3;
/// So few actors stay in the cache by themselves.
const MOST_IN_CACHE: usize = 150;

struct Running<P: Protocol> {
    address: Address,
    actor: Addr<Host<P>>,
    mailbox: Location,
    task: Location,
}

/// The tasks that are about to run, in order.
#[derive(Default)]
pub(crate) struct Turns {
    tasks: Vec<Location>,
    fetched: usize,
}

impl Turns {
    /// Called for each event that is handled.
    #[inline]
    pub fn fetch_next<P: Protocol>(&mut self) {
        if let Some(task) = self.tasks.get(self.fetched) {
            task.prefetch(
                TASK_HEADER_BYTES + size_of::<ContextFut<Host<P>, actix::Context<Host<P>>>>(),
            );
            self.fetched += 1;
        }
    }
}

pub(crate) struct Actors<P: Protocol> {
    state: Rc<RefCell<ThreadState<P>>>,
    threads: usize,
    /// The latest life of each peer of this thread.
    latest: Vec<Option<Running<P>>>,
    /// Earlier lives that are still leaving.
    earlier: BTreeMap<Address, Running<P>>,
    /// Where a task lies is known once it has run.
    unlocated: Vec<(Address, Rc<Cell<Location>>)>,
}

impl<P: Protocol> Actors<P> {
    pub fn new(state: Rc<RefCell<ThreadState<P>>>) -> Self {
        let threads = state.borrow().post.options.threads;
        Self { state, threads, latest: Vec::new(), earlier: BTreeMap::new(), unlocated: Vec::new() }
    }

    pub fn contains(&self, address: Address) -> bool {
        self.find(address).is_some()
    }

    pub fn addresses(&self) -> impl Iterator<Item = Address> + '_ {
        self.latest.iter().flatten().chain(self.earlier.values()).map(|running| running.address)
    }

    /// Puts each event in its actor's mailbox, and waits until all have been handled.
    pub async fn deliver(&mut self, due: &mut Vec<Event<P>>) {
        let mut events = due.drain(..);
        self.fetch_entries(events.as_slice());
        while events.len() > 0 {
            let (burst, later) = events.as_slice().split_at(events.len().min(BURST));
            self.fetch_mailboxes(burst);
            self.fetch_entries(later);
            events.by_ref().take(BURST).for_each(|event| self.send(event));
            self.drained().await;
        }
        while let Some((address, task)) = self.unlocated.pop() {
            let slot = self.slot(address);
            self.latest[slot]
                .iter_mut()
                .filter(|it| it.address == address)
                .for_each(|it| it.task = task.get());
        }
        let ended = std::mem::take(&mut self.state.borrow_mut().ended);
        ended.into_iter().for_each(|address| self.release(address));
    }

    fn fetch_entries(&self, events: &[Event<P>]) {
        events
            .iter()
            .take(BURST)
            .filter_map(|event| self.latest.get(self.slot(event.to)))
            .for_each(prefetch);
    }

    fn fetch_mailboxes(&self, events: &[Event<P>]) {
        let turns = &mut self.state.borrow_mut().turns;
        turns.tasks.clear();
        turns.fetched = 0;
        if self.latest.len() <= MOST_IN_CACHE {
            return;
        }
        events.iter().for_each(|event| event.input.prefetch());
        for running in events.iter().filter_map(|event| self.find(event.to)) {
            running.mailbox.prefetch(MAILBOX_BYTES);
            running.task.prefetch(TASK_HEADER_BYTES);
            turns.tasks.push(running.task);
        }
        (0..AHEAD).for_each(|_| turns.fetch_next::<P>());
    }

    fn send(&mut self, event: Event<P>) {
        if event.is_start() {
            self.spawn(event.to, event.at);
        }
        match self.find(event.to) {
            Some(running) => {
                running.actor.do_send(event);
                self.state.borrow_mut().unhandled += 1;
            }
            None => self.bounce(event),
        }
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
        address.peer().index() / self.threads
    }

    fn find(&self, address: Address) -> Option<&Running<P>> {
        let latest = self.latest.get(self.slot(address))?.as_ref();
        latest.filter(|running| running.address == address).or_else(|| self.earlier.get(&address))
    }

    fn spawn(&mut self, address: Address, at: Time) {
        let slot = self.slot(address);
        if self.latest.len() <= slot {
            self.latest.resize_with(slot + 1, || None);
        }
        let host = Host::new(Rc::clone(&self.state), address, at);
        let mut life = actix::Context::new().into_future(host);
        let (actor, task) = (life.address(), Rc::default());
        let mut to_tell = Some(Rc::clone(&task));
        self.unlocated.push((address, task));
        actix_rt::spawn(std::future::poll_fn(move |task| {
            if let Some(location) = to_tell.take() {
                location.set(Location::of(task.waker().data()));
            }
            life.poll_unpin(task)
        }));
        let running = Running {
            address,
            mailbox: Location::behind(&actor),
            actor,
            task: Location::default(),
        };
        self.earlier.extend(self.latest[slot].replace(running).map(|old| (old.address, old)));
    }

    /// Drops an ended actor's last address, which stops it.
    fn release(&mut self, address: Address) {
        if self.earlier.remove(&address).is_none() {
            let slot = self.slot(address);
            self.latest[slot].take_if(|running| running.address == address);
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
