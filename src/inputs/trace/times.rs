//! The times of a trace: dates, or numbers in some unit.

use super::DateOrder;
use crate::Error;
use crate::error::excerpt;
use crate::inputs::Unit;
use crate::inputs::number::{is_blank, is_numeric};
use crate::inputs::table::{Row, Table};

const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];

/// The unit of a count from 1970, by its size. Below 10¹¹ it may be any count of seconds.
pub(super) fn unit_of_epoch(number: f64) -> Option<Unit> {
    [(1e17, Unit::Ns), (1e14, Unit::Us), (1e11, Unit::Ms)]
        .into_iter()
        .find(|(least, _)| number >= *least)
        .map(|(_, unit)| unit)
}

/// Like 20240301, perhaps with a time of day.
pub(super) fn is_date_without_marks(cell: &str) -> bool {
    let within = |digits: std::ops::Range<usize>, least: u32, most: u32| {
        cell.get(digits)
            .and_then(|part| part.parse().ok())
            .is_some_and(|part| (least..=most).contains(&part))
    };
    [8, 12, 14].contains(&cell.len())
        && !cell.contains('.')
        && within(0..4, 1970, 2099)
        && within(4..6, 1, 12)
        && within(6..8, 1, 31)
}

pub(super) fn is_time(cell: &str) -> bool {
    is_numeric(Unit::split_off(cell).0) || ORDERS.iter().any(|order| date(cell, *order).is_some())
}

/// Reads the times of one table.
#[derive(Clone, Copy)]
pub(super) struct Times<'a, 't> {
    pub table: &'a Table<'t>,
    order: DateOrder,
}

impl<'a, 't> Times<'a, 't> {
    /// Settles whether days or months come first. Unless the user has said, some date must show it.
    pub fn new(
        table: &'a Table<'t>,
        rows: &[Row],
        columns: &[usize],
        given: Option<DateOrder>,
    ) -> Result<Self, Error> {
        if let Some(order) = given {
            return Ok(Self { table, order });
        }
        let cells =
            rows.iter().flat_map(|row| columns.iter().map(move |at| (row.line, row.cell(*at))));
        let (mut in_doubt, mut shown) = (None, None);
        for (line, cell) in cells.filter(|(_, cell)| has_its_year_last_or_short(cell)) {
            let year =
                cell.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()).nth(2);
            match ORDERS.map(|order| date(cell, order)) {
                [None, None] => {}
                // `24/03/13` may even begin with its year.
                _ if year.is_none_or(|year| year.len() != 4) => in_doubt = Some((line, cell)),
                [Some(_), None] => shown = Some(DateOrder::DayFirst),
                [None, Some(_)] => shown = Some(DateOrder::MonthFirst),
                [one, other] => in_doubt = in_doubt.or((one != other).then_some((line, cell))),
            }
            if shown.is_some() {
                break;
            }
        }
        match (shown, in_doubt) {
            (None, Some((line, cell))) => Err(table.text.error_at(line, format!(
                "`{}` could have its day or its month first; set `churn.trace_dates` to \"day-first\" or \"month-first\"",
                excerpt(cell)
            ))),
            _ => Ok(Self { table, order: shown.unwrap_or(DateOrder::DayFirst) }),
        }
    }

    /// In seconds, or `None` for a blank.
    pub fn seconds(
        self,
        row: &Row,
        (column, cell): (usize, &str),
        unit: Unit,
    ) -> Result<Option<f64>, Error> {
        let (digits, own) = Unit::split_off(cell);
        if is_numeric(digits) || is_blank(digits) {
            let number = self.table.number_in(row, column, digits)?;
            return Ok(number.map(|number| own.unwrap_or(unit).to_seconds(number)));
        }
        if let Some(seconds) = date(cell, self.order) {
            return Ok(Some(seconds));
        }
        let cause = match is_time(cell) {
            true => "has its day and its month the other way round than the rest",
            false => {
                "is neither a number nor a date like 2024-03-01 12:00:00, with a zone like +01:00 or Europe/Oslo if it has one"
            }
        };
        Err(self
            .table
            .text
            .error_at(row.line, format!("`{}` in column {} {cause}", excerpt(cell), column + 1)))
    }
}

/// Whether its first figures are two short numbers with a mark between them, as in `3/4/2024`.
fn has_its_year_last_or_short(cell: &str) -> bool {
    let word = cell
        .split([' ', ','])
        .find(|word| word.starts_with(|c: char| c.is_ascii_digit()) && !word.contains(':'));
    let parts = word.unwrap_or_default().split(['/', '-', '.']);
    parts.take(2).filter(|part| part.len() <= 2 && part.parse::<u8>().is_ok()).count() == 2
}

#[cfg(feature = "formats")]
fn date(cell: &str, order: DateOrder) -> Option<f64> {
    (cell.len() < 100 && !is_numeric(cell)).then(|| super::dates::seconds(cell, order))?
}

#[cfg(not(feature = "formats"))]
fn date(_: &str, _: DateOrder) -> Option<f64> {
    None
}
