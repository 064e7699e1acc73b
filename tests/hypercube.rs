//! HyperCuP through the library.

mod common;

use common::*;
use futures::StreamExt;
use nicecube::{Cluster, Fault, Group, Hypercube, Newcomer, PeerId, Request};

#[test]
fn a_broadcast_takes_one_message_for_each_other_peer_at_any_base_and_size() {
    for (base, peers) in [(2, 1), (2, 2), (2, 37), (3, 50), (5, 26), (16, 70)] {
        let mut cluster = cluster(Hypercube::default().base(base), peers);
        // After a burst of joins, deep peers move for a while, and a move can cost a detour.
        let mut moves = None;
        while moves.replace(count(&cluster, "rebalances")) != moves {
            cluster.advance(seconds(30)).unwrap();
        }
        for sender in [0, peers / 2, peers - 1] {
            assert_eq!(
                assert_reaches_all_once(&mut cluster, PeerId(sender)).messages,
                u64::from(peers - 1)
            );
        }
    }
}

#[test]
fn answers_to_a_search_come_back_as_a_stream() {
    let mut cluster = cluster(Hypercube::default(), 32);
    for (peer, item) in [(4, "red apple"), (9, "red wine"), (20, "green tea")] {
        cluster.publish(peer, item).unwrap();
    }
    let mut search = cluster.submit(0, Request::Search(b"red"[..].into(), 10));
    let mut from: Vec<_> =
        futures::executor::block_on(search.answers().map(|answer| answer.from.0).collect());
    from.sort_unstable();
    assert_eq!(from, [4, 9]);
    // A peer that has just moved is still served by whoever took its zone, as if by a link.
    cluster.advance(seconds(300)).unwrap();
    let links: usize = cluster.inspect()[&PeerId(0)]["links"].as_array().unwrap().len();
    assert_eq!(cluster.search(0, "red", 1).unwrap().delivered.len(), links);
}

#[test]
fn a_broadcast_gets_round_loss_and_a_forwarder_that_has_just_died() {
    let mut cluster = cluster(Hypercube::default(), 100);
    cluster.inject(Fault::loss(0.1), seconds(600)).unwrap();
    cluster.inject(Fault::duplication(0.1), seconds(600)).unwrap();
    let forwarder = cluster.inspect()[&PeerId(0)]["links"][0][0].as_u64().unwrap();
    cluster.crash(forwarder as u32).unwrap();
    assert_reaches_all_once(&mut cluster, PeerId(0));
    assert!(count(&cluster, "detours") > 0);
}

#[test]
fn a_joiner_tries_the_next_address_when_one_is_dead() {
    let mut cluster = cluster(Hypercube::default(), 10);
    cluster.crash(3).unwrap();
    cluster.join(Newcomer::default().via(3)).unwrap();
    cluster.settle().unwrap();
    assert_eq!(count(&cluster, "cubes_founded"), 1);
}

#[test]
fn a_burst_through_one_peer_leaves_the_cube_balanced() {
    let mut cluster = cluster(Hypercube::default(), 1);
    for _ in 0..300 {
        cluster.join(Newcomer::default().via(0)).unwrap();
    }
    cluster.settle().unwrap();
    assert!(assert_reaches_all_once(&mut cluster, PeerId(0)).hops <= 11);
}

#[test]
fn survivors_of_a_mass_crash_find_each_other_and_close_dimensions() {
    let mut cluster = cluster(Hypercube::default(), 300);
    cluster.advance(seconds(60)).unwrap();
    cluster
        .select(Group::Share(0.9))
        .unwrap()
        .into_iter()
        .for_each(|peer| cluster.crash(peer).unwrap());
    cluster.settle().unwrap();
    let sender = cluster.peers()[0];
    assert!(assert_reaches_all_once(&mut cluster, sender).hops <= 7);
}

#[test]
fn a_long_partition_heals_to_one_cube() {
    let mut cluster = cluster(Hypercube::default(), 40);
    cluster.inject(Fault::partition(0..15), seconds(3600)).unwrap();
    cluster.advance(seconds(3600)).unwrap();
    cluster.settle().unwrap();
    assert!(count(&cluster, "overlaps") > 0);
    assert_reaches_all_once(&mut cluster, PeerId(0));
}

#[test]
fn a_join_costs_under_four_times_as_much_in_a_cube_ten_times_the_size() {
    let cost = |peers| {
        let mut cluster = cluster(Hypercube::default(), peers);
        let sent = |cluster: &Cluster| cluster.messages()["join"] + cluster.messages()["find"];
        let before = sent(&cluster);
        for _ in 0..20 {
            cluster.join(Newcomer::default()).unwrap();
            cluster.advance(std::time::Duration::from_millis(10)).unwrap();
        }
        cluster.advance(seconds(2)).unwrap();
        sent(&cluster) - before
    };
    assert!(cost(500) < 4 * cost(50));
}

#[test]
fn a_cube_that_grows_without_faults_hardly_pings() {
    let mut cluster = cluster(Hypercube::default(), 300);
    cluster.advance(seconds(30)).unwrap();
    let sent = cluster.messages();
    assert!(sent.get("ping").unwrap_or(&0) * 100 < sent["heartbeat"], "{sent:?}");
}

fn rested_cube() -> Cluster {
    let mut cluster = cluster(Hypercube::default(), 256);
    cluster.advance(seconds(300)).unwrap();
    cluster
}

#[test]
fn most_links_of_a_calm_cube_skip_their_heartbeats() {
    let mut cluster = rested_cube();
    let before = cluster.messages()["heartbeat"];
    cluster.advance(seconds(80)).unwrap();
    let in_each_tick = (cluster.messages()["heartbeat"] - before) as f64 / 256.0 / 16.0;
    assert!((2.0..4.0).contains(&in_each_tick), "{in_each_tick} heartbeats for 8 links");
}

#[test]
fn neighbours_whose_links_rest_notice_a_death_within_five_heartbeats() {
    let mut cluster = rested_cube();
    let links_to_it = |cluster: &Cluster| {
        let views = cluster.inspect();
        let all = views.values().flat_map(|view| view["links"].as_array().unwrap().clone());
        all.filter(|links| links.as_array().unwrap().contains(&7.into())).count() as u64
    };
    assert!(links_to_it(&cluster) >= 6);
    cluster.crash(7).unwrap();
    cluster.advance(seconds(26)).unwrap();
    assert_eq!(links_to_it(&cluster), 0);
    assert!(cluster.messages()["alarm"] > 0);
    assert_eq!(count(&cluster, "false_evictions"), 0);
}
