//! What a user can set.

crate::overlays::common::dht::store_settings! {
    /// Settings of Chord, a ring with fingers: a store to compare with.
    Chord for crate::overlays::common::dht::Dht<super::Node> as "chord";
    /// The length of the successor list (default 8).
    successors: usize = 8,
    checked by |overlay, successors| overlay.within("chord.successors", successors, 1..=128);
    /// Whether each finger is the nearest of the first few peers that would do, and not the very first
    /// (default false). This is the proximity neighbour selection of Dabek et al. (2004).
    proximity: bool = false,
    checked by |overlay, _| overlay
}
