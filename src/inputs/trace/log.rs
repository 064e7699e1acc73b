//! A log with a row for each join and each leave, such as `60,join,n3`.

use super::columns::Survey;
use super::times::{Times, is_time};
use super::words::{
    BESIDE_A_HOST, BESIDE_A_TIME, END, EVENT, HOST, LENGTH, LIKE_A_HOST, STATE, UP, is_join,
};
use super::{Hosts, Rows, Spell, TraceReading};
use crate::error::excerpt;
use crate::inputs::heading::{Heading, column_name};
use crate::inputs::number::is_numeric;
use crate::inputs::table::{Row, Table, fold};
use crate::inputs::{Account, Column};
use crate::words::counted;
use crate::{Error, Table as Map};

/// Enough rows to tell what a column holds.
const SAMPLE: usize = 20;

struct Change {
    at: f64,
    is_join: bool,
}

pub(super) struct Log<'a, 't> {
    table: &'a Table<'t>,
    header: Option<Row<'t>>,
    rows: &'a [Row<'t>],
    /// The column that says whether a row is a join or a leave.
    event: usize,
}

impl<'a, 't> Log<'a, 't> {
    /// `None` for a table that is no log.
    pub fn find(table: &'a Table<'t>) -> Option<Self> {
        let first = table.rows.iter().position(|row| row.cells().any(is_time))?;
        let rows = &table.rows[first..];
        let header = table.rows[..first].last().filter(|row| row.len() == rows[0].len()).cloned();
        let sample = &rows[..rows.len().min(SAMPLE)];
        let is_event = |at: &usize| {
            let heading = Heading::new(header.as_ref().map_or("", |row| row.cell(*at)));
            let mut cells = sample.iter().map(|row| row.cell(*at));
            match [EVENT, STATE, UP].iter().any(|words| heading.is_about(words)) {
                true => cells.any(|cell| is_join(cell).is_some()),
                false => cells.all(|cell| is_join(cell).is_some() && !is_numeric(cell)),
            }
        };
        let event = (0..rows[0].len().min(100)).find(is_event)?;
        let log = Self { table, header, rows, event };
        // With a second time, a row is a session that has a state.
        (rows[0].filled() == 3 || log.headed(BESIDE_A_TIME).len() == 1).then_some(log)
    }

    fn headed(&self, words: &[&str]) -> Vec<usize> {
        let suits = |(at, heading): &(usize, Heading)| {
            *at != self.event
                && heading.has(words)
                && heading.has_only(&[words, BESIDE_A_HOST, EVENT])
        };
        self.header.iter().flat_map(Row::headings).filter(suits).map(|(at, _)| at).collect()
    }

    /// The columns of the time and of the host.
    fn columns(&self, reading: &TraceReading) -> Option<[usize; 2]> {
        let only = |all: Vec<usize>| Some(*all.first()?).filter(|_| all.len() == 1);
        let chosen = |column: &Option<Column>| column.as_ref()?.find(self.header.as_ref());
        let free = || (0..self.rows[0].filled()).filter(|at| *at != self.event);
        let host = chosen(&reading.columns.host)
            .or_else(|| only(self.headed(HOST)))
            .or_else(|| only(self.headed(LIKE_A_HOST)));
        let time = chosen(&reading.columns.start)
            .or_else(|| only(self.headed(BESIDE_A_TIME)))
            .or_else(|| {
                only(
                    free()
                        .filter(|at| Some(*at) != host && is_time(self.rows[0].cell(*at)))
                        .collect(),
                )
            })?;
        Some([time, host.or_else(|| only(free().filter(|at| *at != time).collect()))?])
    }

