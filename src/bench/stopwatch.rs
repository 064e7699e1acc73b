//! Divides a run's requests into a lead-in, which warms the caches, and the stretches that count.

use crate::measure::{OpFigures, Statistics};
use crate::scenario::Observer;
use crate::{Op, Time};
use std::time::Duration;

pub(super) struct Stretch {
    pub length: Duration,
    pub figures: OpFigures,
}

pub(super) struct Stopwatch {
    op: Op,
    /// Of the lead-in and of each stretch, the last first.
    ends: Vec<Time>,
    last_end: Option<Time>,
    pub stretches: Vec<Stretch>,
    is_interrupted: fn() -> bool,
}

impl Stopwatch {
    pub fn new(
        op: Op,
        start: Time,
        length: Duration,
        stretches: u32,
        is_interrupted: fn() -> bool,
    ) -> Self {
        let ends = (0..=stretches).rev().map(|nth| start + length * nth / stretches).collect();
        Self { op, ends, last_end: None, stretches: Vec::new(), is_interrupted }
    }
}

impl Observer for Stopwatch {
    /// It ends the run with the last stretch, since settling would only take time.
    fn progress(&mut self, _: Time, _: &'static str) -> bool {
        !self.ends.is_empty() && !(self.is_interrupted)()
    }

    fn read(&mut self, now: Time, statistics: &mut Statistics) {
        if self.ends.pop_if(|end| *end <= now).is_some() {
            let (figures, start) = (statistics.take(self.op), self.last_end.replace(now));
            self.stretches.extend(start.map(|start| Stretch { length: now - start, figures }));
        }
    }
}
