//! `nicecube inspect`.

use super::terminal::{self, say};
use crate::error::excerpt;
use crate::inputs::{Account, Latencies, Subject, Taxonomy, Text, Trace};
use crate::words::{counted, rounded};
use crate::{Catalogue, Error, Scenario, limits};
use std::path::PathBuf;

const EXAMPLES: usize = 4;
/// Of a large file's sites, for the spread of its delays.
const MOST_SAMPLED: usize = 1000;

#[derive(clap::Args)]
pub(super) struct Options {
    /// A latency file, a churn trace or an ontology
    file: PathBuf,
    /// What it is, where its content does not say
    #[arg(long = "as", value_name = "KIND")]
    subject: Option<Subject>,
    /// A scenario's key for reading it, such as network.latency_unit=us or churn.trace_is=down
    #[arg(long, value_name = "KEY=VALUE", value_parser = super::assignment)]
    set: Vec<(String, String)>,
}

/// A count for the first line, and further lines with their labels.
struct Findings {
    count: String,
    account: Account,
}

pub(super) fn run(options: &Options, catalogue: &Catalogue) -> Result<bool, Error> {
    let blank = Scenario::parse_with("", catalogue)?;
    let spec =
        options.set.iter().try_fold(blank, |scenario, (key, value)| scenario.set(key, value))?.spec;
    let text = Text::read(&options.file, limits::FILE_BYTES)?;
    let by_keys = spec.churn.is_some().then_some(Subject::Trace).or(spec
        .network
        .latency_columns
        .is_some()
        .then_some(Subject::Latencies));
    let Findings { count, account } =
        match options.subject.or(by_keys).map_or_else(|| Subject::of(&text), Ok)? {
            Subject::Latencies => of_latencies(Latencies::parse(&text, &spec.network.reading())?),
            Subject::Trace => {
                of_trace(Trace::parse(&text, &spec.churn.unwrap_or_default().reading())?)
            }
            Subject::Ontology => of_taxonomy(Taxonomy::parse(&text)?),
        };
    say(format!("{}: {}, with {count}", text.name, account.kind));
    let mut last = "";
    for (label, fact) in &account.facts {
        let shown = if std::mem::replace(&mut last, label) == *label { "" } else { label };
        say(format!("  {shown:<10} {fact}"));
    }
    account.warnings.iter().for_each(|warning| terminal::complain("warning", warning));
    Ok(true)
}

fn spread(mut values: Vec<f64>, unit: &str) -> String {
    values.sort_unstable_by(f64::total_cmp);
    let at = |share: f64| {
        values
            .get(((values.len() as f64 - 1.0) * share).round() as usize)
            .map(|value| figure(*value))
    };
    let marks = [("least", 0.0), ("median", 0.5), ("99th percentile", 0.99), ("most", 1.0)];
    let parts = Vec::from_iter(
        marks.into_iter().filter_map(|(name, share)| Some(format!("{name} {} {unit}", at(share)?))),
    );
    if parts.is_empty() { "none".to_owned() } else { parts.join(", ") }
}

fn figure(number: f64) -> String {
    if number.fract() == 0.0 { number.to_string() } else { rounded(number) }
}

fn of_latencies(latencies: Latencies) -> Findings {
    let sampled = latencies.sample_size(MOST_SAMPLED);
    let Latencies { delays, names, mut account, .. } = latencies;
    let sites = delays.sites().unwrap_or(0);
    let delay = |from: usize, to: usize| {
        (delays.between((from as u32).into(), (to as u32).into()).as_secs_f64() * 1e6).round()
            / 1000.0
    };
    let sample = (0..sites).step_by(sites.div_ceil(sampled).max(1));
    let pairs = sample
        .clone()
        .flat_map(|from| sample.clone().filter(move |to| *to != from).map(move |to| (from, to)));
    account
        .facts
        .push(("one way", spread(pairs.map(|(from, to)| delay(from, to)).collect(), "ms")));
    let name = |site: usize| {
        names.get(site).map_or(format!("site {site}"), |name| format!("`{}`", excerpt(name)))
    };
    let mut examples = Vec::from_iter(
        [(0, 1), (0, 2), (1, 2), (0, sites.max(3) - 1)].into_iter().filter(|(_, to)| *to < sites),
    );
    examples.truncate(if sites > 3 { EXAMPLES } else { 3 });
    for (from, to) in examples {
        let [there, back] = [delay(from, to), delay(to, from)].map(figure);
        account.facts.push((
            "such as",
            format!("{} to {}: {there} ms, and {back} ms back", name(from), name(to)),
        ));
    }
    Findings { count: counted(sites, "site"), account }
}

fn of_trace(trace: Trace) -> Findings {
    let (length, Trace { hosts, names, mut account }) = (trace.length(), trace);
    let lengths =
        hosts.iter().flatten().map(|(start, end)| end - start).filter(|length| length.is_finite());
    let at_first = hosts
        .iter()
        .filter(|sessions| sessions.first().is_some_and(|(start, _)| *start == 0.0))
        .count();
    let last = if length.is_finite() {
        format!("the last goes after {} s", figure(length))
    } else {
        "some stay for good".to_owned()
    };
    account.facts.push(("hosts", format!("{at_first} up at the start; {last}")));
    account.facts.push((
        "sessions",
        format!(
            "{} in all; {}",
            hosts.iter().map(Vec::len).sum::<usize>(),
            spread(lengths.collect(), "s")
        ),
    ));
    for (name, sessions) in names.iter().zip(&hosts).take(EXAMPLES) {
        let spell = |(start, end): &(f64, f64)| match end.is_finite() {
            true => format!("from {} to {} s", figure(*start), figure(*end)),
            false => format!("from {} s on", figure(*start)),
        };
        let mut spells = Vec::from_iter(sessions.iter().take(3).map(spell));
        spells.extend(
            (sessions.len() > 3)
                .then(|| "…".to_owned())
                .or(sessions.is_empty().then(|| "never".to_owned())),
        );
        account.facts.push(("such as", format!("`{}` is up {}", excerpt(name), spells.join(", "))));
    }
    Findings { count: counted(hosts.len(), "host"), account }
}

fn of_taxonomy(Taxonomy { classes, mut account }: Taxonomy) -> Findings {
    let mut depths = Vec::<usize>::new();
    for class in &classes {
        depths.push(1 + class.parents.iter().map(|parent| depths[*parent]).max().unwrap_or(0));
    }
    let with_parents = |count: fn(usize) -> bool| {
        classes.iter().filter(|class| count(class.parents.len())).count()
    };
    let (roots, several) =
        (counted(with_parents(|count| count == 0), "root"), with_parents(|count| count > 1));
    account.facts.push((
        "shape",
        format!(
            "{roots}, {} deep, {several} with several parents",
            depths.iter().max().unwrap_or(&0)
        ),
    ));
    let name = |at: usize| match classes[at].labels.first() {
        Some(label) => format!("`{}` ({})", excerpt(&classes[at].ids[0]), excerpt(label)),
        None => format!("`{}`", excerpt(&classes[at].ids[0])),
    };
    let children = Vec::from_iter((0..classes.len()).filter(|at| !classes[*at].parents.is_empty()));
    for child in children.iter().step_by(children.len().div_ceil(EXAMPLES).max(1)) {
        let parents = Vec::from_iter(
            classes[*child].parents.iter().rev().take(3).map(|parent| name(*parent)),
        );
        account
            .facts
            .push(("such as", format!("{} is under {}", name(*child), parents.join(" and "))));
    }
    Findings { count: counted(classes.len(), "concept"), account }
}
