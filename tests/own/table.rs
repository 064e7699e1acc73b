//! An overlay's own table in a scenario.

use crate::tally::{Merge, Tally};
use crate::{Outcome, as_table, assert_refused, catalogue, parse, reloaded, short};
use nicecube::{Catalogue, Chord, Definition, Error, Hunt, Overlay, Scenario, Tables};
use serde::{Deserialize, Serialize};
use std::fs;

fn setting(scenario: &Scenario, key: &str) -> toml::Value {
    as_table(scenario)["tally"][key].clone()
}

fn agreement(scenario: &Scenario) -> Result<String, Error> {
    let report = scenario.run()?;
    Ok(report.checks().iter().find(|check| check.name == "agreement").unwrap().detail.clone())
}

#[test]
fn a_key_that_is_left_out_has_its_default() -> Outcome {
    let scenario = parse("[tally]\nstep = 4")?;
    assert_eq!((setting(&scenario, "step"), setting(&scenario, "period")), (4.into(), "1s".into()));
    Ok(())
}

#[test]
fn a_key_that_is_left_out_of_an_inner_table_has_its_default() -> Outcome {
    let scenario = parse("")?.set("tally.retry.times", "5")?;
    assert_eq!(setting(&scenario, "retry")["pause"], "2s".into());
    Ok(())
}

#[test]
fn a_mistake_is_named_with_its_line_and_a_suggestion() {
    assert_refused(parse("[tally]\nstpe = 4"), &["line 3", "tally.stpe", "did you mean `step`"]);
    assert_refused(parse("[tally]\nmerge = 'frist'"), &["line 3", "did you mean `first`"]);
    assert_refused(parse("[tally]\n\nperiod = 5"), &["line 4", "tally.period", "unit"]);
    assert_refused(parse("[tally]\nstep = -1"), &["line 3", "tally.step"]);
    assert_refused(parse("[taly]"), &["line 2", "did you mean `tally`"]);
    assert_refused(parse("tally = 3"), &["line 2", "table"]);
    assert_refused(Scenario::parse_with("overlay = 'taly'", &catalogue()), &["mean `tally`"]);
    assert_refused("overlay = 'tally'".parse::<Scenario>(), &["line 1", "tally"]);
}

#[test]
fn an_optional_key_is_suggested_too() {
    assert_refused(parse("[tally]\nmotto_fiel = 'x'"), &["line 3", "did you mean `motto_file`"]);
}

#[test]
fn a_key_of_an_inner_table_is_suggested_too() {
    let scenario = parse("[tally.retry]\ntimes = 1\npause = '1s'\ntimse = 2");
    assert_refused(scenario, &["line 5", "did you mean `times`"]);
}

#[test]
fn a_setting_out_of_range_is_traced_to_where_it_was_given() -> Outcome {
    let scenario = parse("[tally]\nstep = 0")?;
    assert_refused(scenario.run(), &["line 3", "tally.step", "100"]);
    assert_refused(scenario.clone().set("tally.step", "101")?.run(), &["--set tally.step"]);
    assert!(scenario.set("tally.step", "100")?.run()?.ok());
    Ok(())
}

#[test]
fn set_changes_one_key_and_checks_it() -> Outcome {
    let scenario = parse("[tally]\nstep = 4")?.set("Tally.Period", "250ms")?;
    assert_eq!(setting(&scenario, "period"), "250ms".into());
    assert_eq!(setting(&scenario, "step"), 4.into());
    assert_refused(scenario.set("tally.perid", "1s"), &["--set", "did you mean `period`"]);
    Ok(())
}

#[test]
fn keys_and_choices_take_any_letter_case_and_text_keeps_its_own() -> Outcome {
    let scenario = parse("[TALLY]\nMerge = 'FIRST'\nMOTTO = ' Mixed Case '")?;
    assert_eq!(setting(&scenario, "merge"), "first".into());
    assert_eq!(setting(&scenario, "motto"), " Mixed Case ".into());
    assert_refused(parse("[tally]\nstep = 1\nSTEP = 2"), &["twice"]);
    Ok(())
}

