//! Turns a run that is over into its report and its verdicts.

use super::{Played, Player};
use crate::cluster::Shape;
use crate::judge::{Coverage, Moment, NOT_JUDGED, Verdict};
use crate::report::{Expectation, RequestCounts};
use crate::words::{counted, grouped};
use crate::{Check, Error, Report, Span, Time};
use std::time::Duration;

/// The check that a run served anything at all.
pub(crate) const PROGRESS: &str = "progress";
/// Noticing a death and mending it takes about one deadline, and one repair often calls for another.
const DEADLINES_TO_REPAIR: u32 = 2;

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

        let mut report = Report::new(&self.world, &*views, wall);
        report.inputs = plan.inputs;
        report.time.recovery_s = self.recovery.map(|span| span.as_secs_f64());
        if is_whole {
            verdicts.extend(self.progress(report.requests()));
            verdicts
                .extend(plan.expectations.iter().filter_map(|one| one.check(&report)).map(single));
        }
        let Player { mut world, mut timeline, warnings, victims, .. } = self;
        report.warnings.splice(..0, warnings);
        timeline.finish(&mut world, &*views);

        let failure = |name, why: String| single(Check::new(name, Err(why)));
        let error = world.healthy().err().or(error);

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
            was_interrupted,
            notable: highlights.notable.unwrap_or_default(),
            evidence,
            victims,
            trace: highlights.trace.unwrap_or_default(),
            trace_file: world.trace_file.take(),
        }
    }

    /// `None` if no request was made in `duration`.
    fn progress(&self, RequestCounts { made, answered }: RequestCounts) -> Option<Verdict> {
        let is_scripted = self.plan.workload.is_none()
            && self.plan.events.iter().any(|event| event.verb.is_fault());
        let (finding, judged) = match answered {
            0 if is_scripted => {
                let why = "no request ended well, but each was placed by hand among faults";
                (Ok(format!("{NOT_JUDGED}: {why}")), 0)
            }
            0 => (Err("no request of `duration` ended well".to_owned()), made),
            _ => (Ok(format!("{} ended well", grouped(answered))), made),
        };
        (made > 0)
            .then(|| Verdict::new(Check::new(PROGRESS, finding), Coverage { judged, of: made }))
    }

    /// A warning for a failed check of repair, if the overlay was not given the time for it.
    fn lack_of_time(&self) -> Option<String> {
        let (overlay, [measured, _, end]) = (&self.plan.setup.overlay, self.plan.phases);
        let last_arrival = Time::ZERO + (measured - Time::ZERO) / 2;
        let last_change = self.last_fault.map_or(last_arrival, |end| end.max(last_arrival));
        let deadline = overlay.protocol.deadline();
        // That is a deadline before the end, unless delayed messages were still on their way.
        let undisturbed =
            self.world.recorder.judge.exposure.mail_handled(end) + deadline - last_change;
        let needed = deadline * DEADLINES_TO_REPAIR;
        (undisturbed < needed).then(|| {
            format!(
                "the overlay had too little time to settle: repair can take {} after the last \
                 fault and its last late message, so try a longer `settle`",
                Span(needed)
            )
        })
    }
}

/// Of a check that has one thing to judge, such as a figure.
fn single(check: Check) -> Verdict {
    let judged = u64::from(!Expectation::lacked_evidence(&check));
    Verdict::new(check, Coverage { judged, of: 1 })
}
