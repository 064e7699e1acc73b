//! What `chaos` and `compare` share: ranges of seeds, shards, and running many jobs at once.

use super::terminal;
use crate::Error;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Seeds must fit a TOML integer, to be written into a scenario.
pub(super) fn seeds(text: &str) -> Result<Range<u64>, String> {
    let number =
        |text: &str| text.trim().parse::<i64>().ok().and_then(|seed| u64::try_from(seed).ok());
    let range = text.split_once("..").and_then(|(start, end)| Some(number(start)?..number(end)?));
    range
        .filter(|range| !range.is_empty())
        .ok_or_else(|| "expected A..B with A below B, such as 0..100".to_owned())
}

/// Every `of`th job, from the `index`th on.
#[derive(Clone, Copy)]
pub(super) struct Shard {
    index: usize,
    of: usize,
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts = text
            .split_once('/')
            .and_then(|(index, of)| Some((index.parse().ok()?, of.parse().ok()?)));
        let valid = parts.filter(|(index, of)| (1..=*of).contains(index));
        valid
            .map(|(index, of)| Self { index, of })
            .ok_or("expected I/N with I from 1 to N, such as 2/8")
    }
}

impl Shard {
    pub fn take<T>(self, jobs: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        jobs.skip(self.index - 1).step_by(self.of)
    }
}

/// Runs jobs on every core, and hands each result to `collect` on this thread. It stops at the
/// first error, and at Ctrl-C, which drops the jobs that it cut short.
pub(super) fn in_parallel<J: Send, R: Send>(
    jobs: impl Iterator<Item = J> + Send,
    unit: &str,
    work: impl Fn(J) -> Result<R, Error> + Sync,
    mut collect: impl FnMut(R, &indicatif::ProgressBar) -> Result<(), Error>,
) -> Result<(), Error> {
    let bar = terminal::bar(jobs.size_hint().0 as u64, unit);
    let (jobs, stop) = (Mutex::new(jobs), AtomicBool::new(false));
    let (done, results) = crossbeam_channel::unbounded();
    let outcome = std::thread::scope(|scope| {
        for done in std::iter::repeat_n(done, crate::cluster::cores()) {
            let (jobs, stop, work) = (&jobs, &stop, &work);
            scope.spawn(move || {
                while let Some(job) = { jobs.lock().ok().and_then(|mut jobs| jobs.next()) } {
                    let result = work(job);
                    if terminal::is_interrupted()
                        || done.send(result).is_err()
                        || stop.load(Relaxed)
                    {
                        break;
                    }
                }
            });
        }
        let outcome = results.iter().try_for_each(|result| {
            bar.inc(1);
            collect(result?, &bar)
        });
        stop.store(true, Relaxed);
        outcome
    });
    bar.finish_and_clear();
    outcome
}
