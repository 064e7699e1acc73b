//! The names of a workload's keys.

use std::sync::Arc;

/// About 3 MB of them. With `zipf`, these are the popular ones.
const MOST_SHARED: u64 = 1 << 16;

/// All requests for a key share its name, so a holder knows it without reading the text.
#[derive(Clone)]
pub(super) struct KeyNames(Arc<[Arc<str>]>);

impl KeyNames {
    pub fn new(keys: u64) -> Self {
        Self((0..keys.min(MOST_SHARED)).map(spell).collect())
    }

    pub fn of(&self, key: u64) -> Arc<str> {
        let shared = usize::try_from(key).ok().and_then(|key| self.0.get(key));
        shared.map_or_else(|| spell(key), Arc::clone)
    }
}

fn spell(key: u64) -> Arc<str> {
    format!("key-{key}").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_has_the_same_name_whether_it_is_shared_or_not() {
        let (all, none) = (KeyNames::new(u64::MAX), KeyNames::new(0));
        for key in [0, MOST_SHARED - 1, MOST_SHARED] {
            assert_eq!([&*all.of(key), &*none.of(key)], [&format!("key-{key}"); 2]);
            assert_eq!(Arc::ptr_eq(&all.of(key), &all.of(key)), key < MOST_SHARED);
        }
    }
}
