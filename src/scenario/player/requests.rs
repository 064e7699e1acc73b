//! Makes a workload's requests: at a rate, or so many at a time.

use super::Player;
use super::schedule::{Stage, Task, rounded_down};
use crate::contract::Op;
use crate::measure::Phase;
use crate::scenario::workload::{Pace, Workload};
use crate::{Clock, Error, Request, Time};
use nicecube_actors::engine::Stop;
use std::time::Duration;

/// Real clock: how far the player may fall behind its rate before it sheds requests itself.
const MOST_BEHIND: Duration = Duration::from_millis(250);
/// Real clock: between two fillings of the backlog. On a busy machine, a longer spell of the
/// driver's work would hold up the actors' thread whose core it takes.
const FILLING_PAUSE: Duration = Duration::from_micros(500);
const MOST_BACKLOG_BYTES: usize = 16 << 20;
/// Requests are made ahead of their time, and each takes memory until it has ended or been shed.
const MOST_MADE_AHEAD: f64 = 20_000.0;

impl<'p> Player<'p> {
    /// The workload with the number of its requests, while it keeps a number under way.
    pub(super) fn in_flight(&self) -> Option<(&'p Workload, usize)> {
        match self.plan.workload.as_ref().filter(|_| self.stage == Stage::Running)? {
            workload @ Workload { pace: Pace::InFlight(wanted), .. } => Some((workload, *wanted)),
            _ => None,
        }
    }

    /// How far ahead of the run a workload with a rate may be followed.
    pub(super) fn longest_lead(&self) -> Duration {
        match self.plan.workload.as_ref().map(|workload| workload.pace) {
            Some(Pace::PerSecond(rate)) => {
                Duration::from_millis((1000.0 * MOST_MADE_AHEAD / rate).max(1.0) as u64)
            }
            _ => Duration::MAX,
        }
    }

    pub(super) fn enter(&mut self, stage: Stage) {
        self.stage = stage;
        match self.in_flight().filter(|_| self.plan.setup.clock == Clock::Real) {
            Some((_, wanted)) => self.world.keep_under_way(wanted),
            None => self.world.clear_backlog(),
        }
    }

    /// Returns how far it got, which is less than `until` only if the awaited cue was given.
    pub(super) fn advance(&mut self, until: Time) -> Result<Time, Error> {
        while let Some((workload, wanted)) = self.in_flight().filter(|_| self.world.now() < until) {
            let (now, most) = (self.world.now(), MOST_BACKLOG_BYTES / workload.value_bytes.max(1));
            if self.plan.setup.clock == Clock::Real
                && self.world.fill_backlog(most, |world| workload.draw(world, &mut self.requests))
            {
                self.world.advance(until.min(self.world.now() + FILLING_PAUSE), Stop::OnTime)?;
            } else {
                if now >= self.next_top_up {
                    self.top_up(now, workload, wanted);
                }
                let pause_ends = Some(self.next_top_up).filter(|at| *at > now);
                self.world.advance(until.min(pause_ends.unwrap_or(until)), Stop::AfterRequest)?;
                if self.world.sighting.is_some() {
                    return Ok(until.min(self.world.now()));
                }
            }
        }
        while self.vigil.cue.is_some() && self.world.now() < until {
            self.world.advance(until, Stop::AfterCue)?;
            if self.world.sighting.is_some() {
                return Ok(until.min(self.world.now()));
            }
        }
        self.world.advance(until, Stop::OnTime).map(|()| until)
    }

    /// Makes requests until `wanted` are under way. If no peer is there to ask, it tries again at the
    /// next whole step. To try at every stop would make the run depend on when the player looks at it.
    fn top_up(&mut self, now: Time, workload: &Workload, wanted: usize) {
        self.reveal_joins(now);
        (self.world.recorder.under_way()..wanted).for_each(|_| self.random_request(now, workload));
        if self.world.recorder.under_way() < wanted {
            self.next_top_up = rounded_down(now, self.step) + self.step;
        }
    }

    pub(super) fn paced_request(&mut self, at: Time, nth: u64) {
        let Some(workload @ Workload { pace: Pace::PerSecond(rate), .. }) = &self.plan.workload
        else {
            return;
        };
        let behind = if nth.is_multiple_of(64) { self.world.now() - at } else { Duration::ZERO };
        if behind <= MOST_BEHIND {
            self.random_request(at, workload);
            return self.schedule.continue_with(Task::Request(nth + 1));
        }
        let missed = (behind.min(self.plan.phases[1] - at).as_secs_f64() * rate) as u64 + 1;
        self.world.recorder.statistics.shed(
            workload.draw_op(&mut self.requests),
            Phase::Measured,
            missed,
        );
        self.schedule.continue_with(Task::Request(nth + missed));
    }

    fn random_request(&mut self, at: Time, workload: &Workload) {
        let request = workload.draw(&mut self.world, &mut self.requests);
        self.request_anywhere(at, request, Phase::Measured);
    }

    pub(super) fn request_anywhere(&mut self, at: Time, request: Request, phase: Phase) {
        const NOBODY: &str =
            "some requests were never made, because no peer had joined; they count as failed";
        let op = Op::of(&request);
        if !self.world.request_anywhere(at, request, phase) {
            self.world.recorder.statistics.shed(op, phase, 1);
            self.world.recorder.judge.service.not_made(op);
            if self.warnings.iter().all(|said| said != NOBODY) {
                self.warnings.push(NOBODY.to_owned());
            }
        }
    }
}
