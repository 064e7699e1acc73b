//! The store's promises where timers once stood in for knowledge, and what keeping them costs.

mod common;

use common::*;
use nicecube::{Cluster, Event, Mode, Nice, Overlay, PeerId, Report, Scenario};

fn figure(report: &Report, path: &str) -> f64 {
    report.figure(path).unwrap()
}

#[test]
fn a_get_waits_for_a_key_however_long_its_hand_over_takes() {
    let slow = scenario(
        "peers = 2\nwarmup = '20s'\nduration = '20s'\nsettle = '30s'\nnetwork.latency = '100ms'
        nice = { replicas = 1, heartbeat = '1s' }
        workload = { keys = 2000, rate = 20, mix = { get = 1 } }
        event = [
            { at = '21s', do = 'loss', rate = 1.0, messages = ['transfer'], for = '10s' },
            { at = '21s', do = 'leave', peers = [1] },
        ]",
    );
    for seed in 1..=4 {
        let report = passes(&slow.clone().seed(seed));
        assert_eq!(figure(&report, "ops.get.not_found"), 0.0, "{report}");
        assert!(figure(&report, "ops.get.p99_ms") > 8000.0, "{report}");
    }
}

#[test]
fn a_peer_that_hears_nobody_acknowledges_nothing() {
    for replicas in [1, 3] {
        let cut = scenario(&format!("peers = 20\nduration = '6m'\nnice.replicas = {replicas}"))
            .event(seconds(125), Event::partition([5], seconds(350)));
        let put = |cut: Scenario, nth: u64| {
            cut.event(seconds(145 + 5 * nth), Event::put(5, &format!("key-{nth}"), "v"))
        };
        let report = passes(&(0..50).fold(cut, put));
        assert_eq!(figure(&report, "ops.put.failed"), 50.0, "{report}");
        assert_eq!(figure(&report, "counts.isolations"), 1.0);
    }
}

#[test]
fn the_last_peer_takes_writes_only_if_all_the_others_said_that_they_were_leaving() {
    let cases = [(2, "leave", 1.0), (8, "leave", 1.0), (3, "crash", 0.0), (8, "crash", 0.0)];
    for (peers, first, acknowledged) in cases {
        let report = passes(
            &scenario(&format!(
                "peers = {peers}\nevent = [{{ at = '130s', do = '{first}', peers = [1] }}]"
            ))
            .event(seconds(190), Event::leave(1..peers))
            .event(seconds(300), Event::put(0, "key", "v")),
        );
        assert_eq!(figure(&report, "ops.put.ok"), acknowledged, "{report}");
    }
    let leave = |all: Scenario, peer: u32| {
        all.event(seconds(130 + 20 * u64::from(peer)), Event::leave([peer]))
    };
    let one_by_one = (1..20).fold(scenario("peers = 20"), leave);
    let report = passes(&one_by_one.event(seconds(600), Event::put(0, "key", "v")));
    assert_eq!(figure(&report, "ops.put.ok"), 1.0, "{report}");
}

#[test]
fn two_sides_meet_without_the_rendezvous_point_or_the_leaders_that_lost_each_other() {
    passes(&scenario(
        "peers = 12\nsettle = '5m'\nevent = [
            { at = '125s', do = 'crash', peers = 'rendezvous' },
            { at = '135s', do = 'partition', peers = [0, 2, 4, 6, 8, 10], for = '4m' },
            { at = '5m', do = 'leave', peers = 'leaders' },
        ]",
    ));
}

#[test]
fn a_rendezvous_point_that_hears_no_registration_founds_no_second_network() {
    let deaf = scenario(
        "peers = 12\nduration = '5m'\nevent = [
            { at = '125s', do = 'loss', rate = 1.0, messages = ['attach'], for = '4m' },
            { at = '5m', do = 'join', peer = 12 },
        ]",
    );
    let restarted =
        deaf.clone().event(seconds(130), Event::restart(PeerId::RENDEZVOUS, seconds(5)));
    for report in [deaf, restarted].iter().map(passes) {
        assert_eq!(figure(&report, "messages.by_type.found"), 1.0);
    }
}

fn assert_serves_across(cuts: impl IntoIterator<Item = Event>, has_rendezvous: bool) {
    let mut scenario = scenario(
        "peers = 12\nduration = '5m'\nnice.read = 'quorum'
        workload = { keys = 10, rate = 4, mix = { get = 2, put = 1 } }",
    );
    if !has_rendezvous {
        scenario = scenario.event(seconds(125), Event::crash(PeerId::RENDEZVOUS));
    }
    let report = passes(&cuts.into_iter().fold(scenario, |all, cut| all.event(seconds(130), cut)));
    for path in
        ["ops.get.stale", "ops.get.missing", "ops.get.failed", "ops.put.failed", "counts.evictions"]
    {
        assert_eq!(figure(&report, path), 0.0, "{path}: {report}");
    }
    assert!(figure(&report, "messages.dropped.partition") > 500.0);
}

#[test]
fn one_peer_bridges_two_groups() {
    for has_rendezvous in [true, false] {
        assert_serves_across(
            [Event::partition(0..5, seconds(280)).apart_from(6..12)],
            has_rendezvous,
        );
    }
}

#[test]
fn one_link_joins_two_groups() {
    let cuts = [
        Event::partition(0..5, seconds(280)).apart_from(6..12),
        Event::partition([5], seconds(280)).apart_from(7..12),
    ];
    assert_serves_across(cuts, true);
}

