//! Each key's whole history, kept for the check of linearizability.

use super::linearizable::{self, Access, Operation, Verdict};
use super::{Breach, Call, Evidence, Finding, content};
use crate::error::excerpt;
use crate::words::{counted, quoted};
use crate::{Bytes, PeerId, RequestId, Table, Time};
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
pub(crate) struct Registers(Table<Arc<str>, Vec<Entry>>);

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
        let mut entries = self.0.get_mut(key).into_iter().flatten().rev();
        if let Some(entry) = entries.find(|entry| entry.id == write.id) {
            entry.end = Some(write.end);
        }
    }

    pub fn read(&mut self, get: Call, key: &Arc<str>, value: Option<&Bytes>) {
        let Call { id, peer, start, end } = get;
        let (end, value) = (Some(end), value.cloned());
        self.add(key, Entry { id, peer, start, end, is_write: false, value });
    }

    fn add(&mut self, key: &Arc<str>, entry: Entry) {
        self.0.entry(Arc::clone(key)).or_default().push(entry);
    }

    /// Judges the history as it stood at `until`. `None` if it is empty.
    pub(super) fn judge(&self, until: Time) -> Option<Finding> {
        let (mut judged, mut undecided) = (0, None);
        for (key, entries) in &self.0 {
            let (entries, history): (Vec<&Entry>, Vec<Operation>) =
                entries.iter().filter_map(|entry| Some((entry, entry.as_of(until)?))).unzip();
            judged += history.len();
            match linearizable::judge(&history) {
                Verdict::Linearizable => {}
                Verdict::Undecided => undecided = undecided.or(Some(key)),
                Verdict::Contradiction(few) => {
                    let steps =
                        Vec::from_iter(few.iter().take(MOST_SHOWN).map(|at| entries[*at].step()));
                    let more = (few.len() > MOST_SHOWN).then(|| "and more".to_owned());
                    let shown =
                        Vec::from_iter(steps.iter().map(Step::to_string).chain(more)).join("\n");
                    let detail =
                        format!("no order of these on `{}` explains them:\n{shown}", excerpt(key));
                    let requests = steps.iter().map(|step| step.id).collect();
                    return Some(Err(Breach {
                        detail,
                        evidence: Evidence { requests, contradiction: steps },
                    }));
                }
            }
        }
        (judged > 0).then(|| match undecided {
            Some(key) => Err(Breach::by(
                [],
                format!(
                    "undecided: too many requests on `{}` overlap; use more keys or a lower rate",
                    excerpt(key)
                ),
            )),
            None => Ok(format!("{} fit one order for each key", counted(judged, "request"))),
        })
    }
}

impl Entry {
    fn as_of(&self, until: Time) -> Option<Operation> {
        let (end, content) = (self.end.filter(|end| *end < until), content(self.value.as_ref()));
        let access = if self.is_write { Access::Write(content) } else { Access::Read(content) };
        let counts = if self.is_write { self.start < until } else { end.is_some() };
        counts.then(|| Operation {
            start: self.start.as_nanos(),
            end: end.map(Time::as_nanos),
            access,
        })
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
