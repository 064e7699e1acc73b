//! When each host was up: `.avt`, rows of `host,start,end`, or a log of joins and leaves.

mod columns;
#[cfg(feature = "formats")]
mod dates;
mod log;
mod times;
mod words;

use super::format::Format;
use super::number::{is_blank, is_numeric};
use super::table::{Row, Table, fold};
use super::{Account, Column, Text, Unit};
use crate::Error;
use crate::error::excerpt;
use crate::limits::{self, within};
use columns::{Columns, Survey};
use log::Log;
use serde::{Deserialize, Serialize};
use std::path::Path;
use times::{Times, is_time};

/// From a start to an end, in seconds.
pub(crate) type Spell = (f64, f64);

#[derive(Debug)]
pub(crate) struct Trace {
    /// Each host's sessions from the trace's first start, in order and apart.
    pub hosts: Vec<Vec<Spell>>,
    pub names: Vec<String>,
    pub account: Account,
}

/// What a trace's rows stand for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Rows {
    Up,
    Down,
}

/// Which way round a date such as `3/4/2024` is.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TraceColumns {
    pub host: Option<Column>,
    pub start: Option<Column>,
    pub end: Option<Column>,
}

/// What the user says. It wins over what the file does.
#[derive(Clone, Default)]
pub(crate) struct TraceReading {
    pub columns: TraceColumns,
    pub unit: Option<Unit>,
    pub rows: Option<Rows>,
    pub dates: Option<DateOrder>,
}

/// The spells of each host, by its name.
#[derive(Default)]
struct Hosts(crate::Table<String, Host>);

#[derive(Default)]
struct Host {
    name: String,
    up: Vec<Spell>,
    down: Vec<Spell>,
}

/// For a table that could hold delays too.
pub(super) fn looks_like_one(text: &Text) -> bool {
    let Ok(table) = Table::read(text, &mut Account::default()) else { return false };
    let has_times = |found: super::table::Headed<columns::Places>| {
        let start = found.reading.start;
        table.rows[found.first..]
            .iter()
            .take(3)
            .any(|row| row.starts_with_digit(start) || is_time(row.cell(start)))
    };
    let is_list_of_delays =
        |row: &Row| row.column_about(&["delay", "latency", "rtt", "ping"]).is_some();
    let named = table.headed(|row| {
        columns::named_in(row, &TraceReading::default()).filter(|_| !is_list_of_delays(row))
    });
    let is_session = |row: &Row| row.len() == 3 && !is_numeric(row.cell(0)) && is_time(row.cell(1));
    let tail = &table.rows[table.rows.len().saturating_sub(5)..];
    named.is_some_and(has_times)
        || is_avt(&table.rows)
        || columns::is_of_the_archive(&table.rows)
        || tail.iter().all(is_session)
        || Log::find(&table).is_some()
            && table
                .headed(|row| {
                    (is_list_of_delays(row) || super::latency::names_ends(row)).then_some(())
                })
                .is_none()
}

fn is_counted(row: &Row) -> bool {
    row.len() != 3
        && row
            .cell(1)
            .parse::<u32>()
            .is_ok_and(|count| row.filled() as u64 == 2 + 2 * u64::from(count))
}

fn is_avt(rows: &[Row]) -> bool {
    rows.iter().filter(|row| is_counted(row)).count() * 2 > rows.len()
}

/// Of a table whose header, if it has one, says nothing.
fn first_session(table: &Table) -> Result<usize, Error> {
    let width = table.rows[table.rows.len() - 1].len();
    let has_times = |row: &Row| {
        let is_whole = row.filled() > 1
            && row.cells().any(is_time)
            && row.cells().skip(1).take(2).all(|cell| is_time(cell) || is_blank(cell));
        // A first row with a mistyped time must be refused, not passed over as a title.
        is_whole
            || row.len() == width
                && (1..width.min(9)).any(|column| {
                    row.starts_with_digit(column) && (column < 3 || is_time(row.cell(column)))
                })
    };
    let first = table.rows.iter().position(has_times);
    let first = first.ok_or_else(|| {
        table.text.error("found no sessions: expected rows of host,start,end, or an .avt file")
    })?;
    let is_host = |name: &str| table.rows[first..].iter().any(|row| row.cell(0) == name);
    let is_data = |row: &&Row| row.len() == width && is_host(row.cell(0));
    Ok(first - table.rows[..first].iter().rev().take_while(is_data).count())
}

