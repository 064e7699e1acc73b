//! Scenarios, events and groups in Rust, and the baselines in a cluster.

use crate::tally::Tally;
use crate::{Outcome, Output, SECOND, assert_refused, parse, reloaded, short};
use nicecube::{Can, Chord, Cluster, Event, Flood, Group, Newcomer, Overlay, Pastry, PeerId};
use nicecube::{Read, Scenario, Tapestry};
use std::time::Duration;

#[test]
fn faults_built_in_rust_are_those_of_a_file() -> Outcome {
    let events = [
        Event::join(9, Newcomer::default().via(0)),
        Event::pause(Group::Named("odd"), SECOND),
        Event::partition(0..2, 2 * SECOND).one_way(),
        Event::loss(0.5, SECOND).at(Group::Share(0.5)).messages(["gossip"]),
        Event::delay(SECOND / 4, SECOND).between(0, 1),
        Event::restart(PeerId(2), SECOND),
        Event::leave(Group::NamedOf("above", PeerId(4))),
        Event::crash([3, 4]),
    ];
    let add = |scenario: Scenario, (at, event)| scenario.event(at * SECOND, event);
    let built = (11..).zip(events).fold(short(Scenario::of(Tally::default())?), add);
    let written = parse(
        "event = [
            { at = '11s', do = 'join', peer = 9, via = 0 },
            { at = '12s', do = 'pause', peers = 'odd', for = '1s' },
            { at = '13s', do = 'partition', peers = [0, 1], for = '2s', one_way = true },
            { at = '14s', do = 'loss', rate = 0.5, for = '1s', peers = '50%', messages = ['gossip'] },
            { at = '15s', do = 'delay', by = '250ms', for = '1s', between = [0, 1] },
            { at = '16s', do = 'restart', peers = [2], for = '1s' },
            { at = '17s', do = 'leave', peers = 'above:4' },
            { at = '18s', do = 'crash', peers = [3, 4] },
        ]",
    )?;
    assert_eq!(built.to_toml()?, written.to_toml()?);
    assert_eq!(built.run()?.digest(), written.run()?.digest());
    assert_eq!(built.clone().set("seed", "1")?.to_toml()?, built.to_toml()?, "`set` keeps them");
    Ok(())
}

#[test]
fn requests_built_in_rust_reach_the_history() -> Outcome {
    let on = |overlay, events: Vec<Event>| {
        let base = Scenario::default().set("overlay", overlay)?.peers(6).duration(10 * SECOND);
        let add = |scenario: Scenario, (at, event)| scenario.event(at * SECOND, event);
        Output::of(&reloaded(&(121..).step_by(2).zip(events).fold(base, add))?)
    };
    let keys = vec![Event::put(0, "Key", "Value"), Event::get(1, "Key"), Event::delete(2, "Key")];
    let nice = on("nice", keys)?;
    assert_eq!(
        (&nice.history("get")[0]["value"], nice.peers_of("delete")),
        (&"Value".into(), vec![2])
    );
    let cube = on("hypercube", vec![Event::broadcast(3, "hello"), Event::search(4, "map", 2)])?;
    assert_eq!((cube.peers_of("broadcast")[0], cube.peers_of("search")), (3, vec![4]));
    let concepts = on("concepts", vec![Event::query(5, "not Food")])?;
    assert_eq!(concepts.history("query")[0]["expr"], "not Food");
    Ok(())
}

#[test]
fn a_mistake_in_rust_is_an_error_and_no_panic() -> Outcome {
    let run = |event| parse("")?.event(11 * SECOND, event).run();
    assert_refused(run(Event::crash([1]).one_way()), &["takes no `one_way`"]);
    assert_refused(run(Event::crash(Group::Share(f64::NAN))), &["share"]);
    assert_refused(run(Event::crash(Group::Leaders)), &["no group `leaders`", "\"above:7\""]);
    assert_refused(run(Event::crash([PeerId::RENDEZVOUS])), &["no rendezvous"]);
    assert_refused(run(Event::crash([u32::MAX - 1])), &["number"]);
    assert_refused(run(Event::loss(1.5, SECOND)), &["rate"]);
    assert_refused(run(Event::loss(0.5, SECOND).messages(["gosip"])), &["it has gossip"]);
    assert_refused(run(Event::pause([1], Duration::MAX)), &["event[0].for"]);
    assert_refused(run(Event::put(1, "key", "value")), &["has no put"]);
    assert_refused(parse("")?.event(Duration::MAX, Event::crash([1])).run(), &["event[0].at"]);
    assert_refused(parse("")?.warmup(Duration::MAX).run(), &["warmup"]);
    assert_refused(parse("")?.peers(u32::MAX).run(), &["peers"]);
    Ok(())
}

