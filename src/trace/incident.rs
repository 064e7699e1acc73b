//! A fault, as a story mentions it.

use super::Traced;
use crate::{Fault, FaultId, PeerId, Time};
use nicecube_actors::engine::{fault_may_cover, fault_words};
use std::fmt;

#[derive(Clone, Debug)]
pub(crate) struct Incident {
    pub subject: Subject,
    pub start: Time,
    /// A peer's going ends if it starts again.
    pub end: Time,
}

#[derive(Clone, Debug)]
pub(crate) enum Subject {
    Crash(PeerId),
    Leave(PeerId),
    Pause(PeerId),
    Links(FaultId, Fault),
}

impl Incident {
    pub fn peer(&self) -> Option<PeerId> {
        match self.subject {
            Subject::Crash(peer) | Subject::Leave(peer) | Subject::Pause(peer) => Some(peer),
            Subject::Links(..) => None,
        }
    }

    pub fn is_going(&self) -> bool {
        matches!(self.subject, Subject::Crash(_) | Subject::Leave(_))
    }

    /// When it stopped acting. The going of a peer that does not return is over at once.
    pub(super) fn over_at(&self) -> Time {
        if self.is_going() && self.end == Time::NEVER { self.start } else { self.end }
    }

    /// Whether it is a fault of the links that was on when a message was sent, and fits it.
    pub(super) fn may_have_met(&self, message: &Traced) -> bool {
        let Subject::Links(_, fault) = &self.subject else { return false };
        (self.start..self.end).contains(&message.sent)
            && fault_may_cover(fault, message.from, message.to, message.kind)
    }

    pub fn what(&self) -> String {
        match &self.subject {
            Subject::Crash(_) => "crashed".to_owned(),
            Subject::Leave(_) => "began to leave".to_owned(),
            Subject::Pause(_) => "was paused".to_owned(),
            Subject::Links(_, fault) => fault_words(fault),
        }
    }
}

impl fmt::Display for Incident {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (what, Self { start, end, .. }) = (self.what(), self);
        self.peer().iter().try_for_each(|peer| write!(f, "peer {peer} "))?;
        match (*end, self.is_going()) {
            (Time::NEVER, true) => write!(f, "{what} at {start}"),
            (_, true) => write!(f, "{what} at {start}, and started again at {end}"),
            (Time::NEVER, false) => write!(f, "{what} from {start}"),
            (_, false) => write!(f, "{what} from {start} to {end}"),
        }
    }
}
