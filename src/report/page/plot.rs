//! A plot that stands alone, with its own legend and the titles of its axes, as a paper needs one.
//!
//! Curves differ in their markers as well as their colours, so that they stay apart in print.

use super::axis::{Axis, Fitted};
use super::charts::{COLOURS, Drawn, RULE, WIDTH, font, plain, svg};
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// Of all but the legend. Like the other lengths here, it is in pixels.
const HEIGHT: i32 = 340;
const LEFT: i32 = 70;
const RIGHT: i32 = WIDTH as i32 - 16;
const BELOW: i32 = 46;
const LEGEND_ROW: i32 = 19;
const LETTER: i32 = 7;
const MARKER: f64 = 4.5;

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Pixel = (i32, i32);

pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
    /// The ends of its error bar.
    pub interval: Option<[f64; 2]>,
    pub label: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Joining {
    /// A line through all points, and no markers.
    Plain,
    Marked,
    /// Markers, and a line through the points that no other is both left of and below.
    LowerEdge,
}

pub(crate) struct Curve {
    pub name: String,
    /// Picks its colour and its marker.
    pub style: usize,
    pub points: Vec<Point>,
    pub joining: Joining,
}

impl Point {
    pub fn at(x: f64, y: f64) -> Self {
        Self { x, y, interval: None, label: String::new() }
    }
}

impl Curve {
    fn colour(&self) -> RGBColor {
        COLOURS[self.style % COLOURS.len()]
    }

    /// From left to right.
    fn joined(&self) -> Vec<&Point> {
        let (mut points, mut lowest) = (Vec::from_iter(&self.points), f64::INFINITY);
        points.sort_by(|a, b| a.x.total_cmp(&b.x).then(a.y.total_cmp(&b.y)));
        if self.joining == Joining::LowerEdge {
            points.retain(|point| {
                let is_lower = point.y < lowest;
                lowest = lowest.min(point.y);
                is_lower
            });
        }
        points
    }

    fn draw_line(&self, pixels: Vec<Pixel>, area: &Area) -> Drawn {
        let stroke = self.colour().stroke_width(2);
        // A line without markers has only its dashes to tell it from one of a like colour.
        match (self.joining, self.style % 3) {
            (Joining::Plain, 1) => area.draw(&DashedPathElement::new(pixels, 8, 4, stroke)),
            (Joining::Plain, 2) => area.draw(&DashedPathElement::new(pixels, 3, 3, stroke)),
            _ => area.draw(&PathElement::new(pixels, stroke)),
        }
    }

    /// A regular polygon: nearly a circle, a square, a triangle, a diamond or an upturned triangle.
    fn draw_marker(&self, (x, y): Pixel, area: &Area) -> Drawn {
        if self.joining == Joining::Plain {
            return Ok(());
        }
        let (corners, turn) =
            [(16, 0.0), (4, 0.125), (3, 0.75), (4, 0.0), (3, 0.25)][self.style % 5];
        let radius = if corners > 4 { MARKER - 0.5 } else { MARKER + 1.0 };
        let corner = |nth: i32| {
            let (sine, cosine) =
                (std::f64::consts::TAU * (turn + f64::from(nth) / f64::from(corners))).sin_cos();
            (x + (radius * cosine).round() as i32, y + (radius * sine).round() as i32)
        };
        area.draw(&Polygon::new(Vec::from_iter((0..corners).map(corner)), self.colour().filled()))
    }
}

/// Where values lie on the picture.
struct Frame {
    top: i32,
    x: Fitted,
    y: Fitted,
}

impl Frame {
    fn bottom(&self) -> i32 {
        self.top + HEIGHT - BELOW
    }

    fn across(&self, place: f64) -> i32 {
        along(&self.x, place, [LEFT, RIGHT])
    }

    fn up(&self, place: f64) -> i32 {
        along(&self.y, place, [self.bottom(), self.top])
    }

    fn pixel(&self, x: f64, y: f64) -> Pixel {
        (self.across(self.x.place(x)), self.up(self.y.place(y)))
    }

