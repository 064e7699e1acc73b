//! Line and bar charts, drawn by plotters as inline SVG.

use super::text;
use crate::error::clip;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

pub(super) const WIDTH: u32 = 560;
const INK: RGBColor = RGBColor(0x5a, 0x66, 0x75);
pub(super) const RULE: RGBColor = RGBColor(0xe6, 0xe9, 0xed);
const UNMEASURED: RGBAColor = RGBAColor(0x5a, 0x66, 0x75, 0.1);
const FAULT: RGBColor = RGBColor(0xc2, 0x36, 0x2b);
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
pub(super) const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(190, 180, 40),
    RGBColor(90, 90, 90),
];

pub(super) type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

pub(super) struct Series {
    pub name: &'static str,
    /// The line passes over points that have no value.
    pub points: Vec<(f64, Option<f64>)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scale {
    Linear,
    /// For figures whose spikes would flatten all the rest.
    Logarithmic,
}

impl Scale {
    fn place(self, value: f64) -> f64 {
        if self == Self::Linear { value } else { value.max(0.01).log10() }
    }

    /// The places of the axis's ends, with room on top for the faults' labels.
    fn extent(self, values: impl Iterator<Item = f64> + Clone) -> (f64, f64) {
        let most = self.place(values.clone().fold(1e-3, f64::max));
        if self == Self::Linear {
            let least = values.fold(0.0, f64::min);
            return (least, most + (most - least) * 0.15);
        }
        let least = values.map(|value| self.place(value)).fold(most, f64::min).floor();
        (least, least + (most - least).max(1.0) * 1.15)
    }

    fn label(self, place: f64) -> String {
        short(if self == Self::Linear { place } else { 10f64.powf(place) })
    }
}

/// A stretch of the x axis to mark, with its label.
pub(super) type Band = (f64, f64, String);

pub(crate) struct Bar {
    pub label: String,
    pub value: f64,
    pub interval: [f64; 2],
    pub colour: usize,
}

pub(super) fn svg(
    height: u32,
    draw: impl FnOnce(DrawingArea<SVGBackend, Shift>) -> Drawn,
) -> String {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
    area.fill(&WHITE).and_then(|()| draw(area)).expect("drawing into a string cannot fail");
    svg
}

/// A user's text, short enough to draw, and without what XML cannot hold.
pub(super) fn plain(text: &str, most: usize) -> String {
    clip(text, most).replace(|c: char| c.is_control() || c > '\u{fffd}' && c < '\u{10000}', " ")
}

pub(super) fn font(colour: RGBColor) -> TextStyle<'static> {
    ("sans-serif", 15).into_font().color(&colour)
}

/// `12500.0` as `12.5k`.
pub(super) fn short(number: f64) -> String {
    let (scaled, suffix) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|(unit, _)| number.abs() >= *unit)
        .map_or((number, ""), |(unit, suffix)| (number / unit, suffix));
    format!("{}{suffix}", (scaled * 100.0).round() / 100.0)
}

