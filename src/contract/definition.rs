//! Overlays by name, each with its table in a scenario.

use super::{Dice, Overlay};
use crate::Error;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::any::Any;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Arc;

/// An overlay's table of settings in a scenario, and the way from it to the overlay.
///
/// A key that the scenario leaves out has its value from [`Default`], and an unknown key is an
/// error. Keys are in lower case. [`Span`](crate::Span) reads lengths of time.
///
/// ```
/// use nicecube::{Definition, Error, Hypercube, Overlay, Scenario, Span, Tables};
///
/// #[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
/// struct Wide {
///     doublings: u32,
/// }
///
/// impl Definition for Wide {
///     const NAME: &str = "wide";
///
///     fn overlay(&self, _: &Tables) -> Result<Overlay, Error> {
///         let cube = Hypercube::default().base(2 << self.doublings.min(7));
///         Ok(Overlay::from(cube).within("wide.doublings", self.doublings, 0..=7))
///     }
/// }
///
/// let scenario = Scenario::of(Wide::default())?.peers(20);
/// assert!(scenario.clone().set("wide.doublings", "1")?.run()?.ok());
/// assert!(scenario.set("wide.dublings", "1").is_err());
/// # Ok::<(), Error>(())
/// ```
pub trait Definition:
    Clone + Default + Serialize + DeserializeOwned + Send + Sync + 'static
{
    /// The value of `overlay` that picks it, and the name of its table: lower-case letters, digits,
    /// `_` and `-`.
    const NAME: &str;
    /// The keys that name files. They are relative to the scenario, and a saved run is used again
    /// only if the files are unchanged.
    const FILES: &[&str] = &[];

    /// The overlay with these settings. It is given this definition's name.
    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error>;

    /// Settings for one seed of the hunt. Keys that the scenario gives stay as they are.
    fn draw(&self, _dice: &mut Dice) -> Self {
        self.clone()
    }
}

/// The rest of a scenario, as far as an overlay's settings may depend on it.
pub struct Tables<'a> {
    given: &'a GivenTables,
    peers: u32,
    read: RefCell<TablesRead>,
}

/// The tables that went into an overlay. Each has the keys that did, or `None` for all.
#[derive(Default)]
pub(crate) struct TablesRead(BTreeMap<&'static str, Option<Vec<&'static str>>>);

impl TablesRead {
    pub fn names(&self) -> Vec<&'static str> {
        self.0.keys().copied().collect()
    }

    pub fn has(&self, table: &str, key: &str) -> bool {
        self.0.get(table).is_some_and(|keys| keys.as_ref().is_none_or(|keys| keys.contains(&key)))
    }
}

impl std::fmt::Debug for Tables<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Tables").field("peers", &self.peers).finish_non_exhaustive()
    }
}

impl Tables<'_> {
    /// Another overlay's table. The hunt then draws it too, and saves it with a failure.
    pub fn get<D: Definition>(&self) -> D {
        self.read.borrow_mut().0.insert(D::NAME, None);
        self.settings()
    }

    /// The same for some of its keys, with the rest at their defaults. A sweep over one of the rest
    /// then need not play this overlay again.
    pub fn get_only<D: Definition>(&self, keys: &[&'static str]) -> D {
        if let Some(read) = self.read.borrow_mut().0.entry(D::NAME).or_insert(Some(Vec::new())) {
            read.extend(keys);
        }
        let (mut table, mut given) = (D::default().to_toml(), self.settings::<D>().to_toml());
        given.retain(|key, _| keys.contains(&key));
        table.extend(given);
        // Settings that make no sense key by key are read whole.
        table.try_into().unwrap_or_else(|_| self.get())
    }

    fn settings<D: Definition>(&self) -> D {
        let given = self.given.get(D::NAME).and_then(|table| (&**table as &dyn Any).downcast_ref());
        given.cloned().unwrap_or_default()
    }

    /// The scenario's `peers`, for a protocol with a fixed membership.
    pub fn peers(&self) -> u32 {
        self.peers
    }
}

/// A [`Definition`], without its type.
pub(crate) trait Settings: Any + Send + Sync {
    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error>;
    fn draw(&self, dice: &mut Dice) -> Arc<dyn Settings>;
    /// Empty for a type that is no table, such as a unit struct.
    fn to_toml(&self) -> toml::Table;
}

impl<D: Definition> Settings for D {
    fn overlay(&self, tables: &Tables) -> Result<Overlay, Error> {
        Ok(Overlay { name: D::NAME.to_owned(), ..Definition::overlay(self, tables)? })
    }

    fn draw(&self, dice: &mut Dice) -> Arc<dyn Settings> {
        Arc::new(Definition::draw(self, dice))
    }

    fn to_toml(&self) -> toml::Table {
        toml::Table::try_from(self).unwrap_or_default()
    }
}

/// The tables that a scenario gives, by name.
pub(crate) type GivenTables = BTreeMap<&'static str, Arc<dyn Settings>>;

