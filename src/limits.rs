//! Bounds on input, all well above real use. `docs/guarantees.md` lists them.

use std::fmt::Debug;
use std::ops::RangeInclusive;
use std::time::Duration;

pub const PEERS: RangeInclusive<u64> = 0..=1_000_000;
pub const PEER_NUMBER: RangeInclusive<u32> = 0..=10_000_000;
pub const KEYS: RangeInclusive<u64> = 1..=10_000_000;
pub const KEY_BYTES: RangeInclusive<usize> = 0..=1024;
pub const VALUE_BYTES: RangeInclusive<usize> = 0..=1 << 20;
pub const EVENTS: RangeInclusive<usize> = 0..=200_000;
pub const RATE: RangeInclusive<f64> = 0.0..=1e7;
pub const IN_FLIGHT: RangeInclusive<usize> = 1..=8192;
pub const THREADS: RangeInclusive<usize> = 1..=256;
pub const SPAN: RangeInclusive<Duration> = Duration::ZERO..=Duration::from_hours(24 * 366);
pub const LIFETIME: RangeInclusive<Duration> = Duration::from_millis(100)..=*SPAN.end();
pub const SHARE: RangeInclusive<f64> = 0.0..=1.0;

pub const K: RangeInclusive<usize> = 2..=32;
pub const REPLICAS: RangeInclusive<u8> = 1..=16;
pub const BASE: RangeInclusive<u32> = 2..=256;
pub const HEARTBEAT: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_mins(10);

pub const CONCEPTS: RangeInclusive<usize> = 1..=1_000_000;
pub const ONTOLOGY_DEPTH: RangeInclusive<usize> = 1..=1000;
pub const CONCEPTS_PER_PEER: RangeInclusive<usize> = 1..=64;
pub const QUERY_BYTES: RangeInclusive<usize> = 1..=32_768;
pub const QUERY_NAMES: RangeInclusive<usize> = 1..=256;
pub const QUERY_NESTING: RangeInclusive<usize> = 0..=32;

pub const SCENARIO_BYTES: u64 = 32 << 20;
pub const FILE_BYTES: u64 = 256 << 20;
/// Of a matrix or a graph, whose delays take memory by the square.
pub const SITES: RangeInclusive<usize> = 1..=5000;

/// How long a request may take on a built-in overlay. It outlasts the detection and repair of one
/// failure about twice over.
pub fn deadline(heartbeat: Duration) -> Duration {
    (heartbeat * 12).max(Duration::from_secs(5))
}

pub fn within<T: PartialOrd + Debug>(
    name: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), String> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(format!("{name} must be from {:?} to {:?}, not {value:?}", range.start(), range.end()))
}

/// Checks an overlay's setting, named by its key in a scenario.
pub fn setting<T: PartialOrd + Debug>(
    key: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), crate::overlay::BadSetting> {
    within(key.rsplit('.').next().unwrap_or(key), value, range).map_err(|cause| (key, cause))
}
