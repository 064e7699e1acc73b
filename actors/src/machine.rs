//! What one peer runs on: it calls the protocol, keeps its requests' deadlines, and pauses or crashes.

use crate::access::Link;
use crate::clocks::OwnClock;
use crate::context::{OpenRequests, Outbox, take_each};
use crate::cue::Cue;
use crate::event::{Command, Event, Handling, Happening, Input, Inspection, Shown, Usage};
use crate::options::Options;
use crate::panic::guarded;
use crate::post::{HEADER_BYTES, Port};
use crate::prefetch::Coming;
use crate::random::{Random, mix, stream};
use crate::thread_state::ThreadState;
use crate::{
    Address, Context, Disk, Fate, Holding, Message, Protocol, RequestError, RequestId, Time,
};
use std::any::Any;
use std::collections::VecDeque;
use std::time::Duration;

/// Requests that one peer may have under way; more are shed.
const MOST_OPEN_REQUESTS: usize = 4096;
/// Inputs that wait for a paused peer; further messages are shed.
const MOST_WAITING: usize = 4096;
/// Real clock: a request or its message that has waited this long for a thread is shed.
const MOST_LAG: Duration = Duration::from_secs(1);

/// What a peer has only where the model asks for it.
struct Hardware<P: Protocol> {
    downlink: Option<Link>,
    /// The messages on the downlink, the oldest first.
    downloading: VecDeque<Event<P>>,
    /// A short message is handled a little ahead of the window, and nothing may then come before it.
    handled_up_to: Time,
    clock: Option<OwnClock>,
    disk: Option<Disk>,
}

pub(crate) struct Machine<P: Protocol> {
    port: Port,
    random: Random,
    open: OpenRequests,
    deadline_set: bool,
    received: u64,
    last_heard: Time,
    paused_until: Time,
    waiting: Vec<Event<P>>,
    hardware: Option<Box<Hardware<P>>>,
    /// `None` before the start and after the end.
    peer: Option<P>,
}

impl<P: Protocol> Machine<P> {
    /// `life` sets apart the random streams of two lives at one address.
    pub fn new(options: &Options, me: Address, life: Time) -> Self {
        let owner = me.to_bits() ^ mix(life.as_nanos());
        let (seed, model) = (options.seed, &options.model);
        let ([uplink, downlink], clock) =
            (model.access.links_of(me.peer()), model.clocks.of(seed, me.peer()));
        let hardware = (downlink.is_some() || clock.is_some() || model.has_disks).then(|| {
            let (downloading, handled_up_to) = Default::default();
            Box::new(Hardware { downlink, downloading, handled_up_to, clock, disk: None })
        });
        Self {
            hardware,
            port: Port {
                me,
                sequence: 0,
                random: stream(seed, "network", owner),
                uplink: uplink.map(Box::new),
            },
            random: stream(seed, "peer", owner),
            open: OpenRequests::new(),
            deadline_set: false,
            received: 0,
            last_heard: life,
            paused_until: Time::ZERO,
            waiting: Vec::new(),
            peer: None,
        }
    }

    #[inline(always)]
    pub fn handle(&mut self, event: Event<P>, now: Time, state: &mut ThreadState<P>) {
        let _span =
            tracing::info_span!("peer", id = %self.port.me.peer(), t = now.as_secs_f64()).entered();
        // actix would end the actor in silence, and a bug would pass for churn.
        if let Err(panic) = guarded(|| self.accept(event, now, state)) {
            state.outbox = Outbox::default();
            self.end(now, Happening::Panicked(Box::new((panic, state.handling.clone()))), state);
        }
    }

    /// Starts to fetch what the peer has behind pointers, and will need for this input.
    pub fn prefetch(&self, coming: Coming<'_, P::Message>) {
        if let Some(peer) = &self.peer {
            // A hint that panics has changed nothing, and must not end the thread.
            let _ = guarded(|| peer.prefetch(coming));
        }
    }

