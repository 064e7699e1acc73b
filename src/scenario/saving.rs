//! A scenario as text again, and what tells it from every other.

use super::Scenario;
use super::spec::Spec;
use crate::Error;
use std::collections::BTreeMap;
use std::path::PathBuf;
use toml::{Table, Value};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// The hashes of files' contents, so that each is read once.
#[derive(Default)]
pub(crate) struct FileHashes(BTreeMap<PathBuf, u64>);

impl FileHashes {
    /// A file that cannot be read is refused by any run that needs it.
    pub(super) fn of(&mut self, path: PathBuf) -> u64 {
        *self
            .0
            .entry(path)
            .or_insert_with_key(|path| xxh3_64(&std::fs::read(path).unwrap_or_default()))
    }
}

impl Scenario {
    /// As a file, with every key spelt out. An overlay that was given by [`overlay`](Self::overlay)
    /// is not in it, and must be given again.
    pub fn to_toml(&self) -> Result<String, Error> {
        let (_, tables) = self.build_overlay()?;
        let overlay = self.overlay.is_none().then(|| self.entry().name.to_owned());
        let spec = Spec { overlay, seed: self.chosen_seed(), ..self.spec.clone() };
        self.write(&spec, &tables)
    }

    /// As a file for a sweep: with the tables of several overlays, and the choice of none.
    pub(crate) fn to_toml_with(&self, tables: &[&'static str]) -> Result<String, Error> {
        let spec = Spec { overlay: None, seed: self.chosen_seed(), ..self.spec.clone() };
        self.write(&spec, tables)
    }

    fn write(&self, spec: &Spec, tables: &[&'static str]) -> Result<String, Error> {
        let mut all = self.with_tables(spec, |name| tables.contains(&name))?;
        // The events may be many, so they come last.
        if let Some(events) = all.remove("event") {
            all.insert("event".to_owned(), events);
        }
        toml::to_string(&all).map_err(unsavable)
    }

    /// Each key that does not have its default, with its value. An event counts as one key.
    pub(crate) fn differences(&self) -> Result<Vec<(String, String)>, Error> {
        let keys = |spec: &Spec| {
            let mut found = Vec::new();
            for (name, value) in self.with_tables(spec, |_| true)? {
                match value {
                    Value::Table(table) => {
                        found.extend(
                            table.iter().map(|(key, it)| (format!("{name}.{key}"), it.to_string())),
                        );
                    }
                    Value::Array(events) if name == "event" => {
                        found.extend(
                            (1..)
                                .zip(events)
                                .map(|(nth, it)| (format!("event.{nth}"), it.to_string())),
                        );
                    }
                    value => found.push((name, value.to_string())),
                }
            }
            Ok::<_, Error>(found)
        };
        let defaults = keys(&Spec::default())?;
        let mut own = keys(&Spec { overlay: None, ..self.spec.clone() })?;
        own.retain(|key| !defaults.contains(key));
        Ok(own)
    }

    /// The same as a scenario of its own, all of whose keys count as given.
    pub(crate) fn spelt_out(&self) -> Result<Self, Error> {
        let parsed = Self::parse_with(&self.to_toml()?, &self.source.catalogue)?;
        Ok(Self { overlay: self.overlay.clone(), ..parsed })
    }

    /// The files that the run reads.
    pub(super) fn files(&self) -> Result<Vec<PathBuf>, Error> {
        let (_, tables) = self.build_overlay()?;
        let all = self.with_tables(&self.spec, |name| tables.contains(&name))?;
        let path = |(table, key)| Some(all.get(table)?.get(key)?.as_str()?.into());
        Ok(self.source.file_keys().filter_map(path).collect())
    }

    /// A hash of all but the choice of overlay, in which files count by their content.
    pub(crate) fn fingerprint(&self, files: &mut FileHashes) -> Result<u64, Error> {
        let mut all = self.with_tables(&Spec { overlay: None, ..self.spec.clone() }, |_| true)?;
        let mut hash = Xxh3::new();
        for (table, key) in self.source.file_keys() {
            let path = all
                .get_mut(table)
                .and_then(Value::as_table_mut)
                .and_then(|table| table.remove(key));
            if let Some(Value::String(path)) = path {
                hash.update(&files.of(path.into()).to_le_bytes());
            }
        }
        hash.update(all.to_string().as_bytes());
        Ok(hash.digest())
    }

    fn with_tables(
        &self,
        spec: &Spec,
        is_wanted: impl Fn(&'static str) -> bool,
    ) -> Result<Table, Error> {
        let mut all = Table::try_from(spec).map_err(unsavable)?;
        for entry in self.source.catalogue.entries().iter().filter(|entry| is_wanted(entry.name)) {
            all.insert(entry.name.to_owned(), entry.settings(&spec.tables).to_toml().into());
        }
        Ok(all)
    }
}

fn unsavable(error: toml::ser::Error) -> Error {
    Error::Input(format!("the scenario cannot be written as TOML: {error}"))
}
