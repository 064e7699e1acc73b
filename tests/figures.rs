//! What a paper needs: a sweep's plots and columns, the switches of NICE, and the rivals' knobs.

mod common;
mod desk;

use common::{passes, scenario};
use desk::Desk;
use std::collections::{BTreeMap, BTreeSet};

const SMALL: &str =
    "warmup = '2m'\nduration = '1m'\nsettle = '2m'\nworkload = { keys = 50, rate = 5 }\n";

type Row = BTreeMap<String, String>;

fn rows(desk: &Desk, file: &str) -> Vec<Row> {
    csv::Reader::from_path(desk.path(file)).unwrap().deserialize().map(Result::unwrap).collect()
}

fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

/// A figure of the small scenario with more keys.
fn figure(keys: &str, path: &str) -> f64 {
    passes(&scenario(&format!("{SMALL}{keys}"))).figure(path).unwrap()
}

#[test]
fn a_sweep_leaves_its_plots_its_distributions_and_what_it_was() {
    let desk = Desk::with(SMALL);
    let sweep = "compare s.toml --overlays nice,chord --vary peers=8,32 --jobs 1";
    desk.run(&format!("{sweep} --set chord.successors=5 --out o"), 0);
    for plot in ["mean_hops", "get_cdf", "frontier"] {
        let svg = desk.read(&format!("o/plots/{plot}.svg"));
        assert!(svg.contains("nice") && svg.contains("chord"), "{plot} has no legend");
    }
    assert!(!desk.read("o/plots/mean_hops.svg").contains("peers=8"), "`peers` is the x axis");
    assert!(desk.read("o/scenario.toml").contains("successors = 5"));

    let quantiles = rows(&desk, "o/latencies.csv");
    for run in rows(&desk, "o/results.csv") {
        let is_its_median = |row: &&Row| {
            ["overlay", "peers"].iter().all(|key| row[*key] == run[*key])
                && (&*row["op"], &*row["quantile"]) == ("get", "0.5")
        };
        let median = number(quantiles.iter().find(is_its_median).unwrap(), "ms");
        assert!((median / number(&run, "p50_ms") - 1.0).abs() < 0.02, "{run:?}");
        assert!(number(&run, "state_per_peer") < number(&run, "peers"), "{run:?}");
    }
}

#[test]
fn an_event_can_be_varied() {
    let crash = "peers = 40\nevent = [{ at = '130s', do = 'crash', peers = '5%' }]";
    let desk = Desk::with(&format!("{SMALL}{crash}"));
    desk.run("compare s.toml --overlays nice --vary event.1.peers=0%,70% --out o", 0);
    let lost =
        Vec::from_iter(rows(&desk, "o/results.csv").iter().map(|it| number(it, "keys_lost")));
    assert!(lost[0] == 0.0 && lost[1] > 5.0, "{lost:?}");
    let refused = desk.run("compare s.toml --overlays nice --vary event.2.peers=1%", 2).1;
    assert!(refused.contains("event.2"), "{refused}");
}

#[test]
fn stress_counts_the_links_that_messages_cross() {
    // Each of two peers is at an end of a chain of three links. The peers take the first sites.
    let edges =
        [(0, 2), (2, 3), (3, 1)].map(|(a, b)| format!("edge [ source {a} target {b} delay 5 ]"));
    let nodes = String::from_iter((0..4).map(|node| format!("node [ id {node} ]\n")));
    let keys = "peers = 2\nnetwork.latency_file = 'chain.gml'\nnice.replicas = 1
        event = [{ at = '130s', do = 'broadcast', peer = 0 }]";
    let desk = Desk::with(&format!("{SMALL}{keys}"));
    desk.write("chain.gml", format!("graph [\n{nodes}{}\n]", edges.join("\n")));
    desk.run("compare s.toml --overlays nice --out o", 0);
    let run = &rows(&desk, "o/results.csv")[0];
    // A get for the other peer's key crosses all three links and comes back.
    assert!((number(run, "get_links") - 6.0 * number(run, "mean_hops")).abs() < 0.1, "{run:?}");
    assert_eq!(
        (number(run, "broadcast_stretch"), number(run, "broadcast_link_stress")),
        (1.0, 1.0)
    );
}

