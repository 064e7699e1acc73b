//! A run's `report.html`.

use super::charts::{Band, Scale, Series, lines};
use super::{card, document, prose, requests, script_data, text, verdict};
use crate::cluster::MOST_IN_TREE;
use crate::measure::ratio;
use crate::report::timeline::{Row, Timeline, Trend};
use crate::report::{Diagnosis, describe_coverage};
use crate::{Check, Report};

const MOST_BANDS: usize = 60;
const MOST_LOAD_POINTS: usize = 400;

pub(crate) fn render(report: &Report, timeline: &Timeline, diagnosis: &Diagnosis) -> String {
    let body = [
        verdict(report.tone(), &report.verdict(), &report.headline()),
        grid([card("Checks", &checks(report)), card("Figures", &figures(report))]),
        requests::causes(diagnosis),
        grid(over_time(timeline)),
        requests::notable(diagnosis),
        structure(timeline),
        grid(samples(timeline).into_iter().chain(load(timeline))),
        script(timeline),
    ];
    document(&format!("nicecube: {}", report.headline()), &body.concat())
}

fn grid(cards: impl IntoIterator<Item = String>) -> String {
    format!("<div class='grid'>{}</div>", cards.into_iter().collect::<String>())
}

fn checks(report: &Report) -> String {
    let row = |check: &Check| {
        let (class, mark) = match check {
            Check { ok: false, .. } => ("bad", "✗"),
            Check { judged: Some(0), .. } => ("mixed", "–"),
            _ => ("good", "✓"),
        };
        format!(
            "<tr><th class='{class}'>{mark} {}</th><td class='count'>{}</td><td>{}</td></tr>",
            text(&check.name),
            describe_coverage(check),
            prose(&check.detail)
        )
    };

    let warnings = report
        .warnings
        .iter()
        .map(|warning| format!("<p class='note'>Warning: {}</p>", prose(warning)));
    format!(
        "<table>{}</table>{}",
        report.checks.iter().map(row).collect::<String>(),
        warnings.collect::<String>()
    )
}

fn figures(report: &Report) -> String {
    let rows = report
        .figures()
        .into_iter()
        .map(|(label, line)| format!("<tr><th>{}</th><td>{}</td></tr>", text(label), text(&line)));
    format!("<table>{}</table>", rows.collect::<String>())
}

fn over_time(timeline: &Timeline) -> Vec<String> {
    let (unit, axis) =
        if timeline.phases[2].as_secs_f64() > 300.0 { (60.0, "minutes") } else { (1.0, "seconds") };
    let mut bands: Vec<Band> = timeline
        .marks
        .iter()
        .map(|mark| {
            (mark.start.as_secs_f64() / unit, mark.end.as_secs_f64() / unit, mark.label.to_owned())
        })
        .collect();
    bands = bands.iter().step_by(bands.len().div_ceil(MOST_BANDS).max(1)).cloned().collect();
    let series = |name, read: &dyn Fn(&Row) -> Option<f64>| Series {
        name,
        points: timeline.rows.iter().map(|row| (row.time_s / unit, read(row))).collect(),
    };
    let share = |count: u64, row: &Row| {
        ratio(100.0 * count as f64, (row.ok + row.not_found + row.failed) as f64)
    };
    let mut endings = vec![series("ok", &|row| {
        let wrong = row.stale + row.missing + row.incomplete;
        share((row.ok + row.not_found).saturating_sub(wrong), row)
    })];
    let mut add = |name, count: fn(&Row) -> u64| {
        let occurs = timeline.rows.iter().any(|row| count(row) > 0);
        endings.extend(occurs.then(|| series(name, &|row| share(count(row), row))));
    };
    add("stale", |row| row.stale);
    add("failed", |row| row.failed);
    add("missing", |row| row.missing);
    add("incomplete", |row| row.incomplete);
    let charts = [
        ("How requests ended (%)", Scale::Linear, endings),
        (
            "Time to an answer (ms)",
            Scale::Logarithmic,
            vec![series("median", &|row| row.p50_ms), series("99th percentile", &|row| row.p99_ms)],
        ),
        (
            "Messages a second",
            Scale::Linear,
            vec![
                series("sent", &|row| Some(row.messages_per_s)),
                series("dropped", &|row| Some(row.dropped_per_s)),
            ],
        ),
        (
            "Use of the access links (%)",
            Scale::Linear,
            vec![
                series("up", &|row| Some(100.0 * row.uplink_use?)),
                series("down", &|row| Some(100.0 * row.downlink_use?)),
            ],
        ),
        (
            "Mean wait for an access link (ms)",
            Scale::Linear,
            vec![
                series("up", &|row| row.uplink_queue_ms),
                series("down", &|row| row.downlink_queue_ms),
            ],
        ),
        ("Peers", Scale::Linear, vec![series("live", &|row| Some(row.peers as f64))]),
    ];
    let trend = |(name, trend): (&&'static str, &Trend)| {
        let points =
            trend.means.iter().map(|(seconds, mean)| (seconds / unit, Some(*mean))).collect();
        (*name, Scale::Linear, vec![Series { name: "mean", points }])
    };
    let shown = charts.into_iter().chain(timeline.trends.iter().map(trend)).filter(|(.., all)| {
        all.iter().flat_map(|series| &series.points).any(|(_, value)| value.is_some())
    });
    let measured = Some([0, 1].map(|phase| timeline.phases[phase].as_secs_f64() / unit));
    shown
        .map(|(title, scale, all)| card(title, &lines(&all, scale, axis, &bands, measured)))
        .collect()
}

