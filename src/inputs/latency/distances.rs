//! The forms in which delays between sites are kept. All are one way, in milliseconds.

use nicecube_actors::engine::SitePairs;

/// A row for each site.
#[derive(Debug)]
pub(super) struct Matrix {
    pub sites: usize,
    pub cells: Vec<f32>,
}

/// A site in a plane, at a height above it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Coordinate {
    pub x: f64,
    pub y: f64,
    pub height: f64,
}

/// A delay is the distance in the plane plus both heights.
#[derive(Debug)]
pub(super) struct Plane(pub Vec<Coordinate>);

/// A delay is the distance between two points, whose coordinates follow each other.
#[derive(Debug)]
pub(super) struct Points {
    pub dimensions: usize,
    pub coordinates: Vec<f64>,
}

impl SitePairs for Matrix {
    fn between(&self, from: usize, to: usize) -> f64 {
        self.cells[from * self.sites + to].into()
    }
}

impl SitePairs for Plane {
    fn between(&self, from: usize, to: usize) -> f64 {
        let (a, b) = (self.0[from], self.0[to]);
        ((a.x - b.x).powi(2) + (a.y - b.y).powi(2)).sqrt() + a.height + b.height
    }
}

impl SitePairs for Points {
    fn between(&self, from: usize, to: usize) -> f64 {
        let point = |site: usize| &self.coordinates[site * self.dimensions..][..self.dimensions];
        point(from).iter().zip(point(to)).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
    }
}
