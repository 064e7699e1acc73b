//! Keeps peers small, since a run may have a million.

/// Gives up spare capacity. `shrink_to_fit` would not: mimalloc keeps a block that stays half full.
pub(super) fn trim<T>(items: &mut Vec<T>) {
    if items.capacity() > items.len() {
        let mut exact = Vec::with_capacity(items.len());
        exact.append(items);
        *items = exact;
    }
}
