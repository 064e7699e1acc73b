//! The actors of one thread: it starts them, feeds their mailboxes, and lets them go.

use crate::event::{Event, Input};
use crate::host::Host;
use crate::machine::Machine;
use crate::prefetch::{COUNTS_BYTES, Location, Parts, prefetch};
use crate::thread_state::ThreadState;
use crate::{Address, Fate, Protocol, RequestError, Time};
use actix::Addr;
use futures::FutureExt;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::task::Poll;
use std::time::Instant;

/// Events that are in mailboxes at one time. While they are handled, the actors of the next burst
/// are fetched.
const BURST: usize = 32;
/// So few actors stay in the cache by themselves.
const MOST_IN_CACHE: usize = 150;

/// The empty places that the list of peers may have, beyond one for each life that it has had.
const MOST_GAPS: usize = 1 << 16;

struct Running<P: Protocol> {
    address: Address,
    actor: Addr<Host<P>>,
    machine: Rc<RefCell<Machine<P>>>,
    mailbox: Location,
    task: Location,
}

impl<P: Protocol> Running<P> {
    fn parts(&self) -> Parts {
        let machine = Location::of(Rc::as_ptr(&self.machine).wrapping_byte_sub(COUNTS_BYTES));
        Parts { mailbox: self.mailbox, task: self.task, machine }
    }
}

pub(crate) struct Actors<P: Protocol> {
    state: Rc<RefCell<ThreadState<P>>>,
    threads: usize,
    stable_addresses: bool,
    /// The start of the run, under the real clock.
    epoch: Option<Instant>,
    /// The latest life of each peer of this thread, by its number.
    latest: Vec<Option<Running<P>>>,
    /// Earlier lives that are still leaving, and peers whose numbers would leave `latest` mostly empty.
    others: BTreeMap<Address, Running<P>>,
    /// The lives that it has started.
    started: usize,
    /// Where a task lies is known once it has run.
    unlocated: Vec<(Address, Rc<Cell<Location>>)>,
}

impl<P: Protocol> Actors<P> {
    pub fn new(state: Rc<RefCell<ThreadState<P>>>, epoch: Option<Instant>) -> Self {
        let threads = state.borrow().post.options.threads;
        let stable_addresses = state.borrow().post.options.model.stable_addresses;
        Self {
            state,
            threads,
            stable_addresses,
            epoch,
            latest: Vec::new(),
            others: BTreeMap::new(),
            started: 0,
            unlocated: Vec::new(),
        }
    }

    pub fn contains(&self, address: Address) -> bool {
        self.find(address).is_some()
    }

    pub fn addresses(&self) -> impl Iterator<Item = Address> + '_ {
        self.latest.iter().flatten().chain(self.others.values()).map(|running| running.address)
    }

    /// Puts each event in its actor's mailbox, and waits until all have been handled.
    pub async fn deliver(&mut self, due: &mut Vec<Event<P>>) {
        let prefetches = self.prefetches();
        if prefetches {
            self.plan_turns(due);
        }
        let (total, mut events) = (due.len(), due.drain(..));
        while events.len() > 0 {
            if prefetches {
                self.state
                    .borrow_mut()
                    .turns
                    .fetch_first(total - events.len() + BURST, Host::<P>::SIZES);
                let next_burst = events.as_slice().iter().skip(BURST).take(BURST);
                next_burst.for_each(|event| event.input.prefetch());
            }
            events.by_ref().take(BURST).for_each(|event| self.send(event));
            // One reading serves a burst: nothing that it does can be seen before the burst is over.
            self.state.borrow_mut().real_time =
                self.epoch.map(|epoch| Time::ZERO + epoch.elapsed());
            self.drained().await;
        }
        while let Some((address, task)) = self.unlocated.pop() {
            let slot = self.slot(address);
            self.latest
                .get_mut(slot)
                .into_iter()
                .flatten()
                .filter(|it| it.address == address)
                .for_each(|it| it.task = task.get());
        }
        let ended = std::mem::take(&mut self.state.borrow_mut().ended);
        ended.into_iter().for_each(|address| self.release(address));
    }

    fn prefetches(&self) -> bool {
        self.latest.len() > MOST_IN_CACHE
    }

    fn plan_turns(&self, events: &[Event<P>]) {
        events.iter().filter_map(|event| self.latest.get(self.slot(event.to))).for_each(prefetch);
        events.iter().take(BURST).for_each(|event| event.input.prefetch());
        let parts = |event: &Event<P>| self.find(event.to).map(Running::parts).unwrap_or_default();
        self.state.borrow_mut().turns.plan(events.iter().map(parts));
    }

    fn send(&mut self, mut event: Event<P>) {
        if event.is_start() {
            self.spawn(event.to, event.at);
        }
        // Only mail goes to whichever life has the address now. Timers die with the life that set them.
        if self.stable_addresses
            && matches!(event.input.untagged(), Input::Message(_))
            && let Some(latest) = self.latest_life(event.to)
        {
            event.to = latest;
        }
        match self.find(event.to) {
            Some(running) => {
                if let Some(coming) = event.input.coming().filter(|_| self.prefetches()) {
                    running.machine.borrow().prefetch(coming);
                }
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
        let latest = self.latest.get(self.slot(address)).and_then(Option::as_ref);
        latest.filter(|running| running.address == address).or_else(|| self.others.get(&address))
    }

    fn latest_life(&self, of: Address) -> Option<Address> {
        let listed = self.latest.get(self.slot(of)).and_then(Option::as_ref);
        let lives = Address::new(of.peer(), 0)..=Address::new(of.peer(), u32::MAX);
        listed
            .or_else(|| self.others.range(lives).next_back().map(|(_, life)| life))
            .map(|life| life.address)
    }

    fn spawn(&mut self, address: Address, at: Time) {
        let slot = self.slot(address);
        self.started += 1;
        if (self.latest.len()..2 * self.started + MOST_GAPS).contains(&slot) {
            self.latest.resize_with(slot + 1, || None);
        }
        let machine = Machine::new(&self.state.borrow().post.options, address, at);
        let machine = Rc::new(RefCell::new(machine));
        let host = Host { state: Rc::clone(&self.state), machine: Rc::clone(&machine) };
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
            machine,
            task: Location::default(),
        };
        let unlisted = match self.latest.get_mut(slot) {
            Some(place) => place.replace(running),
            None => Some(running),
        };
        self.others.extend(unlisted.map(|life| (life.address, life)));
    }

    /// Drops an ended actor's last address, which stops it.
    fn release(&mut self, address: Address) {
        if self.others.remove(&address).is_none() {
            let slot = self.slot(address);
            self.latest.get_mut(slot).and_then(|place| place.take_if(|it| it.address == address));
        }
    }

    fn bounce(&self, event: Event<P>) {
        let post = &mut self.state.borrow_mut().post;
        if let Some(id) = event.request() {
            post.refuse(event.at, event.to, id, RequestError::PeerGone);
        }

        post.discard(event.at, event, Fate::Dead);
    }
}
