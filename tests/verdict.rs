//! The judge, on a protocol with one flaw at a time. Each check fails here or beside its overlay.

mod common;

use common::*;
use nicecube::{Address, Arrival, Bytes, Check, Clock, Cluster, Context, Error, FaultKind};
use nicecube::{Bounds, Hunt, RequestError, RequestId};
use nicecube::{Holding, Message, Overlay, PeerId, Promise, Protocol, Reply, Report, Request};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    NeverJoins,
    CopiesLate,
    ForgetsWhenTold,
    SkipsEarlyCasts,
    EndsAtOnce,
    DeliversAgain,
    DeliversToSender,
    GoesTooFar,
    OutstaysDeadline,
    IgnoresGets,
    PanicsIn(&'static str),
}

#[derive(Clone, Serialize)]
enum Talk {
    Copy(RequestId, Arc<str>, Option<Bytes>),
    Copied(RequestId),
    Cast(RequestId),
}

impl Message for Talk {
    fn kind(&self) -> &'static str {
        if self.payload_of().is_some() { "cast" } else { "copy" }
    }

    fn payload_of(&self) -> Option<RequestId> {
        if let Self::Cast(id) = self { Some(*id) } else { None }
    }
}

struct Settings {
    flaw: Flaw,
    was_asked: AtomicBool,
}

impl Settings {
    fn may_panic(&self, method: &'static str) {
        assert!(self.flaw != Flaw::PanicsIn(method) || !self.was_asked.load(Relaxed), "planted");
    }
}

/// One of peers 0 and 1, which copy writes and pass casts to each other.
struct Twin {
    settings: Arc<Settings>,
    keys: BTreeMap<Arc<str>, Option<Bytes>>,
}

type Cx<'a> = Context<'a, Talk, Talk>;

fn other(cx: &Cx) -> Address {
    Address::new(PeerId(u32::from(cx.me().peer().0 == 0)), 0)
}

impl Protocol for Twin {
    type Settings = Settings;
    type Message = Talk;
    type Timer = Talk;
    type View = ();

    fn start(settings: &Arc<Settings>, _: Arrival, cx: &mut Cx) -> Self {
        if settings.flaw != Flaw::NeverJoins {
            cx.joined();
        }
        Self { settings: Arc::clone(settings), keys: BTreeMap::new() }
    }

    fn receive(&mut self, from: Address, talk: Talk, cx: &mut Cx) {
        self.settings.may_panic("receive");
        match talk {
            Talk::Copy(id, key, value) => {
                self.keys.insert(key, value);
                cx.send(from, Talk::Copied(id));
            }
            Talk::Copied(id) => cx.finish(id, Ok(Reply::done())),
            Talk::Cast(id) => {
                cx.deliver(id, if self.settings.flaw == Flaw::GoesTooFar { 2 } else { 1 });
                cx.send(from, Talk::Copied(id));
            }
        }
    }

    fn timer(&mut self, talk: Talk, cx: &mut Cx) {
        cx.send(other(cx), talk);
    }

    fn request(&mut self, id: RequestId, request: Request, cx: &mut Cx) {
        assert_ne!(cx.me(), Address::RENDEZVOUS);
        self.settings.was_asked.store(true, Relaxed);
        self.settings.may_panic("request");
        let flaw = self.settings.flaw;
        let talk = match request {
            _ if flaw == Flaw::OutstaysDeadline => return,
            Request::Get(_) if flaw == Flaw::IgnoresGets => return,
            Request::Get(key) => {
                let value = self.keys.get(&key).cloned().flatten();
                return cx.finish(id, Ok(Reply::read(value, Vec::new())));
            }
            Request::Put(key, _) if flaw == Flaw::ForgetsWhenTold && &*key == "forget" => {
                self.keys.clear();
                return cx.finish(id, Err(RequestError::Unsupported));
            }
            Request::Put(key, value) => Talk::Copy(id, key, Some(value)),
            Request::Delete(key) => Talk::Copy(id, key, None),
            _ => Talk::Cast(id),
        };
        if let Talk::Copy(_, key, value) = &talk {
            self.keys.insert(key.clone(), value.clone());
        }
        match flaw {
            Flaw::CopiesLate => cx.after(seconds(10), talk),
            Flaw::SkipsEarlyCasts if cx.now().as_secs_f64() < 200.0 => {}
            Flaw::DeliversAgain => {
                cx.send(other(cx), talk.clone());
                cx.after(seconds(500), talk);
            }
            Flaw::EndsAtOnce => cx.send(other(cx), talk),
            Flaw::DeliversToSender => cx.deliver(id, 0),
            _ => return cx.send(other(cx), talk),
        }
        cx.finish(id, Ok(Reply::done()));
    }