#[test]
fn the_keys_of_a_map_come_back_from_a_file_as_they_were() -> Outcome {
    let nicknames = [("Alice".to_owned(), 1)].into();
    // To refuse them is sound too. To replay with other settings is not.
    let Ok(scenario) = Scenario::of(Tally { nicknames, ..Tally::default() }) else { return Ok(()) };
    assert_eq!(setting(&reloaded(&scenario)?, "nicknames"), setting(&scenario, "nicknames"));
    Ok(())
}

#[test]
fn a_file_is_found_beside_the_scenario() -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("scenario.toml");
    fs::write(&path, "overlay = 'tally'\n[tally]\nmotto_file = 'Motto.txt'").unwrap();
    let scenario = short(Scenario::load_with(&path, &catalogue())?);
    assert_refused(scenario.run(), &["scenario.toml", "line 3", "tally.motto_file"]);

    fs::write(folder.path().join("Motto.txt"), "From a file").unwrap();
    assert!(agreement(&scenario)?.starts_with("From a file"));
    assert!(agreement(&reloaded(&scenario)?)?.starts_with("From a file"));
    Ok(())
}

/// Has no settings but those of `[tally]`.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Borrower;

impl Definition for Borrower {
    const NAME: &str = "borrower";

    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        let tally: Tally = tables.get();
        Ok(Tally { motto: format!("{} x {}", tally.motto, tables.peers()), ..tally }.describe())
    }
}

#[test]
fn an_overlay_reads_the_table_of_another_which_is_then_saved_with_it() -> Outcome {
    let text = "overlay = 'borrower'\ntally.motto = 'Lent'\nnice.k = 4";
    let scenario = short(Scenario::parse_with(text, &catalogue().with::<Borrower>())?);
    assert!(agreement(&scenario)?.starts_with("Lent x 5"));
    assert_eq!(scenario.run()?.to_json()["overlay"], "borrower");
    assert_eq!(setting(&scenario, "motto"), "Lent".into());
    assert!(!as_table(&scenario).contains_key("nice"));
    assert!(agreement(&short(Scenario::of(Borrower)?))?.starts_with("Count on us x 5"));
    Ok(())
}

#[test]
fn the_hunt_draws_the_table_that_an_overlay_borrows() -> Outcome {
    let text = "overlay = 'borrower'\ntally.merge = 'first'";
    let scenario = Scenario::parse_with(text, &catalogue().with::<Borrower>())?;
    let failure = Hunt::new(scenario).first_failure()?.unwrap();
    assert!(setting(&failure.scenario, "step").as_integer() >= Some(10), "{failure}");
    Ok(())
}

#[test]
fn settings_from_rust_are_those_of_the_table() -> Outcome {
    let scenario = Scenario::of(Tally { step: 7, merge: Merge::First, ..Tally::default() })?;
    assert_eq!(
        short(scenario).to_toml()?,
        parse("tally = { step = 7, merge = 'first' }")?.to_toml()?
    );
    assert_refused(Scenario::of(Tally { step: u64::MAX, ..Tally::default() }), &["tally"]);
    Ok(())
}

#[test]
fn no_setting_from_rust_is_dropped_in_silence() -> Outcome {
    let chord = Chord::default().replicas(1);
    let Ok(scenario) = Scenario::of(chord.clone()) else { return Ok(()) };
    let scenario = short(scenario).set("workload.keys", "10")?;
    let copies = |scenario: &Scenario| scenario.run()?.figure("load.keys_per_peer.mean");
    assert_eq!(copies(&scenario)?, copies(&scenario.clone().overlay(chord))?);
    Ok(())
}

#[test]
fn a_name_that_scenarios_cannot_hold_is_refused() {
    macro_rules! refused {
        ($($name:literal),+) => {$({
            #[derive(Clone, Default, Serialize, Deserialize)]
            struct Named;

            impl Definition for Named {
                const NAME: &str = $name;

                fn overlay(&self, _: &Tables) -> Result<Overlay, Error> {
                    Ok(Tally::default().describe())
                }
            }
            let catalogue = Catalogue::default().with::<Named>();
            assert_refused(Scenario::parse_with("", &catalogue), &["cannot be the name"]);
        })+};
    }
    refused!("", "Tally", "a.b", "a/b", "network", "peers", "event", "expect");
}
