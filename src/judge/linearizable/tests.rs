use super::Access::{Read, Write};
use super::*;
use nicecube_actors::engine::stream;
use rand::Rng;
use rand::seq::SliceRandom;
use std::collections::BTreeSet;

const SECOND: u64 = 1_000_000_000;

fn done(start: u64, end: u64, access: Access) -> Operation {
    Operation { start, end: Some(end), access }
}

fn failed(start: u64, value: Value) -> Operation {
    Operation { start, end: None, access: Write(value) }
}

fn precedes(a: &Operation, b: &Operation) -> bool {
    a.end.is_some_and(|end| end < b.start)
}

/// Tries every order of the `required` operations and any of the others. Sets are bit masks.
fn has_order(history: &[Operation], required: u32) -> bool {
    let each = || history.iter().enumerate().map(|(index, operation)| (1u32 << index, operation));
    let mut seen = BTreeSet::new();
    let mut stack = vec![(0, None)];
    while let Some((past, register)) = stack.pop() {
        if required & !past == 0 {
            return true;
        }
        for (bit, next) in each().filter(|(bit, _)| past & bit == 0) {
            let before = each().filter(|(_, other)| precedes(other, next));
            let skipped = before.fold(0, |set, (bit, _)| set | bit) & !past;
            let state = (past | skipped | bit, next.access.value());
            let legal = next.access.is_write() || next.access == Read(register);
            if legal && skipped & required == 0 && seen.insert(state) {
                stack.push(state);
            }
        }
    }
    false
}

fn completed(history: &[Operation], indices: impl IntoIterator<Item = usize>) -> u32 {
    indices.into_iter().filter(|&index| history[index].end.is_some()).map(|index| 1 << index).sum()
}

/// Plays operations on a register, each at its instant if it has one, to fill in what the reads saw.
fn play(mut plan: Vec<(Option<u64>, Operation)>, random: &mut impl Rng) -> Vec<Operation> {
    plan.sort_by_key(|&(instant, _)| instant);
    let mut register = None;
    for (_, operation) in plan.iter_mut().filter(|(instant, _)| instant.is_some()) {
        match &mut operation.access {
            Read(value) => *value = register,
            Write(value) => register = *value,
        }
    }
    plan.shuffle(random);
    plan.into_iter().map(|(_, operation)| operation).collect()
}

/// A true history, crowded into a few ticks, with some of its reads then changed at random.
fn small_history(random: &mut impl Rng) -> Vec<Operation> {
    let (ticks, values) = (random.random_range(2..24), random.random_range(1..10));
    let longest = random.random_range(1..12);
    let mut plan = Vec::new();
    for _ in 0..random.random_range(4..14) {
        let start = random.random_range(0..ticks);
        let end = start + random.random_range(0..longest);
        let value = random.random_bool(0.75).then(|| random.random_range(0..values));
        let instant = Some(random.random_range(start..=end));
        plan.push(match random.random_range(0..12) {
            0 => (Some(random.random_range(start..ticks)), failed(start, value)),
            1..6 => (instant, done(start, end, Write(value))),
            _ => (instant, done(start, end, Read(None))),
        });
    }
    let mut history = play(plan, random);
    for index in 0..history.len() {
        if !history[index].access.is_write() && random.random_bool(0.6) {
            let other = history[random.random_range(0..history.len())];
            history[index].access = Read(other.access.value());
        }
    }
    history
}

/// Ten operations a second: 40% gets, 40% puts and 20% deletes. In one minute of every twenty they
/// take up to 60 s, and a fifth of the writes fail. Puts are unique unless they draw from `values`.
fn large_history(size: u64, values: Option<u64>, random: &mut impl Rng) -> Vec<Operation> {
    let mut plan = Vec::new();
    for number in 0..size {
        let partitioned = number / 600 % 20 == 3;
        let start = number * SECOND / 10 + random.random_range(0..SECOND / 10);
        let end =
            start + random.random_range(0..if partitioned { 60 * SECOND } else { SECOND / 2 });
        let access = match random.random_range(0..5) {
            0 | 1 => Read(None),
            2 | 3 => Write(Some(values.map_or(number, |values| random.random_range(0..values)))),
            _ => Write(None),
        };
        plan.push(if partitioned && access.is_write() && random.random_bool(0.2) {
            let late = random.random_range(start..end + 60 * SECOND);
            (random.random_bool(0.5).then_some(late), failed(start, access.value()))
        } else {
            (Some(random.random_range(start..=end)), done(start, end, access))
        });
    }
    play(plan, random)
}

