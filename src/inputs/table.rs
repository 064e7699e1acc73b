//! Rows and numbers, whatever the separator and the decimal mark.

use super::Text;
use crate::Error;
use crate::error::excerpt;
use unicode_normalization::UnicodeNormalization;

pub(super) struct Row {
    pub line: usize,
    /// Trimmed cells.
    cells: csv::StringRecord,
}

pub(super) struct Table<'t> {
    pub text: &'t Text,
    /// Without comments and empty rows.
    pub rows: Vec<Row>,
    /// The mark that a number with only one kind of mark is taken to have for decimals.
    decimal: Option<char>,
    /// Blanks separate the cells, so each word of a title is a cell too.
    is_spaced: bool,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or("")
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        self.cells.iter()
    }

    /// Cells up to the last that is not empty.
    pub fn filled(&self) -> usize {
        self.cells.len() - self.cells.iter().rev().take_while(|cell| cell.is_empty()).count()
    }

    pub fn starts_with_digit(&self, column: usize) -> bool {
        self.cell(column).starts_with(|c: char| c.is_ascii_digit())
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    /// The first column whose cell is one of `names`, in any letter case.
    pub fn column_named(&self, names: &[&str]) -> Option<usize> {
        self.cells().position(|cell| names.iter().any(|name| cell.eq_ignore_ascii_case(name)))
    }

    /// The same, or else the first short heading with one of them as a word: `rtt_ms`, `Start (s)`.
    pub fn column_about(&self, names: &[&str]) -> Option<usize> {
        let is_named = |word: &str| names.iter().any(|name| word.eq_ignore_ascii_case(name));
        let is_about = |cell: &str| words(cell).count() <= 4 && words(cell).any(is_named);
        self.column_named(names).or_else(|| self.cells().position(is_about))
    }
}

pub(super) fn words(cell: &str) -> impl Iterator<Item = &str> {
    cell.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}

/// A site's or host's name, the same however it was typed.
pub(super) fn fold(name: &str) -> String {
    name.nfkc().flat_map(char::to_lowercase).collect()
}

