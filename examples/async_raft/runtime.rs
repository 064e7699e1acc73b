//! openraft's runtime traits, over the tasks and the clock of a peer.
//!
//! The channels and the lock are those of `tokio::sync`, which need no runtime of their own.

use nicecube::{Time, task};
use openraft::OptionalSend;
use openraft::async_runtime::{self as rt, AsyncRuntime};
use std::ops::{Add, AddAssign, RangeInclusive, Sub, SubAssign};
use std::time::Duration;
use tokio::sync::{Semaphore, mpsc, oneshot, watch};

#[derive(Debug)]
pub struct Runtime;

impl AsyncRuntime for Runtime {
    type JoinError = task::Aborted;
    type JoinHandle<T: OptionalSend + 'static> = task::JoinHandle<T>;
    type Sleep = task::Sleep;
    type Instant = Instant;
    type TimeoutError = task::Elapsed;
    type Timeout<R, T: Future<Output = R> + OptionalSend> = task::Timeout<T>;
    type ThreadLocalRng = task::Rng;
    type Mpsc = Self;
    type Watch = Self;
    type Oneshot = Self;
    type Mutex<T: OptionalSend + 'static> = Tokio<tokio::sync::Mutex<T>>;

    #[track_caller]
    fn spawn<T>(future: T) -> Self::JoinHandle<T::Output>
    where
        T: Future + OptionalSend + 'static,
        T::Output: OptionalSend + 'static,
    {
        task::spawn(future)
    }

    fn sleep(duration: Duration) -> Self::Sleep {
        task::sleep(duration)
    }

    fn sleep_until(deadline: Instant) -> Self::Sleep {
        task::sleep_until(deadline.reading())
    }

    fn timeout<R, F: Future<Output = R> + OptionalSend>(
        duration: Duration,
        future: F,
    ) -> Self::Timeout<R, F> {
        task::timeout(duration, future)
    }

    fn timeout_at<R, F: Future<Output = R> + OptionalSend>(
        deadline: Instant,
        future: F,
    ) -> Self::Timeout<R, F> {
        task::timeout_at(deadline.reading(), future)
    }

    /// A panic ends the whole run, so no task is left to hear of it.
    fn is_panic(_: &task::Aborted) -> bool {
        false
    }

    fn thread_rng() -> task::Rng {
        task::rng()
    }

    fn new(_threads: usize) -> Self {
        Self
    }

    fn block_on<F: Future<Output = T>, T>(&mut self, future: F) -> T {
        task::block_on(future)
    }
}

/// The time since [`UPTIME`] before the start of the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant(Duration);

/// openraft subtracts timeouts from the present, also when the run has only just begun.
const UPTIME: Duration = Duration::from_hours(24);

impl Instant {
    fn reading(self) -> Time {
        Time::ZERO + self.0.saturating_sub(UPTIME)
    }
}

impl rt::Instant for Instant {
    fn now() -> Self {
        Self(UPTIME + (task::now() - Time::ZERO))
    }

    fn checked_add(&self, duration: Duration) -> Option<Self> {
        self.0.checked_add(duration).map(Self)
    }

    fn checked_sub(&self, duration: Duration) -> Option<Self> {
        self.0.checked_sub(duration).map(Self)
    }
}

impl Add<Duration> for Instant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration)
    }
}

impl Sub<Duration> for Instant {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0 - duration)
    }
}

impl Sub for Instant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl AddAssign<Duration> for Instant {
    fn add_assign(&mut self, duration: Duration) {
        self.0 += duration;
    }
}

impl SubAssign<Duration> for Instant {
    fn sub_assign(&mut self, duration: Duration) {
        self.0 -= duration;
    }
}

/// One of tokio's types, under a name for which this crate may implement openraft's traits.
#[derive(Clone)]
pub struct Tokio<T>(T);

impl rt::Mpsc for Runtime {
    type Sender<T: OptionalSend> = Tokio<mpsc::Sender<T>>;
    type Receiver<T: OptionalSend> = Tokio<mpsc::Receiver<T>>;
    type WeakSender<T: OptionalSend> = Tokio<mpsc::WeakSender<T>>;

    fn channel<T: OptionalSend>(buffer: usize) -> (Self::Sender<T>, Self::Receiver<T>) {
        let (sender, receiver) = mpsc::channel(buffer);
        (Tokio(sender), Tokio(receiver))
    }

