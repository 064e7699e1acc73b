//! Concept search through the library.

mod common;

use common::*;
use nicecube::{Cluster, Concepts, Error, Fault, Newcomer, PeerId, RequestError};

/// Peer `n` supports the concepts at `n` modulo the list's length.
const OFFERS: [&[&str]; 6] = [
    &["Bakery"],
    &["Pizzeria", "Food"],
    &["Museum", "café"],
    &["Taxi"],
    &["Restaurant"],
    &["Bookshop", "Dentist"],
];

fn town(peers: usize) -> Cluster {
    let mut cluster = cluster(Concepts::default(), 0);
    for offers in OFFERS.iter().cycle().take(peers) {
        cluster.join(Newcomer::default().concepts(offers.iter().copied())).unwrap();
    }
    cluster.settle().unwrap();
    cluster
}

fn assert_exact(cluster: &mut Cluster) {
    let cases: [(&str, &[u32]); 7] = [
        ("Food", &[0, 1, 2, 4]),
        ("Restaurant and not Pizzeria", &[4]),
        ("Shop and (Food or not Health)", &[0]),
        ("Leisure or PublicService", &[2, 3, 5]),
        ("not Food", &[3, 5]),
        ("Culture and Business", &[2, 5]),
        ("Ferry", &[]),
    ];
    for (query, kinds) in cases {
        let expected: Vec<_> =
            cluster.peers().into_iter().filter(|peer| kinds.contains(&(peer.0 % 6))).collect();
        let spread = cluster.query(2, query).unwrap();
        let mut answered: Vec<_> = spread.answers.iter().map(|answer| answer.from).collect();
        answered.sort_unstable();
        assert_eq!((&spread.delivered, &answered), (&expected, &expected), "{query}");
    }
}

#[test]
fn a_query_reaches_exactly_the_peers_that_match_and_each_answers() {
    let mut cluster = town(60);
    assert_exact(&mut cluster);
    cluster.publish(3, "taxi rank 3").unwrap();
    let answers = cluster.query(0, "Transport").unwrap().answers;
    assert!(
        answers
            .iter()
            .any(|answer| answer.from == PeerId(3) && *answer.items[0] == *b"taxi rank 3")
    );
}

#[test]
fn a_peer_is_only_in_the_cubes_of_its_most_specific_concepts() {
    let cubes = &town(6).inspect()[&PeerId(1)]["cubes"];
    assert_eq!(Vec::from_iter(cubes.as_object().unwrap().keys()), ["urn:town:Pizzeria"]);
}

#[test]
fn queries_are_exact_again_after_crashes_and_a_partition() {
    let mut cluster = town(60);
    cluster.inject(Fault::partition(30..60), seconds(200)).unwrap();
    (10..25).for_each(|peer| cluster.crash(peer).unwrap());
    cluster.advance(seconds(200)).unwrap();
    cluster.inject(Fault::loss(0.05), seconds(3600)).unwrap();
    cluster.settle().unwrap();
    assert_exact(&mut cluster);
}

#[test]
fn the_checks_fail_straight_after_a_mass_crash() {
    let mut cluster = town(40);
    (0..20).for_each(|peer| cluster.crash(peer).unwrap());
    let failed = cluster.check().unwrap().into_iter().filter(|check| !check.ok);
    assert_eq!(
        Vec::from_iter(failed.map(|check| check.name)),
        ["tiling", "links", "concept cubes", "bridges"]
    );
}

#[test]
fn a_conjunction_does_not_flood_its_cube() {
    let mut cluster = cluster(Concepts::default(), 0);
    for peer in 0..200 {
        let offers: &[&str] =
            if peer % 20 == 0 { &["Hotel", "Pool"] } else { [&["Hotel"], &["Pool"]][peer % 2] };
        cluster.join(Newcomer::default().concepts(offers.iter().copied())).unwrap();
        cluster.advance(seconds(1)).unwrap();
    }
    cluster.settle().unwrap();
    let spread = cluster.query(1, "Hotel and Pool").unwrap();
    assert!(spread.delivered.len() == 10 && spread.messages <= 25, "{spread:?}");
}

#[test]
fn a_bad_query_or_name_is_refused_with_its_cause() {
    let mut cluster = town(3);
    let many = vec!["Taxi"; 300].join(" or ");
    let deep = format!("{}Taxi{}", "(".repeat(40), ")".repeat(40));
    for (query, cause) in [
        ("Bakry", "`Bakery`"),
        ("Food and", "missing"),
        ("bike shop", "quote"),
        (&many, "names"),
        (&deep, "nesting"),
    ] {
        let refusal = cluster.query(0, query);
        assert!(
            matches!(&refusal, Err(Error::Request(RequestError::Invalid(text))) if text.contains(cause)),
            "{refusal:?}"
        );
    }
    assert!(matches!(
        cluster.join(Newcomer::default().concepts(["Unicorn"])),
        Err(Error::Input(_))
    ));
}

#[test]
fn the_checks_of_the_concept_cubes_fail_straight_after_a_crash() {
    let mut cluster = cluster(nicecube::Concepts::default(), 60);
    (0..20).for_each(|peer| cluster.crash(peer).unwrap());
    let checks = cluster.check().unwrap();
    for name in ["concept cubes", "bridges"] {
        assert!(checks.iter().any(|check| check.name == name && !check.ok), "{checks:?}");
    }
}