    fn draw_axes(&self, [x_title, y_title]: [&str; 2], area: &Area) -> Drawn {
        let (top, bottom) = (self.top, self.bottom());
        for (place, label) in &self.x.ticks {
            let x = self.across(*place);
            area.draw(&PathElement::new([(x, top), (x, bottom)], RULE))?;
            area.draw(&Text::new(plain(label, 12), (x, bottom + 13), anchored(HPos::Center)))?;
        }
        for (place, label) in &self.y.ticks {
            let y = self.up(*place);
            area.draw(&PathElement::new([(LEFT, y), (RIGHT, y)], RULE))?;
            area.draw(&Text::new(plain(label, 12), (LEFT - 6, y), anchored(HPos::Right)))?;
        }
        area.draw(&PathElement::new([(LEFT, top), (LEFT, bottom), (RIGHT, bottom)], BLACK))?;
        let middle = ((LEFT + RIGHT) / 2, bottom + 34);
        area.draw(&Text::new(plain(x_title, 70), middle, anchored(HPos::Center)))?;
        let upright = anchored(HPos::Center).transform(FontTransform::Rotate270);
        area.draw(&Text::new(plain(y_title, 52), (12, (top + bottom) / 2), upright))
    }

    /// `labelled` has the corners of the labels so far. One that would cover another is left out.
    fn draw_curve(&self, curve: &Curve, labelled: &mut Vec<[Pixel; 2]>, area: &Area) -> Drawn {
        let joined = curve.joined();
        curve.draw_line(joined.iter().map(|point| self.pixel(point.x, point.y)).collect(), area)?;
        for point in &curve.points {
            if let Some([low, high]) = point.interval.filter(|[low, high]| low < high) {
                let ends = [low, high].map(|y| self.pixel(point.x, y));
                area.draw(&PathElement::new(ends, curve.colour()))?;
                ends.iter().try_for_each(|(x, y)| {
                    area.draw(&PathElement::new([(x - 3, *y), (x + 3, *y)], curve.colour()))
                })?;
            }
            curve.draw_marker(self.pixel(point.x, point.y), area)?;
        }
        for point in joined.into_iter().chain(&curve.points).filter(|point| !point.label.is_empty())
        {
            let (label, (x, y)) = (plain(&point.label, 24), self.pixel(point.x, point.y));
            let width = label.chars().count() as i32 * (LETTER - 1);
            let left = if x + 7 + width > RIGHT { x - 7 - width } else { x + 7 };
            let [low, high] = [(left, y - 15), (left + width, y - 3)];
            if labelled
                .iter()
                .all(|[a, b]| b.0 < low.0 || high.0 < a.0 || b.1 < low.1 || high.1 < a.1)
            {
                labelled.push([low, high]);
                area.draw(&Text::new(
                    label,
                    low,
                    ("sans-serif", 13).into_font().color(&curve.colour()),
                ))?;
            }
        }
        Ok(())
    }
}

/// A place outside the axis goes to its end.
fn along(axis: &Fitted, place: f64, [start, end]: [i32; 2]) -> i32 {
    let share = (place - axis.range.start) / (axis.range.end - axis.range.start);
    start
        + (f64::from(end - start) * if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) })
            .round() as i32
}

fn anchored(side: HPos) -> TextStyle<'static> {
    font(BLACK).pos(Pos::new(side, VPos::Center))
}

/// The left end of each entry, in rows above the plot.
fn lay_out_legend(names: &[String]) -> Vec<Pixel> {
    let mut next = (LEFT, LEGEND_ROW / 2 + 2);
    let place = |name: &String| {
        let width = 40 + name.chars().count() as i32 * LETTER;
        if next.0 > LEFT && next.0 + width > RIGHT {
            next = (LEFT, next.1 + LEGEND_ROW);
        }
        let after = (next.0 + width, next.1);
        std::mem::replace(&mut next, after)
    };
    names.iter().map(place).collect()
}

pub(crate) fn plot(curves: &[Curve], x: &Axis, y: &Axis) -> String {
    let points = || curves.iter().flat_map(|curve| &curve.points);
    let heights = points().flat_map(|point| point.interval.unwrap_or([point.y; 2]));
    let names = Vec::from_iter(curves.iter().map(|curve| plain(&curve.name, 64)));
    let legend = lay_out_legend(&names);
    let top = legend.last().map_or(0, |(_, y)| *y) + LEGEND_ROW;
    let frame = Frame { top, x: x.fit(points().map(|point| point.x)), y: y.fit(heights) };
    svg((top + HEIGHT) as u32, |area| {
        frame.draw_axes([&x.title, &y.title], &area)?;
        let mut labelled = Vec::new();
        for ((curve, name), (left, middle)) in curves.iter().zip(names).zip(legend) {
            frame.draw_curve(curve, &mut labelled, &area)?;
            curve.draw_line(vec![(left, middle), (left + 22, middle)], &area)?;
            curve.draw_marker((left + 11, middle), &area)?;
            area.draw(&Text::new(name, (left + 27, middle), anchored(HPos::Left)))?;
        }
        Ok(())
    })
}
