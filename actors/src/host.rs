//! The actor that hosts one peer, or the rendezvous point.

use crate::Protocol;
use crate::event::Event;
use crate::machine::Machine;
use crate::prefetch::{COUNTS_BYTES, Sizes};
use crate::thread_state::ThreadState;
use actix::dev::ContextFut;
use std::cell::RefCell;
use std::rc::Rc;

/// What actix keeps for a mailbox, and tokio round a task's future.
const MAILBOX_BYTES: usize = 96;
const TASK_FRAME_BYTES: usize = 112;

pub(crate) struct Host<P: Protocol> {
    pub state: Rc<RefCell<ThreadState<P>>>,
    /// The pump shares it only to prefetch. Nothing changes it but an event from the mailbox.
    pub machine: Rc<RefCell<Machine<P>>>,
}

impl<P: Protocol> Host<P> {
    pub const SIZES: Sizes = Sizes {
        mailbox: MAILBOX_BYTES,
        task: TASK_FRAME_BYTES + size_of::<ContextFut<Self, actix::Context<Self>>>(),
        machine: COUNTS_BYTES + size_of::<RefCell<Machine<P>>>(),
    };
}

impl<P: Protocol> actix::Actor for Host<P> {
    type Context = actix::Context<Self>;
}

impl<P: Protocol> actix::Handler<Event<P>> for Host<P> {
    type Result = ();

    fn handle(&mut self, event: Event<P>, _: &mut Self::Context) {
        let state = &mut *self.state.borrow_mut();
        state.turns.take_one(Self::SIZES);
        let now = state.real_time.unwrap_or(event.at);
        self.machine.borrow_mut().handle(event, now, state);
        state.unhandled -= 1;
        if state.unhandled == 0 {
            state.pump.wake();
        }
    }
}