    fn view(&self) {
        self.settings.may_panic("view");
    }

    fn holdings(&self) -> Vec<Holding> {
        self.settings.may_panic("holdings");
        self.keys
            .iter()
            .map(|(key, value)| Holding::new(key.clone(), value.clone(), true))
            .collect()
    }

    fn check(settings: &Settings, _: &[(PeerId, ())]) -> Vec<Check> {
        settings.may_panic("check");
        Vec::new()
    }

    fn deadline(settings: &Settings) -> Duration {
        let lies = settings.flaw == Flaw::OutstaysDeadline && !settings.was_asked.load(Relaxed);
        seconds(if lies { 100_000 } else { 20 })
    }

    fn has_rendezvous() -> bool {
        true
    }
}

fn twins(flaw: Flaw) -> Overlay {
    Overlay::custom::<Twin>("twins", Settings { flaw, was_asked: false.into() })
}

fn play(overlay: Overlay, keys: &str) -> Report {
    scenario(&format!("peers = 2\n{keys}")).overlay(overlay).run().unwrap()
}

/// Peer 1 reads just after each of two puts and a delete at peer 0, and once long after.
const READS: &str = "event = [
    { at = '130s', do = 'put', peer = 0, key = 'k', value = 'a' }, { at = '131s', do = 'get', peer = 1, key = 'k' },
    { at = '150s', do = 'put', peer = 0, key = 'k', value = 'b' }, { at = '151s', do = 'get', peer = 1, key = 'k' },
    { at = '170s', do = 'delete', peer = 0, key = 'k' }, { at = '171s', do = 'get', peer = 1, key = 'k' },
    { at = '190s', do = 'get', peer = 1, key = 'k' }, { at = '200s', do = 'pause', peers = [0], for = '1s' }]";
const CAST: &str = "event = [{ at = '130s', do = 'broadcast', peer = 0 }]";

#[test]
fn wrong_reads_are_named_though_every_check_held() {
    let report = play(twins(Flaw::CopiesLate), READS);
    assert_eq!(
        last_line(&report),
        "Every check held, but with 3 wrong reads (2 stale, 1 missing)."
    );
    assert!(report.to_string().contains("25.00% of 4 ok, 1 rightly not found, 2 stale, 1 missing"));
    let sound = play(twins(Flaw::None), READS);
    assert!(last_line(&sound) == "Every check held." && sound.to_string().contains("100.00% of 4"));
}

#[test]
fn a_promise_makes_a_check_of_a_figure() {
    for (promise, name) in
        [(Promise::FreshReads, "fresh reads"), (Promise::Linearizable, "linearizable")]
    {
        assert_eq!(failed(&play(twins(Flaw::CopiesLate).promise(promise, &[]), READS)), [name]);
        let sound = play(twins(Flaw::None).promise(promise, &[]), READS).to_string();
        assert!(sound.contains(&format!("ok    {name}")), "{sound}");
        assert!(
            sound.contains("not promised from the pause at 200.000 s until the repair at 22"),
            "{sound}"
        );
    }
}

