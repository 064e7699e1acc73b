//! What a user says must hold: `ops.get.p99_ms < 500`, or `linearizable`.

use super::{Inputs, KEYS_LOST, KEYS_LOST_TO_CRASHES, KEYS_OUT_OF_REACH, Messages, Report, Times};
use crate::contract::Op;
use crate::error::excerpt;
use crate::judge::{Coverage, LINEARIZABLE, NOT_JUDGED, NOTHING_JUDGED, Verdict};
use crate::measure::{BroadcastFigures, Extent, Figure, Load, Mishaps, Requests};
use crate::trace::Flaw;
use crate::{Check, Overlay};
use serde_json::{Value, json};

const LACKS: &str = "the run has no such figure";
/// Stands for every name in a table whose names the overlay does not declare.
const ANY: &str = "*";

type Relation = fn(&f64, &f64) -> bool;
/// The longer of two that begin alike comes first.
const RELATIONS: [(&str, Relation); 5] =
    [("<=", f64::le), (">=", f64::ge), ("==", f64::eq), ("<", f64::lt), (">", f64::gt)];

#[derive(Clone)]
pub(crate) enum Expectation {
    Linearizable,
    Figure {
        text: String,
        path: String,
        relation: Relation,
        bound: f64,
        /// The overlay declares this type of message, so a report without it has sent none.
        absent_is_zero: bool,
    },
}

impl Expectation {
    pub fn parse(text: &str, overlay: &Overlay) -> Result<Self, String> {
        if text.trim().eq_ignore_ascii_case(LINEARIZABLE) {
            let no_keys = || format!("{} has no keys to be linearizable", overlay.name);
            return overlay.stores_keys().then_some(Self::Linearizable).ok_or_else(no_keys);
        }
        let malformed = || {
            let forms = "write `linearizable`, or a figure, one of < <= == >= >, and a number";
            format!("`{}` is not an expectation; {forms}", excerpt(text))
        };
        let (path, rest) = text.split_at(text.find(['<', '>', '=']).ok_or_else(malformed)?);
        let found = |(sign, relation): (&str, Relation)| Some((relation, rest.strip_prefix(sign)?));
        let (relation, bound) = RELATIONS.into_iter().find_map(found).ok_or_else(malformed)?;
        let bound = bound.trim().parse().ok().filter(|bound: &f64| bound.is_finite());
        let bound = bound.filter(|_| !path.ends_with('!')).ok_or_else(malformed)?;
        let path = resolve(path.trim(), overlay)?;
        let absent_is_zero =
            path.starts_with("messages.by_type.") && !overlay.protocol.kinds().is_empty();
        Ok(Self::Figure { text: text.to_owned(), path, relation, bound, absent_is_zero })
    }

    /// `None` for what the judge itself checks.
    pub fn verdict(&self, report: &Report) -> Option<Verdict> {
        let Self::Figure { text, path, relation, bound, absent_is_zero } = self else {
            return None;
        };
        // That none of no gets was stale proves nothing.
        let op = path.strip_prefix("ops.").and_then(|rest| Some(rest.rsplit_once('.')?.0));
        let unmade =
            op.filter(|op| report.ops.get(*op).is_none_or(|requests| requests.total() == 0));
        let (finding, is_judged) =
            match (figure(&report.to_json(), path).or(absent_is_zero.then_some(0.0)), unmade) {
                (None, _) => (Err(LACKS.to_owned()), false),
                (Some(figure), _) if !relation(&figure, bound) => {
                    (Err(format!("it is {figure}")), true)
                }
                (Some(_), Some(op)) => {
                    (Ok(format!("{NOT_JUDGED}: no {op} was made in `duration`")), false)
                }
                (Some(figure), None) => (Ok(format!("it is {figure}")), true),
            };
        Some(Verdict::new(Check::new(text, finding), Coverage { judged: is_judged.into(), of: 1 }))
    }

    /// The requests that show why it failed: their flaw, and their kind.
    pub fn concerns(&self) -> Option<(Flaw, &str)> {
        let Self::Figure { path, .. } = self else { return None };
        Some(match path.strip_prefix("ops.").and_then(|rest| rest.rsplit_once('.')) {
            Some((op, "failed" | "ok")) => (Flaw::Failed, op),
            Some((op, "stale")) => (Flaw::Stale, op),
            Some((op, "missing")) => (Flaw::Missing, op),
            Some((op, "incomplete")) => (Flaw::Incomplete, op),
            Some((op, _)) => (Flaw::Slow, op),
            None if path.starts_with("broadcasts.") => (Flaw::Incomplete, Op::Broadcast.name()),
            None => return None,
        })
    }

    pub fn is_named(&self, check: &str) -> bool {
        matches!(self, Self::Figure { text, .. } if text == check)
    }

    /// Whether a check failed only because there was no figure to compare, or no request to judge.
    pub fn lacked_evidence(check: &Check) -> bool {
        [LACKS, NOTHING_JUDGED].contains(&check.detail.as_str())
    }
}

/// A protocol's own names may have dots in them.
pub(super) fn figure(json: &Value, path: &str) -> Option<f64> {
    let nested = |(dot, _)| figure(json.get(&path[..dot])?, &path[dot + 1..]);
    json.get(path).and_then(Value::as_f64).or_else(|| path.match_indices('.').find_map(nested))
}

