//! A scenario's text and overrides, kept so that an error can point to its line and key.

use super::spec::{Spec, VERSION};
use crate::contract::{BadKey, Entry, GivenTables, Settings};
use crate::error::{clip, excerpt};
use crate::inputs::Text;
use crate::words::counted;
use crate::{Catalogue, Error};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

/// Keys whose values are our own words, in any letter case, and not the user's text.
const WORDS: &[&str] = &[
    "overlay",
    "churn.distribution",
    "network.latency_unit",
    "network.latency_is",
    "network.placement",
    "churn.trace_is",
    "churn.trace_dates",
    "event.do",
    "event.peers",
];
const FILES: [(&str, &str); 2] = [("network", "latency_file"), ("churn", "trace")];
/// What is under this key is the user's own, keys and all.
const VERBATIM: &str = "event.with";
/// An event's keys that are text even where they look like a number.
const EVENT_TEXTS: [&str; 3] = ["key", "value", "expr"];
/// Setting one of these takes the other out.
const RIVALS: [[&str; 2]; 2] =
    [["network.latency", "network.latency_file"], ["workload.rate", "workload.in_flight"]];

#[derive(Clone)]
pub(super) struct Source {
    pub catalogue: Catalogue,
    text: Text,
    table: Table,
    overridden: Vec<String>,
}

impl Source {
    pub fn parse(text: Text, folder: Option<&Path>, catalogue: Catalogue) -> Result<Self, Error> {
        catalogue.entries().iter().try_for_each(|entry| check_name(entry.name))?;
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
        let source = Self { catalogue, text, table: Table::new(), overridden: Vec::new() };
        let table = source.normal("", table, folder.unwrap_or(Path::new("")));
        Ok(Self { table: table.map_err(|cause| source.text.error(cause))?, ..source })
    }

    pub fn spec(&self) -> Result<Spec, Error> {
        let version = self.table.get("version").and_then(Value::as_integer);
        if let Some(version) = version.filter(|version| *version != i64::from(VERSION)) {
            let cause =
                format!("this release reads version {VERSION}, not {version}; a newer one may");
            return Err(self.blame("version", &cause));
        }
        let (mut own, mut tables) = (self.table.clone(), GivenTables::new());
        for entry in self.catalogue.entries() {
            match own.remove(entry.name) {
                Some(Value::Table(given)) => {
                    drop(tables.insert(entry.name, self.settings(entry, &given)?))
                }
                Some(_) => return Err(self.blame(entry.name, "this must be a table of settings")),
                None => {}
            }
        }
        let names = Vec::from_iter(
            self.catalogue.entries().iter().map(|entry| format!("`{}`", entry.name)),
        )
        .join(", ");
        let spec: Spec = serde_path_to_error::deserialize(Value::Table(own)).map_err(|error| {
            let (path, complaint) = (error.path().to_string(), error.inner().message().trim());
            let may_be_a_table = complaint.starts_with("unknown field") && !path.contains('.');
            let complaint =
                if may_be_a_table { &format!("{complaint}, {names}") } else { complaint };
            self.blame(&path, &with_suggestion(complaint))
        })?;
        match spec.overlay.as_ref().filter(|name| self.catalogue.find(name).is_none()) {
            Some(name) => {
                let complaint =
                    format!("unknown variant `{}`, expected one of {names}", excerpt(name));
                Err(self.blame("overlay", &with_suggestion(&complaint)))
            }
            None => Ok(Spec { tables, ..spec }),
        }
    }

    /// The keys that were given of an overlay's table, over these values of the rest.
    pub fn settings_over(
        &self,
        entry: &Entry,
        mut rest: Table,
    ) -> Result<Arc<dyn Settings>, Error> {
        rest.extend(
            self.table.get(entry.name).and_then(Value::as_table).cloned().unwrap_or_default(),
        );
        self.settings(entry, &rest)
    }

    fn settings(&self, entry: &Entry, table: &Table) -> Result<Arc<dyn Settings>, Error> {
        (entry.parse)(table).map_err(|BadKey { path, complaint }| {
            self.blame(
                format!("{}.{path}", entry.name).trim_end_matches('.'),
                &with_suggestion(&complaint),
            )
        })
    }

    /// Sets a top-level key to a value that comes from Rust, and so needs no tidying.
    pub fn insert(&mut self, key: &str, value: impl Into<Value>) {
        self.table.insert(key.to_owned(), value.into());
    }

    pub fn push_event(&mut self, event: Value) {
        let events = self.table.entry("event").or_insert_with(|| Value::Array(Vec::new()));
        events.as_array_mut().into_iter().for_each(|events| events.push(event.clone()));
    }

    /// Each key that names a file, with its table.
    pub fn file_keys(&self) -> impl Iterator<Item = (&'static str, &'static str)> {
        let own = |entry: &Entry| {
            let table = entry.name;
            entry.files.iter().map(move |key| (table, *key))
        };
        FILES.into_iter().chain(self.catalogue.entries().iter().flat_map(own))
    }

    fn is_path(&self, key: &str) -> bool {
        self.file_keys().any(|file| key.split_once('.') == Some(file))
    }

    fn is_overlay(&self, name: &str) -> bool {
        self.catalogue.find(name).is_some()
    }

    /// Whether the keys under this path are the user's own. Within a setting, they may be a map's.
    fn is_verbatim(&self, path: &str) -> bool {
        path == VERBATIM || path.split_once('.').is_some_and(|(table, _)| self.is_overlay(table))
    }

