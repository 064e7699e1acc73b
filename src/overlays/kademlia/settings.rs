//! What a user can set.

crate::overlays::common::dht::store_settings! {
    /// Settings of Kademlia, which looks up iteratively by XOR distance: a store to compare with.
    Kademlia for super::Node as "kademlia";
    /// The most contacts in a bucket, which is the paper's k (default 20).
    bucket_size: usize = 20,
    checked by |overlay, size| overlay.within("kademlia.bucket_size", size, 2..=128);
    /// The questions that a lookup has under way, which is the paper's α (default 3).
    parallelism: usize = 3,
    checked by |overlay, questions| overlay.within("kademlia.parallelism", questions, 1..=32);
    /// Whether a full bucket keeps the nearest peers that it meets, and not the oldest (default false).
    proximity: bool = false,
    checked by |overlay, _| overlay;
    /// A bucket is refreshed after this long without a lookup in its range (default an hour).
    refresh: std::time::Duration = std::time::Duration::from_hours(1),
    written as "crate::overlays::common::timing",
    checked by |overlay, span| overlay.within("kademlia.refresh", span, crate::limits::SPAN)
}