#[test]
fn a_promise_holds_again_after_a_repair_for_the_keys_that_are_written_again() {
    let early_pause = "event = [{ at = '90s', do = 'pause', peers = [0], for = '1s' },";
    for (promise, name) in
        [(Promise::FreshReads, "fresh reads"), (Promise::Linearizable, "linearizable")]
    {
        let report = play(
            twins(Flaw::CopiesLate).promise(promise, &[]),
            &READS.replace("event = [", early_pause),
        );
        assert_eq!(failed(&report), [name]);
    }
    let lost_for_good = "event = [{ at = '130s', do = 'loss', rate = 1.0, for = '20s' },
        { at = '131s', do = 'put', peer = 0, key = 'k', value = 'a' }, { at = '400s', do = 'get', peer = 1, key = 'k' }]";
    let report = play(twins(Flaw::EndsAtOnce).promise(Promise::FreshReads, &[]), lost_for_good);
    assert_eq!(report.figure("ops.get.missing").unwrap(), 1.0);
    assert_eq!(coverage(&report, "fresh reads"), (0, 2));
}

#[test]
fn a_later_fault_excuses_no_earlier_loss_in_a_hunt() {
    let keys = "peers = 2\nwarmup = '1m'\nduration = '10m'\nworkload = { keys = 1, rate = 0 }\nevent = [
        { at = '131s', do = 'put', peer = 0, key = 'forget', value = '' }, { at = '131s', do = 'put', peer = 1, key = 'forget', value = '' },
        { at = '131.5s', do = 'pause', peers = [0], for = '1s' }]";
    let overlay = twins(Flaw::ForgetsWhenTold)
        .promise(Promise::Durability, &[])
        .bounds(Bounds::default().faults(&[]));
    let failure = Hunt::new(scenario(keys).overlay(overlay)).seeds(0..1).first_failure().unwrap();
    assert_eq!(failure.unwrap().check.name, "nothing lost");
}

#[test]
fn a_write_that_waited_out_a_pause_never_began_and_excuses_nothing() {
    let keys = "event = [{ at = '130s', do = 'put', peer = 0, key = 'k', value = 'a' },
        { at = '140s', do = 'pause', peers = [0], for = '30s' }, { at = '141s', do = 'delete', peer = 0, key = 'k' },
        { at = '200s', do = 'put', peer = 1, key = 'forget', value = '' }, { at = '210s', do = 'get', peer = 1, key = 'k' }]";
    assert_eq!(play(twins(Flaw::ForgetsWhenTold), keys).figure("ops.get.missing").unwrap(), 1.0);
}

#[test]
fn a_key_that_is_held_but_cannot_be_read_is_not_lost() {
    let report = play(
        twins(Flaw::IgnoresGets),
        "event = [{ at = '130s', do = 'put', peer = 0, key = 'k', value = 'a' }]",
    );
    assert_eq!(failed(&report), ["final reads"]);
    assert_eq!(report.figure("counts.keys_lost").unwrap(), 0.0);
}

#[test]
fn a_promise_is_judged_under_the_faults_that_it_covers_and_no_others() {
    let under = |kinds| {
        let overlay = twins(Flaw::CopiesLate).promise(Promise::FreshReads, kinds);
        play(overlay, &format!("network.jitter = '1ms'\n{READS}")).ok()
    };
    assert!(under(&[FaultKind::Loss]) && !under(&[FaultKind::Jitter]));
}

#[test]
fn a_failure_of_linearizability_shows_the_requests_that_contradict_each_other() {
    let report = play(twins(Flaw::CopiesLate), &format!("expect = 'linearizable'\n{READS}"));
    let detail = &report.checks().iter().find(|check| !check.ok).unwrap().detail;
    assert!(
        (3..=4).contains(&detail.lines().count()) && detail.contains("peer 0 put `"),
        "{detail}"
    );
    assert_eq!(failed(&play(twins(Flaw::None), "expect = 'linearizable'")), ["linearizable"]);
}

