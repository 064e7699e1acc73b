//! The overlays to compare with.

mod common;

use common::*;
use std::collections::BTreeSet;

const STORES: [&str; 5] = ["chord", "pastry", "tapestry", "can", "kademlia"];

#[test]
fn each_store_takes_about_the_hops_that_its_paper_gives() {
    let base = scenario(
        "peers = 256\nwarmup = '4m'\nduration = '1m'\nsettle = '1m'\nnice.replicas = 1\nworkload = { rate = 20, mix = { get = 1 } }",
    );
    // Half of log2 N, log16 N twice, half the square root of N, and one step for each six bits.
    for (overlay, hops) in STORES.into_iter().zip([4.0, 2.0, 2.0, 8.0, 1.7]) {
        let report = passes(&base.clone().set("overlay", overlay).unwrap());
        assert!(
            (0.75..1.25).contains(&(report.figure("ops.get.mean_hops").unwrap() / hops)),
            "{report}"
        );
        assert_eq!(report.figure("ops.get.ok").unwrap(), 1200.0);
    }
}

#[test]
fn each_store_mends_itself_and_keeps_its_keys_through_churn() {
    let base = scenario(
        "peers = 60\nchurn.lifetime = '15m'\nnetwork.loss = 0.02\nworkload = { keys = 200, rate = 5 }",
    );
    for overlay in STORES {
        let report = passes(&base.clone().set("overlay", overlay).unwrap());
        assert!(
            report.figure("ops.get.ok").unwrap() > 2300.0
                && report.figure("counts.keys_moved").unwrap() > 0.0,
            "{report}"
        );
    }
}

#[test]
fn tiny_networks_work() {
    for (overlay, peers) in STORES
        .into_iter()
        .chain(["flood"])
        .flat_map(|overlay| [1, 2, 3].map(|peers| (overlay, peers)))
    {
        passes(&scenario(&format!(
            "overlay = '{overlay}'\npeers = {peers}\nduration = '1m'\nworkload = {{ keys = 10, rate = 1 }}"
        )));
    }
}

#[test]
fn each_structural_check_fails_straight_after_a_crash() {
    let base = scenario(
        "peers = 60\nduration = '1m'\nsettle = '0s'\nkademlia.bucket_size = 2\nevent = [{ at = '179s', do = 'crash', peers = '30%' }]",
    );
    for (overlay, check) in STORES.into_iter().chain(["flood"]).zip([
        "ring",
        "leaf sets",
        "tables",
        "zones",
        "buckets",
        "graph",
    ]) {
        let report = base.clone().set("overlay", overlay).unwrap().run().unwrap();
        assert!(report.checks().iter().any(|found| found.name == check && !found.ok), "{report}");
    }
}

#[test]
fn a_flood_reaches_everyone_at_a_price() {
    let report = passes(&scenario("overlay = 'flood'\npeers = 100\nchurn.lifetime = '20m'"));
    assert_eq!(report.figure("broadcasts.reach").unwrap(), 1.0);
    assert!(report.figure("broadcasts.duplicates").unwrap() > 200.0);
}

#[test]
fn a_duplicated_packet_does_not_multiply_along_its_route() {
    let sent = |duplicate: &str| {
        let toml = "overlay = 'can'\ncan.dimensions = 1\npeers = 40\nduration = '1m'\nworkload = { keys = 20, rate = 5 }";
        passes(&scenario(toml).set("network.duplicate", duplicate).unwrap())
            .figure("messages.by_type.get")
            .unwrap()
    };
    assert!(sent("0.5") < 1.2 * sent("0"));
}

#[test]
fn each_store_takes_back_a_peer_that_was_cut_off() {
    let base = scenario(
        "peers = 20\nduration = '3m'\nevent = [{ at = '130s', do = 'partition', peers = [4], for = '100s' }]",
    );
    for overlay in STORES {
        passes(&base.clone().set("overlay", overlay).unwrap());
    }
}

#[test]
fn chord_stays_one_ring_under_churn_and_can_closes_its_gaps_after_loss() {
    let churn = "overlay = 'chord'\npeers = 30\nchurn.lifetime = '1m'";
    let loss = "overlay = 'can'\npeers = 44\nwarmup = '1m'\nduration = '90s'\nnetwork = { loss = 0.2, duplicate = 0.2 }";
    for (toml, seed) in
        [churn, loss].into_iter().flat_map(|toml| (110..116).map(move |seed| (toml, seed)))
    {
        passes(&scenario(toml).seed(seed));
    }
}

#[test]
fn a_seed_gives_every_overlay_the_same_victims_and_requests() {
    let base = scenario(
        "peers = 40\nduration = '2m'\nsettle = '1m'\nchurn.lifetime = '20m'\nworkload = { keys = 50, rate = 2 }\nevent = [{ at = '150s', do = 'crash', peers = '20%' }]",
    );
    let [nice, chord] = ["nice", "chord"].map(|overlay| {
        let folder = tempfile::tempdir().unwrap();
        base.clone().set("overlay", overlay).unwrap().run_into(folder.path()).unwrap();
        let history = std::fs::read_to_string(folder.path().join("history.jsonl")).unwrap();
        let lines =
            history.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        let measured =
            lines.filter(|line| (120.0..240.0).contains(&line["start"].as_f64().unwrap()));
        BTreeSet::from_iter(
            measured
                .map(|line| ["op", "peer", "key", "start"].map(|field| line[field].to_string())),
        )
    });
    assert!(
        nice.len() > 248 && nice.difference(&chord).count() <= 2,
        "{:?}",
        nice.difference(&chord)
    );
}

#[test]
fn kademlia_starts_no_storm_when_most_leave_or_links_slow_down() {
    let base =
        "overlay = 'kademlia'\npeers = 30\nduration = '3m'\nworkload = { keys = 100, rate = 2 }";
    let sent = |events: &str| {
        passes(&scenario(&format!("{base}\nevent = [{events}]"))).figure("messages.sent").unwrap()
    };
    let calm = sent("");
    assert!(sent("{ at = '150s', do = 'leave', peers = '80%' }") < 2.0 * calm);
    assert!(sent("{ at = '150s', do = 'delay', by = '2s', for = '1m' }") < 2.0 * calm);
}
