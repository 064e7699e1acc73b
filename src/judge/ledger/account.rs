//! One key's writes, and which of them may be its last word.

use super::values::Values;
use crate::judge::freshness::Versions;
use crate::judge::{Call, Content, content};
use crate::{Address, Holding, RequestId, Time};
use std::ops::Range;

pub(super) struct Write {
    pub id: RequestId,
    pub content: Content,
    pub start: Time,
    pub end: Time,
    /// When a peer last crashed with it.
    pub crashed: Option<Time>,
    /// It has outlived every crash before this time.
    pub outlived: Time,
    /// It overlapped a write that no longer stands. That one may rightly overwrite it if what
    /// followed has crashed, so its own survival says nothing.
    pub may_yield: bool,
}

#[derive(Default)]
pub(super) struct Account {
    /// The writes that no acknowledged write has followed, so any of them may be the last word.
    pub standing: Vec<Write>,
    pub versions: Versions,
    pub is_acknowledged: bool,
    /// Whether the run has looked for it, in the peers' copies or by a final read.
    pub was_sought: bool,
    pub values: Values,
    pub holders: Vec<Address>,
}

impl Account {
    pub fn end(&mut self, call: Call) {
        self.standing
            .iter_mut()
            .filter(|write| write.id == call.id)
            .for_each(|write| write.end = call.end);
    }

    /// Whether its promise, which has held throughout a span, binds it at the span's end. After a
    /// lapse that takes a write which began and was acknowledged since.
    pub fn is_renewed(&self, span: Range<Time>) -> bool {
        span.start == Time::ZERO || self.versions.has_write_within(span)
    }

    pub fn allows(&self, found: Content) -> bool {
        self.standing.iter().any(|write| write.content == found)
    }

    pub fn went_in_a_crash(&self) -> bool {
        let last_crash = self.standing.iter().filter_map(|write| write.crashed).max();
        last_crash.is_some_and(|crash| {
            self.standing.iter().all(|write| write.may_yield || write.outlived <= crash)
        })
    }

    pub fn writes_of(&mut self, holding: &Holding) -> impl Iterator<Item = &mut Write> {
        let (held, written) = (content(holding.value.as_ref()), holding.written);
        self.standing.iter_mut().filter(move |write| {
            write.content == held && (held.is_some() || written.is_none_or(|at| at >= write.start))
        })
    }
}
