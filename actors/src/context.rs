//! A peer's window on the world while it handles one input.

use crate::event::Happening;
use crate::random::Random;
use crate::{Address, Answer, Bytes, Disk, PeerId, Reply, RequestError, RequestId, Time};
use rand::RngCore;
use std::collections::VecDeque;
use std::convert::Infallible;
use std::time::Duration;

/// What one handler asked for.
pub(crate) struct Outbox<M, T> {
    pub sends: Vec<(Address, M)>,
    pub timers: Vec<(Duration, T)>,
    pub happenings: Vec<Happening>,
    pub counts: Vec<(&'static str, u64)>,
    pub stop: bool,
    /// Only in a trace: each change of the request that is served.
    pub attributions: Option<Vec<Attribution>>,
    /// Only in a trace: the request that the input in hand serves.
    pub inherited: Option<RequestId>,
}

/// The messages and timers from these places on serve this request.
pub(crate) struct Attribution {
    pub send: usize,
    pub timer: usize,
    pub request: Option<RequestId>,
}

impl<M, T> Default for Outbox<M, T> {
    fn default() -> Self {
        Self {
            sends: vec![],
            timers: vec![],
            happenings: vec![],
            counts: vec![],
            stop: false,
            attributions: None,
            inherited: None,
        }
    }
}

/// Empties one list of an [`Outbox`], in order. Most have one item or none, for which a drain costs more than the work.
#[inline(always)]
pub(crate) fn take_each<T>(items: &mut Vec<T>, mut take: impl FnMut(T)) {
    items.reverse();
    while let Some(item) = items.pop() {
        take(item);
    }
}

/// A peer's requests under way with their deadlines, oldest first.
pub(crate) type OpenRequests = VecDeque<(RequestId, Time)>;

/// A peer's clock, random stream and outbox, for messages `M` and timers `T`.
///
/// It is a generator of `rand` 0.9 and 0.10 too.
///
/// ```
/// use nicecube::{Address, Context};
/// use rand::Rng;
/// use std::time::Duration;
///
/// struct Probe;
/// struct NextRound;
///
/// fn round(neighbours: &[Address], cx: &mut Context<'_, Probe, NextRound>) {
///     if let Some(neighbour) = cx.pick(neighbours) {
///         cx.send(neighbour, Probe);
///         cx.count("probes", 1);
///     }
///     cx.record("neighbours", neighbours.len() as f64);
///     let pause = Duration::from_millis(cx.random_range(500..1500));
///     cx.after(pause, NextRound);
/// }
/// ```
pub struct Context<'a, M, T> {
    pub(crate) me: Address,
    pub(crate) now: Time,
    pub(crate) random: &'a mut Random,
    pub(crate) disk: Option<&'a mut Disk>,
    pub(crate) open: &'a mut OpenRequests,
    pub(crate) outbox: &'a mut Outbox<M, T>,
}

impl<M, T> std::fmt::Debug for Context<'_, M, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context")
            .field("me", &self.me)
            .field("now", &self.now)
            .finish_non_exhaustive()
    }
}

