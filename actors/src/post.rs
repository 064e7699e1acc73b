//! One thread's end of the network: it delays, drops, counts and queues what actors send.

use crate::access::Link;
use crate::calendar::Calendar;
use crate::context::{Outbox, take_each};
use crate::cue::Cue;
use crate::event::{Event, Happening, Input, Observation};
use crate::fault::Envelope;
use crate::faults::{Faults, Passage};
use crate::options::Options;
use crate::random::Random;
use crate::trace::{Scope, Tag, Tracer};
use crate::traffic::Traffic;
use crate::{Address, Clock, Fate, FaultId, Message, PeerId, Protocol, Time, content};
use crate::{RequestError, RequestId};
use std::any::Any;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

/// The IPv4 and UDP headers, counted with every message.
pub(crate) const HEADER_BYTES: u64 = 28;

/// The sending side of one actor.
pub(crate) struct Port {
    pub me: Address,
    pub sequence: u64,
    /// Decides the fate of its messages, apart from the protocol's own stream.
    pub random: Random,
    pub uplink: Option<Box<Link>>,
}

impl Port {
    fn event<P: Protocol>(&mut self, at: Time, to: Address, input: Input<P>) -> Event<P> {
        self.sequence += 1;
        Event { at, to, from: self.me, sequence: self.sequence, input }
    }
}

/// A message, with the faults that hold it.
type Held<P> = (Vec<FaultId>, Event<P>);

pub(crate) struct Post<P: Protocol> {
    pub options: Options,
    thread: usize,
    /// Nothing takes less than this, so nothing lands in the window that caused it.
    pub least: Duration,
    pub faults: Faults,
    /// By when they go on.
    held: BTreeMap<Time, Vec<Held<P>>>,
    pub tracer: Option<Tracer>,
    /// What the driver lies in wait for.
    pub awaited: Option<Cue>,
    pub calendar: Calendar<Event<P>>,
    /// Real clock: events that take no time, and skip the calendar.
    pub ready: Vec<Event<P>>,
    /// Real clock: the same, of the driver's commands.
    pub commands: VecDeque<Event<P>>,
    /// Events for each other thread.
    pub outgoing: Vec<Vec<Event<P>>>,
    pub observations: Vec<Observation>,
    pub traffic: Traffic,
}

impl<P: Protocol> Post<P> {
    /// `deadline` is that of a request.
    pub fn new(options: &Options, thread: usize, deadline: Duration) -> Self {
        Self {
            options: options.clone(),
            thread,
            least: options.window(),
            faults: Faults::new(options.seed),
            held: BTreeMap::new(),
            tracer: options.model.follows_requests.then(|| Tracer::new(thread, options, deadline)),
            awaited: None,
            calendar: Calendar::new(),
            ready: Vec::new(),
            commands: VecDeque::new(),
            outgoing: (0..options.threads).map(|_| Vec::new()).collect(),
            observations: Vec::new(),
            traffic: Traffic::default(),
        }
    }

    #[inline]
    fn send(&mut self, port: &mut Port, now: Time, to: Address, message: P::Message) {
        let (kind, bytes) = (message.kind(), message.size() as u64 + HEADER_BYTES);
        self.traffic.sent += 1;
        self.traffic.bytes += bytes;
        self.traffic.count_fragment(message.fragment_count());
        self.traffic.by_kind.add(kind, 1);
        self.notice(Cue::Sent(kind), now, port.me, Some(to.peer()));
        if let Some(id) = message.payload_of() {
            self.observe(now, port.me, Happening::Carried(id, to));
        } else if !message.serves_request() {
            // Its headers are upkeep too, unless nothing else in it is.
            let rest = bytes.saturating_sub(message.bytes_for_requests() as u64);
            self.traffic.upkeep_bytes +=
                if rest > HEADER_BYTES || rest == bytes { rest } else { 0 };
        }
        if self.faults.is_empty() && self.tracer.is_none() && port.uplink.is_none() {
            let due = now + self.delay(port.me.peer(), to.peer());
            self.route(now, port.event(due, to, Input::Message(message)));
        } else {
            self.carry(port, now, to, message, bytes);
        }
    }

