//! The shape of the NICE hierarchy.

use crate::PeerId;
use crate::overlays::common::checking::{Finding, ensure, view_of};
use crate::overlays::nice::{LayerState, NiceState};
use crate::words::counted;
use std::collections::BTreeMap;

/// Each distinct view of one layer, in order of range, with the peers that hold it.
pub(super) type Layer<'a> = BTreeMap<&'a LayerState, Vec<PeerId>>;

pub(super) fn clusters(views: &[(PeerId, NiceState)]) -> Vec<Layer<'_>> {
    let height = views.iter().map(|(_, view)| view.layers.len()).max().unwrap_or(0);
    let mut layers = vec![Layer::new(); height];
    for (peer, view) in views {
        for (layer, cluster) in layers.iter_mut().zip(&view.layers) {
            layer.entry(cluster).or_default().push(*peer);
        }
    }
    layers
}

/// Members agree on their cluster, and the leaders of each layer are the members of the next.
pub(super) fn leaders(layers: &[Layer], views: &[(PeerId, NiceState)]) -> Finding {
    if let Some((peer, _)) = views.iter().find(|(_, view)| view.layers.is_empty()) {
        return Err(format!("peer {peer} is in no cluster"));
    }
    for (at, layer) in layers.iter().enumerate() {
        for (cluster, holders) in layer {
            let (leader, mut members) = (cluster.leader, cluster.members.clone());
            members.sort_unstable();
            ensure!(
                members == *holders && members.contains(&leader),
                "layer {at}: the members of peer {leader}'s cluster disagree about it"
            );
            for view in members.iter().filter_map(|member| Some((member, view_of(views, *member)?)))
            {
                let (member, above) = (view.0, view.1.layers.get(at + 1));
                ensure!(
                    above.is_some() == (*member == leader && at + 1 < layers.len()),
                    "layer {}: its members are not the leaders below (see peer {member})",
                    at + 1
                );
                ensure!(
                    above.is_none_or(|above| above.range.span(cluster.range) == above.range),
                    "layer {at}: peer {leader}'s range lies outside its parent's"
                );
            }
        }
    }
    let tops = layers.last().map_or(0, Layer::len);
    ensure!(tops == 1, "there are {tops} top clusters");
    Ok(format!("all agree on {} under one top", counted(layers.len(), "layer")))
}

/// Every cluster has k to 3k-1 members, except that the top one may have fewer.
pub(super) fn sizes(layers: &[Layer], k: usize) -> Finding {
    for (at, layer) in layers.iter().enumerate() {
        let least = if layer.len() > 1 { k } else { 1 };
        for LayerState { leader, members, .. } in layer.keys() {
            let size = members.len();
            ensure!(
                (least..3 * k).contains(&size),
                "layer {at}: peer {leader} leads {size} members"
            );
        }
    }
    let clusters: usize = layers.iter().map(Layer::len).sum();
    Ok(format!("{} within {k} to {} members", counted(clusters, "cluster"), 3 * k - 1))
}

/// In every layer, each global ID is in exactly one range.
pub(super) fn tiling(layers: &[Layer]) -> Finding {
    for (at, layer) in layers.iter().enumerate() {
        let mut edge = 0;
        for cluster in layer.keys() {
            ensure!(
                u128::from(cluster.range.low) == edge,
                "layer {at}: a gap or overlap at {edge:016x}"
            );
            edge += cluster.range.width();
        }
        ensure!(edge == 1 << 64, "layer {at}: nothing covers {edge:016x} and above");
    }
    Ok("the ranges of every layer tile the key space".to_owned())
}

#[cfg(test)]
mod tests {
    use crate::PeerId;
    use crate::overlays::nice::checks::placement::tests::{failed, sound_network};

    #[test]
    fn a_cluster_that_is_too_small_fails_sizes() {
        assert_eq!(failed(3, &sound_network()), ["sizes"]);
    }

    #[test]
    fn a_gap_fails_tiling() {
        let mut views = sound_network();
        views[2..].iter_mut().for_each(|(_, view)| view.layers[0].range.high -= 1);
        assert_eq!(failed(2, &views), ["tiling"]);
    }

    #[test]
    fn a_leader_that_is_not_in_the_layer_above_fails_leaders() {
        let mut views = sound_network();
        views[2..].iter_mut().for_each(|(_, view)| view.layers[0].leader = PeerId(3));
        assert_eq!(failed(2, &views), ["leaders"]);
    }
}
