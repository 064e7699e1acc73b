//! Plays a scenario into a folder, and replays it for the page's diagrams.

use super::{Keep, Observer, Plan, Played, Scenario};
use crate::cluster::History;
use crate::judge::Moment;
use crate::report::{Diagnosis, Expectation, Folder, HISTORY, TRACE};
use crate::trace::TraceFile;
use crate::words::shell_word;
use crate::{Clock, Error, PeerId, Report, Time};
use nicecube_actors::engine::Scope;
use std::path::Path;

/// A run with more messages is not replayed for its page, since that would take as long again.
const MOST_REPLAYED: u64 = 5_000_000;
/// Diagrams for each failed check.
const MOST_SUSPECTS: usize = 4;
/// In the diagram of a peer.
const MOST_MESSAGES: usize = 60;

/// A run that is over has a report, even if its files could not be written.
pub(crate) struct Recorded {
    pub report: Report,
    pub saved: Result<(), Error>,
}

impl Scenario {
    /// Plays its plan, and writes all its files.
    pub(crate) fn record(
        &self,
        plan: &Plan,
        path: &Path,
        observer: &mut dyn Observer,
    ) -> Result<Recorded, Error> {
        let mut folder = Folder::open_alone(path)?;
        let can_explain = self.save_for_replay(&mut folder)?;
        let mut keep = Keep { history: History::new(folder.lines(HISTORY)?), trace: None };
        if let Some(window) = &self.trace {
            let scope = Scope {
                window: Time::ZERO + window.start..Time::ZERO + window.end,
                ..Scope::default()
            };
            keep.trace =
                Some((scope, Some(TraceFile::new(folder.create(TRACE)?, folder.scratch()?))));
        }
        let mut played = plan.play(keep, observer)?;
        if self
            .trace
            .as_ref()
            .is_some_and(|window| window.start.as_secs_f64() > played.report.time.simulated_s)
        {
            played
                .report
                .warnings
                .push("the trace is empty, since the run ended before its window".to_owned());
        }
        let command =
            can_explain.then(|| format!("explain {} ID", shell_word(&path.display().to_string())));
        let diagnosis = plan.investigate(&mut played, command, observer)?;
        observer.progress(plan.length(), "writing");
        let Played { report, history, trace_file, views, timeline, .. } = played;
        let save = || {
            history.close().map_err(Error::at(&path.join(HISTORY)))?;
            trace_file.map_or(Ok(()), TraceFile::close).map_err(Error::at(&path.join(TRACE)))?;
            folder.save_run(&report, &*views, &timeline, &diagnosis)?;
            folder.commit()
        };
        Ok(Recorded { saved: save(), report })
    }

    /// Plays it for its page alone.
    #[cfg(feature = "page")]
    pub(crate) fn page(&self) -> Result<String, Error> {
        let plan = self.plan()?;
        let unread = tempfile::tempfile().map_err(Error::at(&std::env::temp_dir()))?;
        let history = History::new(crate::cluster::Lines::new(unread));
        let mut played = plan.play(Keep { history, trace: None }, &mut ())?;
        let command =
            self.overlay.is_none().then(|| "explain DIR ID, after a run with --out DIR".to_owned());
        let diagnosis = plan.investigate(&mut played, command, &mut ())?;
        Ok(crate::report::page::render(&played.report, &played.timeline, &diagnosis))
    }
}

/// Calls every phase of a replay by that name.
struct Replaying<'a>(&'a mut dyn Observer);

impl Observer for Replaying<'_> {
    fn progress(&mut self, now: Time, _: &'static str) -> bool {
        self.0.progress(now, "replaying")
    }
}

