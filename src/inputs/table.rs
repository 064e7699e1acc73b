//! Rows and cells, whatever the separator.

use super::heading::Heading;
use super::number::{TWO_WAYS, is_blank, is_numeric, parse};
use super::separator::{self, HEAD_ROWS};
use super::{Account, Text};
use crate::Error;
use crate::error::excerpt;
use std::borrow::Cow;
use unicode_normalization::UnicodeNormalization;

/// Between the cells of a row that had quotes, and of no file.
const UNQUOTED: u8 = 0x1f;

/// It is split when it is read, since a large table has far more cells than bytes to spare.
#[derive(Clone)]
pub(super) struct Row<'t> {
    pub line: usize,
    content: Cow<'t, str>,
    /// `None` means blanks.
    separator: Option<u8>,
    len: u32,
    filled: u32,
}

pub(super) struct Table<'t> {
    pub text: &'t Text,
    /// Without comments and empty rows.
    pub rows: Vec<Row<'t>>,
    /// Those above the first row, without their mark.
    pub comments: Vec<Row<'t>>,
    /// The mark that a number with only one kind of mark is taken to have for decimals.
    decimal: Option<char>,
}

/// A header, and what a reader has made of it.
pub(super) struct Headed<'t, T> {
    pub header: Row<'t>,
    /// The first row below it.
    pub first: usize,
    pub reading: T,
}

impl<'t> Row<'t> {
    fn new(line: usize, content: Cow<'t, str>, separator: Option<u8>) -> Self {
        let mut row = Self { line, content, separator, len: 0, filled: 0 };
        let count =
            |(len, filled), cell: &str| (len + 1, if cell.is_empty() { filled } else { len + 1 });
        (row.len, row.filled) = row.cells().fold((0, 0), count);
        row
    }

    fn parse(line: usize, content: &'t str, separator: Option<u8>) -> Self {
        if !content.contains('"') {
            return Self::new(line, content.into(), separator);
        }
        let content = if separator.is_none() { content.trim() } else { content };
        let separates = |letter: char| {
            separator.map_or(letter.is_whitespace(), |mark| letter == char::from(mark))
        };
        let (mut joined, mut is_quoted, mut letters) =
            (String::new(), false, content.chars().peekable());
        while let Some(letter) = letters.next() {
            let opens = || {
                joined
                    .rsplit(char::from(UNQUOTED))
                    .next()
                    .is_some_and(|cell| cell.trim().is_empty())
            };
            match letter {
                '"' if is_quoted && letters.next_if_eq(&'"').is_some() => joined.push('"'),
                '"' if is_quoted || opens() => is_quoted = !is_quoted,
                _ if separates(letter) && !is_quoted => {
                    while separator.is_none() && letters.next_if(|next| separates(*next)).is_some()
                    {
                    }
                    joined.push(UNQUOTED.into());
                }
                _ => joined.push(letter),
            }
        }
        Self::new(line, joined.into(), Some(UNQUOTED))
    }

    /// It takes time by the column, so go through a wide row with [`cells`](Self::cells).
    pub fn cell(&self, column: usize) -> &str {
        self.cells().nth(column).unwrap_or("")
    }

    /// Trimmed.
    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        let (mark, mut rest) = (self.separator, Some(&*self.content));
        std::iter::from_fn(move || {
            let all = rest.take()?;
            let all = if mark.is_some() {
                all
            } else {
                Some(all.trim_start()).filter(|all| !all.is_empty())?
            };
            let end = match mark {
                Some(mark) => all.bytes().position(|byte| byte == mark),
                None => all.find(char::is_whitespace),
            };
            rest = end.map(|end| &all[end + usize::from(mark.is_some())..]);
            Some(all[..end.unwrap_or(all.len())].trim().trim_matches('"'))
        })
    }

    pub fn content(&self) -> &str {
        &self.content
    }

    pub fn headings(&self) -> impl Iterator<Item = (usize, Heading)> {
        self.cells().map(Heading::new).enumerate()
    }

    /// Cells up to the last that is not empty.
    pub fn filled(&self) -> usize {
        self.filled as usize
    }

    pub fn starts_with_digit(&self, column: usize) -> bool {
        self.cell(column).starts_with(|c: char| c.is_ascii_digit())
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    /// The first column whose cell is one of `names`, in any letter case.
    pub fn column_named(&self, names: &[&str]) -> Option<usize> {
        self.cells().position(|cell| names.iter().any(|name| cell.eq_ignore_ascii_case(name)))
    }

    /// The same, or else the first short heading with one of them as a word: `rtt_ms`, `Start (s)`.
    pub fn column_about(&self, names: &[&str]) -> Option<usize> {
        let about =
            || self.headings().find(|(_, heading)| heading.is_about(names)).map(|(at, _)| at);
        self.column_named(names).or_else(about)
    }

    /// The same line with other cells.
    fn with<'c>(&self, cells: impl Iterator<Item = &'c str>) -> Self {
        Self::new(self.line, Vec::from_iter(cells).join("\u{1f}").into(), Some(UNQUOTED))
    }

    /// Itself if it has this many cells, or else its words if they are as many.
    fn with_cells(&self, count: usize) -> Option<Self> {
        let words = || Self::new(self.line, self.content.clone(), None);
        Some(self.clone())
            .filter(|row| row.len() == count)
            .or_else(|| Some(words()).filter(|row| row.len() == count))
    }
}

