//! What a user can set.

crate::overlays::common::dht::store_settings! {
    /// Settings of Tapestry, which routes by prefixes to a surrogate: a store to compare with.
    Tapestry for crate::overlays::common::dht::Dht<super::Node> as "tapestry";
    /// Peers kept for each digit of each level: one in use, and backups (default 3).
    neighbours: usize = 3,
    checked by |overlay, neighbours| overlay.within("tapestry.neighbours", neighbours, 1..=16)
}
