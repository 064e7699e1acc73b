//! The actors, the clocks and the network, seen through small protocols.

mod common;

use common::*;
use nicecube::{
    Address, Arrival, Bytes, Cluster, Context, Error, Holding, Message, Overlay, Protocol,
};
use nicecube::{Reply, Request, RequestError, RequestId};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Serialize)]
struct Silence;

impl Message for Silence {
    fn kind(&self) -> &'static str {
        "silence"
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    Panics,
    Ignores,
    Forgets,
    Invents,
}

/// Keeps what it is asked to put, and tells nobody.
struct Loner(Arc<Flaw>, BTreeMap<Arc<str>, Bytes>);

type Cx<'a> = Context<'a, Silence, ()>;

impl Protocol for Loner {
    type Settings = Flaw;
    type Message = Silence;
    type Timer = ();
    type View = ();

    fn start(flaw: &Arc<Flaw>, _: Arrival, cx: &mut Cx) -> Self {
        cx.joined();
        Self(Arc::clone(flaw), BTreeMap::new())
    }

    fn receive(&mut self, _: Address, _: Silence, _: &mut Cx) {}

    fn timer(&mut self, (): (), _: &mut Cx) {}

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        let value = match (*self.0, request) {
            (Flaw::Panics, _) => panic!("a planted bug"),
            (Flaw::Ignores, _) => return,
            (Flaw::Invents, Request::Get(_)) => Some([42].into()),
            (Flaw::None | Flaw::Invents, Request::Put(key, value)) => self.1.insert(key, value),
            (_, Request::Get(key)) => self.1.get(&key).cloned(),
            _ => None,
        };
        cx.finish(id, Ok(Reply::read(value, Vec::new())));
    }

    fn view(&self) {}

    fn holdings(&self) -> Vec<Holding> {
        self.1
            .iter()
            .map(|(key, value)| Holding::new(key.clone(), Some(value.clone()), true))
            .collect()
    }
}

fn loner(flaw: Flaw) -> Overlay {
    Overlay::custom::<Loner>("loner", flaw)
}

fn failed_checks(flaw: Flaw, more: &str) -> Vec<String> {
    let report = scenario(&format!("peers = 1\nworkload = {{ keys = 5, rate = 1 }}\n{more}"))
        .overlay(loner(flaw))
        .run()
        .unwrap();
    report.checks().iter().filter(|check| !check.ok).map(|check| check.name.clone()).collect()
}

#[test]
fn a_panic_fails_the_run_and_names_the_peer_and_the_seed() {
    let mut cluster = Cluster::builder().overlay(loner(Flaw::Panics)).seed(77).build().unwrap();
    let error = cluster.get(13, "key").unwrap_err();
    assert!(matches!(error, Error::Panicked { .. }));
    assert!(error.to_string().starts_with("peer 13 panicked with seed 77: a planted bug ("));
    assert_eq!(failed_checks(Flaw::Panics, ""), ["no panic"]);
}

#[test]
fn a_request_that_its_peer_ignores_ends_at_the_deadline() {
    let mut cluster = cluster(loner(Flaw::Ignores), 2);
    let asked = cluster.now();
    assert!(matches!(cluster.get(0, "key"), Err(Error::Request(RequestError::Timeout))));
    assert_eq!((cluster.now() - asked).as_secs(), 60);
}

#[test]
fn a_forgotten_write_and_an_invented_value_fail_their_checks() {
    assert!(failed_checks(Flaw::None, "").is_empty());
    assert_eq!(failed_checks(Flaw::Forgets, ""), ["nothing lost"]);
    assert_eq!(failed_checks(Flaw::Invents, ""), ["reads", "nothing lost"]);
}

#[test]
fn a_write_is_excused_when_its_holder_crashes_but_not_when_it_leaves() {
    let goes = |how| {
        format!(
            "event = [{{ at = '719s', do = '{how}', peers = [0] }}, {{ at = '720s', do = 'join', peer = 1 }}]"
        )
    };
    assert!(failed_checks(Flaw::None, &goes("crash")).is_empty());
    assert_eq!(failed_checks(Flaw::None, &goes("leave")), ["nothing lost"]);
}

#[test]
fn dropping_a_cluster_joins_its_threads_and_ends_its_requests() {
    let mut cluster = Cluster::builder().overlay(loner(Flaw::Ignores)).threads(3).build().unwrap();
    let value = Bytes::from([1]);
    let unanswered = cluster.submit(0, Request::Put("key".into(), value.clone()));
    drop(cluster);
    // The request was on its way to an actor, on a thread that would otherwise still have it.
    assert_eq!(Arc::strong_count(&value), 1);
    assert_eq!(unanswered.wait(), Err(RequestError::PeerGone));
}

