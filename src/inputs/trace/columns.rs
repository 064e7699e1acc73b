//! Which of a table's columns are the host, the start and the end, and what its rows stand for.

use super::times::{is_date_without_marks, is_time, unit_of_epoch};
use super::words::{
    ABOUT, BESIDE_A_HOST, BESIDE_A_TIME, DOWN, END, HOST, LENGTH, LIKE_A_HOST, START, STATE, UP,
    VAGUE, is_up,
};
use super::{Rows, TraceColumns, TraceReading};
use crate::Error;
use crate::inputs::heading::{Heading, column_name};
use crate::inputs::table::{Row, Table};
use crate::inputs::{Account, Column, Unit};
use std::collections::BTreeSet;

const CHOOSES: &str = "`trace_columns` chooses";
/// The Failure Trace Archive's `event_trace`, without its header.
const ARCHIVE: Places = Places { host: Some(2), start: 6, end: 7, is_length: false };
const ARCHIVE_TYPE: usize = 5;

#[derive(Clone, Copy)]
pub(super) struct Places {
    pub host: Option<usize>,
    pub start: usize,
    pub end: usize,
    is_length: bool,
}

pub(super) struct Columns {
    pub host: usize,
    /// Tells apart two hosts of one number.
    pub platform: Option<usize>,
    pub start: (usize, Unit),
    pub end: (usize, Unit),
    pub end_is_length: bool,
    /// Says of each row whether it is up or down.
    pub state: Option<usize>,
    /// What the rows stand for where no column says.
    pub rows: Rows,
}

fn about(header: &Row, words: &[&str]) -> Vec<usize> {
    let suits = |heading: &Heading| {
        let is_vague = !heading.without(VAGUE).iter().any(|word| words.contains(word));
        heading.is_about(words)
            && !heading.has(ABOUT)
            && (!is_vague || heading.has_only(&[words, BESIDE_A_TIME]))
    };
    let mut all = Vec::from_iter(header.headings().filter(|(_, heading)| suits(heading)));
    all.sort_by_key(|(_, heading)| !heading.is_just(words));
    all.into_iter().map(|(at, _)| at).collect()
}

/// The times that a header names, if it is a trace's.
pub(super) fn named_in(header: &Row, reading: &TraceReading) -> Option<Places> {
    let chosen = |column: &Option<Column>| column.as_ref().map(|column| column.find(Some(header)));
    let first = |words, besides: Option<usize>| {
        about(header, words).into_iter().find(|at| Some(*at) != besides)
    };
    let (chosen_start, chosen_end) = (chosen(&reading.columns.start), chosen(&reading.columns.end));
    // Of `up` and `down`, whichever comes first is the start.
    let change = || {
        [first(UP, None), first(DOWN, None)]
            .into_iter()
            .flatten()
            .filter(|at| !about(header, LENGTH).contains(at))
            .min()
    };
    let start =
        chosen_start.unwrap_or_else(|| first(START, chosen_end.flatten()).or_else(change))?;
    let length = || first(LENGTH, Some(start));
    let other_change =
        || first(DOWN, Some(start)).or(first(UP, Some(start))).filter(|at| Some(*at) != length());
    let is_change = [UP, DOWN].iter().any(|words| about(header, words).contains(&start));
    let besides_an_end =
        || other_change().filter(|_| is_change).or_else(length).or_else(other_change);
    let end = chosen_end.unwrap_or_else(|| first(END, Some(start)).or_else(besides_an_end))?;
    let host = chosen(&reading.columns.host).map_or(Some(None), |found| found.map(Some))?;
    let is_length = about(header, LENGTH).contains(&end) && !about(header, END).contains(&end);
    (start != end && header.filled() > 2).then_some(Places { host, start, end, is_length })
}

pub(super) fn is_of_the_archive(rows: &[Row]) -> bool {
    rows.iter().all(|row| {
        row.len() == 9
            && ["0", "1"].contains(&row.cell(ARCHIVE_TYPE))
            && is_time(row.cell(ARCHIVE.start))
    })
}

/// Works out what is left open, and says what it has taken.
pub(super) struct Survey<'a, 't> {
    pub table: &'a Table<'t>,
    pub header: Option<&'a Row<'t>>,
    pub rows: &'a [Row<'t>],
    pub reading: &'a TraceReading,
    pub account: &'a mut Account,
}

