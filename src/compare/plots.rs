//! Which plots a comparison has, and what is in each.

use super::Comparison;
use super::estimate::{Domain, Estimate};
use super::metrics::{self, Metric};
use super::table::Group;
use crate::quantity::{BitRate, ByteSize};
use crate::report::page::{self, Axis, Bar, Curve, Joining, Point};
use crate::scenario::percentage;
use crate::{Op, Report, Span, Table};

const DISTRIBUTION: &str = "get_cdf";
const FRONTIER: &str = "frontier";

pub(super) struct Plot {
    /// Within the comparison's folder.
    pub file: String,
    /// The column of `results.csv` that it shows, if it is of one alone.
    pub column: Option<String>,
    pub title: String,
    pub svg: String,
}

/// A protocol's own figure may have any name.
fn file_of(name: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "._-".contains(c);
    let escaped =
        |c: char| if is_plain(c) { c.to_string() } else { format!("%{:x}", u32::from(c)) };
    format!("plots/{}.svg", String::from_iter(name.chars().take(60).map(escaped)))
}

/// All that an earlier sweep into the same folder may have left.
pub(super) fn possible_files(comparison: &Comparison) -> impl Iterator<Item = String> {
    let columns = metrics::all(&comparison.runs).into_iter().map(|metric| file_of(&metric.column));
    columns.chain([FRONTIER, DISTRIBUTION].map(file_of))
}

pub(super) fn all(comparison: &Comparison) -> Vec<Plot> {
    let across = numeric_key(comparison);
    let of_metric = |metric: Metric| Plot {
        svg: match across {
            Some(key) => curves(comparison, key, &metric),
            None => bars(comparison, &metric),
        },
        file: file_of(&metric.column),
        column: Some(metric.column),
        title: metric.title,
    };
    let columns = metrics::present(&comparison.runs).into_iter().map(of_metric);
    frontier(comparison).into_iter().chain(distribution(comparison)).chain(columns).collect()
}

/// A varied value such as `64`, `10%`, `5s`, `1Mbit` or `16KiB`.
fn number(value: &str) -> Option<f64> {
    let value = value.trim().trim_matches(['"', '\'']);
    let plain = value.replace('_', "").parse().ok().filter(|number: &f64| number.is_finite());
    plain
        .or_else(|| percentage(value))
        .or_else(|| Some(Span::parse(value).ok()?.0.as_secs_f64()))
        .or_else(|| Some(BitRate::parse(value).ok()?.0.get() as f64))
        .or_else(|| Some(toml::Value::from(value).try_into::<ByteSize>().ok()?.0 as f64))
}

fn value_of<'g>(group: Group<'g>, key: &str) -> Option<&'g str> {
    group.0[0].varied.iter().find(|(known, _)| known == key).map(|(_, value)| value.as_str())
}

/// The first varied key that has several values, all of which are numbers.
fn numeric_key(comparison: &Comparison) -> Option<&str> {
    comparison.varied_keys().into_iter().find(|key| {
        let values = comparison.cases().map(|case| number(value_of(case, key)?));
        values.collect::<Option<Vec<_>>>().is_some_and(|all| all.iter().any(|one| *one != all[0]))
    })
}

/// The bars of one overlay have one colour.
fn colour(comparison: &Comparison, group: Group) -> usize {
    comparison.overlays().iter().position(|overlay| *overlay == group.overlay()).unwrap_or(0)
}

fn bars(comparison: &Comparison, metric: &Metric) -> String {
    let bar = |group: Group| {
        let (estimate, colour) = (group.estimate(metric)?, colour(comparison, group));
        Some(Bar { label: group.label(), value: estimate.mean, interval: estimate.ends(), colour })
    };
    let bars = Vec::from_iter(comparison.groups().into_iter().filter_map(bar));
    page::bars(&bars, metric.decimals, &metric.title)
}

/// A curve over one key for each overlay, and for each setting of the other keys.
fn curves(comparison: &Comparison, key: &str, metric: &Metric) -> String {
    let (mut points, mut ticks) = (Table::<String, Vec<Point>>::default(), Table::default());
    for case in comparison.cases() {
        let Some((x, text)) = value_of(case, key).and_then(|it| Some((number(it)?, it))) else {
            continue;
        };
        ticks.insert(text, x);
        let others = case.0[0].setting().filter(|(other, _)| other != key);
        let name = case.overlay().to_owned()
            + &String::from_iter(others.map(|(key, value)| format!(" {key}={value}")));
        let (curve, estimate) = (points.entry(name).or_default(), case.estimate(metric));
        if curve.iter().all(|known| known.x != x) {
            curve.extend(
                estimate.map(|it| Point { interval: Some(it.ends()), ..Point::at(x, it.mean) }),
            );
        }
    }
    let curve = |(style, (name, points))| Curve { name, style, points, joining: Joining::Marked };
    let curves = Vec::from_iter(points.into_iter().enumerate().map(curve));
    let ticks = ticks.into_iter().map(|(text, x)| (x, text.trim_matches(['"', '\'']).to_owned()));
    page::plot(&curves, &Axis::with_ticks(key, ticks.collect()), &Axis::new(&metric.title))
}

