//! What a column's heading says, and which column a user means.

use super::Unit;
use super::table::{Row, fold};
use crate::error::excerpt;
use serde::{Deserialize, Serialize};
use std::num::NonZeroUsize;

/// Words to which a unit is often joined, as in `rttms`.
const STEMS: [&str; 7] = ["latency", "delay", "rtt", "ping", "duration", "start", "end"];

/// A column, by its heading or its place from 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "a column's heading, or its number from 1")]
pub(crate) enum Column {
    Number(NonZeroUsize),
    Heading(String),
}

impl Column {
    pub(super) fn find(&self, header: Option<&Row>) -> Option<usize> {
        match self {
            Self::Number(number) => Some(number.get() - 1),
            Self::Heading(name) => header?.cells().position(|cell| fold(cell) == fold(name.trim())),
        }
    }
}

impl std::fmt::Display for Column {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Number(number) => write!(f, "column {number}"),
            Self::Heading(name) => write!(f, "`{}`", excerpt(name)),
        }
    }
}

/// How a message names a column.
pub(super) fn column_name(header: Option<&Row>, at: usize) -> Column {
    let heading = header.map(|row| row.cell(at)).filter(|cell| !cell.is_empty());
    heading.map_or(Column::Number(NonZeroUsize::MIN.saturating_add(at)), |heading| {
        Column::Heading(heading.to_owned())
    })
}

/// The words of a heading such as `avgRtt_ms` or `Start (s)`, in lower case.
pub(super) struct Heading(Vec<String>);

impl Heading {
    pub fn new(cell: &str) -> Self {
        let (mut words, mut last) = (vec![String::new()], ' ');
        for letter in cell.chars().take(200) {
            let is_break =
                !letter.is_alphanumeric() || last.is_lowercase() && letter.is_uppercase();
            if is_break && words.last().is_some_and(|word| !word.is_empty()) {
                words.push(String::new());
            }
            let word = words.last_mut().expect("there is one");
            word.extend(letter.to_lowercase().filter(|_| letter.is_alphanumeric()));
            last = letter;
        }
        let parted = |word: String| {
            let unit_after = |stem: &&str| {
                word.strip_prefix(*stem)
                    .is_some_and(|rest| rest.len() > 1 && Unit::spelt(rest).is_some())
            };
            match STEMS.into_iter().find(unit_after) {
                Some(stem) => vec![stem.to_owned(), word[stem.len()..].to_owned()],
                None => vec![word],
            }
        };
        Self(words.into_iter().filter(|word| !word.is_empty()).flat_map(parted).collect())
    }

    pub fn has(&self, any: &[&str]) -> bool {
        self.0.iter().any(|word| any.contains(&word.as_str()))
    }

    /// The same, of a heading that is too short to be a title.
    pub fn is_about(&self, any: &[&str]) -> bool {
        self.0.len() <= 6 && self.has(any)
    }

    pub fn is_just(&self, any: &[&str]) -> bool {
        self.0.len() == 1 && self.has(any)
    }

    /// Whether it has no words but these, and units.
    pub fn has_only(&self, known: &[&[&str]]) -> bool {
        let is_known = |word: &String| known.iter().any(|some| some.contains(&word.as_str()));
        self.0.iter().all(|word| is_known(word) || Unit::spelt(word).is_some())
    }

    /// Two words in a row, or the two written as one.
    pub fn has_phrase(&self, first: &str, second: &str) -> bool {
        self.has(&[&format!("{first}{second}")])
            || self.0.windows(2).any(|pair| pair == [first, second])
    }

    pub fn without(&self, any: &[&str]) -> Vec<&str> {
        self.0.iter().map(String::as_str).filter(|word| !any.contains(word)).collect()
    }

    /// The last that `fits`. `every 5 s` is a length of time, `to US` a place, and a lone letter is
    /// a unit only at the end.
    pub fn unit(&self, fits: impl Fn(Unit) -> bool) -> Option<Unit> {
        let named = |(at, word): (usize, &String)| {
            let before = |by: usize| at.checked_sub(by).map_or("", |at| &self.0[at]);
            let is_counted = before(1).parse::<u64>().is_ok() && before(2) != "p";
            let is_other = is_counted || ["to", "from"].contains(&before(1)) && word == "us";
            let is_last = at > 0 && at + 1 == self.0.len();
            Unit::spelt(word).filter(|unit| !is_other && (word.len() > 1 || is_last) && fits(*unit))
        };
        self.0.iter().enumerate().rev().find_map(named)
    }
}
