//! Delays for each pair: a square matrix, or rows of `source,destination,delay`.

use super::graph::shortest_paths;
use super::latency::{Measure, Reading};
use super::table::{Row, Table, fold, is_blank, is_numeric};
use crate::Error;
use crate::error::excerpt;
use crate::limits::{self, within};
use nicecube_actors::engine::Delays;
use std::collections::BTreeMap;

const SOURCE: &[&str] = &["source", "src", "from", "origin"];
const DESTINATION: &[&str] = &["destination", "dst", "dest", "to", "target"];

/// One-way milliseconds from each site to each, with NaN where there is no figure.
struct Grid {
    sites: usize,
    cells: Vec<f32>,
}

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
    let headed = table.rows.iter().take(10).position(|row| ends(row).is_some()).map(|at| at + 1);
    let first = headed.filter(|first| *first < table.rows.len());
    let first = first.or_else(|| table.rows.iter().position(has_delays)).or_else(lone);
    let first = first.ok_or_else(|| table.text.error("found no delays: expected a matrix, rows of source,destination,delay, coordinates, GraphML or GML"))?;
    let (header, rows) = (first.checked_sub(1).map(|at| &table.rows[at]), &table.rows[first..]);
    let delay = |row: &Row, column: usize| -> Result<f32, Error> {
        let (cell, unit) = reading.split_unit(row.cell(column));
        let number = table.number_in(row, column, cell)?.filter(|number| *number >= 0.0);
        Ok(number.map_or(f32::NAN, |number| {
            reading.one_way_ms(number, unit, Measure::Rtt).min(1e9) as f32
        }))
    };
    let grid = if is_list(header, rows, is_delay) {
        // A first row with a mistyped delay must be refused, not taken for the header.
        match header.filter(|row| {
            ends(row).is_none() && row.starts_with_digit(2) && row.len() == rows[0].len()
        }) {
            Some(_) => list(table, None, &table.rows[first - 1..], delay, warnings)?,
            None => list(table, header, rows, delay, warnings)?,
        }
    } else {
        square(table, header, rows, delay)?
    };
    grid.complete(warnings).ok_or_else(|| table.text.error("no two sites have a delay above zero"))
}

/// The columns of the source and the destination, if this is the header of a list.
fn ends(row: &Row) -> Option<[usize; 2]> {
    Some([row.column_named(SOURCE)?, row.column_named(DESTINATION)?])
}

fn is_list(header: Option<&Row>, rows: &[Row], is_delay: impl Fn(&str) -> bool) -> bool {
    let named = header.and_then(ends).is_some();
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
    named
        || rows.iter().all(|row| is_name(row.cell(1)))
        || indexed && !could_be_square && (width == 3 || rows.len() > width)
}

fn list(
    table: &Table,
    header: Option<&Row>,
    rows: &[Row],
    delay: impl Fn(&Row, usize) -> Result<f32, Error>,
    warnings: &mut Vec<String>,
) -> Result<Grid, Error> {
    let ends = header.and_then(ends).unwrap_or([0, 1]);
    let by_name = header.and_then(|row| row.column_named(&["delay", "latency", "rtt"]));
    let third = (0..3).find(|column| !ends.contains(column)).unwrap_or(2);
    let column = by_name.unwrap_or(third);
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
            .extend(Some(delay(row, column)?).filter(|delay| !delay.is_nan()));
    }
    let mut grid = Grid::new(sites.len(), table)?;
    for ([from, to], figures) in &mut pairs {
        figures.sort_by(f32::total_cmp);
        grid.cells[from * grid.sites + to] =
            figures.get(figures.len() / 2).copied().unwrap_or(f32::NAN);
    }
    if let repeated @ 1.. = pairs.values().filter(|figures| figures.len() > 1).count() {
        warnings.push(format!(
            "{repeated} pairs are listed more than once; the median of each is used"
        ));
    }
    Ok(grid)
}

