//! A run of a built-in overlay is green only if work was done, is red only for the overlay's own
//! faults, and has the faults that were asked for.

mod common;

use common::*;
use nicecube::{Hunt, Report};

const SMALL: &str = "peers = 12\nwarmup = '1m'\nduration = '2m'\n";
const LOAD: &str = "workload = { keys = 20, rate = 2 }\n";

fn play(keys: &str) -> Report {
    scenario(keys).run().unwrap()
}

#[test]
fn a_run_or_a_hunt_that_served_nothing_is_not_green() {
    let keys = format!("{SMALL}{LOAD}network.loss = 1.0");
    assert_eq!(failed(&play(&keys)), ["progress"]);
    let findings = Hunt::new(scenario(&keys)).seeds(0..3).run().unwrap();
    assert!(!findings.ok() && findings.failures().is_empty(), "{findings}");
}

#[test]
fn a_check_that_judged_nothing_says_so() {
    let report =
        passes(&scenario(&format!("{SMALL}{LOAD}nice.read = 'quorum'\nnetwork.jitter = '1ms'")));
    assert!(matches!(coverage(&report, "fresh reads"), (0, 100..)), "{report}");
    assert!(report.to_string().contains("-     fresh reads"), "{report}");
    assert!(last_line(&report).contains("`fresh reads` judged nothing"), "{report}");
}

#[test]
fn the_length_of_settling_changes_nothing_before_it() {
    for load in ["rate = 5", "in_flight = 3"] {
        let keys = format!("{SMALL}churn.lifetime = '2m'\nworkload = {{ keys = 20, {load} }}");
        let [short, long] =
            ["3m", "1001s"].map(|settle| play(&format!("settle = '{settle}'\n{keys}")).to_json());
        assert_eq!(short["ops"], long["ops"], "{load}");
    }
}

#[test]
fn traffic_is_judged_every_four_heartbeats_however_long_the_run() {
    assert_eq!(
        coverage(&play("peers = 3\nwarmup = '1m'\nduration = '59m'\nsettle = '1h'"), "traffic"),
        (360, 360)
    );
}

#[test]
fn the_driver_counts_the_live_peers_that_are_taken_for_dead() {
    for overlay in ["nice", "hypercube", "chord", "flood"] {
        let mistakes = |fault: &str| {
            let keys = format!(
                "overlay = '{overlay}'\n{SMALL}event = [{{ at = '70s', peers = [5], {fault} }}]"
            );
            play(&keys).figure("counts.false_evictions").unwrap()
        };
        assert_eq!(
            [mistakes("do = 'crash'"), mistakes("do = 'pause', for = '40s'")],
            [0.0, 1.0],
            "{overlay}"
        );
    }
}

#[test]
fn the_final_reads_do_not_swamp_thin_links() {
    passes(&scenario(
        "peers = 8\nwarmup = '30m'\nduration = '10s'\nnetwork.bandwidth = '256kbit'
         workload = { keys = 300, rate = 0.1, value_size = '16KiB' }",
    ));
}

#[test]
fn a_join_while_settling_is_given_time() {
    passes(&scenario(
        "overlay = 'concepts'\npeers = 12\nduration = '1m'\nevent = [{ at = '359s', do = 'join', peer = 20 }]",
    ));
}

#[test]
fn a_join_may_wait_for_a_rendezvous_point_that_is_down() {
    let events = "event = [{ at = '70s', do = 'crash', peers = 'rendezvous' }, { at = '80s', do = 'join', peer = 50 }]";
    assert_eq!(coverage(&passes(&scenario(&format!("{SMALL}{events}"))), "leaders"), (12, 13));
}

#[test]
fn too_little_time_to_form_or_to_settle_gets_a_warning() {
    let hurried = "overlay = 'concepts'\nseed = 39\npeers = 40\nwarmup = '5s'\nduration = '100s'\nnetwork.latency = '1s'\nworkload.rate = 2";
    assert!(passes(&scenario(hurried)).warnings()[0].contains("`warmup`"));
    let report = play(&format!(
        "{SMALL}settle = '5s'\nevent = [{{ at = '179s', do = 'crash', peers = [3] }}]"
    ));
    assert!(!report.ok() && report.warnings()[0].contains("`settle`"), "{report}");
}

