//! The one way in which keys move, after a join, split, merge, leave or change of range alike
//! (report, 3.4.2): a peer inserts what is no longer its own, until that is acknowledged.

use super::packet::{Packet, Payload, TransferReply};
use super::route::Router;
use super::store::Store;
use crate::Time;
use crate::overlays::nice::Io;
use crate::overlays::nice::message::Timer;

/// Copies in one message.
pub(super) const BATCH: usize = 64;
/// Copies that a peer has on their way at once.
const WINDOW: usize = 32 * BATCH;

#[derive(Default)]
pub(super) struct Transfers {
    unacknowledged: usize,
    attempt: u32,
    retry_at: Option<Time>,
}

impl Transfers {
    pub fn restart(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        self.attempt = 0;
        self.send(store, router, io);
    }

    pub fn retry(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        if self.retry_at.is_some_and(|at| at <= io.now()) {
            self.attempt += 1;
            self.send(store, router, io);
        }
    }

    pub fn acknowledged(
        &mut self,
        TransferReply { sequence, taken }: TransferReply,
        store: &mut Store,
        router: &Router,
        io: &mut Io,
    ) {
        let moved =
            taken.iter().filter(|copy| store.release(&copy.key, copy.replica, sequence)).count();
        io.count("keys_moved", moved as u64);
        self.unacknowledged = self.unacknowledged.saturating_sub(moved);
        if moved > 0 && self.unacknowledged == 0 {
            self.restart(store, router, io);
        }
    }

    fn send(&mut self, store: &mut Store, router: &Router, io: &mut Io) {
        let (sequence, copies) = store.next_transfer(WINDOW);
        self.unacknowledged = copies.len();
        self.retry_at = None;
        if copies.is_empty() {
            return;
        }
        for batch in copies.chunks(BATCH) {
            let payload = Payload::Transfer(batch.to_vec());
            router.dispatch(Packet::attempt(io.me(), sequence, payload, self.attempt), io);
        }
        let wait = super::requests::backoff(self.attempt, io);
        self.retry_at = Some(io.now() + wait);
        io.after(wait, Timer::Transfers);
    }
}