    /// Takes a message over the uplink and through the faults, and traces it.
    #[inline(never)]
    fn carry(&mut self, port: &mut Port, now: Time, to: Address, message: P::Message, bytes: u64) {
        let kind = message.kind();
        let link @ [from, _] = [port.me.peer(), to.peer()];
        let to_json =
            |any: &dyn Any| any.downcast_ref::<P::Message>().map(content::of).unwrap_or_default();
        let envelope =
            Envelope { from, to: to.peer(), kind, bytes, sent: now, message: &message, to_json };
        let departure = match &mut port.uplink {
            Some(uplink) => uplink.book(now, bytes, &mut self.traffic.uplinks),
            None => Some(now),
        };
        let passage = match departure {
            Some(_) => self.faults.passage(&envelope, &mut port.random),
            None => Passage::Dropped(Fate::Queue),
        };
        let departure = departure.unwrap_or(now);
        let mut tag = None;
        if let Some(tracer) = &mut self.tracer {
            let sent;
            (tag, sent) = tracer.sending(&message, link, bytes, now);
            if let Some(id) = tracer.request().filter(|_| self.options.model.follows_requests) {
                self.observe(now, port.me, Happening::Served(id, to.peer()));
            }
            if let Some(mut sent) = sent {
                sent.copies += u8::from(matches!(passage, Passage::Arrives { again: Some(_), .. }));
                self.observe(now, port.me, Happening::Sent(Box::new(sent)));
            }
        }
        let input = |message| Input::Message(message).tagged(tag);
        match passage {
            Passage::Dropped(fate) => self.ended(now, port.me, tag.unwrap_or_default(), fate),
            Passage::Arrives { late, again } => {
                let due = departure + self.delay(from, to.peer());
                if let Some(late) = again {
                    self.traffic.duplicated += 1;
                    self.route(now, port.event(due + late, to, input(message.clone())));
                }
                self.route(now, port.event(due + late, to, input(message)));
            }
            Passage::Held(by) => {
                let until = self.faults.end_of(&by).unwrap_or(now);
                self.held
                    .entry(until)
                    .or_default()
                    .push((by, port.event(departure, to, input(message))));
            }
        }
    }

    /// Ends one fault or else all, and lets go at once of what they alone held.
    pub fn end_fault(&mut self, id: Option<FaultId>, now: Time) {
        self.faults.end(id);
        for (until, all) in std::mem::take(&mut self.held) {
            for (by, event) in all {
                let until = until.min(self.faults.end_of(&by).unwrap_or(now).max(now));
                self.held.entry(until).or_default().push((by, event));
            }
        }
    }

    /// The first millisecond in which an event is due, or a held message goes on.
    pub fn next_busy(&self) -> u64 {
        let release = self.held.first_key_value().filter(|(until, _)| **until < Time::NEVER);
        release.map_or(u64::MAX, |(until, _)| until.millisecond()).min(self.calendar.next())
    }

    /// Sends on what is held until before the millisecond `end`. Those of one link arrive at one
    /// instant, and so in the order in which they were sent.
    pub fn release(&mut self, end: u64) {
        while let Some(first) =
            self.held.first_entry().filter(|first| first.key().millisecond() < end)
        {
            let (until, all) = first.remove_entry();
            for (_, event) in all {
                let at = until.max(event.at) + self.delay(event.from.peer(), event.to.peer());
                self.route(Time::ZERO, Event { at, ..event });
            }
        }
    }

    /// Counts an input that is not handled, if it is a message.
    pub fn discard(&mut self, now: Time, event: Event<P>, fate: Fate) {
        if let (tag, Input::Message(_)) = event.input.into_parts() {
            self.ended(now, event.to, tag, fate);
        }
    }