    /// Does what even a frozen peer cannot put off, and passes the rest on.
    #[inline(always)]
    fn accept(&mut self, event: Event<P>, now: Time, state: &mut ThreadState<P>) {
        if now > event.at {
            let longest = &mut state.post.traffic.longest_lag;
            *longest = (now - event.at).max(*longest);
        }
        let lagging = now > event.at + MOST_LAG;
        match event.input.untagged() {
            Input::Message(message) if lagging && message.serves_request() => {
                return state.post.discard(now, event, Fate::Overload);
            }
            Input::Message(message)
                if self.hardware.as_ref().is_some_and(|own| own.downlink.is_some()) =>
            {
                let bytes = message.size() as u64 + HEADER_BYTES;
                return self.download(event, bytes, now, state);
            }
            Input::Downloaded => {
                let through = self.hardware.as_mut().and_then(|own| own.downloading.pop_front());
                return through.into_iter().for_each(|event| self.take(event, now, state));
            }
            Input::Message(_) | Input::Timer(_) | Input::Tagged(_) => {}
            Input::Deadline => return self.expire(now, state),
            Input::Resume => return self.resume(now, state),
            Input::Inspect(what) => return self.inspect(*what, state),
            Input::Command(command) => match **command {
                Command::Crash { keeps_disk } => return self.crash(keeps_disk, now, state),
                Command::Pause(until) => {
                    self.paused_until = self.paused_until.max(until);
                    return state.post.remind(&mut self.port, now, until - now, Input::Resume);
                }
                Command::Request(id, _) if !self.admit(id, now, lagging, state) => return,
                Command::Request(..) | Command::Start(_) | Command::Leave => {}
            },
        }
        self.take(event, now, state);
    }

    #[cold]
    fn download(&mut self, event: Event<P>, bytes: u64, now: Time, state: &mut ThreadState<P>) {
        let Some(Hardware { downlink: Some(link), downloading, .. }) = self.hardware.as_deref_mut()
        else {
            return;
        };
        match link.book(now, bytes, &mut state.post.traffic.downlinks) {
            None => state.post.discard(now, event, Fate::Queue),
            // The calendar takes nothing that is due within the window.
            Some(through) if through - now < state.post.least && downloading.is_empty() => {
                self.take(event, through, state);
            }
            Some(through) => {
                downloading.push_back(event);
                state.post.remind(&mut self.port, now, through - now, Input::Downloaded);
            }
        }
    }

    #[cold]
    fn crash(&mut self, keeps_disk: bool, now: Time, state: &mut ThreadState<P>) {
        state.handling = Handling::Method("holdings");
        let disk = self.hardware.as_mut().and_then(|own| own.disk.take()).filter(|_| keeps_disk);
        let disk = disk.map(|disk| disk.after_crash(&mut self.port.random));
        let mut holdings = self.holdings();
        holdings.iter_mut().for_each(|copy| copy.is_on_disk &= disk.is_some());
        state.disks.extend(disk.map(|disk| (self.port.me.peer(), disk)));
        self.end(now, Happening::Crashed(holdings), state);
    }

    /// A time by a peer's own clock tells the judge nothing, so it is left out.
    fn holdings(&self) -> Vec<Holding> {
        let mut holdings = self.peer.as_ref().map(P::holdings).unwrap_or_default();
        if self.hardware.as_ref().is_some_and(|own| own.clock.is_some()) {
            holdings.iter_mut().for_each(|copy| copy.written = None);
        }
        holdings
    }

    fn take_usage(&mut self) -> Usage {
        let downlink = self.hardware.as_mut().and_then(|own| own.downlink.as_mut());
        let [uplink, downlink] = [self.port.uplink.as_deref_mut(), downlink]
            .map(|link| link.map(|link| std::mem::take(&mut link.busy)));
        Usage { received: std::mem::take(&mut self.received), uplink, downlink }
    }

    /// Handles an input, or keeps it until a pause is over.
    #[inline(always)]
    fn take(&mut self, event: Event<P>, now: Time, state: &mut ThreadState<P>) {
        if self.paused_until == Time::ZERO {
            self.run(event, now, state);
        } else if self.waiting.len() >= MOST_WAITING
            && matches!(event.input.untagged(), Input::Message(_))
        {
            state.post.discard(now, event, Fate::Overload);
        } else {
            self.waiting.push(event);
        }
    }

