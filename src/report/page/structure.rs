//! The overlay's shape at one instant, small enough to put many into a page.

use crate::overlay::Views;
use crate::overlays::concepts::ConceptsState;
use crate::overlays::hypercube::{CubeState, Zone};
use crate::overlays::nice::NiceState;
use crate::{PeerId, Time};
use serde::Serialize;
use std::collections::BTreeSet;

/// Places are in millionths of the key space or of a side of the square.
const UNIT: u128 = 1_000_000;

#[derive(Serialize)]
pub(crate) struct Frame {
    seconds: u64,
    peers: usize,
    #[serde(flatten)]
    shape: Shape,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Shape {
    /// For each layer, each cluster as its leader sees it: start, end, members and leader.
    Layers(Vec<Vec<[u32; 4]>>),
    /// Each zone in a square that is halved across and down in turn: left, top, halvings and peer.
    Zones(Vec<[u32; 4]>),
}

impl Frame {
    /// `None` for an overlay that the page cannot draw.
    pub fn of(views: &dyn Views, at: Time) -> Option<Self> {
        let cube = || {
            views
                .typed::<CubeState>()
                .map(|all| zones(all.iter().map(|(peer, view)| (*peer, view))))
        };
        let base = || {
            views
                .typed::<ConceptsState>()
                .map(|all| zones(all.iter().map(|(peer, view)| (*peer, &view.base))))
        };
        let shape = views.typed::<NiceState>().map(layers).or_else(cube).or_else(base)?;
        Some(Self { seconds: at.as_secs_f64().round() as u64, peers: views.len(), shape })
    }

    pub fn boxes(&self) -> usize {
        match &self.shape {
            Shape::Layers(layers) => layers.iter().map(Vec::len).sum(),
            Shape::Zones(zones) => zones.len(),
        }
    }

    pub fn is_hierarchy(&self) -> bool {
        matches!(self.shape, Shape::Layers(_))
    }
}

fn layers(views: &[(PeerId, NiceState)]) -> Shape {
    let mut layers: Vec<BTreeSet<[u32; 4]>> = Vec::new();
    let place = |id: u128| ((id * UNIT) >> 64) as u32;
    for (peer, view) in views {
        layers.resize(layers.len().max(view.layers.len()), BTreeSet::new());
        for (layer, cluster) in
            layers.iter_mut().zip(&view.layers).filter(|(_, cluster)| cluster.leader == *peer)
        {
            let low = u128::from(cluster.range.low);
            layer.insert([
                place(low),
                place(low + cluster.range.width()),
                cluster.members.len() as u32,
                peer.0,
            ]);
        }
    }
    Shape::Layers(layers.into_iter().map(Vec::from_iter).collect())
}

fn zones<'a>(views: impl Iterator<Item = (PeerId, &'a CubeState)>) -> Shape {
    let square = |(peer, view): (PeerId, &CubeState)| {
        let (mut corner, mut halvings) = ([0; 2], 0);
        for [own, other] in view.space?.descent(view.place?.0) {
            let is_second = |own: Zone| own.start > other.start;
            corner[halvings as usize % 2] +=
                if is_second(own) { (UNIT >> (halvings / 2 + 1)) as u32 } else { 0 };
            halvings += 1;
        }
        Some([corner[0], corner[1], halvings, peer.0])
    };
    Shape::Zones(views.filter_map(square).collect())
}
