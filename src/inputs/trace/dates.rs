//! Dates as people write them: `2024-03-13 09:00`, `13.03.2024 9:00 +01:00`, `Mar 13, 2024 9:00 AM`.
//!
//! A date is UTC unless it has an offset or a zone. Abbreviations such as `CST` and `IST` each stand
//! for several zones, so a cell with one is no date.

use super::DateOrder;
use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{Offset, TimeZone};
use jiff::{Timestamp, ZonedDateTime};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Seconds since 1970. `order` matters only to a date that has nothing but numbers, and its year last.
pub(super) fn seconds(cell: &str, order: DateOrder) -> Option<f64> {
    let time = standard(cell).or_else(|| informal(cell, order))?;
    Some(time.as_duration().as_secs_f64())
}

/// ISO 8601, perhaps with a zone in brackets.
fn standard(cell: &str) -> Option<Timestamp> {
    if let Ok(time) = cell.parse() {
        Some(time)
    } else if cell.contains('[') {
        Some(cell.parse::<ZonedDateTime>().ok()?.timestamp())
    } else {
        Offset::UTC.to_timestamp(cell.parse::<DateTime>().ok()?).ok()
    }
}

/// The place of a name, or of its first three letters or more.
fn place_among(names: &[&str], word: &str) -> Option<usize> {
    let word = word.trim_end_matches('.').to_lowercase();
    names.iter().position(|name| word.len() >= 3 && name.starts_with(&word))
}

fn informal(cell: &str, order: DateOrder) -> Option<Timestamp> {
    let (mut parts, mut clock, mut is_pm, mut zone) = (Vec::new(), None, None, None);
    for word in cell.split([' ', ',', '\u{a0}', '\u{202f}']).filter(|word| !word.is_empty()) {
        let mut rest = word;
        if clock.is_none() && word.contains(':') && word.starts_with(|c: char| c.is_ascii_digit()) {
            let end =
                word.find(|c: char| !c.is_ascii_digit() && !":.".contains(c)).unwrap_or(word.len());
            (clock, rest) = (Some(&word[..end]), &word[end..]);
        }
        match rest.to_lowercase().replace('.', "").as_str() {
            "" | "at" | "of" => {}
            half @ ("am" | "pm") => is_pm = Some(half == "pm"),
            _ if place_among(&WEEKDAYS, rest).is_some() => {}
            _ => match zone_of(rest).filter(|_| clock.is_some()) {
                // In `+0100 (CET)` the offset has said it all.
                None if zone.is_some() && rest.starts_with('(') => {}
                None => parts.extend(rest.split(['/', '-', '.']).filter(|part| !part.is_empty())),
                // In `UTC +01:00` the offset is what counts.
                named if zone.as_ref().is_none_or(|known| *known == TimeZone::UTC) => zone = named,
                _ => {}
            },
        }
    }
    let time = clock.map_or(Some(Time::midnight()), |clock| time_of_day(clock, is_pm))?;
    zone.unwrap_or(TimeZone::UTC).to_timestamp(day(&parts, order)?.to_datetime(time)).ok()
}

fn day(parts: &[&str], order: DateOrder) -> Option<Date> {
    let &[first, second, third] = parts else { return None };
    let named = |word: &str| place_among(&MONTHS, word).map(|place| place as i8 + 1);
    let (year, month, day) = match order {
        _ if first.len() == 4 && first.parse::<u16>().is_ok() => (first, second, third),
        _ if named(first).is_some() => (third, first, second),
        _ if named(second).is_some() => (third, second, first),
        DateOrder::DayFirst => (third, second, first),
        DateOrder::MonthFirst => (third, first, second),
    };
    let year = match (year.len(), year.parse::<i16>().ok()?) {
        (4, year) => year,
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        _ => return None,
    };
    let day = ["st", "nd", "rd", "th"].iter().find_map(|end| day.strip_suffix(end)).unwrap_or(day);
    Date::new(year, named(month).or_else(|| month.parse().ok())?, day.parse().ok()?).ok()
}

fn time_of_day(clock: &str, is_pm: Option<bool>) -> Option<Time> {
    let (hour, rest) = clock.split_once(':')?;
    let hour = match (hour.parse::<u8>().ok()?, is_pm) {
        (hour, None) => hour,
        (hour @ 1..=12, Some(is_pm)) => hour % 12 + 12 * u8::from(is_pm),
        _ => return None,
    };
    format!("{hour:02}:{rest}").parse().ok()
}

/// `Z`, `UTC`, `+01:00`, `GMT-5` or `Europe/Oslo`.
fn zone_of(word: &str) -> Option<TimeZone> {
    let word = word.trim_matches(['[', ']']);
    if word.contains('/') && word.starts_with(char::is_alphabetic) {
        return TimeZone::get(word).ok();
    }
    let upper = word.to_uppercase();
    let offset =
        ["UTC", "GMT", "Z"].iter().find_map(|name| upper.strip_prefix(name)).unwrap_or(&upper);
    let (sign, digits) = match offset.split_at_checked(1) {
        None if offset.is_empty() => return Some(TimeZone::UTC),
        Some(("+", digits)) => (1, digits),
        Some(("-", digits)) => (-1, digits),
        _ => return None,
    };
    let (hours, minutes) = match digits.split_once(':') {
        Some(both) => both,
        None if digits.len() == 4 => digits.split_at_checked(2)?,
        None => (digits, "0"),
    };
    let [hours, minutes] = [hours, minutes].map(|part| part.parse::<u8>().ok().map(i32::from));
    Some(Offset::from_seconds(sign * (hours? * 3600 + minutes? * 60)).ok()?.to_time_zone())
}
