//! The parts of a page that are about single requests.

use super::{card, diagram, document, prose, text, verdict};
use crate::judge::Step;
use crate::report::{Diagnosis, Tone};
use crate::trace::Incident;
use crate::words::counted;
use crate::{Error, Story, Time};
use std::path::Path;

/// Of a story's text on a run's page.
const MOST_LINES: usize = 200;
/// Listed with a failure.
const MOST_FAULTS: usize = 30;

impl Story {
    /// Writes a page that draws it, with peers as lanes and time running down.
    pub fn save_page(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let body = verdict(Tone::Plain, &self.title, &self.tally())
            + &format!("<section>{}</section>", diagram::draw(self))
            + &card("Every message", &format!("<pre>{}</pre>", text(&self.to_string())));
        let page = document(&format!("nicecube: {}", self.title), &body);
        std::fs::write(&path, page).map_err(Error::at(path.as_ref()))
    }
}

fn fold(story: &Story, is_open: bool) -> String {
    let told = story.to_string();
    let lines = Vec::from_iter(told.lines().skip(1).take(MOST_LINES)).join("\n");
    format!(
        "<details{}><summary>{}</summary>{}<details><summary>As text</summary><pre>{}</pre></details></details>",
        if is_open { " open" } else { "" },
        prose(&story.title),
        diagram::draw(story),
        text(&lines),
    )
}

/// What led to the failed checks.
pub(super) fn causes(diagnosis: &Diagnosis) -> String {
    let stories = diagnosis.causes.iter().map(|story| fold(story, diagnosis.causes.len() <= 2));
    let body = faults(&diagnosis.faults)
        + &contradiction(&diagnosis.contradiction)
        + &String::from_iter(stories);
    if body.is_empty() { body } else { card("What led to the failure", &body) }
}

fn faults(all: &[Incident]) -> String {
    let (left_out, last) = all.split_at(all.len().saturating_sub(MOST_FAULTS));
    let more = (!left_out.is_empty()).then(|| counted(left_out.len(), "earlier fault"));
    let items = more.into_iter().chain(last.iter().map(Incident::to_string));
    let items = String::from_iter(items.map(|item| format!("<li>{}</li>", prose(&item))));
    if all.is_empty() {
        items
    } else {
        format!("<details open><summary>The faults</summary><ul>{items}</ul></details>")
    }
}

pub(super) fn notable(diagnosis: &Diagnosis) -> String {
    let row = |(flaw, outline): &(crate::trace::Flaw, crate::trace::Outline)| {
        let cells = [
            outline.id.to_string(),
            outline.start.to_string(),
            outline.took(),
            format!("peer {}'s {} {}", outline.peer, outline.what, outline.outcome),
        ];
        let cells = String::from_iter(cells.iter().map(|cell| format!("<td>{}</td>", prose(cell))));
        format!("<tr><th>{}</th>{cells}</tr>", <&str>::from(flaw))
    };
    let rows = String::from_iter(diagnosis.notable.all().iter().map(row));
    if rows.is_empty() {
        return rows;
    }
    let note = match &diagnosis.command {
        Some(command) => format!(
            "The first of each kind, and the slowest. For the story of any request: <code>{} {}</code>",
            text(&crate::words::program()),
            text(command)
        ),
        None => "The first of each kind, and the slowest.".to_owned(),
    };
    let stories = String::from_iter(diagnosis.stories.iter().map(|story| fold(story, false)));
    let head = "<tr><th></th><th>ID</th><th>Began</th><th>Took</th><th></th></tr>";
    card(
        "Slow, failed and wrong requests",
        &format!("<table>{head}{rows}</table><p class='note'>{note}</p>{stories}"),
    )
}

/// A bar for each request on one time line. Only the order of the times matters, and a contradiction
/// may be minutes long and milliseconds wide, so they are spaced evenly.
fn contradiction(steps: &[Step]) -> String {
    const ROW: usize = 40;
    if steps.is_empty() {
        return String::new();
    }
    let mut times =
        Vec::from_iter(steps.iter().flat_map(|step| [step.start, step.end.unwrap_or(Time::NEVER)]));
    times.sort_unstable();
    times.dedup();
    let x = |time: Time| {
        110 + 940 * times.partition_point(|known| *known < time) / (times.len() - 1).max(1)
    };
    let bottom = ROW * steps.len() + 8;
    let tick = |(nth, time): (usize, &Time)| {
        let label = if *time == Time::NEVER { "never".to_owned() } else { time.to_string() };
        let (x, y) = (x(*time), bottom + 14 + if times.len() > 12 { nth % 2 * 13 } else { 0 });
        format!(
            "<line class='lane' x1='{x}' x2='{x}' y1='0' y2='{bottom}'/><text x='{x}' y='{y}'>{label}</text>"
        )
    };
    let bar = |(row, step): (usize, &Step)| {
        let (left, right, y) = (x(step.start), x(step.end.unwrap_or(Time::NEVER)), row * ROW + 22);
        let (class, faint) = (
            if step.is_write { "sent" } else { "retry" },
            if step.end.is_none() { 0.35 } else { 1.0 },
        );
        let (at, anchor) = if left < 700 { (left, "start") } else { (right, "end") };
        format!(
            "<text class='name start' x='4' y='{}'>peer {}</text><g class='{class}'><rect x='{left}' y='{y}' width='{}' height='12' rx='3' opacity='{faint}'/>\
             <text x='{at}' y='{}' style='text-anchor:{anchor};font-size:13px'>{} (request {})</text></g>",
            y + 10,
            step.peer,
            (right - left).max(3),
            y - 5,
            text(&step.what),
            step.id,
        )
    };
    format!(
        "<svg class='diagram' viewBox='0 0 1126 {}'>{}{}</svg><p class='note'>Each request must take effect at one \
         instant within its bar, and no choice of instants gives these results. Times are in order, not to scale.</p>",
        bottom + 32,
        String::from_iter(times.iter().enumerate().map(tick)),
        String::from_iter(steps.iter().enumerate().map(bar)),
    )
}
