//! A running network, as the library offers it.

mod builder;
mod group;
mod handle;
mod highlights;
mod history;
mod recorder;
mod roster;
mod samples;
mod stepping;
mod world;

pub use builder::ClusterBuilder;
pub(crate) use group::Selection;
pub use group::{Group, Peers};
pub use handle::Handle;
pub(crate) use history::{History, Lines};
pub(crate) use samples::MOST_IN_TREE;
pub(crate) use world::{Setup, Shape, Sighting, World};

use crate::{
    Answer, Bytes, Check, Error, Fault, FaultId, Operation, PeerId, Reply, Request, Spread, Ticket,
    Time,
};
use futures::StreamExt;
use nicecube_actors::engine::Stop;
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// How long [`Cluster::settle`] waits, in request deadlines, and how often it looks in each.
const SETTLE_DEADLINES: u32 = 10;
const LOOKS_PER_DEADLINE: u32 = 24;
/// Lets a crash take effect before its peer restarts.
pub(crate) const LEAST_DOWN: Duration = Duration::from_millis(20);

/// A network of peer actors, on threads of its own. Dropping it stops and joins them.
///
/// It needs no runtime. The methods named after requests block until the request ends, which
/// under the virtual clock moves time on. In async code, await the ticket of
/// [`submit`](Self::submit) instead, or give each task a [`Handle`].
///
/// ```
/// use nicecube::{Cluster, Fault};
/// use std::time::Duration;
///
/// let mut cluster = Cluster::builder().peers(30).build()?;
/// cluster.inject(Fault::partition(0..10), Duration::from_secs(120))?;
/// cluster.advance(Duration::from_secs(90))?;
/// cluster.put(5, "written", "while apart")?;
///
/// cluster.heal();
/// cluster.settle()?;
/// assert!(cluster.get(25, "written")?.is_some());
/// # Ok::<(), nicecube::Error>(())
/// ```
pub struct Cluster {
    /// Handles hold it only weakly, so that the threads end with the cluster.
    world: Arc<Mutex<World>>,
}

fn lock(world: &Mutex<World>) -> MutexGuard<'_, World> {
    world.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A peer to add.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Newcomer {
    pub(crate) via: Option<PeerId>,
    pub(crate) concepts: Vec<String>,
}

impl Newcomer {
    /// The peer that it contacts first.
    pub fn via(self, peer: impl Into<PeerId>) -> Self {
        Self { via: Some(peer.into()), ..self }
    }

    /// The concepts that it supports, on the concepts overlay.
    pub fn concepts(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { concepts: names.into_iter().map(Into::into).collect(), ..self }
    }
}

impl std::fmt::Debug for Cluster {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let world = self.world();
        f.debug_struct("Cluster")
            .field("overlay", &world.overlay.name)
            .field("peers", &world.live_count())
            .field("now", &world.now())
            .finish_non_exhaustive()
    }
}

impl Cluster {
    /// Starts to describe a cluster.
    pub fn builder() -> ClusterBuilder {
        ClusterBuilder::default()
    }

    /// The time since the start.
    pub fn now(&self) -> Time {
        self.world().now()
    }

    /// The peers that have been started, and have neither crashed nor been told to leave.
    pub fn peers(&self) -> Vec<PeerId> {
        self.world().live()
    }

    /// The live peers of a group, for aiming a fault.
    pub fn select(&mut self, group: Group) -> Result<Vec<PeerId>, Error> {
        self.world().select(&Peers::from(group).0).map_err(Error::Input)
    }

    /// Lets time pass.
    pub fn advance(&mut self, span: Duration) -> Result<(), Error> {
        let until = self.now() + span;
        self.world().advance(until, Stop::OnTime)
    }

    /// Lets time pass until every check holds, for at most ten request deadlines. It ends no
    /// fault, and may return before the peers have noticed one that has just begun.
    pub fn settle(&mut self) -> Result<(), Error> {
        let (step, mut looks) = (self.world().deadline() / LOOKS_PER_DEADLINE, 0);
        loop {
            self.advance(step)?;
            looks += 1;
            match self.check()?.into_iter().find(|check| !check.ok) {
                None => return Ok(()),
                Some(failed) if looks >= SETTLE_DEADLINES * LOOKS_PER_DEADLINE => {
                    return Err(Error::Unsettled(failed));
                }
                Some(_) => {}
            }
        }
    }