    fn buffer_size_range() -> RangeInclusive<usize> {
        1..=Semaphore::MAX_PERMITS
    }
}

impl<T: OptionalSend> rt::MpscSender<Runtime, T> for Tokio<mpsc::Sender<T>> {
    async fn send(&self, message: T) -> Result<(), rt::SendError<T>> {
        self.0.send(message).await.map_err(|refused| rt::SendError(refused.0))
    }

    fn downgrade(&self) -> Tokio<mpsc::WeakSender<T>> {
        Tokio(self.0.downgrade())
    }
}

impl<T: OptionalSend> rt::MpscWeakSender<Runtime, T> for Tokio<mpsc::WeakSender<T>> {
    fn upgrade(&self) -> Option<Tokio<mpsc::Sender<T>>> {
        self.0.upgrade().map(Tokio)
    }
}

impl<T: OptionalSend> rt::MpscReceiver<T> for Tokio<mpsc::Receiver<T>> {
    async fn recv(&mut self) -> Option<T> {
        self.0.recv().await
    }

    fn try_recv(&mut self) -> Result<T, rt::TryRecvError> {
        self.0.try_recv().map_err(|error| match error {
            mpsc::error::TryRecvError::Empty => rt::TryRecvError::Empty,
            mpsc::error::TryRecvError::Disconnected => rt::TryRecvError::Disconnected,
        })
    }
}

impl rt::Watch for Runtime {
    type Sender<T: OptionalSend + Sync> = Tokio<watch::Sender<T>>;
    type Receiver<T: OptionalSend + Sync> = Tokio<watch::Receiver<T>>;
    type Ref<'a, T: OptionalSend + 'a> = watch::Ref<'a, T>;

    fn channel<T: OptionalSend + openraft::OptionalSync>(
        first: T,
    ) -> (Self::Sender<T>, Self::Receiver<T>) {
        let (sender, receiver) = watch::channel(first);
        (Tokio(sender), Tokio(receiver))
    }
}

impl<T: OptionalSend + Sync> rt::WatchSender<Runtime, T> for Tokio<watch::Sender<T>> {
    fn send(&self, value: T) -> Result<(), rt::watch::SendError<T>> {
        self.0.send(value).map_err(|refused| rt::watch::SendError(refused.0))
    }

    fn send_if_modified<F: FnOnce(&mut T) -> bool>(&self, modify: F) -> bool {
        self.0.send_if_modified(modify)
    }

    fn borrow_watched(&self) -> watch::Ref<'_, T> {
        self.0.borrow()
    }

    fn subscribe(&self) -> Tokio<watch::Receiver<T>> {
        Tokio(self.0.subscribe())
    }
}

impl<T: OptionalSend + Sync> rt::WatchReceiver<Runtime, T> for Tokio<watch::Receiver<T>> {
    async fn changed(&mut self) -> Result<(), rt::RecvError> {
        self.0.changed().await.map_err(|_| rt::RecvError(()))
    }

    fn borrow_watched(&self) -> watch::Ref<'_, T> {
        self.0.borrow()
    }

    fn borrow_and_update(&mut self) -> watch::Ref<'_, T> {
        self.0.borrow_and_update()
    }
}

impl rt::Oneshot for Runtime {
    type Sender<T: OptionalSend> = Tokio<oneshot::Sender<T>>;
    type Receiver<T: OptionalSend> = oneshot::Receiver<T>;
    type ReceiverError = oneshot::error::RecvError;

    fn channel<T: OptionalSend>() -> (Self::Sender<T>, Self::Receiver<T>) {
        let (sender, receiver) = oneshot::channel();
        (Tokio(sender), receiver)
    }
}

impl<T: OptionalSend> rt::OneshotSender<T> for Tokio<oneshot::Sender<T>> {
    fn send(self, value: T) -> Result<(), T> {
        self.0.send(value)
    }
}

impl<T: OptionalSend + 'static> rt::Mutex<T> for Tokio<tokio::sync::Mutex<T>> {
    type Guard<'a> = tokio::sync::MutexGuard<'a, T>;

    fn new(value: T) -> Self {
        Self(tokio::sync::Mutex::new(value))
    }

    async fn lock(&self) -> Self::Guard<'_> {
        self.0.lock().await
    }
}

#[test]
fn it_passes_the_whole_of_openrafts_suite_for_runtimes() {
    openraft::rt::testing::Suite::<Runtime>::test_all();
}
