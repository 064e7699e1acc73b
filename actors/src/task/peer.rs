//! What a task can ask of its peer: the network, the workload's requests, the disk and the report.
//!
//! Nothing here touches the actor. What tasks send and report waits in [`Shared`] until all of them
//! are idle, and is then passed on, unless the peer has crashed or panicked.

use super::adapter::{AsyncProtocol, Cx, Packet};
use super::spawning::spawn_at;
use super::{executor, now, timeout, yield_now};
use crate::{Address, Bytes, Disk, PeerId, Reply, Request, RequestError, RequestId, Time};
use futures::FutureExt;
use futures::channel::oneshot;
use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::marker::PhantomData;
use std::rc::Rc;
use std::task::{Poll, Waker};
use std::time::Duration;

/// Messages or requests that no task has taken. Like a socket, it drops those that come when it is full.
const MOST_QUEUED: usize = 4096;

/// Ties a reply to its call.
pub(super) type CallId = u32;

type Report<P> = Box<dyn FnOnce(&mut Cx<'_, P>)>;

/// What has come for the tasks, and those that wait for it.
pub(super) struct Queue<T> {
    items: RefCell<VecDeque<T>>,
    waiters: RefCell<Vec<Waker>>,
}

/// The part of a peer that its tasks and its actor share.
pub(super) struct Shared<P: AsyncProtocol> {
    me: Address,
    deadline: Duration,
    /// There is none once the peer has ended.
    pub state: RefCell<Option<P>>,
    /// The peer's own, which is lent to it for the length of each input.
    pub disk: RefCell<Option<Disk>>,
    pub inbox: Queue<(Caller, P::Message)>,
    pub requests: Queue<Incoming>,
    pub calls: RefCell<BTreeMap<CallId, oneshot::Sender<P::Message>>>,
    last_call: Cell<CallId>,
    pub leaving: RefCell<Leaving>,
    pub sends: RefCell<Vec<(Address, Packet<P::Message>)>>,
    pub reports: RefCell<Vec<Report<P>>>,
    pub has_ended: Cell<bool>,
}

/// A request of the application, until a task serves it.
pub(super) struct Incoming {
    pub id: RequestId,
    pub request: Request,
    pub came_at: Time,
}

pub(super) enum Leaving {
    /// No task has asked to hear of it, so the peer would stop at once.
    Unheeded,
    /// Dropping `signal` ends the wait of every copy of `heard`.
    Awaited {
        signal: oneshot::Sender<()>,
        heard: futures::future::Shared<oneshot::Receiver<()>>,
    },
    Begun,
}

/// A task's handle on its own peer. It holds nothing, so copy it freely into tasks and other types.
pub struct Peer<P>(PhantomData<fn() -> P>);

/// Who sent a message, and so where [a reply](Peer::reply) goes.
#[derive(Clone, Copy, Debug)]
pub struct Caller {
    pub(super) address: Address,
    pub(super) call: Option<CallId>,
}

impl Caller {
    /// The sender's address.
    pub fn address(self) -> Address {
        self.address
    }
}

fn remember(waiters: &mut Vec<Waker>, waker: &Waker) {
    if !waiters.iter().any(|known| known.will_wake(waker)) {
        waiters.push(waker.clone());
    }
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self { items: RefCell::default(), waiters: RefCell::default() }
    }
}

impl<T> Queue<T> {
    pub fn push(&self, item: T) {
        if self.items.borrow().len() < MOST_QUEUED {
            self.items.borrow_mut().push_back(item);
        }
        self.waiters.borrow_mut().drain(..).for_each(Waker::wake);
    }

    fn poll(&self, waker: &Waker) -> Poll<T> {
        let item = self.items.borrow_mut().pop_front();
        if item.is_none() {
            remember(&mut self.waiters.borrow_mut(), waker);
        }
        item.map_or(Poll::Pending, Poll::Ready)
    }
}

impl<P: AsyncProtocol> Shared<P> {
    /// Calls are numbered from `first_call`. Where addresses are stable, a reply can come to a later
    /// life, which must not take it for one to a call of its own.
    pub fn new(me: Address, deadline: Duration, first_call: CallId) -> Self {
        let (disk, inbox, requests, calls, sends, reports, has_ended) = Default::default();
        let (state, leaving) = (RefCell::new(Some(P::default())), RefCell::new(Leaving::Unheeded));
        let last_call = Cell::new(first_call);
        Self {
            me,
            deadline,
            state,
            disk,
            inbox,
            requests,
            calls,
            last_call,
            leaving,
            sends,
            reports,
            has_ended,
        }
    }
}

impl<P> Clone for Peer<P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P> Copy for Peer<P> {}

impl<P> std::fmt::Debug for Peer<P> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Peer")
    }
}

impl<P: AsyncProtocol> Peer<P> {
    pub(super) fn new() -> Self {
        Self(PhantomData)
    }

    #[track_caller]
    fn shared<R>(self, act: impl FnOnce(&Shared<P>) -> R) -> R {
        let found = executor::with(|executor| executor.peer.downcast_ref().map(act));
        found.expect("a `Peer` works only in the tasks of a peer of its protocol")
    }

    /// Stops the peer, once what it has sent so far has gone out.
    pub(super) fn end(self) {
        self.shared(|shared| shared.has_ended.set(true));
    }

