//! What separates a table's cells. It is settled once for the whole file.

use super::number::is_numeric;

/// Titles and the header are among this many rows.
pub(super) const HEAD_ROWS: usize = 10;
const MARKS: [u8; 4] = [b';', b'|', b'\t', b','];

/// Of some lines with their numbers. `None` means blanks.
pub(super) fn find(lines: &[(usize, &str)]) -> Option<u8> {
    MARKS.into_iter().find(|mark| fits_a_header(lines, *mark)).or_else(|| by_last_lines(lines))
}

/// Whether a mark divides some line near the top into headings, and the next line and the last into
/// as many cells. The cells themselves may then hold anything, such as dates with blanks in them.
fn fits_a_header(lines: &[(usize, &str)], mark: u8) -> bool {
    let cells = |line: &str| {
        let unquoted: String = line.split('"').step_by(2).collect();
        Vec::from_iter(unquoted.split(char::from(mark)).map(|cell| cell.trim().to_owned()))
    };
    let last = lines.last().map_or(0, |(_, line)| cells(line).len());
    let is_header = |pair: &[(usize, &str)]| {
        let [header, below] = [pair[0].1, pair[1].1].map(cells);
        let has_figures =
            |cells: &[String]| cells.iter().any(|cell| cell.split_whitespace().any(is_numeric));
        // A title is prose, with blanks after its commas.
        let is_title = mark == b',' && pair[0].1.contains(", ") && !pair[1].1.contains(", ");
        [header.len(), below.len()] == [last; 2] && !has_figures(&header) && !is_title
    };
    last > 2
        && lines.windows(2).take(HEAD_ROWS).any(is_header)
        && !lines.last().is_some_and(|(_, line)| has_names_with_commas(line) && line.contains(",+"))
}

/// Goes by a line near the end, since a title may have any marks in it.
fn by_last_lines(lines: &[(usize, &str)]) -> Option<u8> {
    let marks = |line: &&str| line.matches(['\t', ';', ',', '|', ' ']).count();
    let tail = lines.iter().rev().take(3).map(|(_, line)| *line);
    let tail = tail.filter(|line| line.contains(|c: char| c.is_ascii_digit()));
    let line = tail.clone().max_by_key(marks)?;
    // One name may have a mark in it that the other lines lack.
    let is_common = |mark: &u8| {
        tail.clone().filter(|line| line.contains(char::from(*mark))).count() * 2
            >= tail.clone().count()
    };
    if tail.clone().all(has_names_with_commas) {
        return None;
    }
    let unquoted: String = line.split('"').step_by(2).collect();
    let spaced_numbers =
        unquoted.split_whitespace().skip(1).filter(|word| is_numeric(word)).count();
    let has_list_commas =
        unquoted.split_whitespace().any(|word| word.contains(',') && !is_numeric(word));
    let marks = MARKS.into_iter().filter(is_common);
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

/// Like `Paris,+France1 Rome,+Italy2 7`.
pub(super) fn has_names_with_commas(line: &str) -> bool {
    let is_name = |word: &str| {
        word.starts_with(char::is_alphabetic)
            && !word.ends_with(',')
            && !word.contains(['"', ';', '|'])
    };
    let words = Vec::from_iter(line.split_whitespace().take(4));
    matches!(words[..], [from, to, delay] if is_name(from) && is_name(to) && is_numeric(delay) && line.contains(','))
}
