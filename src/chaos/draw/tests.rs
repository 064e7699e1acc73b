use super::*;
use crate::scenario::Keep;
use crate::{Bounds, Flood};
use std::collections::BTreeSet;

fn drawn(base: &Scenario, seeds: u64) -> Vec<Spec> {
    let draw = Draw::new(base).unwrap();
    (0..seeds).map(|seed| draw.scenario(seed).unwrap().spec).collect()
}

fn within(bounds: Bounds) -> Scenario {
    Scenario::default().overlay(Overlay::from(Flood::default()).bounds(bounds))
}

#[test]
fn a_drawn_scenario_has_room_for_the_events_that_were_given() {
    let base = "event = [{ at = '41m', do = 'partition', peers = [0], from = [300], for = '1s' }]";
    for spec in drawn(&base.parse().unwrap(), 20) {
        assert!(spec.peers == 301 && (spec.warmup.0 + spec.duration.0).as_secs() > 2460);
    }
}

#[test]
fn the_times_that_were_given_are_kept_and_late_messages_land_before_settling() {
    for spec in drawn(&"duration = '1m'\nsettle = '2m'".parse().unwrap(), 300) {
        assert_eq!([spec.duration, spec.settle].map(|span| span.0.as_secs()), [60, 120]);
        assert!(overhang(&spec).is_zero());
    }
}

#[test]
fn reboots_alone_are_drawn_of_one_peer_and_of_all() {
    let specs = drawn(&within(Bounds::default().faults(&[FaultKind::Reboot])), 40);
    assert!(specs.iter().all(|spec| !spec.events.is_empty()));
    let events = Vec::from_iter(specs.into_iter().flat_map(|spec| spec.events));
    assert!(events.iter().all(|event| event.verb == Verb::Restart && event.keep == Some(true)));
    assert!(events.iter().any(|event| event.peers == Some(Selection::Share(1.0))));
    assert!(events.iter().any(|event| event.named_peers().count() == 1));
}

#[test]
fn faults_last_from_under_a_round_trip_to_hundreds_of_heartbeats() {
    let events = drawn(&within(Bounds::default()), 200).into_iter().flat_map(|spec| spec.events);
    let lengths = BTreeSet::from_iter(events.filter_map(|event| event.lasts).map(|span| span.0));
    let heartbeat = Duration::from_secs(5);
    assert!(lengths.first() < Some(&(heartbeat / 50)) && lengths.last() > Some(&(heartbeat * 300)));
}

#[test]
fn drawn_faults_leave_the_survivors_that_the_given_ones_do() {
    let bounds = Bounds::default().peers(7..=7).faults(&[FaultKind::Crash]).survivors(0.51);
    let given = crate::Event::crash([0, 1]);
    // Drawn events come before this one, and after it.
    let base = within(bounds).event(Duration::from_secs(100), given);
    for spec in drawn(&base, 100) {
        let crashed = BTreeSet::from_iter(spec.events.iter().flat_map(EventSpec::named_peers));
        assert!(crashed.len() <= 3, "{:?}", spec.events);
    }
}

#[test]
fn an_ambush_gives_the_same_run_as_the_events_that_it_leaves() {
    let mut strikes = 0;
    let closed_loop = "peers = 8\nduration = '40s'\nworkload = { keys = 5, in_flight = 1 }";
    for keys in ["peers = 8", closed_loop] {
        let base: Scenario = keys.parse().unwrap();
        let draw = Draw::new(&base).unwrap();
        for seed in 0..100 {
            let Drawn { mut spec, ambush: Some(mut ambush) } = draw.scenario(seed).unwrap() else {
                continue;
            };
            let plan = base.with_spec(spec.clone()).plan().unwrap();
            let aimed = plan.play_against(Some(&mut ambush), Keep::default(), &mut ()).unwrap();
            strikes += ambush.struck.len();
            spec.events.append(&mut ambush.struck);
            let listed = base.with_spec(spec).run().unwrap();
            assert_eq!(aimed.report.digest(), listed.digest(), "seed {seed} of {keys}");
        }
    }
    assert!(strikes > 50, "{strikes}");
}
