//! A comparison's `report.html`.

use super::Comparison;
use super::estimate::Estimate;
use crate::report::page::{self, Bar, text};

pub(super) fn render(comparison: &Comparison) -> String {
    let (groups, failures) = (comparison.groups(), comparison.failures());
    let mut overlays: Vec<&str> = Vec::new();
    for group in &groups {
        overlays.extend((!overlays.contains(&group.overlay())).then_some(group.overlay()));
    }
    let mut body = page::verdict(
        comparison.tone(),
        &comparison.verdict(),
        "Means over seeds, with 95% confidence intervals.",
    );
    body += &failures
        .iter()
        .take(20)
        .map(|failure| format!("<p class='bad'>{}</p>", text(failure)))
        .collect::<String>();
    body += "<section class='wide'><table class='figures'>";
    for (index, row) in comparison.cells().iter().enumerate() {
        let tag = if index == 0 { "th" } else { "td" };
        body += &format!(
            "<tr>{}</tr>",
            row.iter().map(|cell| format!("<{tag}>{}</{tag}>", text(cell))).collect::<String>()
        );
    }
    body += "</table></section><div class='grid'>";
    for metric in comparison.metrics() {
        let bars = groups.iter().filter_map(|group| {
            let Estimate { mean: value, interval } = group.estimate(&metric)?;
            let colour = overlays.iter().position(|overlay| *overlay == group.overlay())?;
            Some(Bar {
                label: group.label(),
                value,
                interval: interval.unwrap_or([value; 2]),
                colour,
            })
        });
        body += &page::card(&metric.title, &page::bars(&Vec::from_iter(bars), metric.decimals));
    }
    page::document(&format!("nicecube: {}", overlays.join(", ")), &(body + "</div>"))
}
