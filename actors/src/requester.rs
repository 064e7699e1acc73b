//! Real clock: lets any thread make requests, without waiting for the driver.

use crate::event::{Command, Happening, Observation};
use crate::options::Options;
use crate::shard::{Order, Progress};
use crate::ticket::Waiters;
use crate::{Address, PeerId, Request, RequestError, RequestId, Ticket, Time};
use crossbeam_channel::Sender;
use dashmap::DashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Instant;

/// Real clock: requests under way in the whole network. Shedding the rest at the door bounds
/// both memory and the time that a heartbeat waits behind them.
const MOST_UNDER_WAY: usize = 8192;

/// What the driver shares with all that make requests.
#[derive(Default)]
pub(crate) struct Intake {
    pub waiters: Waiters,
    sequence: AtomicU64,
    pub under_way: AtomicUsize,
    /// Real clock: each running peer, and when it starts.
    pub running: DashMap<PeerId, (Address, Time)>,
}

impl Intake {
    /// Numbers commands, and by them requests.
    pub fn next_number(&self) -> u64 {
        self.next_numbers(1).start
    }

    pub fn next_numbers(&self, count: usize) -> Range<u64> {
        let first = self.sequence.fetch_add(count as u64, Relaxed);
        first..first + count as u64
    }

    pub fn is_full(&self) -> bool {
        self.under_way.load(Relaxed) >= MOST_UNDER_WAY
    }
}

/// Sends requests straight to the actors' threads.
pub struct Requester {
    pub(crate) options: Options,
    pub(crate) epoch: Instant,
    pub(crate) orders: Vec<Sender<Order>>,
    pub(crate) progress: Sender<Progress>,
    pub(crate) intake: Arc<Intake>,
}

impl Requester {
    /// Makes a request, which the driver hears of as [`Happening::Asked`].
    pub fn submit(&self, peer: PeerId, request: Request) -> Result<Ticket, RequestError> {
        let (at, intake) = (Time::ZERO + self.epoch.elapsed(), &self.intake);
        let running = intake.running.get(&peer).map(|entry| *entry);
        let started = running.filter(|(_, since)| *since <= at && peer != PeerId::RENDEZVOUS);
        let (to, _) = started.ok_or(RequestError::PeerGone)?;
        if intake.is_full() {
            return Err(RequestError::Overloaded);
        }
        let id = RequestId(intake.next_number());
        intake.under_way.fetch_add(1, Relaxed);
        let ticket = intake.waiters.ticket(id, Weak::new());
        // The driver hears first, so that it never sees an effect before its cause.
        let asked = Observation { at, peer: to, what: Happening::Asked(id, request.clone()) };
        let order = Order::Commands(vec![(at, to, id.0, Command::Request(id, request))]);
        let is_sent =
            self.progress.send(Progress { observations: vec![asked], reached: at }).is_ok()
                && self.orders[self.options.thread_of(peer)].send(order).is_ok();
        if is_sent { Ok(ticket) } else { Err(RequestError::PeerGone) }
    }
}