fn witness_of(history: &[Operation]) -> Vec<usize> {
    match judge(history) {
        Verdict::Contradiction(witness) => witness,
        verdict => panic!("{verdict:?}: {:?}", &history[..history.len().min(20)]),
    }
}

fn assert_sound(history: &[Operation], witness: &[usize]) {
    assert!(witness.is_sorted_by(|&a, &b| (history[a].start, a) < (history[b].start, b)));
    let required = completed(history, witness.iter().copied());
    assert!(!has_order(history, required), "other writes explain {witness:?} in {history:?}");
    for value in witness.iter().filter_map(|&index| history[index].access.value()) {
        let writes = |index: usize| history[index].access == Write(Some(value));
        assert_eq!((0..history.len()).any(writes), witness.iter().copied().any(writes));
    }
}

#[test]
fn small_histories_get_the_verdict_of_brute_force_and_a_small_sound_witness() {
    const CASES: usize = 20_000;
    let mut random = stream(1, "test", 0);
    let mut sizes = Vec::new();
    for _ in 0..CASES {
        let history = small_history(&mut random);
        if has_order(&history, completed(&history, 0..history.len())) {
            assert_eq!(judge(&history), Verdict::Linearizable, "{history:?}");
        } else {
            let witness = witness_of(&history);
            assert_sound(&history, &witness);
            sizes.push(witness.len());
        }
    }
    assert!((CASES / 5..CASES * 4 / 5).contains(&sizes.len()), "{} contradictions", sizes.len());
    assert!(sizes.iter().filter(|&&size| size > 6).count() < sizes.len() / 100);
}

#[test]
fn an_empty_history_is_linearizable() {
    assert_eq!(judge(&[]), Verdict::Linearizable);
}

#[test]
fn operations_that_touch_are_concurrent() {
    let put = done(0, 5, Write(Some(1)));
    assert_eq!(judge(&[put, done(5, 6, Read(None))]), Verdict::Linearizable);
    assert_eq!(witness_of(&[done(6, 6, Read(None)), put]), [1, 0]);
}

#[test]
fn a_stale_read_is_shown_with_its_write_and_the_one_that_replaced_it() {
    let accesses = [Write(None), Write(Some(1)), Write(Some(2)), Read(Some(1)), Write(Some(3))];
    let history = Vec::from_iter((0..).zip(accesses).map(|(at, access)| done(at, at, access)));
    assert_eq!(witness_of(&history), [1, 2, 3]);
}

#[test]
fn a_failed_delete_takes_effect_at_most_once() {
    let accesses = [Write(Some(1)), Read(None), Write(Some(2)), Read(None)];
    let mut history = vec![failed(0, None)];
    history.extend((1..).zip(accesses).map(|(at, access)| done(at, at, access)));
    assert_eq!(judge(&history[..4]), Verdict::Linearizable);
    assert_eq!(witness_of(&history), [0, 1, 2, 3, 4]);
}

#[test]
fn failed_deletes_that_cannot_help_do_not_swell_a_witness() {
    let mut history = vec![failed(0, None); 300];
    let accesses = [Write(Some(1)), Read(None), Read(Some(1))];
    history.extend((1..).zip(accesses).map(|(at, access)| done(at, at, access)));
    assert_eq!(witness_of(&history), [0, 300, 301, 302]);
}

#[test]
fn unique_puts_and_deletes_need_no_budget() {
    let history = large_history(100_000, None, &mut stream(2, "test", 0));
    assert_eq!(judge_within(&history, 0), Verdict::Linearizable);
}

#[test]
fn one_stale_read_is_found_in_a_large_history() {
    let mut history = large_history(100_000, None, &mut stream(3, "test", 0));
    let old = history.iter().find(|operation| {
        matches!(operation.access, Read(Some(_))) && operation.start < 100 * SECOND
    });
    history.push(done(5_000 * SECOND, 5_001 * SECOND, old.unwrap().access));
    let witness = witness_of(&history);
    assert!(witness.len() <= 4 && witness.contains(&100_000), "{witness:?}");
}

#[test]
fn a_lost_put_is_found_among_repeated_values() {
    let mut history = large_history(1_500, Some(5), &mut stream(4, "test", 0));
    assert_eq!(judge(&history), Verdict::Linearizable);
    let end = 200 * SECOND;
    history.extend([done(end, end, Write(Some(0))), done(end + 1, end + 1, Read(None))]);
    assert_eq!(witness_of(&history), [1_500, 1_501]);
}

#[test]
fn a_search_that_uses_up_its_budget_is_undecided() {
    let history = large_history(1_500, Some(5), &mut stream(4, "test", 0));
    assert_eq!(judge_within(&history, 100), Verdict::Undecided);
}