    /// Refuses a log in which another column may be a part of each row's time, or the end of what the row begins.
    fn check_for_other_times(
        &self,
        taken: [usize; 2],
        reading: &TraceReading,
    ) -> Result<(), Error> {
        let kind = |row: &Row| is_join(row.cell(self.event));
        let has_one_kind = self.rows.iter().all(|row| kind(row) == kind(&self.rows[0]));
        let is_a_time = |(at, heading): &(usize, Heading)| {
            let is_named = heading.has(END)
                || heading.is_just(&["day", "hour", "minute"])
                || has_one_kind && heading.has(LENGTH);
            is_named
                && !taken.contains(at)
                && self.rows.iter().take(SAMPLE).any(|row| row.starts_with_digit(*at))
        };
        match self.header.iter().flat_map(Row::headings).find(is_a_time) {
            Some((other, _)) if reading.columns.start.is_none() => {
                let [time, other] =
                    [taken[0], other].map(|at| column_name(self.header.as_ref(), at));
                Err(self.table.text.error(format!(
                    "both {time} and {other} hold times; `trace_columns` names the `start` and `end` of sessions, or the `start` alone of a log"
                )))
            }
            _ => Ok(()),
        }
    }

    pub fn read(&self, reading: &TraceReading, account: &mut Account) -> Result<Hosts, Error> {
        let (Self { table, rows, event, .. }, header) = (self, self.header.as_ref());
        let [time, host] = self.columns(reading).ok_or_else(|| {
            table.text.error("this is a log of joins and leaves, but its time and host are not plain; `trace_columns` names them as `start` and `host`")
        })?;
        header.map_or(Ok(()), |header| table.check_widths(header, rows))?;
        self.check_for_other_times([time, host], reading)?;
        let unit = Survey { table, header, rows, reading, account }.unit(time)?;
        let times = Times::new(table, rows, &[time], reading.dates)?;
        let [time_name, event_name, host_name] =
            [time, *event, host].map(|at| column_name(header, at));
        account.kind = "a log of joins and leaves".to_owned();
        account.note("columns", format!("the host in {host_name}, what it does in {event_name}, and when in {time_name} ({unit})"));

        let (mut changes, mut began) =
            (Map::<String, (&str, Vec<Change>)>::default(), f64::INFINITY);
        for row in *rows {
            let blame = |cause: String| table.text.error_at(row.line, cause);
            let (name, word) = (row.cell(host), row.cell(*event));
            let at = times.seconds(row, (time, row.cell(time)), unit)?.filter(|_| !name.is_empty());
            let at =
                at.ok_or_else(|| blame("expected a time, a join or leave, and a host".to_owned()))?;
            let is_join = is_join(word).ok_or_else(|| {
                blame(format!("`{}` means neither a join nor a leave", excerpt(word)))
            })?;
            changes.entry(fold(name)).or_insert((name, Vec::new())).1.push(Change { at, is_join });
            began = began.min(at);
        }
        let (mut hosts, mut repeated) = (Hosts::default(), 0);
        for (name, own) in changes.into_values() {
            repeated += add_sessions(own, began, hosts.spells("", name, Rows::Up));
        }
        if repeated > 0 {
            let rows = counted(repeated, "row");
            account.warn(table.text, format!("{rows} with a join of a host that is up, or a leave of one that is not; each is passed over"));
        }
        Ok(hosts)
    }
}

/// Turns one host's rows into sessions, and returns how many of them changed nothing.
fn add_sessions(mut changes: Vec<Change>, log_began: f64, sessions: &mut Vec<Spell>) -> usize {
    changes.sort_by(|a, b| a.at.total_cmp(&b.at));
    let (mut is_up, mut repeated) = (None, 0);
    for at_once in changes.chunk_by_mut(|a, b| a.at == b.at) {
        // Of a leave and a join at one time, the first is the one that the host could do.
        at_once.sort_by_key(|change| change.is_join == is_up.unwrap_or(false));
        for &mut Change { at, is_join } in at_once {
            match (is_up.replace(is_join), sessions.last_mut()) {
                (Some(was_up), _) if was_up == is_join => repeated += 1,
                _ if is_join => sessions.push((at, f64::INFINITY)),
                (_, Some(open)) => open.1 = at,
                // It was up before the log began.
                (_, None) => sessions.push((log_began, at)),
            }
        }
    }
    repeated
}
