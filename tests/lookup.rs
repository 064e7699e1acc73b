//! The lookup service on a network without faults.

mod common;

use common::*;
use futures::future::join_all;
use nicecube::{Clock, Cluster, Error, Fault, Mode, Newcomer, Nice, PeerId, Request, RequestError};
use std::time::Duration;

fn paper() -> Nice {
    Nice::default().mode(Mode::Paper).replicas(1)
}

/// Over several seeds, since on some the ranges are evened out in mid-run, which lengthens routes for a while.
fn mean_hops(scenario: &nicecube::Scenario) -> f64 {
    let of_seed = |seed| passes(&scenario.clone().seed(seed)).figure("ops.get.mean_hops").unwrap();
    (1..=6).map(of_seed).sum::<f64>() / 6.0
}

#[test]
fn any_peer_reads_what_any_peer_wrote() {
    let mut cluster = cluster(Nice::default(), 40);
    cluster.put(1, "key", [0, 159, 255]).unwrap();
    assert_eq!(cluster.get(39, "key").unwrap().as_deref(), Some(&[0, 159, 255][..]));
    cluster.delete(20, "key").unwrap();
    cluster.advance(seconds(1)).unwrap();
    assert_eq!(cluster.get(1, "key").unwrap(), None);
    assert_eq!(cluster.get(1, "never written").unwrap(), None);
}

#[test]
fn one_copy_survives_growth_and_shrinking() {
    let mut cluster = stocked(paper(), 1, 100);
    for _ in 0..150 {
        cluster.join(Newcomer::default()).unwrap();
    }
    cluster.settle().unwrap();
    for peer in 0..140 {
        cluster.leave(peer).unwrap();
        cluster.advance(seconds(1)).unwrap();
    }
    cluster.settle().unwrap();
    assert_has_keys(&mut cluster, 100);
    for path in ["joins_deferred", "splits", "merges_adjacent", "merges_distant", "merges_upper"] {
        assert!(count(&cluster, path) > 0, "{path}");
    }
}

#[test]
fn the_centre_of_a_cluster_comes_to_lead_it() {
    let folder = tempfile::tempdir().unwrap();
    let row = |a: u32| {
        (0..5).map(|b| (40 * a.abs_diff(b)).to_string()).collect::<Vec<_>>().join(",") + "\n"
    };
    std::fs::write(folder.path().join("line.csv"), (0..5).map(row).collect::<String>()).unwrap();
    let mut cluster =
        Cluster::builder().peers(5).latency_file(folder.path().join("line.csv")).build().unwrap();
    cluster.advance(seconds(60)).unwrap();
    assert_eq!(cluster.inspect()[&PeerId(0)]["layers"][0]["leader"], 2);
}

#[test]
fn a_multicast_takes_one_message_for_each_other_peer() {
    let mut cluster = cluster(paper(), 100);
    cluster.advance(seconds(120)).unwrap();
    assert_eq!(assert_reaches_all_once(&mut cluster, PeerId(42)).messages, 99);
}

#[test]
fn a_key_that_is_still_on_its_way_is_never_called_missing() {
    let mut cluster = stocked(paper(), 4, 60);
    cluster.inject(Fault::loss(1.0).messages(["transfer"]), seconds(20)).unwrap();
    for _ in 0..20 {
        cluster.join(Newcomer::default()).unwrap();
    }
    cluster.advance(seconds(5)).unwrap();
    let gets = (0..60)
        .map(|key| cluster.submit(0, Request::Get(format!("key-{key}").into())))
        .collect::<Vec<_>>();
    assert!(gets.into_iter().all(|get| get.wait().unwrap().value.is_some()));
    assert!(count(&cluster, "keys_moved") > 30);
}

#[test]
fn tuned_mode_spreads_the_load_that_paper_mode_piles_up() {
    let base = scenario(
        "peers = 400\nwarmup = '4m'\nduration = '1m'\nsettle = '1m'\nnice = { replicas = 1, cache = false }
         workload = { keys = 10000, rate = 100, mix = { get = 1 } }",
    );
    let (tuned, paper) = (passes(&base), passes(&base.clone().set("nice.mode", "paper").unwrap()));
    let fullest = |report: &nicecube::Report| {
        report.figure("load.keys_per_peer.max").unwrap()
            / report.figure("load.keys_per_peer.mean").unwrap()
    };
    assert!(fullest(&tuned) < 3.0 && fullest(&paper) > 3.0);
    assert!(
        tuned.figure("load.busiest_peer_share").unwrap() * 4.0
            < paper.figure("load.busiest_peer_share").unwrap()
    );
    assert!(
        tuned.figure("ops.get.mean_hops").unwrap() < paper.figure("ops.get.mean_hops").unwrap()
    );
}

