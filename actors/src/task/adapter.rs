//! Makes a state machine of an async peer, so that nothing else need know the difference.
//!
//! Each input is put where the tasks will find it, and they are then polled until all are idle. Only
//! after that does anything that they have sent reach the network.

use super::executor::Executor;
use super::foreign;
use super::peer::{CallId, Caller, Incoming, Leaving, Peer, Shared};
use crate::context::take_each;
use crate::panic::ignoring_panics;
use crate::protocol::wire_size;
use crate::{Address, Arrival, Check, Context, Holding, Message, PeerId, Protocol};
use crate::{Request, RequestId, Time};
use serde::Serialize;
use std::marker::PhantomData;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

/// One peer of an overlay, as async code. The type itself is the state that the peer's tasks share,
/// through [`Peer::with`]. It begins as its default.
///
/// ```
/// use nicecube::task::{self, Async, AsyncProtocol, Peer};
/// use nicecube::{Arrival, Cluster, Message, Overlay};
/// use std::sync::Arc;
/// use std::time::Duration;
///
/// #[derive(Clone, serde::Serialize)]
/// struct Ping;
///
/// impl Message for Ping {
///     fn kind(&self) -> &'static str {
///         "ping"
///     }
/// }
///
/// /// Counts the contacts that answer within a second.
/// #[derive(Default)]
/// struct Pinger(u32);
///
/// impl AsyncProtocol for Pinger {
///     type Settings = ();
///     type Message = Ping;
///     type View = u32;
///
///     async fn run(peer: Peer<Self>, _: Arc<()>, arrival: Arrival) {
///         task::spawn(async move {
///             for contact in arrival.contacts {
///                 let pong = task::timeout(Duration::from_secs(1), peer.call(contact, Ping));
///                 let is_up = pong.await.is_ok();
///                 peer.with(|pinger| pinger.0 += u32::from(is_up));
///             }
///             peer.joined();
///         });
///         loop {
///             let (caller, Ping) = peer.recv().await;
///             peer.reply(caller, Ping);
///         }
///     }
///
///     fn view(&self) -> u32 {
///         self.0
///     }
/// }
///
/// let overlay = Overlay::custom::<Async<Pinger>>("pinger", ());
/// let cluster = Cluster::builder().overlay(overlay).peers(3).build()?;
/// assert_eq!(cluster.views::<u32>()?[2].1, 2);
/// # Ok::<(), nicecube::Error>(())
/// ```
pub trait AsyncProtocol: Default + 'static {
    /// What all peers are configured with.
    type Settings: Send + Sync + 'static;
    /// What peers send each other, whether as a message, a call or a reply.
    type Message: Message;
    /// As [`Protocol::View`].
    type View: Serialize + Send + 'static;

    /// The peer's first task. When it returns, the peer stops, and its other tasks are dropped.
    fn run(
        peer: Peer<Self>,
        settings: Arc<Self::Settings>,
        arrival: Arrival,
    ) -> impl Future<Output = ()>;

    /// What this peer believes now. It is called only while every task is idle.
    fn view(&self) -> Self::View;

    /// As [`Protocol::holdings`].
    fn holdings(&self) -> Vec<Holding> {
        Vec::new()
    }

    /// As [`Protocol::check`].
    fn check(_settings: &Self::Settings, _views: &[(PeerId, Self::View)]) -> Vec<Check> {
        Vec::new()
    }

    /// As [`Protocol::known_peers`].
    fn known_peers(_view: &Self::View) -> usize {
        0
    }

    /// How long a request may take before it fails.
    fn deadline(_settings: &Self::Settings) -> Duration {
        Duration::from_secs(60)
    }

    /// As [`Protocol::has_rendezvous`].
    fn has_rendezvous() -> bool {
        false
    }
}

/// The [`Protocol`] that runs an [`AsyncProtocol`].
pub struct Async<P: AsyncProtocol> {
    executor: Rc<Executor>,
    protocol: PhantomData<P>,
}

/// What async peers send each other. It has the kind of the message in it.
#[derive(Clone, Debug, Serialize)]
pub enum Packet<M> {
    Message(M),
    Call(CallId, M),
    Reply(CallId, M),
}

/// The timer of the tasks that wait for this reading of the peer's clock.
#[derive(Debug)]
pub struct Alarm(Time);

pub(super) type Cx<'c, P> = Context<'c, Packet<<P as AsyncProtocol>::Message>, Alarm>;

impl<M> Packet<M> {
    fn inner(&self) -> &M {
        let (Self::Message(inner) | Self::Call(_, inner) | Self::Reply(_, inner)) = self;
        inner
    }
}

impl<M: Message> Message for Packet<M> {
    fn kind(&self) -> &'static str {
        self.inner().kind()
    }

    fn kinds() -> Vec<&'static str> {
        M::kinds()
    }

    fn payload_of(&self) -> Option<RequestId> {
        self.inner().payload_of()
    }

    fn serves_request(&self) -> bool {
        self.inner().serves_request()
    }

    fn size(&self) -> usize {
        // The lone byte is for the variant.
        match self {
            Self::Message(inner) => 1 + inner.size(),
            Self::Call(call, inner) | Self::Reply(call, inner) => {
                1 + wire_size(call) + inner.size()
            }
        }
    }

    fn bytes_for_requests(&self) -> usize {
        match self.inner().bytes_for_requests() {
            part if part == 0 || part < self.inner().size() => part,
            _ => self.size(),
        }
    }

    fn fragment_count(&self) -> u32 {
        self.inner().fragment_count()
    }
}

