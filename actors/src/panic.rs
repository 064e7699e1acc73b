//! Catches a panic in a protocol's code, with the place where it happened.

use std::any::Any;
use std::cell::Cell;
use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, Once};

/// A panic that was caught.
#[derive(Clone, Debug)]
pub struct Panic {
    /// What it said.
    pub message: String,
    /// Its file, line and column, unless the program has replaced the panic hook since.
    pub place: Option<String>,
}

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
    static PLACE: Cell<Option<String>> = const { Cell::new(None) };
}

/// Only a hook is told a panic's place. This one passes on every panic that is not caught here.
/// One that is gets reported in full, so it is printed only for the sake of a backtrace. That is
/// done once for each place, since shrinking repeats a panic many times.
pub(crate) fn install_hook() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let earlier = std::panic::take_hook();
        let wants_backtrace = std::env::var_os("RUST_BACKTRACE").is_some_and(|value| value != "0");
        let printed = Mutex::new(BTreeSet::new());
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                return earlier(panic);
            }
            let place = panic.location().map(ToString::to_string);
            PLACE.set(place.clone());
            if wants_backtrace && printed.lock().is_ok_and(|mut printed| printed.insert(place)) {
                earlier(panic);
            }
        }));
    });
}

/// Runs a protocol's code.
#[inline]
pub fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, Panic> {
    let outer = IS_GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(outer);
    outcome
        .map_err(|payload| Panic { message: with_advice(text_of(&*payload)), place: PLACE.take() })
}

/// Runs the destructors of a peer that has ended. It may have ended in a panic, whose place is kept.
pub(crate) fn ignoring_panics(work: impl FnOnce()) {
    let place = PLACE.take();
    let _ = guarded(work);
    PLACE.set(place);
}

fn text_of(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message").to_owned()
}

/// tokio's own advice is to enable its timers and sockets, which no seed could control.
fn with_advice(message: String) -> String {
    if message.contains("Tokio") && message.contains("timers are disabled") {
        "tokio's timers do not work in a peer. Use `sleep`, `timeout` and `interval` of \
         `nicecube::task`, or `Context::after` in a state machine"
            .to_owned()
    } else if message.contains("Tokio") && message.contains("IO is disabled") {
        "tokio's sockets do not work in a peer. Use `send`, `recv` and `call` of \
         `nicecube::task::Peer`, or `Context::send` in a state machine"
            .to_owned()
    } else {
        message
    }
}
