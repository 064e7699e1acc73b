//! Sites by their places: in a plane with heights, or on the globe.

use super::graph::{LATITUDE, LONGITUDE, fibre_ms};
use super::grid::Grid;
use super::latency::{Measure, Reading};
use super::matrix::ends;
use super::table::{Row, Table, is_numeric};
use crate::Error;
use nicecube_actors::engine::{Coordinate, Delays};

/// `None` if the table is of another kind.
pub(super) fn parse(table: &Table, reading: Reading) -> Result<Option<Delays>, Error> {
    let is_king = |row: &Row| {
        row.cell(3).eq_ignore_ascii_case("h")
            && [1, 4].into_iter().any(|at| is_numeric(row.cell(at)))
    };
    if let Some(first) = table.rows.iter().position(is_king) {
        return plane(table, &table.rows[first..], [1, 2, 4].map(Some), reading).map(Some);
    }
    for (at, header) in table.rows.iter().enumerate().take(10.min(table.rows.len() - 1)) {
        let rows = &table.rows[at + 1..];
        // Sites named x and y would head a matrix, whose rows begin with the same names.
        if ends(header).is_some() || header.column_named(&[rows[0].cell(0)]).is_some() {
            continue;
        }
        let both = |a, b| {
            let (a, b) = (header.column_about(a)?, header.column_about(b)?);
            (a != b && [a, b].into_iter().any(|at| is_numeric(rows[0].cell(at)))).then_some([a, b])
        };
        if let Some(columns) = both(LATITUDE, LONGITUDE) {
            return globe(table, rows, columns).map(Some);
        }
        if let Some([x, y]) = both(&["x"], &["y"]) {
            if header.column_about(&["z"]).is_some() {
                let cause = "coordinates have `x`, `y` and `height`, but no `z`";
                return Err(table.text.error_at(header.line, cause));
            }
            let columns = [Some(x), Some(y), header.column_about(&["height", "h"])];
            return plane(table, rows, columns, reading).map(Some);
        }
    }
    Ok(None)
}

fn number(table: &Table, row: &Row, column: usize) -> Result<f64, Error> {
    let is_empty = || table.text.error_at(row.line, format!("column {} is empty", column + 1));
    table.number(row, column)?.ok_or_else(is_empty)
}

/// `columns` are those of x, y and the height.
fn plane(
    table: &Table,
    rows: &[Row],
    columns: [Option<usize>; 3],
    reading: Reading,
) -> Result<Delays, Error> {
    let site = |row: &Row| {
        let [x, y, height] = columns.map(|column| {
            let figure = column.map_or(Ok(0.0), |column| number(table, row, column));
            figure.map(|figure| {
                reading.one_way_ms(figure, reading.unit.unwrap_or_default(), Measure::Rtt)
            })
        });
        Ok(Coordinate { x: x?, y: y?, height: height?.max(0.0) })
    };
    rows.iter().map(site).collect::<Result<_, _>>().map(Delays::Coordinates)
}

fn globe(table: &Table, rows: &[Row], columns: [usize; 2]) -> Result<Delays, Error> {
    let place = |row: &Row| match columns.map(|column| number(table, row, column)) {
        [Ok(up), _] if up.abs() > 90.0 => {
            Err(table.text.error_at(row.line, format!("a latitude is from -90 to 90, not {up}")))
        }
        [up, round] => Ok([up?, round?]),
    };
    let Grid { sites, mut cells } = Grid::new(rows.len(), table.text)?;
    let places = rows.iter().map(place).collect::<Result<Vec<_>, Error>>()?;
    for (at, cell) in cells.iter_mut().enumerate() {
        *cell = fibre_ms(places[at / sites], places[at % sites]) as f32;
    }
    Ok(Delays::Matrix { sites, milliseconds: cells.into() })
}
