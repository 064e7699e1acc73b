//! A sender's books: the messages that it holds, and what each takes of the window, of its receiver's
//! grant and of its queue.
//!
//! A message leaves only by [`Backlog::remove`], which gives all three back. So they always equal the
//! sums over the messages that are held, and every tick asserts that.

use super::frame::{Sendable, SequenceNumber};
use super::lanes::Lanes;
use super::outgoing::{Failure, Flight, Outgoing, Undelivered};
use super::path::{Path, SILENT_AFTER_TIMEOUTS};
use super::retry::Patience;
use crate::overlays::common::sorted_map::SortedMap;
use crate::{Address, Time};
use std::collections::VecDeque;

/// All that an idle peer can do without.
pub(super) struct Backlog<T> {
    pub outgoing: SortedMap<SequenceNumber, Box<Outgoing<T>>>,
    pub paths: SortedMap<Address, Box<Path>>,
    pub lanes: Lanes,
    /// The sum of the charges of all flights.
    pub in_flight: usize,
    pub undelivered: VecDeque<Undelivered<T>>,
}

impl<T: Sendable> Backlog<T> {
    pub fn new() -> Box<Self> {
        let (outgoing, paths, lanes, in_flight, undelivered) = Default::default();
        Box::new(Self { outgoing, paths, lanes, in_flight, undelivered })
    }

    /// Ends the flight of a fragment that has been acknowledged, unless it has ended before.
    pub fn land(&mut self, number: SequenceNumber, index: u32, now: Time) -> Option<Flight> {
        let outgoing = self.outgoing.get_mut(&number)?;
        let at = outgoing.flights.iter().position(|flight| flight.index == index)?;
        let flight = outgoing.flights.remove(at);
        outgoing.silent_since = now;
        self.in_flight -= flight.charge;
        if let Some(path) = outgoing.queue.and_then(|_| self.paths.get_mut(&outgoing.to)) {
            path.unacknowledged -= outgoing.bytes_of(index);
        }
        Some(flight)
    }

    /// Takes a message out, and gives back all that it holds of the window, its grant and its queue.
    pub fn remove(&mut self, number: SequenceNumber) -> Outgoing<T> {
        let outgoing = *self.outgoing.remove(&number).expect("the message is held");
        if let Some(queue) = outgoing.queue {
            let path = self.paths.get_mut(&outgoing.to).expect("a queued message has a path");
            path.messages -= 1;
            for flight in &outgoing.flights {
                self.in_flight -= flight.charge;
                path.unacknowledged -= outgoing.bytes_of(flight.index);
            }
            if !outgoing.is_all_sent() {
                self.lanes.remove(queue, number);
            }
        }
        outgoing
    }

    /// Gives up on a message. If its receiver has stopped answering, the messages that wait behind
    /// it go too, or each would have to find that out in its turn.
    pub fn give_up(&mut self, number: SequenceNumber, failure: Failure) {
        let outgoing = self.remove(number);
        let (to, was_retried) = (outgoing.to, outgoing.patience().is_some());
        self.report(number, outgoing, failure);
        let is_silent = self.paths.get(&to).is_some_and(|it| it.timeouts >= SILENT_AFTER_TIMEOUTS);
        if failure == Failure::Shed || !was_retried || !is_silent {
            return;
        }
        let insists =
            |other: &Outgoing<T>| matches!(other.patience(), Some(Patience::UntilDead { .. }));
        for number in self.unsent(to, |other| !insists(other)) {
            let outgoing = self.remove(number);
            self.report(number, outgoing, failure);
        }
    }

    /// Some of the messages for a receiver that have not begun to go out.
    pub fn unsent(
        &self,
        to: Address,
        is_chosen: impl Fn(&Outgoing<T>) -> bool,
    ) -> Vec<SequenceNumber> {
        let waiting = self.outgoing.iter().filter(|(_, it)| it.to == to && !it.has_begun());
        waiting.filter(|(_, it)| is_chosen(it)).map(|(number, _)| *number).collect()
    }

    pub fn is_idle(&self) -> bool {
        self.outgoing.is_empty() && self.paths.is_empty() && self.undelivered.is_empty()
    }

    pub fn report(&mut self, number: SequenceNumber, outgoing: Outgoing<T>, failure: Failure) {
        let Outgoing { to, message, delivery, .. } = outgoing;
        self.undelivered.push_back(Undelivered { to, number, message, delivery, failure });
    }

    /// A leak in these sums would close the window or a grant for good.
    pub fn assert_balanced(&self) {
        let flights = self.outgoing.values().flat_map(|outgoing| &outgoing.flights);
        assert_eq!(self.in_flight, flights.map(|flight| flight.charge).sum::<usize>());
        assert!(self.paths.values().all(|path| path.messages > 0 || path.unacknowledged == 0));
    }
}
