//! `history.jsonl`, streamed as things end.

use crate::judge::Wrong;
use crate::measure::Ending;
use crate::{Address, PeerId, RequestId, Time};
use serde::Serialize;
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};

/// A change of membership.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Change {
    Crash,
    Join,
    Leave,
}

#[derive(Default, Serialize)]
pub(super) struct Line<'a> {
    pub op: &'static str,
    pub peer: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expr: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub with: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reply: Option<serde_json::Value>,
    pub start: f64,
    pub end: f64,
    pub result: Ending,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<&'a [PeerId]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delivered: Option<&'a [PeerId]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub messages: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hops: Option<u32>,
    #[serde(rename = "final", skip_serializing_if = "std::ops::Not::not")]
    pub is_final: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<RequestId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wrong: Option<Wrong>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub incomplete: bool,
}

/// A file with a line of JSON for each item. It keeps the first error, so that a full disk is
/// reported once and at the end.
pub(crate) struct Lines(io::Result<BufWriter<File>>);

impl Lines {
    pub fn new(file: File) -> Self {
        Self(Ok(BufWriter::with_capacity(1 << 16, file)))
    }

    pub fn write(&mut self, item: &impl Serialize) {
        let Ok(file) = &mut self.0 else { return };
        let written = serde_json::to_writer(&mut *file, item).map_err(io::Error::from);
        if let Err(error) = written.and_then(|()| file.write_all(b"\n")) {
            self.0 = Err(error);
        }
    }

    pub fn close(self) -> io::Result<()> {
        self.0?.flush()
    }
}

/// Without a file, it does nothing.
#[derive(Default)]
pub(crate) struct History {
    file: Option<Lines>,
    changes: BTreeMap<(Address, Change), Time>,
}

impl History {
    pub fn new(file: Lines) -> Self {
        Self { file: Some(file), changes: BTreeMap::new() }
    }

    pub fn is_kept(&self) -> bool {
        self.file.is_some()
    }

    pub(super) fn write(&mut self, line: &Line) {
        self.file.iter_mut().for_each(|file| file.write(line));
    }

    pub(super) fn change_began(&mut self, change: Change, peer: Address, start: Time) {
        if self.is_kept() && peer != Address::RENDEZVOUS {
            self.changes.insert((peer, change), start);
        }
    }

    pub(super) fn change_ended(
        &mut self,
        change: Change,
        peer: Address,
        end: Time,
        error: Option<&str>,
    ) {
        let Some(start) = self.changes.remove(&(peer, change)) else { return };
        self.write(&Line {
            op: change.into(),
            peer: peer.peer().0,
            start: start.as_secs_f64(),
            end: end.max(start).as_secs_f64(),
            result: if error.is_some() { Ending::Failed } else { Ending::Ok },
            error: error.map(str::to_owned),
            ..Line::default()
        });
    }

    pub(super) fn cut_changes_short(&mut self, now: Time) {
        while let Some((&(peer, change), _)) = self.changes.first_key_value() {
            self.change_ended(change, peer, now, Some("the run ended first"));
        }
    }

    pub fn close(self) -> io::Result<()> {
        self.file.map_or(Ok(()), Lines::close)
    }
}
