//! Delays for each pair: a square matrix, or rows of `source,destination,delay`.

use super::grid::Grid;
use super::latency::{Measure, Reading};
use super::table::{Row, Table, fold, is_blank, is_numeric};
use crate::Error;
use crate::error::excerpt;
use crate::words::counted;
use nicecube_actors::engine::Delays;
use std::collections::BTreeMap;

const SOURCE: &[&str] = &["source", "src", "from", "origin"];
const DESTINATION: &[&str] = &["destination", "dst", "dest", "to", "target"];
const DELAY: &[&str] = &["delay", "latency", "rtt", "ping"];

pub(super) fn parse(
    table: &Table,
    reading: Reading,
    warnings: &mut Vec<String>,
) -> Result<Delays, Error> {
    let is_delay = |cell: &str| is_numeric(reading.split_unit(cell).0);
    // Titles and the header come before the first row that has a delay where one is due.
    let has_delays = |row: &Row| {
        row.cells().skip(1).any(is_delay)
            && row.cells().skip(2).filter(|c| !is_blank(c)).take(1).all(is_delay)
    };
    let lone = || (table.rows.len() == 1 && is_delay(table.rows[0].cell(0))).then_some(0);
    let (first, named) = table.headed(ends).unzip();
    let first = first.or_else(|| table.rows.iter().position(has_delays)).or_else(lone);
    let first = first.ok_or_else(|| table.text.error("found no delays: expected a matrix, rows of source,destination,delay, coordinates, GraphML or GML"))?;
    let first = first - rows_without_delays(&table.rows, first, is_delay);
    let (header, rows) = (first.checked_sub(1).map(|at| &table.rows[at]), &table.rows[first..]);
    let grid = if named.is_some() || is_list(rows, is_delay) {
        // A first row with a missing or mistyped delay must not be taken for the header.
        let is_site = |name: &str| {
            rows.iter().any(|row| (0..2).any(|end| row.cell(end).eq_ignore_ascii_case(name)))
        };
        let is_data = |row: &&Row| {
            let is_marked_missing = is_blank(row.cell(2)) && !row.cell(2).is_empty();
            ends(row).is_none()
                && row.len() == rows[0].len()
                && (row.starts_with_digit(2)
                    || is_marked_missing
                    || row.cells().take(2).any(is_site))
        };
        let first = first - table.rows[..first].iter().rev().take_while(is_data).count();
        let header =
            table.rows[..first].last().filter(|row| named.is_some() || ends(row).is_none());
        list(table, header, &table.rows[first..], reading, warnings)?
    } else {
        square(table, header, rows, reading)?
    };
    grid.complete(warnings).ok_or_else(|| table.text.error("no two sites have a delay above zero"))
}

/// One-way milliseconds, or NaN where there is no figure.
fn delay(table: &Table, row: &Row, column: usize, reading: Reading) -> Result<f32, Error> {
    let (cell, unit) = reading.split_unit(row.cell(column));
    let number = table.number_in(row, column, cell)?.filter(|number| *number >= 0.0);
    Ok(number
        .map_or(f32::NAN, |number| reading.one_way_ms(number, unit, Measure::Rtt).min(1e9) as f32))
}

/// How many rows above `first` belong to the matrix, as the top of a lower triangle does.
fn rows_without_delays(rows: &[Row], first: usize, is_delay: impl Fn(&str) -> bool) -> usize {
    let lacking = rows[rows.len() - 1].len().saturating_sub(rows.len() - first);
    let belongs = |at: &usize| {
        let (row, name) = (&rows[*at], rows[*at].cell(0));
        let is_named = || {
            rows[..*at]
                .iter()
                .any(|header| header.filled() > 1 && header.column_named(&[name]).is_some())
        };
        row.cells().skip(1).all(is_blank) && (is_delay(name) || is_named())
    };
    (0..first).rev().take(lacking).take_while(belongs).count()
}

/// The columns of the source and the destination, if this is the header of a list.
pub(super) fn ends(row: &Row) -> Option<[usize; 2]> {
    let ends = [row.column_about(SOURCE)?, row.column_about(DESTINATION)?];
    (ends[0] != ends[1] && row.filled() > 2).then_some(ends)
}

fn is_list(rows: &[Row], is_delay: impl Fn(&str) -> bool) -> bool {
    let is_name = |cell: &str| !is_blank(cell) && !is_delay(cell);
    let is_index = |cell: &str| cell.parse::<u64>().is_ok();
    let width = rows[0].filled();
    let indexed = width >= 3
        && rows
            .iter()
            .all(|row| row.filled() >= 3 && is_index(row.cell(0)) && is_index(row.cell(1)));
    // Three rows of three numbers are a matrix if its diagonal is what a matrix has there.
    let could_be_square = rows.len().abs_diff(width) <= 1
        && (width > 3
            || rows.len() > 3
            || rows.len() == 3 && (1..3).all(|at| rows[at].cell(at) == rows[1].cell(1)))
        && (rows.len() != 4
            || width != 3
            || (1..4).all(|at| rows[at].cell(at - 1) == rows[1].cell(0)));
    let is_cut_short = rows.len() == 2 && (0..2).all(|at| rows[at].cell(at) == "0");
    let indexed = indexed && !is_cut_short;
    rows.iter().all(|row| is_name(row.cell(1)))
        || indexed && !could_be_square && (width == 3 || rows.len() > width)
}