/// The figure that a path names, if a run of this overlay can have it.
fn resolve(path: &str, overlay: &Overlay) -> Result<String, String> {
    let mut possible = Vec::new();
    collect_paths(&template(overlay), "", &mut possible);
    possible.retain(|known| applies(known, overlay));
    let fits_any = |known: &String| {
        let rest = known
            .split_once(ANY)
            .and_then(|(head, tail)| path.strip_prefix(head)?.strip_suffix(tail));
        rest.is_some_and(|name| !name.is_empty())
    };
    if let Some(known) = possible.iter().find(|known| known.eq_ignore_ascii_case(path)) {
        return Ok(known.clone());
    } else if possible.iter().any(fits_any) {
        return Ok(path.to_owned());
    }
    let path = excerpt(path);
    let distance = |known: &&String| strsim::damerau_levenshtein(&path, known);
    let nearest = possible.iter().min_by_key(distance).map_or("", String::as_str);
    Err(format!("a report of {} has no figure `{path}`; the nearest is `{nearest}`", overlay.name))
}

/// A report with every figure, under the names that this overlay declares.
fn template(overlay: &Overlay) -> Value {
    let names = |known: &[&str], value: Value| {
        Value::from_iter(known.iter().map(|name| (*name, value.clone())))
    };
    let kinds = overlay.protocol.kinds();
    let mut messages = json!(Messages::default());
    messages["by_type"] = names(if kinds.is_empty() { &[ANY] } else { &kinds }, 0.into());
    let counters = [
        overlay.counters.as_deref().unwrap_or(&[ANY]),
        &[KEYS_LOST, KEYS_LOST_TO_CRASHES, KEYS_OUT_OF_REACH],
    ]
    .concat();
    let extent = Some(Extent::default());
    json!({
        "version": 0, "seed": 0, "threads": 0, "peers": 0,
        "time": Times::default(),
        "messages": messages,
        "ops": Value::from_iter(overlay.playable().map(|op| (op.name(), json!(Requests::default().figures(op))))),
        "outside_duration": Mishaps::default(),
        "broadcasts": BroadcastFigures::default(),
        "load": Load { keys_per_peer: extent, state_per_peer: extent, messages_per_peer: extent, tombstones_per_peer: extent, ..Load::default() },
        "counts": names(&counters, 0.into()),
        "figures": names(overlay.figures.as_deref().unwrap_or(&[ANY]), json!(Figure::default())),
        "inputs": Inputs { sites: Some(0), concepts: Some(0), trace_hosts: Some(0) },
    })
}

/// Whether a figure that some reports have can be in one of this overlay.
fn applies(path: &str, overlay: &Overlay) -> bool {
    let serves = |op| overlay.served().contains(&op);
    match Vec::from_iter(path.split('.'))[..] {
        ["ops", op, "mean_hops" | "stretch"] => op == Op::Get.name(),
        ["ops", op, "mean_messages"] => overlay.find_op(op).is_ok_and(Op::is_cast),
        ["ops", op, "mean_ms" | "p50_ms" | "p90_ms" | "p99_ms"] => {
            overlay.find_op(op).ok().is_none_or(|op| overlay.times(op))
        }
        ["broadcasts", _] => serves(Op::Broadcast),
        ["load", "busiest_peer_share"] => serves(Op::Get),
        ["load", "keys_per_peer" | "tombstones_per_peer", _]
        | ["counts", KEYS_LOST | KEYS_LOST_TO_CRASHES] => overlay.stores_keys(),
        ["counts", KEYS_OUT_OF_REACH] => overlay.out_of_reach.is_some(),
        ["inputs", "concepts"] => overlay.vocabulary.is_some(),
        _ => true,
    }
}

fn collect_paths(value: &Value, path: &str, all: &mut Vec<String>) {
    match value.as_object() {
        Some(table) => {
            table
                .iter()
                .for_each(|(key, inner)| collect_paths(inner, &format!("{path}.{key}"), all));
        }
        None => all.push(path[1..].to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Nice, Scenario};
    use proptest::prelude::*;

    #[test]
    fn every_number_of_a_report_can_be_expected() {
        let scenario = "peers = 12\nduration = '1m'\nworkload = { rate = 1, keys = 5, mix = { get = 1, broadcast = 1 } }";
        let json = scenario.parse::<Scenario>().unwrap().run().unwrap().to_json();
        let mut paths = Vec::new();
        collect_paths(&json, "", &mut paths);
        // A name with spaces is that of a mark, which is counted only in these tests.
        paths.retain(|path| figure(&json, path).is_some() && !path.contains(' '));
        assert!(paths.len() > 60);
        for path in paths {
            assert_eq!(resolve(&path, &Nice::default().into()), Ok(path));
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn only_a_figure_a_sign_and_a_finite_number_parse(
            path in "(peers|pears|ops|é)? ?", sign in "[<>=!]{0,3}", bound in " ?(1|-2\\.5|1e3|nan|inf|x|)",
        ) {
            let is_sound = path.trim() == "peers"
                && RELATIONS.iter().any(|(known, _)| *known == sign)
                && ["1", "-2.5", "1e3"].contains(&bound.trim());
            let parsed = Expectation::parse(&format!("{path}{sign}{bound}"), &Nice::default().into());
            prop_assert_eq!(parsed.is_ok(), is_sound);
        }
    }
}
