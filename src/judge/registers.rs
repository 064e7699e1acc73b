//! Each key's whole history, kept for the check of linearizability.
//!
//! A get that the promise did not cover is left out. Every write stays in, since a later get may
//! return it, and a write by itself contradicts nothing.

use super::linearizable::{self, Access, Operation, Verdict};
use super::{Breach, Call, Evidence, Exposure, Tally, content};
use crate::error::excerpt;
use crate::words::quoted;
use crate::{Bytes, PeerId, Promise, RequestId, Table, Time};
use std::sync::Arc;

/// Requests that a failure's text lists.
const MOST_SHOWN: usize = 12;

struct Entry {
    id: RequestId,
    peer: PeerId,
    start: Time,
    /// None while a write is under way, and for good if it fails.
    end: Option<Time>,
    is_write: bool,
    value: Option<Bytes>,
}

/// One request of a contradiction.
#[derive(Clone)]
pub(crate) struct Step {
    pub id: RequestId,
    pub peer: PeerId,
    pub start: Time,
    pub end: Option<Time>,
    pub is_write: bool,
    /// ``got `value` ``.
    pub what: String,
}

#[derive(Default)]
pub(crate) struct Registers {
    keys: Table<Arc<str>, Vec<Entry>>,
    gets_left_out: u64,
}

impl Registers {
    pub fn write_began(
        &mut self,
        id: RequestId,
        peer: PeerId,
        key: &Arc<str>,
        value: Option<&Bytes>,
        start: Time,
    ) {
        self.add(key, Entry { id, peer, start, end: None, is_write: true, value: value.cloned() });
    }

    pub fn acknowledged(&mut self, write: Call, key: &str) {
        let mut entries = self.keys.get_mut(key).into_iter().flatten().rev();
        if let Some(entry) = entries.find(|entry| entry.id == write.id) {
            entry.end = Some(write.end);
        }
    }

    /// A write that never began cannot take effect.
    pub fn forget(&mut self, write: RequestId, key: &str) {
        let Some(entries) = self.keys.get_mut(key) else { return };
        if let Some(place) = entries.iter().rposition(|entry| entry.id == write) {
            entries.remove(place);
        }
    }

    pub(super) fn read(
        &mut self,
        get: Call,
        key: &Arc<str>,
        value: Option<&Bytes>,
        is_judged: bool,
    ) {
        if !is_judged {
            self.gets_left_out += 1;
            return;
        }
        let Call { id, peer, start, end } = get;
        let (end, value) = (Some(end), value.cloned());
        self.add(key, Entry { id, peer, start, end, is_write: false, value });
    }

    fn add(&mut self, key: &Arc<str>, entry: Entry) {
        self.keys.entry(Arc::clone(key)).or_default().push(entry);
    }

    pub(super) fn judge(&self, exposure: &Exposure) -> Tally {
        let mut tally = Tally::default();
        tally.coverage.of = self.gets_left_out;
        for entry in self.keys.values().flatten() {
            let span = entry.start..entry.end.unwrap_or(entry.start);
            tally.add(!entry.is_write || exposure.held(Promise::Linearizable, span), || None);
        }
        tally.breach = self.first_breach();
        tally
    }

    /// A contradiction on any key tells more than a key that could not be decided.
    fn first_breach(&self) -> Option<Breach> {
        let mut undecided = None;
        for (key, entries) in &self.keys {
            match linearizable::judge(&Vec::from_iter(entries.iter().map(Entry::operation))) {
                Verdict::Linearizable => {}
                Verdict::Undecided => undecided = undecided.or(Some(key)),
                Verdict::Contradiction(few) => return Some(contradiction(key, entries, &few)),
            }
        }
        let key = excerpt(undecided?);
        let detail = format!(
            "undecided: too many requests on `{key}` overlap; use more keys or a lower rate"
        );
        Some(Breach::by([], detail))
    }
}

/// `few` are the places of the entries that contradict each other.
fn contradiction(key: &str, entries: &[Entry], few: &[usize]) -> Breach {
    let steps = Vec::from_iter(few.iter().take(MOST_SHOWN).map(|at| entries[*at].step()));
    let more = (few.len() > MOST_SHOWN).then(|| "and more".to_owned());
    let shown = Vec::from_iter(steps.iter().map(Step::to_string).chain(more)).join("\n");
    let detail = format!("no order of these on `{}` explains them:\n{shown}", excerpt(key));
    let requests = steps.iter().map(|step| step.id).collect();
    Breach { detail, evidence: Evidence { requests, contradiction: steps, moment: None } }
}

impl Entry {
    fn operation(&self) -> Operation {
        let content = content(self.value.as_ref());
        let access = if self.is_write { Access::Write(content) } else { Access::Read(content) };
        Operation { start: self.start.as_nanos(), end: self.end.map(Time::as_nanos), access }
    }

    fn step(&self) -> Step {
        let what = match (self.is_write, &self.value) {
            (true, Some(value)) => format!("put {}", quoted(value)),
            (true, None) => "deleted it".to_owned(),
            (false, Some(value)) => format!("got {}", quoted(value)),
            (false, None) => "found nothing".to_owned(),
        };
        Step {
            id: self.id,
            peer: self.peer,
            start: self.start,
            end: self.end,
            is_write: self.is_write,
            what,
        }
    }
}

impl std::fmt::Display for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { id, peer, start, what, .. } = self;
        let end = self.end.map_or("no acknowledgement".to_owned(), |end| end.to_string());
        write!(f, "{start} to {end}: peer {peer} {what} (request {id})")
    }
}
