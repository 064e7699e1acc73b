//! What one check has judged, of how much, and the first thing that broke it.

use super::Step;
use crate::{Check, PeerId, RequestId, Time};
use serde::Serialize;

/// How the detail of a check that judged nothing begins.
pub(crate) const NOT_JUDGED: &str = "not judged";

/// How many requests, keys, casts or peers a check judged, of those that there were.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, serde::Deserialize)]
pub(crate) struct Coverage {
    pub judged: u64,
    pub of: u64,
}

impl Coverage {
    pub fn whole(count: u64) -> Self {
        Self { judged: count, of: count }
    }

    /// `None` in a report that was saved without it.
    pub fn of_check(check: &Check) -> Option<Self> {
        Some(Self { judged: check.judged?, of: check.of? })
    }

    /// Whether most of what there was went unjudged.
    pub fn is_thin(self) -> bool {
        self.judged * 2 < self.of
    }
}

impl std::ops::AddAssign for Coverage {
    fn add_assign(&mut self, more: Self) {
        (self.judged, self.of) = (self.judged + more.judged, self.of + more.of);
    }
}

/// What broke a check.
#[derive(Clone)]
pub(super) struct Breach {
    pub detail: String,
    pub evidence: Evidence,
}

impl Breach {
    pub fn by(requests: impl IntoIterator<Item = RequestId>, detail: String) -> Self {
        let requests = requests.into_iter().collect();
        Self { detail, evidence: Evidence { requests, ..Evidence::default() } }
    }
}

/// Where to look for the cause of a failed check.
#[derive(Clone, Default)]
pub(crate) struct Evidence {
    pub requests: Vec<RequestId>,
    /// Of a history that is not linearizable.
    pub contradiction: Vec<Step>,
    /// Of a panic or a broken invariant.
    pub moment: Option<Moment>,
}

/// A peer at an instant.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub peer: PeerId,
    pub at: Time,
}

#[derive(Clone, Default)]
pub(super) struct Tally {
    pub coverage: Coverage,
    pub breach: Option<Breach>,
}

impl Tally {
    /// Counts one more thing, and if it `is_judged`, asks what is `wrong` with it.
    pub fn add(&mut self, is_judged: bool, wrong: impl FnOnce() -> Option<Breach>) {
        self.coverage += Coverage { judged: is_judged.into(), of: 1 };
        if is_judged && self.breach.is_none() {
            self.breach = wrong();
        }
    }

    /// `fine` says what was seen if nothing broke it, and `gap` why some things were not judged.
    pub fn verdict(&self, name: &str, fine: &str, gap: Option<String>) -> Verdict {
        let Coverage { judged, of } = self.coverage;
        let finding = match (&self.breach, gap.filter(|_| judged < of)) {
            (Some(breach), _) => Err(breach.detail.clone()),
            (None, _) if of == 0 => Ok(format!("{NOT_JUDGED}: the run had nothing for it")),
            (None, Some(gap)) if judged == 0 => Ok(format!("{NOT_JUDGED}: {gap}")),
            (None, None) if judged == 0 => Ok(NOT_JUDGED.to_owned()),
            (None, Some(gap)) => Ok(format!("{fine}; {gap}")),
            (None, None) => Ok(fine.to_owned()),
        };
        let evidence = self.breach.clone().map(|breach| breach.evidence).unwrap_or_default();
        Verdict { evidence, ..Verdict::new(Check::new(name, finding), self.coverage) }
    }
}

/// A check that has been made.
#[derive(Clone)]
pub(crate) struct Verdict {
    pub check: Check,
    pub evidence: Evidence,
}

impl Verdict {
    pub fn new(mut check: Check, Coverage { judged, of }: Coverage) -> Self {
        assert!(judged <= of, "`{}` judged more than there was", check.name);
        (check.judged, check.of) = (Some(judged), Some(of));
        Self { check, evidence: Evidence::default() }
    }
}
