//! What several built-in overlays share.

pub(super) mod checking;
pub(super) mod dht;
pub(super) mod hedging;
pub(super) mod link;
pub(super) mod marks;
pub(super) mod memory;
mod sorted_map;
pub(super) mod timing;
pub(super) mod transport;
