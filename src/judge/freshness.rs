//! Whether a get returned what it should have, given the writes that had been acknowledged.
//!
//! A write is *replaced* once another write of its key, begun after it ended, is acknowledged.
//! A failed write never ends, so it is never replaced.

use super::{Breach, Call, Content};
use crate::error::excerpt;
use crate::{RequestId, Time};
use serde::Serialize;
use std::collections::BTreeSet;
use std::ops::Range;

/// How a get that was answered can be wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Wrong {
    /// Its value had been replaced before it began.
    Stale,
    /// "Not found" after an acknowledged write, and no delete that still stood explains it.
    Missing,
}

impl Wrong {
    pub(super) fn breach(self, Call { id, peer, start, .. }: Call, key: &str) -> Breach {
        let how = match self {
            Self::Stale => "returned a value that had been replaced",
            Self::Missing => "did not find an acknowledged write",
        };
        let key = excerpt(key);
        Breach::by([id], format!("request {id}, peer {peer}'s get of `{key}` at {start}, {how}"))
    }
}

struct Version {
    id: RequestId,
    content: Content,
    start: Time,
    end: Time,
    replaced: Time,
}

/// The writes of one key that a get may still return.
#[derive(Default)]
pub(super) struct Versions {
    /// Until then, the key may be absent.
    first_acknowledged: Option<Time>,
    recent: Vec<Version>,
    failed: BTreeSet<Content>,
}

impl Versions {
    pub fn began(&mut self, id: RequestId, content: Content, start: Time) {
        self.recent.reserve_exact(1);
        self.recent.push(Version { id, content, start, end: Time::NEVER, replaced: Time::NEVER });
    }

    /// No get that is under way or still to come begins before `horizon`.
    pub fn acknowledged(&mut self, write: Call, horizon: Time) {
        self.first_acknowledged.get_or_insert(write.end);
        for version in &mut self.recent {
            if version.id == write.id {
                version.end = write.end;
            } else if version.end < write.start {
                version.replaced = version.replaced.min(write.end);
            }
        }
        self.recent.retain(|version| version.replaced >= horizon);
    }

    pub fn failed(&mut self, id: RequestId) {
        let failed = self.recent.extract_if(.., |version| version.id == id);
        self.failed.extend(failed.map(|version| version.content));
    }

    /// A write that never began explains no get.
    pub fn forget(&mut self, id: RequestId) {
        self.recent.retain(|version| version.id != id);
    }

    /// When the newest write began that had been acknowledged by some time.
    pub fn newest_before(&self, time: Time) -> Option<Time> {
        self.recent.iter().filter(|version| version.end < time).map(|version| version.start).max()
    }

    /// Whether some write began and was acknowledged within a span, which ends no earlier than the
    /// horizon. A write that has been dropped here was replaced by one that then also did.
    pub fn has_write_within(&self, span: Range<Time>) -> bool {
        self.recent.iter().any(|version| span.start <= version.start && version.end < span.end)
    }

    /// The start of a write of this content that has not been replaced. It explains every get that
    /// ends from then on, until another write is acknowledged.
    pub fn stands_since(&self, content: Content) -> Option<Time> {
        let stands =
            |version: &&Version| version.content == content && version.replaced == Time::NEVER;
        self.recent.iter().rfind(stands).map(|version| version.start)
    }

    pub fn judge(&self, get: Call, found: Content) -> Option<Wrong> {
        let explains = |version: &Version| {
            version.content == found && version.start <= get.end && version.replaced >= get.start
        };
        let is_wrong = self.first_acknowledged? < get.start
            && !self.recent.iter().rev().any(explains)
            && !self.failed.contains(&found);
        is_wrong.then_some(if found.is_some() { Wrong::Stale } else { Wrong::Missing })
    }
}
