//! One thread's end of the network: it delays, drops, counts and queues what actors send.

use crate::calendar::Calendar;
use crate::event::{Event, Happening, Input, Observation};
use crate::fault::{Fate, Faults};
use crate::network::Options;
use crate::random::Random;
use crate::traffic::Traffic;
use crate::{Address, Clock, Message, Protocol, Time};
use std::time::Duration;

/// The IPv4 and UDP headers, counted with every message.
const HEADER_BYTES: u64 = 28;

/// The sending side of one actor.
pub(crate) struct Port {
    pub me: Address,
    pub sequence: u64,
    /// Decides the fate of its messages, apart from the protocol's own stream.
    pub random: Random,
}

impl Port {
    fn event<P: Protocol>(&mut self, at: Time, to: Address, input: Input<P>) -> Event<P> {
        self.sequence += 1;
        Event { at, to, from: self.me, sequence: self.sequence, input }
    }
}

pub(crate) struct Post<P: Protocol> {
    options: Options,
    thread: usize,
    /// Nothing takes less than this, so nothing lands in the window that caused it.
    least: Duration,
    pub faults: Faults,
    pub calendar: Calendar<Event<P>>,
    /// Real clock: events that take no time, and skip the calendar.
    pub ready: Vec<Event<P>>,
    /// Events for each other thread.
    pub outgoing: Vec<Vec<Event<P>>>,
    pub observations: Vec<Observation>,
    pub traffic: Traffic,
}

impl<P: Protocol> Post<P> {
    pub fn new(options: &Options, thread: usize) -> Self {
        Self {
            options: options.clone(),
            thread,
            least: options.window(),
            faults: Faults::default(),
            calendar: Calendar::new(),
            ready: Vec::new(),
            outgoing: (0..options.threads).map(|_| Vec::new()).collect(),
            observations: Vec::new(),
            traffic: Traffic::default(),
        }
    }

    pub fn send(&mut self, port: &mut Port, now: Time, to: Address, message: P::Message) {
        let (kind, bytes) = (message.kind(), message.size() as u64 + HEADER_BYTES);
        self.traffic.sent += 1;
        self.traffic.bytes += bytes;
        self.traffic.by_kind.add(kind, 1);
        if let Some(id) = message.payload_of() {
            self.observe(now, port.me, Happening::Carried(id, to));
        } else if !message.serves_request() {
            self.traffic.upkeep_bytes += bytes;
        }
        let link = (port.me.peer(), to.peer());
        match self.faults.fate(now, link, kind, &mut port.random) {
            Fate::Lost => self.traffic.dropped.loss += 1,
            Fate::Partitioned => self.traffic.dropped.partition += 1,
            Fate::Arrives { late, again } => {
                let due = now + self.options.delays.between(link.0, link.1).max(self.least);
                if let Some(late) = again {
                    self.traffic.duplicated += 1;
                    self.route(now, port.event(due + late, to, Input::Message(message.clone())));
                }
                self.route(now, port.event(due + late, to, Input::Message(message)));
            }
        }
    }

    /// Queues an input from an actor to itself.
    pub fn remind(&mut self, port: &mut Port, now: Time, delay: Duration, input: Input<P>) {
        let event = port.event(now + delay.max(self.least), port.me, input);
        self.accept(now, event);
    }

    pub fn observe(&mut self, at: Time, peer: Address, what: Happening) {
        self.observations.push(Observation { at, peer, what });
    }

    /// Queues an event for an actor of this thread.
    pub fn accept(&mut self, now: Time, event: Event<P>) {
        if self.options.clock == Clock::Real && event.at <= now {
            self.ready.push(event);
        } else {
            self.calendar.push(event.at.millisecond(), event);
        }
    }

    fn route(&mut self, now: Time, event: Event<P>) {
        match self.options.thread_of(event.to.peer()) {
            thread if thread == self.thread => self.accept(now, event),
            thread => self.outgoing[thread].push(event),
        }
    }
}
