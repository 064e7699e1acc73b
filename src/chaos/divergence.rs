//! Where two plays of one scenario first differ. They do only if the protocol has a clock, randomness
//! or an order of iteration that the seed does not fix.

use super::runner::Runner;
use crate::scenario::spec::Spec;
use crate::{Error, Report, Time, Traced};
use std::time::Duration;

const ADVICE: &str =
    "Take all time and randomness from the `Context`, and iterate over no `HashMap`.";

/// What two plays of one scenario must have in common. The digest covers which messages arrived and
/// when, but not what they said, and that alone can decide a check.
#[derive(PartialEq)]
pub(super) struct Fingerprint {
    digest: String,
    failed_checks: Vec<String>,
}

impl Fingerprint {
    pub fn of(report: &Report) -> Self {
        let failed = report.checks.iter().filter(|check| !check.ok);
        let failed_checks = failed.map(|check| check.name.clone()).collect();
        Self { digest: report.digest().to_owned(), failed_checks }
    }
}

impl Runner<'_> {
    /// Plays a scenario again. If that differs from its `first` play, says so in words.
    pub fn divergence(&self, spec: &Spec, first: &Fingerprint) -> Result<Option<String>, Error> {
        let again = self.play(spec)?;
        if again.was_interrupted || Fingerprint::of(&again.report) == *first {
            return Ok(None);
        }
        let place = self.first_difference(spec)?;
        let place = place.unwrap_or_else(|| {
            "Two more plays were alike, so it differs only now and then.".to_owned()
        });
        Ok(Some(format!(
            "The protocol ignores the seed, so this scenario does not replay.\n{place}\n{ADVICE}"
        )))
    }

    /// A trace of a whole run is large, and plays tend to differ early. So ever more of it is traced.
    fn first_difference(&self, spec: &Spec) -> Result<Option<String>, Error> {
        let length = spec.warmup.0 + spec.duration.0 + spec.settle.0;
        for until in [length / 64, length / 8, Duration::MAX] {
            let trace = || self.trace(spec, Time::ZERO..Time::ZERO + until);
            let (one, other) = (trace()?, trace()?);
            if (self.is_interrupted)() {
                break;
            }
            let sending = |message: &Traced| {
                (message.sent, message.from, message.to, message.content.clone())
            };
            let differs =
                |place: &usize| one.get(*place).map(sending) != other.get(*place).map(sending);
            if let Some(place) = (0..one.len().max(other.len())).find(differs) {
                let [one, other] = [&one, &other].map(|trace| describe(trace.get(place)));
                let nth = place + 1;
                return Ok(Some(format!(
                    "Two plays first differ at message {nth}:\n  {one}\n  {other}"
                )));
            }
        }
        Ok(None)
    }
}

fn describe(message: Option<&Traced>) -> String {
    let Some(message @ Traced { sent, from, to, kind, by_timer, .. }) = message else {
        return "no message".to_owned();
    };
    let cause = if *by_timer { "a timer of " } else { "" };
    format!("at {sent}, {cause}peer {from} sent peer {to} a `{kind}`: {}", message.says())
}