fn structure(timeline: &Timeline) -> String {
    if timeline.frames.is_empty() {
        return String::new();
    }
    let (title, note) = (&timeline.legend.0, text(&timeline.legend.1));
    let controls = "<div class='controls'><button id='play'>Play</button><input id='moment' type='range' min='0' aria-label='Time'><output id='caption'></output></div>";
    card(title, &format!("<canvas id='shape'></canvas>{controls}<p class='note'>{note}</p>"))
}

fn samples(timeline: &Timeline) -> Vec<String> {
    let route = timeline.route.as_ref().map(|route| {
        let note = format!("A get of “{}” after settling, placed by the delay so far.", route.key);
        card(
            "A lookup's route",
            &format!("<canvas id='route'></canvas><p class='note'>{}</p>", text(&note)),
        )
    });
    let tree = (!timeline.tree.is_empty()).then(|| {
        let cut = if timeline.tree.len() < MOST_IN_TREE { "" } else { " Only the earliest are drawn." };
        card("A broadcast's tree", &format!("<canvas id='tree'></canvas><p class='note'>Each line is the first message to reach a peer, by its hops from the sender.{cut}</p>"))
    });
    route.into_iter().chain(tree).collect()
}

fn load(timeline: &Timeline) -> Vec<String> {
    let chart = |(title, name, loads): &(&'static str, &'static str, Vec<u64>)| {
        let ranks = (0..loads.len()).step_by(loads.len().div_ceil(MOST_LOAD_POINTS).max(1));
        let points = ranks.map(|rank| (rank as f64 + 1.0, Some(loads[rank] as f64))).collect();
        card(
            title,
            &lines(
                &[Series { name, points }],
                Scale::Linear,
                "peers, from the most loaded",
                &[],
                None,
            ),
        )
    };
    timeline.loads.iter().map(chart).collect()
}

fn script(timeline: &Timeline) -> String {
    let route = timeline
        .route
        .as_ref()
        .map(|route| serde_json::json!({ "stops": route.stops, "direct": route.direct_ms }));
    let marks = Vec::from_iter(
        timeline
            .marks
            .iter()
            .take(MOST_BANDS)
            .map(|mark| (mark.start.as_secs_f64(), mark.end.as_secs_f64(), mark.label)),
    );
    let data = serde_json::json!({ "frames": timeline.frames, "route": route, "tree": timeline.tree, "marks": marks });
    let data = script_data(&data);
    format!("<script>const run = {data};\n{}</script>", include_str!("run.js"))
}