/// A site's or host's name, the same however it was typed.
pub(super) fn fold(name: &str) -> String {
    if name.is_ascii() {
        return name.to_ascii_lowercase();
    }
    name.nfkc().flat_map(char::to_lowercase).collect()
}

impl<'t> Table<'t> {
    pub fn read(text: &'t Text, account: &mut Account) -> Result<Self, Error> {
        // A lone `#` may head a column, and `#N/A` is a spreadsheet's blank.
        let comment = |line: &'t str| {
            let rest = line.trim().trim_start_matches('"').strip_prefix('#');
            rest.filter(|rest| !rest.starts_with([',', ';', '\t']) && !rest.starts_with("N/A"))
        };
        let is_content = |line: &'t str| {
            let start = line.trim().trim_start_matches('"');
            // Markdown and databases draw a rule under the header.
            let is_rule = start.contains("--") && start.chars().all(|c| "|-:+ \t".contains(c));
            !(start.is_empty() || is_rule || comment(line).is_some() || start.starts_with("sep="))
        };
        let numbered = || (1..).zip(text.content.lines());
        let lines = Vec::from_iter(numbered().filter(|(_, line)| is_content(line)));
        let separator = separator::find(&lines);
        let is_framed = separator == Some(b'|')
            && lines.last().is_some_and(|(_, line)| line.trim().starts_with('|'));
        let parse = |(line, content): (usize, &'t str)| {
            // Markdown has a bar at each end of a row as well.
            let framed = content.trim().strip_prefix('|').and_then(|rest| rest.strip_suffix('|'));
            Row::parse(line, framed.filter(|_| is_framed).unwrap_or(content), separator)
        };
        let mut rows = Vec::from_iter(lines.into_iter().map(parse).filter(|row| row.filled() > 0));
        if separator == Some(b'\t') {
            undo_aligning_tabs(&mut rows);
        }
        // A spreadsheet's table need not begin in its first column.
        let margin =
            rows.iter().map(|row| row.cells().take_while(|cell| cell.is_empty()).count()).min();
        if let Some(margin @ 1..) = margin {
            rows.iter_mut().for_each(|row| *row = row.with(row.cells().skip(margin)));
        }
        // R gives its rows' numbers no heading.
        if let [header, below @ ..] = &mut rows[..]
            && header.content.contains(char::from(UNQUOTED))
            && !header.cells().any(is_numeric)
            && !below.is_empty()
            && (1..)
                .zip(below)
                .all(|(nth, row)| row.len() == header.len() + 1 && row.cell(0).parse() == Ok(nth))
        {
            *header = header.with([""].into_iter().chain(header.cells()));
        }
        let last = rows.last().ok_or_else(|| text.error("the file has no rows"))?;
        if last.column_named(&["total", "sum"]) == Some(0) {
            return Err(
                text.error_at(last.line, "this looks like a spreadsheet's total; remove it")
            );
        }
        let above = numbered()
            .take(rows[0].line)
            .filter_map(|(line, content)| Some((line, comment(content)?.trim())));
        let (comments, decimal) = (above.map(parse).collect(), decimal_mark(&rows, separator));
        let has_point = |cell: &&str| cell.contains('.') && is_numeric(cell);
        if matches!((separator, decimal), (Some(b';' | b'\t'), None))
            && let Some(cell) = rows.iter().flat_map(Row::cells).find(has_point)
        {
            account.warn(text, format!("the point in `{}` is taken for a decimal mark; if it separates thousands, remove it", excerpt(cell)));
        }
        Ok(Self { text, rows, comments, decimal })
    }

    /// Refuses a row with more cells than the header has headings, since no column of it can be trusted.
    pub fn check_widths(&self, header: &Row, rows: &[Row]) -> Result<(), Error> {
        let Some(row) = rows
            .iter()
            .find(|row| row.filled() > header.len() && !row.cell(header.len()).starts_with('#'))
        else {
            return Ok(());
        };
        let (cells, headings) = (row.filled(), header.len());
        let cause = format!(
            "this row has {cells} cells, but the header has {headings}; put a cell in quotes if the separator is part of it"
        );
        Err(self.text.error_at(row.line, cause))
    }

    /// The comments and rows above a line.
    pub fn titles(&self, below: usize) -> impl Iterator<Item = &Row<'t>> {
        self.comments.iter().chain(&self.rows).take_while(move |row| row.line < below)
    }

    /// A header that `read` makes sense of. It may be a comment, and may have blanks where the rows
    /// have another separator. A title may have the same words, so the last that fits is taken.
    pub fn headed<T>(&self, read: impl Fn(&Row) -> Option<T>) -> Option<Headed<'t, T>> {
        let among_rows =
            self.rows.windows(2).take(HEAD_ROWS).enumerate().rev().flat_map(|(at, pair)| {
                let as_it_is = Some(pair[0].clone()).filter(|row| row.separator.is_some());
                pair[0]
                    .with_cells(pair[1].len())
                    .into_iter()
                    .filter(|_| pair[0].filled() == 1 || pair[0].separator.is_none())
                    .chain(as_it_is)
                    .map(move |row| (row, at + 1))
            });
        let comments = self.comments.iter().rev().filter_map(|row| {
            Some((
                row.with_cells(self.rows[0].len())
                    .or_else(|| row.with_cells(self.rows[0].filled()))?,
                0,
            ))
        });
        let is_plain =
            |(row, _): &(Row, usize)| self.rows[0].cells().any(is_numeric) && row.filled() > 1;
        let mut all = among_rows.chain(comments.filter(is_plain));
        all.find_map(|(header, first)| Some(Headed { reading: read(&header)?, header, first }))
    }

    /// The number in a cell, or `None` if it is blank.
    pub fn number(&self, row: &Row, column: usize) -> Result<Option<f64>, Error> {
        self.number_in(row, column, row.cell(column))
    }

    /// The same for a part of a cell.
    pub fn number_in(&self, row: &Row, column: usize, cell: &str) -> Result<Option<f64>, Error> {
        if let Some(number) =
            cell.parse().ok().filter(|number: &f64| number.is_finite() && self.decimal != Some(','))
        {
            return Ok(Some(number));
        }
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

/// Some files have several tabs in a row to line their columns up. Those are no empty cells if they
/// make some row far too long for the header, and every row fits it without them.
fn undo_aligning_tabs(rows: &mut [Row]) {
    let full = |row: &Row| row.cells().filter(|cell| !cell.is_empty()).count();
    let Some(first) = rows.iter().position(|row| row.cells().any(is_numeric)) else { return };
    let (above, data) = rows.split_at_mut(first);
    let headings = above
        .last()
        .map(|row| if row.len() == 1 { row.content.split_whitespace().count() } else { row.len() });
    let width = headings.unwrap_or_else(|| full(&data[0]));
    // In a matrix, the header may lack the corner and the diagonal may be empty. Neither makes a run of tabs.
    let is_too_long = |row: &Row| row.filled() > width + 1;
    let is_square =
        data.len().abs_diff(width) <= 1 && data.iter().all(|row| row.len() == data[0].len());
    if !is_square
        && data.iter().any(is_too_long)
        && data.iter().all(|row| row.filled() <= width || full(row) == width)
    {
        for row in rows.iter_mut().filter(|row| row.filled() > width) {
            *row = row.with(row.cells().filter(|cell| !cell.is_empty()));
        }
    }
}

/// The first number that reads only one way decides. With none, `1,234` is decimal only among
/// semicolons, which is how spreadsheets save where the comma is the decimal mark.
fn decimal_mark(rows: &[Row], separator: Option<u8>) -> Option<char> {
    let may_have_marks = |row: &&Row| {
        row.content.contains('.') || row.separator != Some(b',') && row.content.contains(',')
    };
    let mut marked = rows
        .iter()
        .filter(may_have_marks)
        .flat_map(Row::cells)
        .filter(|cell| cell.contains([',', '.']));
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
