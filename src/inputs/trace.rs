//! When each host was up: `.avt`, or rows of `host,start,end`.

use super::table::{Row, Table, fold, is_blank, is_numeric};
use super::{Text, Unit};
use crate::Error;
use crate::error::excerpt;
use crate::limits::{self, within};
use std::collections::BTreeMap;
use std::path::Path;

/// Each host's sessions in trace seconds from the first start, in order and apart.
#[derive(Debug, PartialEq)]
pub(crate) struct Trace {
    pub hosts: Vec<Vec<(f64, f64)>>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Copy)]
struct Columns {
    host: usize,
    start: usize,
    end: usize,
    end_is_length: bool,
    unit: Unit,
}

impl Columns {
    fn starting_at(start: usize) -> Self {
        Self { host: 0, start, end: start + 1, end_is_length: false, unit: Unit::S }
    }

    fn named_in(header: &Row) -> Option<Self> {
        let start = header.column_about(&["start", "begin", "join", "joined", "up"])?;
        let stated = header.column_about(&["end", "stop", "leave", "left", "down"]);
        let end = stated.or_else(|| header.column_about(&["duration", "length"]))?;
        let is_free = |column: &usize| ![start, end].contains(column);
        let named = header.column_about(&["host", "node", "peer"]).filter(is_free);
        let host = named.or_else(|| {
            (0..header.filled()).filter(is_free).min_by_key(|at| (header.cell(*at).is_empty(), *at))
        })?;
        let unit = Unit::named_in(header.cell(start)).unwrap_or(Unit::S);
        (start != end).then_some(Self { host, start, end, end_is_length: stated.is_none(), unit })
    }
}

impl Trace {
    pub fn read(path: &Path) -> Result<Self, Error> {
        Self::parse(&Text::read(path, limits::FILE_BYTES)?)
    }

    pub fn parse(text: &Text) -> Result<Self, Error> {
        let table = Table::read(text)?;
        let is_time = |cell: &str| is_numeric(cell) || date(cell).is_some();
        let has_times = |row: &Row| {
            row.cells().filter(|cell| is_time(cell)).count() >= 1
                && row.cells().skip(1).take(2).all(|cell| is_time(cell) || is_blank(cell))
                && row.filled() > 1
        };
        // A first row with a mistyped time must be refused, not passed over as a title.
        let width = table.rows[table.rows.len() - 1].len();
        let has_times = |row: &Row| {
            has_times(row)
                || row.len() == width && (1..3).any(|column| row.starts_with_digit(column))
        };
        let headed = table.headed(Columns::named_in).map(|(first, columns)| (first, Some(columns)));
        let found = headed.or_else(|| Some((table.rows.iter().position(has_times)?, None)));
        let (first, named) = found.ok_or_else(|| {
            text.error("found no sessions: expected rows of host,start,end, or an .avt file")
        })?;
        let is_host = |name: &str| table.rows[first..].iter().any(|row| row.cell(0) == name);
        let is_data = |row: &&Row| named.is_none() && row.len() == width && is_host(row.cell(0));
        let rows =
            &table.rows[first - table.rows[..first].iter().rev().take_while(is_data).count()..];
        let counted = |row: &Row| {
            row.len() != 3
                && row
                    .cell(1)
                    .parse::<u32>()
                    .is_ok_and(|count| row.filled() as u64 == 2 + 2 * u64::from(count))
        };
        let is_avt =
            named.is_none() && rows.iter().filter(|row| counted(row)).count() * 2 > rows.len();

        let unread = table.rows[..first].last().filter(|header| {
            named.is_none() && !is_avt && header.filled() > 3 && header.len() == width
        });
        let warnings = Vec::from_iter(unread.map(|header| format!("{}, line {}: no columns are headed start and end, so the first three are taken for host, start and end", text.name, header.line)));

        let (mut numbers, mut hosts) = (BTreeMap::new(), Vec::<Vec<(f64, f64)>>::new());
        for row in rows {
            let columns = named.unwrap_or(Columns::starting_at(1));
            let name = fold(row.cell(columns.host));
            if name.is_empty() || row.len() < 3 && !is_avt {
                return Err(text.error_at(row.line, "expected a host's name, a start and an end"));
            }
            let host = *numbers.entry(name).or_insert(hosts.len());
            hosts.resize(numbers.len(), Vec::new());
            if !is_avt {
                hosts[host].push(session(&table, row, columns)?);
            } else if counted(row) {
                for start in (2..row.filled()).step_by(2) {
                    hosts[host].push(session(&table, row, Columns::starting_at(start))?);
                }
            } else {
                let cause = format!(
                    "the count is `{}`, but {} times follow it",
                    excerpt(row.cell(1)),
                    row.filled().saturating_sub(2)
                );
                return Err(text.error_at(row.line, cause));
            }
        }
        within("the number of hosts", hosts.len() as u64, limits::PEERS)
            .map_err(|cause| text.error(cause))?;
        hosts.iter_mut().for_each(|sessions| sessions.retain(|(start, end)| start < end));
        let zero = hosts.iter().flatten().map(|(start, _)| *start).min_by(f64::total_cmp);
        let zero = zero.ok_or_else(|| text.error("no host has a session"))?;
        Ok(Self {
            hosts: hosts.into_iter().map(|sessions| tidy(sessions, zero)).collect(),
            warnings,
        })
    }