impl Trace {
    pub fn read(path: &Path, reading: &TraceReading) -> Result<Self, Error> {
        Self::parse(&Text::read(path, limits::FILE_BYTES)?, reading)
    }

    pub fn parse(text: &Text, reading: &TraceReading) -> Result<Self, Error> {
        let format = Format::of(text)?;
        if format != Format::Table {
            return Err(format.misplaced(text, "hosts' sessions"));
        }
        let (mut account, mut hosts) = (Account::of(text, format), Hosts::default());
        let table = Table::read(text, &mut account)?;
        let TraceColumns { host, start, end } = &reading.columns;
        let chosen = [host, start, end]
            .into_iter()
            .flatten()
            .filter(|column| matches!(column, Column::Heading(_)));
        if let Some(lacking) =
            chosen.into_iter().find(|column| table.headed(|row| column.find(Some(row))).is_none())
        {
            return Err(text.error(format!("`trace_columns` names {lacking}, which no header has")));
        }
        let is_header = |row: &Row| !row.cells().any(is_time);
        if table
            .headed(|row| {
                row.column_named(&["timezone", "time_zone", "time zone", "tz"])
                    .filter(|_| is_header(row))
            })
            .is_some()
        {
            account.warn(text, "its column of time zones is not read; write the zone after each date, if they differ");
        }
        let (header, first, named) =
            match table.headed(|row| columns::named_in(row, reading).filter(|_| is_header(row))) {
                Some(found) => {
                    table.check_widths(&found.header, &table.rows[found.first..])?;
                    (Some(found.header), found.first, Some(found.reading))
                }
                None => {
                    if let Some(log) = Log::find(&table).filter(|_| end.is_none()) {
                        return log.read(reading, &mut account)?.into_trace(text, account);
                    }
                    let first = first_session(&table)?;
                    (
                        table.rows[..first]
                            .last()
                            .filter(|row| row.len() == table.rows[first].len())
                            .cloned(),
                        first,
                        None,
                    )
                }
            };
        let rows = &table.rows[first..];
        if named.is_none() && start.is_none() && is_avt(rows) {
            account.kind = "an availability trace (.avt)".to_owned();
            hosts.add_avt(&table, rows, reading, &mut account)?;
        } else {
            account.kind = "a table of sessions".to_owned();
            let columns = Survey {
                table: &table,
                header: header.as_ref(),
                rows,
                reading,
                account: &mut account,
            }
            .columns(named)?;
            let times = Times::new(&table, rows, &[columns.start.0, columns.end.0], reading.dates)?;
            rows.iter().try_for_each(|row| hosts.add_row(times, row, &columns))?;
            if columns.state.is_some() && hosts.0.values().all(|host| host.up.is_empty()) {
                account.warn(
                    text,
                    "every row is down, so the hosts are taken to be up for the rest of the time",
                );
            }
        }
        hosts.into_trace(text, account)
    }

    /// Until the last host goes, which may be never.
    pub fn length(&self) -> f64 {
        self.hosts.iter().flatten().map(|(_, end)| *end).fold(0.0, f64::max)
    }
}

/// One with no end lasts for ever.
fn spell(table: &Table, row: &Row, start: Option<f64>, end: Option<f64>) -> Result<Spell, Error> {
    let start = start.ok_or_else(|| table.text.error_at(row.line, "a session has no start"))?;
    match end.unwrap_or(f64::INFINITY) {
        end if end < start => Err(table
            .text
            .error_at(row.line, format!("a session ends at {end}, before its start at {start}"))),
        end => Ok((start, end)),
    }
}

impl Hosts {
    fn spells(&mut self, platform: &str, name: &str, rows: Rows) -> &mut Vec<Spell> {
        let new = || Host { name: name.to_owned(), ..Host::default() };
        let host = self.0.entry(fold(name) + "\n" + platform).or_insert_with(new);
        if rows == Rows::Up { &mut host.up } else { &mut host.down }
    }

