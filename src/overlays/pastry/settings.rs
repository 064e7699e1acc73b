//! What a user can set.

crate::overlays::common::dht::store_settings! {
    /// Settings of Pastry, which routes by prefixes and a leaf set: a store to compare with.
    Pastry for crate::overlays::common::dht::Dht<super::Node> as "pastry";
    /// The bits of a digit (default 4). More give fewer hops and a larger table.
    b: u32 = 4,
    checked by |overlay, bits| overlay.within("pastry.b", bits, 1..=8);
    /// The size of the leaf set, which is even (default 16).
    leaf_set: usize = 16,
    checked by |overlay, size| {
        let overlay = overlay.within("pastry.leaf_set", size, 2..=128);
        match size % 2 {
            0 => overlay,
            _ => overlay.refuse("pastry.leaf_set", "it has two halves, so it must be even"),
        }
    }
}
