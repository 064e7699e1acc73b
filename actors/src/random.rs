//! Seeded random streams whose output is the same on every platform.

use rand::SeedableRng;

/// The generator behind every stream.
pub type Random = rand_pcg::Pcg64Mcg;

/// Scatters the bits of `x` (the SplitMix64 finaliser).
pub fn mix(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

/// The stream of a run's `seed` for one `purpose` and `owner`, independent of all the others.
pub fn stream(seed: u64, purpose: &str, owner: u64) -> Random {
    let named = purpose.bytes().fold(mix(seed), |sum, byte| mix(sum ^ u64::from(byte)));
    Random::seed_from_u64(named ^ mix(owner))
}
