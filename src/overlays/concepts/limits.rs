//! Bounds on input, all well above real use. `docs/guarantees.md` lists them.

use std::ops::RangeInclusive;

pub const CONCEPTS: RangeInclusive<usize> = 1..=1_000_000;
pub const ONTOLOGY_DEPTH: RangeInclusive<usize> = 1..=1000;
pub const CONCEPTS_PER_PEER: RangeInclusive<usize> = 1..=64;
pub const QUERY_BYTES: RangeInclusive<usize> = 1..=32_768;
pub const QUERY_NAMES: RangeInclusive<usize> = 1..=256;
pub const QUERY_NESTING: RangeInclusive<usize> = 0..=32;
