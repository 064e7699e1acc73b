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
    /// Begins the account of a file with any doubt about its encoding.
    pub(super) fn of(text: &Text, kind: impl Display) -> Self {
        let mut account = Self { kind: kind.to_string(), ..Self::default() };
        if let Some(name) = text.guessed.map(|encoding| encoding.name()) {
            account.warn(text, format!("it is not UTF-8, and is taken for {name}; if its names look wrong, save it as UTF-8"));
        }
        account
    }

    pub(super) fn note(&mut self, label: &'static str, fact: impl Display) {
        self.facts.push((label, fact.to_string()));
    }

    pub(super) fn warn(&mut self, text: &Text, doubt: impl Display) {
        self.warnings.push(format!("{}: {doubt}", text.name));
    }
}
