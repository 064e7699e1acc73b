//! The hunt and shrinking, as library calls.

use crate::tally::{Add, Merge, Tally, add};
use crate::{Outcome, Output, SECOND, as_table, assert_refused, catalogue, parse};
use nicecube::{Bounds, Definition, Error, Event, FaultKind, Hunt, Op, Overlay, Promise};
use nicecube::{PeerId, Scenario, Tables};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

fn buggy() -> Tally {
    Tally { merge: Merge::First, ..Tally::default() }
}

fn bounded(bounds: Bounds) -> Scenario {
    Scenario::default().overlay(Tally::default().describe().bounds(bounds))
}

/// As `summary.json`.
fn summary(scenario: Scenario, seeds: u64) -> Result<Value, Error> {
    let findings = Hunt::new(scenario).seeds(0..seeds).run()?;
    assert!(findings.ok(), "{findings}");
    Ok(json!(findings))
}

#[test]
fn a_sound_protocol_passes() -> Outcome {
    let summary = summary(Scenario::of(Tally::default())?, 12)?;
    assert_eq!((&summary["seeds"], &summary["checked"]["agreement"]), (&json!(12), &json!(12)));
    assert!(summary["reached"]["adds"].as_u64() > Some(0), "its operations make the workload");
    Ok(())
}

#[test]
fn a_bug_is_found_shrunk_and_replayed_from_its_file() -> Outcome {
    let hunt = Hunt::new(Scenario::of(buggy())?).seeds(3..7);
    let (findings, first) = (hunt.run()?, hunt.first_failure()?.unwrap());
    assert!(!findings.ok() && findings.failures().is_sorted_by_key(|failure| failure.seed));
    assert_eq!(findings.failures()[0].to_string(), first.to_string());
    assert!(findings.to_string().contains(&first.to_string()));
    assert_eq!(as_table(&first.scenario)["peers"], 3.into(), "the fewest within its bounds");

    let replay = Scenario::parse_with(&first.to_string(), &catalogue())?;
    assert!(first.check.name == "agreement" && replay.run()?.checks().contains(&first.check));
    assert!(replay.set("tally.merge", "greatest")?.run()?.ok());
    Ok(())
}

#[test]
fn settings_are_drawn_unless_they_are_given() -> Outcome {
    let step = |scenario| {
        let failure = Hunt::new(scenario).first_failure()?.unwrap();
        Ok::<_, Error>(as_table(&failure.scenario)["tally"]["step"].as_integer().unwrap())
    };
    assert!([10, 20, 30].contains(&step(Scenario::of(buggy())?)?));
    assert_eq!(step(Scenario::of(Tally { step: 7, ..buggy() })?)?, 7);
    assert_eq!(step(Scenario::of(buggy())?.set("tally.step", "1")?)?, 1);
    Ok(())
}

#[test]
fn an_overlay_without_a_table_is_hunted_too() -> Outcome {
    let scenario = Scenario::default().overlay(buggy().describe());
    let failure = Hunt::new(scenario).first_failure()?.unwrap();
    assert!(failure.scenario.run()?.checks().contains(&failure.check));
    let file = failure.to_string().parse::<Scenario>()?;
    assert!(file.overlay(buggy().describe()).run()?.checks().contains(&failure.check));
    Ok(())
}

#[test]
fn a_figure_is_hunted_and_stays_while_it_is_shrunk() -> Outcome {
    let scenario = Scenario::of(Tally::default())?.expect("figures.amount.max < 5")?;
    let failure = Hunt::new(scenario).first_failure()?.unwrap();
    assert!(failure.scenario.run()?.figure("figures.amount.max")? >= 5.0);
    Ok(())
}

#[test]
fn what_is_not_promised_is_not_reported() -> Outcome {
    let overlay = buggy().describe().promise(Promise::Repair, &[]);
    let with_a_fault = Scenario::default().overlay(overlay).set("network.loss", "0.01")?;
    assert_eq!(summary(with_a_fault, 4)?["checked"].get("agreement"), None);
    Ok(())
}

#[test]
fn only_the_faults_and_requests_within_the_bounds_are_drawn() -> Outcome {
    let bounds = Bounds::default().peers(4..=6).faults(&[FaultKind::Pause, FaultKind::Delay]);
    let mut scenario = bounded(bounds.workload(1.0, &[(Op::Custom("total"), 1.0)]));
    let never = ["counts.adds", "messages.duplicated", "messages.dropped.loss"];
    for figure in never.into_iter().chain(["messages.dropped.dead", "messages.dropped.partition"]) {
        scenario = scenario.expect(&format!("{figure} == 0"))?;
    }
    let summary = summary(scenario.expect("peers >= 4")?.expect("peers <= 6")?, 40)?;
    assert_eq!(Vec::from_iter(summary["faults"].as_object().unwrap().keys()), ["delay", "pause"]);
    Ok(())
}

#[test]
fn the_survivors_are_spared() -> Outcome {
    use FaultKind::{Crash, Leave};
    let bounds = Bounds::default().peers(7..=7).faults(&[Crash, Leave]).survivors(0.51);
    summary(bounded(bounds).expect("peers >= 4")?, 100).map(drop)
}

