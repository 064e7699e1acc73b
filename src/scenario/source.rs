//! A scenario's text and overrides, kept so that an error can point to its line and key.

use super::spec::{Spec, VERSION};
use crate::Error;
use crate::error::{clip, excerpt};
use crate::inputs::Text;
use std::path::{Path, PathBuf};
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

/// Keys whose values are our own words, in any letter case, and not the user's text.
const WORDS: &[&str] = &[
    "overlay",
    "mode",
    "read",
    "do",
    "distribution",
    "latency_unit",
    "latency_is",
    "peers",
    "messages",
];
const PATHS: &[&str] = &["latency_file", "trace", "ontology"];
/// Setting one of these takes the other out.
const RIVALS: [[&str; 2]; 2] = [["latency", "latency_file"], ["rate", "in_flight"]];

#[derive(Clone)]
pub(super) struct Source {
    text: Text,
    table: Table,
    overridden: Vec<String>,
}

impl Source {
    pub fn parse(text: Text, folder: Option<&Path>) -> Result<Self, Error> {
        let table = text.content.parse::<Table>().map_err(|error| {
            let line = text.line_of(error.span().map_or(0, |span| span.start));
            let shown = excerpt(text.content.lines().nth(line - 1).unwrap_or_default().trim());
            let hint = if shown.contains('\\') {
                "; put a path with backslashes in single quotes"
            } else {
                ""
            };
            text.error_at(
                line,
                format!("not valid TOML: {}, in `{shown}`{hint}", error.message().trim()),
            )
        })?;
        let table =
            normal(table, folder.unwrap_or(Path::new(""))).map_err(|cause| text.error(cause))?;
        Ok(Self { text, table, overridden: Vec::new() })
    }

    pub fn spec(&self) -> Result<Spec, Error> {
        match self.table.get("version").and_then(Value::as_integer) {
            Some(version) if version != i64::from(VERSION) => {
                let cause =
                    format!("this release reads version {VERSION}, not {version}; a newer one may");
                Err(self.blame("version", &cause))
            }
            _ => serde_path_to_error::deserialize(Value::Table(self.table.clone())).map_err(
                |error| {
                    self.blame(&error.path().to_string(), &with_suggestion(error.inner().message()))
                },
            ),
        }
    }

