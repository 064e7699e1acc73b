//! What a peer keeps through a reboot.

use crate::random::Random;
use rand::Rng;
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;

/// A peer's durable store, from [`Context::disk`](crate::Context::disk). Writing takes no time.
///
/// What a handler [`put`](Self::put)s is safe before any of its messages leaves. A protocol that
/// syncs for itself uses [`put_unsynced`](Self::put_unsynced) instead, which a crash may undo.
///
/// ```
/// use nicecube::Context;
///
/// fn count_lives(cx: &mut Context<'_, (), ()>) -> u32 {
///     let Some(disk) = cx.disk() else { return 1 };
///     let lives = disk.get("lives").unwrap_or(0) + 1;
///     disk.put("lives", &lives);
///     lives
/// }
/// ```
#[derive(Debug, Default)]
pub struct Disk {
    values: BTreeMap<Box<str>, Box<[u8]>>,
    /// For each name that has been changed since it was last safe: what it had before each change.
    unsynced: BTreeMap<Box<str>, Vec<Content>>,
}

/// A value's encoding, or none for a name without a value.
type Content = Option<Box<[u8]>>;

fn encode(value: &impl Serialize) -> Box<[u8]> {
    postcard::to_extend(value, Vec::new()).expect("a value for the disk serialises").into()
}

impl Disk {
    /// Saves a value, in place of any other of that name.
    ///
    /// # Panics
    /// If postcard cannot encode it.
    pub fn put(&mut self, name: &str, value: &impl Serialize) {
        self.values.insert(name.into(), encode(value));
        self.unsynced.remove(name);
    }

    /// The same, but it is safe only after the next [`sync`](Self::sync). Half of all crashes before
    /// that undo every such write. The others leave each name as any one of them did, or as it was.
    ///
    /// # Panics
    /// If postcard cannot encode it.
    pub fn put_unsynced(&mut self, name: &str, value: &impl Serialize) {
        let before = self.values.insert(name.into(), encode(value));
        self.unsynced.entry(name.into()).or_default().push(before);
    }

    /// The value of that name, synced or not.
    ///
    /// # Panics
    /// If what was saved cannot be read as this type.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let read = postcard::from_bytes(self.values.get(name)?);
        Some(
            read.unwrap_or_else(|error| panic!("`{name}` on the disk is of another type: {error}")),
        )
    }

    /// Forgets a value.
    pub fn remove(&mut self, name: &str) {
        self.values.remove(name);
        self.unsynced.remove(name);
    }

    /// The same, but a crash before the next [`sync`](Self::sync) may undo it.
    pub fn remove_unsynced(&mut self, name: &str) {
        let before = self.values.remove(name);
        self.unsynced.entry(name.into()).or_default().push(before);
    }

    /// Makes all that has been written safe.
    pub fn sync(&mut self) {
        self.unsynced.clear();
    }

    /// Of all its values, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(|name| &**name)
    }

    /// As the peer's next life finds it.
    pub(crate) fn after_crash(mut self, random: &mut Random) -> Self {
        let loses_all = random.random_bool(0.5);
        for (name, mut earlier) in std::mem::take(&mut self.unsynced) {
            earlier.push(self.values.remove(&name));
            let writes_kept = if loses_all { 0 } else { random.random_range(0..earlier.len()) };
            self.values.extend(earlier.swap_remove(writes_kept).map(|value| (name, value)));
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    #[test]
    fn a_crash_may_undo_any_write_since_the_last_sync_and_no_other() {
        let after_crash = |seed| {
            let mut disk = Disk::default();
            disk.put_unsynced("count", &1);
            disk.put_unsynced("count", &2);
            disk.sync();
            disk.put_unsynced("count", &3);
            disk.remove_unsynced("count");
            disk.put_unsynced("safe", &4);
            disk.put("safe", &5);
            let disk = disk.after_crash(&mut crate::random::stream(seed, "test", 0));
            assert_eq!(disk.get("safe"), Some(5));
            disk.get::<i32>("count")
        };
        assert_eq!(BTreeSet::from_iter((0..50).map(after_crash)), [None, Some(2), Some(3)].into());
    }
}
