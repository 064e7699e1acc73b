//! Runs the tasks of one peer.
//!
//! Tasks are polled only while the peer's actor handles an input, and then until none is ready. Their
//! order comes from a seeded stream. It does not depend on the order in which one poll woke them,
//! since some channels of `tokio::sync` wake their waiters in an order that they draw themselves.
//!
//! While tasks are polled, their executor is the thread's *current* one. That is how `spawn` and
//! `sleep` find it, and how a waker notices that it is called from somewhere that no seed controls.

use super::foreign::IsWoken;
use super::timers::Timers;
use crate::Time;
use crate::panic::ignoring_panics;
use crate::random::{Random, stream};
use futures::future::LocalBoxFuture;
use rand::RngCore;
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::panic::Location;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};

/// The polls that one input may set off. No time passes meanwhile, so more can only be a loop.
const MOST_POLLS: u32 = 1_000_000;

thread_local! {
    static CURRENT: RefCell<Option<Rc<Executor>>> = const { RefCell::new(None) };
}

/// A place in an executor's list of tasks. It is used again once its task has ended.
type TaskId = usize;

struct Task {
    future: LocalBoxFuture<'static, ()>,
    waker: Waker,
    /// The peer's first task has none.
    spawned_at: Option<&'static Location<'static>>,
}

#[derive(Default)]
struct Slot {
    /// There is none while it is polled, or once it has ended.
    task: Option<Task>,
    is_queued: bool,
}

#[derive(Default)]
struct Tasks {
    slots: Vec<Slot>,
    free: Vec<TaskId>,
    ready: Vec<TaskId>,
    /// How many of `ready` were there before the last poll. The rest are in the order of their waking.
    settled: usize,
}

/// What wakers share with their executor. Its address also tells one executor from another.
#[derive(Default)]
pub(super) struct Identity {
    was_woken_from_outside: AtomicBool,
}

struct TaskWaker {
    task: TaskId,
    executor: Arc<Identity>,
}

pub(super) struct Executor {
    pub identity: Arc<Identity>,
    tasks: RefCell<Tasks>,
    pub timers: RefCell<Timers>,
    /// The stream that orders tasks. It is apart from the tasks' own, so a draw changes no order.
    order: RefCell<Random>,
    random: RefCell<Random>,
    /// Since the last input.
    polls: Cell<u32>,
    is_closed: Cell<bool>,
    /// The rest of the peer, in the types of its protocol.
    pub peer: Box<dyn Any>,
}

/// Keeps an executor current, until it is dropped.
pub(super) struct Entered {
    outer: Option<Rc<Executor>>,
}

/// Acts on the current executor, if there is one.
pub(super) fn try_with<R>(act: impl FnOnce(&Executor) -> R) -> Option<R> {
    CURRENT.try_with(|current| current.borrow().clone()).ok().flatten().as_deref().map(act)
}

#[track_caller]
pub(super) fn with<R>(act: impl FnOnce(&Executor) -> R) -> R {
    try_with(act)
        .expect("`nicecube::task` works only in a task of an async peer, or in `task::block_on`")
}

impl Drop for Entered {
    fn drop(&mut self) {
        let _ = CURRENT.try_with(|current| current.replace(self.outer.take()));
    }
}

impl Wake for TaskWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        let is_queued = try_with(|current| {
            let is_own = Arc::ptr_eq(&current.identity, &self.executor);
            if is_own {
                current.tasks.borrow_mut().queue(self.task);
            }
            is_own
        });
        if is_queued != Some(true) {
            self.executor.was_woken_from_outside.store(true, Relaxed);
        }
    }
}

impl Tasks {
    fn queue(&mut self, task: TaskId) {
        if !std::mem::replace(&mut self.slots[task].is_queued, true) {
            self.ready.push(task);
        }
    }

    /// Takes one of the ready tasks out of its slot.
    fn pick(&mut self, order: &mut Random) -> Option<(TaskId, Task)> {
        self.ready[self.settled..].sort_unstable();
        loop {
            let id = match self.ready.len() {
                0 | 1 => self.ready.pop(),
                count => Some(self.ready.swap_remove((order.next_u64() % count as u64) as usize)),
            };
            self.settled = self.ready.len();
            let slot = &mut self.slots[id?];
            slot.is_queued = false;
            // A waker can outlive its task.
            if let Some(task) = slot.task.take() {
                return Some((id?, task));
            }
        }
    }
}

impl Executor {
    pub fn new(seed: u64, now: Time, peer: Box<dyn Any>) -> Rc<Self> {
        Rc::new(Self {
            identity: Arc::default(),
            tasks: RefCell::default(),
            timers: RefCell::new(Timers::new(now)),
            order: RefCell::new(stream(seed, "order of tasks", 0)),
            random: RefCell::new(stream(seed, "tasks", 0)),
            polls: Cell::new(0),
            is_closed: Cell::new(false),
            peer,
        })
    }

    pub fn enter(self: &Rc<Self>) -> Entered {
        Entered { outer: CURRENT.replace(Some(Rc::clone(self))) }
    }

    pub fn spawn(
        &self,
        future: LocalBoxFuture<'static, ()>,
        spawned_at: Option<&'static Location<'static>>,
    ) {
        if self.is_closed.get() {
            return;
        }
        let mut tasks = self.tasks.borrow_mut();
        let id = tasks.free.pop().unwrap_or_else(|| {
            tasks.slots.push(Slot::default());
            tasks.slots.len() - 1
        });
        let waker = Arc::new(TaskWaker { task: id, executor: Arc::clone(&self.identity) }).into();
        tasks.slots[id].task = Some(Task { future, waker, spawned_at });
        tasks.queue(id);
    }

