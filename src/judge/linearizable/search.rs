//! A sweep through time that puts every write off until its own end, or a reader's, forces it.
//!
//! Any linearization can be brought into that form by moving its writes as late as they go. A write
//! that is due then has two places: *now*, or *hidden* just before the latest write, where it serves
//! the reads that had begun by then and leaves the register as it is. That is a choice only while the
//! register holds another value that is still to be read. The sweep then follows both.

use super::zones::{self, Kind, Step};
use super::{Call, NEVER, Value};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

/// A bound on work that, unlike a clock, gives the same verdict on every machine.
pub(super) struct Budget {
    steps: usize,
    spent: usize,
}

impl Budget {
    pub fn new(steps: usize) -> Self {
        Self { steps, spent: 0 }
    }

    pub fn spend(&mut self, steps: usize) {
        self.spent = self.spent.saturating_add(steps);
    }

    pub fn is_overdrawn(&self) -> bool {
        self.spent > self.steps
    }
}

pub(super) enum Outcome {
    Ordered,
    /// No order got past this time. That is a proof only if none was dropped for want of width.
    Stuck {
        at: u64,
        exhaustive: bool,
    },
    OutOfBudget,
}

/// Follows at most `width` orders at a time. Only choices draw on the budget.
pub(super) fn run(calls: &[Call], width: usize, budget: &mut Budget) -> Outcome {
    let mut steps = match zones::reduce(calls) {
        Ok(steps) => steps,
        Err(at) => return Outcome::Stuck { at, exhaustive: true },
    };
    steps.sort_by_key(|step| (step.end, step.kind == Kind::Zone));
    let mut starts = Vec::from_iter(steps.iter().enumerate().map(|(id, step)| (step.start, id)));
    starts.sort_unstable();
    let mut sweep = Sweep::new(&steps, &starts, budget);
    let mut starts = starts.into_iter().peekable();
    let mut frontier = vec![State { register: Some(None), ..State::default() }];
    let mut next = Vec::new();
    let mut exhaustive = true;
    for (id, step) in steps.iter().enumerate() {
        while let Some((_, begun)) = starts.next_if(|&(start, _)| start <= step.end) {
            frontier.iter_mut().for_each(|state| state.begin(begun, steps[begun]));
        }
        frontier.drain(..).for_each(|state| sweep.end(id, state, &mut next));
        exhaustive &= keep_best(&mut next, &mut frontier, width, sweep.budget);
        if frontier.is_empty() {
            return Outcome::Stuck { at: step.end, exhaustive };
        } else if sweep.budget.is_overdrawn() {
            return Outcome::OutOfBudget;
        }
    }
    Outcome::Ordered
}

/// Moves the states that no other dominates to the frontier, and says whether they all fitted.
fn keep_best(
    states: &mut Vec<State>,
    frontier: &mut Vec<State>,
    width: usize,
    budget: &mut Budget,
) -> bool {
    states.sort_by_key(State::rank);
    for state in states.drain(..) {
        if !frontier.iter().any(|better| better.dominates(&state, budget)) {
            if frontier.len() == width {
                return false;
            }
            frontier.push(state);
        }
    }
    true
}

/// A step's place in the order of ends.
type StepId = usize;

/// All that matters to the future about one order of the past.
#[derive(Clone, Default)]
struct State {
    /// None after a blind write.
    register: Option<Value>,
    written_at: Option<u64>,
    /// Reads that have begun and not seen their value, by value and start.
    waiting: BTreeSet<(Value, u64, StepId)>,
    /// Writes that have begun and not taken effect, by value and end.
    unspent: BTreeSet<(Value, StepId)>,
    /// Failed writes differ only in their starts and are spent in that order, so a count will do.
    failed_spent: BTreeMap<Value, usize>,
}

fn failed_write(step: Step) -> Option<Value> {
    match step.kind {
        Kind::OptionalWrite(value) if step.end == NEVER => Some(value),
        _ => None,
    }
}

impl State {
    fn begin(&mut self, id: StepId, step: Step) {
        match step.kind {
            Kind::Read(value) if self.register != Some(value) => {
                self.waiting.insert((value, step.start, id));
            }
            Kind::Write(value) | Kind::OptionalWrite(value) if failed_write(step).is_none() => {
                self.unspent.insert((value, id));
            }
            _ => {}
        }
    }

    fn serve(&mut self, value: Value, at: u64) {
        self.waiting.extract_if((value, 0, 0)..=(value, at, StepId::MAX), |_| true).for_each(drop);
    }

    fn overwrite(&mut self, register: Option<Value>, now: u64) {
        (self.register, self.written_at) = (register, Some(now));
        if let Some(value) = register {
            self.serve(value, now);
        }
    }

