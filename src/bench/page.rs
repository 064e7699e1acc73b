//! A benchmark's `report.html`.

use super::Measurement;
use crate::report::Tone;
use crate::report::page::{self, Bar};
use crate::words::counted;

pub(crate) fn render(rows: &[Measurement]) -> String {
    let about = "Medians over each row’s stretches, with the slowest and the fastest stretch.";
    let mut body =
        page::verdict(Tone::Plain, "Throughput by the real clock", about) + "<div class='grid'>";
    for rows in rows.chunk_by(|a, b| a.work == b.work) {
        let bar = |row: &Measurement| Bar {
            label: format!(
                "{}, {}, {}",
                row.network(),
                counted(row.peers as usize, "peer"),
                counted(row.threads, "thread")
            ),
            value: row.per_second,
            interval: [row.least_per_second, row.most_per_second],
            colour: row.churn.into(),
        };
        let title = format!("{}: {} a second", rows[0].overlay, rows[0].work);
        let mut card = page::bars(
            &Vec::from_iter(rows.iter().map(bar)),
            0,
            &format!("{} a second", rows[0].work),
        );
        if let Some(warning) = rows.iter().find_map(|row| row.warning.as_ref()) {
            card += &format!("<p class='mixed'>Warning: {}.</p>", page::text(warning));
        }
        body += &page::card(&title, &card);
    }
    page::document("nicecube: bench", &(body + "</div>"))
}
