//! What a peer believes of one cube, for the checks and the report.
//!
//! A run holds this for every peer at once, so it keeps nothing that follows from the zone.

use super::neighbours::Neighbours;
use super::{BloomFilter, Position, Space, Zone};
use crate::PeerId;
use serde::{Serialize, Serializer};

#[derive(Clone, Debug, Default)]
pub(crate) struct CubeState {
    pub known_peers: usize,
    /// There is none until the peer has joined.
    pub place: Option<Place>,
    pub filter: BloomFilter,
    /// For each of the cells next to its zone.
    pub(super) links: Box<[Option<PeerId>]>,
    /// The same, or empty if all are [`BloomFilter::ANY`].
    pub(super) filters: Box<[BloomFilter]>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub space: Space,
    pub zone: Zone,
    pub home: Position,
}

/// What a peer believes of one cell next to its zone.
pub(crate) struct CellState {
    pub dimension: u8,
    pub zone: Zone,
    pub link: Option<PeerId>,
    /// What the cell's peers offer.
    pub filter: BloomFilter,
}

impl CubeState {
    pub(super) fn of(own: &Neighbours, known_peers: usize) -> Self {
        let (table, filter) = (&own.table, own.filter());
        let filters = table.slots.iter().map(|slot| slot.filter());
        Self {
            known_peers,
            place: Some(Place { space: table.space, zone: table.me.zone, home: table.me.home }),
            filter,
            links: table
                .slots
                .iter()
                .map(|slot| slot.link.map(|link| link.address.peer()))
                .collect(),
            filters: if filters.clone().all(|it| it == BloomFilter::ANY) {
                Box::default()
            } else {
                filters.collect()
            },
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = CellState> + '_ {
        let cells = self.place.iter().flat_map(|place| place.space.cells(place.zone));
        cells.enumerate().map(|(at, cell)| CellState {
            dimension: cell.dimension,
            zone: cell.zone,
            link: self.links[at],
            filter: self.filters.get(at).copied().unwrap_or(BloomFilter::ANY),
        })
    }

    /// The dimensions in which its zone does not have every digit.
    pub fn dimensions(&self) -> usize {
        self.place.map_or(0, |place| place.space.dimensions(place.zone) as usize)
    }

    /// The digits that its zone has in each of those.
    pub fn digits(&self) -> Vec<Vec<u32>> {
        self.place.map(|place| place.space.digits(place.zone)).unwrap_or_default()
    }

    /// Its links in each of those.
    pub fn links_by_dimension(&self) -> Vec<Vec<PeerId>> {
        let mut links = vec![Vec::new(); self.dimensions()];
        for cell in self.cells() {
            links[usize::from(cell.dimension)].extend(cell.link);
        }
        links.iter_mut().for_each(Vec::dedup);
        links
    }
}

impl Serialize for CubeState {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct CubeState {
            zone: Vec<Vec<u32>>,
            links: Vec<Vec<PeerId>>,
            known_peers: usize,
        }
        CubeState {
            zone: self.digits(),
            links: self.links_by_dimension(),
            known_peers: self.known_peers,
        }
        .serialize(to)
    }
}
