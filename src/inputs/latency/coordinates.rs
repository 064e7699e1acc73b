//! Sites by their places: in a plane with heights, in any number of dimensions, or on the globe.

use super::Latencies;
use super::distances::{Coordinate, Plane};
use super::grid::{Grid, Sites};
use super::list::names_ends;
use super::reading::{Fit, Measure, Reading, Scale};
use crate::Error;
use crate::inputs::heading::{Heading, column_name};
use crate::inputs::number::is_numeric;
use crate::inputs::table::{Row, Table};
use crate::inputs::{Account, Text, Unit};
use std::sync::Arc;

pub(super) const LATITUDE: &[&str] = &["latitude", "lat"];
pub(super) const LONGITUDE: &[&str] = &["longitude", "lon", "long", "lng"];
pub(super) const FIBRE_KM_PER_MS: f64 = 200.0;
const EARTH_RADIUS_KM: f64 = 6371.0;

pub(super) fn on_globe(place @ [up, round]: [f64; 2]) -> Result<[f64; 2], String> {
    match () {
        () if up.abs() > 90.0 => Err(format!("a latitude is from -90 to 90, not {up}")),
        () if round.abs() > 360.0 => Err(format!("a longitude is from -180 to 360, not {round}")),
        () => Ok(place),
    }
}

/// Along the great circle between two latitudes and longitudes in degrees.
pub(super) fn fibre_ms(a: [f64; 2], b: [f64; 2]) -> f64 {
    let [[up_a, round_a], [up_b, round_b]] = [a, b].map(|place| place.map(f64::to_radians));
    let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
    let chord = haversine(up_b - up_a) + up_a.cos() * up_b.cos() * haversine(round_b - round_a);
    2.0 * EARTH_RADIUS_KM * chord.clamp(0.0, 1.0).sqrt().asin() / FIBRE_KM_PER_MS
}

/// `None` if the table is of another kind.
pub(super) fn of_table(
    table: &Table,
    reading: &Reading,
    account: &mut Account,
) -> Result<Option<Latencies>, Error> {
    let is_simgrids = |row: &Row| {
        row.cell(3).eq_ignore_ascii_case("h")
            && [1, 4].into_iter().any(|at| is_numeric(row.cell(at)))
    };
    if let Some(first) = table.rows.iter().position(is_simgrids) {
        // This is SimGrid's form, and SimGrid takes the distances for one-way delays.
        let scale = reading.scale().or(None, Some(Measure::OneWay)).under_titles(
            table,
            table.rows[first].line,
            account,
        );
        let columns = [1, 2, 4].map(|at| Some((at, scale)));
        return plane(table, &table.rows[first..], columns, account).map(Some);
    }
    let both = |header: &Row, a, b| {
        Some([header.column_about(a)?, header.column_about(b)?]).filter(|[a, b]| a != b)
    };
    let places = |header: &Row| {
        let found = both(header, LATITUDE, LONGITUDE).map(|columns| (true, columns));
        found
            .or_else(|| Some((false, both(header, &["x"], &["y"])?)))
            .filter(|_| !names_ends(header))
    };
    let Some(found) = table.headed(places) else { return Ok(None) };
    let (header, rows, (is_globe, columns)) =
        (&found.header, &table.rows[found.first..], found.reading);
    // Sites named x and y would head a matrix, whose rows begin with the same names.
    let is_delay = |(at, heading): (usize, Heading)| {
        !columns.contains(&at)
            && Fit::is_named(&heading)
            && Fit::of(&heading).is_some()
            && !heading.has(&["height"])
    };
    if header.column_named(&[rows[0].cell(0)]).is_some()
        || header.headings().any(is_delay)
        || !columns.iter().any(|at| is_numeric(rows[0].cell(*at)))
    {
        return Ok(None);
    }
    let height = header.column_about(&["height", "h"]).filter(|_| !is_globe);
    let used = Vec::from_iter(
        columns.into_iter().chain(height).map(|at| column_name(Some(header), at).to_string()),
    );
    account.note("columns", used.join(", "));
    if is_globe {
        return globe(table, rows, columns, account).map(Some);
    }
    if header.column_about(&["z"]).is_some() {
        return Err(table
            .text
            .error_at(header.line, "coordinates have `x`, `y` and `height`, but no `z`"));
    }
    let own = |at: usize| reading.scale().under(&Heading::new(header.cell(at)));
    let shared = columns.into_iter().chain(height).find_map(|at| own(at).unit);
    let titled = reading.scale().or(shared, None).under_titles(table, header.line, account);
    let scaled = |column: Option<usize>| {
        let unit = titled
            .unit
            .filter(|_| shared.is_none() || columns.iter().any(|axis| own(*axis).unit.is_some()));
        column.map(|at| (at, own(at).or(unit, titled.measure)))
    };
    plane(table, rows, [Some(columns[0]), Some(columns[1]), height].map(scaled), account).map(Some)
}

