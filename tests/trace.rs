//! Seeing and steering single messages.

mod common;
mod desk;

use common::*;
use desk::Desk;
use nicecube::{Clock, Cluster, Error, Fate, Fault, Flood, PeerId, Request, Traced};
use serde_json::Value;
use std::time::Duration;

const ROUGH: &str = "peers = 20\nwarmup = '30s'\nduration = '1m'\nsettle = '1m'
    network = { loss = 0.1, latency_file = 'delays.csv' }\nworkload = { keys = 20, rate = 3 }
    event = [{ at = '40s', do = 'pause', peers = [1, 2], for = '9s' }, { at = '45s', do = 'crash', peers = [2] },
             { at = '60s', do = 'hold', peers = [3], for = '2s' }, { at = '70s', do = 'partition', peers = '30%', for = '5s' }]";

fn rough() -> Desk {
    let desk = Desk::with(ROUGH);
    desk.write("delays.csv", "0,30\n30,0\n");
    desk
}

fn slowest_get(desk: &Desk) -> Value {
    let took = |line: &Value| {
        ((line["end"].as_f64().unwrap() - line["start"].as_f64().unwrap()) * 1e6) as u64
    };
    let gets = desk.lines("o/history.jsonl").into_iter().filter(|line| line["op"] == "get");
    gets.filter(|line| line["result"] == "ok").max_by_key(took).unwrap()
}

#[test]
fn a_trace_accounts_for_every_message_and_changes_nothing() {
    let desk = rough();
    desk.run("run s.toml --out o --trace 0s..1h --threads 1", 0);
    desk.run("run s.toml --out two --trace 0s..1h --threads 2", 0);
    assert!(desk.read("o/trace.jsonl") == desk.read("two/trace.jsonl"));
    let (trace, report) = (desk.lines("o/trace.jsonl"), desk.json("o/report.json"));
    assert_eq!(report["digest"], desk.report("s.toml")["digest"]);

    let count = |fate: &str| trace.iter().filter(|message| message["fate"] == fate).count();
    assert!(
        report["messages"]["sent"] == trace.len()
            && report["messages"]["delivered"] == count("delivered")
    );
    for fate in ["loss", "partition", "dead"] {
        assert!(count(fate) > 0 && report["messages"]["dropped"][fate] == count(fate), "{fate}");
    }
    for message in trace.iter().filter(|message| !message["cause"].is_null()) {
        let cause = &trace[message["cause"].as_u64().unwrap() as usize - 1];
        assert_eq!((&cause["to"], &cause["arrived"]), (&message["from"], &message["sent"]));
    }
    // One timer retries all of a peer's requests, yet each retry is its own request's.
    let history = desk.lines("o/history.jsonl");
    let retries =
        Vec::from_iter(trace.iter().filter(|m| m["kind"] == "get" && m["by_timer"] == true));
    assert!(retries.len() > 10);
    for retry in retries {
        let asked = history.iter().find(|line| line["id"] == retry["request"]).unwrap();
        assert!(retry["content"].to_string().contains(&asked["key"].to_string()), "{retry}");
    }
}

#[test]
fn a_saved_run_explains_a_request_unless_something_has_changed() {
    let desk = rough();
    desk.run("run s.toml --out o", 0);
    std::fs::remove_file(desk.0.path().join("s.toml")).unwrap();
    let get = slowest_get(&desk);
    let explain = format!("explain o {}", get["id"]);
    let said = desk.run(&format!("{explain} --out get.html"), 0).0;
    assert!(said.contains(get["key"].as_str().unwrap()) && said.contains("retry"), "{said}");
    assert!(desk.read("get.html").contains("<g class='lost'>"));
    assert!(desk.read("o/report.html").contains("explain o ID"));
    assert!(desk.run("explain o 999999", 2).1.contains("no request has the `id` 999999"));

    let refusal = |file: &str, from: &str, to: &str| {
        let before = desk.read(file);
        desk.write(file, before.replace(from, to));
        let said = desk.run(&explain, 2).1;
        desk.write(file, before);
        said
    };
    assert!(refusal("delays.csv", "30", "31").contains("delays.csv has changed"));
    assert!(
        refusal("o/replay.json", "\"program\": \"", "\"program\": \"0")
            .contains("program has changed")
    );
    assert!(
        refusal("o/replay.toml", "loss = 0.1", "loss = 0.2").contains("replay.toml has changed")
    );
    assert!(desk.run(&format!("{explain} --out s.toml"), 2).1.contains("ends in .html"));
}

