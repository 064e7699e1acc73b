//! Runs many independent jobs on every core.

use crate::{Error, limits};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// One of several machines' shares of some jobs: every `of`th, from the `index`th on, counted from 1.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Shard {
    index: usize,
    of: usize,
}

impl std::str::FromStr for Shard {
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
    /// Whether both are shares of the same division.
    pub fn is_cut_like(self, other: Self) -> bool {
        self.of == other.of
    }

    pub const WHOLE: Self = Self { index: 1, of: 1 };

    pub fn take<T>(self, jobs: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        jobs.skip(self.index - 1).step_by(self.of)
    }

    /// Whether it has the job of this number, counted from 0.
    pub fn has(self, job: u128) -> bool {
        job % self.of as u128 == self.index as u128 - 1
    }

    /// How many it has of so many jobs.
    pub fn share_of(self, jobs: u64) -> u64 {
        jobs.saturating_sub(self.index as u64 - 1).div_ceil(self.of as u64)
    }
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Works on `at_once` jobs at a time, or else one for each core.
///
/// Hands each result to `collect` on this thread, in no fixed order. It stops at the first error,
/// and at the first job that gives `None` because it was interrupted.
pub(crate) fn in_parallel<J: Send, R: Send>(
    jobs: impl Iterator<Item = J> + Send,
    at_once: Option<usize>,
    work: impl Fn(J) -> Result<Option<R>, Error> + Sync,
    mut collect: impl FnMut(R) -> Result<(), Error>,
) -> Result<(), Error> {
    let at_once = at_once.unwrap_or_else(cores);
    limits::within("the number of jobs", at_once, limits::JOBS).map_err(Error::Input)?;
    let (jobs, stop) = (Mutex::new(jobs), AtomicBool::new(false));
    let (done, results) = crossbeam_channel::unbounded();
    std::thread::scope(|scope| {
        for done in std::iter::repeat_n(done, at_once) {
            let (jobs, stop, work) = (&jobs, &stop, &work);
            scope.spawn(move || {
                while let Some(job) = { jobs.lock().ok().and_then(|mut jobs| jobs.next()) } {
                    let Some(result) = work(job).transpose() else { break };
                    if done.send(result).is_err() || stop.load(Relaxed) {
                        break;
                    }
                }
            });
        }
        let outcome = results.iter().try_for_each(|result| collect(result?));
        stop.store(true, Relaxed);
        outcome
    })
}
