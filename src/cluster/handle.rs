//! Requests from many tasks at once.

use super::{World, lock};
use crate::{
    Answer, Bytes, Error, Operation, Overlay, PeerId, Reply, Request, RequestError, Ticket,
};
use futures::StreamExt;
use nicecube_actors::engine::Requester;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

/// Requests after which a task brings the judge up to date, unless the cluster's owner is at it.
const REQUESTS_PER_CATCH_UP: u32 = 64;

/// Makes requests of a [`Cluster`](crate::Cluster) from any task or thread, on any executor. It is
/// cheap to clone, and its requests are judged like all others.
///
/// Under the real clock a request goes straight to its peer's thread, and waits neither for other
/// tasks nor for [`advance`](crate::Cluster::advance). Under the virtual clock, waiting moves time
/// on, so tasks take turns and their order is part of the run. Once the cluster is dropped, every
/// request fails with [`RequestError::PeerGone`].
///
/// ```
/// use nicecube::{Clock, Cluster, Nice};
/// use std::time::Duration;
///
/// # #[tokio::main]
/// # async fn main() -> Result<(), nicecube::Error> {
/// let nice = Nice::default().heartbeat(Duration::from_millis(100));
/// let builder = Cluster::builder().overlay(nice).peers(8).latency(Duration::from_millis(1));
/// let cluster = builder.clock(Clock::Real).build()?;
/// let tasks = Vec::from_iter((0..8).map(|peer| {
///     let handle = cluster.handle();
///     tokio::spawn(async move { handle.put(peer, &format!("key-{peer}"), "value").await })
/// }));
/// for task in tasks {
///     task.await.unwrap()?;
/// }
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Handle(Arc<Shared>);

struct Shared {
    overlay: Overlay,
    world: Weak<Mutex<World>>,
    /// Under the real clock.
    requester: Option<Requester>,
    requests: AtomicU32,
}

impl std::fmt::Debug for Handle {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Handle").field("overlay", &self.0.overlay.name).finish_non_exhaustive()
    }
}

impl Handle {
    pub(super) fn new(shared: &Arc<Mutex<World>>) -> Self {
        let world = lock(shared);
        let (overlay, requester) = (world.overlay.clone(), world.requester());
        Self(Arc::new(Shared {
            overlay,
            world: Arc::downgrade(shared),
            requester,
            requests: 0.into(),
        }))
    }

    /// Makes any request.
    pub async fn request(&self, peer: impl Into<PeerId>, request: Request) -> Result<Reply, Error> {
        Ok(self.submit(peer.into(), request)?.await?)
    }

    /// Stores a value.
    pub async fn put(
        &self,
        peer: impl Into<PeerId>,
        key: &str,
        value: impl AsRef<[u8]>,
    ) -> Result<(), Error> {
        self.request(peer, Request::Put(key.into(), value.as_ref().into())).await.map(drop)
    }

    /// Reads a key. `None` means that it was not found.
    pub async fn get(&self, peer: impl Into<PeerId>, key: &str) -> Result<Option<Bytes>, Error> {
        Ok(self.request(peer, Request::Get(key.into())).await?.value)
    }

    /// Removes a key.
    pub async fn delete(&self, peer: impl Into<PeerId>, key: &str) -> Result<(), Error> {
        self.request(peer, Request::Delete(key.into())).await.map(drop)
    }

    /// Gives a peer an item to answer searches and queries with.
    pub async fn publish(
        &self,
        peer: impl Into<PeerId>,
        item: impl AsRef<[u8]>,
    ) -> Result<(), Error> {
        self.request(peer, Request::Publish(item.as_ref().into())).await.map(drop)
    }

    /// Sends a payload to all other peers.
    pub async fn broadcast(
        &self,
        peer: impl Into<PeerId>,
        payload: impl AsRef<[u8]>,
    ) -> Result<(), Error> {
        self.request(peer, Request::Broadcast(payload.as_ref().into())).await.map(drop)
    }

    /// Collects the published items that contain `text` from the peers up to `ttl` hops away.
    pub async fn search(
        &self,
        peer: impl Into<PeerId>,
        text: impl AsRef<[u8]>,
        ttl: u8,
    ) -> Result<Vec<Answer>, Error> {
        self.answers(peer.into(), Request::Search(text.as_ref().into(), ttl)).await
    }

    /// Collects the answers of the peers that match an expression.
    pub async fn query(
        &self,
        peer: impl Into<PeerId>,
        expression: &str,
    ) -> Result<Vec<Answer>, Error> {
        self.answers(peer.into(), Request::Query(expression.into())).await
    }

    /// Makes a request of the protocol's own.
    pub async fn call<O: Operation>(
        &self,
        peer: impl Into<PeerId>,
        operation: O,
    ) -> Result<O::Reply, Error> {
        typed_reply::<O>(&self.request(peer, Request::of(operation)).await?)
    }

    async fn answers(&self, peer: PeerId, request: Request) -> Result<Vec<Answer>, Error> {
        let mut ticket = self.submit(peer, request)?;
        let answers = ticket.answers().collect().await;
        Error::or_answers(ticket.await.map_err(Error::from), answers)
    }

    fn submit(&self, peer: PeerId, request: Request) -> Result<Ticket, RequestError> {
        let Shared { overlay, world, requester, requests } = &*self.0;
        let Some(requester) = requester else {
            let world = world.upgrade().ok_or(RequestError::PeerGone)?;
            return Ok(lock(&world).submit(peer, request));
        };
        if requests.fetch_add(1, Relaxed).is_multiple_of(REQUESTS_PER_CATCH_UP)
            && let Some(world) = world.upgrade()
            && let Ok(mut world) = world.try_lock()
        {
            // A panic stays on record, and the cluster's next call that can fail returns it.
            let _ = world.catch_up();
        }
        overlay.accepts(&request)?;
        requester.submit(peer, request)
    }
}

pub(super) fn typed_reply<O: Operation>(reply: &Reply) -> Result<O::Reply, Error> {
    let untyped = || {
        format!(
            "the protocol ended `{}` with a reply that `Reply::to` did not make for it",
            O::NAME
        )
    };
    reply.of::<O>().cloned().ok_or_else(|| RequestError::Invalid(untyped()).into())
}
