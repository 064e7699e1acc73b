//! Waiting, by a peer's own clock.

use super::executor::{self, Identity};
use crate::Time;
use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

/// No run is this long, so a wait that is longer needs no timer.
const FOREVER: Duration = Duration::from_hours(100 * 365 * 24);

/// A deadline, and a number that sets apart the waits which share it.
type WaitId = (Time, u64);

/// The clock of one executor, and the tasks that wait for it.
pub(super) struct Timers {
    now: Time,
    waits: BTreeMap<WaitId, Waker>,
    last_number: u64,
    /// The waits that have begun during this input. Many end within it too, and need no alarm.
    begun: Vec<WaitId>,
    /// The deadlines for which the actor has an alarm.
    alarms: BTreeSet<Time>,
}

impl Timers {
    pub fn new(now: Time) -> Self {
        let (waits, last_number, begun, alarms) = Default::default();
        Self { now, waits, last_number, begun, alarms }
    }

    /// Moves the clock on, and wakes the tasks whose deadlines have come. It never moves back.
    pub fn advance(timers: &RefCell<Self>, to: Time) {
        while let Some(waker) = { timers.borrow_mut().next_due(to) } {
            waker.wake();
        }
    }

    fn next_due(&mut self, now: Time) -> Option<Waker> {
        self.now = self.now.max(now);
        Some(self.waits.first_entry().filter(|first| first.key().0 <= self.now)?.remove())
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.waits.keys().next().map(|(at, _)| *at).filter(|at| *at - self.now < FOREVER)
    }

    pub fn alarm_rang(&mut self, deadline: Time) {
        self.alarms.remove(&deadline);
    }

    /// Calls `set` with each deadline that has no alarm yet.
    pub fn set_alarms(&mut self, mut set: impl FnMut(Time)) {
        for wait @ (deadline, _) in self.begun.drain(..) {
            if self.waits.contains_key(&wait)
                && deadline - self.now < FOREVER
                && self.alarms.insert(deadline)
            {
                set(deadline);
            }
        }
    }
}

/// This peer's clock reading. With `[clocks]` in a scenario, other peers' differ.
#[track_caller]
pub fn now() -> Time {
    executor::with(|executor| executor.timers.borrow().now)
}

/// Waits for so long. Under the virtual clock, any wait above zero takes at least one window: 1 to 10 ms.
#[track_caller]
pub fn sleep(duration: Duration) -> Sleep {
    sleep_until(now() + duration)
}

/// Waits until [`now`] has reached a reading.
pub fn sleep_until(deadline: Time) -> Sleep {
    Sleep { deadline, state: Waiting::NotYet }
}

/// What [`sleep`] returns.
#[must_use = "it does nothing unless it is awaited"]
pub struct Sleep {
    deadline: Time,
    state: Waiting,
}

enum Waiting {
    NotYet,
    /// Its deadline had passed before it began. It yields once all the same, so that a loop of such
    /// waits is reported and does not hang.
    Yielded,
    Registered {
        number: u64,
        executor: Arc<Identity>,
    },
}

impl std::fmt::Debug for Sleep {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Sleep").field("deadline", &self.deadline).finish_non_exhaustive()
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<()> {
        executor::with(|executor| {
            let (mut timers, deadline) = (executor.timers.borrow_mut(), self.deadline);
            match (&self.state, deadline <= timers.now) {
                (Waiting::NotYet, true) => {
                    self.state = Waiting::Yielded;
                    drop(timers);
                    task.waker().wake_by_ref();
                }
                (_, true) => return Poll::Ready(()),
                (Waiting::Registered { number, .. }, false) => {
                    timers
                        .waits
                        .entry((deadline, *number))
                        .and_modify(|it| it.clone_from(task.waker()));
                }
                (_, false) => {
                    timers.last_number += 1;
                    let number = timers.last_number;
                    timers.waits.insert((deadline, number), task.waker().clone());
                    timers.begun.push((deadline, number));
                    self.state =
                        Waiting::Registered { number, executor: Arc::clone(&executor.identity) };
                }
            }
            Poll::Pending
        })
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        if let Waiting::Registered { number, executor: own } = &self.state {
            executor::try_with(|current| {
                let is_own = Arc::ptr_eq(&current.identity, own);
                is_own.then(|| current.timers.borrow_mut().waits.remove(&(self.deadline, *number)))
            });
        }
    }
}

/// Gives a future so long to end. The future is dropped with what this returns.
#[track_caller]
pub fn timeout<F: Future>(duration: Duration, future: F) -> Timeout<F> {
    timeout_at(now() + duration, future)
}

/// Gives a future until [`now`] has reached a reading.
pub fn timeout_at<F: Future>(deadline: Time, future: F) -> Timeout<F> {
    Timeout { future, sleep: sleep_until(deadline) }
}

pin_project_lite::pin_project! {
    /// What [`timeout`] returns.
    #[derive(Debug)]
    #[must_use = "it does nothing unless it is awaited"]
    pub struct Timeout<F> {
        #[pin]
        future: F,
        sleep: Sleep,
    }
}

/// The time of a [`timeout`] ran out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the time ran out")]
#[non_exhaustive]
pub struct Elapsed;

impl<F: Future> Future for Timeout<F> {
    type Output = Result<F::Output, Elapsed>;

    fn poll(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        if let Poll::Ready(output) = this.future.poll(task) {
            return Poll::Ready(Ok(output));
        }
        ready!(Pin::new(this.sleep).poll(task));
        Poll::Ready(Err(Elapsed))
    }
}

/// Ticks at once, and then once in each period.
///
/// # Panics
/// If the period is zero.
#[track_caller]
pub fn interval(period: Duration) -> Interval {
    assert!(!period.is_zero(), "the period of an interval must be above zero");
    Interval { next: now(), period }
}

/// What [`interval`] returns.
#[derive(Debug)]
pub struct Interval {
    next: Time,
    period: Duration,
}

impl Interval {
    /// Waits for the next tick, and returns the time at which it was due. Ticks that were missed
    /// altogether, as in a pause, are left out. If the wait is dropped, no tick is lost.
    pub async fn tick(&mut self) -> Time {
        let due = self.next;
        sleep_until(due).await;
        let into_period = (now() - due).as_nanos() % self.period.as_nanos();
        self.next = now() + (self.period - Duration::from_nanos(into_period as u64));
        due
    }
}
