//! Rows of `source,destination,delay`.

use super::Latencies;
use super::grid::{Figures, Sites};
use super::matrix::first_delays;
use super::reading::{Fit, Measure, Reading, Scale, is_delay};
use crate::Error;
use crate::inputs::heading::{Heading, column_name};
use crate::inputs::number::is_blank;
use crate::inputs::table::{Row, Table, fold};
use crate::inputs::{Account, Column, Unit};
use std::collections::BTreeSet;

const SOURCE: &[&str] = &["source", "src", "from", "origin", "sender"];
const DESTINATION: &[&str] = &["destination", "dst", "dest", "to", "target", "receiver"];
/// A column with one of these says something about an end, and does not name it.
const NO_NAME: &[&str] = &[
    "lat",
    "lon",
    "lng",
    "long",
    "latitude",
    "longitude",
    "port",
    "time",
    "timestamp",
    "date",
    "x",
    "y",
];
/// These are ends only as a pair, since a matrix may have sites of the same names.
const ROLES: [[&str; 2]; 3] = [["client", "server"], ["probe", "anchor"], ["local", "remote"]];
const CHOOSES: &str = "`latency_columns` chooses";

pub(super) struct List<'a, 't> {
    table: &'a Table<'t>,
    header: Option<Row<'t>>,
    rows: &'a [Row<'t>],
}

/// The columns whose headings suit one end.
fn candidates(header: &Row, names: &[&str]) -> Vec<(usize, Heading)> {
    let suits = |heading: &Heading| {
        heading.is_about(names) && !heading.has(NO_NAME) && !Fit::is_named(heading)
    };
    header.headings().filter(|(_, heading)| suits(heading)).collect()
}

/// Whether this is the header of a list.
pub(in crate::inputs) fn names_ends(row: &Row) -> bool {
    let is_source = |(at, _): &(usize, Heading)| {
        candidates(row, DESTINATION).iter().any(|(other, _)| other != at)
    };
    row.filled() > 2 && candidates(row, SOURCE).iter().any(is_source)
}

/// `None` for a table that is no list.
pub(super) fn find<'a, 't>(
    table: &'a Table<'t>,
    reading: &Reading,
) -> Result<Option<List<'a, 't>>, Error> {
    let chosen = [&reading.columns.source, &reading.columns.destination, &reading.columns.delay];
    let headings = Vec::from_iter(
        chosen.into_iter().flatten().filter(|column| matches!(column, Column::Heading(_))),
    );
    let has_chosen = |row: &Row| {
        !headings.is_empty() && headings.iter().all(|column| column.find(Some(row)).is_some())
    };
    if let Some(found) = table
        .headed(|row| (has_chosen(row) || names_ends(row) && headings.is_empty()).then_some(()))
    {
        return Ok(Some(List {
            table,
            header: Some(found.header),
            rows: &table.rows[found.first..],
        }));
    }
    if let Some(lacking) = headings
        .iter()
        .find(|column| table.headed(|row| column.find(Some(row))).is_none())
        .or(headings.first())
    {
        return Err(table.text.error(format!(
            "`latency_columns` names {lacking}, which no header has with the others"
        )));
    }
    let plain = first_delays(table).map(|first| (first, is_list(&table.rows[first..])));
    if !matches!(plain, Ok((_, true)))
        && let Some(first) = first_with_names(&table.rows)
    {
        let header = table.rows[..first].last().filter(|row| row.filled() > 2).cloned();
        return Ok(Some(List { table, header, rows: &table.rows[first..] }));
    }
    let (first, is_list) = plain?;
    let rows = &table.rows[first..];
    if reading.columns.is_empty() && !is_list {
        return Ok(None);
    }
    // A first row with a missing or mistyped delay must not be taken for the header.
    let is_site = |name: &str| {
        rows.iter().any(|row| row.cells().take(2).any(|end| end.eq_ignore_ascii_case(name)))
    };
    let is_data = |row: &&Row| {
        let is_marked_missing = is_blank(row.cell(2)) && !row.cell(2).is_empty();
        row.len() == rows[0].len()
            && (row.starts_with_digit(2) || is_marked_missing || row.cells().take(2).any(is_site))
    };
    let first = first - table.rows[..first].iter().rev().take_while(is_data).count();
    let header =
        table.rows[..first].last().filter(|row| row.filled() > 2 && !names_ends(row)).cloned();
    Ok(Some(List { table, header, rows: &table.rows[first..] }))
}

