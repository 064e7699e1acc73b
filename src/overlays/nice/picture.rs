//! The hierarchy over the key space, for the page.

use super::{LayerState, NiceState};
use crate::words::counted;
use crate::{PeerId, Picture, Shade};
use std::collections::BTreeSet;

pub(super) const TITLE: &str = "The hierarchy over the key space";
pub(super) const NOTE: &str = "Each box is a cluster, as its leader sees it. Boxes above one \
    another in a layer claim the same keys; a red stretch has no cluster.";

/// The share of the width that the layers' names take.
const MARGIN: f64 = 0.05;
/// Layers that there is always room for, so that the rows of a small network are not huge.
const ROWS: usize = 3;

pub(super) fn paint(views: &[(PeerId, NiceState)]) -> Picture {
    let height = views.iter().map(|(_, view)| view.layers.len()).max().unwrap_or(0);
    let mut layers = vec![BTreeSet::new(); height];
    for (peer, view) in views {
        let led =
            layers.iter_mut().zip(&view.layers).filter(|(_, cluster)| cluster.leader == *peer);
        led.for_each(|(layer, cluster)| _ = layer.insert(cluster));
    }
    let clusters = counted(layers.iter().map(BTreeSet::len).sum(), "cluster");
    let mut picture = Picture::new(format!("{}, {clusters}", counted(height, "layer")));
    let row = 1.0 / height.max(ROWS) as f64;
    for (number, layer) in layers.into_iter().enumerate() {
        let top = 1.0 - row * (number + 1) as f64;
        picture.label([MARGIN * 0.45, top + row * 0.45], format!("layer {number}"));
        if number == 0 {
            picture.tile([MARGIN, top], [1.0 - MARGIN, row * 0.9], Shade::Gap, &[]);
        }
        paint_layer(&Vec::from_iter(layer), top, row * 0.9, &mut picture);
    }
    picture
}

/// `clusters` are in order of range. Those that overlap share the row, each in a lane.
fn paint_layer(clusters: &[&LayerState], top: f64, height: f64, picture: &mut Picture) {
    let mut lane_ends = Vec::new();
    let mut lane_of = |cluster: &&LayerState| {
        let lane =
            lane_ends.iter().position(|end| *end < cluster.range.low).unwrap_or(lane_ends.len());
        lane_ends.resize(lane_ends.len().max(lane + 1), 0);
        lane_ends[lane] = cluster.range.high;
        lane
    };
    let lanes = Vec::from_iter(clusters.iter().map(&mut lane_of));
    let (lane_height, mut reached) = (height / lane_ends.len() as f64, None);
    let across = |id: u64| id as f64 / u64::MAX as f64 * (1.0 - MARGIN);
    for (at, (LayerState { range, leader, members }, lane)) in
        clusters.iter().zip(lanes).enumerate()
    {
        let is_shared = Some(range.low) <= reached
            || clusters.get(at + 1).is_some_and(|next| next.range.low <= range.high);
        reached = reached.max(Some(range.high));
        let corner = [MARGIN + across(range.low), top + lane as f64 * lane_height];
        let size = [across(range.high - range.low), if is_shared { lane_height } else { height }];
        let shade = if lane > 0 { Shade::Overlap } else { Shade::Sound([0.4, 0.8][at % 2]) };
        let count = members.len();
        picture.tile(
            corner,
            size,
            shade,
            &[&format!("leader {leader}, {count} members"), &count.to_string()],
        );
    }
}