    /// `value` is TOML, or else taken as text.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        let key = match Vec::from_iter(key.trim().splitn(3, '.'))[..] {
            [table, key, rest] if self.is_overlay(&table.to_lowercase()) => {
                format!("{}.{rest}", format!("{table}.{key}").to_lowercase())
            }
            _ => key.trim().to_lowercase(),
        };
        let wrong = |cause: &str| Error::Input(format!("--set {}: {cause}", excerpt(&key)));
        if key.starts_with("event.") || key.starts_with("event[") {
            return self.set_in_event(&key, value).map_err(|cause| wrong(&cause));
        }
        let (parents, last) = key.rsplit_once('.').unwrap_or(("", &key));
        let is_whole = !value.trim().is_empty() && value.trim().bytes().all(|b| b.is_ascii_digit());
        if is_whole && value.trim().parse::<i64>().is_err() && !self.is_path(&key) {
            return Err(wrong(&format!("no number in a scenario can be above {}", i64::MAX)));
        }
        let parsed =
            value.trim().parse().ok().filter(|v: &Value| v.is_str() || !self.is_path(&key));
        let entry = Table::from_iter([(last.to_owned(), parsed.unwrap_or_else(|| value.into()))]);
        let entry = self.normal(parents, entry, Path::new("")).map_err(|cause| wrong(&cause))?;
        let mut table = &mut self.table;
        for parent in parents.split('.').filter(|parent| !parent.is_empty()).take(8) {
            let inner = table.entry(parent).or_insert_with(|| Table::new().into());
            table =
                inner.as_table_mut().ok_or_else(|| wrong(&format!("`{parent}` is not a table")))?;
        }
        for rival in RIVALS.iter().filter(|pair| pair.contains(&key.as_str())).flatten() {
            table.remove(rival.rsplit('.').next().unwrap_or(rival));
        }
        table.extend(entry);
        self.overridden.push(key);
        Ok(())
    }

    /// `key` is like `event.2.peers`, and counts the file's events from 1.
    fn set_in_event(&mut self, key: &str, value: &str) -> Result<(), String> {
        let (nth, last) = match Vec::from_iter(key.split('.'))[..] {
            ["event", nth, last] => (nth.parse::<usize>().ok(), last),
            _ => (None, ""),
        };
        let nth = nth.ok_or("name a key of an event like `event.1.peers`")?;
        let parsed = value
            .trim()
            .parse()
            .ok()
            .filter(|v: &Value| v.is_str() || !EVENT_TEXTS.contains(&last));
        let entry = Table::from_iter([(last.to_owned(), parsed.unwrap_or_else(|| value.into()))]);
        let entry = self.normal("event", entry, Path::new(""))?;
        let events = self.table.get_mut("event").and_then(Value::as_array_mut);
        let count = counted(events.as_ref().map_or(0, |events| events.len()), "event");
        let event = events.and_then(|events| events.get_mut(nth.checked_sub(1)?)?.as_table_mut());
        event.ok_or(format!("the scenario has {count}, and they count from 1"))?.extend(entry);
        self.overridden.push(format!("event[{}].{last}", nth - 1));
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

    /// Puts keys and our own words in lower case, and makes paths independent of the working folder.
    /// `within` is the path of the table.
    fn normal(&self, within: &str, table: Table, folder: &Path) -> Result<Table, String> {
        if self.is_verbatim(within) {
            return Ok(table);
        }
        let mut all = Table::new();
        for (key, value) in table {
            let key = key.trim().to_lowercase();
            let path = if within.is_empty() { key.clone() } else { format!("{within}.{key}") };
            let value = self.normal_value(&path, value, folder)?;
            match (all.get_mut(&key), value) {
                (None, value) => drop(all.insert(key, value)),
                (Some(Value::Array(first)), Value::Array(more)) if path == "event" => {
                    first.extend(more)
                }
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

    fn normal_value(&self, key: &str, value: Value, folder: &Path) -> Result<Value, String> {
        Ok(match value {
            Value::Table(table) => self.normal(key, table, folder)?.into(),
            Value::Array(items) => {
                let items = items.into_iter().map(|item| self.normal_value(key, item, folder));
                Value::Array(items.collect::<Result<_, _>>()?)
            }
            Value::String(word) if WORDS.contains(&key) => word.trim().to_lowercase().into(),
            Value::String(path) if self.is_path(key) => {
                let path: PathBuf = folder.join(path.trim());
                std::path::absolute(&path).unwrap_or(path).to_string_lossy().into_owned().into()
            }
            other => other,
        })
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

/// An overlay's name is a key of scenarios, and part of the names of files.
fn check_name(name: &str) -> Result<(), Error> {
    let is_plain =
        |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"_-".contains(&byte);
    let probe = Value::Table(Table::from_iter([(name.to_owned(), Table::new().into())]));
    let is_free =
        probe.try_into::<Spec>().is_err_and(|error| error.message().starts_with("unknown field"));
    if is_free && !name.is_empty() && name.bytes().all(is_plain) {
        return Ok(());
    }
    let rule = "it takes lower-case letters, digits, `_` and `-`, and cannot be a key of scenarios";
    Err(Error::Input(format!("`{}` cannot be the name of an overlay: {rule}", excerpt(name))))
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
