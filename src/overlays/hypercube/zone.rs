//! The geometry of a cube.
//!
//! A position's digits, dimension 0 first, are read as one number. A zone is then an interval:
//! one digit in each of its first dimensions, a run of digits in the next, and all in the rest.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Position(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub(crate) struct Zone {
    pub start: u64,
    pub width: u64,
}

impl Zone {
    pub fn has(self, position: Position) -> bool {
        position.0.wrapping_sub(self.start) < self.width
    }

    pub fn covers(self, other: Self) -> bool {
        self.start <= other.start && other.end() <= self.end()
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.start < other.end() && other.start < self.end()
    }

    pub fn first(self) -> Position {
        Position(self.start)
    }

    pub fn end(self) -> u64 {
        self.start + self.width
    }
}

/// One neighbour's place: the positions that agree with a zone up to `dimension`, and there have
/// one other digit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Cell {
    pub dimension: u8,
    pub zone: Zone,
}

impl Cell {
    /// The position next to `home` in this cell.
    pub fn beside(self, home: Position) -> Position {
        Position(self.zone.start + home.0 % self.zone.width)
    }

    /// A position of this cell, with the digit that `home` has in its dimension.
    pub fn mirrored(self, position: Position, home: Position) -> Position {
        Position(home.0 - home.0 % self.zone.width + position.0 % self.zone.width)
    }
}

/// All positions of a cube with a given base, in as many dimensions as fit 63 bits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Space {
    base: u64,
    size: u64,
}

impl Space {
    pub fn new(base: u32) -> Self {
        let base = u64::from(base);
        Self { base, size: base.pow((1u64 << 63).ilog(base)) }
    }

    pub fn all(self) -> Zone {
        Zone { start: 0, width: self.size }
    }

    pub fn position(self, random: u64) -> Position {
        Position(random % self.size)
    }

    /// The dimensions that a cube of this many peers needs.
    pub fn dimensions_for(self, peers: u64) -> u32 {
        (peers.max(1) - 1).checked_ilog(self.base).map_or(0, |below| below + 1)
    }

    /// The dimensions in which a zone does not have every digit.
    pub fn dimensions(self, zone: Zone) -> u32 {
        match self.base {
            2 => self.size.ilog2() - zone.width.ilog2(),
            base => self.size.ilog(base) - zone.width.ilog(base),
        }
    }

    /// Shares out the digits of a zone's last open dimension, or opens the next.
    pub fn halves(self, zone: Zone) -> Option<[Zone; 2]> {
        let unit = self.base.pow((zone.width - 1).checked_ilog(self.base)?);
        let width = (zone.width / unit).div_ceil(2) * unit;
        Some([
            Zone { width, ..zone },
            Zone { start: zone.start + width, width: zone.width - width },
        ])
    }

    /// From the top of the tree down to `zone`: each ancestor's half that has it, and the other.
    pub fn descent(self, zone: Zone) -> impl Iterator<Item = [Zone; 2]> {
        let below = move |node: Zone| {
            let [low, high] = self.halves(node).filter(|_| node.width > zone.width)?;
            Some(if low.has(zone.first()) { [low, high] } else { [high, low] })
        };
        std::iter::successors(below(self.all()), move |[own, _]| below(*own))
    }

    pub fn sibling(self, zone: Zone) -> Option<Zone> {
        self.descent(zone).last().map(|[_, other]| other)
    }

    /// The position of `zone` that is most like `position`.
    pub fn nearest(self, zone: Zone, position: Position) -> Position {
        let unit = self.base.pow(zone.width.ilog(self.base));
        if zone.has(position) { position } else { Position(zone.start + position.0 % unit) }
    }

    /// In order of dimension, then of digit.
    pub fn cells(self, zone: Zone) -> Vec<Cell> {
        let (mut cells, mut row) = (Vec::new(), self.all());
        for dimension in 0..self.dimensions(zone) as u8 {
            let width = row.width / self.base;
            let digits =
                (0..self.base).map(|digit| Zone { start: row.start + digit * width, width });
            let beside = digits.filter(|cell| !cell.overlaps(zone));
            cells.extend(beside.map(|zone| Cell { dimension, zone }));
            row = Zone { start: zone.start / width * width, width };
        }
        cells
    }

    /// In how many dimensions, from the first on, two positions have the same digit.
    pub fn shared_dimensions(self, one: Position, other: Position) -> u32 {
        if self.base == 2 {
            return (one.0 ^ other.0).leading_zeros().saturating_sub(1);
        }
        self.units().take_while(|unit| one.0 / unit == other.0 / unit).count() as u32
    }

    /// What a digit is worth in each dimension.
    fn units(self) -> impl Iterator<Item = u64> {
        let next = move |unit: &u64| (*unit > 1).then(|| unit / self.base);
        std::iter::successors(next(&self.size), next)
    }

    /// Which of a zone's [`cells`](Self::cells) has a position outside it, without listing them.
    pub fn cell_index(self, zone: Zone, position: Position) -> usize {
        if self.base == 2 {
            return self.shared_dimensions(zone.first(), position) as usize;
        }
        let (mut unit, mut before) = (self.size / self.base, 0);
        while unit > 1 && zone.start / unit == position.0 / unit {
            (unit, before) = (unit / self.base, before + self.base - 1);
        }
        let own_digits = if position.0 > zone.start { zone.width.div_ceil(unit) } else { 0 };
        (before + position.0 / unit % self.base).saturating_sub(own_digits) as usize
    }

    /// The digits that a zone has in each of its [`dimensions`](Self::dimensions).
    pub fn digits(self, zone: Zone) -> Vec<Vec<u32>> {
        let run = |unit: u64| {
            (zone.start / unit..zone.end().div_ceil(unit))
                .map(|at| (at % self.base) as u32)
                .collect()
        };
        self.units().take(self.dimensions(zone) as usize).map(run).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn a_zone_and_its_cells_tile_the_cube(base in 2..20u32, turns in prop::collection::vec(0..2usize, 0..40)) {
            let space = Space::new(base);
            let zone = turns.iter().fold(space.all(), |zone, turn| space.halves(zone).unwrap()[*turn]);
            prop_assert_eq!(space.descent(zone).count(), turns.len());
            let mut parts: Vec<Zone> = space.cells(zone).iter().map(|cell| cell.zone).chain([zone]).collect();
            parts.sort();
            prop_assert!(parts.windows(2).all(|pair| pair[0].end() == pair[1].start));
            prop_assert_eq!((parts[0].start, parts[parts.len() - 1].end()), (0, space.all().end()));

            for (index, cell) in space.cells(zone).into_iter().enumerate() {
                prop_assert_eq!(space.cell_index(zone, cell.zone.first()), index);
                prop_assert_eq!(space.cell_index(zone, Position(cell.zone.end() - 1)), index);
                for position in [cell.zone.first(), Position(cell.zone.end() - 1)] {
                    prop_assert_eq!(space.shared_dimensions(zone.first(), position), u32::from(cell.dimension));
                }
            }

            let share: f64 = space.digits(zone).iter().map(|digits| digits.len() as f64 / f64::from(base)).product();
            prop_assert!((share * space.all().width as f64 / zone.width as f64 - 1.0).abs() < 1e-9);
        }
    }
}