    /// Polls tasks until none is ready, or `is_over` says so. It must be current.
    pub fn run(&self, is_over: impl Fn() -> bool) {
        // The channels of tokio count their operations against the actor's own task, and would now and
        // then leave a wake-up to tokio's scheduler.
        let all = tokio::task::unconstrained(std::future::poll_fn(|_| {
            self.poll_ready_tasks(&is_over);
            Poll::Ready(())
        }));
        let _ = pin!(all).poll(&mut Context::from_waker(Waker::noop()));
    }

    fn poll_ready_tasks(&self, is_over: impl Fn() -> bool) {
        while !is_over() {
            let picked = self.tasks.borrow_mut().pick(&mut self.order.borrow_mut());
            let Some((id, mut task)) = picked else { return };
            self.count_poll(task.spawned_at);
            match task.future.as_mut().poll(&mut Context::from_waker(&task.waker)) {
                Poll::Pending => self.tasks.borrow_mut().slots[id].task = Some(task),
                Poll::Ready(()) => {
                    drop(task);
                    self.tasks.borrow_mut().free.push(id);
                }
            }
        }
    }

    /// Moves the peer's clock to the time of an input, and wakes the tasks whose timers are due.
    pub fn advance(&self, now: Time) {
        self.polls.set(0);
        Timers::advance(&self.timers, now);
    }

    /// Panics once there have been so many polls at one instant that they can only be a loop.
    pub fn count_poll(&self, spawned_at: Option<&Location<'_>>) {
        self.polls.update(|polls| polls + 1);
        assert!(
            self.polls.get() <= MOST_POLLS,
            "its tasks never stop waking each other or themselves, such as {}. \
             No time passes while a task is ready, so wait with `task::sleep` or on a channel",
            spawned_at.map_or("`run`".to_owned(), |at| format!("the one spawned at {at}"))
        );
    }

    /// Nothing can poll a task at the moment of such a waking, and the run would differ from one time
    /// to the next if anything did.
    pub fn assert_undisturbed(&self) {
        assert!(
            !self.identity.was_woken_from_outside.load(Relaxed),
            "one of its tasks was woken from outside the peer: by a thread, by another peer or by tokio's \
             scheduler. Use `spawn` and `yield_now` of `nicecube::task`, and share no channel between peers"
        );
    }

    /// Drops every task. It must be current, since their destructors may use it. A panic in one is
    /// ignored, because a real crash would have run none.
    pub fn close(&self) {
        self.is_closed.set(true);
        let count = self.tasks.borrow().slots.len();
        for id in 0..count {
            let task = self.tasks.borrow_mut().slots[id].task.take();
            ignoring_panics(|| drop(task));
        }
    }
}

/// Runs a future on this thread, as the first task of a peer that has no network. Time starts at
/// [`Time::ZERO`], and skips to the next timer whenever no task is ready. Other tasks end with it.
///
/// ```
/// use nicecube::task;
/// use std::time::Duration;
///
/// let slept = task::block_on(async {
///     task::spawn(task::sleep(Duration::from_secs(3600))).await.unwrap();
///     task::now()
/// });
/// assert_eq!(slept.as_secs_f64(), 3600.0);
/// ```
///
/// # Panics
/// If the future waits for something that no task or timer can bring about.
#[track_caller]
pub fn block_on<F: Future>(future: F) -> F::Output {
    /// Drops the tasks while their executor is still current, also when the future panics.
    struct Closing<'e>(&'e Executor);
    impl Drop for Closing<'_> {
        fn drop(&mut self) {
            self.0.close();
        }
    }

    let executor = Executor::new(0, Time::ZERO, Box::new(()));
    let (_entered, _closing) = (executor.enter(), Closing(&executor));
    let is_woken = Arc::new(IsWoken(AtomicBool::new(true)));
    let (mut future, waker) =
        (pin!(tokio::task::unconstrained(future)), Arc::clone(&is_woken).into());
    loop {
        if is_woken.0.swap(false, Relaxed)
            && let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker))
        {
            return output;
        }
        executor.count_poll(None);
        executor.run(|| false);
        if !is_woken.0.load(Relaxed) {
            let next = executor.timers.borrow().next_deadline();
            executor.advance(next.expect("the future waits for something that cannot happen"));
        }
    }
}

/// The peer's seeded random stream, as a generator of `rand` 0.9 and 0.10.
///
/// ```
/// use nicecube::task;
/// use rand::Rng;
///
/// let die = task::block_on(async { task::rng().random_range(1..=6) });
/// assert!((1..=6).contains(&die));
/// ```
pub fn rng() -> Rng {
    Rng(())
}

/// What [`rng`] returns. It has no state of its own, and draws from the stream of the task that uses it.
#[derive(Clone, Copy, Debug)]
pub struct Rng(());

impl RngCore for Rng {
    fn next_u32(&mut self) -> u32 {
        with(|executor| executor.random.borrow_mut().next_u32())
    }

    fn next_u64(&mut self) -> u64 {
        with(|executor| executor.random.borrow_mut().next_u64())
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        with(|executor| executor.random.borrow_mut().fill_bytes(bytes));
    }
}

impl rand_core::TryRng for Rng {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.next_u32())
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.next_u64())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.fill_bytes(bytes);
        Ok(())
    }
}
