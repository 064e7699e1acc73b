//! The lookup service under crashes, loss and partitions.

mod common;

use common::*;
use nicecube::{
    Clock, Cluster, Error, Fault, Group, Newcomer, Nice, PeerId, Request, RequestError,
};
use std::time::Duration;

fn crash(cluster: &mut Cluster, group: Group) {
    cluster.select(group).unwrap().into_iter().for_each(|peer| cluster.crash(peer).unwrap());
}

#[test]
fn copies_are_rebuilt_after_a_cluster_and_then_the_top_crash() {
    let mut cluster = stocked(Nice::default(), 120, 100);
    cluster.crash(PeerId::RENDEZVOUS).unwrap();
    for group in [Group::ClusterOf(PeerId(7)), Group::Top] {
        crash(&mut cluster, group);
        cluster.settle().unwrap();
    }
    assert_has_keys(&mut cluster, 100);
    assert!(count(&cluster, "gap_takeovers") > 0 && count(&cluster, "copies_rebuilt") > 0);
}

#[test]
fn no_cluster_swells_while_the_top_is_down_in_a_burst_of_joins() {
    let mut cluster = cluster(Nice::default(), 150);
    let views = cluster.inspect();
    let contact =
        *views.iter().min_by_key(|(_, view)| view["layers"].as_array().unwrap().len()).unwrap().0;
    crash(&mut cluster, Group::Top);
    for _ in 0..600 {
        cluster.join(Newcomer::default().via(contact)).unwrap();
    }
    for _ in 0..30 {
        cluster.advance(seconds(2)).unwrap();
        let views = cluster.inspect();
        let layers = views.values().flat_map(|view| view["layers"].as_array().unwrap());
        let largest = layers.map(|layer| layer["members"].as_array().unwrap().len()).max().unwrap();
        // Every member of a cluster of 3k may have begun to split before it heard that it is full.
        assert!(largest <= 18, "a cluster has {largest} members");
    }
    cluster.settle().unwrap();
}

#[test]
fn the_hierarchy_outlives_all_its_leaders_and_then_most_of_its_peers() {
    let mut cluster = cluster(Nice::default(), 200);
    for group in [Group::Leaders, Group::Share(0.9)] {
        crash(&mut cluster, group);
        cluster.settle().unwrap();
    }
    assert!(count(&cluster, "revivals") > 0);
}

#[test]
fn nine_in_ten_leave_at_once_and_no_key_is_lost() {
    let mut cluster = stocked(Nice::default().replicas(1), 100, 200);
    cluster.inject(Fault::loss(0.1), seconds(120)).unwrap();
    (10..100).for_each(|peer| cluster.leave(peer).unwrap());
    cluster.advance(seconds(180)).unwrap();
    assert_has_keys(&mut cluster, 200);
}

#[test]
fn without_the_rendezvous_point_only_joins_wait() {
    let mut cluster = stocked(Nice::default(), 20, 10);
    cluster.restart(PeerId::RENDEZVOUS, seconds(100)).unwrap();
    let joiner = cluster.join(Newcomer::default()).unwrap();
    cluster.advance(seconds(90)).unwrap();
    assert!(cluster.get(3, "key-1").unwrap().is_some());
    assert!(cluster.inspect()[&joiner]["layers"][0].is_null());
    cluster.settle().unwrap();
    assert_eq!(count(&cluster, "hierarchies_merged"), 0);
}

#[test]
fn one_cut_link_evicts_nobody_and_stops_no_request() {
    for peers in [2, 5] {
        let mut cluster = cluster(Nice::default(), peers);
        cluster.inject(Fault::loss(1.0).between(0, 1), seconds(3600)).unwrap();
        for key in 0..30 {
            cluster.put(0, &format!("key-{key}"), format!("key-{key}")).unwrap();
            cluster.advance(seconds(5)).unwrap();
        }
        assert_has_keys(&mut cluster, 30);
        assert_eq!(count(&cluster, "evictions"), 0);
    }
}

#[test]
fn old_mail_misses_a_restarted_peer_and_no_old_notice_evicts_it() {
    let report = passes(&scenario(
        "peers = 8\nduration = '3m'\nevent = [
            { at = '130s', do = 'delay', by = '4s', for = '5s' },
            { at = '135s', do = 'restart', peers = [3], for = '20ms' },
        ]",
    ));
    assert!(report.figure("messages.dropped.dead").unwrap() >= 7.0);
    // Only its earlier life is evicted.
    assert_eq!(
        (
            report.figure("counts.evictions").unwrap(),
            report.figure("counts.false_evictions").unwrap()
        ),
        (1.0, 0.0)
    );
}

