//! The shape of a hypercube.

use super::state::{CellState, Place};
use crate::overlays::common::checking::{Finding, ensure, view_of};
use crate::overlays::hypercube::{BloomFilter, CubeState, Space, Zone};
use crate::words::counted;
use crate::{Check, PeerId};

/// The members of one cube, in order of peer.
pub(crate) type Members<'a> = [(PeerId, &'a CubeState)];

pub(crate) fn all(space: Space, views: &[(PeerId, CubeState)]) -> Vec<Check> {
    even_cube(space, &Vec::from_iter(views.iter().map(|(peer, view)| (*peer, view))))
}

pub(crate) fn even_cube(space: Space, members: &Members) -> Vec<Check> {
    vec![
        Check::new("tiling", tiling(space, members)),
        Check::new("links", links(members)),
        Check::new("balance", balance(space, members, 2)),
    ]
}

pub(crate) fn zones(members: &Members) -> Result<Vec<(Zone, PeerId, BloomFilter)>, String> {
    let zone = |(peer, view): &(PeerId, &CubeState)| {
        Ok((view.place.ok_or_else(|| format!("peer {peer} has no zone"))?.zone, *peer, view.filter))
    };
    let mut zones = members.iter().map(zone).collect::<Result<Vec<_>, String>>()?;
    zones.sort_unstable_by_key(|(zone, ..)| *zone);
    Ok(zones)
}

/// Every position is in exactly one zone.
pub(crate) fn tiling(space: Space, members: &Members) -> Finding {
    let mut edge = 0;
    for (zone, peer, _) in zones(members)? {
        ensure!(zone.start <= edge, "there is a gap before the zone of peer {peer}");
        ensure!(zone.start == edge, "the zone of peer {peer} overlaps another");
        edge = zone.end();
    }
    ensure!(edge == space.all().end(), "there is a gap after the last zone");
    Ok(format!("the cube is tiled by {}", counted(members.len(), "zone")))
}

/// Every peer links to the cover of each position beside its home.
pub(crate) fn links(members: &Members) -> Finding {
    let mut total = 0;
    for (peer, view) in members {
        let Some(Place { home, .. }) = view.place else { continue };
        let mut last = None;
        for CellState { zone: cell, link, .. } in view.cells() {
            // A zone of several digits fills several cells in a row, and counts once.
            total += usize::from(std::mem::replace(&mut last, link) != link);
            let beside = crate::overlays::hypercube::Position(cell.start + home.0 % cell.width);
            let covers = |link| view_of(members, link)?.place.map(|place| place.zone.has(beside));
            ensure!(link.and_then(covers) == Some(true), "peer {peer} has a missing or wrong link");
        }
    }
    Ok(format!(
        "{:.1} links a peer, each to the right neighbour",
        total as f64 / members.len() as f64
    ))
}

/// The cube has at most `slack` dimensions more than its peers need.
pub(crate) fn balance(space: Space, members: &Members, slack: usize) -> Finding {
    let needed = space.dimensions_for(members.len() as u64) as usize;
    let open = members.iter().map(|(_, view)| view.dimensions()).max().unwrap_or(0);
    let finding = format!("{}, where the least possible is {needed}", counted(open, "dimension"));
    if open <= needed + slack { Ok(finding) } else { Err(finding) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each peer's zone is half of what the ones before it left, and it links to their first.
    fn lopsided(peers: u32) -> Vec<(PeerId, CubeState)> {
        let space = Space::new(2);
        let rests = std::iter::successors(Some(space.all()), |rest| Some(space.halves(*rest)?[1]));
        let zones: Vec<Zone> = (1..=peers)
            .zip(rests)
            .map(|(nth, rest)| if nth == peers { rest } else { space.halves(rest).unwrap()[0] })
            .collect();
        let cover = |position| {
            (0..).zip(&zones).find(|(_, zone)| zone.has(position)).map(|(peer, _)| PeerId(peer))
        };
        let state = |zone: Zone| CubeState {
            place: Some(Place { space, zone, home: zone.first() }),
            links: space.cells(zone).iter().map(|cell| cover(cell.beside(zone.first()))).collect(),
            ..CubeState::default()
        };
        (0..).map(PeerId).zip(zones.iter().copied().map(state)).collect()
    }

    fn failed(views: &[(PeerId, CubeState)]) -> Vec<String> {
        all(Space::new(2), views)
            .into_iter()
            .filter(|check| !check.ok)
            .map(|check| check.name)
            .collect()
    }

    #[test]
    fn a_gap_a_wrong_link_and_a_lopsided_cube_each_fail() {
        assert!(failed(&lopsided(4)).is_empty());
        assert_eq!(failed(&lopsided(4)[1..]), ["tiling", "links"]);
        let mut views = lopsided(4);
        views[0].1.links[0] = Some(PeerId(3));
        assert_eq!(failed(&views), ["links"]);
        assert_eq!(failed(&lopsided(8)), ["balance"]);
    }
}
