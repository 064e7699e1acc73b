//! How long a message takes between two peers.

use crate::PeerId;
use crate::random::mix;
use crate::sites::{PeerPairs, Placement};
use std::sync::LazyLock;
use std::time::Duration;

/// One-way delays.
#[derive(Clone, Debug)]
pub enum Delays {
    /// The same for all pairs.
    Constant(Duration),
    /// Peers scattered around large cities, by this seed.
    World(u64),
    /// Milliseconds between the sites of a file.
    OfSites(PeerPairs),
}

impl Delays {
    /// The delay from one peer to another.
    pub fn between(&self, from: PeerId, to: PeerId) -> Duration {
        let milliseconds = match self {
            Self::Constant(delay) => return *delay,
            Self::World(seed) => world_delay(place(*seed, from), place(*seed, to)),
            Self::OfSites(delays) => delays.between(from, to),
        };
        Duration::from_nanos((milliseconds * 1e6) as u64)
    }

    /// Where the peers are, if the delays came from a file.
    pub fn placement(&self) -> Option<&Placement> {
        if let Self::OfSites(delays) = self { Some(&delays.placement) } else { None }
    }

    /// The number of sites, if the delays came from a file.
    pub fn sites(&self) -> Option<usize> {
        self.placement().map(Placement::sites)
    }

    /// A bound that no delay is below.
    pub(crate) fn least(&self) -> Duration {
        match self {
            Self::Constant(delay) => *delay,
            Self::World(_) => Duration::from_millis(2 * LEAST_ACCESS_MS),
            Self::OfSites(_) => Duration::ZERO,
        }
    }
}

const LEAST_ACCESS_MS: u64 = 2;
const ACCESS_SPREAD_MS: f64 = 4.0;
/// An Earth radius in fibre (200 km a millisecond), on routes 1.4 times the great circle.
const MS_PER_RADIUS: f64 = 6371.0 / 200.0 * 1.4;
/// How far peers lie from their city along each axis, in Earth radii.
const SCATTER: f64 = 0.1;

/// Latitude and longitude of sixteen cities on six continents.
#[rustfmt::skip]
const CITIES: [(f64, f64); 16] = [
    (40.7, -74.0), (41.9, -87.6), (37.8, -122.4), (19.4, -99.1), (-23.6, -46.6), (51.5, -0.1),
    (50.1, 8.7), (40.4, -3.7), (55.8, 37.6), (6.5, 3.4), (19.1, 72.9), (1.4, 103.8),
    (31.2, 121.5), (37.6, 127.0), (35.7, 139.7), (-33.9, 151.2),
];

static CITY_POINTS: LazyLock<[[f64; 3]; 16]> = LazyLock::new(|| {
    CITIES.map(|(latitude, longitude)| {
        let (up, round) = (latitude.to_radians(), longitude.to_radians());
        // Rounding hides the last-digit differences between platforms' sines.
        [up.cos() * round.cos(), up.cos() * round.sin(), up.sin()].map(|x| (x * 1e4).round() / 1e4)
    })
});

/// A point near the unit sphere, and the delay of the access link there.
#[inline]
fn place(seed: u64, peer: PeerId) -> ([f64; 3], f64) {
    let bits = mix(mix(seed ^ 0x5eed).wrapping_add(u64::from(peer.0)));
    let fraction = |field: usize| f64::from((bits >> (4 + 15 * field)) as u32 & 0x7fff) / 32768.0;
    let city = CITY_POINTS[(bits % 16) as usize];
    let along = |axis: usize| city[axis] + (2.0 * fraction(axis) - 1.0) * SCATTER;
    ([along(0), along(1), along(2)], LEAST_ACCESS_MS as f64 + ACCESS_SPREAD_MS * fraction(3))
}

fn world_delay((a, access_a): ([f64; 3], f64), (b, access_b): ([f64; 3], f64)) -> f64 {
    let square: f64 = (0..3).map(|axis| (a[axis] - b[axis]).powi(2)).sum();
    // The arc over a chord, by the first terms of 2 asin(c / 2).
    let arc = square.sqrt() * (1.0 + square / 24.0 + square * square * 3.0 / 640.0);
    arc * MS_PER_RADIUS + access_a + access_b
}