fn number(table: &Table, row: &Row, column: usize) -> Result<f64, Error> {
    let is_empty = || table.text.error_at(row.line, format!("column {} is empty", column + 1));
    table.number(row, column)?.ok_or_else(is_empty)
}

/// A row's first cell, unless that is one of its figures.
fn names<'r>(rows: &'r [Row], first_figure: usize) -> impl Iterator<Item = &'r str> {
    rows.iter().filter(move |_| first_figure > 0).map(|row| row.cell(0))
}

/// `columns` are those of x, y and the height.
fn plane(
    table: &Table,
    rows: &[Row],
    columns: [Option<(usize, Scale)>; 3],
    account: &mut Account,
) -> Result<Latencies, Error> {
    let site = |row: &Row| {
        let [x, y, height] = columns.map(|column| {
            column.map_or(Ok(0.0), |(at, scale)| {
                Ok::<_, Error>(scale.one_way_ms(number(table, row, at)?, Measure::Rtt))
            })
        });
        Ok(Coordinate { x: x?, y: y?, height: height?.abs() })
    };
    let (first, scale) =
        columns.into_iter().flatten().min_by_key(|(at, _)| *at).unwrap_or_default();
    account.kind = "coordinates in a plane, with heights".to_owned();
    account.note("read as", format!("distances that are {}", scale.describe(Measure::Rtt)));
    let plane = Plane(rows.iter().map(site).collect::<Result<_, Error>>()?);
    Ok(Latencies::of_sites(rows.len(), Arc::new(plane), names(rows, first)))
}

fn globe(
    table: &Table,
    rows: &[Row],
    columns: [usize; 2],
    account: &mut Account,
) -> Result<Latencies, Error> {
    let place = |row: &Row| {
        let [up, round] = columns.map(|column| number(table, row, column));
        on_globe([up?, round?]).map_err(|cause| table.text.error_at(row.line, cause))
    };
    let (mut sites, mut named) = (Sites::default(), names(rows, columns[0].min(columns[1])));
    rows.iter().for_each(|_| sites.push(named.next()));
    let mut grid = Grid::new(sites, table.text)?;
    let places = rows.iter().map(place).collect::<Result<Vec<_>, Error>>()?;
    for (from, here) in places.iter().enumerate() {
        places
            .iter()
            .enumerate()
            .for_each(|(to, there)| grid.set([from, to], fibre_ms(*here, *there) as f32));
    }
    account.kind = "places on the globe".to_owned();
    account.note("read as", "great circles at 200 km/ms");
    Ok(grid.into_latencies())
}

/// A `<nodelist>` of `<node>`s with their `<coord>`s. Its distances are one way, in milliseconds.
#[cfg(feature = "formats")]
pub(super) fn of_oversim(
    text: &Text,
    reading: &Reading,
    account: &mut Account,
) -> Result<Latencies, Error> {
    use crate::inputs::xml::{self, Step, attribute};
    let scale = reading.scale().or(Some(Unit::Ms), Some(Measure::OneWay));
    let (mut dimensions, mut all, mut own, mut at) = (None, Vec::new(), 0, 1);
    xml::walk(text, |step| {
        match step {
            Step::Open { name, attributes, line } => {
                at = line;
                if name == "nodelist" {
                    dimensions = attribute(&attributes, "dimensions")
                        .and_then(|count| count.parse::<usize>().ok());
                }
            }
            Step::Close { name, content } if name == "coord" => {
                let number =
                    content.trim().parse::<f64>().ok().filter(|number| number.abs() < 1e12);
                let wrong = || {
                    text.error_at(
                        at,
                        format!("`{}` is not a coordinate", crate::error::excerpt(content.trim())),
                    )
                };
                all.push(scale.one_way_ms(number.ok_or_else(wrong)?, Measure::OneWay));
                own += 1;
            }
            Step::Close { name, .. } if name == "node" => {
                let (found, wanted) = (std::mem::take(&mut own), dimensions);
                if found == 0 || *dimensions.get_or_insert(found) != found {
                    return Err(text.error_at(
                        at,
                        format!("a node has {found} coordinates, not {}", wanted.unwrap_or(2)),
                    ));
                }
            }
            Step::Close { .. } => {}
        }
        Ok(())
    })?;
    let dimensions = dimensions
        .filter(|_| !all.is_empty() && own == 0)
        .ok_or_else(|| text.error("expected <node>s, each with its <coord>s"))?;
    account.note(
        "read as",
        format!(
            "distances in {dimensions} dimensions that are {}",
            scale.describe(Measure::OneWay)
        ),
    );
    let (sites, points) =
        (all.len() / dimensions, super::distances::Points { dimensions, coordinates: all });
    Ok(Latencies::of_sites(sites, Arc::new(points), None::<String>))
}

#[cfg(not(feature = "formats"))]
pub(super) fn of_oversim(text: &Text, _: &Reading, _: &mut Account) -> Result<Latencies, Error> {
    Err(text.needs_formats("OverSim's XML"))
}
