//! The figures that a comparison has a column for.

use super::Run;
use super::estimate::Domain;
use crate::words::decimals;
use crate::{Op, Report};
use std::collections::BTreeSet;

type Reader = Box<dyn Fn(&Report) -> Option<f64>>;

pub(super) struct Metric {
    pub column: String,
    pub heading: String,
    pub title: String,
    pub decimals: usize,
    /// The table and the plots show a share in percent.
    pub domain: Domain,
    pub read: Reader,
}

fn metric(
    column: &str,
    heading: &str,
    title: &str,
    decimals: usize,
    read: impl Fn(&Report) -> Option<f64> + 'static,
) -> Metric {
    let domain = match heading.chars().last() {
        Some('%') => Domain::Percent,
        Some('×') => Domain::AtLeast(1.0),
        _ if heading.ends_with("stretch") => Domain::AtLeast(1.0),
        _ => Domain::AtLeast(0.0),
    };
    let [column, heading, title] = [column, heading, title].map(str::to_owned);
    Metric { column, heading, title, decimals, domain, read: Box::new(read) }
}

/// Scripts may rely on the places of these in `results.csv`, so a new one comes last.
#[rustfmt::skip]
fn common() -> Vec<Metric> { vec![
    metric("get_success", "found %", "Gets that found their key (%)", 2, |r| r.op(Op::Get)?.success()),
    metric("mean_hops", "hops", "Hops of a get", 2, |r| r.op(Op::Get)?.mean_hops),
    metric("stretch", "stretch", "Stretch: routed over direct delay", 2, |r| r.op(Op::Get)?.stretch),
    metric("p50_ms", "p50 ms", "Median time of a get (ms)", 0, |r| r.op(Op::Get)?.p50_ms),
    metric("p99_ms", "p99 ms", "99th percentile time of a get (ms)", 0, |r| r.op(Op::Get)?.p99_ms),
    metric("busiest_peer_share", "busiest %", "Gets through the busiest peer (%)", 1, |r| r.load.busiest_peer_share),
    metric("fullest_over_mean", "fullest ×", "Keys on the fullest peer, over the mean", 1, |r| Some(r.load.keys_per_peer?.max_over_mean())),
    metric("broadcast_reach", "reach %", "Peers that a broadcast reached (%)", 2, |r| r.broadcasts.as_ref()?.reach),
    metric("broadcast_messages", "messages", "Messages for a broadcast", 0, |r| Some(r.broadcasts.as_ref()?.messages)),
    metric("broadcast_duplicates", "duplicates", "Messages of a broadcast that reached nobody new", 0, |r| Some(r.broadcasts.as_ref()?.duplicates)),
    metric("broadcast_ms", "last ms", "Time until a broadcast's last delivery (ms)", 0, |r| Some(r.broadcasts.as_ref()?.last_delivery_ms)),
    metric("upkeep_bytes_per_peer_s", "upkeep B/s", "Upkeep for each peer (bytes a second)", 0, |r| r.load.upkeep_bytes_per_peer_s),
    metric("get_correct", "gets ok %", "Gets that were answered, and rightly (%)", 2, |r| r.op(Op::Get).filter(|gets| gets.stale.is_some())?.correct()),
    metric("mean_ms", "mean ms", "Mean time of a get (ms)", 0, |r| r.op(Op::Get)?.mean_ms),
    metric("put_p50_ms", "put p50 ms", "Median time of a put (ms)", 0, |r| r.op(Op::Put)?.p50_ms),
    metric("keys_lost", "keys lost", "Acknowledged keys that were lost", 0, |r| Some(*r.counts.get("keys_lost")? as f64)),
    metric("state_per_peer", "state", "Other peers that each peer knows", 0, |r| Some(r.load.state_per_peer?.mean)),
    metric("request_bytes_per_peer_s", "requests B/s", "Requests for each peer (bytes a second)", 0, |r| r.load.request_bytes_per_peer_s),
    metric("query_success", "queries ok %", "Queries that were answered in full (%)", 2, |r| r.op(Op::Query)?.correct()),
    metric("query_p50_ms", "query p50 ms", "Median time of a query (ms)", 0, |r| r.op(Op::Query)?.p50_ms),
    metric("query_messages", "query messages", "Messages for a query", 1, |r| r.op(Op::Query)?.mean_messages),
    metric("broadcast_stretch", "cast stretch", "Stretch of a broadcast", 2, |r| r.broadcasts.as_ref()?.stretch),
    metric("get_links", "links", "Links that a get's messages cross", 1, |r| r.load.get_links),
    metric("get_busiest_link", "busiest link", "Crossings of the busiest link, for each get", 2, |r| r.load.get_busiest_link),
    metric("broadcast_link_stress", "link stress", "Copies of a broadcast on a link that it uses", 2, |r| r.broadcasts.as_ref()?.link_stress_mean),
] }

/// The columns of `results.csv`: those of all overlays, then the operations and figures of these runs.
pub(super) fn all(runs: &[Run]) -> Vec<Metric> {
    let (mut all, reports) = (common(), || runs.iter().map(Run::report));
    let is_own = |op: &&String| Op::BUILT_IN.iter().all(|known| known.name() != *op);
    for op in BTreeSet::from_iter(reports().flat_map(|report| report.ops.keys()).filter(is_own)) {
        let (name, title) = (op.clone(), format!("Requests `{op}` that ended well (%)"));
        let success = move |report: &Report| report.ops.get(&name)?.success();
        all.push(metric(&format!("ops.{op}.success"), &format!("{op} ok %"), &title, 2, success));
        all.extend(["p50_ms", "p99_ms"].map(|part| by_path(runs, "ops", op, part)));
    }
    for name in BTreeSet::from_iter(reports().flat_map(|report| report.figures.keys())) {
        all.extend(["mean", "p50", "p99"].map(|part| by_path(runs, "figures", name, part)));
    }
    all
}

/// Those that some run has.
pub(super) fn present(runs: &[Run]) -> Vec<Metric> {
    let mut present = all(runs);
    present.retain(|metric| runs.iter().any(|run| (metric.read)(&run.report).is_some()));
    present
}

/// Those for a table that people read. A key that is rightly not found is no failure, so the share
/// that was found is shown only for runs of the first release, which have nothing better.
pub(super) fn shown(runs: &[Run]) -> Vec<Metric> {
    let mut shown = present(runs);
    if runs.iter().all(|run| run.report.counts.get("keys_lost").is_none_or(|lost| *lost == 0)) {
        shown.retain(|metric| metric.column != "keys_lost");
    }
    if let Some(correct) = shown.iter().position(|metric| metric.column == "get_correct") {
        shown[..=correct].rotate_right(1);
        shown.retain(|metric| metric.column != "get_success");
    }
    shown
}

fn by_path(runs: &[Run], table: &str, name: &str, part: &str) -> Metric {
    let (path, heading) =
        (format!("{table}.{name}.{part}"), format!("{name} {}", part.replace('_', " ")));
    let greatest = runs
        .iter()
        .filter_map(|run| run.report.figure(&path).ok())
        .map(f64::abs)
        .fold(0.0, f64::max);
    metric(&path.clone(), &heading, &heading, decimals(greatest), move |report| {
        report.figure(&path).ok()
    })
}
