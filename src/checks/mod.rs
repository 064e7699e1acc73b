//! Invariants, judged from outside on what each peer believes.
//! No protocol reads anything here.

pub(crate) mod baselines;
mod concept_cubes;
mod cube;
mod hierarchy;
mod placement;

use crate::concepts::{Concepts, ConceptsState};
use crate::hypercube::{CubeState, Space};
use crate::judge::Finding;
use crate::nice::{Nice, NiceState};
use crate::{Check, PeerId};

pub(crate) fn nice(settings: &Nice, views: &[(PeerId, NiceState)]) -> Vec<Check> {
    let layers = hierarchy::clusters(views);
    vec![
        Check::new("leaders", hierarchy::leaders(&layers, views)),
        Check::new("sizes", hierarchy::sizes(&layers, settings.k)),
        Check::new("tiling", hierarchy::tiling(&layers)),
        Check::new("placement", placement::check(views, settings.replicas)),
    ]
}

pub(crate) fn hypercube(space: Space, views: &[(PeerId, CubeState)]) -> Vec<Check> {
    even_cube(space, &Vec::from_iter(views.iter().map(|(peer, view)| (*peer, view))))
}

pub(crate) fn concepts(settings: &Concepts, views: &[(PeerId, ConceptsState)]) -> Vec<Check> {
    let (space, cubes) =
        (Space::new(settings.cube.base), concept_cubes::Cubes::new(views, &settings.ontology));
    let mut checks =
        even_cube(space, &Vec::from_iter(views.iter().map(|(peer, view)| (*peer, &view.base))));
    checks.extend([
        Check::new("concept cubes", cubes.shapes(space)),
        Check::new("bridges", cubes.bridges()),
    ]);
    checks
}

fn even_cube(space: Space, members: &cube::Members) -> Vec<Check> {
    vec![
        Check::new("tiling", cube::tiling(space, members)),
        Check::new("links", cube::links(members)),
        Check::new("balance", cube::balance(space, members)),
    ]
}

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