#[test]
fn leads_shorten_a_cold_get_and_hedges_a_lost_one() {
    let base = scenario(
        "peers = 300\nduration = '1m'\nsettle = '1m'\nnice.cache = false\nworkload = { rate = 30, mix = { get = 1 } }",
    );
    let hops = mean_hops(&base.clone().set("nice.replicas", "1").unwrap());
    assert!(hops < 2.0, "{hops}");
    // A retry comes after a second, and one first try in four is lost.
    let lossy = passes(&base.set("network.loss", "0.1").unwrap());
    assert!(lossy.figure("ops.get.p99_ms").unwrap() < 1000.0, "{lossy}");
}

#[test]
fn a_quiet_network_moves_no_keys() {
    let mut cluster = stocked(Nice::default(), 100, 200);
    cluster.advance(seconds(120)).unwrap();
    let before = cluster.counts();
    cluster.inject(Fault::jitter(Duration::from_millis(50)), seconds(600)).unwrap();
    cluster.advance(seconds(600)).unwrap();
    assert_eq!(cluster.counts(), before);
}

#[test]
fn a_warm_get_is_one_hop() {
    let mut cluster = stocked(Nice::default().replicas(1), 300, 20);
    // Until the ranges have been evened out, a cached view soon goes out of date.
    cluster.advance(seconds(300)).unwrap();
    let mut longest = || {
        (0..100)
            .map(|nth| {
                let (peer, key) = (nth / 20 + 7, nth % 20);
                cluster
                    .submit(peer, Request::Get(format!("key-{key}").into()))
                    .wait()
                    .unwrap()
                    .path
                    .len()
            })
            .max()
    };
    assert!(longest() > Some(2));
    assert_eq!(longest(), Some(2));
}

#[test]
fn requests_that_cannot_be_served_end_in_a_typed_error() {
    let mut cluster = cluster(Nice::default(), 5);
    assert!(matches!(cluster.get(99, "key"), Err(Error::Request(RequestError::PeerGone))));
    assert!(matches!(cluster.search(0, "text", 2), Err(Error::Request(RequestError::Unsupported))));
    assert!(matches!(
        cluster.put(0, "key", vec![0; 2 << 20]),
        Err(Error::Request(RequestError::Invalid(_)))
    ));
    assert!(matches!(
        Cluster::builder().overlay(Nice::default().k(0)).build(),
        Err(Error::Input(_))
    ));
}

#[tokio::test]
async fn tickets_can_be_awaited_in_tokio_under_both_clocks() {
    for clock in [Clock::Virtual, Clock::Real] {
        let nice = Nice::default().heartbeat(Duration::from_millis(500));
        let builder =
            Cluster::builder().overlay(nice).clock(clock).latency(Duration::from_millis(1));
        let mut cluster = builder.build().unwrap();
        let puts = (0..20).map(|key| {
            cluster.submit(
                key,
                Request::Put(format!("key-{key}").into(), format!("key-{key}").as_bytes().into()),
            )
        });
        assert!(join_all(puts.collect::<Vec<_>>()).await.iter().all(Result::is_ok));
        assert_has_keys(&mut cluster, 20);
    }
}

#[test]
fn lost_loans_cost_hops_and_are_made_up_for() {
    let growth = "peers = 300\nwarmup = '2m'\nduration = '30s'\nsettle = '1m'\n\
        nice.cache = false\nworkload = { keys = 50, rate = 5 }\nexpect = ['ops.get.failed == 0']\n";
    let hops_if_lost_for = |span: &str| {
        let lost = format!(
            "[[event]]\nat = '0s'\ndo = 'loss'\nrate = 1.0\nmessages = ['loans']\nfor = '{span}'"
        );
        mean_hops(&scenario(&[growth, &lost].concat()))
    };
    let [never, at_first, throughout] = ["1ms", "60s", "150s"].map(hops_if_lost_for);
    assert!(
        at_first < 1.1 * never && throughout > 1.1 * never,
        "{never}, {at_first} and {throughout} hops"
    );
}

#[test]
fn a_cluster_shares_the_work_of_finding_contacts() {
    let probes = |loans| {
        let nice = Nice::default().enhancement(nicecube::Enhancement::Loans, loans);
        let mut cluster = cluster(nice, 150);
        cluster.advance(seconds(120)).unwrap();
        cluster.messages()["probe"]
    };
    let (shared, alone) = (probes(true), probes(false));
    assert!(shared * 3 < alone, "{shared} probes with loans, and {alone} without");
}
