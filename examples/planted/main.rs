//! Measures the hunt on three protocols with planted bugs, and prints a Markdown table.
//!
//! ```sh
//! cargo run --release --example planted -- [SECONDS] [FIRST_SEED] [NAME...]
//! cargo run --release --example planted -- 10 0 paxos gossip.gap_skipped
//! ```
//!
//! Each bug is hunted from `FIRST_SEED` (default 0) until it is found or `SECONDS` (default 30) are
//! spent. A `NAME` is a protocol or `protocol.bug`. The bug `none` is the correct protocol, on
//! which every seed should pass. The time in a row includes that of shrinking.
//!
//! Each bug is one test of the setting `bug` in its protocol's table, and `tests.rs` has a scripted
//! scenario that shows it. So a bug that is not found is one that the hunt missed.

mod common;
mod gossip;
mod paxos;
mod register;
#[cfg(test)]
mod tests;

use nicecube::{Catalogue, Definition, Failure, Hunt, Scenario};
use std::error::Error;
use std::process::ExitCode;
use std::time::{Duration, Instant};
use strum::VariantNames;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const USAGE: &str = "usage: planted [SECONDS] [FIRST_SEED] [PROTOCOL | PROTOCOL.BUG]...";
const NO_BUG: &str = "none";
/// The seeds between two looks at the clock.
const BATCH: u64 = 32;

/// Every protocol with each of its bugs, [`NO_BUG`] first.
fn targets() -> impl Iterator<Item = (&'static str, &'static str)> {
    let protocols = [
        (register::Register::NAME, register::Bug::VARIANTS),
        (paxos::Paxos::NAME, paxos::Bug::VARIANTS),
        (gossip::Gossip::NAME, gossip::Bug::VARIANTS),
    ];
    protocols.into_iter().flat_map(|(protocol, bugs)| bugs.iter().map(move |bug| (protocol, *bug)))
}

/// A protocol with a bug, in a scenario whose other keys are in `toml`.
fn scenario(protocol: &str, bug: &str, toml: &str) -> Result<Scenario> {
    let catalogue = Catalogue::default().with::<register::Register>();
    let catalogue = catalogue.with::<paxos::Paxos>().with::<gossip::Gossip>();
    let toml = format!("overlay = '{protocol}'\n{protocol}.bug = '{bug}'\n{toml}");
    Ok(Scenario::parse_with(&toml, &catalogue)?)
}

fn main() -> ExitCode {
    match measure(&Vec::from_iter(std::env::args().skip(1))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn measure(arguments: &[String]) -> Result<()> {
    let numbers: Vec<u64> = arguments.iter().take(2).map_while(|word| word.parse().ok()).collect();
    let budget = Duration::from_secs(numbers.first().copied().unwrap_or(30));
    let first_seed = numbers.get(1).copied().unwrap_or(0);
    let names = &arguments[numbers.len()..];
    let picks = |name: &str, (protocol, bug): (&str, &str)| {
        name == protocol || name.split_once('.') == Some((protocol, bug))
    };
    if let Some(name) = names.iter().find(|name| !targets().any(|target| picks(name, target))) {
        let known = Vec::from_iter(targets().map(|(protocol, bug)| format!("{protocol}.{bug}")));
        let known = known.join("\n  ");
        return Err(format!("nothing is named `{name}`\n{USAGE}\nThe bugs are:\n  {known}").into());
    }
    println!("| Protocol | Bug | Seeds | Seconds | Events | Check |");
    println!("|---|---|--:|--:|--:|---|");
    for (protocol, bug) in targets() {
        if names.is_empty() || names.iter().any(|name| picks(name, (protocol, bug))) {
            println!("{}", row(protocol, bug, first_seed, budget)?);
        }
    }
    Ok(())
}

fn row(protocol: &str, bug: &str, first_seed: u64, budget: Duration) -> Result<String> {
    let hunt = Hunt::new(scenario(protocol, bug, "")?);
    #[expect(clippy::disallowed_methods, reason = "it times the hunt, and no run depends on it")]
    let began = Instant::now();
    let (mut next, mut failure) = (first_seed, None);
    while failure.is_none() && began.elapsed() < budget {
        let batch = next..next.saturating_add(BATCH);
        failure = hunt.clone().seeds(batch.clone()).first_failure()?;
        next = failure.as_ref().map_or(batch.end, |failure| failure.seed + 1);
    }
    let (seeds, seconds) = (next - first_seed, began.elapsed().as_secs_f64());
    let (events, check) = match failure {
        None if bug == NO_BUG => (String::new(), "all passed".to_owned()),
        None => (String::new(), "not found".to_owned()),
        Some(failure) => {
            let alarm = if is_false_alarm(protocol, &failure)? { "false alarm: " } else { "" };
            (count_events(&failure.scenario)?.to_string(), format!("{alarm}{}", failure.check.name))
        }
    };
    Ok(format!("| {protocol} | {bug} | {seeds} | {seconds:.1} | {events} | {check} |"))
}

/// Whether the check fails without the bug too. Only that check is looked at, because a report also
/// has checks that are not promised under its faults, such as gossip's `nothing lost` under skew.
fn is_false_alarm(protocol: &str, failure: &Failure) -> Result<bool> {
    let report = failure.scenario.clone().set(&format!("{protocol}.bug"), NO_BUG)?.run()?;
    Ok(report.checks().iter().any(|check| check.name == failure.check.name && !check.ok))
}

fn count_events(scenario: &Scenario) -> Result<usize> {
    let file: toml::Table = scenario.to_toml()?.parse()?;
    Ok(file.get("event").and_then(toml::Value::as_array).map_or(0, Vec::len))
}
