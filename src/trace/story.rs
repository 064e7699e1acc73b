//! The messages of one request, with what befell their peers meanwhile.

use super::{Incident, Outline, Traced};
use crate::error::clip;
use crate::words::{counted, enumeration, grouped};
use crate::{Fate, Time};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::time::Duration;

const MOST_CONTENT: usize = 180;
const MOST_EARLIER: usize = 8;

/// How one request went, message by message. It displays as a line for each.
#[derive(Clone, Debug)]
pub struct Story {
    pub(crate) title: String,
    pub(crate) outline: Option<Outline>,
    pub(crate) messages: Vec<Traced>,
    /// Those that bear on it, in order of time.
    pub(crate) incidents: Vec<Incident>,
    /// Those that touched none of its messages, but may have led to the state that those met.
    pub(crate) earlier: Vec<Incident>,
}

impl Story {
    pub(super) fn new(
        title: String,
        outline: Option<Outline>,
        messages: Vec<Traced>,
        incidents: &[Incident],
        aftermath: Duration,
    ) -> Self {
        let mut story =
            Self { title, outline, messages, incidents: Vec::new(), earlier: Vec::new() };
        let ends = story.messages.iter().flat_map(|message| [message.from, message.to]);
        let peers =
            BTreeSet::from_iter(ends.chain(story.outline.iter().map(|outline| outline.peer)));
        let dead = story.messages.iter().filter(|message| message.fate == Fate::Dead);
        let dead = BTreeSet::from_iter(dead.map(|message| message.to));
        let (start, end) = story.span();
        let bears = |incident: &&Incident| match incident.peer() {
            _ if incident.start > end => false,
            // Others may still send to the address that it had before.
            Some(peer) if incident.is_going() && incident.start < start => dead.contains(&peer),
            Some(peer) => incident.end >= start && peers.contains(&peer),
            None => story.messages.iter().any(|message| incident.may_have_met(message)),
        };
        let (met, others): (Vec<_>, Vec<_>) = incidents.iter().partition(bears);
        // A wrong get may be due to anything since the write that it missed.
        let since = story.outline.as_ref().and_then(|outline| outline.due_write).unwrap_or(start);
        let is_felt =
            |incident: &&Incident| incident.start <= end && incident.over_at() + aftermath >= since;
        let mut earlier = Vec::from_iter(others.into_iter().filter(is_felt));
        // Under churn many peers go, and each of them explains less than a fault of the links does.
        earlier.sort_by_key(|incident| {
            (incident.is_going(), incident.start - since, since - incident.over_at())
        });
        earlier.truncate(MOST_EARLIER);
        [story.incidents, story.earlier] = [met, earlier].map(|mut some| {
            some.sort_by_key(|incident| incident.start);
            some.into_iter().cloned().collect()
        });
        story
    }

    /// In the order in which they were sent.
    pub fn messages(&self) -> &[Traced] {
        &self.messages
    }

    pub(crate) fn span(&self) -> (Time, Time) {
        let own = self.outline.iter().flat_map(|outline| [outline.start, outline.end]);
        let times = self
            .messages
            .iter()
            .flat_map(|message| [message.sent, message.arrived.unwrap_or(message.sent)])
            .chain(own);
        (times.clone().min().unwrap_or_default(), times.max().unwrap_or_default())
    }

    /// `12 messages: 9 delivered, 2 loss and 1 dead`.
    pub(crate) fn tally(&self) -> String {
        let mut fates = BTreeMap::<String, u64>::new();
        self.messages
            .iter()
            .for_each(|message| *fates.entry(message.fate.to_string()).or_default() += 1);
        let fates =
            Vec::from_iter(fates.iter().map(|(fate, count)| format!("{} {fate}", grouped(*count))));
        let colon = if fates.is_empty() { "" } else { ": " };
        format!("{}{colon}{}", counted(self.messages.len(), "message"), enumeration(&fates))
    }

    /// Whether a timer of the request sent it.
    pub(crate) fn is_retry(message: &Traced) -> bool {
        message.by_timer && message.request.is_some()
    }
}

impl fmt::Display for Story {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}.", self.title)?;
        self.earlier
            .iter()
            .try_for_each(|incident| writeln!(f, "  Before or elsewhere: {incident}."))?;
        self.incidents.iter().try_for_each(|incident| writeln!(f, "  Meanwhile: {incident}."))?;
        let milliseconds =
            |span: std::time::Duration| format!("{:.1}", span.as_secs_f64() * 1000.0);
        let numbers = BTreeMap::from_iter(self.messages.iter().map(|message| message.id).zip(1..));
        let row = |message: &Traced| {
            let cause = message.cause.and_then(|cause| numbers.get(&cause)).map(usize::to_string);
            let timer = if Self::is_retry(message) { "retry" } else { "timer" };
            let twice = if message.again.is_some() { " twice" } else { "" };
            [
                numbers[&message.id].to_string(),
                milliseconds(message.sent - self.span_start()),
                if message.by_timer { timer.to_owned() } else { cause.unwrap_or_default() },
                format!("{} → {}", message.from, message.to),
                message.kind.to_owned(),
                format!("{}{twice}", message.fate),
                message
                    .arrived
                    .map_or(String::new(), |arrived| milliseconds(arrived - message.sent)),
                message.says(),
            ]
        };
        let headings =
            ["#", "at ms", "cause", "link", "kind", "fate", "took ms", "says"].map(str::to_owned);
        let rows = Vec::from_iter([headings].into_iter().chain(self.messages.iter().map(row)));
        let widths: [usize; 7] = std::array::from_fn(|column| {
            rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
        });
        writeln!(f)?;
        for row in rows.iter().filter(|_| !self.messages.is_empty()) {
            for (column, (cell, width)) in row.iter().zip(widths).enumerate() {
                if (3..6).contains(&column) {
                    write!(f, "{cell:<width$}  ")?
                } else {
                    write!(f, "{cell:>width$}  ")?
                }
            }
            writeln!(f, "{}", row[7])?;
        }
        write!(f, "\n{}.", self.tally())
    }
}

impl Story {
    fn span_start(&self) -> Time {
        let first = self.messages.first().map(|message| message.sent);
        self.outline.as_ref().map(|outline| outline.start).or(first).unwrap_or_default()
    }
}

impl Traced {
    /// The start of its content, on one line.
    pub(crate) fn says(&self) -> String {
        clip(&compact(&self.content), MOST_CONTENT).replace(char::is_control, " ")
    }
}

/// Without quotes or empty fields, and with an address as its peer's number.
fn compact(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => {
            format!("[{}]", Vec::from_iter(items.iter().take(20).map(compact)).join(" "))
        }
        Value::Object(fields) if fields.keys().eq(["peer", "incarnation"]) => {
            format!("@{}", fields["peer"])
        }
        Value::Object(fields) => {
            let field =
                |(name, value): (&String, &Value)| match name.starts_with(char::is_uppercase) {
                    true => format!("{name} {}", compact(value)),
                    false => format!("{name}={}", compact(value)),
                };
            let parts =
                Vec::from_iter(fields.iter().filter(|(_, value)| !value.is_null()).map(field))
                    .join(" ");
            if fields.len() > 1 { format!("{{{parts}}}") } else { parts }
        }
        other => other.to_string(),
    }
}
