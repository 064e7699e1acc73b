//! The last line of a result: whether the checks held, what went wrong, and how little was judged.

use super::{KEYS_LOST, KEYS_LOST_TO_CRASHES, KEYS_OUT_OF_REACH, Report};
use crate::judge::Coverage;
use crate::measure::Mishaps;
use crate::words::{counted, enumeration, grouped};
use crate::{Check, Table};

/// How a verdict is coloured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tone {
    Good,
    /// It is no verdict.
    Plain,
    /// Every check held, and there is more to say.
    Mixed,
    Bad,
}

impl Tone {
    pub fn of(held: bool, is_flawless: bool) -> Self {
        match (held, is_flawless) {
            (true, true) => Self::Good,
            (true, false) => Self::Mixed,
            (false, _) => Self::Bad,
        }
    }
}

/// All that went wrong in some runs, whether or not a check minds, and all that went unjudged.
#[derive(Default)]
pub(crate) struct Trouble {
    pub keys_lost: u64,
    pub keys_out_of_reach: u64,
    /// Of the checks that held.
    coverage: Table<String, Coverage>,
    in_duration: Mishaps,
    outside_duration: Mishaps,
}

impl Trouble {
    pub fn of<'a>(reports: impl IntoIterator<Item = &'a Report>) -> Self {
        let mut all = Self::default();
        for report in reports {
            let lost = report.counts.get(KEYS_LOST).or(report.counts.get(KEYS_LOST_TO_CRASHES));
            all.keys_lost += lost.unwrap_or(&0);
            all.keys_out_of_reach += report.counts.get(KEYS_OUT_OF_REACH).unwrap_or(&0);
            report.ops.values().for_each(|figures| all.in_duration += figures.mishaps());
            all.outside_duration += report.outside_duration;
            for check in report.checks.iter().filter(|check| check.ok) {
                *all.coverage.entry(check.name.clone()).or_default() +=
                    Coverage::of_check(check).unwrap_or_default();
            }
        }
        all
    }

    pub fn is_none(&self) -> bool {
        self.keys_lost + self.keys_out_of_reach == 0
            && [self.in_duration, self.outside_duration] == [Mishaps::default(); 2]
            && !self.coverage.values().any(|coverage| coverage.is_thin())
    }

    /// Finishes a sentence about the checks.
    pub fn after(&self, checks: &str, held: bool) -> String {
        let lost = (self.keys_lost > 0).then(|| counted(self.keys_lost as usize, "lost key"));
        let (mut parts, outside) = (Vec::from_iter(lost), named(self.outside_duration));
        if self.keys_out_of_reach > 0 {
            parts.push(format!("{} out of reach", counted(self.keys_out_of_reach as usize, "key")));
        }
        parts.extend(named(self.in_duration));
        parts.extend(
            (!outside.is_empty()).then(|| format!("{} outside `duration`", enumeration(&outside))),
        );
        let sentence = match parts.is_empty() {
            true => format!("{checks}."),
            false => format!(
                "{checks}, {} {}.",
                if held { "but with" } else { "with" },
                enumeration(&parts)
            ),
        };
        match describe_thin(self.coverage.iter().map(|(name, all)| (name.as_str(), *all))) {
            Some(thin) => format!("{sentence} {thin}"),
            None => sentence,
        }
    }
}

fn named(mishaps: Mishaps) -> Vec<String> {
    let Mishaps { failed, stale, missing, incomplete, past_ttl } = mishaps;
    let some = |count: u64, noun| (count > 0).then(|| counted(count as usize, noun));
    let kinds = |reads| format!("{reads} ({} stale, {} missing)", grouped(stale), grouped(missing));
    let all = [
        some(stale + missing, "wrong read").map(kinds),
        some(incomplete, "incomplete cast"),
        some(past_ttl, "peer").map(|peers| format!("{peers} reached past a time to live")),
        some(failed, "failed request"),
    ];
    all.into_iter().flatten().collect()
}

/// `12 of 600`, or nothing for a check that was saved without it.
pub(crate) fn describe_coverage(check: &Check) -> String {
    let words = |Coverage { judged, of }| format!("{} of {}", grouped(judged), grouped(of));
    Coverage::of_check(check).map(words).unwrap_or_default()
}

/// A sentence on those of these checks that left most things unjudged, if there are any.
pub(crate) fn describe_thin<'a>(
    checks: impl IntoIterator<Item = (&'a str, Coverage)>,
) -> Option<String> {
    let words = |(name, Coverage { judged, of })| match judged * 100 / of {
        _ if judged == 0 => format!("`{name}` judged nothing"),
        0 => format!("`{name}` judged under 1%"),
        percent => format!("`{name}` judged only {percent}%"),
    };
    let thin = Vec::from_iter(checks.into_iter().filter(|(_, all)| all.is_thin()).map(words));
    (!thin.is_empty()).then(|| format!("{}.", enumeration(&thin)))
}

impl Report {
    pub(crate) fn verdict(&self) -> String {
        let checks = match self.checks.iter().filter(|check| !check.ok).count() {
            0 => "Every check held".to_owned(),
            failed => format!("{failed} of {} checks failed", self.checks.len()),
        };
        Trouble::of([self]).after(&checks, self.ok)
    }

    pub(crate) fn tone(&self) -> Tone {
        Tone::of(self.ok, Trouble::of([self]).is_none())
    }
}
