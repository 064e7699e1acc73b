//! What the transport needs of the peer that it runs in.

use super::frame::{Frame, SequenceNumber};
use crate::{Address, Context, RequestId, Time};
use std::time::Duration;

/// A timer of the transport's.
#[derive(Clone, Copy)]
pub(crate) enum Alarm {
    /// The acknowledgement of this fragment is due.
    Overdue { number: SequenceNumber, index: u32 },
    /// A pause that a receiver asked for is over.
    Resume,
}

/// A clock, timers and a way out. A [`Context`] is one that sends everything directly.
pub(crate) trait Socket<T> {
    fn now(&self) -> Time;

    fn set_alarm(&mut self, after: Duration, alarm: Alarm);

    /// Sends a frame by the way that is thought to work.
    fn emit(&mut self, to: Address, frame: Frame<T>);

    /// Sends a frame after the usual way has failed, by every way that there is.
    fn emit_every_way(&mut self, to: Address, frame: Frame<T>) {
        self.emit(to, frame);
    }

    /// Whether a failure detector has missed a heartbeat of this peer.
    fn is_quiet(&self, _peer: Address) -> bool {
        false
    }

    /// Whether a failure detector has given this peer up.
    fn is_dead(&self, _peer: Address) -> bool {
        false
    }

    /// As [`Context::traced_request`].
    fn traced_request(&self) -> Option<RequestId>;

    /// As [`Context::on_behalf_of`].
    fn on_behalf_of(&mut self, request: Option<RequestId>);
}

impl<T, A: From<Alarm>> Socket<T> for Context<'_, Frame<T>, A> {
    fn now(&self) -> Time {
        Context::now(self)
    }

    fn set_alarm(&mut self, after: Duration, alarm: Alarm) {
        self.after(after, alarm.into());
    }

    fn emit(&mut self, to: Address, frame: Frame<T>) {
        self.send(to, frame);
    }

    fn traced_request(&self) -> Option<RequestId> {
        Context::traced_request(self)
    }

    fn on_behalf_of(&mut self, request: Option<RequestId>) {
        Context::on_behalf_of(self, request);
    }
}