#[test]
fn a_fault_can_name_a_site_wherever_the_peers_were_placed() {
    let crashed = |placement: &str| {
        let keys = format!(
            "peers = 12\nnetwork = {{ latency_file = 'zones.csv', placement = '{placement}' }}
            event = [{{ at = '130s', do = 'crash', peers = 'site:b' }}]"
        );
        let desk = Desk::with(&format!("{SMALL}{keys}"));
        desk.write("zones.csv", "from,to,rtt\na,b,20\na,c,30\na,d,30\nb,c,40\nb,d,40\nc,d,50\n");
        desk.run("run s.toml --out o", 0);
        let crashes = desk.lines("o/history.jsonl").into_iter().filter(|it| it["op"] == "crash");
        BTreeSet::from_iter(crashes.map(|it| it["peer"].as_u64().unwrap()))
    };
    assert_eq!(crashed("in-order"), [1, 5, 9].into());
    assert_eq!(crashed("random").len(), 3);
}

#[test]
fn churn_can_begin_before_the_measuring() {
    let desk =
        Desk::with(&format!("{SMALL}peers = 40\nchurn = {{ lifetime = '3m', lead = '40s' }}"));
    desk.run("run s.toml --out o", 0);
    let history = desk.lines("o/history.jsonl");
    let departures = history.iter().filter(|it| it["op"] == "crash" || it["op"] == "leave");
    let first = departures.map(|it| it["start"].as_f64().unwrap()).fold(f64::MAX, f64::min);
    assert!((80.0..120.0).contains(&first), "{first}");
}

#[test]
fn each_switch_of_nice_changes_the_run_and_breaks_no_check() {
    let switches = [
        "halves", "balance", "even_ids", "contacts", "leads", "loans", "hedging", "spares", "rest",
    ];
    let settings = switches.map(|switch| format!("nice.{switch} = false"));
    let others = ["nice.split = 'original'", ""];
    let digest = |setting: &str| {
        let rough = "peers = 100\nnetwork.loss = 0.02\nevent = [{ at = '130s', do = 'crash', peers = '5%' }]";
        passes(&scenario(&format!("{SMALL}{rough}\n{setting}"))).digest().to_owned()
    };
    let digests =
        BTreeSet::from_iter(settings.iter().map(String::as_str).chain(others).map(digest));
    assert_eq!(digests.len(), switches.len() + others.len());
}

#[test]
fn the_rivals_knobs_do_what_their_papers_say() {
    let get = |overlay: &str, knob: &str, path: &str| {
        let keys =
            format!("peers = 150\nnice.replicas = 1\noverlay = '{overlay}'\n{overlay}.{knob}");
        figure(&keys, &format!("ops.get.{path}"))
    };
    assert!(get("pastry", "b = 6", "mean_hops") < 0.8 * get("pastry", "b = 1", "mean_hops"));
    assert!(
        get("chord", "proximity = true", "stretch") < get("chord", "proximity = false", "stretch")
    );
}

#[test]
fn the_smallest_buckets_lose_no_key() {
    let keys = "peers = 150\nnice.replicas = 1\noverlay = 'kademlia'
        kademlia = { bucket_size = 2, parallelism = 1 }";
    assert_eq!(figure(keys, "counts.keys_lost"), 0.0);
}

#[test]
fn the_two_sides_of_a_flood_meet_again_after_a_long_partition() {
    passes(&scenario(
        "overlay = 'flood'\npeers = 30\nwarmup = '1m'\nduration = '25m'
        event = [{ at = '100s', do = 'partition', peers = '50%', for = '20m' }]",
    ));
}

#[test]
fn the_top_cluster_is_soon_back_after_a_restart() {
    let restart = "peers = 60\nevent = [{ at = '150s', do = 'restart', peers = 'top', for = '2s', keep = true }]";
    let desk = Desk::with(&format!("{SMALL}{restart}"));
    desk.run("run s.toml --out o", 0);
    let time = |line: &serde_json::Value, field: &str| line[field].as_f64().unwrap();
    let history = desk.lines("o/history.jsonl");
    let joins =
        Vec::from_iter(history.iter().filter(|it| it["op"] == "join" && time(it, "start") > 150.0));
    assert!(
        !joins.is_empty() && joins.iter().all(|it| time(it, "end") - time(it, "start") < 15.0),
        "{joins:?}"
    );
}
