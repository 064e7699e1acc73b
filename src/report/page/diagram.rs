//! A story as a diagram: peers as lanes, and time running down.

use super::text;
use crate::error::clip;
use crate::words::{grouped, milliseconds};
use crate::{Fate, PeerId, Story, Time, Traced};
use std::collections::{BTreeMap, BTreeSet};

const MOST_LANES: usize = 24;
const MOST_MESSAGES: usize = 150;
/// Room for the times.
const LEFT: f64 = 70.0;
const WIDTH: f64 = 1126.0;
/// Between two instants that follow closely.
const ROW: f64 = 13.0;
/// How far towards its receiver a message that never arrived is drawn.
const CUT_SHORT: f64 = 0.6;

/// As many as can be read: first those that led to the last arrival and to each drop, then the earliest.
fn choose(story: &Story) -> Vec<&Traced> {
    let by_id = BTreeMap::from_iter(story.messages.iter().map(|message| (message.id, message)));
    let last = story.messages.iter().max_by_key(|message| message.arrived);
    let dropped = story.messages.iter().filter(|message| message.fate != Fate::Delivered);
    let (mut chosen, mut lanes) = (BTreeMap::new(), BTreeSet::new());
    for wanted in last.into_iter().chain(dropped).chain(&story.messages) {
        let chain =
            std::iter::successors(Some(wanted), |message| by_id.get(&message.follows?).copied());
        let mut new = Vec::from_iter(
            chain.take_while(|message| !chosen.contains_key(&message.id)).take(MOST_MESSAGES),
        );
        let lanes_with = |new: &[&Traced]| {
            let ends = new.iter().flat_map(|message| [message.from, message.to]);
            BTreeSet::from_iter(ends.chain(lanes.iter().copied()))
        };
        // Of a chain that is too long by itself, the end is drawn.
        while chosen.is_empty() && lanes_with(&new).len() > MOST_LANES {
            new.pop();
        }
        let with = lanes_with(&new);
        if with.len() <= MOST_LANES && chosen.len() + new.len() <= MOST_MESSAGES {
            lanes = with;
            chosen.extend(new.into_iter().map(|message| (message.id, message)));
        }
    }
    chosen.into_values().collect()
}

struct Grid {
    lanes: Vec<PeerId>,
    /// The height of each instant. A wait takes more room than a hop, but not in proportion.
    rows: BTreeMap<Time, f64>,
    lane_width: f64,
    bottom: f64,
}

impl Grid {
    fn new(story: &Story, messages: &[&Traced]) -> Self {
        let mut lanes = Vec::from_iter(story.outline.iter().map(|outline| outline.peer));
        for peer in messages.iter().flat_map(|message| [message.from, message.to]) {
            lanes.extend((!lanes.contains(&peer)).then_some(peer));
        }
        let own = story.outline.iter().flat_map(|outline| [outline.start, outline.end]);
        let times =
            messages.iter().flat_map(|message| [Some(message.sent), message.arrived]).flatten();
        let mut times = BTreeSet::from_iter(times.chain(own));
        let (first, last) =
            (times.first().copied().unwrap_or_default(), times.last().copied().unwrap_or_default());
        let incidents = story
            .incidents
            .iter()
            .filter(|incident| incident.peer().is_some_and(|peer| lanes.contains(&peer)));
        times.extend(
            incidents
                .flat_map(|incident| [incident.start, incident.end])
                .filter(|time| (first..last).contains(time)),
        );
        let (mut rows, mut bottom, mut before) = (BTreeMap::new(), 34.0, first);
        for time in times {
            bottom += ROW + 9.0 * (1.0 + (time - before).as_secs_f64() * 20.0).ln();
            rows.insert(time, bottom.round());
            before = time;
        }
        let lane_width = ((WIDTH - LEFT) / lanes.len().max(1) as f64).min(170.0);
        Self { lanes, rows, lane_width, bottom: bottom.round() + 36.0 }
    }

    fn x(&self, peer: PeerId) -> Option<f64> {
        let lane = self.lanes.iter().position(|known| *known == peer)?;
        Some((LEFT + self.lane_width * (lane as f64 + 0.5)).round())
    }

    /// An instant before or after all that are drawn is at the top or the bottom.
    fn y(&self, time: Time) -> f64 {
        let is_early = self.rows.first_key_value().is_some_and(|(first, _)| time < *first);
        self.rows
            .range(time..)
            .next()
            .map_or(self.bottom, |(_, y)| if is_early { 22.0 } else { *y })
    }

    fn axes(&self) -> String {
        let start = self.rows.keys().next().copied().unwrap_or_default();
        let lane = |peer: &PeerId| {
            let (x, bottom) = (self.x(*peer).unwrap_or(0.0), self.bottom);
            format!(
                "<line class='lane' x1='{x}' x2='{x}' y1='22' y2='{bottom}'/><text class='name' x='{x}' y='14'>{peer}</text>"
            )
        };
        let row = |(time, y): (&Time, &f64)| {
            let since = milliseconds((*time - start).as_secs_f64() * 1000.0);
            format!("<text class='time' x='{}' y='{}'>{since}</text>", LEFT - 8.0, y + 4.0)
        };
        self.lanes.iter().map(lane).chain(self.rows.iter().map(row)).collect()
    }

