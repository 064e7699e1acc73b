//! The requests of a run that are worth a closer look.

use crate::words::milliseconds;
use crate::{Op, PeerId, RequestId, Time};
use std::fmt;
use std::time::Duration;

/// With each flaw, of each kind of request.
const MOST: usize = 5;

/// What is the matter with a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Flaw {
    Stale,
    Missing,
    Incomplete,
    Failed,
    Slow,
}

/// One request in a line.
#[derive(Clone, Debug)]
pub(crate) struct Outline {
    pub id: RequestId,
    pub op: Op,
    pub peer: PeerId,
    /// ``get of `key` ``.
    pub what: String,
    pub start: Time,
    pub end: Time,
    /// ``got `value`, which is stale``.
    pub outcome: String,
    /// Of a wrong get: when the write began that it should have seen.
    pub due_write: Option<Time>,
}

impl Outline {
    pub fn took(&self) -> String {
        milliseconds((self.end - self.start).as_secs_f64() * 1000.0)
    }
}

impl fmt::Display for Outline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, peer, what, start, outcome, .. } = self;
        write!(
            f,
            "Request {id}, peer {peer}'s {what} at {start}: after {} it {outcome}",
            self.took()
        )
    }
}

/// The first requests with each flaw, and the slowest of the rest.
#[derive(Default)]
pub(crate) struct Notable(Vec<(Flaw, Outline)>);

impl Notable {
    pub fn has_room_for(&self, flaw: Flaw, op: Op, took: Duration) -> bool {
        let mut alike = self.0.iter().filter(|(known, outline)| (*known, outline.op) == (flaw, op));
        alike
            .nth(MOST - 1)
            .is_none_or(|(_, last)| flaw == Flaw::Slow && took > last.end - last.start)
    }

    pub fn add(&mut self, flaw: Flaw, outline: Outline) {
        self.0.retain(|(_, known)| known.id != outline.id);
        let kind = (flaw, outline.op);
        self.0.push((flaw, outline));
        let slowness =
            |flaw, outline: &Outline| (flaw == Flaw::Slow).then(|| outline.end - outline.start);
        self.0.sort_by_key(|(flaw, outline)| (*flaw, std::cmp::Reverse(slowness(*flaw, outline))));
        let mut alike = 0;
        self.0.retain(|(flaw, outline)| {
            alike += usize::from((*flaw, outline.op) == kind);
            (*flaw, outline.op) != kind || alike <= MOST
        });
    }

    /// In order of flaw.
    pub fn all(&self) -> &[(Flaw, Outline)] {
        &self.0
    }

    pub fn first(&self, flaw: Flaw, op: &str) -> Option<RequestId> {
        let found =
            self.0.iter().find(|(known, outline)| *known == flaw && outline.op.name() == op);
        found.map(|(_, outline)| outline.id)
    }

    pub fn first_of_each_flaw(&self) -> impl Iterator<Item = RequestId> {
        self.0.chunk_by(|a, b| a.0 == b.0).map(|alike| alike[0].1.id)
    }
}
