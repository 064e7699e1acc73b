//! Numbers, whatever the decimal mark.

pub(super) fn is_blank(cell: &str) -> bool {
    ["", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "inf", "?"]
        .iter()
        .any(|blank| cell.eq_ignore_ascii_case(blank))
}

/// Whether a cell is a number in some convention.
pub(super) fn is_numeric(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit())
        && parse(cell, '.').or_else(|| parse(cell, ',')).is_some()
}

pub(super) const TWO_WAYS: &str =
    "may have a decimal comma or a thousands separator; write it with a point or without the comma";

/// Like `1,234`.
pub(super) fn reads_two_ways(cell: &str) -> bool {
    cell.contains(',') && parse(cell, '.').is_some() && parse(cell, ',').is_some()
}

/// Parses with `decimal` as the decimal mark. Any other mark must separate groups of three.
pub(super) fn parse(cell: &str, decimal: char) -> Option<f64> {
    if let Some(number) = cell.parse().ok().filter(|_| decimal == '.' || !cell.contains('.')) {
        return Some(number).filter(|number: &f64| number.is_finite());
    }
    if !cell.starts_with(|c: char| c.is_ascii_digit() || "+-.,\u{2212}".contains(c)) {
        return None;
    }
    let cell = cell.replace('\u{2212}', "-");
    let (whole, fraction) = cell.split_once(decimal).unwrap_or((&cell, ""));
    let mut groups = whole.split(['.', ',', ' ', '\'', '\u{a0}', '\u{202f}']);
    let first = groups.next()?;
    let rest: Vec<&str> = groups.collect();
    let leads_well =
        (1..=3).contains(&first.trim_start_matches(['-', '+']).len()) && !first.starts_with('0');
    if !rest.is_empty() && (!leads_well || rest.iter().any(|group| group.len() != 3)) {
        return None;
    }
    format!("{first}{}.{fraction}", rest.concat())
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
}