    /// Lets the protocol handle an input, and carries out what it asks for.
    fn run(&mut self, event: Event<P>, mut now: Time, state: &mut ThreadState<P>) {
        let ThreadState { post, outbox, settings, handling, disks, runtime, foreign_tasks, .. } =
            state;
        let (me, mut clock, mut disk) = (self.port.me, None, None);
        if let Some(own) = self.hardware.as_deref_mut() {
            if event.is_start() && post.options.model.has_disks {
                own.disk = Some(disks.remove(&me.peer()).unwrap_or_default());
            }
            own.handled_up_to = now.max(own.handled_up_to);
            (now, clock, disk) = (own.handled_up_to, own.clock, own.disk.as_mut());
        }
        let reading = clock.map_or(now, |clock| clock.reading(now));
        let cx = &mut Context {
            me: post.options.model.known_as(me),
            now: reading,
            random: &mut self.random,
            disk,
            open: &mut self.open,
            outbox,
        };
        let (tag, input) = event.input.into_parts();
        if let Some(tracer) = &mut post.tracer {
            tracer.handling(tag, matches!(input, Input::Timer(_)), now);
            cx.outbox.inherited = tracer.request();
        }
        match (input, &mut self.peer) {
            (Input::Message(message), Some(peer)) => {
                let link = mix(event.from.to_bits() ^ mix(me.to_bits() ^ event.sequence << 32));
                post.traffic.delivered += 1;
                post.traffic.digest = post.traffic.digest.wrapping_add(mix(link ^ now.as_nanos()));
                post.ended(now, me, tag, Fate::Delivered);
                (self.received, self.last_heard) = (self.received + 1, now);
                let (kind, from) = (message.kind(), event.from.peer());
                tracing::trace!(%from, kind, "received");
                *handling = Handling::Message { kind, from };
                peer.receive(post.options.model.known_as(event.from), message, cx);
            }
            (Input::Message(_), None) => post.ended(now, me, tag, Fate::Dead),
            (Input::Timer(timer), Some(peer)) => {
                *handling = Handling::Method("timer");
                peer.timer(timer, cx);
            }
            (Input::Command(command), peer) => match (*command, peer) {
                (Command::Start(arrival), peer) => {
                    *handling = Handling::Method("start");
                    *peer = Some(P::start(settings, arrival, cx));
                }
                // A request that timed out while its peer was paused is never begun.
                (Command::Request(id, request), Some(peer)) if cx.is_open(id) => {
                    *handling = Handling::Request(request.clone());
                    if let Some(tracer) = &mut post.tracer {
                        tracer.serving(Some(id), now);
                        cx.outbox.inherited = Some(id);
                    }
                    peer.request(id, request, cx);
                }
                (Command::Leave, Some(peer)) => {
                    *handling = Handling::Method("leave");
                    peer.leave(cx);
                }
                _ => {}
            },
            _ => {}
        }
        // Such a task would outlive a crash, and its panics would go unseen.
        let before = std::mem::replace(foreign_tasks, runtime.num_alive_tasks());
        assert!(
            *foreign_tasks <= before,
            "`tokio::spawn` starts a task that no peer owns. Use `nicecube::task::spawn`, in an `AsyncProtocol`"
        );
        if let Some(clock) = clock {
            outbox.timers.iter_mut().for_each(|(delay, _)| *delay = clock.true_length(*delay));
        }
        post.dispatch(&mut self.port, now, outbox);
        take_each(&mut outbox.happenings, |happening| {
            if let (&Happening::Finished(id, Ok(_)), true) = (&happening, self.last_heard < now) {
                let last_heard = self.last_heard;
                let felt = reading - clock.map_or(last_heard, |clock| clock.reading(last_heard));
                post.observe(now, me, Happening::Unprompted { id, last_heard, felt });
            }
            if let Happening::Finished(_, Ok(_)) = happening {
                post.notice(Cue::Answered, now, me, None);
            }
            post.observe(now, me, happening);
        });
        take_each(&mut outbox.counts, |(name, times)| {
            tracing::debug!(times, "{name}");
            post.traffic.counts.add(name, times);
            post.notice(Cue::Counted(name), now, me, None);
        });
        if post.options.model.shows_views {
            self.show_view(now, state);
        }
        if std::mem::take(&mut state.outbox.stop) {
            self.end(now, Happening::Stopped, state);
        }
    }

