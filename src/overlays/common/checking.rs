//! What the overlays' checks share. They judge from outside, on what each peer believes.

use crate::PeerId;

/// `Ok` with what was seen, or `Err` with the first thing that is wrong.
pub(crate) type Finding = Result<String, String>;

/// One peer's view among those of all, which are in order of peer.
pub(crate) fn view_of<V>(views: &[(PeerId, V)], peer: PeerId) -> Option<&V> {
    views.binary_search_by_key(&peer, |(peer, _)| *peer).ok().map(|at| &views[at].1)
}

/// Returns `Err` with a formatted text unless a condition holds.
macro_rules! ensure {
    ($holds:expr, $($text:tt)+) => {
        if !$holds {
            return Err(format!($($text)+));
        }
    };
}
pub(crate) use ensure;
