//! p2psim's form of the King measurements: lines of `node 1`, then of `1,2 40000`.

use super::Latencies;
use super::grid::{Figures, Sites};
use super::reading::{Measure, Reading};
use crate::Error;
use crate::error::excerpt;
use crate::inputs::{Account, Text, Unit};

pub(super) fn parse(
    text: &Text,
    reading: &Reading,
    account: &mut Account,
) -> Result<Latencies, Error> {
    let scale = reading.scale().or(Some(Unit::Us), None);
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