    pub fn ended(&mut self, now: Time, at: Address, tag: Tag, fate: Fate) {
        self.traffic.dropped.add(fate);
        if let Some(key) = tag.message {
            self.observe(now, at, Happening::Ended(key, fate));
        }
    }

    pub fn trace(&mut self, scope: Scope, deadline: Duration) {
        let new = || Tracer::new(self.thread, &self.options, deadline);
        self.tracer.get_or_insert_with(new).set_scope(scope);
    }

    /// Sends a handler's messages and sets its timers.
    #[inline]
    pub fn dispatch(
        &mut self,
        port: &mut Port,
        now: Time,
        outbox: &mut Outbox<P::Message, P::Timer>,
    ) {
        if self.tracer.is_some() {
            return self.dispatch_traced(port, now, outbox);
        }
        take_each(&mut outbox.sends, |(to, message)| self.send(port, now, to, message));
        take_each(&mut outbox.timers, |(delay, timer)| {
            self.remind(port, now, delay, Input::Timer(timer))
        });
    }

    /// The same, with the request that each serves.
    #[inline(never)]
    fn dispatch_traced(
        &mut self,
        port: &mut Port,
        now: Time,
        outbox: &mut Outbox<P::Message, P::Timer>,
    ) {
        let attributions = outbox.attributions.as_deref().unwrap_or_default();
        let inherited = self.tracer.as_ref().map(Tracer::current);
        let mut changes = attributions.iter().peekable();
        for (place, (to, message)) in outbox.sends.drain(..).enumerate() {
            while let Some(change) = changes.next_if(|change| change.send <= place) {
                self.tracer.iter_mut().for_each(|tracer| tracer.serving(change.request, now));
            }
            self.send(port, now, to, message);
        }
        for (place, (delay, timer)) in outbox.timers.drain(..).enumerate() {
            let tag = self.tracer.as_mut().zip(inherited).and_then(|(tracer, inherited)| {
                let change = attributions.iter().rfind(|change| change.timer <= place);
                tracer.timer_tag(inherited, change.map(|change| change.request), now)
            });
            self.remind(port, now, delay, Input::Timer(timer).tagged(tag));
        }
        outbox.attributions.iter_mut().for_each(Vec::clear);
    }

    #[inline]
    fn delay(&self, from: PeerId, to: PeerId) -> Duration {
        self.options.delays.between(from, to).max(self.least)
    }

    /// Queues an input from an actor to itself.
    pub fn remind(&mut self, port: &mut Port, now: Time, delay: Duration, input: Input<P>) {
        let event = port.event(now + delay.max(self.least), port.me, input);
        self.accept(now, event);
    }

    pub fn observe(&mut self, at: Time, peer: Address, what: Happening) {
        self.observations.push(Observation { at, peer, what });
    }

    /// Tells the driver if this is what it waits for.
    #[inline]
    pub fn notice(&mut self, cue: Cue, at: Time, peer: Address, receiver: Option<PeerId>) {
        if self.awaited == Some(cue) {
            self.observe(at, peer, Happening::Cued(receiver));
        }
    }

    /// Ends a request that the protocol has never seen.
    pub fn refuse(&mut self, at: Time, peer: Address, id: RequestId, error: RequestError) {
        self.observe(at, peer, Happening::NeverBegun(id));
        self.observe(at, peer, Happening::Finished(id, Err(error)));
    }

    /// Queues an event for an actor of this thread.
    #[inline(always)]
    pub fn accept(&mut self, now: Time, event: Event<P>) {
        if self.options.clock == Clock::Virtual || event.at > now {
            self.calendar.push(event.at.millisecond(), event);
        } else if matches!(event.input, Input::Command(_)) {
            self.commands.push_back(event);
        } else {
            self.ready.push(event);
        }
    }

    /// Queues an event for an actor of any thread.
    #[inline(always)]
    pub fn route(&mut self, now: Time, event: Event<P>) {
        match self.options.thread_of(event.to.peer()) {
            thread if thread == self.thread => self.accept(now, event),
            thread => self.outgoing[thread].push(event),
        }
    }
}