impl Survey<'_, '_> {
    pub fn columns(mut self, named: Option<Places>) -> Result<Columns, Error> {
        let is_archive = named.is_none() && is_of_the_archive(self.rows);
        let places = named.map_or_else(|| self.unnamed(is_archive), Ok)?;
        let Places { start, end, is_length, .. } = places;
        let host = places.host.unwrap_or_else(|| self.host(places));
        self.warn_of_other_times(places);
        let event_type = self.header.and_then(|row| row.column_named(&["event_type"]));
        let state =
            event_type.or(is_archive.then_some(ARCHIVE_TYPE)).or_else(|| self.state(host, places));
        let platform = self
            .header
            .and_then(|row| row.column_named(&["platform_id", "platform", "system"]))
            .filter(|_| self.reading.columns.host.is_none());
        let [start_unit, end_unit] = self.units(places)?;
        let rows = self
            .reading
            .rows
            .unwrap_or_else(|| if state.is_some() { Rows::Up } else { self.meaning(places) });
        let [host_name, start_name, end_name] =
            [host, start, end].map(|at| column_name(self.header, at));
        let until = if is_length { "for" } else { "to" };
        self.account.note("columns", format!("the host in {host_name}, from {start_name} ({start_unit}) {until} {end_name} ({end_unit})"));
        let meaning = match (state, rows) {
            (Some(at), _) => format!("up or down, by {}", column_name(self.header, at)),
            (None, Rows::Up) => "times for which a host is up".to_owned(),
            (None, Rows::Down) => "outages; a host is up for the rest".to_owned(),
        };
        self.account.note("rows are", meaning);
        Ok(Columns {
            host,
            platform,
            start: (start, start_unit),
            end: (end, end_unit),
            end_is_length: is_length,
            state,
            rows,
        })
    }

    fn warn(&mut self, doubt: String) {
        self.account.warn(self.table.text, doubt);
    }

    fn unnamed(&mut self, is_archive: bool) -> Result<Places, Error> {
        let usual = if is_archive {
            ARCHIVE
        } else {
            Places { host: Some(0), start: 1, end: 2, is_length: false }
        };
        let columns = &self.reading.columns;
        let [host, start, end] = [&columns.host, &columns.start, &columns.end]
            .map(|column| column.as_ref()?.find(self.header));
        if is_archive {
            self.warn(format!(
                "it has no header, and is taken for a table of the Failure Trace Archive; {CHOOSES}"
            ));
        } else if self.rows[0].filled() > 3 && start.is_none() {
            if self.rows[0].cells().skip(3).any(is_time) {
                let cause = format!(
                    "no columns are headed start and end, and more than two could be; {CHOOSES}"
                );
                return Err(self.table.text.error(cause));
            }
            self.warn(format!("no columns are headed start and end, so the first three are taken for host, start and end; {CHOOSES}"));
        }
        let end = end.unwrap_or(usual.end);
        let is_length = self.header.is_some_and(|header| about(header, LENGTH).contains(&end));
        Ok(Places {
            host: host.or(usual.host),
            start: start.unwrap_or(usual.start),
            end,
            is_length,
        })
    }

    fn warn_of_other_times(&mut self, Places { start, end, .. }: Places) {
        let Some(header) = self.header else { return };
        let TraceColumns { start: chosen_start, end: chosen_end, .. } = &self.reading.columns;
        for (what, words, taken, chosen) in
            [("start", START, start, chosen_start), ("end", END, end, chosen_end)]
        {
            if chosen.is_none() && about(header, words).iter().any(|at| ![start, end].contains(at))
            {
                let taken = column_name(self.header, taken);
                self.warn(format!(
                    "several columns could be the {what}, and {taken} alone is taken; {CHOOSES}"
                ));
            }
        }
    }

    /// A column that says of each row whether it is up or down. One that never changes for a host
    /// may as well be that host's state today.
    fn state(&mut self, host: usize, Places { start, end, .. }: Places) -> Option<usize> {
        let header = self.header.filter(|_| self.reading.rows.is_none())?;
        let (at, _) = header.headings().find(|(at, heading)| {
            let is_named = heading.has_only(&[STATE, UP, HOST, &["is"]])
                && (heading.has(STATE) || heading.has(UP));
            let says =
                |word: &str| self.rows.iter().any(|row| row.cell(*at).eq_ignore_ascii_case(word));
            let has_down = self.rows.iter().any(|row| is_up(row.cell(*at)) == Some(false));
            ![host, start, end].contains(at)
                && has_down
                && (is_named || says("down") || says("offline"))
        })?;
        let hosts_that_are = |state: bool| {
            let rows = self.rows.iter().filter(|row| is_up(row.cell(at)) == Some(state));
            BTreeSet::from_iter(rows.map(|row| row.cell(host)))
        };
        let (changes, name) = (
            !hosts_that_are(true).is_disjoint(&hosts_that_are(false)),
            column_name(self.header, at),
        );
        self.warn(match changes {
            true => format!("{name} is taken to say whether each row is up or down; `trace_is` says so for all"),
            false => format!("{name} never changes for a host, and is passed over; `trace_is` says what the rows are, or head it `event_type`"),
        });
        changes.then_some(at)
    }

