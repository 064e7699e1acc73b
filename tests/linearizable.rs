//! NICE with `linearizable`, through the faults that a lesser store gets wrong.

mod common;

use common::{passes, scenario};
use nicecube::{Cluster, Error, Fault, Nice, Report, RequestError};
use std::time::Duration;

fn run(keys: &str) -> Report {
    let report = passes(&scenario(&format!(
        "warmup = '2m'\nduration = '4m'\nsettle = '3m'
        nice = {{ linearizable = true, replicas = 5 }}
        workload = {{ keys = 20, rate = 10, mix = {{ get = 3, put = 2, delete = 1 }} }}
        {keys}"
    )));
    let check = report.checks().iter().find(|check| check.name == "linearizable").unwrap();
    assert!(check.judged == check.of && check.judged > Some(100), "{report}");
    report
}

fn figure(report: &Report, name: &str) -> f64 {
    report.figure(name).unwrap()
}

#[test]
fn shards_divide_as_the_network_grows_and_spread_over_it() {
    let report = run("peers = 100");
    assert_eq!(figure(&report, "counts.shards_divided"), 15.0);
    assert_eq!(figure(&report, "ops.get.failed"), 0.0);
    assert!(figure(&report, "load.keys_per_peer.max") < 10.0, "{report}");
}

#[test]
fn graceful_churn_under_loss_puts_no_key_out_of_reach() {
    let report = run("peers = 30\nnetwork.loss = 0.1\nchurn = { lifetime = '1m', graceful = 1.0 }");
    assert!(figure(&report, "counts.reconfigurations") > 30.0);
    assert_eq!(figure(&report, "ops.put.failed"), 0.0);
}

#[test]
fn members_find_each_other_again_after_a_power_cut() {
    let report = run(
        "peers = 30\nevent = [{ at = '3m', do = 'restart', peers = '100%', for = '20s', keep = true }]",
    );
    assert_eq!(figure(&report, "counts.keys_out_of_reach"), 0.0);
    assert_eq!(figure(&report, "counts.keys_lost"), 0.0);
}

#[test]
fn the_summary_counts_the_keys_that_a_mass_crash_puts_out_of_reach() {
    let report = run("peers = 60\nevent = [{ at = '3m', do = 'crash', peers = '70%' }]");
    let keys = figure(&report, "counts.keys_out_of_reach");
    assert!(
        keys > 1.0 && report.to_string().contains(&format!("{keys} keys out of reach")),
        "{report}"
    );
}

#[test]
fn a_peer_that_is_cut_off_says_that_it_reaches_no_majority() {
    let strict = Nice::default().linearizable(true);
    let mut cluster = Cluster::builder().overlay(strict).peers(12).build().unwrap();
    cluster.put(0, "key", "before").unwrap();
    cluster.inject(Fault::partition([0]), Duration::from_mins(3)).unwrap();
    cluster.put(5, "key", "after").unwrap();
    assert!(matches!(cluster.get(0, "key"), Err(Error::Request(RequestError::NoMajority))));
    cluster.advance(Duration::from_mins(4)).unwrap();
    assert_eq!(cluster.get(0, "key").unwrap().as_deref(), Some(&b"after"[..]));
}

#[test]
fn a_peer_with_a_slow_clock_still_says_that_it_has_no_majority() {
    let drifting = scenario(
        "peers = 10\nwarmup = '1m'\nduration = '4m'\nclocks.drift = '10%'
        nice.linearizable = true\nworkload = { keys = 10, rate = 2 }
        event = [{ at = '70s', do = 'partition', peers = '50%', for = '3m' }]",
    );
    let folder = tempfile::tempdir().unwrap();
    drifting.run_into(folder.path()).unwrap();
    let history = std::fs::read_to_string(folder.path().join("history.jsonl")).unwrap();
    assert!(history.contains("no majority") && !history.contains("no answer by the deadline"));
}
