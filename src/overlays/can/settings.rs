//! What a user can set.

crate::overlays::common::dht::store_settings! {
    /// Settings of CAN, which divides a torus into zones: a store to compare with.
    Can for crate::overlays::common::dht::Dht<super::Node> as "can";
    /// The dimensions of the torus (default 2).
    dimensions: u32 = 2,
    checked by |overlay, dimensions| overlay.within("can.dimensions", dimensions, 1..=16)
}