fn is_name(cell: &str) -> bool {
    !is_blank(cell) && !is_delay(cell)
}

/// Whether a column has a name in every row. A site may be called `None` or `NA`, but not all are.
fn is_of_names(rows: &[Row], column: usize) -> bool {
    let cells = || rows.iter().map(|row| row.cell(column));
    cells().all(|cell| !cell.is_empty() && !is_delay(cell)) && cells().any(is_name)
}

/// The first row with a number, if from there on two columns have nothing but names. No matrix has.
fn first_with_names(rows: &[Row]) -> Option<usize> {
    let first = rows.iter().position(|row| row.cells().any(is_delay))?;
    let named = rows[first].cells().enumerate().filter(|(_, cell)| !is_delay(cell));
    let throughout = named.take(8).filter(|(at, _)| is_of_names(&rows[first..], *at));
    (throughout.count() > 1).then_some(first)
}

fn is_list(rows: &[Row]) -> bool {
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
    is_of_names(rows, 1) || indexed && !could_be_square && (width == 3 || rows.len() > width)
}

impl List<'_, '_> {
    /// The columns that have a heading, if any has, with it.
    fn columns(&self) -> Vec<(usize, Heading)> {
        let heading = |at: usize| self.header.as_ref().map(|row| row.cell(at));
        let all = (0..self.rows[0].len().clamp(3, 100))
            .filter(|at| *at > 0 || heading(*at) != Some("") || self.rows[0].filled() < 4);
        all.map(|at| (at, Heading::new(heading(at).unwrap_or("")))).collect()
    }

    /// Fills in the ends that no heading or key names.
    fn first_ends(
        &self,
        known: [Option<usize>; 2],
        reading: &Reading,
        account: &mut Account,
    ) -> Result<[usize; 2], Error> {
        let header = self.header.as_ref();
        let delay = reading.columns.delay.as_ref().and_then(|column| column.find(header));
        let mut free = self.columns();
        free.retain(|(at, _)| !known.contains(&Some(*at)) && Some(*at) != delay);
        let has_two_names = header.is_some()
            && free.iter().filter(|(at, _)| is_of_names(self.rows, *at)).count() > 1;
        free.sort_by_key(|(at, heading)| {
            self.has_numbers(*at) && (has_two_names || Fit::of(heading).is_some())
        });
        let mut free = free.into_iter().map(|(at, _)| at);
        let ends = known.map(|end| end.or_else(|| free.next()).unwrap_or(0));
        if !self.could_be_ends(ends) {
            let [one, other] = ends.map(|at| column_name(header, at));
            return Err(self.table.text.error(format!(
                "this is neither a square matrix nor a list of pairs, since {one} and {other} do not name the same sites; \
                 remove a matrix's other columns, or name a list's with `latency_columns`"
            )));
        }
        let are_plain = ends == [0, 1] && has_two_names && !is_name(self.rows[0].cell(2));
        if header.is_some_and(|row| row.filled() > 3) && known.contains(&None) && !are_plain {
            let [source, destination] = ends.map(|at| column_name(header, at));
            account.warn(self.table.text, format!("no columns are headed source and destination, so {source} and {destination} are taken; {CHOOSES}"));
        }
        Ok(ends)
    }

