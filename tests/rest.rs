//! NICE peers that hold no copies: their links rest, and their leaders hand over their custody.

mod common;

use common::*;
use nicecube::{Cluster, Enhancement, Nice, PeerId};

const PEERS: u32 = 150;

fn calm(rest: bool, keys: u32) -> Cluster {
    let mut cluster = stocked(Nice::default().enhancement(Enhancement::Rest, rest), PEERS, keys);
    cluster.advance(seconds(200)).unwrap();
    cluster
}

fn heartbeats_of_a_peer_in_a_tick(mut cluster: Cluster) -> f64 {
    let before = cluster.messages()["heartbeat"];
    cluster.advance(seconds(80)).unwrap();
    (cluster.messages()["heartbeat"] - before) as f64 / f64::from(PEERS) / 16.0
}

/// The members of each layer-0 cluster, with its leader first.
fn clusters(cluster: &Cluster) -> Vec<Vec<PeerId>> {
    let peer = |number: &serde_json::Value| PeerId(number.as_u64().unwrap() as u32);
    let of_view = |view: &serde_json::Value| {
        let layer = view["layers"].get(0)?;
        let mut members = Vec::from_iter(layer["members"].as_array()?.iter().map(peer));
        members.sort_by_key(|member| *member != peer(&layer["leader"]));
        Some(members)
    };
    let mut all = Vec::from_iter(cluster.inspect().values().filter_map(of_view));
    all.sort();
    all.dedup();
    all
}

/// Crashes these places of every third large cluster. Returns the seconds until no view lists them.
fn seconds_to_evict(places: &[usize], rest: bool) -> u64 {
    let mut cluster = calm(rest, 0);
    let large = clusters(&cluster).into_iter().filter(|members| members.len() >= 5).step_by(3);
    let dead = Vec::from_iter(large.flat_map(|members| places.iter().map(move |at| members[*at])));
    assert!(dead.len() >= 3);
    dead.iter().for_each(|peer| cluster.crash(*peer).unwrap());
    let taken = (1..120).find(|_| {
        cluster.advance(seconds(1)).unwrap();
        clusters(&cluster).iter().flatten().all(|member| !dead.contains(member))
    });
    assert_eq!(count(&cluster, "false_evictions"), 0);
    taken.expect("they are evicted")
}

#[test]
fn only_peers_without_copies_skip_heartbeats() {
    let [always, empty, full] =
        [calm(false, 0), calm(true, 0), calm(true, 1000)].map(heartbeats_of_a_peer_in_a_tick);
    assert!(empty < 0.55 * always && full > 0.9 * always, "{always}, {empty} and {full}");
}

#[test]
fn the_top_cluster_does_not_rest() {
    let mut cluster = cluster(Nice::default(), 6);
    cluster.advance(seconds(100)).unwrap();
    let before = cluster.messages()["heartbeat"];
    cluster.advance(seconds(50)).unwrap();
    assert_eq!(cluster.messages()["heartbeat"] - before, 6 * 5 * 10);
}

#[test]
fn a_dead_member_or_leader_is_evicted_within_five_heartbeats() {
    for place in [0, 2] {
        assert!(seconds_to_evict(&[place], true) <= 26, "{place}");
    }
}

#[test]
fn a_member_that_dies_with_its_leader_is_evicted_one_heartbeat_later() {
    // The first member is also the one that would have succeeded the leader.
    for places in [[0, 1], [0, 3]] {
        assert!(seconds_to_evict(&places, true) <= 31, "{places:?}");
    }
}

#[test]
fn a_new_leader_goes_on_counting_the_silence_of_a_dead_member() {
    for leader_leaves_after in [3, 6, 9, 12] {
        let mut cluster = calm(true, 0);
        let large = clusters(&cluster).into_iter().filter(|members| members.len() >= 5).step_by(3);
        let (leaders, dead): (Vec<_>, Vec<_>) =
            large.map(|members| (members[0], members[2])).unzip();
        dead.iter().for_each(|peer| cluster.crash(*peer).unwrap());
        cluster.advance(seconds(leader_leaves_after)).unwrap();
        leaders.iter().for_each(|peer| cluster.leave(*peer).unwrap());
        cluster.advance(seconds(27 - leader_leaves_after)).unwrap();
        let listed =
            Vec::from_iter(clusters(&cluster).concat().into_iter().filter(|it| dead.contains(it)));
        assert_eq!(listed, [], "{leader_leaves_after}");
    }
}

#[test]
fn heartbeats_that_only_carry_word_of_broadcasts_are_no_upkeep() {
    let upkeep = |rate: f64| {
        let text = format!(
            "peers = 60\nwarmup = '5m'\nduration = '1m'\nworkload = {{ rate = {rate}, mix.broadcast = 1 }}"
        );
        passes(&scenario(&text)).figure("load.upkeep_bytes_per_peer_s").unwrap()
    };
    let (busy, idle) = (upkeep(1.0), upkeep(0.001));
    assert!(busy < 1.1 * idle, "{busy} and {idle}");
}

#[test]
fn the_leader_tells_resting_members_of_a_suspect() {
    let mut cluster = calm(true, 0);
    let members = clusters(&cluster).into_iter().max_by_key(Vec::len).unwrap();
    cluster.crash(members[2]).unwrap();
    cluster.advance(seconds(16)).unwrap();
    assert!(cluster.messages()["alarm"] >= members.len() as u64 - 2);
}

#[test]
fn custody_reaches_every_holder_of_a_growing_network_in_few_searches() {
    let mut cluster = cluster(Nice::default().replicas(1), 600);
    cluster.advance(seconds(100)).unwrap();
    for key in 0..300 {
        assert_eq!(cluster.get(key, &format!("absent-{key}")).unwrap(), None);
    }
    assert_eq!(count(&cluster, "custody_assumed"), 0);
    let searches = cluster.messages()["holders"];
    assert!(searches < 2 * 600, "{searches}");
}
