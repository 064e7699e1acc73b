//! When each host was up: `.avt`, or rows of `host,start,end`.

use super::Text;
use super::table::{Row, Table, fold, is_blank, is_numeric};
use crate::Error;
use crate::error::excerpt;
use crate::limits::{self, within};
use std::collections::BTreeMap;
use std::path::Path;

/// Each host's sessions in trace seconds from the first start, in order and apart.
#[derive(Debug, PartialEq)]
pub(crate) struct Trace {
    pub hosts: Vec<Vec<(f64, f64)>>,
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
        let columns = |row: &Row| {
            Some([
                row.column_named(&["host"])?,
                row.column_named(&["start"])?,
                row.column_named(&["end"])?,
            ])
        };
        let headed = table
            .rows
            .iter()
            .take(10)
            .enumerate()
            .find_map(|(at, row)| Some((at + 1, Some(columns(row)?))));
        let found = headed.or_else(|| Some((table.rows.iter().position(has_times)?, None)));
        let (first, named) = found.ok_or_else(|| {
            text.error("found no sessions: expected rows of host,start,end, or an .avt file")
        })?;
        let rows = &table.rows[first..];
        let counted = |row: &Row| {
            row.len() != 3
                && row
                    .cell(1)
                    .parse::<u32>()
                    .is_ok_and(|count| row.filled() as u64 == 2 + 2 * u64::from(count))
        };
        let is_avt =
            named.is_none() && rows.iter().filter(|row| counted(row)).count() * 2 > rows.len();

        let (mut numbers, mut hosts) = (BTreeMap::new(), Vec::<Vec<(f64, f64)>>::new());
        for row in rows {
            let [name, start, end] = named.unwrap_or([0, 1, 2]);
            let name = fold(row.cell(name));
            if ["", "total", "sum"].contains(&name.as_str()) || row.len() < 3 && !is_avt {
                return Err(text.error_at(row.line, "expected a host's name, a start and an end"));
            }
            let host = *numbers.entry(name).or_insert(hosts.len());
            hosts.resize(numbers.len(), Vec::new());
            if !is_avt {
                hosts[host].push(session(&table, row, start, end)?);
            } else if counted(row) {
                for start in (2..row.filled()).step_by(2) {
                    hosts[host].push(session(&table, row, start, start + 1)?);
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
        let zero = hosts.iter().flatten().map(|(start, _)| *start).min_by(f64::total_cmp);
        let zero = zero.ok_or_else(|| text.error("no host has a session"))?;
        Ok(Self { hosts: hosts.into_iter().map(|sessions| tidy(sessions, zero)).collect() })
    }
}

/// Seconds since 1970 of a date such as `2024-03-01 12:00:00`, taken as UTC.
fn date(cell: &str) -> Option<f64> {
    let time = humantime::parse_rfc3339_weak(cell).ok()?;
    Some(time.duration_since(std::time::UNIX_EPOCH).ok()?.as_secs_f64())
}

/// A session with no end lasts for ever.
fn session(table: &Table, row: &Row, start: usize, end: usize) -> Result<(f64, f64), Error> {
    let time = |column| {
        date(row.cell(column)).map_or_else(|| table.number(row, column), |date| Ok(Some(date)))
    };
    let begins =
        time(start)?.ok_or_else(|| table.text.error_at(row.line, "a session has no start"))?;
    match time(end)?.unwrap_or(f64::INFINITY) {
        ends if ends < begins => Err(table
            .text
            .error_at(row.line, format!("a session ends at {ends}, before its start at {begins}"))),
        ends => Ok((begins, ends)),
    }
}

/// Joins sessions that touch or overlap, and drops those of no length.
fn tidy(mut sessions: Vec<(f64, f64)>, zero: f64) -> Vec<(f64, f64)> {
    sessions.retain(|(start, end)| start < end);
    sessions.sort_by(|a, b| a.0.total_cmp(&b.0));
    sessions.dedup_by(|later, earlier| {
        let touches = later.0 <= earlier.1;
        earlier.1 = if touches { earlier.1.max(later.1) } else { earlier.1 };
        touches
    });
    sessions.into_iter().map(|(start, end)| (start - zero, end - zero)).collect()
}