    /// Of several that suit, the one that tells the most hosts apart.
    fn host(&mut self, Places { start, end, .. }: Places) -> usize {
        let Some(header) = self.header else { return 0 };
        let is_free = |at: &usize| ![start, end].contains(at);
        if let Some(at) = header.column_named(&["node_id"]).filter(is_free) {
            return at;
        }
        let distinct =
            |at: usize| BTreeSet::from_iter(self.rows.iter().map(|row| row.cell(at))).len();
        let naming = |words: &[&str]| {
            let names =
                |heading: &Heading| heading.has(words) && heading.has_only(&[words, BESIDE_A_HOST]);
            let suited = header.headings().filter(|(at, heading)| is_free(at) && names(heading));
            Vec::from_iter(suited.map(|(at, _)| (at, distinct(at))))
        };
        let plain = naming(HOST);
        let is_plain = !plain.is_empty();
        let suited = if is_plain { plain } else { naming(LIKE_A_HOST) };
        let free = Vec::from_iter(
            (0..header.filled()).filter(is_free).filter(|at| !header.cell(*at).is_empty()),
        );
        let best = suited.iter().rev().max_by_key(|(_, count)| *count);
        let host =
            best.map(|(at, _)| *at).or(free.first().copied()).or((0..3).find(is_free)).unwrap_or(0);
        let differ = suited.windows(2).any(|pair| pair[0].1 != pair[1].1);
        if differ || !is_plain && free.len() > 1 {
            self.warn(format!(
                "several columns could name the host, and {} is taken; {CHOOSES}",
                column_name(self.header, host)
            ));
        }
        host
    }

    /// The unit of a table's one column of times.
    pub fn unit(mut self, column: usize) -> Result<Unit, Error> {
        Ok(self.units(Places { host: None, start: column, end: column, is_length: false })?[0])
    }

    fn units(&mut self, Places { start, end, is_length, .. }: Places) -> Result<[Unit; 2], Error> {
        let header = self.header;
        let heading =
            |at: usize| Heading::new(header.map_or("", |row| row.cell(at))).unit(|_| true);
        let starts =
            self.rows.iter().filter_map(|row| self.table.number(row, start).ok().flatten());
        let (least, most) =
            starts.fold((f64::INFINITY, 0.0), |(least, most), one| (one.min(least), one.max(most)));
        let headed = self.reading.unit.or(heading(start)).or(heading(end).filter(|_| !is_length));
        let stated = match headed {
            None => self.unit_in_rows()?.or_else(|| self.unit_in_titles()),
            known => known,
        };
        if stated.is_none() && self.rows.iter().all(|row| is_date_without_marks(row.cell(start))) {
            let cause = format!(
                "`{least}` looks like a date without its marks; write it like 2024-03-01 12:00:00, or give `trace_unit`"
            );
            if least > 1e8 {
                return Err(self.table.text.error(cause));
            }
            self.warn(format!("{cause}; it is taken for seconds"));
        }
        if stated.is_none()
            && 36_000.0 < least
            && most < 55_000.0
            && least.is_finite()
            && least.fract() + most.fract() > 0.0
        {
            self.warn("the times are taken for seconds, though they could be a spreadsheet's days; `trace_unit` chooses".to_owned());
        }
        let first = stated.or(unit_of_epoch(most)).unwrap_or(Unit::S);
        let second = self.reading.unit.or(heading(end));
        if second.is_none() && is_length && first != Unit::S {
            self.warn(format!("{} has no unit, and is taken to be in {first} like the start; `trace_unit` chooses", column_name(self.header, end)));
        }
        Ok([first, second.unwrap_or(first)])
    }

    /// By a column headed `unit`.
    fn unit_in_rows(&self) -> Result<Option<Unit>, Error> {
        let Some(at) = self.header.and_then(|row| row.column_named(&["unit", "units"])) else {
            return Ok(None);
        };
        let unit = |row: &Row| Unit::spelt(row.cell(at));
        match self.rows.iter().find(|row| unit(row) != unit(&self.rows[0])) {
            Some(row) => Err(self
                .table
                .text
                .error_at(row.line, "the unit changes; write it after each time, as in `5 min`")),
            None => Ok(unit(&self.rows[0])),
        }
    }

    fn unit_in_titles(&mut self) -> Option<Unit> {
        let (line, unit) =
            self.table.titles(self.header.unwrap_or(&self.rows[0]).line).find_map(|title| {
                let words = Heading::new(title.content());
                let is_relevant = words.has(&["time", "times", "timestamps", "unit", "units"]);
                Some((title.line, words.unit(|unit| unit != Unit::S).filter(|_| is_relevant)?))
            })?;
        self.warn(format!("going by line {line}, the times are in {unit}; `trace_unit` chooses"));
        Some(unit)
    }

    fn meaning(&mut self, Places { start, end, .. }: Places) -> Rows {
        let header = self.header;
        let heading = |at: usize| Heading::new(header.map_or("", |row| row.cell(at)));
        if heading(start).has(DOWN)
            || heading(end).has(&["downtime"])
            || heading(end).has(DOWN) && heading(end).has(LENGTH)
        {
            self.warn(format!(
                "going by {}, the rows are taken for outages; `trace_is` chooses",
                column_name(self.header, if heading(start).has(DOWN) { start } else { end })
            ));
            return Rows::Down;
        }
        let above = self.table.titles(self.rows[0].line);
        let file = std::path::Path::new(&self.table.text.name)
            .file_name()
            .map(|name| name.to_string_lossy());
        let hints = |text: &str| Heading::new(text).has(&DOWN[4..]);
        if !heading(start).has(UP)
            && (file.is_some_and(|name| hints(&name)) || above.map(Row::content).any(hints))
        {
            self.warn("it speaks of failures, but its rows are taken for times for which a host is up; `trace_is` chooses".to_owned());
        }
        Rows::Up
    }
}
