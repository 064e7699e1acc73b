//! Makes a failing scenario smaller, one step at a time, for as long as it still fails.

use crate::scenario::spec::Spec;
use crate::{Check, Span};
use std::time::Duration;

/// Runs that one shrinking may take.
const MOST_RUNS: usize = 150;

/// `fails` plays a scenario, and returns the check in question if it failed.
pub(super) fn shrink(
    mut spec: Spec,
    mut failure: Check,
    least_peers: u64,
    mut fails: impl FnMut(&Spec) -> Option<Check>,
) -> (Spec, Check) {
    let mut runs = 0;
    loop {
        let affordable = smaller(&spec, least_peers).into_iter().take(MOST_RUNS - runs);
        let mut tried = affordable.inspect(|_| runs += 1);
        match tried.find_map(|candidate| Some((fails(&candidate)?, candidate))) {
            Some(found) => (failure, spec) = found,
            None => return (spec, failure),
        }
    }
}

/// The boldest steps come first. The time to settle is never cut, since that would cause failures.
fn smaller(spec: &Spec, least_peers: u64) -> Vec<Spec> {
    let mut all = Vec::new();
    let mut step = |applies: bool, change: &dyn Fn(&mut Spec)| {
        if applies {
            all.push(spec.clone());
            all.last_mut().into_iter().for_each(change);
        }
    };
    let count = spec.events.len();
    for size in [count, count / 2, count / 4].into_iter().filter(|size| *size > 1) {
        for start in (0..count).step_by(size) {
            step(true, &|spec| drop(spec.events.drain(start..count.min(start + size))));
        }
    }
    step(spec.churn.is_some(), &|spec| spec.churn = None);
    step(spec.workload.is_some(), &|spec| spec.workload = None);
    step(spec.peers > 3 && spec.peers / 2 >= least_peers, &|spec| spec.peers /= 2);
    for index in 0..count {
        step(true, &|spec| drop(spec.events.remove(index)));
    }
    step(spec.clocks.is_some(), &|spec| spec.clocks = None);
    step(spec.network.bandwidth.is_some(), &|spec| spec.network.bandwidth = None);
    step(spec.network.burst.is_some(), &|spec| spec.network.burst = None);
    step(spec.network.loss > 0.0, &|spec| (spec.network.loss, spec.network.burst) = (0.0, None));
    step(spec.network.duplicate > 0.0, &|spec| spec.network.duplicate = 0.0);
    step(!spec.network.jitter.0.is_zero(), &|spec| spec.network.jitter = Span::default());
    step(spec.peers > least_peers, &|spec| spec.peers = (spec.peers * 4 / 5).max(least_peers));
    let half = Duration::from_secs(spec.duration.0.as_secs() / 2);
    let all_fit = spec.events.iter().all(|event| event.at.0 <= spec.warmup.0 + half);
    step(all_fit && half.as_secs() >= 5, &|spec| spec.duration = Span(half));
    let keys = spec.workload.as_ref().map_or(0, |workload| workload.keys);
    step(keys > 4, &|spec| spec.workload.iter_mut().for_each(|workload| workload.keys = keys / 4));
    all
}
