//! Turns a run that is over into its report and its verdicts.

use super::{Played, Player};
use crate::cluster::Shape;
use crate::judge::{Coverage, Moment, NOT_JUDGED, Verdict};
use crate::report::RequestCounts;
use crate::scenario::event::Action;
use crate::words::{counted, grouped};
use crate::{Check, Clock, Error, Report, Span, Time};
use std::time::Duration;

/// The check that a run served anything at all.
pub(crate) const PROGRESS: &str = "progress";
/// How the warning begins that a failed check of repair may not be the protocol's fault.
pub(crate) const TOO_LITTLE_TIME: &str = "the overlay had too little time to settle";
/// Noticing a death and mending it takes about a dozen, and one repair often calls for another.
const HEARTBEATS_TO_REPAIR: u32 = 24;

impl Player<'_> {
    /// `ending` has the shape after settling, or none if the run was stopped before its end.
    pub(super) fn conclude(
        mut self,
        ending: Result<Option<Shape>, Error>,
        wall: Duration,
    ) -> Played {
        let (plan, was_interrupted) = (self.plan, matches!(ending, Ok(None)));
        if self.world.live_count() == 0 {
            self.warnings.push("no peer is alive at the end, so the checks say little".to_owned());
        }
        if plan.lifetimes.is_some() && !self.has_churned && matches!(ending, Ok(Some(_))) {
            self.warnings.push(
                "no peer's lifetime ended within `duration`, so `[churn]` did nothing".to_owned(),
            );
        }
        let unended = self.world.recorder.under_way();
        self.world.close_books();
        let (shape, error) = ending.map_or_else(|error| (None, Some(error)), |shape| (shape, None));
        let is_whole = shape.is_some();
        let Shape { views, mut verdicts } =
            shape.unwrap_or_else(|| Shape { views: self.world.views(), verdicts: Vec::new() });
        if verdicts.iter().any(|verdict| !verdict.check.ok) {
            self.warnings.extend(self.lack_of_time());
        }
        verdicts.extend(self.world.recorder.judge.verdicts(self.world.now()));

        let lag = self.lag();
        self.warnings.extend(lag.clone());

        let mut report = Report::new(&self.world, &*views, wall);
        report.inputs = plan.inputs;
        report.time.recovery_s = self.recovery.map(|span| span.as_secs_f64());
        if is_whole {
            verdicts.extend(self.progress(&report));
            verdicts.extend(plan.expectations.iter().filter_map(|one| one.verdict(&report)));
        }
        let Player { mut world, mut timeline, warnings, victims, .. } = self;
        report.warnings.splice(..0, warnings);
        timeline.finish(&mut world, &*views);

        let failure =
            |name, why: String| Verdict::new(Check::new(name, Err(why)), Coverage::whole(1));
        let error = world.healthy().err().or(error);
        if let Some(lag) = lag.filter(|_| verdicts.iter().any(|verdict| !verdict.check.ok)) {
            verdicts.insert(0, failure("kept up", lag));
        }

        if let Some(panic) = error {
            // It comes first, since whatever else failed may have done so for want of that peer.
            verdicts.insert(0, failure("no panic", panic.to_string()));
            if let Error::Panicked { peer, at, .. } = panic {
                verdicts[0].evidence.moment = Some(Moment { peer, at });
            }
        } else if was_interrupted {
            verdicts.push(failure("finished", "the run was interrupted".to_owned()));
        } else if unended > 0 {
            verdicts
                .push(failure("deadlines", format!("{} never ended", counted(unended, "request"))));
        }
        let failed = verdicts.iter().filter(|verdict| !verdict.check.ok);
        let evidence =
            failed.map(|verdict| (verdict.check.name.clone(), verdict.evidence.clone())).collect();
        verdicts.into_iter().for_each(|verdict| report.add_check(verdict.check));
        let highlights = std::mem::take(&mut world.recorder.highlights);
        Played {
            report,
            views,
            timeline,
            history: std::mem::take(&mut world.recorder.history),
            quantiles: world.recorder.statistics.quantiles(),
            was_interrupted,
            notable: highlights.notable.unwrap_or_default(),
            evidence,
            victims,
            trace: highlights.trace.unwrap_or_default(),
            trace_file: world.trace_file.take(),
        }
    }

    /// Says so if the threads fell far enough behind the real clock for peers to seem silent or slow.
    fn lag(&mut self) -> Option<String> {
        let tolerable = (2 * self.plan.setup.overlay.period()).min(Duration::from_secs(1));
        let lag = (self.plan.setup.clock == Clock::Real).then(|| self.world.traffic().longest_lag);
        lag.filter(|lag| *lag > tolerable).map(|lag| {
            format!(
                "this machine fell {:.2} s behind the real clock, so slow and failed requests and failed checks may \
                 be no fault of the protocol; try fewer peers or requests, a longer heartbeat, or the virtual clock",
                lag.as_secs_f64()
            )
        })
    }

    /// `None` if the scenario asked for no request in `duration`.
    fn progress(&self, report: &Report) -> Option<Verdict> {
        let RequestCounts { made, answered } = report.requests();
        let (dropped, received) = (&report.messages.dropped, report.load.messages_per_peer);
        // A peer that has never heard of another may well answer every request by itself.
        let was_silent = received.is_some_and(|messages| messages.max == 0)
            && dropped.loss + dropped.partition > 0;
        let not_judged = |why| (Ok(format!("{NOT_JUDGED}: {why}")), 0);
        let (finding, judged) = if made == 0 {
            self.plan.workload.as_ref().filter(|workload| !workload.is_idle())?;
            not_judged("the workload made no request in `duration`")
        } else if answered > 0 && !was_silent {
            (Ok(format!("{} ended well", grouped(answered))), made)
        } else if self.is_each_request_among_faults() {
            not_judged("nothing was served, but each request was placed by hand among faults")
        } else if answered > 0 {
            (
                Err("no message was delivered in `duration`, so each peer answered alone"
                    .to_owned()),
                made,
            )
        } else {
            (Err("no request of `duration` ended well".to_owned()), made)
        };
        Some(Verdict::new(Check::new(PROGRESS, finding), Coverage { judged, of: made.max(1) }))
    }

    /// Whether the only requests are events, and a fault's event came before the first was over.
    /// Such a scenario may be there to show that they fail.
    fn is_each_request_among_faults(&self) -> bool {
        let events = &self.plan.events;
        let requests = events.iter().filter(|event| matches!(event.action, Action::Request(..)));
        let over = requests.map(|request| request.at + self.world.deadline()).min();
        self.plan.workload.is_none()
            && self.timeline.marks.iter().any(|fault| Some(fault.start) < over)
    }

    /// A warning for a failed check of repair, if the overlay was not given the time for it.
    fn lack_of_time(&self) -> Option<String> {
        let (overlay, [measured, calm, end]) = (&self.plan.setup.overlay, self.plan.phases);
        let last_arrival = Time::ZERO + (measured - Time::ZERO) / 2;
        // A write is acknowledged before all of its copies are in place.
        let last_request = self.plan.workload.as_ref().map(|_| calm);
        let last_change =
            self.last_fault.into_iter().chain(last_request).fold(last_arrival, Time::max);
        let deadline = overlay.protocol.deadline();
        // That is a deadline before the end, unless delayed messages were still on their way.
        let undisturbed =
            self.world.recorder.judge.exposure.mail_handled(end) + deadline - last_change;
        let needed = overlay.period() * HEARTBEATS_TO_REPAIR;
        (undisturbed < needed).then(|| {
            format!(
                "{TOO_LITTLE_TIME}: repair can take {} after the last request, the last \
                 fault and its last late message, so try a longer `settle`",
                Span(needed)
            )
        })
    }
}
