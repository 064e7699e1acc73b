//! `history.jsonl`, streamed as things end.

use crate::PeerId;
use serde::Serialize;
use std::borrow::Cow;
use std::fs::File;
use std::io::{self, BufWriter, Write};

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Ending {
    #[default]
    Ok,
    NotFound,
    Failed,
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
}

/// Keeps the first error, so that a full disk is reported once and at the end.
pub(crate) struct History(io::Result<BufWriter<File>>);

impl History {
    pub fn new(file: File) -> Self {
        Self(Ok(BufWriter::with_capacity(1 << 16, file)))
    }

    pub(super) fn write(&mut self, line: &Line) {
        let Ok(file) = &mut self.0 else { return };
        let written = serde_json::to_writer(&mut *file, line).map_err(io::Error::from);
        if let Err(error) = written.and_then(|()| file.write_all(b"\n")) {
            self.0 = Err(error);
        }
    }

    pub fn close(self) -> io::Result<()> {
        self.0?.flush()
    }
}
