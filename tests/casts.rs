//! Broadcasts, searches and queries while peers and links fail.

mod common;

use common::*;
use nicecube::{
    Concepts, Error, Event, Fault, Hypercube, Newcomer, Nice, Overlay, PeerId, Report, RequestError,
};

fn assert_complete(report: &Report, op: &str) {
    let figure = |name| report.figure(&format!("ops.{op}.{name}")).unwrap();
    assert!(figure("ok") > 0.0 && figure("incomplete") + figure("failed") == 0.0, "{report}");
}

#[test]
fn no_crash_of_one_peer_hides_another_from_a_search_at_any_base() {
    for (base, peers) in [(2, 13), (3, 14)] {
        for gone in 1..peers {
            let mut cluster = cluster(Hypercube::default().base(base), peers);
            cluster.crash(gone).unwrap();
            let reached = cluster.search(0, "", 20).unwrap().delivered;
            assert_eq!(reached, cluster.peers()[1..], "base {base}, without {gone}");
        }
    }
}

#[test]
fn no_crash_or_leave_of_one_peer_hides_another_from_a_query() {
    for gone in 0..24 {
        let departure = if gone % 2 == 0 { Event::crash([gone]) } else { Event::leave([gone]) };
        let text = "overlay = 'concepts'\npeers = 24\nduration = '1m'\nconcepts.in_use = 8\nworkload.rate = 0.5";
        let report = passes(&scenario(text).event(seconds(125), departure));
        assert!(report.checks().iter().any(|check| check.name == "complete casts"));
        assert_eq!(report.figure("ops.query.incomplete").unwrap(), 0.0, "{report}");
    }
}

#[test]
fn gossip_brings_a_broadcast_to_those_that_its_tree_missed() {
    for overlay in ["nice", "hypercube", "concepts"] {
        let report = passes(&scenario(&format!(
            "overlay = '{overlay}'\npeers = 30\nduration = '1m'\nworkload = {{ keys = 1, rate = 0.3, mix = {{ broadcast = 1 }} }}
            event = [{{ at = '2m', do = 'partition', peers = [7, 8], for = '20s' }}]"
        )));
        assert_eq!(report.figure("ops.broadcast.incomplete").unwrap(), 0.0, "{report}");
        assert!(report.figure("counts.casts_pulled").unwrap() > 0.0, "{report}");
    }
}

#[test]
fn casts_cross_a_single_bridging_peer() {
    for (overlay, op) in [("nice", "broadcast"), ("hypercube", "broadcast"), ("concepts", "query")]
    {
        let text = format!(
            "overlay = '{overlay}'\npeers = 15\nduration = '3m'\nworkload = {{ keys = 1, rate = 0.5, mix = {{ {op} = 1 }} }}"
        );
        let cut = Event::partition(0..7, seconds(160)).apart_from(8..15);
        assert_complete(&passes(&scenario(&text).event(seconds(130), cut)), op);
    }
}

#[test]
fn heavy_loss_starts_no_storm() {
    let mut cluster = cluster(Hypercube::default(), 100);
    cluster.inject(Fault::loss(0.8), seconds(200)).unwrap();
    drop(cluster.submit(0, nicecube::Request::Broadcast([].into())));
    cluster.advance(seconds(300)).unwrap();
    assert!((99..6000).contains(&cluster.messages()["broadcast"]), "{:?}", cluster.messages());
}

#[test]
fn a_broadcast_that_nobody_hears_fails() {
    for overlay in [Overlay::from(Nice::default()), Hypercube::default().into()] {
        let mut cluster = cluster(overlay, 20);
        cluster.inject(Fault::partition([0]), seconds(100)).unwrap();
        assert!(matches!(cluster.broadcast(0, "hello"), Err(Error::Incomplete { .. })));
    }
}

#[test]
fn a_search_or_query_that_misses_a_part_says_so_and_gives_the_answers_that_it_has() {
    let mut cube = cluster(Hypercube::default(), 64);
    (0..64).for_each(|peer| cube.publish(peer, "item").unwrap());
    let mut town = cluster(Concepts::default(), 0);
    for _ in 0..64 {
        town.join(Newcomer::default().concepts(["Taxi"])).unwrap();
    }
    town.settle().unwrap();
    for (cluster, kind) in [(&mut cube, "search"), (&mut town, "query")] {
        cluster.inject(Fault::loss(1.0).messages([kind]).at(32..64), seconds(100)).unwrap();
    }
    for outcome in [cube.search(0, "item", 30), town.query(0, "Taxi")] {
        let Err(error @ Error::Incomplete { answers, .. }) = &outcome else {
            panic!("{outcome:?}")
        };
        assert!(answers.len() > 3 && answers.iter().all(|answer| answer.from < PeerId(32)));
        assert!(error.to_string().starts_with(&RequestError::Incomplete.to_string()));
    }
}

#[test]
fn no_peer_keeps_the_directory_of_a_flat_ontology() {
    let terms = (0..400).map(|nth| format!("[Term]\nid: C{nth}\nis_a: Root\n"));
    let concepts = Concepts::new(String::from_iter(terms).parse().unwrap()).in_use(400).per_peer(1);
    let report =
        passes(&scenario("peers = 200\nduration = '30s'\nsettle = '1m'").overlay(concepts));
    for load in ["messages_per_peer", "state_per_peer"] {
        let figure = |name| report.figure(&format!("load.{load}.{name}")).unwrap();
        assert!(figure("max") < 5.0 * figure("mean"), "{report}");
    }
}