/// Each quantile is the mean of the seeds'.
fn distribution(comparison: &Comparison) -> Option<Plot> {
    let curve = |(style, group): (usize, Group)| {
        let seeds =
            Vec::from_iter(group.0.iter().filter_map(|run| run.quantiles.get(Op::Get.name())));
        let point = |nth: usize| {
            let total: f64 = seeds.iter().filter_map(|all| Some(all.get(nth)?.ms)).sum();
            Point::at(total / seeds.len() as f64, 100.0 * seeds[0][nth].share)
        };
        // The slowest get, and those that a peer answered itself, would stretch the axis.
        let points = (0..seeds.first()?.len())
            .map(point)
            .filter(|it| it.x > 0.0 && it.y > 0.0 && it.y < 100.0);
        Some(Curve {
            name: group.label(),
            style,
            points: points.collect(),
            joining: Joining::Plain,
        })
    };
    let curves = Vec::from_iter(comparison.groups().into_iter().enumerate().filter_map(curve));
    let percents = [0, 25, 50, 75, 100].map(|percent| (f64::from(percent), percent.to_string()));
    let (x, y) = (
        Axis::new("Time of a get (ms)"),
        Axis::with_ticks("Answered gets that took no longer (%)", percents.to_vec()),
    );
    (!curves.is_empty()).then(|| Plot {
        file: file_of(DISTRIBUTION),
        column: None,
        title: "The distribution of gets' times".to_owned(),
        svg: page::plot(&curves, &x, &y),
    })
}

/// A point for each setting, and a line along the best of each overlay, as in Li et al. (2005).
fn frontier(comparison: &Comparison) -> Option<Plot> {
    let point = |group: Group| {
        let estimate = |read: fn(&Report) -> Option<f64>| {
            let values = group.0.iter().filter_map(|run| read(&run.report));
            Estimate::of(&Vec::from_iter(values), Domain::AtLeast(0.0))
        };
        let bytes = estimate(|it| {
            Some(it.load.upkeep_bytes_per_peer_s? + it.load.request_bytes_per_peer_s?)
        })?;
        let time = estimate(|it| it.op(Op::Get)?.p50_ms)?;
        let label =
            Vec::from_iter(group.0[0].setting().map(|(_, value)| value.as_str())).join(", ");
        Some(Point { interval: Some(time.ends()), label, ..Point::at(bytes.mean, time.mean) })
    };
    let curve = |(style, overlay): (usize, &str)| {
        let own = Vec::from_iter(
            comparison.groups().into_iter().filter(|group| group.overlay() == overlay),
        );
        let keys = Vec::from_iter(
            own.first()?.0[0]
                .setting()
                .map(|(key, _)| key.trim_start_matches(&format!("{overlay}."))),
        );
        let name = if keys.is_empty() {
            overlay.to_owned()
        } else {
            format!("{overlay} ({})", keys.join(", "))
        };
        let points = Vec::from_iter(own.iter().copied().filter_map(point));
        (!points.is_empty()).then_some(Curve { name, style, points, joining: Joining::LowerEdge })
    };
    let curves = Vec::from_iter(comparison.overlays().into_iter().enumerate().filter_map(curve));
    let (x, y) = (
        Axis::new("All bytes that a peer sends in a second"),
        Axis::new("Median time of a get (ms)"),
    );
    (!curves.is_empty()).then(|| Plot {
        file: file_of(FRONTIER),
        column: None,
        title: "Time against bytes: the lower left is the best".to_owned(),
        svg: page::plot(&curves, &x, &y),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_varied_value_is_a_number_whatever_its_unit() {
        let numbers = ["1_000", "25%", "'2m'", "1kbit", "1KiB", "paper"].map(number);
        assert_eq!(
            numbers,
            [Some(1000.0), Some(0.25), Some(120.0), Some(1000.0), Some(1024.0), None]
        );
    }

    #[test]
    fn no_name_of_a_figure_leaves_the_folder() {
        assert_eq!(file_of("figures.../a b.p50"), "plots/figures...%2fa%20b.p50.svg");
    }
}
