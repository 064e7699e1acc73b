//! A comparison's `report.html`.

use super::Comparison;
use crate::report::page::{self, Bar, text};

pub(super) fn render(comparison: &Comparison) -> String {
    let (groups, failures) = (comparison.groups(), comparison.failures());
    let mut overlays: Vec<&str> = Vec::new();
    for group in &groups {
        overlays.extend((!overlays.contains(&group.overlay())).then_some(group.overlay()));
    }
    let mut body = page::verdict(comparison.tone(), &comparison.verdict(), &comparison.legend());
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
            let estimate = group.estimate(&metric)?;
            let colour = overlays.iter().position(|overlay| *overlay == group.overlay())?;
            Some(Bar {
                label: group.label(),
                value: estimate.mean,
                interval: estimate.ends(),
                colour,
            })
        });
        body += &page::card(&metric.title, &page::bars(&Vec::from_iter(bars), metric.decimals));
    }
    page::document(&format!("nicecube: {}", overlays.join(", ")), &(body + "</div>"))
}
