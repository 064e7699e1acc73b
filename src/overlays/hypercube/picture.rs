//! The zones of a cube, for the page.

use super::{CubeState, Zone};
use crate::{PeerId, Picture, Shade};
use std::collections::BTreeSet;

pub(crate) const TITLE: &str = "The cube";
pub(crate) const NOTE: &str = "The space is halved across and down in turn, and each box is one \
    peer's zone, darker for more halvings. Orange zones overlap; a red area has no peer.";

pub(crate) fn paint<'a>(views: impl Iterator<Item = (PeerId, &'a CubeState)>) -> Picture {
    // Each zone as its way down from the whole cube: the half taken, and the half left.
    let descent = |(peer, view): (PeerId, &CubeState)| {
        view.place.map(|place| (Vec::from_iter(place.space.descent(place.zone)), peer))
    };
    let mut zones: Vec<(Vec<[Zone; 2]>, PeerId)> = views.filter_map(descent).collect();
    zones.sort_by_key(|(descent, _)| descent.len());
    let (Some((widest, _)), Some((narrowest, _))) = (zones.first(), zones.last()) else {
        return Picture::new("no zones");
    };
    let (least, most) = (widest.len(), narrowest.len());
    let mut picture = Picture::new(format!("{least} to {most} halvings"));
    picture.tile([0.0; 2], [1.0; 2], Shade::Gap, &[]);
    // Zones nest or are apart, so one overlaps another only if a zone on its way down is taken.
    let mut taken = BTreeSet::new();
    for (descent, peer) in &zones {
        let (mut corner, mut size, mut overlaps) = ([0.0; 2], [1.0; 2], taken.contains(&None));
        for (axis, [own, other]) in [0, 1].into_iter().cycle().zip(descent) {
            size[axis] /= 2.0;
            corner[axis] += if own.start > other.start { size[axis] } else { 0.0 };
            overlaps |= taken.contains(&Some(*own));
        }
        taken.insert(descent.last().map(|[own, _]| *own));
        let depth = (descent.len() - least) as f64 / (most - least).max(1) as f64;
        let shade = if overlaps { Shade::Overlap } else { Shade::Sound(depth) };
        picture.tile(corner, size, shade, &[&peer.to_string()]);
    }
    picture
}
