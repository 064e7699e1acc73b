use super::*;
use crate::PeerId;
use proptest::prelude::*;
use std::time::Duration;

fn at(seconds: u64) -> Time {
    Time::ZERO + Duration::from_secs(seconds)
}

fn call(id: usize, start: u64, end: u64) -> Call {
    Call { id: (id as u64).into(), peer: PeerId(0), start: at(start), end: at(end) }
}

/// A ledger in which these values of `key` were acknowledged, ten seconds apart.
fn after_writes(values: &[Option<Bytes>]) -> Ledger {
    let mut ledger = Ledger::default();
    for (nth, value) in (1..).zip(values) {
        let write = call(nth, 10 * nth as u64, 10 * nth as u64 + 1);
        ledger.write_began(write.id, &"key".into(), value.as_ref(), write.start);
        ledger.acknowledged(write, "key", Time::ZERO);
    }
    ledger
}

fn copies(seconds: u64, mail_handled: u64, held: &[Holding]) -> Copies {
    let by_peer = vec![(Address::new(PeerId(1), 0), held.to_vec())];
    Copies {
        at: at(seconds),
        mail_handled: at(mail_handled),
        promised_since: Some(Time::ZERO),
        by_peer,
    }
}

#[test]
fn a_deleted_key_may_come_back_only_if_no_tombstone_outlived_the_crash() {
    let value: Bytes = [1].into();
    let tombstone = |written| [Holding::new("key".into(), None, true).written(at(written))];
    let is_excused = |survivor: u64| {
        let mut ledger = after_writes(&[Some(value.clone()), None]);
        ledger.crashed(at(25), &tombstone(20));
        ledger.audit(&copies(30, 0, &tombstone(survivor)), true);
        ledger.final_read(9.into(), &"key".into(), Some(&value));
        ledger.judge_final_reads(copies(40, 0, &[]));
        ledger.first_loss.is_none()
    };
    assert!(is_excused(5) && !is_excused(20));
}

#[test]
fn a_copy_being_handed_over_outlives_a_crash_once_the_mail_of_the_dead_is_in() {
    let copy = |settled| [Holding::new("key".into(), Some([1].into()), settled)];
    let is_excused = |settled, mail_handled| {
        let mut ledger = after_writes(&[Some([1].into())]);
        ledger.crashed(at(25), &copy(true));
        ledger.saw(&copies(90, mail_handled, &copy(settled)));
        ledger.audit(&copies(100, 40, &[]), true);
        assert_eq!(ledger.lost(), 1);
        ledger.lost_to_crashes() == 1
    };
    assert!(is_excused(false, 20) && !is_excused(false, 30) && !is_excused(true, 20));
}

#[test]
fn a_write_that_overlapped_an_old_one_may_yield_to_it_only_if_the_newest_crashed() {
    let is_excused = |newest_survives: bool| {
        let (mut ledger, key) = (Ledger::default(), &"key".into());
        let [slow, old, newest] = [1, 2, 3].map(|byte| Bytes::from([byte]));
        let held = |value: &Bytes| Holding::new("key".into(), Some(value.clone()), true);
        ledger.write_began(call(1, 1, 30).id, key, Some(&slow), at(1));
        for (write, value) in [(call(2, 2, 3), &old), (call(3, 4, 5), &newest)] {
            ledger.write_began(write.id, key, Some(value), write.start);
            ledger.acknowledged(write, "key", Time::ZERO);
        }
        ledger.crashed(at(10), &[held(&newest)]);
        ledger.saw(&copies(20, 20, &[held(if newest_survives { &newest } else { &slow })]));
        ledger.acknowledged(call(1, 1, 30), "key", Time::ZERO);
        ledger.audit(&copies(40, 40, &[held(&old)]), true);
        ledger.first_loss.is_none()
    };
    assert!(is_excused(false) && !is_excused(true));
}