    /// Until the last host goes, which may be never.
    pub fn length(&self) -> f64 {
        self.hosts.iter().flatten().map(|(_, end)| *end).fold(0.0, f64::max)
    }
}

/// Seconds since 1970 of a date such as `2024-03-01 12:00`, which is UTC unless it has an offset.
#[cfg(feature = "formats")]
fn date(cell: &str) -> Option<f64> {
    use jiff::{Timestamp, civil::DateTime, tz::Offset};
    let civil = || Offset::UTC.to_timestamp(cell.parse::<DateTime>().ok()?).ok();
    let time = (!is_numeric(cell)).then(|| cell.parse::<Timestamp>().ok().or_else(civil))??;
    Some(time.as_duration().as_secs_f64())
}

#[cfg(not(feature = "formats"))]
fn date(_: &str) -> Option<f64> {
    None
}

/// A session with no end lasts for ever.
fn session(table: &Table, row: &Row, columns: Columns) -> Result<(f64, f64), Error> {
    let Columns { start, end, end_is_length, unit, .. } = columns;
    let time = |column| match (row.cell(column), date(row.cell(column))) {
        (_, Some(date)) => Ok(Some(date)),
        (cell, None) if is_numeric(cell) || is_blank(cell) => {
            let seconds = |number| {
                if unit == Unit::S { number } else { unit.to_milliseconds(number) / 1000.0 }
            };
            Ok(table.number(row, column)?.map(seconds))
        }
        (cell, None) => {
            let cause = format!(
                "`{}` in column {} is neither seconds nor a date like 2024-03-01 12:00:00",
                excerpt(cell),
                column + 1
            );
            Err(table.text.error_at(row.line, cause))
        }
    };
    let begins =
        time(start)?.ok_or_else(|| table.text.error_at(row.line, "a session has no start"))?;
    match time(end)?.unwrap_or(f64::INFINITY) + if end_is_length { begins } else { 0.0 } {
        ends if ends < begins => Err(table
            .text
            .error_at(row.line, format!("a session ends at {ends}, before its start at {begins}"))),
        ends => Ok((begins, ends)),
    }
}

/// Joins sessions that touch or overlap.
fn tidy(mut sessions: Vec<(f64, f64)>, zero: f64) -> Vec<(f64, f64)> {
    sessions.sort_by(|a, b| a.0.total_cmp(&b.0));
    sessions.dedup_by(|later, earlier| {
        let touches = later.0 <= earlier.1;
        earlier.1 = if touches { earlier.1.max(later.1) } else { earlier.1 };
        touches
    });
    sessions.into_iter().map(|(start, end)| (start - zero, end - zero)).collect()
}