fn list(
    table: &Table,
    header: Option<&Row>,
    rows: &[Row],
    reading: Reading,
    warnings: &mut Vec<String>,
) -> Result<Grid, Error> {
    let ends = header.and_then(ends).unwrap_or([0, 1]);
    let by_name =
        header.and_then(|row| row.column_about(DELAY)).filter(|column| !ends.contains(column));
    let third = (0..3).find(|column| !ends.contains(column)).unwrap_or(2);
    let column = by_name.unwrap_or(third);
    let heading = header.map_or("", |row| row.cell(column));
    let reading = reading.under(heading);
    if by_name.is_none() && header.is_some_and(|row| row.filled() > 3) {
        warnings.push(format!(
            "no column is headed delay, latency or rtt, so `{}` is taken for the delay",
            excerpt(heading)
        ));
    }
    let (mut sites, mut pairs) = (BTreeMap::new(), BTreeMap::<_, Vec<f32>>::new());
    for row in rows {
        if row.len() <= column || ends.iter().any(|end| row.cell(*end).is_empty()) {
            return Err(table
                .text
                .error_at(row.line, "expected a source, a destination and a delay"));
        }
        let pair = ends.map(|end| {
            let next = sites.len();
            *sites.entry(fold(row.cell(end))).or_insert(next)
        });
        pairs
            .entry(pair)
            .or_default()
            .extend(Some(delay(table, row, column, reading)?).filter(|delay| !delay.is_nan()));
    }
    let mut grid = Grid::new(sites.len(), table.text)?;
    for ([from, to], figures) in &mut pairs {
        figures.sort_by(f32::total_cmp);
        grid.cells[from * grid.sites + to] =
            figures.get(figures.len() / 2).copied().unwrap_or(f32::NAN);
    }
    if let repeated @ 1.. = pairs.values().filter(|figures| figures.len() > 1).count() {
        warnings.push(format!(
            "{} listed more than once; the median of each is used",
            counted(repeated, "pair")
        ));
    }
    Ok(grid)
}

fn square<'r>(
    table: &Table,
    mut header: Option<&'r Row>,
    mut rows: &'r [Row],
    reading: Reading,
) -> Result<Grid, Error> {
    let is_name = |cell: &str| {
        !is_blank(cell) && !cell.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '.')
    };
    let width = rows.iter().map(Row::filled).max().unwrap_or(0);
    // Sites may be named by numbers, so that the header looks like one more row of delays.
    let repeats_names = rows.len() > 1
        && (1..rows.len()).all(|at| rows[0].cell(at).eq_ignore_ascii_case(rows[at].cell(0)));
    let corner = rows[0].cell(0);
    let is_figure = is_numeric(corner) || is_blank(corner) && corner.len() > 1;
    let numbered = repeats_names && !is_figure && rows[1].cell(1) != corner;
    let named_rows = rows.iter().skip(1).any(|row| is_name(row.cell(0)));
    if numbered
        || rows.len() == width + usize::from(!named_rows) && header.is_none() && rows.len() > 1
    {
        let counts_up = |from: usize| {
            (from..width)
                .all(|at| rows[0].cell(at).parse::<usize>().is_ok_and(|n| n.abs_diff(at) <= 1))
        };
        if numbered || counts_up(usize::from(named_rows)) {
            (header, rows) = (Some(&rows[0]), &rows[1..]);
        }
    }
    let labelled = header.is_some_and(|row| {
        row.filled() > rows.len() && rows.iter().all(|r| row.column_named(&[r.cell(0)]).is_some())
    });
    // R and pandas number the rows, under an empty corner.
    let has_corner = header.is_some_and(|row| {
        row.cell(0).is_empty() && row.filled() == rows.len() + 1 && rows[0].len() == row.len()
    });
    let skip = usize::from(
        numbered
            || has_corner
            || labelled
            || rows.iter().filter(|row| is_name(row.cell(0))).count() * 2 > rows.len(),
    );
    let mut grid = Grid::new(rows.len(), table.text)?;
    let names = header
        .filter(|row| skip == 1 && row.filled() >= grid.sites)
        .map(|row| (row, row.filled() - grid.sites));
    let by_name = |(header, corner): (&Row, usize)| -> Option<Vec<usize>> {
        let column = |row: &Row| {
            header.cells().skip(corner).position(|name| fold(name) == fold(row.cell(0)))
        };
        rows.iter().map(column).collect()
    };
    let columns = names
        .and_then(by_name)
        .filter(|all| std::collections::BTreeSet::from_iter(all).len() == all.len());
    let is_triangle = (1..).zip(rows).all(|(nth, row)| row.len() == skip + nth);
    for (from, row) in rows.iter().enumerate() {
        if row.len() < skip + grid.sites && !is_triangle || row.filled() > skip + grid.sites {
            let (found, name) = (row.filled().saturating_sub(skip), excerpt(row.cell(0)));
            let cause = format!(
                "the row that begins `{name}` has {}, but the matrix has {}; a list would need the header `source,destination,delay`",
                counted(found, "delay"),
                counted(grid.sites, "row")
            );
            return Err(table.text.error_at(row.line, cause));
        }
        for to in 0..grid.sites {
            grid.cells[from * grid.sites + to] =
                delay(table, row, skip + columns.as_ref().map_or(to, |all| all[to]), reading)?;
        }
    }
    Ok(grid)
}
