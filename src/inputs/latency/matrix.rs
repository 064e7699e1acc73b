//! A matrix of delays, with or without names on its rows and columns.

use super::Latencies;
use super::grid::{Grid, Sites};
use super::reading::{Fit, Measure, Reading, Scale, is_delay};
use crate::Error;
use crate::error::excerpt;
use crate::inputs::heading::Heading;
use crate::inputs::number::{is_blank, is_numeric};
use crate::inputs::table::{Row, Table, fold};
use crate::inputs::{Account, Unit};
use crate::words::counted;
use std::collections::BTreeSet;

/// Titles and the header come before the first row that has a delay where one is due.
pub(super) fn first_delays(table: &Table) -> Result<usize, Error> {
    let has_delays = |row: &Row| {
        row.cells().skip(1).any(is_delay)
            && row.cells().skip(2).filter(|c| !is_blank(c)).take(1).all(is_delay)
    };
    let lone = || (table.rows.len() == 1 && is_delay(table.rows[0].cell(0))).then_some(0);
    let first = table.rows.iter().position(has_delays).or_else(lone);
    let first = first.ok_or_else(|| table.text.error("found no delays: expected a matrix, rows of source,destination,delay, coordinates, or a graph"))?;
    Ok(first - rows_without_delays(&table.rows, first))
}

/// How many rows above `first` belong to the matrix, as the top of a lower triangle does.
fn rows_without_delays(rows: &[Row], first: usize) -> usize {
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
    (0..first).rev().take(lacking.max(1)).take_while(belongs).count()
}

struct Matrix<'a, 't> {
    table: &'a Table<'t>,
    header: Option<&'a Row<'t>>,
    rows: &'a [Row<'t>],
    /// The cells before a row's delays: one if it has a name.
    skip: usize,
}

pub(super) fn parse(
    table: &Table,
    reading: &Reading,
    account: &mut Account,
) -> Result<Latencies, Error> {
    let matrix = Matrix::find(table)?;
    let (corner, columns) = matrix.headings();
    if columns.len() > 1 && columns.iter().all(|heading| Fit::is_statistic(&Heading::new(heading)))
    {
        return Err(table.text.error("its columns are statistics and not sites, so it has no pairs of sites; add a column `source`, or name one with `latency_columns`"));
    }
    let scale = reading.scale().under_caption(corner);
    let top = matrix.header.filter(|_| !columns.is_empty()).unwrap_or(&matrix.rows[0]).line;
    let scale = scale.under_titles(table, top, account);
    let (names, scales): (Vec<&str>, Vec<Scale>) =
        columns.into_iter().map(|heading| with_unit(heading, reading, scale)).unzip();
    let differs = scales.iter().any(|own| *own != scale);
    account.kind = "a matrix".to_owned();
    account.note(
        "read as",
        scale.describe(Measure::Rtt) + if differs { ", or each column's own unit" } else { "" },
    );

    let mut sites = Sites::default();
    let places = matrix.places(&names, &mut sites, account)?;
    let mut grid = Grid::new(sites, table.text)?;
    for (from, row) in matrix.rows.iter().enumerate() {
        for (nth, (cell, to)) in row.cells().enumerate().skip(matrix.skip).zip(&places).enumerate()
        {
            grid.set([from, *to], scales.get(nth).unwrap_or(&scale).delay(table, row, cell)?);
        }
    }
    grid.complete(table.text, account)
}

/// A site's name, and the unit in brackets after it if there is one: `Oslo (us)`.
fn with_unit<'h>(heading: &'h str, reading: &Reading, scale: Scale) -> (&'h str, Scale) {
    let parts = heading.strip_suffix([')', ']']).and_then(|rest| rest.rsplit_once(['(', '[']));
    let unit = parts
        .filter(|(_, word)| word.contains(char::is_lowercase))
        .and_then(|(name, word)| Some((name, Unit::spelt(word)?)));
    match unit.filter(|(_, unit)| unit.is_short()) {
        Some((name, unit)) => {
            (name.trim_end(), Scale { unit: reading.unit.or(Some(unit)), ..scale })
        }
        None => (heading, scale),
    }
}