    /// Judges the overlay's shape as it is now, and all requests so far.
    pub fn check(&mut self) -> Result<Vec<Check>, Error> {
        let mut world = self.world();
        world.catch_up()?;
        world.audit();
        let mut verdicts = world.shape().verdicts;
        verdicts.extend(world.recorder.judge.verdicts(world.now()));
        world.healthy()?;
        Ok(verdicts.into_iter().map(|verdict| verdict.check).collect())
    }

    /// What each live peer believes, in the form of `state.json`. A peer whose `view` panics is
    /// left out, and the next call that can fail returns the panic.
    pub fn inspect(&self) -> BTreeMap<PeerId, serde_json::Value> {
        let views = self.world().views();
        (0..views.len()).map(|index| (views.peer(index), views.to_json(index))).collect()
    }

    /// What each live peer believes, in order, as the protocol's [`View`](crate::Protocol::View).
    pub fn views<V: 'static>(&self) -> Result<Vec<(PeerId, V)>, Error> {
        let world = self.world();
        world.overlay.has_view::<V>().map_err(Error::Input)?;
        let views = world.views();
        world.healthy()?;
        Ok(*views.into_all().downcast().expect("the type was checked"))
    }

    /// The protocol's counters so far, such as `splits`.
    pub fn counts(&self) -> BTreeMap<String, u64> {
        let world = self.world();
        world.counts(&world.traffic())
    }

    /// The messages sent so far, by type.
    pub fn messages(&self) -> BTreeMap<String, u64> {
        self.world().traffic().by_kind.to_map()
    }

    /// Starts a new peer, which joins as time passes.
    pub fn join(&mut self, newcomer: Newcomer) -> Result<PeerId, Error> {
        let peer = self.world().unused_number();
        self.now_do(|world, now| world.join(now, peer, &newcomer))?;
        Ok(peer)
    }

    /// Tells a peer to hand over its duties and go.
    pub fn leave(&mut self, peer: impl Into<PeerId>) -> Result<(), Error> {
        self.now_do(|world, now| world.leave(now, peer.into()))
    }

    /// Ends a peer without warning, even one that is still leaving.
    pub fn crash(&mut self, peer: impl Into<PeerId>) -> Result<(), Error> {
        self.now_do(|world, now| world.crash(now, peer.into()))
    }

    /// Crashes a peer, and starts it again after `down` with the same number and no memory.
    pub fn restart(&mut self, peer: impl Into<PeerId>, down: Duration) -> Result<(), Error> {
        self.power_cycle(peer.into(), down, false)
    }

    /// The same, but it keeps its disk. That takes [`ClusterBuilder::disks`].
    pub fn reboot(&mut self, peer: impl Into<PeerId>, down: Duration) -> Result<(), Error> {
        self.power_cycle(peer.into(), down, true)
    }

    /// Freezes a peer. Its mail waits, and it carries on afterwards.
    pub fn pause(&mut self, peer: impl Into<PeerId>, span: Duration) -> Result<(), Error> {
        self.now_do(|world, now| world.pause(now, peer.into(), now + span))
    }

    /// Starts a fault of the network. Faults add up.
    pub fn inject(&mut self, fault: Fault, span: Duration) -> Result<(), Error> {
        self.now_do(|world, now| world.inject(&fault, now + span).map(drop))
    }

    /// Starts a fault that lasts until it is ended.
    ///
    /// ```
    /// use nicecube::{Cluster, Fault, Request};
    /// use std::time::Duration;
    ///
    /// let mut cluster = Cluster::builder().peers(10).build()?;
    /// let hold = cluster.start_fault(Fault::hold().messages(["put_reply"]))?;
    /// let put = cluster.submit(0, Request::Put("key".into(), [1].into()));
    /// cluster.advance(Duration::from_secs(2))?;
    /// cluster.end_fault(hold);
    /// put.wait()?;
    /// # Ok::<(), nicecube::Error>(())
    /// ```
    pub fn start_fault(&mut self, fault: Fault) -> Result<FaultId, Error> {
        self.world().inject(&fault, Time::NEVER).map_err(Error::Input)
    }

    /// Ends one fault, unless it has ended. What it alone held goes on.
    pub fn end_fault(&mut self, fault: FaultId) {
        self.world().heal(Some(fault));
    }

    /// Ends every fault that was injected.
    pub fn heal(&mut self) {
        self.world().heal(None);
    }

    /// Begins a request without waiting for it.
    ///
    /// ```
    /// # use nicecube::{Cluster, Request};
    /// # futures::executor::block_on(async {
    /// let mut cluster = Cluster::builder().peers(10).build()?;
    /// let reply = cluster.submit(4, Request::QuorumGet("absent".into())).await?;
    /// assert_eq!(reply.value, None);
    /// # Ok::<(), nicecube::Error>(()) }).unwrap();
    /// ```
    pub fn submit(&mut self, peer: impl Into<PeerId>, request: Request) -> Ticket {
        self.world().submit(peer.into(), request)
    }

    /// Stores a value, and returns once a majority of its copies are stored.
    pub fn put(
        &mut self,
        peer: impl Into<PeerId>,
        key: &str,
        value: impl AsRef<[u8]>,
    ) -> Result<(), Error> {
        self.ask(peer.into(), Request::Put(key.into(), value.as_ref().into())).map(drop)
    }

    /// Reads a key. `None` means that it was not found.
    pub fn get(&mut self, peer: impl Into<PeerId>, key: &str) -> Result<Option<Bytes>, Error> {
        Ok(self.ask(peer.into(), Request::Get(key.into()))?.value)
    }

    /// Removes a key.
    pub fn delete(&mut self, peer: impl Into<PeerId>, key: &str) -> Result<(), Error> {
        self.ask(peer.into(), Request::Delete(key.into())).map(drop)
    }

    /// Gives a peer an item to answer searches and queries with.
    pub fn publish(
        &mut self,
        peer: impl Into<PeerId>,
        item: impl AsRef<[u8]>,
    ) -> Result<(), Error> {
        self.ask(peer.into(), Request::Publish(item.as_ref().into())).map(drop)
    }

    /// Sends a payload to all other peers. On NICE this is its multicast.
    pub fn broadcast(
        &mut self,
        peer: impl Into<PeerId>,
        payload: impl AsRef<[u8]>,
    ) -> Result<Spread, Error> {
        self.spread(peer.into(), Request::Broadcast(payload.as_ref().into()))
    }

    /// Collects the published items that contain `text` from the peers up to `ttl` hops away.
    pub fn search(
        &mut self,
        peer: impl Into<PeerId>,
        text: impl AsRef<[u8]>,
        ttl: u8,
    ) -> Result<Spread, Error> {
        self.spread(peer.into(), Request::Search(text.as_ref().into(), ttl))
    }

    /// Reaches the peers that match an expression such as `A and (B or not C)`.
    pub fn query(&mut self, peer: impl Into<PeerId>, expression: &str) -> Result<Spread, Error> {
        self.spread(peer.into(), Request::Query(expression.into()))
    }

    /// Makes a request of the protocol's own.
    pub fn call<O: Operation>(
        &mut self,
        peer: impl Into<PeerId>,
        operation: O,
    ) -> Result<O::Reply, Error> {
        handle::typed_reply::<O>(&self.ask(peer.into(), Request::of(operation))?)
    }

    /// A way for other tasks and threads to make requests.
    pub fn handle(&self) -> Handle {
        Handle::new(&self.world)
    }

    fn power_cycle(&mut self, peer: PeerId, down: Duration, keeps_disk: bool) -> Result<(), Error> {
        // In the next window, by when the old life has let go of its disk.
        let down = if keeps_disk { down.max(LEAST_DOWN) } else { down };
        self.now_do(|world, now| {
            world.power_off(now..now + down, peer, keeps_disk)?;
            world.arrive(now + down, peer)
        })
    }

    fn now_do(
        &mut self,
        action: impl FnOnce(&mut World, Time) -> Result<(), String>,
    ) -> Result<(), Error> {
        let mut world = self.world();
        let now = world.now();
        action(&mut world, now).map_err(Error::Input)?;
        world.advance(now, Stop::OnTime)
    }

    fn world(&self) -> MutexGuard<'_, World> {
        lock(&self.world)
    }

    fn ask(&mut self, peer: PeerId, request: Request) -> Result<Reply, Error> {
        let ticket = self.submit(peer, request);
        self.wait(ticket)
    }

    fn wait(&mut self, ticket: Ticket) -> Result<Reply, Error> {
        let id = ticket.id();
        let outcome = ticket.wait();
        self.world().see_end_of(id)?;
        Ok(outcome?)
    }

    fn spread(&mut self, peer: PeerId, request: Request) -> Result<Spread, Error> {
        let mut ticket = self.submit(peer, request);
        let id = ticket.id();
        let answers: Vec<Answer> = nicecube_actors::engine::block_on(ticket.answers().collect());
        let answers = Error::or_answers(self.wait(ticket), answers)?;
        Ok(Spread { answers, ..self.world().spread_of(id) })
    }
}
