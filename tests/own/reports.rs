//! A protocol's own figures and picture, in reports, pages and comparisons.

use crate::tally::{Tally, add};
use crate::{Outcome, Output, SECOND, assert_refused, parse, short};
use nicecube::{Error, Event, Flood, Report, Scenario, Sweep};
use serde_json::json;

/// Records the amounts 1, 2 and 9.
fn three_adds() -> Result<Scenario, Error> {
    [1, 2, 9].into_iter().try_fold(parse("")?, |scenario, amount| {
        Ok(scenario.event((10 + amount) * SECOND, Event::call(0, &add(amount.into()))?))
    })
}

#[test]
fn a_figure_is_in_the_report_the_summary_and_the_page() -> Outcome {
    let output = Output::of(&three_adds()?)?;
    let json = output.report.to_json();
    let amount = json!({ "count": 3, "mean": 4.0, "p50": 2.0, "p99": 9.0, "max": 9.0 });
    assert_eq!(json["figures"]["amount"], amount);
    assert_eq!(output.report.figure("figures.never.recorded.count")?, 0.0);
    assert_eq!(json["counts"], json!({ "adds": 3, "overflows": 0 }));

    let summary = output.report.to_string();
    assert!(summary.lines().any(|line| line.contains("amount") && line.contains("3 values")));
    assert!(output.file("report.html").contains("<h2>amount</h2>"));
    let saved: Report = serde_json::from_str(&output.file("report.json")).unwrap();
    assert_eq!(saved.to_string(), summary);
    Ok(())
}

#[test]
fn figures_counters_and_operations_can_be_expected() -> Outcome {
    let holds = |expectation| Ok::<_, Error>(three_adds()?.expect(expectation)?.run()?.ok());
    assert!(holds("figures.amount.max == 9")? && !holds("figures.amount.mean < 4")?);
    assert!(holds("counts.overflows == 0")? && holds("ops.add.ok == 3")?);
    assert!(holds("figures.never.recorded.count == 0")?);
    assert!(!holds("figures.never.recorded.p99 < 1")?);
    assert_refused(holds("figures.amont.max < 1"), &["`figures.amount.max`"]);
    assert_refused(holds("counts.ads < 1"), &["`counts.adds`"]);
    assert_refused(holds("ops.get.ok > 0"), &["no figure"]);
    assert_refused(holds("linearizable"), &["no keys"]);
    Ok(())
}

#[test]
fn an_operation_that_was_never_made_never_failed() -> Outcome {
    let report = three_adds()?.expect("ops.total.failed == 0")?.run()?;
    assert!(report.ok(), "{report}");
    Ok(())
}

#[test]
fn a_users_text_stays_text_in_the_page() -> Outcome {
    let motto = "</script><b>Tom & 'Jerry'</b><!--";
    let settings = Tally { motto: motto.to_owned(), ..Tally::default() };
    let page = Output::of(&short(Scenario::of(settings)?))?.file("report.html");
    assert!(!page.contains("<b>") && !page.contains("<!--"));
    assert_eq!(page.matches("</script>").count(), 1);
    assert!(page.contains("<h2>&lt;/script&gt;&lt;b&gt;Tom &amp; "));

    let data = page.split_once("const run = ").unwrap().1.lines().next().unwrap();
    let run: serde_json::Value = serde_json::from_str(data.trim_end_matches(';')).unwrap();
    let last = run["frames"].as_array().unwrap().last().unwrap();
    assert_eq!([&last["caption"], &last["tiles"][0][2], &last["labels"][0][1]], [motto; 3]);
    assert_eq!(last["lines"], json!([[0, 0, 100_000, 50_000]]), "places stay on the canvas");
    Ok(())
}

#[test]
fn a_sweep_varies_its_table_and_has_columns_for_what_is_its_own() -> Outcome {
    let sweep = Sweep::new(three_adds()?).vary("tally.step", [1, 10]).seeds(0..2);
    let comparison = sweep.run()?;
    assert!(comparison.ok() && comparison.to_string().contains("amount mean"), "{comparison}");
    let last = &comparison.runs()[3];
    assert_eq!(last.varied(), [("tally.step".to_owned(), "10".to_owned())]);
    assert_eq!(last.report().figure("figures.amount.max")?, 90.0);

    let folder = tempfile::tempdir().unwrap();
    comparison.save(folder.path())?;
    let mut results = csv::Reader::from_path(folder.path().join("results.csv")).unwrap();
    let rows: Vec<std::collections::BTreeMap<String, String>> =
        results.deserialize().map(Result::unwrap).collect();
    let column = |name: &str| Vec::from_iter(rows.iter().map(|row| row[name].parse::<f64>().ok()));
    assert_eq!(column("figures.amount.mean"), [4.0, 4.0, 40.0, 40.0].map(Some));
    assert_eq!(column("ops.add.success"), [Some(1.0); 4]);
    assert_eq!(column("get_success"), [None; 4]);
    let page = std::fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(page.contains("amount p99"));
    Ok(())
}

#[test]
fn a_sweep_runs_it_beside_built_in_overlays() -> Outcome {
    let sweep = Sweep::new(parse("workload = { rate = 2, keys = 5 }")?.settle(60 * SECOND));
    let all = sweep.clone().overlays(["tally", "nice"]).overlay(Flood::default()).run()?;
    let names = all.runs().iter().map(|run| run.report().to_json()["overlay"].clone());
    assert_eq!(Vec::from_iter(names), ["tally", "nice", "flood"]);

    assert_refused(sweep.clone().overlays(["taly"]).run(), &["did you mean `tally`"]);
    assert_refused(sweep.clone().overlays(["tally", "TALLY"]).run(), &["two overlays"]);
    assert_refused(sweep.clone().vary("tally.stpe", [1]).run(), &["did you mean `step`"]);
    assert_refused(sweep.clone().vary("tally.step", [1, 0]).run(), &["tally.step"]);
    assert_refused(sweep.vary("tally.step", [0; 0]).run(), &[]);
    Ok(())
}