#[test]
fn the_survivors_are_spared_restarts_too() -> Outcome {
    use FaultKind::{Crash, Restart};
    let bounds = Bounds::default().peers(7..=7).faults(&[Crash, Restart]).survivors(0.51);
    let bounds = bounds.workload(0.1, &[(Op::Custom("total"), 1.0)]);
    let overlay = Tally { survivors: 4, ..Tally::default() }.describe().bounds(bounds);
    summary(Scenario::default().overlay(overlay), 100).map(drop)
}

#[test]
fn a_shrunk_failure_spares_the_survivors_too() -> Outcome {
    let bounds = Bounds::default().peers(4..=7).faults(&[FaultKind::Crash]).survivors(0.51);
    let scenario = bounded(bounds.workload(0.1, &[(Op::Custom("total"), 1.0)]));
    let findings = Hunt::new(scenario.expect("messages.dropped.dead == 0")?).seeds(0..60).run()?;
    assert!(!findings.ok());
    for failure in findings.failures() {
        let first = as_table(&failure.scenario)["peers"].as_integer().unwrap() as f64;
        assert!(failure.scenario.run()?.figure("peers")? >= 0.51 * first, "{failure}");
    }
    Ok(())
}

#[test]
fn bounds_that_cannot_be_met_are_refused() {
    let hunt = |bounds| Hunt::new(bounded(bounds)).seeds(0..1).run();
    assert_refused(hunt(Bounds::default().peers(0..=3)), &["fewest peers"]);
    assert_refused(hunt(Bounds::default().survivors(1.5)), &["survivors"]);
    assert_refused(hunt(Bounds::default().workload(1.0, &[(Op::Get, 1.0)])), &["has no get"]);
    assert_refused(
        hunt(Bounds::default().workload(f64::NAN, &[(Op::Custom("add"), 1.0)])),
        &["rate"],
    );
    assert_refused(Hunt::new(Scenario::default()).seeds(5..5).run(), &[]);
}

/// Runs with 3 to 7 peers, and refuses any other number.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Committee;

impl Definition for Committee {
    const NAME: &str = "committee";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        Ok(Tally::default().describe().within("peers", tables.peers(), 3..=7))
    }
}

#[test]
fn an_overlay_that_refuses_sizes_outside_its_bounds_can_be_hunted() -> Outcome {
    summary(Scenario::of(Committee)?, 4).map(drop)
}

#[test]
fn shrinking_keeps_only_the_events_that_matter() -> Outcome {
    let scenario = parse("network.loss = 0.01")?
        .event(11 * SECOND, Event::call(0, &add(1))?)
        .event(12 * SECOND, Event::pause([1], SECOND))
        .event(13 * SECOND, Event::crash([4]))
        .event(18 * SECOND, Event::call(0, &add(1))?);
    assert!(scenario.shrink()?.is_none());

    let failure = scenario.set("tally.merge", "first")?.seed(5).shrink()?.unwrap();
    let small = as_table(&failure.scenario);
    assert_eq!((failure.seed, &small["peers"]), (5, &3.into()));
    assert_eq!(small["event"].as_array().unwrap().len(), 2, "{failure}");
    assert_eq!(Output::of(&failure.scenario)?.history("add").len(), 2);
    Ok(())
}

#[test]
fn a_panic_is_shrunk_like_any_failure() -> Outcome {
    let fatal = Event::call(0, &Add { amount: 1, memo: Some("panic".to_owned()) })?;
    let failure = parse("workload.rate = 5")?.event(15 * SECOND, fatal).shrink()?.unwrap();
    assert!(failure.check.name == "no panic" && failure.check.detail.contains("as asked"));
    assert!(!as_table(&failure.scenario).contains_key("workload"), "{failure}");
    Ok(())
}

#[test]
fn the_hunt_crashes_a_role_and_spares_the_survivors() -> Outcome {
    let bounds = Bounds::default().peers(5..=5).faults(&[FaultKind::Crash]).survivors(0.51);
    let first = |views: &[(PeerId, crate::tally::View)]| views.first().map(|(peer, _)| *peer);
    let overlay = Tally::default().describe().role("first", first).bounds(bounds);
    let scenario = Scenario::default().overlay(overlay).expect("peers == 5")?;
    let findings = Hunt::new(scenario).seeds(0..40).run()?;
    assert!(
        findings.failures().iter().any(|failure| failure
            .scenario
            .to_toml()
            .unwrap()
            .contains("first\""))
    );
    Ok(())
}

#[test]
fn a_hunt_for_a_time_begins_no_seed_after_it_and_is_whole() -> Outcome {
    let hunt = Hunt::new(Scenario::of(Tally::default())?);
    let summary = json!(hunt.clone().time(std::time::Duration::ZERO).run()?);
    assert_eq!((&summary["seeds"], &summary["of"]), (&json!(1), &json!(1)));
    // The seeds end it if they run out first.
    assert_eq!(json!(hunt.seeds(0..3).time(3600 * SECOND).run()?)["seeds"], 3);
    Ok(())
}