#[test]
fn a_folder_keeps_the_users_files_and_none_of_an_earlier_run() {
    let desk = Desk::with("peers = 5\nduration = '5s'\nworkload = { keys = 3, rate = 1 }");
    desk.run("run s.toml --out o --trace 0s..1h", 0);
    assert!(desk.path("o/trace.jsonl").exists());
    desk.run(&format!("run s.toml --out o --seed {}", u64::MAX), 0);
    assert!(!desk.path("o/trace.jsonl").exists() && !desk.path("o/replay.toml").exists());
    assert!(desk.run("explain o 1", 2).1.contains("no seed above"));

    desk.write("o/replay.toml", "peers = 4 # mine");
    desk.run("run o/replay.toml --out o", 0);
    assert_eq!(desk.read("o/replay.toml"), "peers = 4 # mine");
    assert!(desk.run("explain o 1", 2).1.contains("your own"));
}

#[test]
fn a_story_tells_of_the_faults_that_its_messages_may_have_met() {
    let scenario: nicecube::Scenario = "
        overlay = 'flood'
        peers = 6
        event = [
            { at = '130s', do = 'hold', peers = [3], for = '150s' },
            { at = '130s', do = 'loss', rate = 0.5, between = [1, 77], for = '150s' },
            { at = '131s', do = 'broadcast', peer = 0 },
            { at = '140s', do = 'restart', peers = [2], for = '1s' },
            { at = '300s', do = 'join', peer = 77 },
        ]"
    .parse()
    .unwrap();
    let told = (0..10).find_map(|id| scenario.explain(id).ok()).unwrap().to_string();
    assert!(told.contains("Meanwhile: a hold at peer 3 from 130"), "{told}");
    assert!(told.contains("Before or elsewhere: a loss"), "{told}");
    assert!(told.contains("and started again at 141") && !told.contains("under_way"), "{told}");
}

#[test]
fn a_story_tells_of_the_faults_that_came_before_it() {
    let scenario: nicecube::Scenario = "
        overlay = 'flood'
        peers = 6
        event = [
            { at = '130s', do = 'partition', peers = [3], for = '20s' },
            { at = '160s', do = 'broadcast', peer = 0 },
            { at = '400s', do = 'pause', peers = [2], for = '1s' },
        ]"
    .parse()
    .unwrap();
    let told = (0..10).find_map(|id| scenario.explain(id).ok()).unwrap().to_string();
    assert!(told.contains("Before or elsewhere: a partition") && !told.contains("pause"), "{told}");
}

#[test]
fn a_failed_expectation_is_shown_by_a_request_of_its_kind() {
    let desk =
        Desk::with("peers = 9\nworkload = { keys = 9, rate = 1 }\nexpect = 'ops.get.p99_ms < 1'");
    desk.run("run s.toml --out o", 1);
    let page = desk.read("o/report.html");
    let causes = page.split_once("What led to the failure").unwrap().1;
    assert!(causes.split_once("</summary>").unwrap().0.contains("get of"));
}

#[test]
fn a_shrunk_failure_comes_with_diagrams() {
    let desk = Desk::with("expect = 'linearizable'");
    desk.run("chaos s.toml --set peers=10 --set nice.read=nearest --set nice.replicas=3 --seeds 0..12 --out o", 1);
    let seed = desk.json("o/summary.json")["failed"][0].clone();
    let page = desk.read(&format!("o/seed-{seed}.html"));
    assert!(page.contains("one instant within its bar") && page.contains("<summary>Request "));

    desk.run("chaos --set settle=0s --set peers=10 --seeds 0..40 --out p", 1);
    let pages = desk.json("p/summary.json")["failed"].as_array().unwrap().clone();
    assert!(
        pages.iter().all(|seed| desk
            .read(&format!("p/seed-{seed}.html"))
            .contains("What led to the failure"))
    );
}