impl Plan {
    /// Replays the run for the stories behind its failed checks, and of one request with each flaw.
    fn investigate(
        &self,
        played: &mut Played,
        command: Option<String>,
        observer: &mut dyn Observer,
    ) -> Result<Diagnosis, Error> {
        let can_replay = self.setup.clock == Clock::Virtual && !played.was_interrupted;
        let mut diagnosis = Diagnosis {
            notable: std::mem::take(&mut played.notable),
            contradiction: played
                .evidence
                .iter()
                .flat_map(|(_, evidence)| evidence.contradiction.clone())
                .collect(),
            command: command.filter(|_| can_replay),
            ..Diagnosis::default()
        };
        if !can_replay || played.report.messages.sent > MOST_REPLAYED || !cfg!(feature = "page") {
            return Ok(diagnosis);
        }
        let of_checks = played
            .evidence
            .iter()
            .flat_map(|(_, evidence)| evidence.requests.iter().take(MOST_SUSPECTS));
        let mut suspects = Vec::from_iter(of_checks.copied());
        let has_failed = |expectation: &&Expectation| {
            played.evidence.iter().any(|(check, _)| expectation.is_named(check))
        };
        let concerns =
            self.expectations.iter().filter(has_failed).filter_map(Expectation::concerns);
        suspects.extend(concerns.filter_map(|(flaw, op)| diagnosis.notable.first(flaw, op)));
        suspects.sort_unstable();
        suspects.dedup();
        let others = Vec::from_iter(
            diagnosis.notable.first_of_each_flaw().filter(|id| !suspects.contains(id)),
        );
        let mut scope = self
            .scope_of_peer(played)
            .filter(|_| suspects.is_empty() || played.moment().is_some())
            .unwrap_or_default();
        scope.requests = suspects.iter().chain(&others).copied().collect();
        if scope.requests.is_empty() && scope.peer.is_none() {
            return Ok(diagnosis);
        }
        let peer = scope.peer;
        let trace = self
            .play(Keep { trace: Some((scope, None)), ..Keep::default() }, &mut Replaying(observer))?
            .trace;
        diagnosis.causes.extend(peer.map(|peer| match played.moment() {
            Some(_) => trace.story_of_peer(
                format!("The last messages of peer {peer} before the failure"),
                MOST_MESSAGES / 2,
                false,
            ),
            None => trace.story_of_peer(
                format!("The least usual messages of peer {peer}"),
                MOST_MESSAGES,
                true,
            ),
        }));
        diagnosis.causes.extend(suspects.into_iter().filter_map(|id| trace.story(id)));
        if let Some(last) = diagnosis.causes.iter().map(|story| story.span().1).max() {
            diagnosis
                .faults
                .extend(trace.incidents().iter().filter(|fault| fault.start <= last).cloned());
            diagnosis.faults.sort_by_key(|fault| fault.start);
        }
        diagnosis.stories.extend(others.into_iter().filter_map(|id| trace.story(id)));
        Ok(diagnosis)
    }

    /// For a failure that no request shows: the peer that panicked or broke an invariant, shortly before; or else the one
    /// that the check names, from the first fault on.
    fn scope_of_peer(&self, played: &Played) -> Option<Scope> {
        let (peer, window) = match played.moment() {
            Some(Moment { peer, at }) => {
                let lead = self.setup.overlay.protocol.deadline();
                (
                    peer,
                    Time::ZERO + (at - Time::ZERO).saturating_sub(lead)
                        ..at + std::time::Duration::from_nanos(1),
                )
            }
            None => {
                let check = played
                    .report
                    .checks
                    .iter()
                    .find(|check| !check.ok && !self.is_expectation(&check.name))?;
                let number =
                    |rest: &str| rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok();
                let named = check.detail.split("peer ").skip(1).find_map(number).map(PeerId);
                let first_fault = played.timeline.marks.iter().map(|mark| mark.start).min();
                (
                    named.or((played.views.len() > 0).then(|| played.views.peer(0)))?,
                    first_fault.unwrap_or_default()..self.length(),
                )
            }
        };
        Some(Scope { window, peer: Some(peer), ..Scope::default() })
    }

    fn is_expectation(&self, check: &str) -> bool {
        self.expectations.iter().any(|expectation| expectation.is_named(check))
    }
}