#[test]
fn a_put_fails_when_every_store_message_is_dropped() {
    for peers in [2, 30] {
        let mut cluster = cluster(Nice::default(), peers);
        cluster.inject(Fault::loss(1.0).messages(["put"]), seconds(3600)).unwrap();
        for key in ["a", "b", "c", "d"] {
            assert!(matches!(
                cluster.put(1, key, "value"),
                Err(Error::Request(RequestError::Timeout))
            ));
        }
    }
}

#[test]
fn a_peer_that_has_lost_touch_acknowledges_nothing() {
    let mut cluster = cluster(Nice::default().replicas(1), 10);
    cluster.inject(Fault::partition([4]), seconds(3600)).unwrap();
    cluster.advance(seconds(300)).unwrap();
    assert!(cluster.put(4, "key", "value").is_err());
}

#[test]
fn the_sides_of_a_long_partition_find_each_other_even_without_the_rendezvous_point() {
    for fault in [Fault::partition(0..15), Fault::one_way_partition(0..15)] {
        let mut cluster = stocked(Nice::default(), 40, 30);
        cluster.put(0, "doomed", "value").unwrap();
        cluster.crash(PeerId::RENDEZVOUS).unwrap();
        cluster.inject(fault, seconds(7200)).unwrap();
        cluster.advance(seconds(600)).unwrap();
        cluster.delete(20, "doomed").unwrap();
        cluster.advance(seconds(6600)).unwrap();
        cluster.settle().unwrap();
        assert!(count(&cluster, "hierarchies_merged") > 0);
        assert_has_keys(&mut cluster, 30);
        assert_eq!(cluster.get(0, "doomed").unwrap(), None);
    }
}

#[test]
fn what_a_peer_remembers_does_not_grow_with_the_number_of_deaths() {
    let state_after = |duration| {
        let churning = scenario("peers = 30\nchurn = { lifetime = '3m', graceful = 0.0 }");
        passes(&churning.set("duration", duration).unwrap())
            .figure("load.state_per_peer.max")
            .unwrap()
    };
    assert!(state_after("3h") < 2.0 * state_after("10m"));
}

#[test]
fn killing_peers_with_requests_under_way_ends_those_requests() {
    let mut cluster = cluster(Nice::default(), 50);
    cluster.inject(Fault::delay(seconds(1)), seconds(5)).unwrap();
    let puts: Vec<_> =
        (0..50).map(|peer| cluster.submit(peer, Request::Put("key".into(), [1].into()))).collect();
    (0..50).for_each(|peer| cluster.crash(peer).unwrap());
    assert!(puts.into_iter().all(|put| put.wait() == Err(RequestError::PeerGone)));
}

#[test]
fn a_flood_of_requests_is_shed_and_evicts_nobody() {
    let builder = Cluster::builder()
        .overlay(Nice::default().heartbeat(seconds(1)))
        .peers(30)
        .clock(Clock::Real);
    let mut cluster = builder.latency(Duration::from_millis(5)).build().unwrap();
    cluster.put(0, "key", "value").unwrap();
    // With no request able to end, the flood is past capacity on a machine of any speed.
    cluster.inject(Fault::loss(1.0).messages(["put"]), seconds(3600)).unwrap();
    let puts: Vec<_> = (0..80_000)
        .map(|at| cluster.submit(at % 30, Request::Put("key".into(), [1].into())))
        .collect();
    cluster.heal();
    let shed =
        puts.into_iter().map(|put| put.wait()).filter(|end| *end == Err(RequestError::Overloaded));
    assert!(shed.count() > 40_000);
    assert_eq!(count(&cluster, "evictions"), 0);
}

#[test]
fn faults_under_the_real_clock_lose_nothing() {
    let chaos = scenario(
        "peers = 60\nwarmup = '2s'\nduration = '6s'\nsettle = '10s'\nnice.heartbeat = '200ms'
         network = { latency = '2ms', loss = 0.05, duplicate = 0.05, jitter = '2ms' }
         churn = { lifetime = '30s', graceful = 1.0 }\nworkload = { keys = 200, rate = 300 }
         event = [
            { at = '2500ms', do = 'crash', peers = 'top' },
            { at = '4s', do = 'partition', peers = '30%', for = '2s' },
            { at = '5s', do = 'pause', peers = '10%', for = '1s' },
            { at = '7s', do = 'restart', peers = [1, 2], for = '300ms' },
         ]",
    );
    assert!(
        passes(&chaos.clock(Clock::Real).threads(2)).figure("messages.dropped.partition").unwrap()
            > 0.0
    );
}