#[test]
fn a_failed_write_may_be_the_last_word_unless_writes_are_ordered() {
    let is_kept = |failure| {
        let (mut ledger, key) = (Ledger::default(), &"key".into());
        let [failed, later]: [Bytes; 2] = [[1].into(), [2].into()];
        ledger.write_began(call(1, 1, 2).id, key, Some(&failed), at(1));
        ledger.failed(call(1, 1, 2), key, failure);
        ledger.write_began(call(2, 3, 4).id, key, Some(&later), at(3));
        ledger.acknowledged(call(2, 3, 4), key, Time::ZERO);
        ledger.final_read(9.into(), key, Some(&failed));
        ledger.judge_final_reads(copies(9, 0, &[]));
        ledger.first_loss.is_none()
    };
    assert!(is_kept(WriteFailure::Unordered) && !is_kept(WriteFailure::Ordered));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, ..crate::testing::seeded() })]

    /// Each request is a start, a length, a value (0 for none), and a get, a write or a failed one.
    #[test]
    fn wrong_reads_are_those_of_the_definition(
        requests in prop::collection::vec((0..12u64, 0..4u64, 0..4u8, 0..5u8), 1..10),
    ) {
        let (is_get, has_failed) = (|kind| kind < 2, |kind| kind == 4);
        let bytes = |value: u8| (value > 0).then(|| Bytes::from([value]));
        let mut steps = Vec::from_iter(requests.iter().enumerate().flat_map(|(id, (start, length, ..))| {
            [(*start, false, id), (start + length, true, id)]
        }));
        steps.sort_unstable();
        let mut ledger = Ledger::default();
        for (now, is_end, id) in steps {
            let (start, length, value, kind) = requests[id];
            let call = call(id, start, start + length);
            if is_get(kind) && is_end {
                let writes = || requests.iter().filter(|request| !is_get(request.3));
                let acknowledged = writes().filter(|w| !has_failed(w.3) && w.0 + w.1 < start);
                let is_wrong = acknowledged.map(|w| w.0).max().is_some_and(|newest| {
                    !writes().any(|w| w.2 == value && w.0 <= now && (has_failed(w.3) || w.0 + w.1 >= newest))
                });
                prop_assert_eq!(ledger.read(call, "key", bytes(value).as_ref()).is_some(), is_wrong);
            } else if is_end && has_failed(kind) {
                ledger.failed(call, "key", WriteFailure::Unordered);
            } else if is_end {
                ledger.acknowledged(call, "key", at(now.saturating_sub(3)));
            } else if !is_get(kind) {
                ledger.write_began(call.id, &"key".into(), bytes(value).as_ref(), call.start);
            }
        }
    }
}

#[test]
fn a_value_that_was_drawn_ahead_is_genuine_only_once_its_put_has_begun() {
    let is_genuine = |read: usize| {
        let mut ledger = Ledger::default();
        let values = [(); 3].map(|()| ledger.fresh_value("key", 0));
        ledger.write_began(1.into(), &"key".into(), Some(&values[1]), at(1));
        ledger.read(call(2, 2, 3), "key", Some(&values[read]));
        ledger.genuine.breach.is_none()
    };
    assert_eq!([0, 1, 2].map(is_genuine), [false, true, false]);
}

#[test]
fn a_read_that_was_right_vouches_for_no_other_key_value_or_time() {
    let [old, new, invented] = [1, 2, 3].map(|byte| Some(Bytes::from([byte])));
    let after_a_right_read = |key, value: &Option<Bytes>, end| {
        let mut ledger = after_writes(&[old.clone(), new.clone()]);
        assert_eq!(ledger.read(call(8, 30, 31), "key", new.as_ref()), None);
        let wrong = ledger.read(call(9, end - 1, end), key, value.as_ref());
        (wrong, ledger.genuine.breach.is_none())
    };
    assert_eq!(after_a_right_read("key", &new, 40), (None, true));
    assert_eq!(after_a_right_read("key", &old, 40), (Some(Wrong::Stale), true));
    assert_eq!(after_a_right_read("key", &new, 15), (Some(Wrong::Stale), true));
    assert_eq!(after_a_right_read("key", &invented, 40), (Some(Wrong::Stale), false));
    assert_eq!(after_a_right_read("other", &new, 40), (None, false));
}

#[test]
fn a_read_that_was_right_is_stale_once_its_value_has_been_replaced() {
    let [old, new] = [1, 2].map(|byte| Some(Bytes::from([byte])));
    let mut ledger = after_writes(std::slice::from_ref(&old));
    ledger.write_began(2.into(), &"key".into(), new.as_ref(), at(20));
    assert_eq!(ledger.read(call(3, 21, 22), "key", old.as_ref()), None);
    ledger.acknowledged(call(2, 20, 25), "key", Time::ZERO);
    assert_eq!(ledger.read(call(4, 24, 26), "key", old.as_ref()), None);
    assert_eq!(ledger.read(call(5, 26, 27), "key", old.as_ref()), Some(Wrong::Stale));
}

#[test]
fn a_delete_that_never_began_explains_no_missing_key() {
    let finds_nothing_after = |failure| {
        let mut ledger = after_writes(&[Some([1].into())]);
        ledger.write_began(2.into(), &"key".into(), None, at(20));
        ledger.failed(call(2, 20, 20), "key", failure);
        ledger.read(call(3, 30, 31), "key", None)
    };
    assert_eq!(finds_nothing_after(WriteFailure::NeverBegan), Some(Wrong::Missing));
    assert_eq!(finds_nothing_after(WriteFailure::Unordered), None);
}

#[test]
fn after_a_lapse_a_key_is_excused_until_its_next_acknowledged_write() {
    let is_excused = |promised_since| {
        let mut ledger = after_writes(&[Some([1].into())]);
        ledger.audit(&Copies { promised_since, ..copies(30, 30, &[]) }, true);
        assert_eq!(ledger.lost(), 1);
        ledger.first_loss.is_none()
    };
    assert_eq!([None, Some(at(15)), Some(at(5))].map(is_excused), [true, true, false]);
}