/// Two flooding peers, 10 ms apart, whose messages are kept.
fn pair(clock: Clock) -> Cluster {
    let flood = Flood::default().heartbeat(Duration::from_millis(200));
    let builder = Cluster::builder().overlay(flood).peers(2).latency(Duration::from_millis(10));
    let mut cluster = builder.clock(clock).threads(2).build().unwrap();
    cluster.start_trace();
    cluster
}

fn cast(cluster: &mut Cluster, payloads: &[&str]) {
    payloads
        .iter()
        .for_each(|payload| drop(cluster.submit(0, Request::Broadcast(payload.as_bytes().into()))));
    cluster.advance(Duration::from_millis(100)).unwrap();
}

fn casts(cluster: &Cluster) -> Vec<Traced> {
    cluster.trace().into_iter().filter(|message| message.kind == "broadcast").collect()
}

fn fates(cluster: &Cluster) -> Vec<Fate> {
    casts(cluster).iter().map(|message| message.fate).collect()
}

#[test]
fn held_messages_go_on_in_order_when_the_last_hold_ends() {
    for clock in [Clock::Virtual, Clock::Real] {
        let mut cluster = pair(clock);
        let [first, second] =
            [(); 2].map(|()| cluster.start_fault(Fault::hold().messages(["broadcast"])).unwrap());
        cast(&mut cluster, &["a", "b"]);
        cluster.end_fault(first);
        cast(&mut cluster, &["c"]);
        assert!(fates(&cluster).iter().all(|fate| *fate == Fate::UnderWay));
        let released = cluster.now();
        cluster.end_fault(second);
        cluster.run_until(seconds(60), |cluster| fates(cluster) == [Fate::Delivered; 3]).unwrap();
        let arrivals =
            Vec::from_iter(casts(&cluster).iter().map(|message| message.arrived.unwrap()));
        assert!(arrivals.is_sorted() && arrivals[0] >= released + Duration::from_millis(10));
    }
}

#[test]
fn exactly_the_nth_or_the_picked_message_is_hit() {
    let under = |faults: &[Fault]| {
        let mut cluster = pair(Clock::Virtual);
        faults.iter().for_each(|fault| {
            cluster.inject(fault.clone().messages(["broadcast"]), seconds(9)).unwrap()
        });
        cast(&mut cluster, &["a", "b", "c"]);
        fates(&cluster)
    };
    let (lose, ok) = (Fault::loss(1.0), Fate::Delivered);
    assert_eq!(
        under(&[lose.clone().nth(1), Fault::hold().nth(3)]),
        [Fate::Loss, ok, Fate::UnderWay]
    );
    assert_eq!(under(&[Fault::delay(seconds(1)).nth(2)]), [ok, Fate::UnderWay, ok]);
    let picked = lose.when(|message| message.content()["Broadcast"]["payload"] == "b");
    assert_eq!(under(&[picked]), [ok, Fate::Loss, ok]);
    assert!(matches!(pair(Clock::Virtual).start_fault(Fault::hold().nth(0)), Err(Error::Input(_))));
}

#[test]
fn a_duplicate_shares_its_line() {
    let mut cluster = pair(Clock::Virtual);
    cluster.inject(Fault::duplication(1.0), seconds(9)).unwrap();
    cluster.inject(Fault::jitter(Duration::from_millis(50)), seconds(9)).unwrap();
    cast(&mut cluster, &["a", "b", "c"]);
    assert!(
        casts(&cluster).len() == 3
            && casts(&cluster).iter().all(|message| message.arrived < message.again)
    );
}

#[test]
fn stepping_gives_the_same_run_and_stops_at_each_arrival() {
    let [mut stepped, mut whole] = [(); 2].map(|()| pair(Clock::Virtual));
    let get = stepped.submit(0, Request::Broadcast([].into())).id();
    drop(whole.submit(0, Request::Broadcast([].into())));
    let sent = stepped.now();
    stepped.run_until(seconds(1), |cluster| fates(cluster) == [Fate::Delivered]).unwrap();
    assert_eq!(stepped.now() - sent, Duration::from_millis(11));
    assert_eq!(stepped.explain(get).unwrap().messages()[0].to, PeerId(1));

    assert!(matches!(stepped.run_until(seconds(2), |_| false), Err(Error::NeverHeld { .. })));
    whole.advance(stepped.now() - sent).unwrap();
    assert_eq!(serde_json::json!(stepped.trace()), serde_json::json!(whole.trace()));
}