    fn add_row(&mut self, times: Times, row: &Row, columns: &Columns) -> Result<(), Error> {
        let table = times.table;
        let blame = |cause: &str| table.text.error_at(row.line, cause);
        if row.cell(columns.host).is_empty() || row.len() < 3 {
            return Err(blame("expected a host's name, a start and an end"));
        }
        let [start, end] = [columns.start, columns.end]
            .map(|(at, unit)| times.seconds(row, (at, row.cell(at)), unit));
        let (start, end) = (start?, end?);
        let end = end.map(|end| end + start.filter(|_| columns.end_is_length).unwrap_or(0.0));
        let rows = match columns.state.map(|at| (row.cell(at), words::is_up(row.cell(at)))) {
            None => columns.rows,
            Some((_, Some(is_up))) => {
                if is_up {
                    Rows::Up
                } else {
                    Rows::Down
                }
            }
            Some((cell, None)) => {
                return Err(blame(&format!(
                    "`{}` means neither up (1) nor down (0); with `trace_is`, only `event_type` is read",
                    excerpt(cell)
                )));
            }
        };
        let platform = columns.platform.map_or("", |at| row.cell(at));
        self.spells(platform, row.cell(columns.host), rows).push(spell(table, row, start, end)?);
        Ok(())
    }

    fn add_avt(
        &mut self,
        table: &Table,
        rows: &[Row],
        reading: &TraceReading,
        account: &mut Account,
    ) -> Result<(), Error> {
        let latest =
            rows.iter().filter_map(|row| table.number(row, 2).ok().flatten()).fold(0.0, f64::max);
        let unit = reading.unit.or(times::unit_of_epoch(latest)).unwrap_or(Unit::S);
        account.note("read as", format!("times in {unit}"));
        let reader = Times::new(table, rows, &[2, 3], reading.dates)?;
        for row in rows {
            if !is_counted(row) {
                let (count, times) = (excerpt(row.cell(1)), row.filled().saturating_sub(2));
                return Err(table.text.error_at(
                    row.line,
                    format!("the count is `{count}`, but {times} times follow it"),
                ));
            }
            let times = row
                .cells()
                .enumerate()
                .take(row.filled())
                .skip(2)
                .map(|cell| reader.seconds(row, cell, unit));
            let spells = self.spells("", row.cell(0), reading.rows.unwrap_or(Rows::Up));
            for pair in times.collect::<Result<Vec<_>, _>>()?.chunks(2) {
                spells.push(spell(table, row, pair[0], pair[1])?);
            }
        }
        Ok(())
    }

    /// Where a trace has nothing but outages, its hosts are up for the rest of the time.
    fn into_trace(self, text: &Text, account: Account) -> Result<Trace, Error> {
        within("the number of hosts", self.0.len() as u64, limits::PEERS)
            .map_err(|cause| text.error(cause))?;
        let has_uptime = self.0.values().any(|host| !host.up.is_empty());
        let spells =
            self.0.values().flat_map(|host| if has_uptime { &host.up } else { &host.down });
        let zero = spells
            .filter(|(start, end)| start < end)
            .map(|(start, _)| *start)
            .min_by(f64::total_cmp);
        let zero = zero.ok_or_else(|| text.error("no host has a session"))?;
        let sessions = |Host { up, down, .. }: &Host| {
            let up = if has_uptime { joined(up) } else { vec![(zero, f64::INFINITY)] };
            without(up, &joined(down))
                .into_iter()
                .map(|(start, end)| (start - zero, end - zero))
                .collect()
        };
        let hosts = self.0.values().map(sessions).collect();
        Ok(Trace { hosts, names: self.0.into_values().map(|host| host.name).collect(), account })
    }
}

/// In order, with those that touch or overlap as one.
fn joined(spells: &[Spell]) -> Vec<Spell> {
    let mut spells = Vec::from_iter(spells.iter().copied().filter(|(start, end)| start < end));
    spells.sort_by(|a, b| a.0.total_cmp(&b.0));
    spells.dedup_by(|later, earlier| {
        let touches = later.0 <= earlier.1;
        earlier.1 = if touches { earlier.1.max(later.1) } else { earlier.1 };
        touches
    });
    spells
}

/// Both are in order and apart.
fn without(sessions: Vec<Spell>, outages: &[Spell]) -> Vec<Spell> {
    let mut left = Vec::new();
    for (mut start, end) in sessions {
        let later = &outages[outages.partition_point(|(_, over)| *over <= start)..];
        for (began, over) in later.iter().take_while(|(began, _)| *began < end) {
            left.extend((start < *began).then_some((start, *began)));
            start = *over;
        }
        left.extend((start < end).then_some((start, end)));
    }
    left
}
