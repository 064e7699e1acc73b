//! The times of a trace: dates, or numbers in some unit.

use crate::Error;
use crate::error::excerpt;
use crate::inputs::Unit;
use crate::inputs::number::{is_blank, is_numeric};
use crate::inputs::table::{Row, Table};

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
    is_numeric(Unit::split_off(cell).0) || date(cell).is_some()
}

/// In seconds, or `None` for a blank.
pub(super) fn seconds(
    table: &Table,
    row: &Row,
    (column, cell): (usize, &str),
    unit: Unit,
) -> Result<Option<f64>, Error> {
    let (digits, own) = Unit::split_off(cell);
    if is_numeric(digits) || is_blank(digits) {
        return Ok(table
            .number_in(row, column, digits)?
            .map(|number| own.unwrap_or(unit).to_seconds(number)));
    }
    let cause = || {
        format!(
            "`{}` in column {} is neither a number nor a date like 2024-03-01 12:00:00",
            excerpt(cell),
            column + 1
        )
    };
    date(cell).map(Some).ok_or_else(|| table.text.error_at(row.line, cause()))
}

/// Seconds since 1970 of a date such as `2024-03-01 12:00`, which is UTC unless it has an offset.
#[cfg(feature = "formats")]
fn date(cell: &str) -> Option<f64> {
    use jiff::{Timestamp, civil::DateTime, tz::Offset};
    let cell = cell.strip_suffix(" UTC").unwrap_or(cell);
    let civil = || Offset::UTC.to_timestamp(cell.parse::<DateTime>().ok()?).ok();
    let time = (!is_numeric(cell)).then(|| cell.parse::<Timestamp>().ok().or_else(civil))??;
    Some(time.as_duration().as_secs_f64())
}

#[cfg(not(feature = "formats"))]
fn date(_: &str) -> Option<f64> {
    None
}
