//! Where the copies of keys are.

use crate::overlays::common::checking::{Finding, ensure, view_of};
use crate::overlays::nice::NiceState;
use crate::words::counted;
use crate::{Bytes, PeerId};
use std::collections::BTreeMap;

/// Every replica of every key is in the cluster of its global ID, the first on the successor of
/// its local ID. Copies are equal, and share a peer only in a cluster that has too few.
pub(super) fn check(views: &[(PeerId, NiceState)], replicas: u8) -> Finding {
    let mut keys: BTreeMap<&str, (&Bytes, u32)> = BTreeMap::new();
    for (peer, view) in views {
        let Some(cluster) = view.layers.first() else { continue };
        let local = |member: &PeerId| Some((view_of(views, *member)?.local_id?, *member));
        let mut ring: Vec<_> = cluster.members.iter().filter_map(local).collect();
        ring.sort_unstable();
        ensure!(ring.is_sorted_by(|a, b| a.0 < b.0), "peer {peer}'s cluster repeats a local ID");
        let most_here = (cluster.range.width() * u128::from(replicas)).div_ceil(1 << 64);
        for (at, copy) in view.keys.iter().enumerate() {
            let key = &*copy.key;
            ensure!(
                cluster.range.contains(copy.global),
                "`{key}` is on peer {peer}, outside its range"
            );
            let successor = ring.iter().find(|(id, _)| *id >= copy.local).or(ring.first());
            ensure!(
                copy.replica > 0 || successor.is_some_and(|(_, holder)| holder == peer),
                "`{key}` is on peer {peer}, not on its successor"
            );
            ensure!(
                at == 0 || view.keys[at - 1].key != copy.key || most_here > ring.len() as u128,
                "peer {peer} has two copies of `{key}`"
            );
            let (value, seen) = keys.entry(key).or_insert((&copy.value, 0));
            ensure!(**value == copy.value, "the copies of `{key}` differ");
            ensure!(*seen >> copy.replica & 1 == 0, "a copy of `{key}` is on two peers");
            *seen |= 1 << copy.replica;
        }
    }
    for (key, (_, seen)) in &keys {
        let found = seen.count_ones();
        ensure!(found == u32::from(replicas), "`{key}` has {found} of {replicas} copies");
    }
    Ok(format!("{}, with every copy in its place", counted(keys.len(), "key")))
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::overlays::nice::{CopyState, GlobalId, LayerState, Nice, Range};

    /// Two clusters of two under one top, with a key of two copies.
    pub fn sound_network() -> Vec<(PeerId, NiceState)> {
        let cluster = |range, members: [u32; 2]| LayerState {
            range,
            leader: PeerId(members[0]),
            members: members.map(PeerId).to_vec(),
        };
        let halves = Range::ALL.divide(&[1, 1]);
        let view = |peer: u32| {
            let side = peer / 2;
            let mut view = NiceState { local_id: Some(10 * peer as u16), ..Default::default() };
            view.layers.push(cluster(halves[side as usize], [2 * side, 2 * side + 1]));
            if peer.is_multiple_of(2) {
                view.layers.push(cluster(Range::ALL, [0, 2]));
            } else {
                let (replica, global) = (side as u8, GlobalId(u64::from(side) << 63));
                view.keys.push(CopyState {
                    key: "a".into(),
                    replica,
                    global,
                    local: 5,
                    value: [1].into(),
                });
            }
            (PeerId(peer), view)
        };
        (0..4).map(view).collect()
    }

    pub fn failed(k: usize, views: &[(PeerId, NiceState)]) -> Vec<String> {
        let checks = super::super::all(&Nice::default().k(k).replicas(2), views);
        checks.into_iter().filter(|check| !check.ok).map(|check| check.name).collect()
    }

    #[test]
    fn a_missing_stray_or_differing_copy_fails_placement() {
        assert!(failed(2, &sound_network()).is_empty());
        let breaks: [fn(&mut Vec<CopyState>); 4] = [
            |keys| keys.clear(),
            |keys| keys[0].local = 11,
            |keys| keys[0].global = GlobalId(u64::MAX),
            |keys| keys[0].value = [2].into(),
        ];
        for damage in breaks {
            let mut views = sound_network();
            damage(&mut views[1].1.keys);
            assert_eq!(failed(2, &views), ["placement"]);
        }
    }
}
