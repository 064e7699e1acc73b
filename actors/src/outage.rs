//! Loss that comes in bursts.
//!
//! Time is cut in short steps. At one step in eight, picked by a hash, a link draws anew whether it
//! is out. So outages have geometric lengths, and any thread can tell a link's state without keeping it.

use crate::random::mix;
use crate::{PeerId, Time};
use std::time::Duration;

const STEPS_PER_DRAW: u64 = 8;

/// Whether a link is out, in both directions. It is for `share` of the time, in spells of `mean` length.
pub(crate) fn is_out(
    salt: u64,
    mut link: [PeerId; 2],
    now: Time,
    share: f64,
    mean: Duration,
) -> bool {
    link.sort_unstable();
    let key = mix(salt ^ u64::from(link[0].0) << 32 ^ u64::from(link[1].0));
    // A spell outlasts each draw that says "out" again.
    let step = (mean.as_nanos() as f64 * (1.0 - share) / STEPS_PER_DRAW as f64).max(1.0) as u64;
    let current = (now.as_nanos() + key % step) / step;
    let mut hashes = (0..).map(|back| mix(key.wrapping_add(mix(current.wrapping_sub(back)))));
    let drawn = hashes.find(|hash| hash % STEPS_PER_DRAW == 0).expect("the series is endless");
    ((drawn >> 11) as f64) < share * (1u64 << 53) as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn outages_take_their_share_of_the_time_and_have_their_mean_length() {
        for share in [0.05, 0.5] {
            let at = |ms: u64| Time::ZERO + Duration::from_millis(10 * ms);
            let link = [PeerId(3), PeerId(1)];
            let states = Vec::from_iter(
                (0..500_000).map(|ms| is_out(7, link, at(ms), share, Duration::from_millis(500))),
            );
            let out = states.iter().filter(|is_out| **is_out).count() as f64;
            let spells = states.windows(2).filter(|pair| *pair == [false, true]).count() as f64;
            assert!((out / 500_000.0 / share - 1.0).abs() < 0.15, "{out}");
            assert!((out / spells / 50.0 - 1.0).abs() < 0.15, "{out} in {spells}");
        }
    }
}
