//! Refuses tokio's own ways to start work, which no peer would own and no seed would order.
//!
//! `tokio::spawn` is noticed by the machine, for state machines too. The two here need a trap each.

use super::executor;
use std::cell::RefCell;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Wake};
use tokio::task::LocalSet;

/// A waker that only records that it was called.
#[derive(Default)]
pub(super) struct IsWoken(pub AtomicBool);

impl Wake for IsWoken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

/// A set of tasks that is never run. It takes what `spawn_local` starts, and then wakes its waker.
struct Trap {
    set: LocalSet,
    is_sprung: Arc<IsWoken>,
}

impl Default for Trap {
    fn default() -> Self {
        let (mut set, is_sprung) = (LocalSet::new(), Arc::<IsWoken>::default());
        let _ = Pin::new(&mut set).poll(&mut Context::from_waker(&Arc::clone(&is_sprung).into()));
        Self { set, is_sprung }
    }
}

thread_local! {
    static TRAP: RefCell<Trap> = RefCell::default();
}

/// Runs a peer's tasks, and panics if one of them has called `spawn_local`.
pub(super) fn without_local_tasks(run: impl FnOnce()) {
    let entered = TRAP.with_borrow(|trap| trap.set.enter());
    run();
    drop(entered);
    if TRAP.with_borrow(|trap| trap.is_sprung.0.load(Relaxed)) {
        drop(TRAP.take());
        panic!(
            "`spawn_local` and `actix::spawn` start a task that no peer owns. Use `nicecube::task::spawn`"
        );
    }
}

/// Names a thread that tokio is about to start for `spawn_blocking`, unless an async peer asks for it.
pub(crate) fn name_of_blocking_thread() -> String {
    assert!(
        executor::try_with(|_| ()).is_none(),
        "`spawn_blocking` and tokio's files need a thread, which no seed controls. Do the work in the task \
         itself, where it takes no time, or use `Peer::with_disk`"
    );
    "blocking".to_owned()
}