    /// A stretch of a peer's lane.
    fn band(&self, peer: PeerId, start: Time, end: Time, class: &str, label: &str) -> String {
        let Some(x) = self.x(peer) else { return String::new() };
        let (top, label) = (self.y(start), text(label));
        let height = (self.y(end) - top).max(3.0);
        format!(
            "<rect class='{class}' x='{}' y='{top}' width='10' height='{height}'/><text x='{x}' y='{}'>{label}</text>",
            x - 5.0,
            top + 11.0
        )
    }

    fn arrow(&self, message: &Traced, labels: &mut Labels) -> String {
        let (x0, y0) = (self.x(message.from).unwrap_or(0.0), self.y(message.sent));
        let across = self.x(message.to).unwrap_or(0.0) - x0;
        let (x1, y1) = match (message.arrived, message.fate) {
            (Some(arrived), _) => (x0 + across, self.y(arrived)),
            (None, Fate::Dead) => (x0 + across, y0 + ROW),
            (None, _) => {
                (x0 + across - across.signum() * self.lane_width * (1.0 - CUT_SHORT), y0 + ROW)
            }
        };
        let retry = if Story::is_retry(message) { "retry: " } else { "" };
        let (class, fate) = match message.fate {
            Fate::Delivered if retry.is_empty() => ("sent", String::new()),
            Fate::Delivered => ("retry", String::new()),
            Fate::UnderWay => ("waiting", " (under way)".to_owned()),
            fate => ("lost", format!(" ({fate})")),
        };
        let angle = (y1 - y0).atan2(x1 - x0).to_degrees();
        let tip = match class {
            "lost" => "<path d='M-4-4 4 4M-4 4 4-4' stroke-width='2'/>",
            _ => "<path d='M0 0-8-3-8 3Z'/>",
        };
        let label = format!("{retry}{}{fate}", clip(message.kind, 24));
        let places =
            [0.55, 0.8, 0.3].map(|along| [x0 + (x1 - x0) * along, y0 + (y1 - y0) * along - 3.0]);
        let label = labels.place(&label, places);
        format!(
            "<g class='{class}'><title>{} from {} to {}, {}: {}</title><line x1='{x0}' y1='{y0}' x2='{x1:.0}' y2='{y1}'/>\
             <g transform='translate({x1:.0} {y1}) rotate({angle:.0})'>{tip}</g>{label}</g>",
            text(message.kind),
            message.from,
            message.to,
            message.fate,
            text(&message.says()),
        )
    }
}

/// The boxes that labels have taken: a centre and half a width.
#[derive(Default)]
struct Labels(Vec<([f64; 2], f64)>);

impl Labels {
    /// At the first of these places that is free. A message with none is named only when pointed at.
    fn place(&mut self, label: &str, places: [[f64; 2]; 3]) -> String {
        let half = 3.1 * label.chars().count() as f64;
        let is_free = |[x, y]: &[f64; 2]| {
            self.0.iter().all(|([left, top], other)| {
                (x - left).abs() > half + other || (y - top).abs() > 11.0
            })
        };
        let Some([x, y]) = places.map(|[x, y]| [x.max(LEFT + half), y]).into_iter().find(is_free)
        else {
            return String::new();
        };
        self.0.push(([x, y], half));
        format!("<text x='{x:.0}' y='{y:.0}'>{}</text>", text(label))
    }
}

pub(super) fn draw(story: &Story) -> String {
    let messages = choose(story);
    let grid = Grid::new(story, &messages);
    let mut svg = grid.axes();
    if let Some(outline) = &story.outline {
        svg += &grid.band(outline.peer, outline.start, outline.end, "request", "");
    }
    for incident in &story.incidents {
        let class = if incident.is_going() { "down" } else { "paused" };
        svg.extend(
            incident
                .peer()
                .map(|peer| grid.band(peer, incident.start, incident.end, class, &incident.what())),
        );
    }
    // Those that went wrong have the first pick of the room for labels, and are drawn on top.
    let (mut labels, mut in_turn) = (Labels::default(), messages.clone());
    in_turn.sort_by_key(|message| (message.fate == Fate::Delivered, !Story::is_retry(message)));
    let arrows = Vec::from_iter(in_turn.iter().map(|message| grid.arrow(message, &mut labels)));
    svg.extend(arrows.into_iter().rev());
    let mut notes = Vec::from_iter(
        story
            .incidents
            .iter()
            .filter(|incident| incident.peer().is_none())
            .map(|incident| format!("There was {incident}.")),
    );
    notes.extend(story.earlier.iter().map(|incident| format!("Before or elsewhere: {incident}.")));
    if messages.len() < story.messages.len() {
        let (drawn, all) = (messages.len(), grouped(story.messages.len() as u64));
        notes.push(format!("{drawn} of {all} messages are drawn: first those that led to the last arrival and to drops, then the earliest."));
    }
    notes.push("Red messages never arrived, orange ones are retries, and green is the request. Time is not to scale. Point at a message for its content.".to_owned());
    format!(
        "<svg class='diagram' viewBox='0 0 {WIDTH} {}'>{svg}</svg><p class='note'>{}</p>",
        grid.bottom + 4.0,
        text(&notes.join(" "))
    )
}
