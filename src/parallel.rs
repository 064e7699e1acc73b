//! Runs many independent jobs on every core.

use crate::Error;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Hands each result to `collect` on this thread, in no fixed order. It stops at the first error,
/// and at the first job that gives `None` because it was interrupted.
pub(crate) fn in_parallel<J: Send, R: Send>(
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(J) -> Result<Option<R>, Error> + Sync,
    mut collect: impl FnMut(R) -> Result<(), Error>,
) -> Result<(), Error> {
    let (jobs, stop) = (Mutex::new(jobs), AtomicBool::new(false));
    let (done, results) = crossbeam_channel::unbounded();
    std::thread::scope(|scope| {
        for done in std::iter::repeat_n(done, cores()) {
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
