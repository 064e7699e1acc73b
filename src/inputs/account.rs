//! How a file was understood.

use super::Text;
use std::fmt::Display;

/// What `inspect` shows of a reading, and what a run warns of.
#[derive(Clone, Debug, Default)]
pub(crate) struct Account {
    pub kind: String,
    /// Each with its label.
    pub facts: Vec<(&'static str, String)>,
    pub warnings: Vec<String>,
}

impl Account {
    pub(super) fn note(&mut self, label: &'static str, fact: impl Display) {
        self.facts.push((label, fact.to_string()));
    }

    pub(super) fn warn(&mut self, text: &Text, doubt: impl Display) {
        self.warnings.push(format!("{}: {doubt}", text.name));
    }
}