    /// `value` is TOML, or else taken as text.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        let key = key.trim().to_lowercase();
        let wrong = |cause: &str| Error::Input(format!("--set {}: {cause}", excerpt(&key)));
        if key.starts_with("event.") || key.starts_with("event[") {
            return Err(wrong("events can be changed only in the file"));
        }
        let (parents, last) = key.rsplit_once('.').unwrap_or(("", &key));
        let is_whole = !value.trim().is_empty() && value.trim().bytes().all(|b| b.is_ascii_digit());
        if is_whole && value.trim().parse::<i64>().is_err() && !PATHS.contains(&last) {
            return Err(wrong(&format!("no number in a scenario can be above {}", i64::MAX)));
        }
        let parsed =
            value.trim().parse().ok().filter(|v: &Value| v.is_str() || !PATHS.contains(&last));
        let entry = Table::from_iter([(last.to_owned(), parsed.unwrap_or_else(|| value.into()))]);
        let mut table = &mut self.table;
        for parent in parents.split('.').filter(|parent| !parent.is_empty()).take(8) {
            let inner = table.entry(parent).or_insert_with(|| Table::new().into());
            table =
                inner.as_table_mut().ok_or_else(|| wrong(&format!("`{parent}` is not a table")))?;
        }
        for rival in RIVALS.iter().filter(|pair| pair.contains(&last)).flatten() {
            table.remove(*rival);
        }
        table.extend(normal(entry, Path::new("")).map_err(|cause| wrong(&cause))?);
        self.overridden.push(key);
        Ok(())
    }

    pub fn has(&self, key: &str) -> bool {
        let (table, last) = match key.split_once('.') {
            Some((parent, last)) => (self.table.get(parent).and_then(Value::as_table), last),
            None => (Some(&self.table), key),
        };
        table.is_some_and(|table| table.contains_key(last))
    }

    /// An error about the key at `path`, such as `event[2].peers`.
    pub fn blame(&self, path: &str, cause: &str) -> Error {
        let said = format!("{}: {cause}", excerpt(path));
        let is_within = |inner: &str, outer: &str| {
            inner == outer
                || inner.strip_prefix(outer).is_some_and(|rest| rest.starts_with(['.', '[']))
        };
        match self.line_of(path) {
            Some(line) if !self.overridden.iter().any(|key| is_within(path, key)) => {
                self.text.error_at(line, said)
            }
            _ if self.overridden.iter().any(|key| is_within(path, key) || is_within(key, path)) => {
                Error::Input(format!("--set {}", clip(&said, 600)))
            }
            _ => self.text.error(said),
        }
    }

    /// The line of the longest part of `path` that the text has.
    fn line_of(&self, path: &str) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(&self.text.content).ok()?.into_inner());
        let (mut value, mut offset) = (&root, None);
        for step in path.split(['.', '[', ']']).filter(|step| !step.is_empty()) {
            let found = match value {
                DeValue::Table(table) => {
                    let entry =
                        table.iter().find(|(key, _)| key.get_ref().eq_ignore_ascii_case(step));
                    entry.map(|(key, inner)| (key.span().start, inner))
                }
                DeValue::Array(items) => step
                    .parse()
                    .ok()
                    .and_then(|at: usize| items.get(at))
                    .map(|item| (item.span().start, item)),
                _ => None,
            };
            let Some((start, inner)) = found else { break };
            (value, offset) = (inner.get_ref(), Some(start));
        }
        offset.map(|offset| self.text.line_of(offset))
    }
}

/// Puts keys and our own words in lower case, and makes paths independent of the working folder.
fn normal(table: Table, folder: &Path) -> Result<Table, String> {
    let mut all = Table::new();
    for (key, value) in table {
        let key = key.trim().to_lowercase();
        let value = normal_value(&key, value, folder)?;
        match (all.get_mut(&key), value) {
            (None, value) => drop(all.insert(key, value)),
            (Some(Value::Array(first)), Value::Array(more)) if key == "event" => first.extend(more),
            _ => {
                return Err(format!(
                    "`{}` is given twice, in different letter cases",
                    excerpt(&key)
                ));
            }
        }
    }
    Ok(all)
}

fn normal_value(key: &str, value: Value, folder: &Path) -> Result<Value, String> {
    Ok(match value {
        Value::Table(table) => normal(table, folder)?.into(),
        Value::Array(items) => Value::Array(
            items
                .into_iter()
                .map(|item| normal_value(key, item, folder))
                .collect::<Result<_, _>>()?,
        ),
        Value::String(word) if WORDS.contains(&key) => word.trim().to_lowercase().into(),
        Value::String(path) if PATHS.contains(&key) => {
            let path: PathBuf = folder.join(path.trim());
            std::path::absolute(&path).unwrap_or(path).to_string_lossy().into_owned().into()
        }
        other => other,
    })
}

/// Adds the closest name to serde's "unknown field `x`, expected one of `a`, `b`".
fn with_suggestion(message: &str) -> String {
    let message = message.trim().replacen("unknown field", "unknown key", 1).replacen(
        "unknown variant",
        "unknown value",
        1,
    );
    let mut quoted = message.split('`').skip(1).step_by(2);
    let given = quoted.next().filter(|given| message.starts_with("unknown") && given.len() < 40);
    let near = given.and_then(|given| {
        quoted.map(|name| (strsim::damerau_levenshtein(given, name), name)).min()
    });
    match (given, near) {
        (Some(given), Some((..=2, name))) => {
            format!(
                "{} `{given}`; did you mean `{name}`?",
                message.split(" `").next().unwrap_or_default()
            )
        }
        _ => message,
    }
}
