//! A cluster, one moment and one message at a time.

use super::Cluster;
use crate::{Clock, Error, RequestId, Story, Time, Traced};
use nicecube_actors::engine::{Scope, Stop};
use std::time::Duration;

/// Real clock: nothing tells when something is next due, so a step takes this long.
const REAL_STEP: Duration = Duration::from_millis(1);

impl Cluster {
    /// Lets time pass through the next millisecond in which a message or a timer is due, but for no
    /// more than `limit`. Under the real clock it lets one millisecond pass.
    pub fn step(&mut self, limit: Duration) -> Result<(), Error> {
        let mut world = self.world();
        let (now, clock) = (world.now(), world.options.clock);
        match clock {
            Clock::Virtual => world.advance(now + limit, Stop::AfterAnything),
            _ => world.advance(now + limit.min(REAL_STEP), Stop::OnTime),
        }
    }

    /// Steps until a condition holds. It is an error if it does not within `limit`.
    ///
    /// ```
    /// use nicecube::{Cluster, Newcomer};
    /// use std::time::Duration;
    ///
    /// let mut cluster = Cluster::builder().peers(8).build()?;
    /// cluster.join(Newcomer::default())?;
    /// cluster.run_until(Duration::from_secs(60), |cluster| cluster.counts().contains_key("splits"))?;
    /// # Ok::<(), nicecube::Error>(())
    /// ```
    pub fn run_until(
        &mut self,
        limit: Duration,
        mut holds: impl FnMut(&Self) -> bool,
    ) -> Result<(), Error> {
        let end = self.now() + limit;
        while !holds(self) {
            if self.now() >= end {
                return Err(Error::NeverHeld { limit });
            }
            self.step(end - self.now())?;
        }
        Ok(())
    }

    /// Keeps every message that is sent from now on, in place of any earlier trace. It changes
    /// nothing in the run.
    ///
    /// ```
    /// use nicecube::{Cluster, Fate, Fault, Request};
    ///
    /// let mut cluster = Cluster::builder().peers(10).build()?;
    /// cluster.start_trace();
    /// cluster.start_fault(Fault::loss(1.0).messages(["get"]).nth(1))?;
    /// let get = cluster.submit(0, Request::QuorumGet("key".into()));
    /// let id = get.id();
    /// get.wait()?;
    /// let story = cluster.explain(id)?;
    /// assert_eq!(story.messages()[0].fate, Fate::Loss, "{story}");
    /// # Ok::<(), nicecube::Error>(())
    /// ```
    pub fn start_trace(&mut self) {
        let mut world = self.world();
        // A panic stays on record, and the next call that can fail returns it.
        let _ = world.catch_up();
        world.trace(Scope { window: Time::ZERO..Time::NEVER, ..Scope::default() }, None);
        world.recorder.highlights.outlines_all = true;
    }

    /// The messages since [`start_trace`](Self::start_trace), with their fates so far.
    pub fn trace(&self) -> Vec<Traced> {
        let mut world = self.world();
        let _ = world.catch_up();
        world.recorder.highlights.trace.iter().flat_map(|trace| trace.messages().cloned()).collect()
    }

    /// The messages so far of a request that was made since [`start_trace`](Self::start_trace).
    pub fn explain(&self, request: RequestId) -> Result<Story, Error> {
        let mut world = self.world();
        let _ = world.catch_up();
        let story = world.recorder.highlights.trace.as_ref().and_then(|trace| trace.story(request));
        story.ok_or_else(|| {
            Error::Input(format!(
                "request {request} has left no trace; call `start_trace` before it is made"
            ))
        })
    }
}