/// `measured` is the stretch of the x axis that the figures are about.
pub(super) fn lines(
    series: &[Series],
    scale: Scale,
    x_name: &str,
    bands: &[Band],
    measured: Option<[f64; 2]>,
) -> String {
    let points = || series.iter().flat_map(|series| &series.points);
    let right = points().map(|(x, _)| *x).fold(1e-3, f64::max);
    let (bottom, top) = scale.extent(points().filter_map(|(_, y)| *y));
    let drawing = svg(220, |area| {
        let mut chart = ChartBuilder::on(&area)
            .margin_right(14)
            .margin_top(4)
            .x_label_area_size(36)
            .y_label_area_size(44)
            .build_cartesian_2d(0.0..right, bottom..top)?;
        let (x_label, y_label) = (|x: &f64| short(*x), |y: &f64| scale.label(*y));
        let mut mesh = chart.configure_mesh();
        mesh.disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(RULE)
            .axis_style(RULE)
            .label_style(font(INK))
            .x_desc(x_name);
        mesh.y_labels(if scale == Scale::Linear { 5 } else { (top - bottom) as usize + 1 })
            .x_labels(10)
            .x_label_formatter(&x_label)
            .y_label_formatter(&y_label)
            .draw()?;
        if let Some([start, end]) = measured.map(|ends| ends.map(|x| x.min(right))) {
            for (from, to) in [(0.0, start), (end, right)] {
                chart.draw_series([Rectangle::new(
                    [(from, bottom), (to, top)],
                    UNMEASURED.filled(),
                )])?;
            }
        }
        let mut labelled_to = f64::MIN;
        for (start, end, label) in bands {
            chart.draw_series([Rectangle::new(
                [(*start, bottom), (end.min(right), top)],
                FAULT.mix(0.08).filled(),
            )])?;
            chart
                .draw_series(LineSeries::new([(*start, bottom), (*start, top)], FAULT.mix(0.5)))?;
            if *start > labelled_to {
                labelled_to = start + right * 0.015 * label.len() as f64;
                chart
                    .draw_series([EmptyElement::at((*start, top))
                        + Text::new(label.clone(), (3, 1), font(FAULT))])?;
            }
        }
        for (series, colour) in series.iter().zip(COLOURS) {
            let known = Vec::from_iter(
                series.points.iter().filter_map(|(x, y)| Some((*x, scale.place((*y)?)))),
            );
            let dot = if known.len() == 1 { 3 } else { 0 };
            chart.draw_series(LineSeries::new(known, colour.stroke_width(2)).point_size(dot))?;
        }
        Ok(())
    });
    let key = |(series, RGBColor(r, g, b)): (&Series, RGBColor)| {
        format!("<i style='background:rgb({r},{g},{b})'></i>{}", text(series.name))
    };
    let keys = String::from_iter(series.iter().zip(COLOURS).map(key));
    let shading =
        measured.map_or("", |_| "<i class='unmeasured'></i>not measured: warming up or settling");
    format!("<div class='legend'>{keys}{shading}</div>{drawing}")
}

pub(crate) fn bars(bars: &[Bar], decimals: usize, title: &str) -> String {
    const ROW: u32 = 26;
    let right = bars.iter().map(|bar| bar.interval[1].min(2.0 * bar.value)).fold(1e-9, f64::max);
    let labels = bars.iter().map(|bar| bar.label.chars().count().min(40) as u32).max().unwrap_or(0);
    let height = ROW * (bars.len() as u32 + 1) + 4;
    svg(height, |area| {
        let below = ((WIDTH / 2) as i32, (height - ROW / 2) as i32);
        area.draw(&Text::new(
            plain(title, 70),
            below,
            font(BLACK).pos(Pos::new(HPos::Center, VPos::Center)),
        ))?;
        let mut chart = ChartBuilder::on(&area)
            .margin_bottom(ROW)
            .margin_left(16 + 7 * labels)
            .margin_right(60)
            .build_cartesian_2d(0.0..right, bars.len() as f64..0.0)?;
        for (row, bar) in (0..).map(f64::from).zip(bars) {
            let (middle, reach) = (row + 0.5, right.min(bar.interval[1]));
            let colour = COLOURS[bar.colour % COLOURS.len()];
            chart.draw_series([Rectangle::new(
                [(0.0, row + 0.15), (bar.value, row + 0.85)],
                colour.filled(),
            )])?;
            chart.draw_series(LineSeries::new(
                [(bar.interval[0].max(0.0), middle), (reach, middle)],
                BLACK.stroke_width(2),
            ))?;
            let label = |at: f64, side: HPos, offset: i32, words: String| {
                EmptyElement::at((at, middle))
                    + Text::new(words, (offset, 0), font(INK).pos(Pos::new(side, VPos::Center)))
            };
            chart.draw_series([
                label(0.0, HPos::Right, -8, plain(&bar.label, 40)),
                label(reach, HPos::Left, 6, format!("{:.decimals$}", bar.value)),
            ])?;
        }
        Ok(())
    })
}
