//! What a user can set.

crate::overlays::common::dht::store_settings! {
    /// Settings of Chord, a ring with fingers: a store to compare with.
    Chord for crate::overlays::common::dht::Dht<super::Node> as "chord";
    /// The length of the successor list (default 8).
    successors: usize = 8,
    checked by |overlay, successors| overlay.within("chord.successors", successors, 1..=128)
}