    /// Whether anything speaks for two columns being a source and a destination, where no heading says so.
    fn could_be_ends(&self, ends: [usize; 2]) -> bool {
        let [from, to] =
            ends.map(|at| BTreeSet::from_iter(self.rows.iter().map(|row| fold(row.cell(at)))));
        // As in `city1` and `city2`, or `node_a` and `node_b`.
        let stem = |at: usize| {
            let heading =
                Heading::new(&self.header.as_ref()?.cell(at).replace(char::is_numeric, ""));
            Some(String::from_iter(heading.without(&["a", "b", "i", "j", "u", "v", "x", "y"])))
        };
        let [one, other] = ends.map(|at| stem(at).unwrap_or_default());
        if [&one, &other].iter().any(|stem| NO_NAME.contains(&stem.as_str())) {
            return false;
        }
        let are_alike = self.header.is_some() && (one == other || ROLES.contains(&[&one, &other]));
        // Each of some probes has measured several targets.
        let pairs = BTreeSet::from_iter(self.rows.iter().map(|row| ends.map(|at| row.cell(at))));
        let is_crossed = from.len().max(to.len()) < pairs.len();
        let has_no_other_reading = self.rows.iter().all(|row| row.filled() <= 3) && from.len() == 1;
        are_alike
            || !from.is_disjoint(&to)
            || is_crossed
            || has_no_other_reading
            || self.header.is_none() && ends.iter().all(|at| self.has_numbers(*at))
    }

    pub fn parse(&self, reading: &Reading, account: &mut Account) -> Result<Latencies, Error> {
        let (Self { table, rows, .. }, header) = (self, self.header.as_ref());
        header.map_or(Ok(()), |header| table.check_widths(header, rows))?;
        let ends = self.ends(reading, account)?;
        let column = self.delay_column(ends, reading, account)?;
        if ends[0] == ends[1] || ends.contains(&column) {
            return Err(table.text.error("`latency_columns` must leave the source, the destination and the delay a column each"));
        }
        let scale = reading.scale().under(&Heading::new(header.map_or("", |row| row.cell(column))));
        let scale = scale.under_titles(table, header.unwrap_or(&rows[0]).line, account);
        let units = header
            .and_then(|row| row.column_named(&["unit", "units"]))
            .filter(|_| reading.unit.is_none());
        let [source, destination, delay] =
            [ends[0], ends[1], column].map(|at| column_name(header, at));
        account.kind = "a list".to_owned();
        account
            .note("columns", format!("from {source} to {destination}, with the delay in {delay}"));
        account.note(
            "read as",
            scale.describe(Measure::Rtt)
                + if units.is_some() { ", or each row's own unit" } else { "" },
        );

        let (mut sites, mut figures) = (Sites::default(), Figures::default());
        for row in *rows {
            if row.len() <= column || ends.iter().any(|end| row.cell(*end).is_empty()) {
                return Err(table
                    .text
                    .error_at(row.line, "expected a source, a destination and a delay"));
            }
            let own = units
                .map(|at| row.cell(at))
                .filter(|cell| !is_blank(cell))
                .map(|cell| Unit::try_from(cell.to_owned()));
            let own = own.transpose().map_err(|cause| table.text.error_at(row.line, cause))?;
            let pair = ends.map(|end| sites.number(row.cell(end)));
            figures.add(
                pair,
                Scale { unit: own.or(scale.unit), ..scale }.delay(
                    table,
                    row,
                    (column, row.cell(column)),
                )?,
            );
        }
        figures.into_grid(sites, table.text, account)?.complete(table.text, account)
    }

    fn has_numbers(&self, column: usize) -> bool {
        self.rows.iter().take(20).any(|row| is_delay(row.cell(column)))
    }

    fn distinct(&self, column: usize) -> usize {
        BTreeSet::from_iter(self.rows.iter().map(|row| row.cell(column))).len()
    }

