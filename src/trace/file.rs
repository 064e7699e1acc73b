//! `trace.jsonl`, which has the messages in the order of their sending.
//!
//! A line is whole only once its message's fate is known, and one message for a paused peer may wait
//! for hours. So that the lines behind it need not wait in memory, each goes to a scratch file as soon
//! as it is whole. They are put in order at the end.

use super::Traced;
use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};

pub(crate) struct TraceFile {
    out: File,
    /// The first error stays, so that a full disk is reported once and at the end.
    scratch: io::Result<BufWriter<File>>,
    written: u64,
    /// Where each message's line begins in the scratch file, in the order of their IDs.
    starts: Vec<u64>,
}

impl TraceFile {
    pub fn new(out: File, scratch: File) -> Self {
        Self {
            out,
            scratch: Ok(BufWriter::with_capacity(1 << 16, scratch)),
            written: 0,
            starts: Vec::new(),
        }
    }

    pub fn write(&mut self, message: &Traced) {
        let Ok(scratch) = &mut self.scratch else { return };
        let mut line = serde_json::to_vec(message).expect("a message is plain data");
        line.push(b'\n');
        let place = message.id as usize - 1;
        self.starts.resize(self.starts.len().max(place + 1), 0);
        self.starts[place] = self.written;
        self.written += line.len() as u64;
        if let Err(error) = scratch.write_all(&line) {
            self.scratch = Err(error);
        }
    }

    /// Every message must have been written by now.
    pub fn close(self) -> io::Result<()> {
        let mut scratch = BufReader::new(self.scratch?.into_inner()?);
        let (mut out, mut at, mut line) =
            (BufWriter::with_capacity(1 << 16, self.out), 0, Vec::new());
        scratch.rewind()?;
        for start in self.starts {
            scratch.seek_relative(start as i64 - at as i64)?;
            line.clear();
            at = start + scratch.read_until(b'\n', &mut line)? as u64;
            out.write_all(&line)?;
        }
        out.flush()
    }
}
