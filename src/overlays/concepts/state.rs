//! What a peer of the concepts overlay believes, as the checks and `state.json` show it.

use super::Concept;
use crate::PeerId;
use crate::overlays::hypercube::CubeState;
use serde::Serialize;
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct ConceptsState {
    pub concepts: Vec<String>,
    pub cubes: BTreeMap<String, MemberState>,
    pub base: CubeState,
    pub known_peers: usize,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct MemberState {
    #[serde(skip)]
    pub concept: Concept,
    #[serde(flatten)]
    pub cube: CubeState,
    /// The far end of this peer's bridge to each larger adjacent cube.
    pub bridges: BTreeMap<String, PeerId>,
    /// The cubes that it knows to be adjacent.
    #[serde(skip)]
    pub adjacent: Vec<Concept>,
}