fn square<'r>(
    table: &Table,
    mut header: Option<&'r Row>,
    mut rows: &'r [Row],
    delay: impl Fn(&Row, usize) -> Result<f32, Error>,
) -> Result<Grid, Error> {
    let is_name = |cell: &str| {
        !is_blank(cell) && !cell.starts_with(|c: char| c.is_ascii_digit() || c == '-' || c == '.')
    };
    let width = rows.iter().map(Row::filled).max().unwrap_or(0);
    // Sites may be named by numbers, so that the header looks like one more row of delays.
    let repeats_names = rows.len() > 1
        && (1..rows.len()).all(|at| rows[0].cell(at).eq_ignore_ascii_case(rows[at].cell(0)));
    let numbered =
        repeats_names && !is_numeric(rows[0].cell(0)) && rows[1].cell(1) != rows[0].cell(0);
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
    let skip = usize::from(
        numbered
            || labelled
            || rows.iter().filter(|row| is_name(row.cell(0))).count() * 2 > rows.len(),
    );
    let mut grid = Grid::new(rows.len(), table)?;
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
    for (from, row) in rows.iter().enumerate() {
        if row.len() < skip + grid.sites || row.filled() > skip + grid.sites {
            let (found, name) = (row.filled().saturating_sub(skip), excerpt(row.cell(0)));
            let cause = format!(
                "the row that begins `{name}` has {found} delays, but the matrix has {} rows",
                grid.sites
            );
            return Err(table.text.error_at(row.line, cause));
        }
        for to in 0..grid.sites {
            grid.cells[from * grid.sites + to] =
                delay(row, skip + columns.as_ref().map_or(to, |all| all[to]))?;
        }
    }
    Ok(grid)
}

impl Grid {
    fn new(sites: usize, table: &Table) -> Result<Self, Error> {
        within("the number of sites", sites, limits::SITES)
            .map_err(|cause| table.text.error(cause))?;
        Ok(Self { sites, cells: vec![f32::NAN; sites * sites] })
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        let sites = self.sites;
        (0..sites).flat_map(move |a| (0..sites).filter(move |b| a != *b).map(move |b| (a, b)))
    }

    /// Fills the gaps from the other direction, else by the shortest way through other sites,
    /// else with the median. `None` if there is nothing to fill them from.
    fn complete(mut self, warnings: &mut Vec<String>) -> Option<Delays> {
        let n = self.sites;
        let count = |grid: &Self, test: fn(f32, f32) -> bool| {
            grid.pairs().filter(|(a, b)| test(grid.cells[a * n + b], grid.cells[b * n + a])).count()
        };
        let (missing, zeros) =
            (count(&self, |delay, _| delay.is_nan()), count(&self, |delay, _| delay == 0.0));
        let lopsided = count(&self, |there, back| back > 0.0 && there > 1.1 * back);
        let measured: Vec<f32> =
            self.cells.iter().map(|delay| if *delay > 0.0 { *delay } else { f32::NAN }).collect();
        for (a, b) in self.pairs() {
            self.cells[a * n + b] = if measured[a * n + b].is_nan() {
                measured[b * n + a]
            } else {
                measured[a * n + b]
            };
        }
        let mut known: Vec<f32> =
            self.pairs().map(|(a, b)| self.cells[a * n + b]).filter(|d| !d.is_nan()).collect();
        let gaps: Vec<_> = self.pairs().filter(|(a, b)| self.cells[a * n + b].is_nan()).collect();
        if !gaps.is_empty() {
            let middle = known.len().checked_sub(1)? / 2;
            let median = *known.select_nth_unstable_by(middle, f32::total_cmp).1;
            let detours = self.detours(&gaps, known.len());
            for ((a, b), detour) in gaps.into_iter().zip(detours) {
                self.cells[a * n + b] = if detour.is_finite() { detour } else { median };
            }
        }
        (0..n).for_each(|site| self.cells[site * n + site] = self.cells[site * n + site].max(0.0));
        let fill = "each takes the other direction, or the shortest way through other sites, or the median";
        let notes = [
            (missing, format!("{missing} delays are missing or negative; {fill}")),
            (
                zeros,
                format!(
                    "{zeros} delays between two sites are zero, which is read as not measured; {fill}"
                ),
            ),
            (
                lopsided,
                format!(
                    "{lopsided} pairs differ by over 10% between their directions; each direction keeps its own delay"
                ),
            ),
        ];
        warnings.extend(notes.into_iter().filter(|(count, _)| *count > 0).map(|(_, note)| note));
        Some(Delays::Matrix { sites: n, milliseconds: self.cells.into() })
    }

    /// A sparse list is a graph. In a dense one, a single site in between is way enough.
    fn detours(&self, gaps: &[(usize, usize)], known: usize) -> Vec<f32> {
        let n = self.sites;
        if known < 64 * n {
            let links = self
                .pairs()
                .map(|(a, b)| (a, b, self.cells[a * n + b]))
                .filter(|link| !link.2.is_nan());
            let paths = shortest_paths(n, links);
            return gaps.iter().map(|(a, b)| paths[a * n + b]).collect();
        }
        let via = |a: usize, b: usize| {
            (0..n)
                .step_by(n.div_ceil(256))
                .map(move |c| self.cells[a * n + c] + self.cells[b * n + c])
        };
        gaps.iter().map(|(a, b)| via(*a, *b).fold(f32::INFINITY, f32::min)).collect()
    }
}