#[test]
fn a_cast_that_ends_well_and_misses_a_peer_is_incomplete() {
    let report = play(twins(Flaw::SkipsEarlyCasts), CAST);
    assert_eq!(last_line(&report), "Every check held, but with 1 incomplete cast.");
    let promising = |flaw| twins(flaw).promise(Promise::CompleteCasts, FaultKind::ALL);
    assert_eq!(failed(&play(promising(Flaw::SkipsEarlyCasts), CAST)), ["complete casts"]);
    assert!(play(promising(Flaw::None), CAST).ok());

    // Peer 1 is not due it if it has only just joined, or is about to go.
    let gone = CAST.replace("}]", "}, { at = '149s', do = 'crash', peers = [1] }]");
    for excuse in [format!("warmup = '450s'\n{CAST}"), gone] {
        assert!(play(promising(Flaw::SkipsEarlyCasts), &excuse).ok());
    }
}

#[test]
fn a_late_repeat_a_stray_and_a_final_miss_each_fail_exactly_once() {
    let short = "warmup = '10s'\nduration = '10s'\nsettle = '1s'\nevent = [{ at = '11s', do = 'broadcast', peer = 0 }]";
    for (flaw, keys, how) in [
        (Flaw::DeliversAgain, CAST, "twice"),
        (Flaw::DeliversToSender, CAST, "wrongly"),
        (Flaw::SkipsEarlyCasts, short, "not at all"),
    ] {
        let report = play(twins(flaw), keys);
        assert!(
            failed(&report) == ["exactly once"] && report.to_string().contains(how),
            "{report}"
        );
    }
}

#[test]
fn the_final_cast_has_time_to_arrive_after_it_has_ended() {
    let keys = "network.latency = '300ms'\nevent = [{ at = '130s', do = 'broadcast', peer = 0 }]";
    let report = play(twins(Flaw::EndsAtOnce), keys);
    assert!(report.ok() && coverage(&report, "exactly once") == (2, 2), "{report}");
}

#[test]
fn a_search_that_goes_too_far_is_counted() {
    let search = "event = [{ at = '130s', do = 'search', peer = 0, ttl = 1 }]";
    assert_eq!(play(twins(Flaw::GoesTooFar), search).figure("ops.search.past_ttl").unwrap(), 1.0);
    let promising = |flaw| play(twins(flaw).promise(Promise::TimeToLive, &[]), search);
    assert!(failed(&promising(Flaw::GoesTooFar)) == ["time to live"] && promising(Flaw::None).ok());
}

#[test]
fn a_crash_excuses_no_write_that_another_peer_still_held() {
    for clock in [Clock::Virtual, Clock::Real] {
        let report = |then: &str| {
            let toml = format!(
                "peers = 2\nwarmup = '200ms'\nduration = '1500ms'\nsettle = '10ms'\nnetwork.latency = '1ms'
                 event = [{{ at = '200ms', do = 'put', peer = 0, key = 'k', value = 'v' }},
                          {{ at = '700ms', do = 'crash', peers = [0] }}, {then}]"
            );
            scenario(&toml).overlay(twins(Flaw::ForgetsWhenTold)).clock(clock).run().unwrap()
        };
        let at = if clock == Clock::Virtual { 702 } else { 1600 };
        let forgot = report(&format!(
            "{{ at = '{at}ms', do = 'put', peer = 1, key = 'forget', value = '' }}"
        ));
        assert_eq!(failed(&forgot), ["nothing lost"]);
        assert_eq!(forgot.figure("counts.keys_lost_to_crashes").unwrap(), 0.0);
        let crashed = report("{ at = '1s', do = 'restart', peers = [1], for = '10ms' }");
        assert_eq!(
            last_line(&crashed),
            "Every check held, but with 1 lost key. `nothing lost` judged nothing."
        );
    }
}

#[test]
fn a_cluster_sees_who_outlived_a_crash_before_its_next_request() {
    let mut cluster = cluster(twins(Flaw::ForgetsWhenTold), 2);
    cluster.put(0, "k", "v").unwrap();
    cluster.crash(0).unwrap();
    cluster.put(1, "forget", "").unwrap_err();
    assert!(cluster.check().unwrap().iter().any(|check| check.name == "nothing lost" && !check.ok));
}

