//! Requests, replies and views of a protocol's own types.

use crate::tally::{Add, Tally, Total, View, add};
use crate::{Outcome, Output, SECOND, assert_refused, parse, reloaded};
use nicecube::{Cluster, Error, Event, Op, Operation, Overlay, PeerId, RequestError};
use serde::{Deserialize, Serialize};
use serde_json::json;

fn cluster(overlay: Overlay) -> Result<Cluster, Error> {
    Cluster::builder().overlay(overlay).peers(3).build()
}

fn with_memo(memo: &str) -> Add {
    Add { amount: 1, memo: Some(memo.to_owned()) }
}

#[derive(Debug, Serialize, Deserialize)]
struct Shadow;

impl Operation for Shadow {
    const NAME: &str = "get";
    type Reply = ();
}

#[test]
fn a_call_returns_its_typed_reply_and_views_are_typed() -> Outcome {
    let mut cluster = cluster(Tally::default().describe())?;
    assert_eq!(cluster.call(0, add(40))?, 40);
    cluster.settle()?;
    assert_eq!((cluster.call(1, add(2))?, cluster.call(2, Total)?), (42, 40));

    cluster.crash(2)?;
    cluster.settle()?;
    let totals = cluster.views::<View>()?.into_iter().map(|(peer, view)| (peer, view.total));
    assert_eq!(Vec::from_iter(totals), [(PeerId(0), 42), (PeerId(1), 42)]);
    assert_refused(cluster.views::<u64>(), &["tally", "u64"]);
    Ok(())
}

#[test]
fn a_call_that_goes_wrong_is_a_typed_error() -> Outcome {
    use RequestError::{Invalid, PeerGone, Timeout, Unsupported};
    let mut cluster = cluster(Tally::default().describe())?;
    assert!(matches!(cluster.call(9, Total), Err(Error::Request(PeerGone))));
    assert!(matches!(cluster.get(0, "key"), Err(Error::Request(Unsupported))));
    assert!(matches!(cluster.call(0, Shadow), Err(Error::Request(Unsupported))));
    assert!(matches!(cluster.call(0, with_memo("ignore")), Err(Error::Request(Timeout))));
    assert!(matches!(cluster.call(0, with_memo("untyped")), Err(Error::Request(Invalid(_)))));
    let panicked = cluster.call(0, with_memo("panic")).unwrap_err();
    assert!(matches!(&panicked, Error::Panicked { during, .. } if during.contains("add")));
    Ok(())
}

#[test]
fn an_overlay_that_declares_nothing_is_given_any_call() -> Outcome {
    let mut cluster = cluster(Overlay::custom::<crate::tally::Peer>("bare", Tally::default()))?;
    assert_eq!(cluster.call(0, add(3))?, 3);
    Ok(())
}

#[test]
fn a_declaration_that_cannot_work_is_refused() {
    let tally = || Tally::default().describe();
    assert_refused(cluster(tally().operation(|_| Shadow)), &["`get` is taken"]);
    assert_refused(cluster(tally().operation(|_| Total)), &["`total` is taken"]);
    assert_refused(cluster(tally().serves(&[Op::Custom("reset")])), &["Overlay::operation"]);
    assert_refused(cluster(tally().group("all", |_: &[(PeerId, u8)]| Vec::new())), &["u8"]);
}

#[test]
fn a_workload_draws_operations_by_their_weights() -> Outcome {
    let report = parse("workload = { rate = 20, mix = { ADD = 9, total = 1 } }")?.run()?;
    assert!(report.ok(), "{report}");
    assert!(report.figure("ops.add.ok")? > 4.0 * report.figure("ops.total.ok")?);
    assert_eq!(report.figure("ops.add.ok")?, report.figure("counts.adds")?);

    let even = parse("workload.rate = 5")?.run()?;
    assert!(even.figure("ops.add.ok")? > 0.0 && even.figure("ops.total.ok")? > 0.0);
    assert_refused(parse("workload.mix = { ad = 1 }")?.run(), &["line 2", "only add, total"]);
    assert_refused(parse("workload.mix = { get = 1 }")?.run(), &["line 2", "has no get"]);
    Ok(())
}

#[test]
fn an_event_makes_a_request_and_the_history_has_it_with_its_reply() -> Outcome {
    let scenario = parse(
        "event = [
            { at = '11s', do = 'request', peer = 1, op = 'Add', with = { amount = 5, memo = 'As Is' } },
            { at = '12s', do = 'request', peer = 1, op = 'add', with = { amount = 1, memo = 'ignore' } },
            { at = '20s', do = 'request', peer = 2, op = 'total' },
        ]",
    )?;
    let output = Output::of(&scenario)?;
    let (adds, totals) = (output.history("add"), output.history("total"));
    assert_eq!(adds[0]["with"], json!({ "amount": 5, "memo": "As Is" }));
    assert_eq!((&adds[0]["reply"], &adds[0]["result"]), (&json!(5), &json!("ok")));
    assert_eq!((adds[1].get("reply"), &adds[1]["result"]), (None, &json!("failed")));
    assert_eq!((&totals[0]["peer"], &totals[0]["reply"]), (&json!(2), &json!(5)));
    assert!(output.report.to_string().contains("1 failed request"), "{}", output.report);
    Ok(())
}

fn request(keys: &str) -> Result<nicecube::Report, Error> {
    parse(&format!("[[event]]\nat = '11s'\ndo = 'request'\npeer = 1\n{keys}"))?.run()
}

#[test]
fn a_mistake_in_a_request_is_named_with_its_line() {
    assert_refused(request(""), &["needs `op`"]);
    assert_refused(request("op = 'sum'"), &["line 6", "only add, total"]);
    assert_refused(request("op = 'add'"), &["event[0].with"]);
    assert_refused(request("op = 'add'\nwith = { amount = 'many' }"), &["line 7", "many"]);
    assert_refused(request("op = 'total'\nwith = 1"), &["line 7"]);
    assert_refused(request("op = 'total'\nkey = 'k'"), &["line 7", "takes no `key`"]);
}

#[test]
fn an_unknown_key_in_a_request_is_refused_like_any_other() {
    let misspelt = request("op = 'add'\nwith = { amount = 1, meno = 'lost' }");
    assert_refused(misspelt.map(|report| report.ok()), &["line 7", "meno"]);
}

#[test]
fn a_call_built_in_rust_is_saved_and_replayed() -> Outcome {
    let scenario = parse("")?
        .event(11 * SECOND, Event::call(1, &with_memo("As Is"))?)
        .event(12 * SECOND, Event::call(2, &add(2))?)
        .event(20 * SECOND, Event::call(3, &Total)?);
    let [direct, replayed] = [Output::of(&scenario)?, Output::of(&reloaded(&scenario)?)?];
    assert_eq!(direct.file("history.jsonl"), replayed.file("history.jsonl"));
    assert_eq!(direct.history("total")[0]["reply"], 3);
    assert_refused(Event::call(1, &add(u64::MAX)), &["cannot hold", "add"]);
    Ok(())
}
