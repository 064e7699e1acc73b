//! A comparison's `report.html`.

use super::Comparison;
use super::plots::Plot;
use crate::report::page::{self, prose, text};
use std::ops::Range;

/// About as many characters as fit across the page.
const TABLE_WIDTH: usize = 140;
const COLUMN_GAP: usize = 2;
const MOST_LISTED: usize = 30;

pub(super) fn render(comparison: &Comparison, plots: &[Plot]) -> String {
    let mut body = page::verdict(comparison.tone(), &comparison.verdict(), &comparison.legend());
    for failure in comparison.failures().iter().take(MOST_LISTED) {
        body += &format!("<p class='bad'>{}</p>", prose(failure));
    }
    let cells = comparison.cells();
    body += "<section class='wide'>";
    body.extend(parts(&cells).into_iter().map(|columns| table(&cells, columns)));
    body += "</section>";
    body += &differences(comparison);
    body += "<div class='grid'>";
    let shown = Vec::from_iter(comparison.metrics().into_iter().map(|metric| metric.column));
    for plot in plots.iter().filter(|plot| plot.column.as_ref().is_none_or(|it| shown.contains(it)))
    {
        let note = format!("<p class='note'>{}</p>", text(&plot.file));
        body += &page::card(&plot.title, &(plot.svg.clone() + &note));
    }
    page::document(&format!("nicecube: {}", comparison.overlays().join(", ")), &(body + "</div>"))
}

/// Divides the columns after the first among tables that each fit the page.
fn parts(cells: &[Vec<String>]) -> Vec<Range<usize>> {
    let width = |column: usize| {
        COLUMN_GAP + cells.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    };
    let (mut parts, mut used) = (Vec::<Range<usize>>::new(), 0);
    for column in 1..cells[0].len() {
        used += width(column);
        match parts.last_mut().filter(|_| used <= TABLE_WIDTH) {
            Some(last) => last.end += 1,
            None => {
                parts.push(column..column + 1);
                used = width(0).min(TABLE_WIDTH / 2) + width(column);
            }
        }
    }
    parts
}

fn table(cells: &[Vec<String>], columns: Range<usize>) -> String {
    let row = |(index, row): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        let own = row[..1].iter().chain(&row[columns.clone()]);
        format!(
            "<tr>{}</tr>",
            String::from_iter(own.map(|it| format!("<{tag}>{}</{tag}>", text(it))))
        )
    };
    format!(
        "<table class='figures'>{}</table>",
        String::from_iter(cells.iter().enumerate().map(row))
    )
}

fn differences(comparison: &Comparison) -> String {
    let Some(record) = &comparison.record else { return String::new() };
    let varied = comparison.varied_keys();
    let fixed =
        Vec::from_iter(record.differences.iter().filter(|(key, _)| !varied.contains(&&**key)));
    let item = |(key, value): &&(String, String)| {
        format!("<li><code>{} = {}</code></li>", text(key), text(value))
    };
    let list = String::from_iter(fixed.iter().take(MOST_LISTED).map(item));
    let more = if fixed.len() > MOST_LISTED { "There are more. " } else { "" };
    let note = format!("<p class='note'>{more}<code>scenario.toml</code> has every key.</p>");
    page::card("What differs from the defaults", &format!("<ul class='keys'>{list}</ul>{note}"))
}