#[test]
fn a_flood_does_not_fail_because_its_sender_went_later() {
    for going in ["leave", "crash"] {
        let events = format!(
            "event = [{{ at = '70s', do = 'broadcast', peer = 3 }}, {{ at = '80s', do = '{going}', peers = [3] }}]"
        );
        assert_eq!(
            play(&format!("overlay = 'flood'\n{SMALL}{events}"))
                .figure("ops.broadcast.ok")
                .unwrap(),
            1.0
        );
    }
}

#[test]
fn a_peer_that_is_still_leaving_can_crash() {
    let report = play(&format!(
        "{SMALL}nice.replicas = 1\nworkload = {{ keys = 200, rate = 0 }}\nevent = [
            {{ at = '80s', do = 'partition', peers = [4], for = '10s' }},
            {{ at = '81s', do = 'leave', peers = [4] }}, {{ at = '83s', do = 'crash', peers = [4] }}]"
    ));
    assert!(
        report.warnings().is_empty() && report.figure("counts.keys_lost_to_crashes").unwrap() > 0.0
    );
}

#[test]
fn churn_goes_on_after_a_restart_that_outlasts_every_lifetime() {
    let report = play(
        "overlay = 'flood'\npeers = 10\nduration = '20m'\nchurn = { lifetime = '30s', graceful = 1.0 }
         event = [{ at = '2m', do = 'restart', peers = '100%', for = '10m' }]",
    );
    assert!(report.figure("messages.by_type.leaving").unwrap() > 100.0, "{report}");
}

#[test]
fn the_top_is_nobody_until_it_has_been_repaired() {
    let crash = |at| format!("{{ at = '{at}s', do = 'crash', peers = 'top' }}");
    let report =
        play(&format!("peers = 40\nduration = '1m'\nevent = [{}, {}]", crash(130), crash(131)));
    assert!(
        report.warnings()[0].contains("no peers") && report.figure("peers").unwrap() >= 32.0,
        "{report}"
    );
}

#[test]
fn a_founder_that_answers_everything_alone_has_made_no_progress() {
    for overlay in ["flood", "chord", "hypercube"] {
        let report = play(&format!("overlay = '{overlay}'\n{SMALL}{LOAD}network.loss = 1.0"));
        assert!(failed(&report).contains(&"progress"), "{report}");
    }
}

#[test]
fn a_fault_excuses_only_the_scripted_requests_that_it_came_before() {
    let failed_with_a_crash_at = |at: &str| {
        let report = play(&format!(
            "{SMALL}network.loss = 1.0\nevent = [{{ at = '70s', do = 'put', peer = 3, key = 'k', value = 'v' }}, \
             {{ at = '{at}', do = 'crash', peers = [5] }}]"
        ));
        failed(&report).contains(&"progress")
    };
    assert_eq!(["65s", "170s"].map(failed_with_a_crash_at), [false, true]);
}

#[test]
fn a_write_at_the_very_end_is_given_time_to_spread() {
    passes(&scenario(&format!(
        "{SMALL}{LOAD}event = [{{ at = '6m', do = 'delete', peer = 2, key = 'key-1' }}]"
    )));
}

#[test]
fn an_empty_fault_gets_a_warning_and_ends_no_promise() {
    for fault in ["do = 'loss', rate = 0.0", "do = 'jitter', by = '0s'"] {
        let report = play(&format!("{SMALL}{LOAD}event = [{{ at = '70s', for = '1m', {fault} }}]"));
        let (judged, of) = coverage(&report, "served");
        assert!(judged == of && report.warnings()[0].contains("does nothing"), "{report}");
    }
}

#[test]
fn what_was_asked_for_and_never_happened_is_named() {
    let report = play(&format!(
        "{SMALL}expect = 'ops.get.stale == 0'\nworkload = {{ keys = 5, rate = 0.001 }}\nchurn.lifetime = '360d'"
    ));
    assert_eq!(["progress", "ops.get.stale == 0"].map(|name| coverage(&report, name).0), [0, 0]);
    assert!(report.warnings()[0].contains("`[churn]` did nothing"), "{report}");
}

#[test]
fn a_hunt_says_when_a_failure_had_too_little_time_to_settle() {
    let hunt = Hunt::new(scenario("peers = 8\nsettle = '0s'")).seeds(0..20);
    let failure = hunt.first_failure().unwrap().unwrap().to_string();
    assert!(failure.contains("too little time to settle"), "{failure}");
}