#[test]
fn a_peer_that_never_joins_and_a_request_that_never_ends_fail() {
    assert_eq!(failed(&play(twins(Flaw::NeverJoins), "")), ["joined"]);
    let get = "event = [{ at = '130s', do = 'get', peer = 0, key = 'k' }]";
    assert_eq!(failed(&play(twins(Flaw::OutstaysDeadline), get)), ["deadlines"]);
}

#[test]
fn a_panic_in_any_method_is_reported_at_once_with_its_place_time_and_input() {
    for method in ["request", "receive", "view", "holdings", "check"] {
        let mut cluster: Cluster = cluster(twins(Flaw::PanicsIn(method)), 2);
        let asked = cluster.now();
        let error = cluster.put(0, "k", "v").and_then(|()| cluster.check()).unwrap_err();
        let Error::Panicked { place, at, during, .. } = &error else { panic!("{error}") };
        assert!(place.as_ref().unwrap().starts_with("tests/verdict.rs:"), "{error}");
        assert!(*at - asked < seconds(1) && during.contains(method), "{error}");
        assert_eq!(during.contains("put of `k`"), method == "request");
        assert_eq!(failed(&play(twins(Flaw::PanicsIn(method)), READS))[0], "no panic");
    }
    let mut cluster = cluster(twins(Flaw::PanicsIn("request")), 2);
    let outcome = cluster.submit(0, Request::Get("k".into())).wait();
    assert_eq!(outcome, Err(RequestError::Panicked("planted".to_owned())));
}

#[test]
fn messages_and_tombstones_are_counted_for_each_peer() {
    let report = play(twins(Flaw::None), READS);
    assert_eq!(report.figure("load.messages_per_peer.mean").unwrap(), 3.0);
    assert_eq!(report.figure("load.tombstones_per_peer.max").unwrap(), 1.0);
}

#[test]
fn the_workload_never_asks_the_rendezvous_point() {
    assert!(play(twins(Flaw::None), "workload = { rate = 1, mix = { broadcast = 1 } }").ok());
}

#[test]
fn a_fault_on_a_link_warns_only_of_peers_that_it_never_meets() {
    let cut = "event = [{ at = '0s', do = 'partition', peers = [1, 7], for = '1m' }]";
    assert_eq!(
        play(twins(Flaw::None), cut).warnings(),
        ["the partition at 0.0 s: peer 7 is not running"]
    );
}

#[test]
fn an_expectation_is_a_check_and_a_figure_that_the_run_lacks_fails() {
    let expect = "expect = ['ops.get.stale == 2', 'ops.get.stale < 2', 'ops.search.p50_ms >= 0']";
    let report = play(twins(Flaw::CopiesLate), &format!("{expect}\n{READS}"));
    assert_eq!(failed(&report), ["ops.get.stale < 2", "ops.search.p50_ms >= 0"]);
    let typo = scenario("").expect("ops.put.stale == 0").unwrap().run().unwrap_err().to_string();
    assert!(typo.contains("the nearest is `ops.get.stale`"), "{typo}");
}

#[test]
fn keys_that_no_peer_is_left_to_read_are_named_under_either_clock() {
    let toml = "peers = 2\nwarmup = '200ms'\nduration = '600ms'\nsettle = '10ms'\nnetwork.latency = '1ms'
        event = [{ at = '200ms', do = 'put', peer = 0, key = 'k', value = 'v' }, { at = '700ms', do = 'crash', peers = '100%' }]";
    for clock in [Clock::Virtual, Clock::Real] {
        let report = scenario(toml).overlay(twins(Flaw::None)).clock(clock).run().unwrap();
        assert!(
            last_line(&report).contains("1 lost key and 1 failed request outside `duration`."),
            "{report}"
        );
    }
}