impl<P: AsyncProtocol> Async<P> {
    fn shared(&self) -> &Shared<P> {
        self.executor.peer.downcast_ref().expect("it was made with one")
    }

    /// Hands the tasks an input, runs them, and carries out what they have asked for.
    fn handle(&self, cx: &mut Cx<'_, P>, input: impl FnOnce(&Shared<P>)) {
        let (executor, shared) = (&self.executor, self.shared());
        executor.assert_undisturbed();
        let _entered = executor.enter();
        shared.disk.replace(cx.disk().map(std::mem::take));
        executor.advance(cx.now());
        input(shared);
        foreign::without_local_tasks(|| executor.run(|| shared.has_ended.get()));
        if let Some((own, lent)) = cx.disk().zip(shared.disk.borrow_mut().as_mut()) {
            *own = std::mem::take(lent);
        }
        take_each(&mut shared.sends.borrow_mut(), |(to, packet)| cx.send(to, packet));
        take_each(&mut shared.reports.borrow_mut(), |report| report(cx));
        executor.timers.borrow_mut().set_alarms(|at| cx.after(at - cx.now(), Alarm(at)));
        if shared.has_ended.get() {
            cx.stop();
        }
    }

    fn with_state<R>(&self, act: impl FnOnce(&P) -> R) -> R {
        // A peer that waits for such a waking may never get another input, but it is looked at.
        self.executor.assert_undisturbed();
        let _entered = self.executor.enter();
        act(self.shared().state.borrow().as_ref().expect("it is running"))
    }
}

impl<P: AsyncProtocol> Protocol for Async<P> {
    type Settings = P::Settings;
    type Message = Packet<P::Message>;
    type Timer = Alarm;
    type View = P::View;

    fn start(settings: &Arc<P::Settings>, arrival: Arrival, cx: &mut Cx<'_, P>) -> Self {
        let shared = Shared::<P>::new(cx.me(), P::deadline(settings), cx.random() as CallId);
        let executor = Executor::new(cx.random(), cx.now(), Box::new(shared));
        let settings = Arc::clone(settings);
        let main = async move {
            P::run(Peer::new(), settings, arrival).await;
            Peer::<P>::new().end();
        };
        executor.spawn(Box::pin(main), None);
        let started = Self { executor, protocol: PhantomData };
        started.handle(cx, |_| {});
        started
    }

    fn receive(&mut self, address: Address, packet: Self::Message, cx: &mut Cx<'_, P>) {
        self.handle(cx, |shared| match packet {
            Packet::Message(message) => {
                shared.inbox.push((Caller { address, call: None }, message))
            }
            Packet::Call(call, message) => {
                shared.inbox.push((Caller { address, call: Some(call) }, message))
            }
            Packet::Reply(call, message) => {
                let caller = shared.calls.borrow_mut().remove(&call);
                if let Some(caller) = caller {
                    let _ = caller.send(message);
                }
            }
        });
    }

    fn timer(&mut self, Alarm(deadline): Alarm, cx: &mut Cx<'_, P>) {
        self.handle(cx, |_| {
            self.executor.timers.borrow_mut().alarm_rang(deadline);
            // A clock that drifts may read a nanosecond short of the deadline.
            self.executor.advance(deadline);
        });
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx<'_, P>) {
        let came_at = cx.now();
        self.handle(cx, |shared| shared.requests.push(Incoming { id, request, came_at }));
    }

    fn leave(&mut self, cx: &mut Cx<'_, P>) {
        self.handle(cx, |shared| match shared.leaving.replace(Leaving::Begun) {
            Leaving::Unheeded => shared.has_ended.set(true),
            Leaving::Awaited { signal, .. } => drop(signal),
            Leaving::Begun => {}
        });
    }

    fn view(&self) -> P::View {
        self.with_state(P::view)
    }

    fn holdings(&self) -> Vec<Holding> {
        self.with_state(P::holdings)
    }

    fn check(settings: &P::Settings, views: &[(PeerId, P::View)]) -> Vec<Check> {
        P::check(settings, views)
    }

    fn known_peers(view: &P::View) -> usize {
        P::known_peers(view)
    }

    fn deadline(settings: &P::Settings) -> Duration {
        P::deadline(settings)
    }

    fn has_rendezvous() -> bool {
        P::has_rendezvous()
    }
}

/// Destructors can use the peer as before, but their disk is an empty one, and nothing passes on what they send.
impl<P: AsyncProtocol> Drop for Async<P> {
    fn drop(&mut self) {
        let _entered = self.executor.enter();
        self.executor.close();
        let state = self.shared().state.take();
        ignoring_panics(|| drop(state));
    }
}

impl<P: AsyncProtocol> std::fmt::Debug for Async<P> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Async").finish_non_exhaustive()
    }
}