#[test]
fn a_saved_scenario_gives_the_same_file_and_the_same_run() -> Outcome {
    let own = parse(
        "expect = ['figures.amount.max <= 200']
        network = { loss = '5%', jitter = '1.5ms' }
        churn = { lifetime = '1m', distribution = 'weibull' }
        workload = { rate = 2, mix = { add = 3, total = 1 } }
        tally = { period = '700ms', motto = \"Two\\nlines, 'quoted'\" }",
    )?;
    let overlays = [
        "nice",
        "hypercube",
        "concepts",
        "chord",
        "pastry",
        "tapestry",
        "can",
        "kademlia",
        "flood",
    ];
    let built_in =
        overlays.map(|name| parse("nice.replicas = 2\n[workload]\nkeys = 5")?.set("overlay", name));
    for scenario in built_in.into_iter().chain([Ok(own)]) {
        let scenario = scenario?.seed(77);
        assert_eq!(reloaded(&scenario)?.to_toml()?, scenario.to_toml()?);
        assert_eq!(reloaded(&scenario)?.run()?.digest(), scenario.run()?.digest());
    }
    Ok(())
}

#[test]
fn a_group_picks_the_live_peers_of_a_fault() -> Outcome {
    let events = "event = [
        { at = '11s', do = 'leave', peers = 'Above: 2' },
        { at = '12s', do = 'crash', peers = 'ODD' },
    ]";
    let output = Output::of(&parse(events)?)?;
    assert_eq!((output.peers_of("leave"), output.peers_of("crash")), (vec![3, 4], vec![1]));
    let lacks_a_peer = parse("event = [{ at = '11s', do = 'crash', peers = 'above' }]")?;
    assert_refused(lacks_a_peer.run(), &["line 2", "\"odd\"", "\"above:7\""]);

    let sloppy = |_: &crate::tally::Views| [99, 2, 0, 2].map(PeerId).to_vec();
    let overlay = Tally::default().describe().group("sloppy", sloppy);
    let mut cluster = Cluster::builder().overlay(overlay).peers(5).build()?;
    assert_eq!(cluster.select(Group::Named("sloppy"))?, [0, 2].map(PeerId));
    assert_eq!(cluster.select(Group::NamedOf("above", PeerId(3)))?, [PeerId(4)]);
    assert_refused(cluster.select(Group::Top), &["no group `top`"]);
    Ok(())
}

#[test]
fn the_baselines_run_in_a_cluster() -> Outcome {
    let stores: [Overlay; 4] = [
        Chord::default().successors(4).read(Read::Quorum).into(),
        Pastry::default().leaf_set(8).replicas(5).into(),
        Tapestry::default().neighbours(2).heartbeat(2 * SECOND).into(),
        Can::default().dimensions(3).into(),
    ];
    for store in stores {
        let mut cluster = Cluster::builder().overlay(store).peers(12).build()?;
        cluster.put(1, "colour", "green")?;
        cluster.crash(1)?;
        cluster.settle()?;
        assert_eq!(cluster.get(7, "colour")?.as_deref(), Some(&b"green"[..]), "{cluster:?}");
    }
    Ok(())
}

#[test]
fn a_cluster_names_the_setting_that_it_refuses() {
    let build = |pastry| Cluster::builder().overlay(pastry).build();
    assert_refused(build(Pastry::default().replicas(0)), &["replicas"]);
    assert_refused(build(Pastry::default().leaf_set(7)), &["leaf_set"]);
}

#[test]
fn a_flood_in_a_cluster_says_whom_it_reached() -> Outcome {
    let mut cluster = Cluster::builder().overlay(Flood::default().degree(2)).peers(12).build()?;
    assert_eq!(cluster.broadcast(0, "hello")?.delivered, cluster.peers()[1..]);
    Ok(())
}
