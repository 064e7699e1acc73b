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
pub const DRIFT: RangeInclusive<f64> = 0.0..=0.5;
pub const ZIPF: RangeInclusive<f64> = 0.0..=10.0;
pub const SHARE: RangeInclusive<f64> = 0.0..=1.0;

pub const SCENARIO_BYTES: u64 = 32 << 20;
pub const FILE_BYTES: u64 = 256 << 20;
/// Of a matrix or a list, whose delays take memory by the square.
pub const SITES: RangeInclusive<usize> = 1..=5000;
pub const GRAPH_NODES: RangeInclusive<usize> = 1..=500_000;
/// A graph's nodes times the sites that have a peer. Each takes four bytes, or twelve with loss and jitter.
pub const GRAPH_PATHS: RangeInclusive<u64> = 0..=500_000_000;
pub const JOBS: RangeInclusive<usize> = 1..=1024;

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

/// A seed must fit a TOML integer, to be written into a scenario.
pub fn seeds(seeds: &std::ops::Range<u64>) -> Result<(), String> {
    match seeds.is_empty() {
        true => Err(format!("there are no seeds in {seeds:?}")),
        false => within("the end of the seeds", seeds.end, 0..=i64::MAX as u64),
    }
}