impl<M, T> Context<'_, M, T> {
    /// This peer's address.
    pub fn me(&self) -> Address {
        self.me
    }

    /// This peer's clock reading. With `[clocks]` in a scenario, other peers' differ.
    pub fn now(&self) -> Time {
        self.now
    }

    /// This peer's durable store. There is none in a run in which no restart keeps it, so that
    /// saving costs nothing there.
    pub fn disk(&mut self) -> Option<&mut Disk> {
        self.disk.as_deref_mut()
    }

    /// The next 64 bits of this peer's seeded random stream.
    pub fn random(&mut self) -> u64 {
        self.random.next_u64()
    }

    /// One of `items` at random, or `None` if there are none.
    pub fn pick<I: Clone>(&mut self, items: &[I]) -> Option<I> {
        let index = self.random().checked_rem(items.len() as u64)?;
        Some(items[index as usize].clone())
    }

    /// A span drawn evenly from zero up to `most`.
    pub fn random_span(&mut self, most: Duration) -> Duration {
        Duration::from_nanos(self.random() % (most.as_nanos() as u64).max(1))
    }

    /// Sends a message over the network.
    pub fn send(&mut self, to: Address, message: M) {
        self.outbox.sends.push((to, message));
    }

    /// Sets a timer, by this peer's clock. Under the virtual clock it takes at least one window: 1 to 10 ms.
    pub fn after(&mut self, delay: Duration, timer: T) {
        self.outbox.timers.push((delay, timer));
    }

    /// Says which request, if any, the rest of this handler's messages and timers serve. It matters
    /// only to traces, in which they otherwise serve the request of the input in hand. Call it where
    /// one timer retries many requests, or one request sets off upkeep.
    pub fn on_behalf_of(&mut self, request: Option<RequestId>) {
        let Outbox { sends, timers, attributions, .. } = self.outbox;
        if let Some(attributions) = attributions {
            attributions.push(Attribution { send: sends.len(), timer: timers.len(), request });
        }
    }

    /// The request that this handler's messages now serve, if it is being traced. A peer that queues
    /// a message can keep this with it, and pass it to [`on_behalf_of`](Self::on_behalf_of) when the
    /// message goes out. Use it for nothing else, or a traced run would differ from a plain one.
    pub fn traced_request(&self) -> Option<RequestId> {
        let changes = self.outbox.attributions.as_ref()?;
        changes.last().map_or(self.outbox.inherited, |change| change.request)
    }

    /// Says that this peer is now part of the overlay. Only the first call counts.
    pub fn joined(&mut self) {
        self.outbox.happenings.push(Happening::Joined);
    }

    /// Whether a request of this peer is still under way.
    pub fn is_open(&self, id: RequestId) -> bool {
        self.position(id).is_some()
    }

    /// Ends a request of this peer. Does nothing if it has already ended.
    pub fn finish(&mut self, id: RequestId, outcome: Result<Reply, RequestError>) {
        let oldest = self.open.pop_front_if(|(open, _)| *open == id);
        if oldest.or_else(|| self.open.remove(self.position(id)?)).is_some() {
            self.outbox.happenings.push(Happening::Finished(id, outcome));
        }
    }

    /// Hands a broadcast, search or query to this peer's application, `hops` from its sender.
    pub fn deliver(&mut self, id: RequestId, hops: u32) {
        self.outbox.happenings.push(Happening::Delivered { id, hops });
    }

    /// Passes an answer on to the application that made a search or query at this peer.
    pub fn answer(&mut self, id: RequestId, from: PeerId, items: Vec<Bytes>) {
        if self.is_open(id) {
            self.outbox.happenings.push(Happening::Answered(id, Answer { from, items }));
        }
    }

    /// Adds to a counter in the report, such as that of a rare path.
    pub fn count(&mut self, name: &'static str, times: u64) {
        if times > 0 {
            self.outbox.counts.push((name, times));
        }
    }

    /// Says that this peer has just taken another for dead. The run knows whether that is so, and
    /// counts the mistakes as `false_evictions`. The peer is told nothing.
    pub fn takes_for_dead(&mut self, peer: Address) {
        self.outbox.happenings.push(Happening::TakenForDead(peer));
    }

    /// Adds a value to a figure in the report, such as `detection_ms`. It must be finite.
    pub fn record(&mut self, name: &'static str, value: f64) {
        self.outbox.happenings.push(Happening::Recorded(name, value));
    }

    /// Ends this peer once the handler returns. What it has sent still goes out.
    pub fn stop(&mut self) {
        self.outbox.stop = true;
    }

    fn position(&self, id: RequestId) -> Option<usize> {
        self.open.iter().position(|(open, _)| *open == id)
    }
}

impl<M, T> RngCore for Context<'_, M, T> {
    fn next_u32(&mut self) -> u32 {
        self.random.next_u32()
    }

    fn next_u64(&mut self) -> u64 {
        self.random.next_u64()
    }

    fn fill_bytes(&mut self, bytes: &mut [u8]) {
        self.random.fill_bytes(bytes);
    }
}

impl<M, T> rand_core::TryRng for Context<'_, M, T> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(self.random.next_u32())
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(self.random.next_u64())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.random.fill_bytes(bytes);
        Ok(())
    }
}
