//! Starting a task, and waiting for its end.

use super::executor;
use futures::FutureExt;
use futures::channel::oneshot;
use futures::future::{AbortHandle, abortable};
use std::panic::Location;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Starts another task of this peer. It need not be `Send`. A panic in it ends the run, which reports
/// the panic's place.
#[track_caller]
pub fn spawn<F: Future + 'static>(future: F) -> JoinHandle<F::Output> {
    spawn_at(Location::caller(), future)
}

/// `place` is where errors say that the task was started.
#[track_caller]
pub(super) fn spawn_at<F: Future + 'static>(
    place: &'static Location<'static>,
    future: F,
) -> JoinHandle<F::Output> {
    let ((sender, output), (future, abort)) = (oneshot::channel(), abortable(future));
    let task = async move {
        if let Ok(output) = future.await {
            let _ = sender.send(output);
        }
    };
    executor::with(|executor| executor.spawn(Box::pin(task), Some(place)));
    JoinHandle { output, abort }
}

/// Gives a task's output when it is awaited. If it is dropped, the task goes on.
#[derive(Debug)]
pub struct JoinHandle<T> {
    output: oneshot::Receiver<T>,
    abort: AbortHandle,
}

/// The task was [aborted](JoinHandle::abort) before it had ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the task was aborted")]
#[non_exhaustive]
pub struct Aborted;

impl<T> JoinHandle<T> {
    /// Drops the task at the point where it waits.
    pub fn abort(&self) {
        self.abort.abort();
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, Aborted>;

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Self::Output> {
        self.output.poll_unpin(task).map_err(|_| Aborted)
    }
}

/// Gives the peer's other tasks that are ready a chance to go first. No time passes and no message
/// arrives meanwhile, so it is no way to wait for either.
pub async fn yield_now() {
    let mut has_yielded = false;
    std::future::poll_fn(|task| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        task.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