pub(super) fn is_blank(cell: &str) -> bool {
    ["", "-", "na", "n/a", "#n/a", "nan", "null", "none", "inf", "?"]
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
fn parse(cell: &str, decimal: char) -> Option<f64> {
    if let Some(number) = cell.parse().ok().filter(|_| decimal == '.' || !cell.contains('.')) {
        return Some(number).filter(|number: &f64| number.is_finite());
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

/// Goes by a line near the end, since a title may have any marks in it. `None` means blanks.
fn separator(lines: &[(usize, &str)]) -> Option<u8> {
    let marks = |line: &&str| line.matches(['\t', ';', ',', '|', ' ']).count();
    let tail = lines.iter().rev().take(3).map(|(_, line)| *line);
    let tail = tail.filter(|line| line.contains(|c: char| c.is_ascii_digit()));
    let line = tail.clone().max_by_key(marks)?;
    // One name may have a mark in it that the other lines lack.
    let is_common = |mark: &u8| {
        tail.clone().filter(|line| line.contains(char::from(*mark))).count() * 2
            >= tail.clone().count()
    };
    let unquoted: String = line.split('"').step_by(2).collect();
    let spaced_numbers =
        unquoted.split_whitespace().skip(1).filter(|word| is_numeric(word)).count();
    let has_list_commas =
        unquoted.split_whitespace().any(|word| word.contains(',') && !is_numeric(word));
    let marks = [b';', b'|', b'\t', b','].into_iter().filter(is_common);
    marks.filter(|mark| unquoted.trim().contains(char::from(*mark))).find(|mark| match mark {
        b',' => has_list_commas || spaced_numbers == 0,
        b'\t' => {
            !has_list_commas
                && !unquoted.split('\t').any(|cell| {
                    !is_numeric(cell.trim())
                        && cell.split_whitespace().all(is_numeric)
                        && cell.trim().contains(' ')
                })
        }
        _ => true,
    })
}

impl<'t> Table<'t> {
    pub fn read(text: &'t Text) -> Result<Self, Error> {
        // A lone `#` may head a column, and `#N/A` is a spreadsheet's blank.
        let is_comment = |line: &str| {
            line.strip_prefix('#')
                .is_some_and(|rest| !rest.starts_with([',', ';', '\t']) && !rest.starts_with("N/A"))
        };
        let is_content = |line: &str| {
            let line = line.trim().trim_start_matches('"');
            !(line.is_empty() || is_comment(line) || line.starts_with("sep="))
        };
        let lines: Vec<_> =
            (1..).zip(text.content.lines()).filter(|(_, line)| is_content(line)).collect();
        let separator = separator(&lines);
        let mut rows = Vec::new();
        for (line, content) in lines {
            let mut cells: csv::StringRecord = match separator {
                Some(mark) if content.contains('"') => {
                    let mut reader = csv::ReaderBuilder::new()
                        .delimiter(mark)
                        .has_headers(false)
                        .from_reader(content.as_bytes());
                    reader
                        .records()
                        .next()
                        .transpose()
                        .map_err(|e| text.error_at(line, e))?
                        .unwrap_or_default()
                }
                Some(mark) => content.split(char::from(mark)).collect(),
                None => content.split_whitespace().collect(),
            };
            cells = cells.iter().map(|cell| cell.trim().trim_matches('"')).collect();
            rows.extend(Some(Row { line, cells }).filter(|row| row.filled() > 0));
        }
        // A spreadsheet's table need not begin in its first column.
        let margin =
            rows.iter().map(|row| row.cells().take_while(|cell| cell.is_empty()).count()).min();
        if let Some(margin @ 1..) = margin {
            rows.iter_mut().for_each(|row| row.cells = row.cells().skip(margin).collect());
        }
        let last = rows.last().ok_or_else(|| text.error("the file has no rows"))?;
        if last.column_named(&["total", "sum"]) == Some(0) {
            return Err(
                text.error_at(last.line, "this looks like a spreadsheet's total; remove it")
            );
        }
        let decimal = decimal_mark(&rows, separator);
        Ok(Self { text, rows, decimal, is_spaced: separator.is_none() })
    }

    /// The first row below the header, and what `read` makes of the header. A title may have the
    /// same words, so the last row that fits is taken.
    pub fn headed<T>(&self, read: impl Fn(&Row) -> Option<T>) -> Option<(usize, T)> {
        let pairs = self.rows.windows(2).take(10).enumerate().rev();
        let mut fitting =
            pairs.filter(|(_, pair)| !self.is_spaced || pair[0].len() == pair[1].len());
        fitting.find_map(|(at, pair)| Some((at + 1, read(&pair[0])?)))
    }

    /// The number in a cell, or `None` if it is blank.
    pub fn number(&self, row: &Row, column: usize) -> Result<Option<f64>, Error> {
        self.number_in(row, column, row.cell(column))
    }

    /// The same for a part of a cell.
    pub fn number_in(&self, row: &Row, column: usize, cell: &str) -> Result<Option<f64>, Error> {
        if is_blank(cell) {
            return Ok(None);
        }
        let wrong = |why: &str| {
            self.text
                .error_at(row.line, format!("`{}` in column {} {why}", excerpt(cell), column + 1))
        };
        if self.decimal.is_none() && cell.contains(',') && is_numeric(cell) {
            return Err(wrong(TWO_WAYS));
        }
        match parse(cell, self.decimal.unwrap_or('.')) {
            Some(number) => Ok(Some(number)),
            None if is_numeric(cell) => {
                Err(wrong("has another decimal mark than the rest of the file"))
            }
            None => Err(wrong("is not a number")),
        }
    }
}

/// The first number that reads only one way decides. With none, `1,234` is decimal only among
/// semicolons, which is how spreadsheets save where the comma is the decimal mark.
fn decimal_mark(rows: &[Row], separator: Option<u8>) -> Option<char> {
    let mut marked =
        rows.iter().flat_map(Row::cells).filter(|cell| cell.contains([',', '.'])).peekable();
    let mut has_comma = false;
    for cell in &mut marked {
        match (parse(cell, '.'), parse(cell, ',')) {
            (Some(_), None) => return Some('.'),
            (None, Some(_)) => return Some(','),
            (Some(_), Some(_)) => has_comma |= cell.contains(','),
            (None, None) => {}
        }
    }
    (has_comma && separator == Some(b';')).then_some(',')
}
