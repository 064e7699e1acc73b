//! Helpers that the test files share. Each file uses some of them.
#![allow(dead_code)]

use nicecube::{Cluster, Overlay, PeerId, Report, Scenario};
use std::time::Duration;

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub fn cluster(overlay: impl Into<Overlay>, peers: u32) -> Cluster {
    Cluster::builder().overlay(overlay).peers(peers).build().unwrap()
}

/// A cluster that has the keys `key-0` and so on, each with its own name for a value.
pub fn stocked(overlay: impl Into<Overlay>, peers: u32, keys: u32) -> Cluster {
    let mut cluster = cluster(overlay, peers);
    for key in 0..keys {
        cluster.put(key % peers, &format!("key-{key}"), format!("key-{key}")).unwrap();
    }
    cluster
}

pub fn assert_has_keys(cluster: &mut Cluster, keys: u32) {
    for (key, peer) in
        (0..keys).map(|key| format!("key-{key}")).zip(cluster.peers().into_iter().cycle())
    {
        assert_eq!(cluster.get(peer, &key).unwrap().as_deref(), Some(key.as_bytes()), "{key}");
    }
}

pub fn assert_reaches_all_once(cluster: &mut Cluster, sender: PeerId) -> nicecube::Spread {
    let spread = cluster.broadcast(sender, "hello").unwrap();
    assert_eq!(
        spread.delivered,
        Vec::from_iter(cluster.peers().into_iter().filter(|peer| *peer != sender))
    );
    spread
}

pub fn count(cluster: &Cluster, name: &str) -> u64 {
    cluster.counts().get(name).copied().unwrap_or(0)
}

pub fn scenario(toml: &str) -> Scenario {
    toml.parse().unwrap()
}

pub fn passes(scenario: &Scenario) -> Report {
    let report = scenario.run().unwrap();
    assert!(report.ok(), "{report}");
    report
}

pub fn failed(report: &Report) -> Vec<&str> {
    report.checks().iter().filter(|check| !check.ok).map(|check| check.name.as_str()).collect()
}

pub fn last_line(report: &Report) -> String {
    report.to_string().lines().last().unwrap().to_owned()
}

/// How many things a check judged, and of how many.
pub fn coverage(report: &Report, name: &str) -> (u64, u64) {
    let check = report.checks().iter().find(|check| check.name == name).expect("it is listed");
    (check.judged.unwrap(), check.of.unwrap())
}