/// The path of a key within a table, and serde's complaint about it.
pub(crate) struct BadKey {
    pub path: String,
    pub complaint: String,
}

#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub name: &'static str,
    pub files: &'static [&'static str],
    pub default: fn() -> Arc<dyn Settings>,
    pub parse: fn(&toml::Table) -> Result<Arc<dyn Settings>, BadKey>,
}

impl Entry {
    pub fn settings(&self, given: &GivenTables) -> Arc<dyn Settings> {
        given.get(self.name).cloned().unwrap_or_else(self.default)
    }

    /// The overlay, and the names of the tables that went into it.
    pub fn build(&self, given: &GivenTables, peers: u32) -> Result<(Overlay, TablesRead), Error> {
        let tables = Tables { given, peers, read: TablesRead([(self.name, None)].into()).into() };
        let overlay = self.settings(given).overlay(&tables)?;
        Ok((overlay, tables.read.into_inner()))
    }
}

fn parse<D: Definition>(given: &toml::Table) -> Result<Arc<dyn Settings>, BadKey> {
    if given.is_empty() {
        return Ok(Arc::new(D::default()));
    }
    let mut table = D::default().to_toml();
    let mut defaults = toml::Value::Table(table.clone());
    table.extend(given.clone());
    let (mut table, mut first_error) = (toml::Value::Table(table), None);
    loop {
        let mut unknown = None;
        let mut note = |path: serde_ignored::Path| _ = unknown.get_or_insert(path.to_string());
        let parsed = serde_path_to_error::deserialize::<_, D>(serde_ignored::Deserializer::new(
            table.clone(),
            &mut note,
        ));
        let bad = match (parsed, unknown) {
            (Ok(settings), None) => return Ok(Arc::new(settings)),
            (_, Some(path)) => return Err(unknown_key::<D>(path)),
            (Err(error), None) => BadKey {
                path: error.path().to_string(),
                complaint: error.inner().message().to_owned(),
            },
        };
        let missing =
            bad.complaint.strip_prefix("missing field `").map(|key| key.trim_end_matches('`'));
        let default = missing.and_then(|key| {
            Some((key.to_owned(), at(&mut defaults, &bad.path)?.as_table_mut()?.remove(key)?))
        });
        match (at(&mut table, &bad.path), default) {
            (Some(toml::Value::Table(inner)), Some(default)) => inner.extend([default]),
            // A word such as `Quorum` may be in any letter case, while a user's text must stay as it is.
            (Some(toml::Value::String(word)), _) if *word != word.trim().to_lowercase() => {
                *word = word.trim().to_lowercase();
                first_error = Some(bad);
            }
            _ => return Err(first_error.filter(|first| first.path == bad.path).unwrap_or(bad)),
        }
    }
}

fn at<'a>(table: &'a mut toml::Value, path: &str) -> Option<&'a mut toml::Value> {
    path.split('.').try_fold(table, |outer, key| outer.get_mut(key))
}

fn unknown_key<D: Definition>(path: String) -> BadKey {
    let mut steps = Vec::from_iter(path.split('.'));
    let key = steps.pop().unwrap_or_default();
    // JSON has the keys whose default is `None` too.
    let defaults = serde_json::to_value(D::default()).unwrap_or_default();
    let around = steps.into_iter().try_fold(&defaults, |outer, key| outer.get(key));
    let known =
        around.and_then(|table| table.as_object()).into_iter().flat_map(|table| table.keys());
    let complaint = match Vec::from_iter(known.map(|key| format!("`{key}`"))).join(", ") {
        known if known.is_empty() => format!("unknown field `{key}`"),
        known => format!("unknown field `{key}`, expected one of {known}"),
    };
    BadKey { path, complaint }
}

/// The overlays that scenarios can name. By default, the built-in ones.
#[derive(Clone)]
#[must_use]
pub struct Catalogue(Vec<Entry>);

impl Catalogue {
    pub(crate) fn empty() -> Self {
        Self(Vec::new())
    }

    /// Adds an overlay, in place of any other of its name.
    pub fn with<D: Definition>(mut self) -> Self {
        let entry = Entry {
            name: D::NAME,
            files: D::FILES,
            default: || Arc::new(D::default()),
            parse: parse::<D>,
        };
        match self.0.iter_mut().find(|known| known.name == D::NAME) {
            Some(known) => *known = entry,
            None => self.0.push(entry),
        }
        self
    }

    /// The first is what a scenario runs unless it names another.
    pub(crate) fn entries(&self) -> &[Entry] {
        &self.0
    }

    pub(crate) fn find(&self, name: &str) -> Option<&Entry> {
        self.0.iter().find(|entry| entry.name == name)
    }
}

impl std::fmt::Debug for Catalogue {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_list().entries(self.0.iter().map(|entry| entry.name)).finish()
    }
}