    /// When a step could take effect unnoticed, just before the latest write.
    fn hiding_place(&self, step: Step) -> Option<u64> {
        self.written_at.filter(|&at| step.start <= at)
    }

    fn failed_spent(&self, value: Value) -> usize {
        self.failed_spent.get(&value).copied().unwrap_or(0)
    }

    fn size(&self) -> usize {
        1 + self.waiting.len() + self.unspent.len() + self.failed_spent.len()
    }

    /// Puts a state before those that it dominates.
    fn rank(&self) -> impl Ord + use<> {
        let failed_spent: usize = self.failed_spent.values().sum();
        (failed_spent, Reverse(self.unspent.len()), self.waiting.len(), Reverse(self.written_at))
    }

    /// Whether this has every future that the other has. A write that only the other has spent is no
    /// burden, since it began early enough to be hidden.
    fn dominates(&self, other: &Self, budget: &mut Budget) -> bool {
        budget.spend(1);
        if self.register != other.register || self.written_at < other.written_at {
            return false;
        }
        budget.spend(self.size());
        self.waiting.is_subset(&other.waiting)
            && self.unspent.is_superset(&other.unspent)
            && self.failed_spent.iter().all(|(&value, &spent)| spent <= other.failed_spent(value))
    }
}

struct Sweep<'a> {
    steps: &'a [Step],
    /// The starts of each value's failed writes, in order.
    failed: BTreeMap<Value, Vec<u64>>,
    /// When the last read of each value starts.
    last_read: BTreeMap<Value, u64>,
    budget: &'a mut Budget,
}

impl<'a> Sweep<'a> {
    fn new(steps: &'a [Step], starts: &[(u64, StepId)], budget: &'a mut Budget) -> Self {
        let mut sweep = Self { steps, failed: BTreeMap::new(), last_read: BTreeMap::new(), budget };
        for &(start, id) in starts {
            if let Kind::Read(value) = steps[id].kind {
                sweep.last_read.insert(value, start);
            } else if let Some(value) = failed_write(steps[id]) {
                sweep.failed.entry(value).or_default().push(start);
            }
        }
        sweep
    }

    /// Adds to `next` each way in which a state can meet the end of a step.
    fn end(&mut self, id: StepId, mut state: State, next: &mut Vec<State>) {
        let step = self.steps[id];
        let hiding_place = state.hiding_place(step);
        match step.kind {
            Kind::Blind if hiding_place.is_some() => {}
            Kind::Blind | Kind::Zone => state.overwrite(None, step.end),
            Kind::Write(value) | Kind::OptionalWrite(value) => {
                if state.unspent.remove(&(value, id)) {
                    let avoidable = hiding_place.is_some() || step.kind != Kind::Write(value);
                    if avoidable && let Some(mut spared) = self.fork(&state, value, step.end) {
                        if let Some(at) = hiding_place {
                            spared.serve(value, at);
                        }
                        next.push(spared);
                    }
                    state.overwrite(Some(value), step.end);
                }
            }
            Kind::Read(value) if state.waiting.contains(&(value, step.start, id)) => {
                if let Some(at) = hiding_place
                    && let Some(mut spared) = self.fork(&state, value, step.end)
                    && self.spend_write(&mut spared, value, at)
                {
                    spared.serve(value, at);
                    next.push(spared);
                }
                if !self.spend_write(&mut state, value, step.end) {
                    return;
                }
                state.overwrite(Some(value), step.end);
            }
            Kind::Read(_) => {}
        }
        next.push(state);
    }

    /// A copy of the state, if writing `value` now would destroy something that is still to be read.
    fn fork(&mut self, state: &State, value: Value, now: u64) -> Option<State> {
        let held = state.register.filter(|&held| held != value)?;
        self.last_read.get(&held).filter(|&&start| start > now)?;
        self.budget.spend(state.size());
        Some(state.clone())
    }

    /// Spends the write of a value that ends first among those begun by `at`. Any other can do all
    /// that it could have done later.
    fn spend_write(&self, state: &mut State, value: Value, at: u64) -> bool {
        let writes = (value, 0)..=(value, StepId::MAX);
        if state.unspent.extract_if(writes, |&(_, id)| self.steps[id].start <= at).next().is_some()
        {
            return true;
        }
        let spent = state.failed_spent(value);
        let failed = self.failed.get(&value).and_then(|starts| starts.get(spent));
        let begun = failed.is_some_and(|&start| start <= at);
        if begun {
            state.failed_spent.insert(value, spent + 1);
        }
        begun
    }
}