    /// Of several pairs, such as countries and cities, the one that tells the most sites apart.
    fn ends(&self, reading: &Reading, account: &mut Account) -> Result<[usize; 2], Error> {
        let header = self.header.as_ref();
        let suited = |chosen: &Option<Column>, names| match chosen
            .as_ref()
            .and_then(|column| column.find(header))
        {
            Some(at) => vec![(at, Heading::new(header.map_or("", |row| row.cell(at))))],
            None => header.map(|row| candidates(row, names)).unwrap_or_default(),
        };
        let (sources, destinations) = (
            suited(&reading.columns.source, SOURCE),
            suited(&reading.columns.destination, DESTINATION),
        );
        let mut pairs = Vec::new();
        for (from, source) in &sources {
            let others = destinations.iter().filter(|(to, _)| to != from);
            pairs.extend(others.map(|(to, destination)| {
                (source.without(SOURCE) == destination.without(DESTINATION), [*from, *to])
            }));
        }
        let any_alike = pairs.iter().any(|(is_alike, _)| *is_alike);
        let pairs = Vec::from_iter(
            pairs.into_iter().filter(|(is_alike, _)| *is_alike == any_alike).map(|(_, pair)| pair),
        );
        let [_, _, ..] = pairs[..] else {
            let known = [&sources, &destinations].map(|all| all.first().map(|(at, _)| *at));
            return pairs
                .first()
                .copied()
                .map_or_else(|| self.first_ends(known, reading, account), Ok);
        };
        let sites = Vec::from_iter(
            pairs.iter().map(|pair| pair.map(|end| self.distinct(end)).iter().sum::<usize>()),
        );
        let best = (0..pairs.len()).rev().max_by_key(|at| sites[*at]).unwrap_or(0);
        let [source, destination] = pairs[best].map(|at| column_name(header, at));
        account.warn(self.table.text, format!("several columns could name the sites, and {source} and {destination} are taken; {CHOOSES}"));
        Ok(pairs[best])
    }

    fn delay_column(
        &self,
        ends: [usize; 2],
        reading: &Reading,
        account: &mut Account,
    ) -> Result<usize, Error> {
        let (header, text) = (self.header.as_ref(), self.table.text);
        if let Some(chosen) = reading.columns.delay.as_ref().and_then(|column| column.find(header))
        {
            return Ok(chosen);
        }
        let free = header.into_iter().flat_map(Row::headings).filter(|(at, _)| !ends.contains(at));
        let fits = Vec::from_iter(free.filter_map(|(at, heading)| Some((at, Fit::of(&heading)?))));
        let best = fits.iter().rev().max_by_key(|(_, fit)| *fit).map(|(at, _)| *at);
        let Some(column) = best else { return self.only_figures(ends, account) };
        if fits.len() > 1 {
            let taken = column_name(header, column);
            account.warn(
                text,
                format!("several columns could be the delay, and {taken} is taken; {CHOOSES}"),
            );
        }
        Ok(column)
    }

    /// Where no heading is plainly that of a delay: the one column that could be it.
    fn only_figures(&self, ends: [usize; 2], account: &mut Account) -> Result<usize, Error> {
        let (header, text) = (self.header.as_ref(), self.table.text);
        let mut rest = self.columns();
        rest.retain(|(at, heading)| {
            !ends.contains(at) && (Fit::is_named(heading) || !Fit::is_other(heading))
        });
        if rest.iter().any(|(at, _)| self.has_numbers(*at)) {
            rest.retain(|(at, _)| self.has_numbers(*at));
        }
        if rest.iter().any(|(_, heading)| Fit::is_named(heading)) {
            rest.retain(|(_, heading)| Fit::is_named(heading));
        }
        let doubt = "no column is plainly headed delay, latency or rtt";
        let [(column, _)] = rest[..] else {
            let others = if rest.is_empty() { "none" } else { "several" };
            return Err(text.error(format!("{doubt}, and {others} could be the delay; {CHOOSES}")));
        };
        if header.unwrap_or(&self.rows[0]).filled() > 3 {
            let taken = column_name(header, column);
            account.warn(text, format!("{doubt}, so {taken} is taken for the delay; {CHOOSES}"));
        }
        Ok(column)
    }
}