impl<'a, 't> Matrix<'a, 't> {
    fn find(table: &'a Table<'t>) -> Result<Self, Error> {
        let first = first_delays(table)?;
        let (mut header, mut rows) =
            (first.checked_sub(1).map(|at| &table.rows[at]), &table.rows[first..]);
        let is_name = |cell: &str| {
            !is_blank(cell)
                && !cell.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '.')
        };
        let width = rows.iter().map(Row::filled).max().unwrap_or(0);
        // Sites may be named by numbers, so that the header looks like one more row of delays.
        let (corner, top) = (rows[0].cell(0), Vec::from_iter(rows[0].cells()));
        let names_all =
            |row: &Row| top[1..].iter().any(|name| name.eq_ignore_ascii_case(row.cell(0)));
        let is_figure = is_numeric(corner) || is_blank(corner) && corner.len() > 1;
        let numbered = rows.len() > 1
            && !is_figure
            && rows[1].cell(1) != corner
            && rows[1..].iter().all(names_all);
        let named_rows = rows.iter().skip(1).any(|row| is_name(row.cell(0)));
        if numbered
            || rows.len() == width + usize::from(!named_rows) && header.is_none() && rows.len() > 1
        {
            let counts = |at: usize| {
                top.get(at)
                    .and_then(|cell| cell.parse::<usize>().ok())
                    .is_some_and(|n| n.abs_diff(at) <= 1)
            };
            if numbered || (usize::from(named_rows)..width).all(counts) {
                (header, rows) = (Some(&rows[0]), &rows[1..]);
            }
        }
        let labelled = header.is_some_and(|row| {
            let names = BTreeSet::from_iter(row.cells().map(fold));
            row.filled() > rows.len() && rows.iter().all(|row| names.contains(&fold(row.cell(0))))
        });
        // R and pandas number the rows, under an empty corner.
        let has_corner = header.is_some_and(|row| {
            row.cell(0).is_empty() && row.filled() == rows.len() + 1 && rows[0].len() == row.len()
        });
        let has_names = rows.iter().filter(|row| is_name(row.cell(0))).count() * 2 > rows.len();
        Ok(Self {
            table,
            header,
            rows,
            skip: usize::from(numbered || has_corner || labelled || has_names),
        })
    }

    /// The corner cell, and the heading of each column of delays. A title has no such headings.
    fn headings(&self) -> (&'a str, Vec<&'a str>) {
        let widest = self.rows.iter().map(Row::filled).max().unwrap_or(0);
        let Some(header) =
            self.header.filter(|row| row.filled() + self.skip >= widest && row.filled() > 1)
        else {
            return ("", Vec::new());
        };
        let first = header.cell(0);
        let is_site = || {
            header.filled() == self.rows.len()
                && self.rows.iter().any(|row| fold(row.cell(0)) == fold(first))
        };
        let has_corner =
            self.skip == 1 && (first.is_empty() || header.filled() >= widest && !is_site());
        let headings = header.cells().take(header.filled()).skip(has_corner.into());
        (if has_corner { first } else { "" }, headings.collect())
    }

    /// Numbers the sites, and returns that of each column.
    fn places(
        &self,
        columns: &[&str],
        sites: &mut Sites,
        account: &mut Account,
    ) -> Result<Vec<usize>, Error> {
        let (text, rows) =
            (self.table.text, Vec::from_iter(self.rows.iter().map(|row| row.cell(0))));
        let has_both = self.skip == 1 && !columns.is_empty();
        if !has_both || self.is_in_order(&rows, columns, account) {
            self.check_lengths(rows.len(), "row")?;
            let names = if self.skip == 1 { &rows } else { columns };
            (0..rows.len()).for_each(|at| {
                sites.push(names.get(at).filter(|_| names.len() == rows.len()).copied())
            });
            return Ok((0..rows.len()).collect());
        }
        self.check_lengths(columns.len(), "column")?;
        let twice = |line, name| {
            text.error_at(line, format!("`{}` is named twice, or not at all", excerpt(name)))
        };
        if let Some((_, row)) = self
            .rows
            .iter()
            .enumerate()
            .find(|(at, row)| sites.number(row.cell(0)) != *at || row.cell(0).is_empty())
        {
            return Err(twice(row.line, row.cell(0)));
        }
        let (places, mut seen) =
            (Vec::from_iter(columns.iter().map(|name| sites.number(name))), BTreeSet::new());
        if let Some((name, _)) = columns
            .iter()
            .zip(&places)
            .find(|(name, place)| !seen.insert(**place) || name.is_empty())
        {
            return Err(twice(self.header.map_or(1, |row| row.line), name));
        }
        account.note(
            "names",
            format!(
                "matched between {} and {}",
                counted(rows.len(), "row"),
                counted(columns.len(), "column")
            ),
        );
        Ok(places)
    }

    /// Whether a square's columns are its rows in order, under the same names or others.
    fn is_in_order(&self, rows: &[&str], columns: &[&str], account: &mut Account) -> bool {
        let names = BTreeSet::from_iter(rows.iter().map(|name| fold(name)));
        let mut unlike = rows
            .iter()
            .zip(columns)
            .enumerate()
            .filter(|(_, (row, column))| fold(row) != fold(column))
            .peekable();
        let Some(&(_, (row, column))) = unlike.peek().filter(|_| rows.len() == columns.len())
        else {
            return rows.len() == columns.len();
        };
        let is_own_site = |at: usize| {
            let cell = self.rows[at].cell(at + 1);
            is_blank(cell)
                || self
                    .table
                    .number_in(&self.rows[at], at + 1, Unit::split_off(cell).0)
                    .is_ok_and(|number| number == Some(0.0))
        };
        let is_numbered = |name: &str| name.trim_start_matches(['V', 'X']).parse::<u32>().is_ok();
        let is_renamed = unlike
            .all(|(at, (_, column))| !names.contains(&fold(column)) && is_own_site(at))
            || rows.iter().chain(columns).all(|name| is_numbered(name))
                && columns.iter().all(|name| !names.contains(&fold(name)));
        if is_renamed && !is_numbered(row) && !is_numbered(column) {
            let (row, column) = (excerpt(row), excerpt(column));
            account.warn(self.table.text, format!("the row `{row}` and the column `{column}` have no delay between them, so they are taken for one site, as are any like them"));
        }
        is_renamed
    }

    fn check_lengths(&self, wanted: usize, noun: &str) -> Result<(), Error> {
        let is_triangle = (1..).zip(self.rows).all(|(nth, row)| row.len() == self.skip + nth);
        let is_wrong = |row: &&Row| {
            row.len() < self.skip + wanted && !is_triangle || row.filled() > self.skip + wanted
        };
        let Some(row) = self.rows.iter().find(is_wrong) else { return Ok(()) };
        let cause = format!(
            "the row that begins `{}` has {}, but the matrix has {}; a list would need the header `source,destination,delay`",
            excerpt(row.cell(0)),
            counted(row.filled().saturating_sub(self.skip), "delay"),
            counted(wanted, noun)
        );
        Err(self.table.text.error_at(row.line, cause))
    }
}
