//! Whether one key's history could have come from a single register.
//!
//! [`zones`] settles the values that were written once, [`search`] orders what is left, and
//! [`witness`] cuts a contradiction down to the operations that make it. Unique puts and deletes
//! never give the search a choice, so they take n log n and cannot end undecided. Only a value that
//! was put twice and then read does, and with those the problem is NP-complete.

mod search;
#[cfg(test)]
mod tests;
mod witness;
mod zones;

use search::{Budget, Outcome};
use witness::Evidence;

/// Steps for the search, and as many again for shrinking a contradiction.
const BUDGET: usize = 50_000_000;

/// Times are nanoseconds. One operation precedes another only if its end is strictly before the
/// other's start.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Operation {
    pub start: u64,
    /// None for a failed or unfinished write, which may take effect at any time after its start, or
    /// never. Reads always have an end.
    pub end: Option<u64>,
    pub access: Access,
}

/// A value's hash, or none for "not found" and for a delete. The key starts absent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    Read(Option<u64>),
    Write(Option<u64>),
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Linearizable,
    /// Indices into the history, in order of start. These operations have no linearization, whichever
    /// of the others are put back.
    ///
    /// Usually two to six. But a failed delete excuses one wrong "not found", so it takes more of
    /// those than there are failed deletes to make a contradiction, and that one can be long.
    Contradiction(Vec<usize>),
    /// The search used up its budget.
    Undecided,
}

type Value = Option<u64>;

const NEVER: u64 = u64::MAX;

impl Access {
    fn value(self) -> Value {
        let (Self::Read(value) | Self::Write(value)) = self;
        value
    }

    fn is_write(self) -> bool {
        matches!(self, Self::Write(_))
    }
}

/// An operation that takes effect between its start and its end, if at all.
#[derive(Clone, Copy)]
struct Call {
    start: u64,
    end: u64,
    access: Access,
    /// A write that need not take effect: it failed, or it is left out of a witness.
    optional: bool,
}

impl From<&Operation> for Call {
    fn from(&Operation { start, end, access }: &Operation) -> Self {
        Self { start, end: end.unwrap_or(NEVER), access, optional: end.is_none() }
    }
}

/// Judges a history, given in any order.
pub(crate) fn judge(history: &[Operation]) -> Verdict {
    judge_within(history, BUDGET)
}

fn judge_within(history: &[Operation], steps: usize) -> Verdict {
    let calls = Vec::from_iter(history.iter().map(Call::from));
    let mut budget = Budget::new(steps);
    // Most histories leave so much slack that a narrow search finds an order.
    let mut width = 1;
    loop {
        let (at, exhaustive) = match search::run(&calls, width, &mut budget) {
            Outcome::Ordered => return Verdict::Linearizable,
            Outcome::OutOfBudget => return Verdict::Undecided,
            Outcome::Stuck { at, exhaustive } => (at, exhaustive),
        };
        let evidence = Evidence::new(&calls, width);
        let suspects = evidence.contradiction_near(at, &mut budget);
        if let Some(suspects) = suspects.or_else(|| exhaustive.then(|| evidence.everything())) {
            return Verdict::Contradiction(evidence.witness(suspects, &mut Budget::new(steps)));
        }
        width *= 4;
    }
}
