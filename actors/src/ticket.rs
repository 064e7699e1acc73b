//! Requests as futures and streams.

use crate::event::{Happening, Observation};
use crate::network::Driver;
use crate::{Answer, Reply, RequestError, RequestId};
use dashmap::DashMap;
use futures::channel::{mpsc, oneshot};
use futures::{FutureExt, Stream, StreamExt};
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, Weak};
use std::task::{Context, Poll};

type Outcome = Result<Reply, RequestError>;

/// Who waits for which request. Callers add to it while the actors' threads take from it.
#[derive(Default)]
pub(crate) struct Waiters {
    by_request: DashMap<RequestId, (oneshot::Sender<Outcome>, mpsc::UnboundedSender<Answer>)>,
    /// Lets the threads skip the map in a run that has no tickets.
    waiting: AtomicUsize,
}

impl Waiters {
    pub fn ticket(&self, id: RequestId, driver: Weak<Mutex<Driver>>) -> Ticket {
        let ((finish, outcome), (answer, answers)) = (oneshot::channel(), mpsc::unbounded());
        self.by_request.insert(id, (finish, answer));
        self.waiting.fetch_add(1, Relaxed);
        Ticket { id, outcome, answers, driver }
    }

    // A failed send means that the ticket was dropped, which is its holder's right.
    pub fn notify(&self, observations: &[Observation]) {
        if self.waiting.load(Relaxed) == 0 {
            return;
        }
        for observation in observations {
            match &observation.what {
                Happening::Finished(id, outcome) => {
                    if let Some((_, (finish, _))) = self.by_request.remove(id) {
                        self.waiting.fetch_sub(1, Relaxed);
                        let _ = finish.send(outcome.clone());
                    }
                }
                Happening::Answered(id, answer) => {
                    if let Some(waiter) = self.by_request.get(id) {
                        let _ = waiter.1.unbounded_send(answer.clone());
                    }
                }
                _ => {}
            }
        }
    }

    pub fn abandon(&self) {
        self.by_request.clear();
    }
}

/// A request under way. Await it on any executor, or [`wait`](Self::wait) for it.
///
/// Under the virtual clock, waiting moves time on until the request ends. Dropping the ticket
/// does not cancel the request.
pub struct Ticket {
    id: RequestId,
    outcome: oneshot::Receiver<Outcome>,
    answers: mpsc::UnboundedReceiver<Answer>,
    /// What moves a virtual clock. Under the real one it is empty.
    driver: Weak<Mutex<Driver>>,
}

impl Ticket {
    /// The request's name.
    pub fn id(&self) -> RequestId {
        self.id
    }

    /// Blocks until the request ends.
    pub fn wait(self) -> Result<Reply, RequestError> {
        block_on(self)
    }

    /// The answers to a search or query as they arrive. The stream ends with the request.
    pub fn answers(&mut self) -> Answers<'_> {
        Answers(self)
    }

    /// Polls, and moves a virtual clock on for as long as there is nothing.
    fn drive<T>(&mut self, mut poll: impl FnMut(&mut Self) -> Poll<T>) -> Poll<T> {
        loop {
            let polled = poll(self);
            match self.driver.upgrade() {
                Some(driver) if polled.is_pending() => Driver::lock(&driver).nudge(),
                _ => return polled,
            }
        }
    }
}

impl std::fmt::Debug for Ticket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Ticket").field("id", &self.id).finish_non_exhaustive()
    }
}

impl Future for Ticket {
    type Output = Result<Reply, RequestError>;

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Self::Output> {
        let polled = self.drive(|ticket| ticket.outcome.poll_unpin(task));
        polled.map(|outcome| outcome.unwrap_or(Err(RequestError::PeerGone)))
    }
}

/// The stream of a [`Ticket`]'s answers.
#[derive(Debug)]
pub struct Answers<'a>(&'a mut Ticket);

impl Stream for Answers<'_> {
    type Item = Answer;

    fn poll_next(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Answer>> {
        self.0.drive(|ticket| ticket.answers.poll_next_unpin(task))
    }
}

/// Blocks on a future. Unlike the executor of `futures`, it may be called from within one.
pub fn block_on<F: Future>(future: F) -> F::Output {
    struct Unpark(std::thread::Thread);

    impl std::task::Wake for Unpark {
        fn wake(self: std::sync::Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = std::sync::Arc::new(Unpark(std::thread::current())).into();
    let mut future = std::pin::pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => std::thread::park(),
        }
    }
}