    #[cold]
    fn show_view(&self, now: Time, state: &mut ThreadState<P>) {
        let Some(peer) = self.peer.as_ref().filter(|_| self.port.me != Address::RENDEZVOUS) else {
            return;
        };
        let after = std::mem::replace(&mut state.handling, Handling::Method("view"));
        let shown = Shown { view: Box::new(peer.view()), after };
        state.post.observe(now, self.port.me, Happening::Shown(Box::new(shown)));
    }

    /// Opens a request, or ends it with the reason why not.
    fn admit(
        &mut self,
        id: RequestId,
        now: Time,
        lagging: bool,
        state: &mut ThreadState<P>,
    ) -> bool {
        let refusal = if self.peer.is_none() {
            RequestError::PeerGone
        } else if lagging || self.open.len() >= MOST_OPEN_REQUESTS {
            RequestError::Overloaded
        } else {
            self.open.push_back((id, now + P::deadline(&state.settings)));
            self.set_deadline(now, state);
            return true;
        };
        state.post.refuse(now, self.port.me, id, refusal);
        false
    }

    /// One timer serves all open requests, so a busy peer does not fill the calendar.
    fn set_deadline(&mut self, now: Time, state: &mut ThreadState<P>) {
        if let Some((_, deadline)) = self.open.front().filter(|_| !self.deadline_set) {
            state.post.remind(&mut self.port, now, *deadline - now, Input::Deadline);
            self.deadline_set = true;
        }
    }

    #[cold]
    fn expire(&mut self, now: Time, state: &mut ThreadState<P>) {
        while let Some((id, _)) = self.open.pop_front_if(|(_, deadline)| *deadline <= now) {
            self.fail(id, RequestError::Timeout, now, state);
        }
        self.deadline_set = false;
        self.set_deadline(now, state);
    }

    /// Ends a request that was open. One that has waited out a pause never reached the protocol.
    fn fail(&self, id: RequestId, error: RequestError, now: Time, state: &mut ThreadState<P>) {
        if self.waiting.iter().any(|event| event.request() == Some(id)) {
            state.post.refuse(now, self.port.me, id, error);
        } else {
            state.post.observe(now, self.port.me, Happening::Finished(id, Err(error)));
        }
    }

    #[cold]
    fn resume(&mut self, now: Time, state: &mut ThreadState<P>) {
        if now >= self.paused_until {
            (self.paused_until, self.last_heard) = (Time::ZERO, now);
            for event in std::mem::take(&mut self.waiting) {
                self.run(event, now, state);
            }
        }
    }

    #[cold]
    fn inspect(&mut self, what: Inspection, state: &mut ThreadState<P>) {
        if self.peer.is_none() {
            return;
        }
        let found = guarded(|| -> Box<dyn Any + Send> {
            match what {
                Inspection::View => Box::new(self.peer.as_ref().expect("it is running").view()),
                Inspection::Holdings => Box::new(self.holdings()),
                Inspection::Usage => Box::new(self.take_usage()),
            }
        });
        state.inspected.push((self.port.me, found));
    }

    #[cold]
    fn end(&mut self, now: Time, how: Happening, state: &mut ThreadState<P>) {
        let me = self.port.me;
        let error = match &how {
            Happening::Panicked(panic) => RequestError::Panicked(panic.0.message.clone()),
            _ => RequestError::PeerGone,
        };
        for (id, _) in std::mem::take(&mut self.open) {
            self.fail(id, error.clone(), now, state);
        }
        state.post.observe(now, me, Happening::Used(Box::new(self.take_usage())));
        state.post.observe(now, me, how);
        let downloading = self.hardware.iter_mut().flat_map(|own| own.downloading.drain(..));
        self.waiting
            .drain(..)
            .chain(downloading)
            .for_each(|event| state.post.discard(now, event, Fate::Dead));
        state.ended.push(me);
        self.peer = None;
        // What its destructors have started must not be blamed on the next peer that runs.
        state.foreign_tasks = state.runtime.num_alive_tasks();
    }
}
