//! The actor that hosts one peer, or the rendezvous point.

use crate::event::Event;
use crate::machine::Machine;
use crate::thread_state::ThreadState;
use crate::{Protocol, Time};
use std::cell::RefCell;
use std::rc::Rc;

pub(crate) struct Host<P: Protocol> {
    pub state: Rc<RefCell<ThreadState<P>>>,
    /// The pump shares it only to prefetch. Nothing changes it but an event from the mailbox.
    pub machine: Rc<RefCell<Machine<P>>>,
}

impl<P: Protocol> actix::Actor for Host<P> {
    type Context = actix::Context<Self>;
}

impl<P: Protocol> actix::Handler<Event<P>> for Host<P> {
    type Result = ();

    fn handle(&mut self, event: Event<P>, _: &mut Self::Context) {
        let state = &mut *self.state.borrow_mut();
        state.turns.take_one();
        let now = state.epoch.map_or(event.at, |epoch| Time::ZERO + epoch.elapsed());
        self.machine.borrow_mut().handle(event, now, state);
        state.unhandled -= 1;
        if state.unhandled == 0 {
            state.pump.wake();
        }
    }
}
