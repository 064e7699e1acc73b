//! What flows into actors, and what the driver sees come out.

use crate::panic::Panic;
use crate::prefetch::{Coming, Location, prefetch_shared};
use crate::trace::{MessageKey, Sent, Tag};
use crate::{
    Address, Answer, Arrival, Fate, Holding, PeerId, Protocol, Reply, Request, RequestError,
    RequestId, Time,
};
use std::any::Any;
use std::time::Duration;

/// What the driver can do to a peer.
#[derive(Debug)]
pub enum Command {
    /// Starts its actor.
    Start(Arrival),
    /// Gives it a request.
    Request(RequestId, Request),
    /// Asks it to leave.
    Leave,
    /// Ends it at once. A disk that is kept goes to its next life.
    #[expect(missing_docs)]
    Crash { keeps_disk: bool },
    /// Freezes it until then.
    Pause(Time),
}

/// Something that happened at a peer.
#[derive(Debug)]
pub struct Observation {
    /// When.
    pub at: Time,
    /// Where.
    pub peer: Address,
    /// What.
    pub what: Happening,
}

impl Observation {
    /// Starts to fetch what a get has behind pointers, which another thread has last touched.
    pub fn prefetch(&self) {
        match &self.what {
            Happening::Started(_, request) => request.prefetch(),
            Happening::Finished(_, Ok(Reply { value: Some(value), path, .. })) => {
                prefetch_shared(value);
                Location::of(path.as_ptr()).prefetch_to_change();
            }
            _ => {}
        }
    }
}

/// The kinds of [`Observation`].
#[derive(Debug)]
pub enum Happening {
    /// The peer became part of the overlay.
    Joined,
    /// The peer ended a graceful leave.
    Stopped,
    /// The peer crashed, taking these copies with it.
    Crashed(Vec<Holding>),
    /// The peer's code panicked.
    Panicked(Box<(Panic, Handling)>),
    /// The peer has ended, with this much done since [`Inspection::Usage`] last asked.
    Used(Box<Usage>),
    /// A [`Requester`](crate::engine::Requester) made a request of the peer.
    Asked(RequestId, Request),
    /// A request of the backlog was made of the peer.
    Started(RequestId, Request),
    /// The peer measured a figure of its own.
    Recorded(&'static str, f64),
    /// A request is about to end well, though no message has come since that time. A pause counts
    /// as one. `felt` is the silence by the peer's own clock.
    #[expect(missing_docs)]
    Unprompted { id: RequestId, last_heard: Time, felt: Duration },
    /// The peer did what the driver lies in wait for. If it sent a message, this is its receiver.
    Cued(Option<PeerId>),
    /// The peer has handled an input, in a run whose views are watched.
    Shown(Box<Shown>),
    /// The peer took another for dead.
    TakenForDead(Address),
    /// A request is about to fail, and the protocol has never seen it.
    NeverBegun(RequestId),
    /// A request ended.
    Finished(RequestId, Result<Reply, RequestError>),
    /// The peer's application got a broadcast, search or query.
    #[expect(missing_docs)]
    Delivered { id: RequestId, hops: u32 },
    /// The peer sent such a request's payload to another.
    Carried(RequestId, Address),
    /// It has sent that peer a message in the service of a request.
    Served(RequestId, PeerId),
    /// The peer sent a traced message.
    Sent(Box<Sent>),
    /// One copy of a traced message met its fate.
    Ended(MessageKey, Fate),
    /// An answer reached the asker.
    Answered(RequestId, Answer),
}

/// What a peer believes just after an input.
#[derive(Debug)]
pub struct Shown {
    /// Its `Protocol::View`.
    pub view: Box<dyn Any + Send>,
    /// The input.
    pub after: Handling,
}

/// What a protocol's code was called for.
#[derive(Clone, Debug)]
pub enum Handling {
    /// A method that takes no input of note, by its name.
    Method(&'static str),
    /// `receive`.
    #[expect(missing_docs)]
    Message { kind: &'static str, from: PeerId },
    /// `request`.
    Request(Request),
}

/// What to read from each running peer.
#[derive(Clone, Copy, Debug)]
pub enum Inspection {
    /// Its `Protocol::View`.
    View,
    /// Its `Vec<Holding>`.
    Holdings,
    /// Its [`Usage`] since it was last asked.
    Usage,
}

/// What one peer has had, and how long its links were busy, where they have limits.
#[derive(Clone, Copy, Debug, Default)]
#[expect(missing_docs)]
pub struct Usage {
    pub received: u64,
    pub uplink: Option<Duration>,
    pub downlink: Option<Duration>,
}

/// What each peer gave, or the panic that it met instead.
pub(crate) type Inspected = Vec<(Address, Result<Box<dyn Any + Send>, Panic>)>;

/// The sender of commands. No peer has this address.
pub(crate) const DRIVER: Address = Address::new(PeerId::RENDEZVOUS, u32::MAX);

/// One input for one actor.
pub(crate) struct Event<P: Protocol> {
    pub at: Time,
    pub to: Address,
    pub from: Address,
    /// Counts the sender's events, to order those of one instant.
    pub sequence: u64,
    pub input: Input<P>,
}

pub(crate) enum Input<P: Protocol> {
    Message(P::Message),
    Timer(P::Timer),
    /// Without the box, a request would make every event in the calendar larger.
    Command(Box<Command>),
    /// The oldest open request may have run out of time.
    Deadline,
    /// A pause may be over.
    Resume,
    /// The oldest message on the downlink is through.
    Downloaded,
    Inspect(Inspection),
    /// A message or a timer in a trace. The box keeps every other input from growing.
    Tagged(Box<(Tag, Self)>),
}

impl<P: Protocol> Event<P> {
    /// The request that it brings, if it is one.
    pub fn request(&self) -> Option<RequestId> {
        match &self.input {
            Input::Command(command) if let Command::Request(id, _) = **command => Some(id),
            _ => None,
        }
    }

    pub fn is_start(&self) -> bool {
        matches!(&self.input, Input::Command(command) if matches!(**command, Command::Start(_)))
    }
}

impl<P: Protocol> Input<P> {
    pub fn tagged(self, tag: Option<Tag>) -> Self {
        match tag {
            Some(tag) => Self::Tagged(Box::new((tag, self))),
            None => self,
        }
    }

    /// Fetches what a request has behind a pointer.
    pub fn prefetch(&self) {
        if let Some(Coming::Request(request)) = self.coming() {
            request.prefetch();
        }
    }

    pub fn coming(&self) -> Option<Coming<'_, P::Message>> {
        match self {
            Self::Message(message) => Some(Coming::Message(message)),
            Self::Timer(_) => Some(Coming::Timer),
            Self::Command(command) if let Command::Request(_, request) = &**command => {
                Some(Coming::Request(request))
            }
            _ => None,
        }
    }

    pub fn untagged(&self) -> &Self {
        if let Self::Tagged(tagged) = self { &tagged.1 } else { self }
    }

    pub fn into_parts(self) -> (Tag, Self) {
        if let Self::Tagged(tagged) = self { *tagged } else { (Tag::default(), self) }
    }
}

impl<P: Protocol> actix::Message for Event<P> {
    type Result = ();
}