    fn report(self, report: impl FnOnce(&mut Cx<'_, P>) + 'static) {
        self.shared(|shared| shared.reports.borrow_mut().push(Box::new(report)));
    }

    fn post(self, to: Address, packet: Packet<P::Message>) {
        self.shared(|shared| shared.sends.borrow_mut().push((to, packet)));
    }

    /// This peer's address.
    pub fn me(self) -> Address {
        self.shared(|shared| shared.me)
    }

    /// Acts on the state that the peer's tasks share, and that its [view](AsyncProtocol::view) shows.
    ///
    /// # Panics
    /// If it is called from within `act`.
    #[track_caller]
    pub fn with<R>(self, act: impl FnOnce(&mut P) -> R) -> R {
        let done = self.shared(|shared| Some(act(shared.state.try_borrow_mut().ok()?.as_mut()?)));
        done.expect("`Peer::with` is called within itself")
    }

    /// Acts on the peer's [disk](crate::Context::disk). Returns `None` without acting in a run that
    /// has no disks.
    ///
    /// # Panics
    /// If it is called from within `act`.
    #[track_caller]
    pub fn with_disk<R>(self, act: impl FnOnce(&mut Disk) -> R) -> Option<R> {
        let done = self.shared(|shared| Some(shared.disk.try_borrow_mut().ok()?.as_mut().map(act)));
        done.expect("`Peer::with_disk` is called within itself")
    }

    /// Sends a message, which the network may lose, repeat and reorder.
    pub fn send(self, to: Address, message: P::Message) {
        self.post(to, Packet::Message(message));
    }

    /// Waits for the next message or call. If the wait is dropped, none is lost.
    pub async fn recv(self) -> (Caller, P::Message) {
        std::future::poll_fn(|task| self.shared(|shared| shared.inbox.poll(task.waker()))).await
    }

    /// Sends a message once, and waits for the first [reply](Self::reply) to it. Either may be lost,
    /// and it then waits for ever, so give it a [`timeout`]. The receiver may get the message twice.
    pub async fn call(self, to: Address, message: P::Message) -> P::Message {
        /// Forgets a call whose caller has stopped waiting.
        struct Open<P: AsyncProtocol>(CallId, PhantomData<fn() -> P>);
        impl<P: AsyncProtocol> Drop for Open<P> {
            fn drop(&mut self) {
                executor::try_with(|executor| {
                    executor.peer.downcast_ref::<Shared<P>>()?.calls.borrow_mut().remove(&self.0)
                });
            }
        }

        let (sender, reply) = oneshot::channel();
        let call = self.shared(|shared| {
            shared.last_call.update(|last| last.wrapping_add(1));
            shared.calls.borrow_mut().insert(shared.last_call.get(), sender);
            Open::<P>(shared.last_call.get(), PhantomData)
        });
        self.post(to, Packet::Call(call.0, message));
        reply.await.expect("a call stays open until it is answered or dropped")
    }

    /// Answers a [call](Self::call). The answer to a message that was merely sent is merely sent.
    pub fn reply(self, to: Caller, message: P::Message) {
        match to.call {
            Some(call) => self.post(to.address, Packet::Reply(call, message)),
            None => self.send(to.address, message),
        }
    }

    /// From now on, serves each of the application's requests in a task of its own. That task is
    /// dropped once the request's [deadline](AsyncProtocol::deadline) has passed by the peer's own clock.
    /// Requests that came earlier wait for this call, and are left out if they have expired.
    #[track_caller]
    pub fn serve(
        self,
        handler: impl AsyncFn(RequestId, Request) -> Result<Reply, RequestError> + 'static,
    ) {
        let (handler, deadline) = (Rc::new(handler), self.shared(|shared| shared.deadline));
        let place = std::panic::Location::caller();
        spawn_at(place, async move {
            loop {
                let next =
                    std::future::poll_fn(|task| self.shared(|it| it.requests.poll(task.waker())));
                let (Incoming { id, request, came_at }, handler) =
                    (next.await, Rc::clone(&handler));
                let left = deadline.saturating_sub(now() - came_at);
                if left.is_zero() {
                    continue;
                }
                spawn_at(place, async move {
                    if let Ok(outcome) = timeout(left, handler(id, request)).await {
                        self.report(move |cx| cx.finish(id, outcome));
                    }
                });
            }
        });
    }

    /// Waits until the peer is told to leave gracefully. It then runs on until `run` returns. A peer
    /// that has never waited for this stops at once instead.
    pub async fn leaving(self) {
        let heard = self.shared(|shared| {
            let leaving = &mut *shared.leaving.borrow_mut();
            if matches!(leaving, Leaving::Unheeded) {
                let (signal, heard) = oneshot::channel();
                *leaving = Leaving::Awaited { signal, heard: heard.shared() };
            }
            match leaving {
                Leaving::Awaited { heard, .. } => Some(heard.clone()),
                _ => None,
            }
        });
        match heard {
            Some(heard) => _ = heard.await,
            // A loop that selects on this goes round for ever from now on, unless it gives up the thread.
            None => yield_now().await,
        }
    }

    /// Says that this peer is now part of the overlay. The workload makes no request of it until then.
    pub fn joined(self) {
        self.report(|cx| cx.joined());
    }

    /// As [`Context::deliver`](crate::Context::deliver).
    pub fn deliver(self, id: RequestId, hops: u32) {
        self.report(move |cx| cx.deliver(id, hops));
    }

    /// As [`Context::answer`](crate::Context::answer).
    pub fn answer(self, id: RequestId, from: PeerId, items: Vec<Bytes>) {
        self.report(move |cx| cx.answer(id, from, items));
    }

    /// As [`Context::count`](crate::Context::count).
    pub fn count(self, name: &'static str, times: u64) {
        self.report(move |cx| cx.count(name, times));
    }

    /// As [`Context::record`](crate::Context::record).
    pub fn record(self, name: &'static str, value: f64) {
        self.report(move |cx| cx.record(name, value));
    }

    /// As [`Context::takes_for_dead`](crate::Context::takes_for_dead).
    pub fn takes_for_dead(self, peer: Address) {
        self.report(move |cx| cx.takes_for_dead(peer));
    }
}
