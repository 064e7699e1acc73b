//! The command line.

mod bench;
mod chaos;
mod compare;
mod explain;
mod inspect;
mod run;
mod sweep;
mod terminal;

use crate::scenario::builtin;
use crate::words::program;
use crate::{Catalogue, Error, Scenario};
use clap::{Args, CommandFactory, FromArgMatches, Parser};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use terminal::say;

const ABOUT_EXIT: &str = "Exit status: 0 when every check held, 1 when one failed or a peer panicked, \
2 for bad input, 130 when interrupted.\nSet RUST_LOG=debug or RUST_LOG=trace for the peers' logs.";

/// Runs a whole peer-to-peer network in one process, with the delays and failures that you choose.
#[derive(Parser)]
#[command(name = "nicecube", version)]
enum Command {
    /// Play one scenario, and check the result
    Run(run::Options),
    /// Replay a run, and tell one request's story message by message
    Explain(explain::Options),
    /// Hunt for failures in random scenarios, and shrink those that fail
    Chaos(chaos::Options),
    /// Run several overlays on the same network, churn and requests
    Compare(compare::Options),
    /// Make one report from the output folders of the shards of a comparison or a hunt
    Merge(compare::MergeOptions),
    /// Measure gets, puts, broadcasts and raw messages a second on this machine
    Bench(bench::Options),
    /// Show how a latency file, a churn trace or an ontology is understood
    Inspect(inspect::Options),
    /// List the built-in scenarios, or print one as a starting point
    Scenarios {
        /// The scenario to print
        name: Option<String>,
    },
    /// Print a shell's completion script
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

/// The arguments that all commands which play scenarios share.
#[derive(Args)]
struct Choice {
    /// A scenario file, or the name of a built-in one (see `nicecube scenarios`). Without one,
    /// `run` and `compare` play steady-churn
    scenario: Option<PathBuf>,
    /// Change one key of the scenario, such as network.loss=0.1
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// Write the results into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

fn assignment(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.trim().to_owned(), value.to_owned()))
}

impl Choice {
    fn load(
        &self,
        catalogue: &Catalogue,
        default: impl FnOnce(&Catalogue) -> Result<Scenario, Error>,
    ) -> Result<Scenario, Error> {
        let is_name =
            |path: &Path| !path.is_file() && path.extension().is_none() && path.iter().count() == 1;
        let scenario = match &self.scenario {
            Some(name) if is_name(name) => {
                Scenario::builtin_with(&name.to_string_lossy(), catalogue)
            }
            Some(path) => Scenario::load_with(path, catalogue),
            None => default(catalogue),
        };
        self.set.iter().try_fold(scenario?, |scenario, (key, value)| scenario.set(key, value))
    }
}

fn default_scenario(catalogue: &Catalogue) -> Result<Scenario, Error> {
    Scenario::builtin_with(builtin::ALL[0].0, catalogue)
}

/// The whole `nicecube` command, on the process's arguments and the overlays of a catalogue.
///
/// ```no_run
/// # use nicecube::Nice as Mine;
/// fn main() -> std::process::ExitCode {
///     nicecube::command(&nicecube::Catalogue::default().with::<Mine>())
/// }
/// ```
pub fn command(catalogue: &Catalogue) -> ExitCode {
    let names = Vec::from_iter(catalogue.entries().iter().map(|entry| entry.name)).join(", ");
    let matches =
        Command::command().after_help(format!("Overlays: {names}.\n{ABOUT_EXIT}")).get_matches();
    let command = Command::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    // A protocol's warnings about the faults of thousands of runs would bury the findings.
    let plays_many = matches!(command, Command::Chaos(_) | Command::Compare(_));
    terminal::set_up(if plays_many { "off" } else { "warn" });
    let held = match command {
        Command::Run(options) => run::run(&options, catalogue),
        Command::Explain(options) => explain::run(&options, catalogue),
        Command::Chaos(options) => chaos::run(&options, catalogue),
        Command::Compare(options) => compare::run(&options, catalogue),
        Command::Merge(options) => compare::merge(&options, catalogue),
        Command::Bench(options) => bench::run(&options, catalogue),
        Command::Inspect(options) => inspect::run(&options, catalogue),
        Command::Scenarios { name } => scenarios(name.as_deref()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), program(), &mut script);
            say(String::from_utf8_lossy(&script).trim_end());
            Ok(true)
        }
    };
    match held {
        Err(error) if !terminal::is_interrupted() => {
            terminal::complain("error", &error.to_string());
            ExitCode::from(2)
        }
        Ok(held) if !terminal::is_interrupted() => ExitCode::from(u8::from(!held)),
        outcome => {
            outcome
                .err()
                .into_iter()
                .for_each(|error| terminal::complain("error", &error.to_string()));
            terminal::complain("warning", "interrupted, so these results are partial");
            ExitCode::from(130)
        }
    }
}

fn scenarios(name: Option<&str>) -> Result<bool, Error> {
    match name {
        Some(name) => say(builtin::find(name)?.trim_end()),
        None => {
            for (name, text) in builtin::ALL {
                say(format!(
                    "{name:<16}{}",
                    text.lines().next().unwrap_or_default().trim_start_matches('#')
                ));
            }
        }
    }
    Ok(true)
}
