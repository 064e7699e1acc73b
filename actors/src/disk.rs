//! What a peer keeps through a reboot.

use serde::Serialize;
use serde::de::DeserializeOwned;
use std::collections::BTreeMap;

/// A peer's durable store, from [`Context::disk`](crate::Context::disk). What a handler writes is
/// safe before any of its messages leaves, and takes no time.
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
pub struct Disk(BTreeMap<Box<str>, Box<[u8]>>);

impl Disk {
    /// Saves a value, in place of any other of that name.
    ///
    /// # Panics
    /// If postcard cannot encode it.
    pub fn put(&mut self, name: &str, value: &impl Serialize) {
        let bytes =
            postcard::to_extend(value, Vec::new()).expect("a value for the disk serialises");
        self.0.insert(name.into(), bytes.into());
    }

    /// The value of that name.
    ///
    /// # Panics
    /// If what was saved cannot be read as this type.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Option<T> {
        let read = postcard::from_bytes(self.0.get(name)?);
        Some(
            read.unwrap_or_else(|error| panic!("`{name}` on the disk is of another type: {error}")),
        )
    }

    /// Forgets a value.
    pub fn remove(&mut self, name: &str) {
        self.0.remove(name);
    }

    /// Of all its values, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(|name| &**name)
    }
}
