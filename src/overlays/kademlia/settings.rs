//! What a user can set.

crate::overlays::common::dht::store_settings! {
    /// Settings of Kademlia, which looks up iteratively by XOR distance: a store to compare with.
    Kademlia for super::Node as "kademlia";
    /// The most contacts in a bucket, which is the paper's k (default 20).
    bucket_size: usize = 20,
    checked by |overlay, size| overlay.within("kademlia.bucket_size", size, 2..=128);
    /// The questions that a lookup has under way, which is the paper's α (default 3).
    parallelism: usize = 3,
    checked by |overlay, questions| overlay.within("kademlia.parallelism", questions, 1..=32)
}
