//! A protocol of a user's own gets all that the built-in ones have, through the public API alone.

mod election;
mod handle;
mod hunt;
mod operations;
mod reports;
mod scenarios;
mod table;
mod tally;
mod tasks;

use nicecube::{Catalogue, Error, Report, Scenario};
use serde_json::Value;
use std::fmt::Debug;
use std::time::Duration;
use tempfile::TempDir;

type Outcome = Result<(), Error>;

const SECOND: Duration = Duration::from_secs(1);

fn catalogue() -> Catalogue {
    Catalogue::default().with::<tally::Tally>()
}

/// Five peers of `tally`, whose `duration` runs from 10 s to 30 s. `more` begins on line 2.
fn parse(more: &str) -> Result<Scenario, Error> {
    let scenario = Scenario::parse_with(&format!("overlay = 'tally'\n{more}"), &catalogue())?;
    Ok(short(scenario))
}

fn short(scenario: Scenario) -> Scenario {
    scenario.peers(5).warmup(10 * SECOND).duration(20 * SECOND).settle(10 * SECOND)
}

/// The scenario as it comes back from its own file.
fn reloaded(scenario: &Scenario) -> Result<Scenario, Error> {
    Scenario::parse_with(&scenario.to_toml()?, &catalogue())
}

fn as_table(scenario: &Scenario) -> toml::Table {
    scenario.to_toml().unwrap().parse().unwrap()
}

#[track_caller]
fn assert_refused<T: Debug>(result: Result<T, Error>, parts: &[&str]) {
    match result {
        Err(Error::Input(why)) => {
            assert!(parts.iter().all(|part| why.contains(part)), "{parts:?} are not all in: {why}")
        }
        other => panic!("expected a refusal with {parts:?}, and got {other:?}"),
    }
}

/// A run with its output folder.
struct Output {
    report: Report,
    folder: TempDir,
}

impl Output {
    fn of(scenario: &Scenario) -> Result<Self, Error> {
        let folder = tempfile::tempdir().unwrap();
        Ok(Self { report: scenario.run_into(folder.path())?, folder })
    }

    fn file(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    /// The history's lines of one kind.
    fn history(&self, op: &str) -> Vec<Value> {
        let history = self.file("history.jsonl");
        let lines = history.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        lines.filter(|line| line["op"] == op).collect()
    }

    fn peers_of(&self, op: &str) -> Vec<u64> {
        Vec::from_iter(self.history(op).iter().map(|line| line["peer"].as_u64().unwrap()))
    }
}