#[test]
fn a_seed_fixes_the_run_at_any_thread_count() {
    for pace in ["rate = 5", "in_flight = 2"] {
        let busy = scenario(&format!(
            "peers = 60\nwarmup = '30s'\nduration = '1m'\nchurn.lifetime = '5m'\nworkload = {{ keys = 50, {pace} }}
             network = {{ loss = 0.05, duplicate = 0.05, jitter = '20ms' }}
             event = [{{ at = '50s', do = 'pause', peers = '10%', for = '9s' }}]"
        ));
        let digest =
            |seed, threads| passes(&busy.clone().seed(seed).threads(threads)).digest().to_owned();
        assert_eq!(digest(1, 1), digest(1, 2));
        assert_eq!(digest(1, 1), digest(1, 3));
        assert_ne!(digest(1, 1), digest(2, 1));
    }
}

#[test]
fn loss_and_duplication_act_at_their_rates() {
    let report = passes(&scenario(
        "peers = 40\nduration = '30m'\nsettle = '1m'\nnetwork = { loss = 0.1, duplicate = 0.2 }",
    ));
    let share = |pointer| report.figure(pointer).unwrap() / report.figure("messages.sent").unwrap();
    assert!((0.09..0.11).contains(&share("messages.dropped.loss")));
    assert!((0.16..0.19).contains(&share("messages.duplicated")));
}

#[test]
fn what_a_caller_holds_can_go_to_another_thread() {
    fn moved<T: Send + std::fmt::Debug + 'static>(held: T) -> T {
        std::thread::spawn(|| held).join().unwrap()
    }
    let mut cluster = moved(moved(Cluster::builder().peers(3)).build().unwrap());
    let ticket = moved(cluster.submit(1, Request::Put("key".into(), [1].into())));
    assert_eq!(moved(ticket.wait().map_err(Error::from)).unwrap(), Reply::done());
    assert!(moved(moved(scenario("peers = 3")).run().unwrap()).ok());
}

#[test]
fn by_the_real_clock_a_workload_keeps_its_number_under_way_and_no_more() {
    assert_eq!(most_under_way(7, 12, 3, ""), [7; 2]);
}

#[test]
fn so_it_does_when_each_thread_has_a_share_for_its_own_peers() {
    assert_eq!(most_under_way(33, 32, 2, ""), [33; 2]);
}

#[test]
fn so_it_does_when_one_thread_has_lost_all_its_peers() {
    let odd = Vec::from_iter((1..32).step_by(2));
    let event = format!("[[event]]\nat = '3.1s'\ndo = 'leave'\npeers = {odd:?}");
    assert_eq!(most_under_way(32, 32, 2, &event), [32; 2]);
}

/// Over the whole of `duration`, and over its second half.
fn most_under_way(in_flight: usize, peers: u32, threads: usize, events: &str) -> [usize; 2] {
    let folder = tempfile::tempdir().unwrap();
    let busy = scenario(&format!(
        "peers = {peers}\nwarmup = '3s'\nduration = '1s'\nsettle = '1s'\nnetwork.latency = '2ms'
        nice.heartbeat = '1s'
        workload = {{ keys = 5, in_flight = {in_flight}, mix = {{ put = 1 }} }}\n{events}"
    ));
    let report =
        busy.clock(nicecube::Clock::Real).threads(threads).run_into(folder.path()).unwrap();
    // It has too little time to settle after an event.
    assert!(report.ok() || !events.is_empty(), "{report}");
    let history = std::fs::read_to_string(folder.path().join("history.jsonl")).unwrap();
    let lines =
        history.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let puts = Vec::from_iter(
        lines.filter(|line| line["op"] == "put" && line["start"].as_f64() >= Some(3.0)),
    );
    let under_way = |at| {
        puts.iter().filter(|put| put["start"].as_f64() <= at && at < put["end"].as_f64()).count()
    };
    let thread = |put: &serde_json::Value| put["peer"].as_u64().unwrap() % threads as u64;
    assert_eq!(std::collections::BTreeSet::from_iter(puts.iter().map(thread)).len(), threads);
    let values =
        std::collections::BTreeSet::from_iter(puts.iter().map(|put| put["value"].as_str()));
    assert!(puts.len() > in_flight && values.len() == puts.len());
    [3.0, 3.5].map(|from| {
        let starts = puts.iter().map(|put| put["start"].as_f64().map(|start| start.max(from)));
        starts.map(under_way).max().unwrap()
    })
}

/// The threads tell of the crashes one after another, and no loss may be judged in between.
#[test]
fn by_the_real_clock_a_crash_of_every_peer_excuses_the_loss_of_its_keys() {
    let all_crash = scenario(
        "peers = 24\nwarmup = '1500ms'\nduration = '300ms'\nsettle = '100ms'\nnetwork.latency = '2ms'
        nice.heartbeat = '300ms'\nworkload = { keys = 100, in_flight = 64 }
        [[event]]\nat = '1700ms'\ndo = 'crash'\npeers = '100%'",
    );
    let reports = std::thread::scope(|scope| {
        let run = || all_crash.clone().clock(nicecube::Clock::Real).threads(4).run().unwrap();
        [(); 4].map(|()| scope.spawn(run)).map(|thread| thread.join().unwrap())
    });
    for report in reports {
        let kept = report.checks().iter().find(|check| check.name == "nothing lost").unwrap();
        assert!(kept.ok && kept.detail.contains("crashed with all"), "{report}");
    }
}