#[test]
fn no_delay_starts_a_storm() {
    for by in [2, 8, 45] {
        let calm = scenario(
            "peers = 30\nduration = '2m'\nsettle = '3m'\nworkload = { keys = 50, rate = 3 }",
        );
        let slow = calm.clone().event(seconds(120), Event::delay(seconds(by), seconds(120)));
        let [calm, slow] = [calm, slow].map(|scenario| figure(&passes(&scenario), "messages.sent"));
        assert!(slow < 3.0 * calm, "{by} s: {slow} messages, against {calm}");
    }
}

#[test]
fn quiet_upkeep_does_not_grow_with_the_keys() {
    let upkeep = |keys: u32| {
        let text = format!(
            "peers = 12\nduration = '3m'\nworkload = {{ keys = {keys}, rate = 0.1, mix = {{ get = 1 }} }}"
        );
        figure(&passes(&scenario(&text)), "load.upkeep_bytes_per_peer_s")
    };
    let [few, many] = [200, 5000].map(upkeep);
    assert!(many < 1.3 * few, "{many} B/s, against {few}");
}

#[test]
fn traffic_above_the_limit_fails_its_check() {
    let run = |per_heartbeat| {
        let overlay = Overlay::from(Nice::default()).traffic_limit(per_heartbeat, 0);
        let report = scenario("peers = 12\nduration = '1m'").overlay(overlay).run().unwrap();
        report.checks().iter().find(|check| check.name == "traffic").unwrap().ok
    };
    assert!(run(50) && !run(2));
}

#[test]
fn recovery_is_timed_from_the_last_fault() {
    let calm = scenario("peers = 20\nduration = '2m'");
    assert!(passes(&calm).figure("time.recovery_s").is_err());
    let crash = calm.event(seconds(130), Event::crash([3]));
    // A silent peer is evicted after five heartbeats.
    assert!((20.0..=40.0).contains(&figure(&passes(&crash), "time.recovery_s")));
    let hurried = crash.duration(seconds(12)).settle(seconds(5)).run().unwrap();
    assert!(!hurried.ok() && hurried.figure("time.recovery_s").is_err());
}

#[test]
fn rolling_restarts_eight_heartbeats_apart_lose_nothing_and_at_once_they_do() {
    let lost = |gap: u64| {
        let base = scenario(
            "peers = 12\nduration = '9m'\nworkload = { keys = 200, rate = 0.1, mix = { get = 1 } }",
        );
        let restart = |all: Scenario, peer: u32| {
            all.event(seconds(130 + gap * u64::from(peer)), Event::restart([peer], seconds(1)))
        };
        figure(&passes(&(0..12).fold(base, restart)), "counts.keys_lost")
    };
    assert!(lost(40) == 0.0 && lost(1) > 0.0);
}

#[test]
fn a_survivor_whose_own_mates_left_and_whose_other_peers_crashed_takes_no_writes() {
    let mut cluster = stocked(Nice::default(), 30, 1);
    let states = cluster.inspect();
    let is_plain = |peer: &PeerId| states[peer]["layers"].as_array().unwrap().len() == 1;
    let survivor = cluster.peers().into_iter().find(is_plain).unwrap();
    let mates = states[&survivor]["layers"][0]["members"].as_array().unwrap().clone();
    let others = cluster.peers().into_iter().filter(|peer| *peer != survivor);
    let (leavers, rest): (Vec<_>, Vec<_>) = others.partition(|peer| mates.contains(&peer.0.into()));
    leavers.into_iter().for_each(|peer| cluster.leave(peer).unwrap());
    cluster.advance(seconds(1)).unwrap();
    rest.into_iter().for_each(|peer| cluster.crash(peer).unwrap());
    cluster.advance(seconds(200)).unwrap();
    assert!(cluster.put(survivor, "key", "value").is_err());
}

#[test]
fn a_tuned_key_outlives_its_last_holder_before_the_first_is_evicted() {
    let outlives = |mode, seed| {
        let nice = Nice::default().mode(mode).replicas(2);
        let mut cluster = Cluster::builder().overlay(nice).peers(60).seed(seed).build().unwrap();
        // Ranges are evened out once growth has stopped, and that would move the key between the crashes.
        cluster.advance(seconds(60)).unwrap();
        cluster.put(0, "key", "value").unwrap();
        cluster.advance(seconds(10)).unwrap();
        let holds = |view: &serde_json::Value| !view["keys"].as_array().unwrap().is_empty();
        let holders = Vec::from_iter(cluster.inspect().into_iter().filter(|(_, view)| holds(view)));
        for (holder, _) in holders {
            cluster.crash(holder).unwrap();
            cluster.advance(seconds(16)).unwrap();
        }
        cluster.settle().unwrap();
        cluster.get(cluster.peers()[0], "key").unwrap().is_some()
    };
    let kept = |mode| (0..6).filter(|seed| outlives(mode, *seed)).count();
    assert_eq!(kept(Mode::Tuned), 6);
    assert!(kept(Mode::Paper) < 3);
}

#[test]
fn a_put_that_is_retried_does_not_undo_a_delete_that_came_between() {
    // The put's copies arrive, and the cut takes the acknowledgements.
    passes(&scenario(
        "peers = 12\nwarmup = '1m'\nduration = '1m'\nnetwork.latency = '20ms'\nexpect = 'linearizable'
        event = [
            { at = '70s', do = 'put', peer = 2, key = 'a', value = 'old' },
            { at = '70.001s', do = 'partition', peers = [2], for = '2s' },
            { at = '70.5s', do = 'get', peer = 5, key = 'a' },
            { at = '71s', do = 'delete', peer = 3, key = 'a' },
            { at = '71.5s', do = 'get', peer = 5, key = 'a' },
            { at = '110s', do = 'get', peer = 5, key = 'a' },
        ]",
    ));
}
