//! p2psim's pairs: lines of `node 1`, then of `1,2 40`.
//!
//! Under the line `topology E2EGraph`, p2psim takes them for one-way milliseconds. The King measurements
//! were published in the same form, with or without that line, but as round trips in microseconds.

use super::Latencies;
use super::grid::{Figures, Sites};
use super::reading::{Measure, Reading, Scale};
use crate::Error;
use crate::error::excerpt;
use crate::inputs::{Account, Text, Unit};

pub(super) fn parse(
    text: &Text,
    reading: &Reading,
    account: &mut Account,
) -> Result<Latencies, Error> {
    let mut lines = text
        .content
        .lines()
        .map(str::trim)
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    if lines.next().is_some_and(|first| first.starts_with("topology")) {
        let (scale, mut own) =
            (reading.scale().or(Some(Unit::Ms), Some(Measure::OneWay)), account.clone());
        let latencies = parse_as(scale, text, &mut own)?;
        let is_plausible = latencies
            .median()
            .is_none_or(|median| median.as_secs_f64() * 1000.0 <= super::PLAUSIBLE_MS.end);
        if is_plausible || reading.unit.is_some() {
            *account = own;
            return Ok(latencies);
        }
        account.warn(text, "its delays are too long for ms, so they are taken for King's microseconds; `latency_unit` and `latency_is` choose");
    }
    parse_as(reading.scale().or(Some(Unit::Us), None), text, account)
}

fn parse_as(scale: Scale, text: &Text, account: &mut Account) -> Result<Latencies, Error> {
    account.note("read as", scale.describe(Measure::Rtt));
    let (mut sites, mut figures) = (Sites::default(), Figures::default());
    for (line, content) in (1..).zip(text.content.lines()) {
        let mut words = content.split_whitespace();
        match (words.next().unwrap_or("#"), words.next(), words.next()) {
            (first, ..)
                if first.starts_with('#') || ["topology", "failure_model"].contains(&first) => {}
            ("node", Some(name), _) => drop(sites.number(name)),
            (pair, delay, more) => {
                let delay =
                    delay.and_then(|delay| delay.parse::<f64>().ok()).filter(|_| more.is_none());
                let wrong = || {
                    text.error_at(
                        line,
                        format!("expected `node 1` or `1,2 40000`, not `{}`", excerpt(content)),
                    )
                };
                let ((from, to), delay) = pair.split_once(',').zip(delay).ok_or_else(wrong)?;
                let delay = if delay >= 0.0 {
                    scale.one_way_ms(delay, Measure::Rtt) as f32
                } else {
                    f32::NAN
                };
                figures.add([from, to].map(|name| sites.number(name)), delay);
            }
        }
    }
    figures.into_grid(sites, text, account)?.complete(text, account)
}
